"""Arrays of numbers in NumPy, HDF5 and MATLAB files, read in pieces. Nothing is unpickled."""

from mcc_ray.arrays.formats import UnknownFormatError, find_array, list_arrays, reading
from mcc_ray.arrays.stored import Index, Stored

__all__ = ["Index", "Stored", "UnknownFormatError", "find_array", "list_arrays", "reading"]
