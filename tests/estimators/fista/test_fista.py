from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mcc_ray import Cdl, Fista, InputError, Link, Sampling
from mcc_ray.channels import draw_channels, draw_noise
from mcc_ray.estimators import Grid
from mcc_ray.estimators.fista import reference
from mcc_ray.estimators.fista.folded import operator_of
from mcc_ray.estimators.fista.schedule import Schedule
from tests.support import DATA

LINK = Link(
    tones=408, k=17, tone_spacing_khz=240, interval_ms=10, max_delay_ns=143.5, max_doppler_hz=9.73
)
SMALL = replace(LINK, tones=40, k=5, max_delay_ns=600)


def windows(link, slots, batch=3, antennas=1, noise_var=0.01):
    """Return noisy windows of CDL channels under random subbands."""
    sampling = Sampling(
        tones=link.band_tones,
        tone_spacing_khz=link.tone_spacing_khz,
        slots=slots,
        interval_ms=link.interval_ms,
        antennas=antennas,
    )
    noisy = draw_channels(Cdl(delay_spread_ns=link.max_delay_ns / 4.8), 0, range(batch), sampling)
    noisy += np.sqrt(noise_var) * np.array([draw_noise(0, n, sampling) for n in range(batch)])
    subbands = np.random.default_rng(slots).integers(link.k, size=(batch, slots))
    by_subband = noisy.reshape(batch, antennas, slots, link.k, -1)
    observed = np.take_along_axis(by_subband, subbands[:, None, :, None, None], axis=3)[:, :, :, 0]
    return observed, subbands, np.full(batch, noise_var), link


def worst_error(found, expected):
    return (np.linalg.norm(found - expected, axis=2) / np.linalg.norm(expected, axis=2)).max()


def test_matches_pylops_on_sionna_windows():
    """Sionna 2.2 CDL-B windows, with the estimates of PyLops 2.9 FISTA in complex128."""
    data = np.load(DATA / "fista_windows.npz")
    fields = "tones", "k", "tone_spacing_khz", "interval_ms", "max_delay_ns", "max_doppler_hz"
    link = Link(**{field: data[field].item() for field in fields})
    arguments = data["observed"], data["subbands"], data["noise_var"], link
    assert worst_error(Fista().estimate(*arguments), data["estimate"]) < 5e-3
    assert worst_error(Fista().estimate_with_numpy(*arguments), data["estimate"]) < 1e-6


def test_default_grid_is_37_by_9_and_never_exceeds_a_period():
    grid = Grid.of(LINK, 10)
    assert (grid.first_delay, grid.delays, grid.dopplers) == (-4, 37, 9)
    wide = Grid.of(replace(LINK, max_delay_ns=1e6, max_doppler_hz=1e4), 10)
    assert (wide.delays, wide.dopplers) == (816, 39)
    assert Grid.of(replace(LINK, min_delay_ns=-50), 10).first_delay == -14


def test_matches_pylops_on_atoms_written_in_physical_units():
    import pylops  # Here, as it takes seconds, and every test process imports this file.

    link = replace(SMALL, min_delay_ns=-120, interval_ms=20)
    observed, subbands, noise_var, _ = arguments = windows(link, slots=5, batch=1)
    delays_s = np.arange(-3 - 4, 11 + 4 + 1) / (2 * 40 * 240e3)
    dopplers_hz = np.arange(-4, 5) / (4 * 5 * 0.02)

    def atoms(tones, time_s):
        delay = np.exp(-2j * np.pi * np.outer(tones * 240e3, delays_s))
        return np.kron(delay, np.exp(2j * np.pi * dopplers_hz * time_s))

    a = np.vstack([atoms(8 * s + np.arange(8), 0.02 * (t - 4)) for t, s in enumerate(subbands[0])])
    penalty = np.sqrt(2 * noise_var[0] * a.shape[1] * np.log(a.shape[1]) / 40)
    x, *_ = pylops.optimization.sparsity.fista(
        pylops.MatrixMult(a, dtype=complex),
        observed.ravel().astype(complex),
        niter=500,
        eps=penalty,
        alpha=np.linalg.norm(a, 2) ** -2,
        tol=0,
    )
    expected = (atoms(np.arange(40), 0) @ x)[None, None]
    assert worst_error(Fista().estimate(*arguments), expected) < 5e-3


@pytest.mark.parametrize(
    ("changes", "chunks"),
    [({}, 1), ({"max_delay_ns": 1430}, 8), ({"max_delay_ns": 4200}, 22), ({"k": 1, "tones": 9}, 2)],
)
def test_kernel_applies_the_operator_and_its_adjoint(changes, chunks):
    """Two steps from zero take in A^H y and A^H A A^H y, with too little rounding to hide much."""
    link, fista = replace(LINK, **changes), Fista(iterations=2, lambda_scale=0)
    arguments = windows(link, slots=3, batch=1)
    assert len(operator_of(fista.grid(link, 3)).widths) == chunks
    assert worst_error(fista.estimate(*arguments), fista.estimate_with_numpy(*arguments)) < 3e-5


