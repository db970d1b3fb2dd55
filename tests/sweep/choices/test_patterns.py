import re
import tomllib

import pytest

from mcc_ray import load_sweeps
from mcc_ray.common.errors import InputError
from mcc_ray.patterns import lattice
from mcc_ray.sweep.choices.patterns import pattern_choices

ODD_FIRST = (*range(0, 17, 2), *range(1, 17, 2))


def test_a_lattice_is_named_by_its_step_and_suits_every_period():
    given = ["lattice-1", "Lattice 5", {"kind": "lattice_5", "name": "mine"}]
    one, five, mine = pattern_choices(given)
    assert [choice.name for choice in (one, five, mine)] == ["lattice-1", "lattice-5", "mine"]
    assert one.subbands(4) == (0, 1, 2, 3)
    assert five.subbands(7) == mine.subbands(7) == lattice(-2, 7).subbands == (0, 5, 3, 1, 6, 4, 2)
    assert not lattice(5, 10).is_fair
    assert [choice.subbands(7) for choice in pattern_choices(["mcc", "random"])] == [None, None]
    with pytest.raises(InputError, match="needs a step"):
        pattern_choices("lattice")
    with pytest.raises(InputError, match="takes no budget"):
        pattern_choices({"kind": "lattice-2", "budget": 3})


def test_the_3gpp_formula_says_where_the_standard_hops_otherwise():
    (formula,) = pattern_choices("3gpp")
    assert [k for k in range(2, 25) if formula.notes(k)] == [18, 20, 21, 22, 24]
    assert "no hopping of that period" in formula.notes(25)[0]
    for k, count in {18: 4, 21: 1, 68: 2}.items():
        tables = re.findall(r"\{.*?\}", formula.notes(k)[0])
        named = pattern_choices(tomllib.loads(f"p = [{', '.join(tables)}]")["p"])
        orders = {choice.subbands(k) for choice in named}
        assert len(orders) == count and formula.subbands(k) not in orders
        assert all(sorted(order) == list(range(k)) for order in orders)
        assert "One hop a slot" in named[0].notes(k)[0]


@pytest.mark.parametrize(
    "entry",
    [
        "[1:2:17 2:2:16]",
        "1:2:17, 2:2:16",
        {"name": "mine", "subbands": "[1:2:17 2:2:16]"},
        {"subbands": " ".join(map(str, ODD_FIRST)), "base": 0},
    ],
)
def test_patterns_as_matlab_users_type_them(entry):
    assert pattern_choices(entry)[0].subbands(17) == ODD_FIRST


@pytest.mark.parametrize("text", ["[1:2:17 2:2:16]", "mcc,[1:2:17 2:2:16]"])
def test_a_typed_pattern_in_set(text):
    (sweep,) = load_sweeps("quickstart", [f"patterns={text}"])
    assert sweep.patterns[-1].subbands(17) == ODD_FIRST
