"""A training set as one file, written batch by batch."""

import io
import json
import math
import shutil
import struct
import tempfile
import zipfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from mcc_ray.common.errors import InputError
from mcc_ray.common.files import Location
from mcc_ray.common.outputs import destination, writing
from mcc_ray.sweep.definition import Sweep
from mcc_ray.training.batches import ExampleSet, example_sets
from mcc_ray.version import __version__
from mcc_ray.workspace.folder import DEFAULT_WORKSPACE

FORMAT = 1
_LIMITS = ("max_delay_ns", "max_doppler_hz")
_AXES = {
    "observed": ("example", "antenna", "slot", "subband_tone"),
    "truth": ("example", "antenna", "tone"),
    "subbands": ("example", "slot"),
    **dict.fromkeys(("noise_var", "point", "realization", "shift", "user"), ("example",)),
    **dict.fromkeys(_LIMITS, ("example",)),
}
_TYPES = {"observed": "<c8", "truth": "<c8", **dict.fromkeys(("noise_var", *_LIMITS), "<f8")}
_BATCH_SIZE = 1 << 14
_MOST_MAT_BYTES = 2**31 - 1024
_HEADER_BYTES = 1 << 16


class _Array(NamedTuple):
    shape: tuple[int, ...]
    kind: np.dtype[Any]

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * self.kind.itemsize


class _Contents(NamedTuple):
    arrays: dict[str, _Array]
    pieces: Iterable[tuple[str, int, np.ndarray]]
    """An array's name, the number of the first example, and some examples' values, in order."""
    notes: dict[str, Any]
    folder: Path
    """Where the file goes, and so has room for its temporary parts."""


def save_training_set(
    sweep: Sweep,
    path: Location,
    realizations: int | None = None,
    *,
    workspace: Location = DEFAULT_WORKSPACE,
) -> Path:
    """Write what `training_set` yields to one file, whole or not at all.

    It has the arrays `observed`, `truth`, `subbands`, `noise_var`, `point`, `realization`, `shift`
    and `user`, each with the example first and counted from 0. The text `about` is JSON. It names
    their `axes`, and lists the `points` with their settings and links. In a network each user has
    limits of its own, so the arrays `max_delay_ns` and `max_doppler_hz` give every example's.

    Args:
        sweep: As for `training_set`. All its settings must give arrays of the same shape.
        path: An .h5, .npz or .mat file. The last holds up to 2 GiB in one array.
        realizations: As for `training_set`.
        workspace: As for `training_set`.

    Returns:
        The file's path.

    Raises:
        InputError: As `training_set` does, or the shapes differ, or the file cannot hold them.
        MccRayError: The file cannot be written.
    """
    sets = example_sets(sweep, realizations, workspace)
    target = destination(path, tuple(_WRITERS), sweep.files())
    arrays, suffix = _arrays(sets), target.suffix.lower()
    most = max(array.nbytes for array in arrays.values())
    if suffix == ".mat" and most > _MOST_MAT_BYTES:
        raise InputError(
            f"{target}: a .mat file holds 2 GiB in one array, and this needs {most / 2**30:.1f}. "
            "Write an .h5 file, which MATLAB's h5read opens."
        )
    points = [p | {"link": asdict(each.group.link)} for each in sets for p in each.points]
    about = {"format": FORMAT, "mcc_ray": __version__, "sweep": sweep.name, "axes": _AXES}
    text = json.dumps(about | {"points": points})
    needed = sum(array.nbytes for array in arrays.values()) + _HEADER_BYTES + 4 * len(text)
    if suffix == ".npz":  # While an array is copied into the archive, it is on the disk twice.
        needed += most
    with writing(target) as file:
        free = shutil.disk_usage(target.parent).free
        if needed > free:
            raise InputError(
                f"{target}: writing it needs {needed / 1e6:,.0f} MB, and the disk has "
                f"{free / 1e6:,.0f} MB free. Ask for fewer realizations."
            )
        notes = {"about": text, "mcc_ray_format": FORMAT}
        _WRITERS[suffix](file, _Contents(arrays, _pieces(sets, arrays), notes, target.parent))
    return target


