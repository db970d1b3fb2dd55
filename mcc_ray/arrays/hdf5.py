"""The arrays of HDF5 files, which include MATLAB's v7.3."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mcc_ray.arrays.cells import stacked
from mcc_ray.arrays.stored import Index, Stored, dotted
from mcc_ray.common.errors import InputError

_NUMBER_CLASSES = ("double", "single", "int", "uint", "logical", "canonical empty")
# Virtual datasets may run in a circle.
_DEEPEST = 32


def is_hdf5(path: Path) -> bool:
    """Tell whether the file has HDF5's signature."""
    import h5py

    return bool(h5py.is_hdf5(path))


def open_for_writing() -> set[Path]:
    """Return the files that this process may write to. Reading one touches it and its links."""
    if (h5py := sys.modules.get("h5py")) is None:
        return set()
    held = h5py.h5f.get_obj_ids(types=h5py.h5f.OBJ_FILE)
    writable = (one for one in held if one.get_intent() & h5py.h5f.ACC_RDWR)
    return {Path(os.fsdecode(one.name)).resolve() for one in writable}


def hdf5_arrays(path: Path, variable: str | None, matlab: bool) -> dict[str, Stored]:
    """Return the file's numeric arrays, or only `variable` if it has one of that name."""
    file = _File(path, matlab)
    arrays: dict[str, Stored] = {}
    for wanted in (variable, None) if variable else (None,):
        with file.opened() as root:
            arrays = dict(file.inside("", root, wanted and dotted(wanted).casefold(), "", set()))
        if arrays:
            break
    if file.broken and not any(array.is_complex for array in arrays.values()):
        raise file.broken[0]
    return arrays


