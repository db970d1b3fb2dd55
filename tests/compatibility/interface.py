"""Describes what is public. `python interface.py` prints it, to be saved at each release."""

import importlib
import inspect
import json

import typer.main

from mcc_ray.cli import app

PACKAGES = ("mcc_ray", "mcc_ray.patterns", "mcc_ray.channels", "mcc_ray.estimators")
FUNCTIONS_OF = (
    "mcc_ray.reporting.pattern_figures",
    "mcc_ray.reporting.recording_figures",
    "mcc_ray.cluster.hook",
)


def public_objects():
    for name in PACKAGES:
        module = importlib.import_module(name)
        yield from ((f"{name}.{each}", getattr(module, each)) for each in module.__all__)
    for name in FUNCTIONS_OF:
        for each, item in inspect.getmembers(importlib.import_module(name), inspect.isfunction):
            if item.__module__ == name and not each.startswith("_"):
                yield f"{name}.{each}", item


def arguments(item):
    """Return "name" or "name=default" for each argument, with "*" before the keyword-only ones."""
    try:
        parameters = inspect.signature(item.__init__ if inspect.isclass(item) else item).parameters
    except (TypeError, ValueError):
        return []
    words = []
    for parameter in parameters.values():
        if parameter.kind is parameter.KEYWORD_ONLY and "*" not in words:
            words.append("*")
        default = parameter.default
        if isinstance(default, float) and default.is_integer():
            default = int(default)
        words.append(parameter.name + ("" if default is parameter.empty else f"={default!r}"))
    return words


def interface():
    found = {}
    for name, item in public_objects():
        found[name] = arguments(item)
        if inspect.isclass(item) and not issubclass(item, Exception):
            for member in {*dir(item), *getattr(item, "__dataclass_fields__", ())}:
                if not member.startswith("_"):
                    found[f"{name}.{member}"] = arguments(getattr(item, member, None))
    for name, command in typer.main.get_command(app).commands.items():
        places = [p for p in command.params if p.param_type_name == "argument"]
        options = [p for p in command.params if p not in places]
        found[f"mcc-ray {name}"] = [
            *(p.name + ("" if p.required else "=") for p in places),
            "*",
            *(o + ("" if p.required else "=") for p in options for o in p.opts + p.secondary_opts),
        ]
    return found


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(words)}" for name, words in interface().items())
    print("{", ",\n".join(sorted(lines)), "}", sep="\n")