def _arrays(sets: Sequence[ExampleSet]) -> dict[str, _Array]:
    sizes = {"example": sum(each.examples for each in sets)}
    shapes = {(*s.group.scene.sampling.shape, s.group.link.subband_tones) for s in sets}
    if len(shapes) > 1:
        raise InputError(
            "The sweep's settings differ in antennas, window, tones or k, so their examples do not "
            "fit in one array. Write a file for each, for instance with --set."
        )
    sizes |= zip(("antenna", "slot", "tone", "subband_tone"), shapes.pop(), strict=True)
    return {
        name: _Array(tuple(sizes[axis] for axis in axes), np.dtype(_TYPES.get(name, "<i4")))
        for name, axes in _AXES.items()
    }


def _pieces(
    sets: Sequence[ExampleSet], arrays: Mapping[str, _Array]
) -> Iterator[tuple[str, int, np.ndarray]]:
    first = points = 0
    for each in sets:
        for batch in each.batches(_BATCH_SIZE):
            count = len(batch.truth)
            values = vars(batch) | {"point": batch.point + points, "user": [batch.user] * count}
            values |= {name: [getattr(batch.link, name)] * count for name in _LIMITS}
            for name, array in arrays.items():
                yield name, first, np.ascontiguousarray(values[name], array.kind)
            first += count
        points += len(each.points)


def _write_h5(opened: BinaryIO, contents: _Contents) -> None:
    import h5py

    with h5py.File(opened, "w") as file:
        file.update(contents.notes)
        for name, array in contents.arrays.items():
            axes = file.create_dataset(name, *array).dims
            for axis, label in zip(axes, _AXES[name], strict=True):
                axis.label = label
        for name, first, values in contents.pieces:
            file[name][first : first + len(values)] = values


def _write_npz(file: BinaryIO, contents: _Contents) -> None:
    arrays, pieces, notes, folder = contents
    with ExitStack() as stack:
        # A zip file takes one member at a time.
        parts = {name: stack.enter_context(tempfile.TemporaryFile(dir=folder)) for name in arrays}
        for name, _, values in pieces:
            parts[name].write(values.data)
        archive = stack.enter_context(zipfile.ZipFile(file, "w"))
        for name, (shape, kind) in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member, parts[name] as part:
                header = {"descr": kind.str, "fortran_order": False, "shape": shape}
                np.lib.format.write_array_header_1_0(member, header)
                part.seek(0)
                shutil.copyfileobj(part, member)
        for name, value in notes.items():
            with archive.open(f"{name}.npy", "w") as member:
                np.lib.format.write_array(member, np.array(value), allow_pickle=False)


def _write_mat(file: BinaryIO, contents: _Contents) -> None:
    """Write version 5 of MATLAB's format. SciPy would need each array whole in memory."""
    from scipy.io import savemat

    savemat(file, contents.notes)
    starts = {name: _reserve(file, name, array) for name, array in contents.arrays.items()}
    for name, first, values in contents.pieces:
        # MATLAB stores the examples of one entry side by side, and real parts apart.
        columns = values.reshape(len(values), -1, order="F").T
        examples = contents.arrays[name].shape[0]
        for start, part in zip(starts[name], (columns.real, columns.imag), strict=False):
            for place, column in enumerate(part):
                file.seek(start + (place * examples + first) * column.itemsize)
                file.write(column.tobytes())


def _reserve(file: BinaryIO, name: str, array: _Array) -> list[int]:
    """Write a variable but for its numbers, and return where its real and imaginary parts go."""

    def element(code: int, data: bytes) -> bytes:
        return struct.pack("<II", code, len(data)) + data + bytes(-len(data) % 8)

    # MATLAB's codes for the array's class and for the type of its numbers.
    flags, code = {"c": (7 | 0x800, 7), "f": (6, 9), "i": (12, 5)}[array.kind.kind]
    parts = 2 if array.kind.kind == "c" else 1
    size, shape = (
        array.nbytes // parts,
        np.array((*array.shape, 1)[: max(2, len(array.shape))], "<i4"),
    )
    head = element(6, struct.pack("<II", flags, 0)) + element(5, shape.tobytes())
    head += element(1, name.encode())
    file.write(struct.pack("<II", 14, len(head) + parts * (8 + size + -size % 8)) + head)
    starts = []
    for _ in range(parts):
        file.write(struct.pack("<II", code, size))
        starts.append(file.tell())
        file.seek(size, io.SEEK_CUR)
        file.write(bytes(-size % 8))
    return starts


_WRITERS = {".h5": _write_h5, ".npz": _write_npz, ".mat": _write_mat}
