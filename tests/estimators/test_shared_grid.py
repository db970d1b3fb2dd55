"""`Fista` and `Sbl` on pilots that other users share by cyclic shifts."""

from dataclasses import replace

import numpy as np
import pytest

from mcc_ray import Fista, Link, Sbl
from mcc_ray.estimators import Grid

LINK = Link(tones=72, k=3, tone_spacing_khz=240, interval_ms=5, max_delay_ns=300, max_doppler_hz=10)
SUBBANDS = np.array([0, 2, 1, 0, 2, 1])
ESTIMATORS = [Fista(), Sbl(), Sbl(joint=True)]


def channel(seed, delays_ns):
    """Return paths off the grid, (antenna, slot, tone)."""
    random = np.random.default_rng(seed)
    gains = random.normal(size=(2, len(delays_ns), 2)) @ [1, 1j]
    turns = np.outer(random.uniform(-10, 10, len(delays_ns)), np.arange(-5, 1) * 5e-3)
    ramps = np.outer(delays_ns, np.arange(72) * 240e-6)
    return np.einsum(
        "ap,pt,pn->atn", gains, np.exp(2j * np.pi * turns), np.exp(-2j * np.pi * ramps)
    )


def estimated(estimate, heard, link):
    window = heard.reshape(2, 6, 3, 24)[:, np.arange(6), SUBBANDS]
    return estimate(window[None], [SUBBANDS], [1e-4], link)[0]


def nmse_db(found, truth):
    return 20 * np.log10(np.linalg.norm(found - truth) / np.linalg.norm(truth))


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize(("shifts", "shift"), [(2, 1), (4, 1), (4, 3)])
def test_two_users_on_one_place_are_separated(estimator, shifts, shift):
    """The other user is stronger, and has a path beyond this user's delay limit."""
    own, other = channel(0, [10, 130, 290]), 2 * channel(1, [0, 210, 640])
    heard = own + other * np.exp(2j * np.pi * np.arange(72) * shift / shifts)
    aware = estimated(estimator.estimate, heard, replace(LINK, cyclic_shifts=shifts))
    unaware = estimated(estimator.estimate, heard, LINK)
    assert nmse_db(aware, own[:, -1]) < min(-15, nmse_db(unaware, own[:, -1]) - 20)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_a_path_beyond_the_span_goes_to_the_next_user(estimator):
    inside, beyond = channel(0, [100]), channel(1, [1300])
    link = replace(LINK, max_delay_ns=1500, cyclic_shifts=4)
    assert nmse_db(estimated(estimator.estimate, inside + beyond, link), inside[:, -1]) < -20


def test_tracking_does_not_take_another_user_for_phase_errors():
    own, link = channel(0, [10, 130, 290]), replace(LINK, cyclic_shifts=4)
    heard = own + channel(1, [0, 210, 640]) * 1j ** np.arange(72)
    assert nmse_db(estimated(Sbl(track_phase=True).estimate, heard, link), own[:, -1]) < -20


def test_the_kernel_keeps_the_same_part_as_numpy():
    heard, link = channel(0, [100, 800, 900, 3000]), replace(LINK, cyclic_shifts=4)
    fista = Fista(iterations=50)
    expected = estimated(fista.estimate_with_numpy, heard, link)
    assert nmse_db(estimated(fista.estimate, heard, link), expected) < -70


def test_the_shifts_divide_one_period_evenly():
    link = replace(LINK, cyclic_shifts=6)
    grid = Fista().grid(link, 6)
    assert (grid.first_delay, grid.delays, grid.is_own.sum()) == (-4, 144, 24)
    assert Sbl().needs.grid(link, 6) == grid
    # An estimator that knows nothing of shifts would keep all of the grid that it asks for.
    assert Grid.of(link, 6) == Grid.of(LINK, 6) == Fista().grid(LINK, 6)
