"""Freezing a user's object, with all of the user's that it needs, when a sweep is planned."""

import hashlib
import os
import secrets
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import filterfalse
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, Self

from mcc_ray.channels.limits import LIMIT_NAMES
from mcc_ray.common.errors import InputError
from mcc_ray.common.hashing import content_key
from mcc_ray.user_code.borrowing import borrowed_among
from mcc_ray.user_code.pickling import PLAIN, Hasher, Pickler, Place, imports_of
from mcc_ray.user_code.places import digest_of, is_own, is_script, stamp_of
from mcc_ray.user_code.program import Program, only_modules, program_of

_ATTRIBUTES = (
    "beams",
    "track_phase",
    "has_covariance",
    "_has_closed_form",
    "_paths_in_space",
    *LIMIT_NAMES,
)
_METHODS = ("estimate", "with_covariance", "sample", "covariance", "for_user", "_paths")
_MOST_SENT_BYTES = 32 << 20
_PROCESS = secrets.token_hex(8)


@dataclass(frozen=True)
class Origin:
    """Where an object was made. It is no part of the key, and tells why a key has changed.

    Attributes:
        script: A hash of the script or sweep file. It is empty for a notebook.
        process: Tells this run of the program from all others.
        values: By their names, hashes of the object's attributes and of the script's variables.
    """

    script: str
    process: str
    values: dict[str, str]


@dataclass(frozen=True, repr=False)
class Code:
    """All that another process needs to make the object again. Paths are those of its origin."""

    pickled: bytes
    digest: str
    attributes: dict[str, Any]
    """The attributes that a plan reads. A method is listed as `...`."""
    path: list[str]
    folders: tuple[str, str]
    """The working folder for its imports, and that for its methods."""
    modules: list[str]
    variables: dict[Place, tuple[str, bytes]]
    """The hash and the pickle of each variable of `modules`."""
    counted: dict[Place, str]
    """The hashes of those that are part of the key."""
    libraries: dict[str, tuple[str, str]]
    """The release and hash of each library that the code imports, where a trial has found it."""
    borrowed: list[Place]
    """The libraries' objects that go by name."""
    origin: Origin
    files: dict[str, str] = field(default_factory=dict)
    contents: dict[str, bytes] = field(default_factory=dict)
    """Those of the hashed `files` that are sent along."""

    @cached_property
    def key(self) -> str:
        """A hash of what determines the results, wherever the user's folder lies."""
        files = [(Path(name).name, digest) for name, digest in sorted(self.files.items())]
        libraries = sorted(found for found in self.libraries.values() if any(found))
        parts = sys.version_info[:2], self.digest, files, libraries, sorted(self.counted.items())
        return hashlib.sha256(repr(parts).encode()).hexdigest()

    def with_files(self, names: Iterable[str]) -> Self:
        """Return a copy that also depends on these files, and carries the small ones."""
        new = {name: digest_of(name) for name in sorted(names) if name not in self.files}
        contents = dict(self.contents)
        room = _MOST_SENT_BYTES - sum(map(len, contents.values()))
        for size, name in sorted((stamp[0], name) for name in new if (stamp := stamp_of(name))):
            if (room := room - size) >= 0:
                contents[name] = Path(name).read_bytes()
        return replace(self, files=self.files | new, contents=contents)


def pack(what: str, item: Any) -> Code:
    """Return an object's `Code`, or raise an `InputError` that calls it `what`."""
    program = program_of(item)
    importable = {n: m for n, m in program.modules.items() if not m.__file__ or _root_of(n, m)}
    try:
        with only_modules(importable):  # What cannot be looked up there is pickled by value.
            copied: dict[int, Any] = {}
            code = _packed(item, program, importable, {}, copied)
            borrowed = borrowed_among(copied, program.path)
            return _packed(item, program, importable, borrowed, {}) if borrowed else code
    except FileNotFoundError as error:
        raise InputError(f"{what}: there is no {error.filename}.") from None
    except Exception as error:
        raise InputError(
            f"{what} cannot be sent to the workers: {type(error).__name__}: {error}. Make such "
            "things as files and locks inside a method, or in a module that you import."
        ) from error


