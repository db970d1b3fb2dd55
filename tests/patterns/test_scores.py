import itertools
import json
import math
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mcc_ray.common.errors import InputError
from mcc_ray.nr.hopping import BANDWIDTHS_PRB
from mcc_ray.patterns import (
    Pattern,
    ambiguity_map,
    baseline,
    coherence_map,
    design,
    geometry,
    random_subbands,
    score,
    srs_pattern,
)
from tests.patterns.definitions import every_permutation, plain_scores, scores_of

DATA = Path(__file__).parents[1] / "data"
SRS = json.loads((DATA / "srs_hopping.json").read_text())
RECORDS = json.loads((DATA / "pattern_records.json").read_text())["records"]

any_subbands = st.integers(1, 12).flatmap(
    lambda k: st.permutations(range(k)) | st.lists(st.integers(0, k - 1), min_size=k, max_size=k)
)


@settings(derandomize=True, deadline=None, max_examples=150, database=None)
@given(any_subbands, st.booleans())
def test_scores_follow_the_definitions(subbands, wrap):
    scores = score(Pattern("p", subbands, base=0), wrap_frequency=wrap)
    assert scores_of(scores) == plain_scores(subbands, wrap)
    assert scores.is_fair == (sorted(subbands) == list(range(len(subbands))))
    assert scores.welch_bound <= scores.peak_coherence <= 1


def test_numbers_of_modular_lines():
    for k, record in RECORDS.items():
        assert len(geometry.line_loads(np.arange(int(k)))) == record["modular_lines"]


@pytest.mark.parametrize("k", range(2, 8))
def test_counting_bounds_hold_for_every_permutation(k):
    scores = every_permutation(k).values()
    assert geometry.radius_bound(k) <= min(s.radius for s in scores)
    assert geometry.coverage_bound(k) <= min(s.coverage for s in scores)


@pytest.mark.parametrize("k", [8, 17])
def test_coherence_is_the_papers_sum_over_differences(k):
    subbands = random_subbands(k, 1, 0)
    i, j = np.indices((k, k))
    squared = np.full((k, k), 1 / k)
    for (t, f), (s, g) in itertools.combinations(enumerate(subbands), 2):
        squared += 2 / k**2 * np.cos(2 * np.pi * ((g - f) * i + (s - t) * j) / k)
    np.testing.assert_allclose(coherence_map(subbands) ** 2, squared, atol=1e-12)
    assert score(subbands).peak_coherence == pytest.approx(squared.ravel()[1:].max() ** 0.5)


def test_a_chirp_of_prime_length_comes_close_to_the_welch_bound():
    scores = score(baseline("chirp", 17))
    assert scores.peak_coherence == pytest.approx(17**-0.5)  # A Gauss sum.
    assert scores.welch_bound == pytest.approx(math.sqrt((289 - 17) / (17 * (289 - 1))))
    assert (scores.is_fair, scores.subbands_used) == (False, 9)


def papers_kernel(k, width, delays, dopplers):
    def dirichlet(n, x):
        x = x - np.round(x)
        return np.abs(np.sinc(n * x) / np.sinc(x))

    ridge = dopplers - (k // 2) * width * delays[:, None]
    return dirichlet(k, ridge) * dirichlet(width, delays[:, None])


@pytest.mark.parametrize(("k", "width"), [(5, 3), (17, 24)])
def test_ambiguity_is_the_papers_kernel_on_the_delay_grid_alone(k, width):
    hopping, dopplers = baseline("3gpp", k), np.linspace(-0.5, 0.5, 4 * k + 1)
    delays = np.arange(-2 * k, 2 * k) / (k * width)
    summed = ambiguity_map(hopping, subband_tones=width, delays=delays, dopplers=dopplers)
    np.testing.assert_allclose(summed, papers_kernel(k, width, delays, dopplers), atol=1e-9)

    peak = ambiguity_map(
        hopping, subband_tones=width, delays=[1 / (k * width)], dopplers=[k // 2 / k]
    )
    assert peak.item() == pytest.approx(np.sin(np.pi / k) / (width * np.sin(np.pi / (width * k))))

    delays = delays + 0.5 / (k * width)
    summed = ambiguity_map(hopping, subband_tones=width, delays=delays, dopplers=dopplers)
    assert np.abs(summed - papers_kernel(k, width, delays, dopplers)).max() > 0.5


def test_ambiguity_between_grid_points_is_the_sum_over_pilots():
    subbands = design(11).subbands
    terms = [
        np.exp(2j * np.pi * (0.123 * t - 0.0171 * (4 * f + m)))
        for t, f in enumerate(subbands)
        for m in range(4)
    ]
    found = ambiguity_map(subbands, subband_tones=4, delays=[0.0171], dopplers=[0.123])
    assert found.item() == pytest.approx(abs(np.mean(terms)))


@pytest.mark.parametrize("case", SRS["sequences"])
def test_srs_hopping_matches_other_implementations(case):
    pattern = srs_pattern(case["c_srs"], case["b_srs"], case["b_hop"], case["n_rrc"])
    lowest = min(case["start_prb"])
    assert [lowest + case["prb_per_hop"] * f for f in pattern.subbands] == case["start_prb"]
    assert f"starts at block {lowest} " in pattern.notes[0]


def test_every_srs_configuration_is_fair_and_single_levels_are_the_3gpp_baseline():
    periods = set()
    for c_srs, (widths, branching) in enumerate(zip(BANDWIDTHS_PRB, SRS["branching"], strict=True)):
        assert [a // b for a, b in itertools.pairwise(widths)] == branching[1:]
        for b_hop, b_srs in itertools.combinations(range(4), 2):
            if widths[b_hop] > widths[b_srs]:
                pattern = srs_pattern(c_srs, b_srs, b_hop)
                assert pattern.is_fair
                periods.add(pattern.k)
                if b_srs == b_hop + 1:
                    assert pattern.subbands == baseline("3GPP", pattern.k).subbands
    assert sorted(periods) == SRS["periods"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((64, 1), "c_srs"),
        ((63, 4), "b_srs"),
        ((9, 3, -1), "b_hop"),
        ((9, 3, 0, 68), "n_rrc"),
    ],
)
def test_bad_srs_settings(arguments, message):
    with pytest.raises(InputError, match=message):
        srs_pattern(*arguments)


def test_random_patterns_depend_on_seed_and_realization_alone():
    draws = {tuple(random_subbands(17, seed, n)) for seed in range(3) for n in range(5)}
    assert len(draws) == 15
    assert all(sorted(draw) == list(range(17)) for draw in draws)
    assert tuple(random_subbands(17, 2, 4)) in draws


def test_the_catalog_and_scores_need_no_heavy_import():
    code = (
        "import sys; from mcc_ray.patterns import design, score; score(design(17, budget=27));"
        "print([m for m in ('ortools', 'numba', 'scipy', 'pandas', 'h5py') if m in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
