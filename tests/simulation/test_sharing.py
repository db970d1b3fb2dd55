"""Connected users who share the sounding symbols."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy import stats

from mcc_ray import ChannelFile, InputError, Lmmse, Network, Pattern, Srs, Sweep, Tdl, Wiener
from mcc_ray.channels import draw_channels, draw_noise
from mcc_ray.channels.panel import SECTOR, to_beams
from mcc_ray.channels.radio import with_radio_errors
from mcc_ray.channels.seats import seats_of
from mcc_ray.channels.urban.placing import UNIFORMS, place
from mcc_ray.simulation.estimation import Receiver
from mcc_ray.sweep.planning.plan import Plan
from tests.extensions import AsItIs
from tests.support import compute_here, heard_in

HOPS = [0, 2, 1, 3]
# 2 symbols, 8 comb offsets and 4 hop positions are 64 places, with 3 cyclic shifts.
CROWD = Sweep(
    patterns=Pattern("mine", HOPS),
    channel="UMa",
    panel="1x2x2",
    k=4,
    tones=48,
    interval_ms=2.5,
    window=5,
    users=2,
    connected=192,
    ahead_ms=2,
    estimator="hold",
    realizations=3,
)
ON_CDL = replace(CROWD, channel="CDL-B", delay_spread_ns=100, snr_db=15)


def first_group(sweep, workspace):
    return next(iter(Plan(sweep, workspace).groups.values()))


@pytest.mark.parametrize("sweep", [CROWD, ON_CDL], ids=["network", "CDL"])
def test_a_place_is_heard_as_the_sum_of_its_users(sweep, tmp_path):
    sweep = replace(sweep, phase_error_deg=30, timing_error_ns=20)
    block, heard = heard_in(sweep, tmp_path, realization=1)
    sampling, drop = block.scene.sampling, block.dropper.drop(1)
    for number, seat in enumerate(seats_of(block.scene, 1)):
        assert sorted(seat.turns.values()) == [0, 1 / 3, 2 / 3]
        received = 0
        for other, turn in seat.turns.items():
            user = drop.user(other)
            errors = {"phase_error_deg": 30, "timing_error_ns": 20, "user": other}
            (channel,) = with_radio_errors(user.channel(sampling)[None], 0, [1], sampling, **errors)
            received += (
                np.sqrt(user.uplink_gain) * channel * np.exp(2j * np.pi * turn * np.arange(48))
            )
        noise_var = 1 + drop.neighbours(number) if drop.neighbours else 10**-1.5
        received += np.sqrt(noise_var) * draw_noise(0, 1, sampling, user=number)
        gain, windows = drop.user(number).uplink_gain, heard[number].windows
        assert (
            windows.noise_var == pytest.approx(noise_var / gain) and windows.link.cyclic_shifts == 3
        )
        for shift in range(4):
            subbands = [HOPS[(t + shift + seat.hop_position) % 4] for t in range(-4, 1)]
            expected = np.stack(
                [received[:, t, 12 * s : 12 * s + 12] for t, s in enumerate(subbands)], 1
            )
            expected /= np.sqrt(gain)
            error = np.linalg.norm(windows.observed[shift] - expected) / np.linalg.norm(expected)
            assert error < 1e-5


def test_served_users_on_one_place_hear_the_same(tmp_path):
    sweep = replace(
        CROWD, users=4, k=2, patterns="3gpp", tdd="DDDSU 10:3:1", tones=24, connected=96
    )
    scene = first_group(sweep, tmp_path).scene
    number = next(n for n in range(99) if 1 in seats_of(scene, n)[0].turns)
    block, heard = heard_in(sweep, tmp_path, realization=number)
    drop, turn = block.dropper.drop(number), seats_of(scene, number)[0].turns[1]
    first, second = (heard[u].windows.observed * np.sqrt(drop.user(u).uplink_gain) for u in (0, 1))
    difference = first - second * np.exp(2j * np.pi * turn * np.arange(12))
    assert turn and np.linalg.norm(difference) < 1e-5 * np.linalg.norm(first)


def test_users_of_a_configuration_hop_as_their_positions_say(tmp_path):
    srs = Srs(c_srs=9, b_srs=3, comb=4, period_ms=2.5)
    sweep = Sweep(srs=srs, channel="TDL-A", antennas=4, users=4, connected=40, estimator="hold")
    block, heard = heard_in(sweep, tmp_path, realization=1)
    seats = seats_of(block.scene, 1)
    assert len({seat.hop_position for seat in seats}) > 2
    for seat, each in zip(seats, heard, strict=True):
        own = replace(srs, n_rrc=srs.position(seat.hop_position)[0]).subbands
        assert each.windows.subbands[3].tolist() == [own[t % 8] for t in range(-6, 4)]
    free = replace(sweep, srs=replace(srs, order=srs.subbands))
    assert first_group(free, tmp_path).key != first_group(sweep, tmp_path).key


def dense_lmmse(priors, gains, turns, windows):
    """Return one solve's estimate in beams, from the tables of the served user and the others."""
    slots, width = windows.observed.shape[2:]
    tones = (windows.subbands[0, :, None] * width + np.arange(width)).ravel()
    times = np.repeat(np.arange(1 - slots, 1), width)
    steps = tones[:, None] - tones
    within = sum(
        gain
        * prior.lags[:, slots - 1 + times[:, None] - times, 47 + steps]
        * np.exp(2j * np.pi * turn * steps)
        for prior, gain, turn in zip(priors, gains, turns, strict=True)
    )
    wanted = priors[0].lags if priors[0].ahead is None else priors[0].ahead
    across = wanted[:, slots - 1 - times, 47 + np.arange(48)[:, None] - tones]
    beams = to_beams(windows.observed, windows.link.panel)[0].reshape(4, -1, 1)
    return (across @ np.linalg.solve(within + windows.noise_var[0] * np.eye(len(tones)), beams))[
        ..., 0
    ]