class _File:
    """An HDF5 file that is open only while it is read."""

    def __init__(self, path: Path, matlab: bool) -> None:
        self.path, self.matlab = path, matlab
        self.broken: list[InputError] = []
        self._linked: dict[Path, None] = {}
        self._root: Any = None
        self._lock = threading.RLock()

    @contextmanager
    def opened(self) -> Iterator[Any]:
        with self._lock:
            if self._root is not None:
                yield self._root
                return
            with _open(self.path, *self._linked) as self._root:
                try:
                    yield self._root
                finally:
                    self._root = None

    def inside(
        self, name: str, node: Any, wanted: str | None, at: Any, seen: set[int]
    ) -> Iterator[tuple[str, Stored]]:
        """Yield the arrays below `node`. `at` finds it again: a path, or a reference.

        Links and references may run in a circle, so what is in `seen` is not entered again.
        """
        import h5py

        kind = node.attrs.get("MATLAB_class", "")
        kind = _text(kind) if isinstance(kind, bytes) else str(kind)
        if isinstance(node, h5py.Datatype) or hash(node.id) in seen:
            return
        if "MATLAB_sparse" in node.attrs:
            yield name, _sparse(node)
        elif isinstance(node, h5py.Group):
            if wanted is None:  # The way to a name ends by itself.
                seen.add(hash(node.id))
            for key in node:
                inner = f"{name}{'.' if kind else '/'}{_text(key)}" if name else _text(key)
                on_the_way = f"{wanted}.".startswith(f"{dotted(inner).casefold()}.")
                if not _text(key).startswith("#") and (wanted is None or on_the_way):
                    yield from self._child(inner, node, key, wanted, at, seen)
        elif node.shape is None:
            return
        elif h5py.check_ref_dtype(node.dtype) is h5py.Reference:
            if self.matlab or kind:
                above = seen | {hash(node.id)}
                cells = [
                    dict(self.inside(name, node.file[one], wanted, one, {*above})) if one else {}
                    for one in node[()].T.ravel()
                ]
                yield from stacked(cells, node.shape[::-1], self.opened)
        elif not kind or kind.startswith(_NUMBER_CLASSES):  # Text and objects are integers too.
            reverse = self.matlab or bool(kind)
            shape = node.shape[::-1] if reverse else node.shape
            shape = (0, 0) if node.attrs.get("MATLAB_empty") else shape
            array = Stored(shape, node.dtype, partial(self._fetch, at), reverse, reverse)
            if array.is_complex or node.dtype.kind in "biuf":
                yield name, self._with_sources(replace(array, chunks=node.chunks), node)

    def _child(
        self, name: str, group: Any, key: str | bytes, wanted: str | None, at: Any, seen: set[int]
    ) -> Iterator[tuple[str, Stored]]:
        import h5py

        # h5py opens a name that is not UTF-8, but cannot tell its kind of link.
        link = group.get(key, getlink=True) if isinstance(key, str) else None
        if isinstance(link, h5py.ExternalLink):
            try:
                other = _File(_located(self.path, link.filename, "HDF5_EXT_PREFIX"), self.matlab)
                with other.opened() as root:
                    node = _member(self.path, root, link.path)
                    found = list(other.inside(name, node, wanted, link.path, seen))
            except InputError as error:
                if wanted is not None:
                    raise
                self.broken.append(error)  # It matters only if it may be the array that is sought.
                return
            yield from ((n, replace(a, linked=(other.path, *a.linked))) for n, a in found)
        elif (node := group.get(key)) is not None:
            if isinstance(link, h5py.SoftLink) and wanted is None:
                return  # Its target is listed under its own name.
            at = f"{at}/{key}" if isinstance(at, str) and isinstance(key, str) else node.ref
            linked: tuple[Path, ...] = ()
            if isinstance(link, h5py.SoftLink) and node.file != group.file:
                linked = (Path(os.path.normpath(Path(node.file.filename).absolute())),)
            for inner, array in self.inside(name, node, wanted, at, seen):
                yield inner, replace(array, linked=(*linked, *array.linked))

    def _with_sources(self, array: Stored, dataset: Any) -> Stored:
        try:
            linked = tuple(dict.fromkeys(_sources(self.path, dataset)))
            raw = _raw_files(self.path, dataset)
        except InputError as error:
            return replace(array, fetch=partial(_refuse, error))
        self._linked.update(dict.fromkeys(linked))
        return replace(array, linked=(*linked, *raw))

    def _fetch(self, at: Any, index: Index) -> np.ndarray:
        with self.opened() as root:
            try:
                return np.asarray(_dataset(self.path, root, at)[index])
            except OSError:
                _check_filters(self.path, root[at])
                raise


def _text(name: str | bytes) -> str:
    """Return a name as text. h5py leaves one as bytes if it is not UTF-8."""
    return name.decode("latin-1") if isinstance(name, bytes) else name


def _refuse(error: InputError, _: Index) -> np.ndarray:
    raise error


def _open(path: Path, *linked: Path) -> Any:
    """Open without a lock, which many network file systems lack, if this process allows it."""
    import h5py

    # A process must use one kind of locking for a file, and linked files inherit it.
    others = linked if h5py.h5f.get_obj_count(types=h5py.h5f.OBJ_FILE) else ()
    for locking in (False, None, True, "best-effort"):
        try:
            for other in others:
                h5py.File(other, "r", locking=locking).close()
            return h5py.File(path, "r", locking=locking)
        except OSError as error:
            if "locking" not in str(error):
                raise
    raise InputError(f"{path}: is open elsewhere in this program. Close it there first.")


def _located(path: Path, name: str, variable: str) -> Path:
    """Find a file that `path` refers to, in the places and the order that HDF5 tries."""
    target = Path(name)
    relative = Path(target.name) if target.is_absolute() else target
    prefixes = os.environ.get(variable, "").replace("${ORIGIN}", str(path.parent))
    folders = [Path(prefix) for prefix in prefixes.split(os.pathsep) if prefix]
    folders += [path.parent, Path(), path.resolve().parent]
    places = [folder / relative for folder in folders]
    if target.is_absolute():
        places.insert(0, target)
    for place in places:
        if place.is_file():
            return Path(os.path.normpath(place.absolute()))
    raise InputError(
        f"{path}: keeps its data in another file, {name}, which is missing. Put it at "
        f"{path.parent / relative}."
    )


