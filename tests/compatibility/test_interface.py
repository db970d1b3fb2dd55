"""A program written against any release keeps working, and finds its stored results."""

import json

import pytest

from mcc_ray import Sweep, load_sweeps
from mcc_ray.common.hashing import content_key
from mcc_ray.sweep.planning.plan import Plan
from tests.compatibility.interface import interface
from tests.support import DATA, compute_here

RELEASES = ("0.1.0", "0.2.0", "0.3.0")
RESULTS = {each: json.loads((DATA / f"results_{each}.json").read_text()) for each in RELEASES}


def accepts_every_call(new, old):
    """Tell whether arguments keep their places, names and defaults, and new ones are optional."""

    def kept(word):  # A required argument may have gained a default.
        return next((now for now in new if word in (now, now.partition("=")[0])), None)

    placed = [kept(word) for word in (old[: old.index("*")] if "*" in old else old)]
    same = [kept(word) for word in old if word != "*"]
    added = [word for word in new if word not in same and word != "*"]
    return None not in same and new[: len(placed)] == placed and all("=" in w for w in added)


@pytest.mark.parametrize("release", RELEASES)
def test_public_names_arguments_and_options_are_kept(release):
    now, released = interface(), json.loads((DATA / f"interface_{release}.json").read_text())
    assert sorted(released.keys() - now.keys()) == []
    assert {n: now[n] for n in released if not accepts_every_call(now[n], released[n])} == {}


@pytest.mark.parametrize(
    "new",
    [["b=1", "a", "*", "c=2"], ["a", "b=2", "*", "c=2"], ["a", "b=1"], ["a", "*", "b=1", "c=2"]],
)
def test_the_check_notices_a_break(new):
    old = ["a", "b=1", "*", "c=2"]
    assert accepts_every_call(["a=0", "b=1", "*", "d=3", "c=2"], old)
    assert not accepts_every_call(new, old)
    assert not accepts_every_call([*old, "required"], old)


def test_result_columns_are_kept(tmp_path):
    sweep = Sweep(patterns=["3gpp", "random"], k=4, tones=16, estimator="hold", realizations=6)
    result = compute_here(sweep, tmp_path)
    for released in RESULTS.values():
        for table, columns in released["columns"].items():
            assert [name for name in getattr(result, table) if name in columns] == columns


@pytest.mark.parametrize("name", RESULTS[RELEASES[-1]]["keys"])
def test_a_bundled_sweep_has_the_keys_and_the_id_that_it_had(name, tmp_path):
    plans = [Plan(sweep, tmp_path) for sweep in load_sweeps(name)]
    found = [[plan.id[:8], content_key([point.key for point in plan.points])] for plan in plans]
    for released in RESULTS.values():
        assert found == released["keys"].get(name, found)
