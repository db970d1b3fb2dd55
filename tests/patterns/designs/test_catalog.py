import json
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import pytest

from mcc_ray import Sweep
from mcc_ray.common.errors import InputError
from mcc_ray.nr.hopping import srs_periods
from mcc_ray.patterns import KINDS, Design, design, known_design, score, store_design, tied_patterns
from mcc_ray.patterns.designs import regeneration, store
from mcc_ray.patterns.designs.design import Request, score_fields
from mcc_ray.sweep.planning.plan import Plan
from tests.patterns.definitions import plain_scores

DATA = Path(__file__).parents[2] / "data"
RECORDS = json.loads((DATA / "pattern_records.json").read_text())
STANDARD_PERIODS = json.loads((DATA / "srs_hopping.json").read_text())["periods"]
# No pattern with at most three pilots on a line has been found for these.
FOUR_ON_A_LINE = (54, 64, 66, 68)


def test_the_catalog_has_each_period_of_the_standard_and_no_other():
    assert srs_periods() == STANDARD_PERIODS
    assert len(list(store.CATALOG.iterdir())) == len(KINDS) * len(STANDARD_PERIODS)


@pytest.mark.parametrize(
    "k", [pytest.param(k, marks=[pytest.mark.slow] * (k > 40)) for k in STANDARD_PERIODS]
)
def test_every_entry_has_the_scores_and_keeps_the_rules_it_states(k):
    for kind in KINDS:
        found = known_design(k, kind)
        rules = found.rules
        for point in (found, *found.front):
            plain = plain_scores(point.subbands)
            assert sorted(point.subbands) == list(range(k))
            assert (point.coverage, point.triple_lines) == (plain.coverage, plain.triple_lines)
            assert plain.radius <= (rules.radius or k)
            assert plain.most_on_a_line <= (rules.most_on_a_line or k)
            assert rules.symmetric_allowed or not plain.symmetric_triples
        assert found.lower_bound <= found.objective
        assert found.relaxed_proven == tuple("time ran out" not in s for s in found.relaxed)
        assert found.lower_bound == found.objective or not found.proven
        if kind != "coverage":
            assert rules.most_on_a_line == 3 + (k in FOUR_ON_A_LINE)
            assert rules.symmetric_allowed == (k in (3, 5, 7, 9, *FOUR_ON_A_LINE))
    mcc = known_design(k)
    enough = [p for p in mcc.front if 100 * p.coverage <= 101 * mcc.front[-1].coverage]
    assert mcc.subbands == enough[0].subbands
    assert known_design(k, "collinearity").triple_lines <= mcc.front[0].triple_lines
    assert mcc.proven or k > 20


@pytest.mark.parametrize(("k", "record"), [(int(k), r) for k, r in RECORDS["records"].items()])
def test_the_catalog_equals_proven_records_and_matches_or_beats_the_rest(k, record):
    spread, mcc = known_design(k, "coverage"), known_design(k)
    assert spread.radius == mcc.least_radius == record["least_radius"]
    coverage, proven = record["coverage"]
    assert spread.coverage == coverage if proven else spread.coverage <= coverage
    assert mcc.rules.symmetric_allowed == (record["mcc_radius"] is None)
    assert record["mcc_radius"] in (None, mcc.rules.radius)
    for budget, coverage, proven in record["front"]:
        found = known_design(k, budget=budget)
        assert found.triple_lines <= budget
        assert found.coverage == coverage if proven else found.coverage <= coverage


def test_budgets_and_tolerances_come_from_the_stored_front():
    assert [design(17, budget=n).coverage for n in (24, 25, 26, 27, 99)] == [
        742,
        734,
        734,
        727,
        727,
    ]
    assert [design(17, tolerance=x).budget for x in (0, 0.01, 0.05)] == [27, 25, 24]
    assert design(17, "MCC", radius=5).subbands == design(17).subbands
    assert known_design(17, radius=6) is None
    assert known_design(24, budget=1) is None  # Not found so far, which is not infeasible.


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"k": 69}, "up to 68"),
        ({"k": 1}, "k: must be at least 2"),
        ({"k": 4.5}, "whole number"),
        ({"k": 17, "kind": "covrage"}, "Did you mean 'coverage'"),
        ({"k": 17, "budget": 23}, "proven out of reach.*least known is 24"),
        ({"k": 17, "budget": -1}, "budget"),
        ({"k": 17, "kind": "coverage", "budget": 3}, "only mcc"),
        ({"k": 17, "kind": "collinearity", "radius": 6}, "radius"),
        ({"k": 17, "radius": 4}, "least known is 5"),
        ({"k": 23, "budget": 10}, "proven out of reach"),
        ({"k": 61, "radius": 4}, "radius: must be at least"),
        ({"k": 17, "budget": 25, "tolerance": 0.1}, "tolerance"),
        ({"k": 17, "time_limit_s": 0}, "time_limit_s"),
        ({"k": 17, "time_limit_s": float("nan")}, "time_limit_s"),
        ({"k": 17, "threads": 0}, "threads"),
    ],
)
def test_bad_requests_are_refused_and_write_nothing(arguments, message, tmp_path):
    with pytest.raises(InputError, match=message):
        design(**arguments, workspace=tmp_path)
    assert not list(tmp_path.iterdir())


