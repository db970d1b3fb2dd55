"""Users' objects on their way to a worker, with all of the user's that they need."""

import pickle
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from mcc_ray.errors import MccRayError
from mcc_ray.user_code.data_files import require_unchanged
from mcc_ray.user_code.importing import importing_only
from mcc_ray.user_code.libraries import Library, require_library
from mcc_ray.user_code.pickling import receiver
from mcc_ray.user_code.sources import Helpers, Source, is_installed, search_path

_MOST_KEPT = 4
# Imports can be slow, so the next block of the same code finds them done.
_kept: dict[str, Helpers] = {}


@dataclass(frozen=True)
class Code:
    """Some objects, frozen at one moment. `Snapshot.pack` makes it.

    Attributes:
        key: A hash of all the rest.
        pickled: The objects, and by name the imported modules that they may import again.
        is_users: Whether any code other than mcc-ray's is needed.
        sources: The source of the other modules of the user's that they may import.
        libraries: The installed libraries that they use.
        files: The hashes of data files that must not change.
        keeps_imports: Whether modules imported from `sources` may serve the next block too.
    """

    key: str
    pickled: bytes = field(repr=False)
    is_users: bool
    sources: dict[str, Source] = field(repr=False)
    libraries: dict[str, Library]
    files: dict[str, str]
    keeps_imports: bool

    @contextmanager
    def opened(self) -> Iterator[tuple[Any, ...]]:
        """Yield new copies of the objects. Use them only inside the `with` block.

        There, `import` gives the user's modules as they were packed, whatever is on disk.

        Raises:
            MccRayError: This process cannot run the very code that was hashed.
        """
        if not self.is_users:
            yield pickle.loads(self.pickled)[0]
            return
        for name, library in self.libraries.items():
            require_library(name, library)
        self._check_files()
        helpers = _kept.pop(self.key, None) or self._new_helpers()
        with importing_only(helpers):
            yield self._load(helpers)
        self._check_files()
        if self.keeps_imports:
            helpers.modules = {n: m for n, m in helpers.modules.items() if n in self.sources}
            _kept[self.key] = helpers
            if len(_kept) > _MOST_KEPT:
                del _kept[next(iter(_kept))]

    def unpack(self) -> tuple[Any, ...]:
        """Return copies of the objects that keep their helpers, to be planned and packed again.

        Raises:
            MccRayError: This machine lacks a library that they need.
        """
        helpers = self._new_helpers()
        with importing_only(helpers):
            return self._load(helpers)

    def _new_helpers(self) -> Helpers:
        return Helpers(list(filter(is_installed, search_path())), sources=self.sources)

    def _load(self, helpers: Helpers) -> tuple[Any, ...]:
        token = receiver.set((self.key, helpers))
        try:
            items, modules = pickle.loads(self.pickled)
        except ImportError as error:
            message = f"Your code needs a package that the cluster lacks: {error}."
            raise MccRayError(message) from error
        finally:
            receiver.reset(token)
        sys.modules.update(modules)
        return items

    def _check_files(self) -> None:
        for path, digest in self.files.items():
            require_unchanged(path, digest)