def _packed(
    item: Any,
    program: Program,
    importable: dict[str, ModuleType],
    borrowed: dict[int, Place],
    copied: dict[int, Any],
) -> Code:
    """Return the code with the `borrowed` objects by name, and add to `copied` as `Hasher` does."""
    values = {p: v for name, module in importable.items() for p, v in _variables(module, (name,))}
    places = {id(v): p for p, v in reversed(values.items()) if _is_named_by(v, importable)}
    places |= borrowed
    hasher = Hasher(places)
    digest = hasher.digest(item)
    copied |= hasher.copied
    roots = filter(None, (_root_of(name, module) for name, module in importable.items()))
    path, sources = list(dict.fromkeys([*program.path, *roots])), dict[str, None]()
    scripts = [vars(program.script), *hasher.scripts.values()]
    for name in [*(name for script in scripts for name in _held_by(script)), *hasher.imports]:
        _add_sources(name, [Path(entry) for entry in path if is_own(entry)], sources, hasher)
    modules = [n for file in sources for n, module in importable.items() if module.__file__ == file]
    variables = {}
    for place, value in values.items():
        if place[0] in modules:
            others = {number: other for number, other in places.items() if other != place}
            with suppress(Exception):  # Such as a lock, which the import makes anew.
                own = Hasher(borrowed)
                variables[place] = own.digest(value), Pickler(others).dumps(value)
                copied |= own.copied
    attributes = {name: getattr(item, name) for name in _ATTRIBUTES if hasattr(item, name)}
    attributes |= {"predict": True} if getattr(item, "predict", None) is True else {}
    attributes |= {name: ... for name in _METHODS if callable(getattr(item, name, None))}
    return Code(
        Pickler(places).dumps(item),
        digest,
        attributes | {"name": str(getattr(item, "name", None) or type(item).__name__)},
        path,
        (str(program.folder), str(Path.cwd())),
        modules,
        variables,
        {place: each for place, (each, _) in variables.items() if place[-1] in hasher.words},
        dict.fromkeys((name.partition(".")[0] for name in hasher.imports), ("", "")),
        sorted(borrowed.values()),
        _origin(item, program, hasher),
    ).with_files([*filterfalse(is_script, sources), *hasher.files, *_named_files(item, program)])


def _origin(item: Any, program: Program, hasher: Hasher) -> Origin:
    file = vars(program.script).get("__file__") or ""
    attributes = getattr(item, "__dict__", {})
    named = hasher.variables | {f"self.{name}": value for name, value in attributes.items()}
    values = {
        name: content_key(hasher.digest(value))
        for name, value in named.items()
        if hasher.has_met(value) and not isinstance(value, type | FunctionType | ModuleType)
    }
    return Origin(digest_of(file) if stamp_of(file) else "", _PROCESS, values)


def _is_named_by(value: Any, modules: dict[str, ModuleType]) -> bool:
    """Tell whether a module's variable goes by that name. A library's function has its own."""
    if isinstance(value, (*PLAIN, tuple, frozenset, type, ModuleType, CodeType)):
        return False
    return not hasattr(value, "__name__") or getattr(value, "__module__", None) in modules


def _root_of(name: str, module: ModuleType) -> str | None:
    """Return the folder from which a worker can import a module. None for a script."""
    file = Path(module.__file__ or "-")
    place = file.parent if file.stem == "__init__" else file.with_name(file.name.partition(".")[0])
    root = str(place).removesuffix(f".{name}".replace(".", os.sep))
    return root if root != str(place) and not is_script(str(file)) else None


def _variables(owner: Any, place: Place) -> Iterator[tuple[Place, Any]]:
    """Yield what a module holds, and what the classes and functions that it defines hold."""
    if isinstance(owner, FunctionType):
        yield from (((*place, name), getattr(owner, name)) for name in ("__code__", "__defaults__"))
    for name, value in list(vars(owner).items()):
        if not name.startswith("__") or isinstance(value, FunctionType):
            yield (inner := (*place, name)), value
            is_defined = isinstance(value, type | FunctionType)
            if is_defined and (value.__module__, *value.__qualname__.split(".")) == inner:
                yield from _variables(value, inner)


def _held_by(script: dict[str, Any]) -> Iterator[str]:
    """Yield the modules that a script or notebook has imported, as their import may matter."""
    with suppress(KeyError, OSError, SyntaxError, ValueError):  # A notebook has no file.
        yield from imports_of(compile(Path(script["__file__"]).read_bytes(), "", "exec"))
    for value in list(script.values()):
        defined = value if isinstance(value, type | FunctionType) else type(value)
        yield value.__name__ if isinstance(value, ModuleType) else str(defined.__module__)


def _add_sources(name: str, roots: list[Path], found: dict[str, None], hasher: Hasher) -> None:
    """Add the user's files that importing `name` may run, and tell `hasher` what they mention."""
    parts = name.split(".")
    if parts[0] == "mcc_ray":  # Another checkout of ours may be on the path.
        return
    places = (root.joinpath(*parts[: n + 1]) for root in roots for n in range(len(parts)))
    for file in (f for place in places for f in (place / "__init__.py", Path(f"{place}.py"))):
        if str(file) in found or not (file.is_file() and is_own(str(file))):
            continue
        found[str(file)] = None
        with suppress(SyntaxError, ValueError):  # Its import will report that.
            code, inner = compile(file.read_bytes(), file, "exec"), Hasher({})
            functions = [each for each in code.co_consts if type(each) is CodeType]
            inner.digest(() if is_script(str(file)) else functions)
            hasher.words |= inner.words
            for each in [*imports_of(code), *inner.imports]:
                hasher.imports[each] = None
                level = len(each) - len(each.lstrip("."))
                above = [file.parents[level - 1]] if level else []
                _add_sources(each[level:], above + roots, found, hasher)


def _named_files(item: Any, program: Program) -> Iterator[str]:
    """Yield the files that the object's `data_files` lists, by name or by folder."""
    named = getattr(item, "data_files", ())
    for name in [named] if isinstance(named, str | Path) else named:
        path = (program.folder / name).resolve(strict=True)
        yield from (str(file) for file in (path, *path.rglob("*")) if file.is_file())
