from dataclasses import replace

import numpy as np
import pytest
from scipy.special import j0

from mcc_ray import Greedy, InputError, Link, Panel, Wiener

BOTH = [Wiener, Greedy]
ALL = [Wiener(), Wiener(predict=False), Greedy(), Greedy(refine=True)]
TRACKED = [Wiener(track_phase=True), Greedy(track_phase=True)]


def link_of(k, width, doppler_hz=10, **keys):
    keys = {"tone_spacing_khz": 240, "interval_ms": 5, "max_delay_ns": 0, "ahead_ms": 4} | keys
    return Link(tones=k * width, k=k, max_doppler_hz=doppler_hz, **keys)


def normal(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


def sounded(link, subbands, gains, delays, dopplers_hz):
    """Return (1, antenna, slot, M) and the truth, for paths whose delays are given in periods."""
    times_ms = np.append(np.arange(1 - len(subbands), 1) * link.interval_ms, link.ahead_ms)
    over_time = np.exp(2e-3j * np.pi * np.outer(times_ms, dopplers_hz))
    over_tones = np.exp(-2j * np.pi * np.outer(delays, np.arange(link.tones)))
    bands = (gains[:, None] * over_time) @ over_tones
    by_subband = bands.reshape(len(gains), len(times_ms), link.k, -1)
    return by_subband[None, :, np.arange(len(subbands)), subbands], bands[None, :, -1]


def drawn(link, slots, antennas=4, noise_var=0.01, paths=6, seed=0, latest=0.3):
    """Return the arguments of `estimate` and the truth, for random paths off any grid."""
    rng = np.random.default_rng(seed)
    subbands = np.resize(rng.permutation(link.k), slots)
    gains = normal(rng, antennas, paths) / np.sqrt(paths)
    places = rng.uniform(0, latest, paths), link.max_doppler_hz * rng.uniform(-1, 1, paths)
    observed, truth = sounded(link, subbands, gains, *places)
    observed += np.sqrt(noise_var) * normal(rng, *observed.shape)
    return (observed, subbands[None], [noise_var], link), truth


def error_db(estimate, truth):
    return 10 * np.log10(np.sum(abs(estimate - truth) ** 2) / np.sum(abs(truth) ** 2) + 1e-30)


def error_up_to_phase_db(estimate, truth):
    return error_db(estimate * np.exp(1j * np.angle(np.vdot(estimate, truth))), truth)


def with_errors(observed, truth, subbands, link, seed):
    rng = np.random.default_rng(seed)
    phases, timings = rng.uniform(-1, 1, (2, subbands.size, 1))
    offsets_ghz = (np.arange(link.tones) - (link.tones - 1) / 2) * link.tone_spacing_khz * 1e-6
    angles = np.deg2rad(link.phase_error_deg) * phases
    turns = np.exp(1j * (angles - 2 * np.pi * link.timing_error_ns * timings * offsets_ghz))
    by_subband = turns.reshape(len(turns), link.k, -1)
    return observed * by_subband[np.arange(len(turns)), subbands[0]], truth * turns[-1]


def dense_wiener(observed, subbands, noise_var, link, predict):
    """Solve for all of a subband's visits at once, with one atom for each delay."""
    beams = np.fft.fft(observed[0], axis=0, norm="ortho")
    _, slots, width = beams.shape
    delays = np.arange(2 * width)
    atoms = np.exp(-1j * np.pi * np.outer(np.arange(width), delays) / width)
    taper = np.sin(np.pi * (np.arange(width) + 0.5) / width)
    periodograms = np.mean(abs(beams * taper @ atoms.conj()) ** 2, axis=1) / (taper @ taper)
    profiles = np.maximum(periodograms - noise_var[0] * (1 + slots**-0.5), 0) / (2 * width)
    shifts = link.cyclic_shifts
    own = (5 * shifts * delays + 2 * width) % (10 * shifts * width) < 10 * width
    bands, rate = np.zeros((len(beams), link.k, width), complex), 2e-3 * np.pi * link.max_doppler_hz
    for subband in set(subbands[0]):
        visits = np.flatnonzero(subbands[0] == subband)[0 if predict else -1 :]
        ages_ms = (slots - 1 - visits) * link.interval_ms
        wanted = j0(rate * (ages_ms + link.ahead_ms)) if predict else np.ones(1)
        for beam, profile, band in zip(beams, profiles, bands, strict=True):
            whole = np.kron(
                j0(rate * (ages_ms - ages_ms[:, None])), atoms * profile @ atoms.T.conj()
            )
            solved = np.linalg.solve(
                whole + noise_var[0] * np.eye(len(whole)), beam[visits].ravel()
            )
            band[subband] = np.kron(wanted, atoms * profile * own @ atoms.T.conj()) @ solved
    return np.fft.ifft(bands, axis=0, norm="ortho").reshape(1, len(beams), -1)


@pytest.mark.parametrize("predict", [True, False])
@pytest.mark.parametrize(
    ("link", "slots", "noise_var"),
    [
        (link_of(3, 10, cyclic_shifts=2), 11, 0.1),
        (link_of(1, 7, doppler_hz=97), 30, 1e-6),
        (link_of(5, 6, doppler_hz=0), 3, 0.01),
    ],
)
def test_wiener_agrees_with_a_dense_solve(link, slots, noise_var, predict):
    given, _ = drawn(link, slots, antennas=3, noise_var=noise_var, latest=1)
    expected, wiener = dense_wiener(*given, predict), Wiener(predict=predict)
    assert error_db(wiener.estimate_with_numpy(*given), expected) < -120
    assert error_db(wiener.estimate(*given), expected) < -90


@pytest.mark.parametrize("kind", BOTH)
@pytest.mark.parametrize(
    ("link", "slots", "antennas", "snr_db"),
    [
        (link_of(17, 24, panel=Panel(1, 3, 2)), 17, 6, 20),
        (link_of(7, 6, doppler_hz=97, interval_ms=10), 9, 17, 30),
        (link_of(2, 51), 41, 2, 60),
        (link_of(1, 96, doppler_hz=0), 12, 3, -10),
        (link_of(3, 13), 1, 1, 30),
    ],
)
def test_fast_and_plain_versions_agree(kind, link, slots, antennas, snr_db):
    # With this seed every pick leads by 0.1% or more. A closer tie may fall either way in single
    # precision, and all later picks then differ.
    given, truth = drawn(link, slots, antennas, 10 ** (-snr_db / 10), paths=3, seed=1)
    fast, plain = kind().estimate(*given), kind().estimate_with_numpy(*given)
    assert plain.any()
    assert error_db(fast, truth) == pytest.approx(error_db(plain, truth), abs=0.1)
    assert error_db(fast, plain) < -45


@pytest.mark.parametrize("refine", [False, True])
def test_greedy_recovers_a_few_atoms_without_noise(refine):
    link, rng = link_of(7, 12, doppler_hz=20), np.random.default_rng(1)
    subbands = np.resize([0, 3, 1, 6, 2, 5, 4], 10)
    gains = normal(rng, 3, 4) * [1, 0.5, 0.1, 0.003]
    places = np.array([-20, 7, 90, 180]) / 252, np.array([-2, 0, 3, 1]) / 0.15
    observed, truth = sounded(link, subbands, gains, *places)
    given = observed, [subbands], [0], link
    assert error_db(Greedy(refine=refine).estimate(*given), truth) < -80
    latest = sounded(replace(link, ahead_ms=0), subbands, gains, *places)[1]
    assert error_db(Greedy(refine=refine, predict=False).estimate(*given), latest) < -80


def test_greedy_stops_at_its_most_atoms_and_takes_none_for_noise():
    link = link_of(1, 24, doppler_hz=0)
    observed, _ = sounded(link, [0], np.array([[1, 0.5]]), [0, 0.5], [0, 0])
    assert Greedy(max_atoms=1).estimate(observed, [[0]], [0], link) == pytest.approx(1, abs=0.02)
    noise = normal(np.random.default_rng(0), 1, 16, 5, 24)
    assert not Greedy().estimate(noise, [[0] * 5], [1], link).any()


def test_refining_finds_paths_off_the_grid():
    given, truth = drawn(link_of(7, 12), 10, noise_var=1e-5, paths=8)
    plain_db, refined_db = (
        error_db(Greedy(refine=r).estimate(*given), truth) for r in (False, True)
    )
    assert refined_db < min(plain_db - 15, -40)


@pytest.mark.parametrize("estimator", [*ALL, *TRACKED], ids=repr)
def test_two_users_on_one_place_are_separated(estimator):
    link = link_of(2, 48, doppler_hz=0, cyclic_shifts=2)
    (own, *rest), truth = drawn(link, 4, noise_var=0, paths=3)
    other = drawn(link, 4, noise_var=0, paths=5)[0][0] * (-1) ** np.arange(48)
    both = own + 2 * other, *rest
    assert error_db(estimator.estimate(*both), truth) < -30
    assert error_db(estimator.estimate(*both[:3], replace(link, cyclic_shifts=1)), truth) > 0


@pytest.mark.parametrize("estimator", [*ALL, *TRACKED], ids=repr)
def test_a_solve_depends_neither_on_its_batch_nor_on_limits_of_delay(estimator):
    link = link_of(3, 6, timing_error_ns=2)
    solves = [
        drawn(link, 5, 3, noise_var, seed=seed)[0] for seed, noise_var in enumerate([1, 1e-3])
    ]
    observed, subbands, noise_var = (np.concatenate([s[i] for s in solves]) for i in range(3))
    limited = replace(link, min_delay_ns=2000, max_delay_ns=2001)
    together = estimator.estimate(observed, subbands, noise_var, limited)
    assert together.all()
    assert np.array_equal(together, np.concatenate([estimator.estimate(*s) for s in solves]))


@pytest.mark.parametrize("estimator", [*ALL, *TRACKED], ids=repr)
def test_silence_scale_and_the_smallest_windows(estimator):
    (observed, subbands, _, link), _ = drawn(link_of(3, 6), 4, paths=2)
    assert not estimator.estimate(0 * observed, subbands, [0], link).any()
    assert not estimator.estimate(observed, subbands, [1e6], link).any()
    usual = estimator.estimate(observed, subbands, [0.01], link)
    tiny = (observed * 2.0**-70).astype(np.complex64)
    scaled = estimator.estimate(tiny, subbands, [0.01 * 2.0**-140], link)
    assert scaled.dtype == np.complex64 and error_db(scaled * 2.0**70, usual) < -60
    one = estimator.estimate(np.full((1, 1, 1, 1), 2j), [[0]], [0], link_of(1, 1, doppler_hz=0))
    assert one == pytest.approx(2j, abs=1e-3)


@pytest.mark.parametrize(
    ("kind", "link", "slots"),
    [
        (Greedy, link_of(11, 24, phase_error_deg=180), 11),
        (Greedy, link_of(11, 24, phase_error_deg=20, timing_error_ns=5), 11),
        (Greedy, link_of(1, 240, phase_error_deg=180, timing_error_ns=10), 8),
        (Wiener, link_of(2, 96, phase_error_deg=180, timing_error_ns=5), 16),
    ],
)
def test_tracking_removes_a_radios_errors_at_long_delays(kind, link, slots):
    (observed, subbands, *rest), truth = drawn(link, slots, antennas=8, latest=0.7)
    observed, truth = with_errors(observed, truth, subbands, link, seed=1)
    blind, tracked = (
        kind(track_phase=t).estimate(observed, subbands, *rest) for t in (False, True)
    )
    assert error_up_to_phase_db(tracked, truth) < -18
    assert error_up_to_phase_db(blind, truth) > -8


@pytest.mark.parametrize("kind", BOTH)
def test_users_on_one_place_are_tracked_apart(kind):
    link = link_of(2, 96, cyclic_shifts=2, phase_error_deg=180)
    (own, subbands, *rest), truth = drawn(link, 12, antennas=8)
    other = drawn(link, 12, antennas=8, noise_var=0, paths=5)[0][0] * (-1) ** np.arange(96)
    own, truth = with_errors(own, truth, subbands, link, seed=1)
    other, _ = with_errors(other, truth, subbands, link, seed=2)
    estimate = kind(track_phase=True).estimate(own + 2 * other, subbands, *rest)
    assert error_up_to_phase_db(estimate, truth) < -18


def test_bad_settings_are_named():
    with pytest.raises(InputError, match="max_atoms"):
        Greedy(max_atoms=0)
    with pytest.raises(InputError, match="predict"):
        Wiener(predict="later")
    with pytest.raises(InputError, match="refine: has no version in plain NumPy"):
        Greedy(refine=True).estimate_with_numpy(*drawn(link_of(2, 6), 2)[0])