def test_optimality_conditions_hold_at_convergence():
    observed, subbands, noise_var, link = arguments = windows(SMALL, 4, batch=1, noise_var=0.3)
    grid = Grid.of(link, 4)
    penalty = np.sqrt(2 * noise_var[0] * grid.atoms * np.log(grid.atoms) / observed.size)
    x = reference.amplitudes(grid, observed[0, 0], subbands[0], penalty, Schedule(30_000))
    a = reference.dense_matrix(grid, subbands[0])
    pull = 2 * a.conj().T @ (observed.ravel() - a @ x) / penalty
    assert 0 < np.count_nonzero(x) < len(x)
    assert np.abs(pull).max() < 1 + 1e-4
    assert np.abs(pull - np.sign(x))[x != 0].max() < 1e-4
    converged = reference.latest_slot(grid, x)[None, None]
    assert worst_error(Fista(iterations=30_000).estimate(*arguments), converged) < 1e-3


@pytest.mark.parametrize(
    ("changes", "slots"),
    [
        ({"max_delay_ns": 478}, 10),
        ({"max_delay_ns": 1435}, 4),
        ({"interval_ms": 40}, 10),
        ({"interval_ms": 2.5}, 17),
        ({"k": 11}, 7),
        ({"k": 20}, 10),
        ({"max_doppler_hz": 0}, 3),
        ({"k": 68, "tones": 68}, 1),
    ],
)
def test_matches_numpy_on_other_grids(changes, slots):
    arguments = windows(replace(LINK, **changes), slots, batch=2, noise_var=1e-3)
    assert worst_error(Fista().estimate(*arguments), Fista().estimate_with_numpy(*arguments)) < 5e-3


@settings(max_examples=30)
@given(
    k=st.integers(2, 7),
    tones=st.integers(7, 30),
    slots=st.integers(1, 7),
    batch=st.integers(1, 18),
    antennas=st.integers(1, 2),
    min_delay_ns=st.floats(-400, 0),
    max_delay_ns=st.floats(10, 5000),
    max_doppler_hz=st.floats(0, 70),
    fista=st.builds(
        Fista,
        iterations=st.integers(1, 40),
        lambda_scale=st.sampled_from([0, 0.3, 1]),
        step_scale=st.sampled_from([0.5, 1]),
        restart_every=st.sampled_from([0, 7]),
        delay_oversampling=st.integers(1, 3),
        doppler_oversampling=st.integers(1, 4),
        guard_cells=st.integers(0, 2),
        beams=st.booleans(),
    ),
)
def test_matches_numpy_for_any_shape(slots, batch, antennas, fista, **link):
    arguments = windows(replace(LINK, **link), slots, batch, antennas)
    expected = fista.estimate_with_numpy(*arguments)
    assert np.abs(fista.estimate(*arguments) - expected).max() < 1e-3


def test_early_stop_matches_numpy_and_differs_from_the_full_run():
    arguments, early = windows(SMALL, 6, batch=11), Fista(tolerance=0.02)
    assert worst_error(early.estimate(*arguments), early.estimate_with_numpy(*arguments)) < 1e-3
    assert worst_error(early.estimate(*arguments), Fista().estimate(*arguments)) > 1e-2


@pytest.mark.parametrize("fista", [Fista(iterations=60), Fista(tolerance=0.05)])
@pytest.mark.parametrize("antennas", [1, 3])
def test_a_solve_is_the_same_to_the_bit_in_any_batch(fista, antennas):
    *arrays, link = windows(LINK, 10, batch=37, antennas=antennas)
    whole = fista.estimate(*arrays, link)
    for rows in ([0], [36], [5, 4, 3], list(range(7, 26))):
        assert np.array_equal(fista.estimate(*(a[rows] for a in arrays), link), whole[rows])


@pytest.mark.parametrize("slots", [1, 4, 10, 17])
def test_step_uses_the_exact_spectral_norm(slots):
    grid, subbands = Grid.of(LINK, slots), windows(LINK, slots, batch=9)[1]
    exact = [np.linalg.norm(reference.dense_matrix(grid, row), 2) ** 2 for row in subbands]
    assert operator_of(grid).squared_norms(subbands) == pytest.approx(exact, rel=1e-5)


@pytest.mark.parametrize("scale", [2.0**-80, 2.0**70])
def test_any_scale_gives_the_same_answer(scale):
    observed, subbands, noise_var, link = windows(SMALL, 4)
    scaled = Fista().estimate(observed * scale, subbands, noise_var * scale**2, link)
    assert np.array_equal(scaled / scale, Fista().estimate(observed, subbands, noise_var, link))


def test_silence_and_empty_batches():
    observed, subbands, _, link = windows(SMALL, 4)
    assert not Fista().estimate(0 * observed, subbands, 0, link).any()
    assert Fista().estimate(observed[:0], subbands[:0], 0.1, link).shape == (0, 1, 40)


def test_bad_arguments_are_named():
    observed, subbands, noise_var, link = windows(SMALL, 4)
    for field, arguments in {
        "observed": (observed[..., 1:], subbands, noise_var),
        "observed: holds NaN": (observed * np.nan, subbands, noise_var),
        "subbands": (observed, subbands + 5, noise_var),
        "noise_var": (observed, subbands, -noise_var),
    }.items():
        with pytest.raises(InputError, match=field):
            Fista().estimate(*arguments, link)
    with pytest.raises(InputError, match="iterations"):
        Fista(iterations=0)