def _member(path: Path, root: Any, name: str) -> Any:
    if (node := root.get(name)) is None:
        raise InputError(f"{path}: keeps its data as {name} in {root.filename}, which lacks that.")
    return node


def _sources(path: Path, dataset: Any, depth: int = 0) -> Iterator[Path]:
    """Yield the files behind a virtual dataset. HDF5 itself reads a missing one as zeros."""
    if not dataset.is_virtual or depth > _DEEPEST:
        return
    for file_name, name in dict.fromkeys(
        (source.file_name, source.dset_name) for source in dataset.virtual_sources()
    ):
        # With %b, the dataset ends where its numbered sources do.
        first = file_name.replace("%b", "0").replace("%%", "%")
        other = path if file_name == "." else _located(path, first, "HDF5_VDS_PREFIX")
        with ExitStack() as stack:
            try:
                root = stack.enter_context(_open(other))
            except OSError as error:
                raise InputError(f"{path}: keeps its data in {other}: {error}") from None
            source = _member(path, root, name.replace("%b", "0").replace("%%", "%"))
            if other != path:
                yield other
            yield from _sources(other, source, depth + 1)


def _raw_folder(path: Path, dataset: Any) -> Path:
    """Return where a dataset's raw files are. HDF5 itself looks only in the working folder."""
    prefix = os.environ.get("HDF5_EXTFILE_PREFIX", "").replace("${ORIGIN}", str(path.parent))
    folders = [Path(prefix)] if prefix else [path.parent, Path()]
    name = dataset.external[0][0]
    return next((one for one in folders if (one / name).is_file()), folders[0]).absolute()


def _raw_files(path: Path, dataset: Any) -> list[Path]:
    """Return the files of a dataset with external storage. HDF5 reads a short one as zeros."""
    files, left = [], dataset.nbytes
    for name, offset, size in dataset.external or ():
        if (needed := min(size, left)) > 0:
            file = Path(os.path.normpath(_raw_folder(path, dataset) / name))
            if not file.is_file() or file.stat().st_size < offset + needed:
                raise InputError(f"{path}: keeps its data in {file}, which is missing or short.")
            files.append(file)
        left -= needed
    return list(dict.fromkeys(files))


def _dataset(path: Path, root: Any, at: Any) -> Any:
    import h5py

    if not (dataset := root[at]).external:
        return dataset
    access = h5py.h5p.create(h5py.h5p.DATASET_ACCESS)
    access.set_efile_prefix(os.fsencode(_raw_folder(path, dataset)))
    file, name = dataset.file, h5py.h5i.get_name(dataset.id)
    del dataset  # An open dataset keeps the folder that it was opened with.
    return h5py.Dataset(h5py.h5d.open(file.id, name, access))


def _check_filters(path: Path, dataset: Any) -> None:
    import h5py

    settings = dataset.id.get_create_plist()
    for number, _, _, name in map(settings.get_filter, range(settings.get_nfilters())):
        if not h5py.h5z.filter_avail(number):
            known = ""
            with suppress(UnicodeDecodeError):
                known = f" ({name.decode()})" if name else ""
            raise InputError(
                f"{path}: is compressed with the HDF5 filter {number}{known}, which is not "
                "installed. Set HDF5_PLUGIN_PATH to a folder that has it, or save the file again "
                "with gzip compression."
            )


def _sparse(group: Any) -> Stored:
    import scipy.sparse

    shape = (int(group.attrs["MATLAB_sparse"]), len(group["jc"]) - 1)
    if "data" not in group or group["data"].dtype.names:
        return Stored((0, 0), np.dtype(float), lambda _: np.zeros((0, 0)), True, True)
    parts = (group["data"][()], group["ir"][()], group["jc"][()])
    columns = scipy.sparse.csr_array(parts, shape=shape[::-1])
    columns.check_format()
    return Stored(shape, columns.dtype, lambda at: columns[at].toarray(), True, True)