class Stated(Tdl):
    def covariance(self, sampling, beams):
        return super().covariance(sampling, beams)


@pytest.mark.parametrize(
    "keys",
    [
        {"connected": 0, "window": 24},  # More observations than rays.
        {},
        {"channel": "CDL-C", "delay_spread_ns": 300, "snr_db": 15},
        {"channel": "CDL-C", "delay_spread_ns": 300, "snr_db": 15, "ahead_ms": 0},
        {"channel": AsItIs(Stated("A", delay_spread_ns=300)), "snr_db": 15, "ahead_ms": 0},
    ],
    ids=["rays", "shared rays", "paths", "paths now", "table"],
)
def test_lmmse_estimates_the_users_of_a_place_together(keys, tmp_path):
    block, (heard, _) = heard_in(replace(CROWD, estimator="lmmse", shifts=1, **keys), tmp_path)
    turns = seats_of(block.scene, 0)[0].turns
    users = [block.dropper.drop(0).user(number) for number in turns]
    gains = [user.uplink_gain / users[0].uplink_gain for user in users]
    expected = dense_lmmse([user.prior for user in users], gains, turns.values(), heard.windows)
    found = to_beams(Receiver(Lmmse(), "").estimate(heard), block.link.panel)[0]
    assert np.linalg.norm(found - expected) < 1e-3 * np.linalg.norm(expected)


def test_joint_lmmse_on_rays_is_the_dense_formula(tmp_path):
    _, (heard, _) = heard_in(replace(CROWD, estimator=Lmmse(joint=True), shifts=1), tmp_path)
    rays, windows = heard.prior, heard.windows
    halves = np.vstack([rays.at_beams * [1, 1, 0, 0], rays.at_beams * [0, 0, 1, 1]])
    at_ports = to_beams(halves, windows.link.panel, inverse=True)

    def atoms(tones, times_s):
        cycles = np.outer(times_s, rays.dopplers_hz) - np.outer(240e3 * tones, rays.delays_s)
        return (at_ports.T[:, None] * np.tile(np.exp(2j * np.pi * cycles), 2)).reshape(
            -1, len(halves)
        )

    tones = (windows.subbands[0, :, None] * 12 + np.arange(12)).ravel()
    sounded = atoms(tones, np.repeat(np.arange(-4, 1) * 2.5e-3, 12))
    is_own = np.tile(np.arange(len(rays.delays_s)) < rays.own, 2)
    covariance = sounded @ sounded.conj().T + windows.noise_var[0] * np.eye(len(sounded))
    weights = sounded.conj().T @ np.linalg.solve(covariance, windows.observed.ravel())
    expected = atoms(np.arange(48), np.full(48, 2e-3)) @ (is_own * weights)
    found = Receiver(Lmmse(joint=True), "").estimate(heard).ravel()
    assert np.linalg.norm(found - expected) < 1e-4 * np.linalg.norm(expected)


