from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

from mcc_ray.channels import Cdl, Sampling, covariance_of, draw_channels, draw_noise
from mcc_ray.common.errors import InputError
from mcc_ray.estimators import Fista, Link, Lmmse, Sbl, track_phase

MODEL = Cdl()
LINK = Link(
    tones=408, k=17, tone_spacing_khz=240, interval_ms=5, max_delay_ns=143.5, max_doppler_hz=9.73
)
HOPS = [0, 5, 12, 4, 15, 7, 2, 11, 16, 10]


def factors(link, phase_deg, timing_ns):
    """Return the errors as (..., slot, tone) factors."""
    offsets_hz = (np.arange(link.band_tones) - (link.band_tones - 1) / 2) * 240e3
    turns = phase_deg[..., None] / 360 - timing_ns[..., None] * 1e-9 * offsets_hz
    return np.exp(2j * np.pi * turns)


class Case:
    """Windows of CDL-B through a radio with errors."""

    def __init__(
        self, count, antennas, phase_deg, timing_ns, hops=HOPS, link=LINK, noise=1e-3, model=MODEL
    ):
        sampling = Sampling(
            tones=link.tones,
            tone_spacing_khz=240,
            slots=len(hops),
            interval_ms=5,
            antennas=antennas,
        )
        draws = np.random.default_rng(3).uniform(-1, 1, (2, count, len(hops)))
        self.phase_deg, self.timing_ns = draws[0] * phase_deg, draws[1] * timing_ns
        channels = draw_channels(model, 0, range(count), sampling)
        channels = channels * factors(link, self.phase_deg, self.timing_ns)[:, None]
        noisy = channels + [noise**0.5 * draw_noise(0, n, sampling) for n in range(count)]
        by_subband = noisy.reshape(count, antennas, len(hops), link.k, -1)
        self.observed = by_subband[:, :, np.arange(len(hops)), hops]
        self.subbands, self.noise_var = np.tile(hops, (count, 1)), np.full(count, noise)
        self.truth = channels[:, :, -1]
        self.covariance = covariance_of(model, sampling, beams=True)
        self.link = replace(link, phase_error_deg=phase_deg, timing_error_ns=timing_ns)

    @property
    def arguments(self):
        return self.observed, self.subbands, self.noise_var, self.link

    def estimators(self, tracked=True):
        lmmse = Lmmse(track_phase=tracked).with_covariance(self.covariance)
        return Fista(track_phase=tracked), Sbl(track_phase=tracked), lmmse

    def nmse_db(self, estimator):
        errors = np.abs(estimator.estimate(*self.arguments) - self.truth) ** 2
        return np.mean(10 * np.log10(errors.sum((1, 2)) / (np.abs(self.truth) ** 2).sum((1, 2))))


@pytest.mark.parametrize(("phase_deg", "timing_ns"), [(180, 0), (180, 10), (30, 3)])
def test_no_search_on_the_dense_posterior_finds_better_errors(phase_deg, timing_ns):
    hops, link = np.array([0, 2, 1]), replace(LINK, tones=72, k=3)
    case = Case(2, 4, phase_deg, timing_ns, hops, link)
    found = track_phase(*case.arguments, covariance=case.covariance)
    time, tone = np.repeat(range(3), 24), (24 * hops[:, None] + np.arange(24)).ravel()
    gram = case.covariance[:, 2 + time[:, None] - time, 71 + tone[:, None] - tone]
    inverses = np.linalg.inv(gram + 1e-3 * np.eye(72))

    def cost(errors, beams):
        phases, timings = errors[:3], errors[3:] * (timing_ns > 0)
        z = beams / factors(link, phases, timings)[time, tone]
        prior = np.sum(timings**2) / (2 * (timing_ns or 1) ** 2 / 3)
        prior += np.sum(phases**2) / (2 * phase_deg**2 / 3) * (phase_deg < 180)
        return np.vdot(z, inverses @ z[..., None]).real + prior

    for n, window in enumerate(case.observed):
        beams = np.fft.fft(window, axis=0, norm="ortho").reshape(4, -1)
        starts = np.zeros(6), np.r_[case.phase_deg[n], case.timing_ns[n]]
        best = min(minimize(cost, start, (beams,)).fun for start in starts)
        assert cost(np.r_[found.phase_deg[n], found.timing_ns[n]], beams) < best + 0.1


