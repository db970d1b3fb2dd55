"""Every public function and class says what it takes, gives and raises."""

import inspect
import re
from dataclasses import fields

import pytest

from mcc_ray import RunOptions, Sweep
from mcc_ray.sweep.axes import AXES
from tests.compatibility.interface import public_objects

DEFINITIONS = {
    item: name
    for name, item in public_objects()
    if (inspect.isclass(item) or inspect.isfunction(item))
    and item.__module__.startswith("mcc_ray")
    and ".hook." not in name
}
MAIN = ("Sweep", "run", "load", "compare", "design", "score", "Pattern", "optimize", "ChannelFile")


def undescribed(item):
    text = inspect.getdoc(item) or ""
    if not text or text.startswith(f"{item.__name__}("):  # What a dataclass makes up.
        return ["a docstring"]
    if inspect.isclass(item) and (issubclass(item, Exception) or hasattr(item, "_is_protocol")):
        return []
    if "**options: Those of `RunOptions`" in text:
        text += inspect.getdoc(RunOptions)
    signature = inspect.signature(item)
    names = [field.name for field in fields(Sweep)] if item is Sweep else signature.parameters
    source = inspect.getsource(item)
    lacking = [
        name
        for name in names
        if not re.search(rf"^ *\**{name}:", text, re.MULTILINE)
        and not re.search(rf'^    {name}: .*\n    """', source, re.MULTILINE)
        and not (item is Sweep and name in AXES)  # The manual's table describes these.
    ]
    gives = inspect.isfunction(item) and signature.return_annotation is not None
    if gives and not re.search("Returns:|Yields:", text):
        lacking.append("Returns:")
    if re.search(r"\braise (InputError|MccRayError)", source) and "Raises:" not in source:
        lacking.append("Raises:")
    return lacking


def test_parameters_results_and_errors_are_described():
    assert {name: found for item, name in DEFINITIONS.items() if (found := undescribed(item))} == {}


@pytest.mark.parametrize("name", MAIN)
def test_a_main_name_has_an_example(name):
    assert ">>> " in dict(public_objects())[f"mcc_ray.{name}"].__doc__