def test_joint_lmmse_on_cdl_separates_a_place_better_than_each_beam_alone(tmp_path):
    estimators = ["hold", {"name": "lmmse", "joint": [False, True]}]
    result = compute_here(replace(ON_CDL, estimator=estimators, realizations=6), tmp_path)
    hold, by_beam, joint = result.summary["mean_nmse_db"]
    assert joint < by_beam < -12 and hold > 2


@dataclass
class Echo:
    """One path at a fixed delay."""

    delay_ns: float
    max_delay_ns, max_doppler_hz = 1000, 0

    def sample(self, rng, sampling):
        ramp = np.exp(-2j * np.pi * sampling.frequencies_hz * self.delay_ns * 1e-9)
        return np.broadcast_to(np.exp(2j * np.pi * rng.random()) * ramp, sampling.shape)


def test_a_delay_beyond_its_span_leaks_by_a_direct_sum(tmp_path):
    """The receiver here keeps the DFT bins of its span, so what it gets is a sum over them."""
    bin_ns, keys = 1e6 / 240 / 12, {"users": 1, "connected": 128, "snr_db": 300, "ahead_ms": 0}
    for delay_bins in (2, 5.3):
        model = Echo(delay_bins * bin_ns)
        block, (heard,) = heard_in(replace(CROWD, channel=AsItIs(model), **keys), tmp_path)
        windows, (first_ns, end_ns) = heard.windows, heard.windows.link.own_delays_ns
        own = np.arange(np.ceil(first_ns / bin_ns), np.ceil(end_ns / bin_ns)).astype(int)
        (alone,) = draw_channels(model, 0, [0], block.scene.sampling)
        sounded = alone[0, -1].reshape(4, 12)[windows.subbands[0, -1]]
        leaked = np.sum(np.abs(np.fft.ifft(windows.observed[0, 0, -1] - sounded)[own]) ** 2)
        off_bins = delay_bins + 6 - own
        expected = np.sum((np.sin(np.pi * off_bins) / (12 * np.sin(np.pi * off_bins / 12))) ** 2)
        assert own.tolist() == [-1, 0, 1, 2, 3, 4]
        assert leaked == pytest.approx(expected, abs=1e-5)
    assert leaked > 0.75


def test_a_receiver_separates_delays_inside_the_span_and_not_beyond_it(tmp_path):
    keys = {"users": 1, "connected": 128, "snr_db": 100, "tones": 192, "ahead_ms": 0}
    channels = [
        {"model": AsItIs(Echo(delay_ns)), "name": f"{delay_ns}"} for delay_ns in (500, 2400)
    ]
    sweep = replace(CROWD, channel=channels, estimator=[Wiener(), "greedy"], realizations=1, **keys)
    errors_db = compute_here(sweep, tmp_path).summary["nmse_db"].to_numpy().reshape(2, 2)
    assert (errors_db[:, 0] < -30).all() and (errors_db[:, 1] > -5).all()


def test_the_neighbours_on_a_place_are_those_of_a_whole_network(tmp_path):
    block, _ = heard_in(replace(CROWD, panel="sector", connected=16), tmp_path)
    found = [block.dropper.drop(number).neighbours(0) for number in range(150)]
    rng = np.random.default_rng(0)
    users = place(Network(), 3.5, SECTOR, rng.random((3000, UNIFORMS)))
    sent_dbm = np.minimum(23, -80 + 10 * np.log10(16) + 0.8 * users.coupling_loss_db)
    noise_dbm = -174 + 10 * np.log10(30e3) + 5
    powers = 10 ** (
        (sent_dbm[:, None] - 10 * np.log10(12) + users.gains_db[:, 1:] - noise_dbm) / 10
    )
    # 16 users in each of 56 sectors, each on one of 64 places.
    expected = [
        rng.choice(powers.ravel(), 56 * 16) @ (rng.integers(64, size=56 * 16) == 0)
        for _ in range(1000)
    ]
    assert stats.ks_2samp(found, expected).pvalue > 0.01
    assert stats.ks_2samp(np.multiply(found, 2), expected).pvalue < 0.01


