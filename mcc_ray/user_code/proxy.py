"""What stands for a user's estimator or channel model in a plan and in a block."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from mcc_ray.channels.source import Unforeseen
from mcc_ray.common.child import Child
from mcc_ray.common.errors import MccRayError
from mcc_ray.user_code.guest import Guest, Recipe
from mcc_ray.user_code.packing import Code

_ATTEMPTS, _MOST_KEPT = 3, 4
_RETURN_COPIES = ("with_covariance", "for_user")
# Imports can be slow, so the next block of the same code finds them done.
_kept: dict[tuple[str, ...], Child] = {}


class Connection:
    """The process that runs one piece of a user's code. It is started anew if it crashes."""

    def __init__(self, code: Code, child: Child | None, attempts: int = _ATTEMPTS) -> None:
        self.child, self._code, self._attempts = child, code, attempts
        self._loaded: Recipe | None = None

    def call(self, recipe: Recipe, method: str, *arguments: Any) -> Any:
        """Call a method of the object that a recipe makes. The process holds one at a time."""
        for _ in range(self._attempts):
            try:
                if self.child is None:
                    child = Child(Guest, has_scratch=True)
                    child.call("enter", self._code, False)
                    self.child, self._loaded = child, None
                new_recipe = None if recipe is self._loaded else recipe
                self._loaded = None  # If the call fails, it is unknown what the process holds.
                answer = self.child.call("call", method, arguments, new_recipe)
                self._loaded = recipe
                return answer
            except ChildProcessError as error:
                self.child, cause = None, error
        raise MccRayError(f"Your code has crashed or run out of memory, with {cause}")


class Proxy:
    """Has the attributes of a user's object. With a connection, its methods can be called too."""

    def __init__(
        self, code: Code, connection: Connection | None = None, recipe: Recipe | None = None
    ) -> None:
        self.code, self._connection, self._recipe = code, connection, recipe or Recipe()

    def __getattr__(self, name: str) -> Any:
        # While it is unpickled, it has no code yet.
        if "code" not in vars(self) or name not in self.code.attributes:
            raise AttributeError(name)
        if self.code.attributes[name] is not ...:
            return self.code.attributes[name]
        return partial(self._copy if name in _RETURN_COPIES else self._call, name)

    def _copy(self, method: str, *arguments: Any) -> "Proxy":
        return Proxy(self.code, self._connection, Recipe(method, arguments))

    def _call(self, method: str, *arguments: Any) -> Any:
        assert self._connection, "Only what `opened` yields can be called."
        return self._connection.call(self._recipe, method, *arguments)


@contextmanager
def opened(item: Any, unforeseen: Unforeseen | None = None) -> Iterator[Any]:
    """Yield one of our own objects as it is, or a new copy of a user's.

    `unforeseen` gets the files that it read and its key lacks. Its process then stays for reuse.
    """
    if not isinstance(item, Proxy):
        yield item
        return
    code = item.code
    place = code.key, *code.folders, *code.files
    connection = Connection(code, _kept.pop(place, None))
    try:
        yield Proxy(code, connection)
        if connection.child and unforeseen is not None:
            files, _ = connection.child.call("report")
            unforeseen[code.key] = files - code.files.keys()
            _kept[place] = connection.child
    finally:
        if connection.child and _kept.get(place) is not connection.child:
            connection.child.close()
        if len(_kept) > _MOST_KEPT:
            _kept.pop(next(iter(_kept))).close()


def end_idle_processes() -> None:
    """End those that `opened` has kept for reuse."""
    while _kept:
        _kept.popitem()[1].close()
