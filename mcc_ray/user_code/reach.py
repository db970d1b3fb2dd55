"""The modules and libraries that some code may import while it runs."""

import dis
import importlib.util
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, ModuleType

from mcc_ray.errors import InputError
from mcc_ray.user_code.sources import Helpers, Source

# Code that mentions one of these chooses what to import only when it runs.
DYNAMIC_NAMES = frozenset(
    {"import_module", "__import__", "resolve_name", "run_module", "run_path", "exec"}
    | {"spec_from_file_location", "SourceFileLoader"}
)
_UNPICKLERS = frozenset({"pickle", "joblib", "torch"})


class Reach:
    """Collects what may be imported. It errs toward too much.

    Args:
        imported: The ids of the globals of modules that cannot be pickled, and go as source. The
            modules that these need are added.
        found: The files that have been looked for so far. More are added.

    Attributes:
        modules: The user's modules that are imported already, by name.
        sources: The source of the user's modules that workers import themselves.
        others: The top-level names of everything else, with the folders to look for them in.
        texts: The strings in the code and its state, which may name modules or files.
        folders: Where the user's files lie.
        dynamic: The helpers and folders of code that imports by a computed name.
        sources_need_modules: Whether any of `sources` imports one of `modules`.
    """

    def __init__(self, imported: set[int], found: dict[tuple[Helpers, str], Source | None]) -> None:
        self.modules: dict[str, ModuleType] = {}
        self.sources: dict[str, Source] = {}
        self.others: dict[str, list[str]] = {}
        self.texts: set[str] = set()
        self.folders: set[str] = set()
        self.dynamic: dict[tuple[Helpers, str], None] = {}
        self.sources_need_modules = False
        self._imported = imported
        self._found = found
        self._read: set[tuple[str, bool]] = set()
        self._depth = 0
        self._is_unpickling = False

    def add_code(self, code: CodeType, helpers: Helpers, package: str, file: str | None) -> None:
        """Add what a function or a whole module imports, and what those import in turn."""
        folder = str(Path(file).parent if file else Path.cwd())
        self.folders.add(folder)
        for part in _nested(code):
            self.texts.update(_strings(part.co_consts))
            names = set(part.co_names)
            if names & DYNAMIC_NAMES or (names & _UNPICKLERS and names & {"load", "loads"}):
                self.dynamic[helpers, folder] = None
                self.texts.add(package)
            for name, members in _imports(part, package):
                self.add_import(name, helpers)
                for member in members:
                    if member == "*":
                        self._add_package(name, helpers)
                    else:
                        self.add_import(f"{name}.{member}", helpers)

    def add_import(self, name: str, helpers: Helpers) -> None:
        """Add a module by its dotted name, with the packages above it."""
        parent = name.rpartition(".")[0]
        source, module = self._find(name, helpers), helpers.modules.get(name)
        was_unpickling = self._is_unpickling
        if source and module:
            # Such a module is imported before any copy is ready, so all it needs is imported too.
            is_compiled = source.file is not None and source.text is None
            self._is_unpickling |= is_compiled or id(vars(module)) in self._imported
        if parent:
            self.add_import(parent, helpers)
        if source:
            self._add_own(name, source, helpers)
        elif not parent:
            self.others.setdefault(name, helpers.roots)
        self._is_unpickling = was_unpickling

    def _add_own(self, name: str, source: Source, helpers: Helpers) -> None:
        module = helpers.modules.get(name)
        is_clash = name in (self.modules if module is None else self.sources.keys() - self.modules)
        if module is not None:
            is_clash |= self.modules.setdefault(name, module) is not module
        if module is not None and not self._is_unpickling:
            self.sources_need_modules |= self._depth > 0
        else:
            if module is not None:
                self._imported.add(id(vars(module)))
            is_clash |= self.sources.setdefault(name, source) != source
            parent = name.rpartition(".")[0]
            self.sources_need_modules |= parent in self.modules and parent not in self.sources
            if source.text and (name, self._is_unpickling) not in self._read:
                self._read.add((name, self._is_unpickling))
                self._add_source(name, source, helpers)
        if is_clash:
            raise InputError(f"two different modules called {name} are imported. Rename one.")

    def add_guesses(self) -> None:
        """For code that imports by a computed name, add all that it might mean by it."""
        starts = {text.partition(".")[0].partition(":")[0] for text in self.texts}
        starts = set(filter(str.isidentifier, starts))
        for helpers, folder in list(self.dynamic):
            similar = [n for n in helpers.names_in("", helpers.roots) if n.startswith((*starts,))]
            for name in sorted({*starts, *similar, *helpers.names_in("", [folder])}):
                source = self._find(name, helpers)
                if source is None or name in starts or not source.defines_sweeps:
                    self._add_package(name, helpers)
            for text in sorted(self.texts):
                if text.partition(".")[0] in starts and all(map(str.isidentifier, text.split("."))):
                    self._add_package(text, helpers)

    def _add_package(self, name: str, helpers: Helpers) -> None:
        self.add_import(name, helpers)
        if (source := self._find(name, helpers)) and source.folders:
            for inner in sorted(set(helpers.names_in(name, source.folders))):
                self._add_package(inner, helpers)

    def _add_source(self, name: str, source: Source, helpers: Helpers) -> None:
        try:
            code = compile(source.text or b"", source.file or "", "exec", dont_inherit=True)
        except (SyntaxError, ValueError):
            return  # Its import will report that.
        self._depth += 1
        package = name if source.folders is not None else name.rpartition(".")[0]
        self.add_code(code, helpers, package, source.file)
        self._depth -= 1

    def _find(self, name: str, helpers: Helpers) -> Source | None:
        if (helpers, name) not in self._found:
            self._found[helpers, name] = helpers.find(name)
        return self._found[helpers, name]


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _strings(constants: Iterable[object]) -> Iterator[str]:
    for constant in constants:
        if isinstance(constant, str):
            yield constant
        elif isinstance(constant, tuple | frozenset):
            yield from _strings(constant)


def _imports(code: CodeType, package: str) -> Iterator[tuple[str, tuple[str, ...]]]:
    """Yield each import statement. It is read from the code, as a notebook's cells have no file."""
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for level, members, step in zip(steps, steps[1:], steps[2:], strict=False):
        if step.opname == "IMPORT_NAME":
            with suppress(ImportError):
                name = importlib.util.resolve_name("." * level.argval + step.argval, package)
                yield name, members.argval or ()