@pytest.mark.parametrize("known", [True, False])
@pytest.mark.parametrize("stated", [True, False])
def test_it_finds_timing_errors_whether_or_not_the_link_states_them(known, stated):
    case = Case(4, 8, 180, 30)
    link = case.link if stated else LINK
    found = track_phase(*case.arguments[:3], link, covariance=case.covariance if known else None)
    assert (found.timing_ns - case.timing_ns).std(axis=1).max() < 2
    slots = factors(link, found.phase_deg, found.timing_ns).reshape(4, 10, 17, 24)
    spoiled = found.steadied * slots[:, None, range(10), HOPS]
    np.testing.assert_allclose(spoiled, case.observed, atol=1e-9)


def test_timing_errors_far_beyond_the_channels_own_delays_are_tracked():
    model = Cdl(delay_spread_ns=1)
    case = Case(8, 4, 180, 60, link=replace(LINK, max_delay_ns=model.max_delay_ns), model=model)
    assert case.nmse_db(Fista(track_phase=True)) < -14


@pytest.mark.parametrize("known", [True, False])
def test_a_link_that_states_nothing_gets_any_phase_and_no_invented_timing(known):
    case = Case(8, 4, 180, 0)
    options = {"covariance": case.covariance if known else None}
    found = track_phase(*case.arguments[:3], LINK, **options)
    np.testing.assert_array_equal(found.steadied, track_phase(*case.arguments, **options).steadied)
    assert not found.timing_ns.any()


def test_knowing_that_errors_are_small_helps():
    case = Case(48, 1, 10, 0)
    informed = [case.nmse_db(estimator) for estimator in case.estimators()]
    case.link = LINK
    for estimator, nmse_db in zip(case.estimators(), informed, strict=True):
        assert nmse_db < case.nmse_db(estimator) - 0.5


def test_tracking_still_helps_beside_a_dead_slot_and_a_weak_one():
    case = Case(6, 8, 180, 0)
    case.observed[:, :, 0] = 0
    case.observed[:, :, 1] *= 0.1
    for estimator, untracked in zip(case.estimators(), case.estimators(False), strict=True):
        assert case.nmse_db(estimator) < case.nmse_db(untracked) - 3


@pytest.mark.parametrize(("antennas", "timing_ns"), [(1, 0), (3, 5)])
def test_a_result_does_not_depend_on_the_batch(antennas, timing_ns):
    case = Case(11, antennas, 90, timing_ns)
    case.observed = case.observed.astype(np.complex64)
    case.observed[2] = 0
    case.noise_var[[1, 4, 5]] = 1.0, 0.0, 1e-2
    case.subbands[7] = case.subbands[7, ::-1]
    for estimator in case.estimators():
        together = estimator.estimate(*case.arguments)
        assert np.isfinite(together).all() and together.dtype == np.complex64
        assert not together[2].any()
        for rows in ([0], [4], [10, 7, 1], [2]):
            alone = estimator.estimate(*(a[rows] for a in case.arguments[:3]), case.link)
            np.testing.assert_array_equal(alone, together[rows])


@pytest.mark.parametrize(("k", "tones", "hops"), [(1, 5, [0]), (4, 4, [1, 3]), (2, 6, [0, 0, 1])])
@pytest.mark.parametrize("errors", [(0, 0), (1e-9, 1e-9), (179, 1e4)])
def test_extreme_windows_and_errors_give_finite_estimates(k, tones, hops, errors):
    case = Case(2, 2, *errors, hops, replace(LINK, k=k, tones=tones))
    for estimator in case.estimators():
        assert np.isfinite(estimator.estimate(*case.arguments)).all()
        assert len(estimator.estimate(*(a[:0] for a in case.arguments[:3]), case.link)) == 0


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_the_unit_of_the_observations_does_not_matter(scale):
    case = Case(2, 4, 180, 5)
    for covariance in (None, case.covariance):
        expected = track_phase(*case.arguments, covariance=covariance)
        scaled = case.observed * scale, case.subbands, case.noise_var * scale**2, case.link
        known = None if covariance is None else covariance * scale**2
        found = track_phase(*scaled, covariance=known)
        np.testing.assert_allclose(found.timing_ns, expected.timing_ns, atol=1e-3)


def test_bad_input_is_refused():
    case = Case(1, 2, 0, 0)
    with pytest.raises(InputError, match=r"latest: expected the shape \(1, 2, 408\)"):
        track_phase(*case.arguments).restore(np.zeros((2, 408)))
    with pytest.raises(InputError, match="does not cover"):
        track_phase(*case.arguments, covariance=case.covariance[:, 1:-1])
    for field, value in (("phase_error_deg", 181), ("timing_error_ns", -1)):
        with pytest.raises(InputError, match=field):
            replace(LINK, **{field: value})
    for kind in (Fista, Sbl, Lmmse):
        with pytest.raises(InputError, match="track_phase"):
            kind(track_phase="yes")
