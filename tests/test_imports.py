"""Imports point one way, also those inside functions, and each heavy library has one importer."""

import ast
import graphlib
from collections import Counter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
# A part may import those before it.
LAYERS = [
    *("version", "common", "arrays", "patterns", "nr", "channels", "recordings", "estimators"),
    *("user_code", "simulation", "sweep", "workspace", "training", "results", "optimization"),
    *("cluster", "reporting", "tracking", "api", "cli", "__main__"),
]
ONLY_IMPORTER = {"ray": "cluster", "mlflow": "tracking", "ortools": "patterns"}
PATHS = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "mcc_ray").rglob("*.py")
}


def imports_of(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            for name in (f"{node.module}.{alias.name}" for alias in node.names):
                yield name if name in PATHS else node.module


IMPORTS = {name: set(imports_of(path.read_bytes())) for name, path in PATHS.items()}
# These offer the public names of a later package, which they load only when a user asks for one.
for offering, later in (("channels", "recordings"), ("patterns", "nr")):
    IMPORTS[f"mcc_ray.{offering}"] -= {n for n in PATHS if n.startswith(f"mcc_ray.{later}")}


def part_of(module):
    return module.split(".")[1] if "." in module else "__main__"


def layer_of(module):
    return LAYERS.index(part_of(module))


def test_every_package_has_its_place_and_no_module_lies_loose():
    assert set(map(part_of, PATHS)) == set(LAYERS)


def test_no_two_classes_share_a_name():
    trees = (ast.parse(path.read_bytes()) for path in PATHS.values())
    names = Counter(n.name for tree in trees for n in tree.body if isinstance(n, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_imports_inside_functions_are_seen():
    source = "def f():\n    import ray.util\n    from mcc_ray.sweep import axes, nothing"
    assert set(imports_of(source)) == {"ray.util", "mcc_ray.sweep.axes", "mcc_ray.sweep"}


def test_no_part_imports_a_later_one():
    backward = [
        (module, target)
        for module, targets in IMPORTS.items()
        for target in targets & PATHS.keys()
        if layer_of(target) > layer_of(module)
    ]
    assert backward == []


def test_there_is_no_cycle():
    graph = {module: targets & PATHS.keys() for module, targets in IMPORTS.items()}
    assert set(graphlib.TopologicalSorter(graph).static_order()) == PATHS.keys()


@pytest.mark.parametrize("library", ONLY_IMPORTER)
def test_a_heavy_library_has_one_importer(library):
    importers = {
        part_of(module)
        for module, targets in IMPORTS.items()
        if any(target.split(".")[0] == library for target in targets)
    }
    assert importers == {ONLY_IMPORTER[library]}
