"""What stands for a user's estimator or channel model in a plan and in a block."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, Self

from mcc_ray.common.child import Child
from mcc_ray.common.errors import MccRayError
from mcc_ray.user_code.guest import Guest
from mcc_ray.user_code.packing import Code

_ATTEMPTS, _MOST_KEPT = 3, 4
# Imports can be slow, so the next block of the same code finds them done.
_kept: dict[tuple[str, ...], Child] = {}


class Proxy:
    """Has the object's attributes, and calls its methods in a process that runs no other code."""

    def __init__(self, code: Code, child: Child | None = None, attempts: int = _ATTEMPTS) -> None:
        self.code, self.child, self._attempts = code, child, attempts
        self._is_first = True
        self._known: tuple[Any, ...] = ()

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in self.code.traits:
            raise AttributeError(name)
        method = self._bound if name == "with_covariance" else partial(self._call, name)
        return method if self.code.traits[name] is ... else self.code.traits[name]

    def _bound(self, *covariances: Any) -> Self:
        self._is_first, self._known = True, covariances
        return self

    def _call(self, method: str, *arguments: Any) -> Any:
        for _ in range(self._attempts):
            try:
                if self.child is None:
                    (child := Child(Guest, has_scratch=True)).call("enter", self.code, False)
                    self.child, self._is_first = child, True
                first = self._is_first, self._known if self._is_first else ()
                answer, self._is_first = self.child.call("call", method, arguments, *first), False
                return answer
            except ChildProcessError as error:
                self.child, cause = None, error
        raise MccRayError(f"Your code has crashed or run out of memory, with {cause}")


@contextmanager
def opened(item: Any, unforeseen: dict[str, set[str]] | None = None) -> Iterator[Any]:
    """Yield one of our own objects as it is, or a new copy of a user's.

    `unforeseen` gets the files that it read and its key lacks. Its process then stays for reuse.
    """
    if not isinstance(item, Proxy):
        yield item
        return
    key = item.code.key, *item.code.folders, *item.code.files
    proxy = Proxy(item.code, _kept.pop(key, None))
    try:
        yield proxy
        if proxy.child and unforeseen is not None:
            unforeseen[key[0]] = proxy.child.call("report")[0] - item.code.files.keys()
            _kept[key] = proxy.child
    finally:
        if proxy.child and _kept.get(key) is not proxy.child:
            proxy.child.close()
        if len(_kept) > _MOST_KEPT:
            _kept.pop(next(iter(_kept))).close()
