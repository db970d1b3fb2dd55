"""Functions that share some of their parameters, which are then declared once."""

import inspect
from collections.abc import Callable
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])


def with_options_of(declaration: Callable[..., Any]) -> Callable[[Function], Function]:
    """Return a decorator that spells a function's `**options` out as another's parameters.

    The function is left as it is. `help`, editors and Typer read the new signature.
    """
    shared = inspect.signature(declaration).parameters.values()

    def decorate(function: Function) -> Function:
        signature = inspect.signature(function)
        parameters = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
        parameters += [p.replace(kind=p.KEYWORD_ONLY) for p in shared]
        function.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
        function.__annotations__ |= {p.name: p.annotation for p in shared}
        return function

    return decorate