def test_all_loads_and_configurations_meet_the_same_served_users(tmp_path):
    wide = Srs(c_srs=9, b_srs=0, comb=8, period_ms=2.5)
    srs = [wide, replace(wide, b_srs=2), replace(wide, b_srs=2, order="mcc", comb=4)]
    keys = {"channel": "UMi", "users": 2, "window": 2, "shifts": 1, "estimator": "hold"}
    result = compute_here(Sweep(srs=srs, connected=[0, 20, 100], realizations=2, **keys), tmp_path)
    assert (result.users.groupby(["realization", "user"])["geometry_db"].nunique() == 1).all()
    summary = result.summary
    assert summary["connected"].tolist() == [0, 20, 0, 20, 100, 0, 20, 100]
    assert summary["cyclic_shifts"].tolist() == [1, 2, 1, 1, 2, 1, 1, 4]
    assert summary["places_taken"].tolist() == [0, 1, 0, 20 / 64, 1, 0, 20 / 32, 1]
    (note,) = (note for note in result.notes if "left out" in note)
    assert wide.label in note and "100 users do not fit" in note and "at most 96" in note
    assert result.sweep.designs


def test_a_recording_lends_other_realizations_to_a_place(tmp_path):
    recorded = np.exp(2j * np.pi * np.random.default_rng(0).random((6, 1, 1))) * np.ones((6, 5, 48))
    np.save(tmp_path / "h.npy", recorded)
    axes = ["realization", "slot", "tone"]
    file = ChannelFile(tmp_path / "h.npy", axes=axes, sample_interval_ms=2.5)
    keys = {
        "panel": "line",
        "users": 1,
        "tones": None,
        "tone_spacing_khz": 240,
        "ahead_ms": 0,
        "snr_db": 100,
    }
    sweep = replace(CROWD, channel=file, **keys)
    block, (heard,) = heard_in(sweep, tmp_path, realization=4)
    parts = np.fft.fft(heard.windows.observed[0, 0, 0]) / 12
    for number, turn in seats_of(block.scene, 4)[0].turns.items():
        lender = (4 + 1 + (number - 1) % 5) % 6 if number else 4
        assert parts[round(12 * turn)] == pytest.approx(recorded[lender, 0, 0], abs=1e-4)
    first, other = (compute_here(sweep, tmp_path / str(n), n) for n in (1, 1000))
    assert first.samples.equals(other.samples) and "borrowed" in " ".join(first.notes)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"connected": 1}, "connected: 1 is fewer than the 2 users"),
        ({"connected": 385}, "385 users do not fit. .* at most 384"),
        ({"connected": 5000}, "connected: .* 4,?096"),
        ({"interval_ms": 4}, "interval_ms: .* multiple of the 2.5 ms"),
        ({"tone_spacing_khz": 90}, "tone_spacing_khz: .* 60, 120 or 240"),
        ({"tdd": "DDDDU"}, "tdd: DDDDU has no symbol to sound in"),
        ({"patterns": Pattern("stuck", [0, 1, 1, 3])}, "connected: stuck is not fair"),
    ],
)
def test_bad_input_names_its_key(keys, message, tmp_path):
    with pytest.raises(InputError, match=message):
        Plan(replace(CROWD, **keys), tmp_path)


@pytest.mark.parametrize(
    ("name", "connected", "is_doubted"),
    [("sbl", 192, True), ("lmmse", 192, True), ("sbl", 64, False), ("greedy", 192, False)],
)
def test_a_tracker_that_cannot_serve_a_shared_place_gets_a_note(
    name, connected, is_doubted, tmp_path
):
    keys = {"estimator": {"name": name, "track_phase": True}, "phase_error_deg": 180}
    notes = Plan(replace(CROWD, connected=connected, **keys), tmp_path).notes()
    assert ("one phase for all users" in " ".join(notes)) == is_doubted


def test_more_repetitions_than_symbols_are_refused_even_if_others_fit(tmp_path):
    srs = [Srs(c_srs=9, b_srs=1, comb=4, period_ms=5, repetition=count) for count in (2, 4)]
    with pytest.raises(InputError, match="R4: repetition: 4 symbols do not fit"):
        Plan(Sweep(srs=srs, connected=8), tmp_path)