def test_a_solved_design_is_stored_and_stands(tmp_path):
    options = {"radius": 6, "workspace": tmp_path}
    assert known_design(10, **options) is None
    first = design(10, **options, threads=1)
    assert known_design(10, **options) == first
    stored = {path: path.read_bytes() for path in tmp_path.rglob("*.json")}
    design(10, **options, threads=1, fresh=True, seed=1)
    assert store_design(design(10), tmp_path, radius=6) == design(10, **options) == first
    assert {path: path.read_bytes() for path in tmp_path.rglob("*.json")} == stored
    store_design(design(10), tmp_path, radius=6, overwrite=True)
    assert design(10, **options) == design(10) != first


def test_writers_at_once_agree_on_one_design_that_then_hides_the_catalog(tmp_path):
    rivals = [
        replace(design(17, "collinearity"), **score_fields(score(pattern)))
        for pattern in tied_patterns(17, 8, seed=3)
    ]
    with ThreadPoolExecutor(8) as executor:
        standing = set(executor.map(lambda rival: store_design(rival, tmp_path), rivals))
    assert standing == {design(17, "collinearity", workspace=tmp_path)} < set(rivals)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda text: text[:40], "Delete the file"),
        (lambda text: "[]", "malformed"),
        (lambda text: text.replace('"format": 2', '"format": 3'), "reads up to format 2. Upgrade"),
        (lambda text: text.replace('"coverage": 734', '"coverage": 700', 1), "do not have"),
        (lambda text: text.replace('"coverage": 727', '"coverage": 700'), "do not have"),
    ],
)
def test_a_spoilt_file_is_reported_and_left_alone(spoil, message, tmp_path):
    store_design(design(17), tmp_path)
    (path,) = tmp_path.rglob("*.json")
    path.write_text(spoilt := spoil(path.read_text()))
    with pytest.raises(InputError, match=f"k17-mcc.json.*{message}"):
        design(17, workspace=tmp_path)
    assert path.read_text() == spoilt


def test_a_prime_period_has_the_known_bound_on_triple_lines():
    assert design(23, "collinearity").lower_bound == 11
    assert known_design(23, budget=11) is None


def test_designs_of_format_1_open_with_the_cause_of_each_relaxation():
    sure, unsure = (store.load(DATA / "designs_format_1", Request(k=k)) for k in (20, 22))
    assert (sure.coverage, sure.relaxed_proven) == (1101, (True,))
    assert (unsure.coverage, unsure.relaxed_proven) == (1445, (False,))
    retried = replace(sure, relaxed=unsure.relaxed, relaxed_proven=(False,))
    assert regeneration._merge(sure, retried) == sure


def test_a_workspace_keeps_its_patterns_when_the_catalog_improves(tmp_path, monkeypatch):
    def planned(workspace):
        return Plan(Sweep(name="s", patterns="mcc", k=22), tmp_path / workspace)

    with monkeypatch.context() as before:
        before.setattr(store, "CATALOG", DATA / "designs_format_1")
        first = planned("used")
        first.adopt({h.request: h.design for h in first.hoppings})
    kept, improved = planned("used"), planned("new")
    assert kept.hoppings[0].subbands == first.hoppings[0].subbands != improved.hoppings[0].subbands
    assert kept.points[0].key == first.points[0].key != improved.points[0].key
    assert design(22, workspace=tmp_path / "used").coverage == 1445


def test_designs_survive_json():
    for found in (design(13), design(17, budget=26), design(9, "collinearity")):
        assert Design.from_dict(json.loads(json.dumps(found.to_dict()))) == found


def test_tied_patterns_share_their_lines_but_not_their_coverage():
    sample = tied_patterns(17, 40, seed=1)
    scores = [score(pattern) for pattern in sample]
    least = design(17, "collinearity").triple_lines
    assert {(s.triple_lines, s.most_on_a_line, s.symmetric_triples) for s in scores} == {
        (least, 3, 0)
    }
    assert len({s.subbands for s in scores}) == len({p.name for p in sample}) == 40
    assert max(s.coverage for s in scores) - min(s.coverage for s in scores) > 100
    assert tied_patterns(17, 5, seed=1) == sample[:5] != tied_patterns(17, 5, seed=2)
    with pytest.raises(InputError, match="has only"):
        tied_patterns(4, 100)


def test_the_collinearity_pick_does_not_favour_coverage():
    picks = [design(11, "collinearity", fresh=True, threads=1, seed=n).coverage for n in range(20)]
    ties = sorted(score(pattern).coverage for pattern in tied_patterns(11, 100))
    assert ties[20] < sorted(picks)[10] < ties[80]


def test_regeneration_fills_in_improves_and_then_rests(tmp_path):
    def run():
        return list(regeneration.regenerate(tmp_path, [10], time_limit_s=3000, threads=1))

    assert [d.objective for d in run()] == [
        d.objective for d in (design(10, "coverage"), design(10), design(10, "collinearity"))
    ]
    assert run() == []
    weak = design(10, budget=6)
    weak = replace(weak, proven=False, front_proven=False, front=weak.front[:1], lower_bound=170)
    store.save(tmp_path, Request(k=10), replace(weak, cpu_s=50))
    (better,) = run()
    assert better.proven and better.coverage == 182 and better.cpu_s >= 50
    assert regeneration.entries(tmp_path, [10], ["mcc"]) == [better]
