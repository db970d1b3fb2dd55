"""The urban networks, against closed forms, brute force and outside calibrations."""

from dataclasses import replace

import numpy as np
import pytest

from mcc_ray import InputError, Network, Panel, Sampling
from mcc_ray.channels.multipath import RayChannel
from mcc_ray.channels.panel import SECTOR, to_beams
from mcc_ray.channels.priors import PriorKind
from mcc_ray.channels.urban import layout, losses
from mcc_ray.channels.urban.placing import UNIFORMS, place
from mcc_ray.channels.urban.scattering import draw_multipath

ONE_PORT = Panel(1, 1, 1, elements_per_port=10, tilt_deg=12)


def placed(network, carrier_ghz=3.5, panel=SECTOR, users=400):
    return place(network, carrier_ghz, panel, np.random.default_rng(7).random((users, UNIFORMS)))


@pytest.mark.parametrize(
    ("model", "distance_m", "height_m", "in_sight", "expected_db"),
    [
        # From table 7.4.1-1 at 3.5 GHz. The breakpoints are at 560 and 210 m.
        ("UMa", 100, 1.5, True, 83.14),
        ("UMa", 1000, 1.5, True, 109.41),
        ("UMa", 100, 1.5, False, 103.04),
        ("UMa", 300, 22.5, False, 108.63),
        ("UMa", 35, 22.5, False, 72.87),  # The line of sight's loss is the greater one.
        ("UMi", 100, 1.5, True, 85.31),
        ("UMi", 500, 1.5, True, 107.11),
        ("UMi", 100, 7.5, False, 102.79),
    ],
)
def test_path_loss_at_stated_distances(model, distance_m, height_m, in_sight, expected_db):
    found_db = losses.path_loss_db(model, 3.5, distance_m, height_m, in_sight, 1.0)
    assert found_db == pytest.approx(expected_db, abs=0.01)


def test_walls_and_the_chance_of_sight():
    walls_db = losses.building_loss_db(3.5, np.array([False, True]), 10, 0)
    assert walls_db == pytest.approx([17.70, 31.85], abs=0.01)
    chances = [losses.chance_of_sight(model, 100, 1.5) for model in ("UMa", "UMi")]
    assert chances == pytest.approx([0.3477, 0.2310], abs=1e-4)
    assert losses.chance_of_sight("UMi", 12, 1.5) == 1
    assert losses.chance_of_sight("UMa", 100, 23) == pytest.approx(0.3477 * 1.6418, abs=1e-3)
    uniforms = np.random.default_rng(0).random((2, 4000))
    heights_m = losses.environment_height_m("UMa", 100, 22.5, uniforms)
    assert set(heights_m) == {1, 12, 15, 18, 21}
    assert np.mean(heights_m > 1) == pytest.approx(0.594 / 1.594, abs=0.02)


def test_a_tilted_port_has_the_gain_of_its_elements_in_phase():
    ahead, zenith_rad = np.zeros(1), np.deg2rad([102.0])
    element_dbi = 8 - 12 * (12 / 65) ** 2
    assert SECTOR.gain_dbi(ahead, zenith_rad) == pytest.approx(element_dbi + 10 * np.log10(4))
    aside_dbi = SECTOR.gain_dbi(np.deg2rad([65.0]), zenith_rad)
    assert aside_dbi == pytest.approx(element_dbi - 12 + 10 * np.log10(4))
    null_rad = np.arccos(np.cos(zenith_rad) - 1 / (4 * 0.8))
    assert SECTOR.gain(ahead, null_rad) == pytest.approx(0, abs=1e-20)
    assert replace(SECTOR, tilt_deg=0).gain(ahead, np.deg2rad([90.0])) == pytest.approx(16)


def test_users_fall_uniformly_and_meet_the_nearest_copy_of_every_site():
    rng = np.random.default_rng(1)
    positions = layout.positions_m(rng.random((3, 20_000)), 200, np.full(20_000, 60.0))
    steps = np.arange(-6, 7)
    grid = 200 * np.exp(1j * np.pi / 6) * np.add.outer(steps, np.exp(1j * np.pi / 3) * steps)
    tried = (240 * rng.random((40_000, 2)) - 120) @ [1, 1j]
    is_central = np.abs(tried[:, None] - grid.ravel()).argmin(axis=1) == grid.size // 2
    kept = tried[is_central & (np.abs(tried) >= 60)]
    for trait in (np.abs, np.real, lambda z: np.abs(np.angle(z**6))):
        found, expected = (np.percentile(trait(z), [1, 25, 50, 75, 99]) for z in (positions, kept))
        assert found == pytest.approx(expected, abs=0.025 * np.ptp(expected))
    # In an endless grid, the sites with equal i + 8 j modulo 19 are copies of one another.
    kind = np.add.outer(steps, 8 * steps) % 19
    for position, ways in zip(
        positions[:20], layout.from_sites_m(positions[:20], 200), strict=True
    ):
        nearest = [np.abs(position - grid[kind == each]).min() for each in range(19)]
        assert np.sort(np.abs(ways)) == pytest.approx(np.sort(nearest))


@pytest.mark.parametrize(
    ("model", "base_dbm", "outside_db"),
    # UMa's coupling loss in Sionna 2.2, and UMi's geometry as the mean of R1-165974.
    [("UMa", None, [84.8, 118.9, 149.6]), ("UMi", 44, [-7.0, 5.5, 23.9])],
)
def test_the_calibration_of_clause_7_8_1(model, base_dbm, outside_db):
    users = placed(Network(model, high_loss=0.5), 6, ONE_PORT, 8000)
    found_db = users.geometry_db(base_dbm, 20) if base_dbm else users.coupling_loss_db
    assert np.percentile(found_db, [5, 50, 95]) == pytest.approx(outside_db, abs=1.5)
    assert (users.gains_db.argmax(axis=1) == 0).all()
    assert users.is_indoor.mean() == pytest.approx(0.8, abs=0.02)
    assert set(users.height_m[users.is_indoor]) == {1.5 + 3 * floor for floor in range(8)}


def test_outdoor_users_without_sight_have_the_tables_spreads():
    network, rng = Network("UMa", indoor=0), np.random.default_rng(2)
    users = replace(placed(network), in_sight=np.zeros(400, bool), shadowing=rng.normal(size=400))
    spreads = []
    for user in range(400):
        rays = draw_multipath(rng, network, 3.5, users, user)
        powers = rays.powers.sum(axis=1)
        delay_s = np.sqrt(powers @ rays.delays_s**2 - (powers @ rays.delays_s) ** 2)
        departure = np.sum(rays.powers * np.exp(1j * rays.angles_rad[0]))
        spreads.append([delay_s, np.rad2deg(np.sqrt(-2 * np.log(np.abs(departure))))])
    lg_f = np.log10(6)
    expected = [10 ** (-6.28 - 0.204 * lg_f), 10 ** (1.5 - 0.1144 * lg_f)]
    assert np.median(spreads, axis=0) == pytest.approx(expected, rel=0.15)
    assert np.corrcoef(np.log(spreads).T, users.shadowing)[2, :2] == pytest.approx(
        [-0.4, -0.6], abs=0.12
    )


def in_sight(seed):
    network = Network("UMi", indoor=0)
    users = replace(placed(network, users=1), in_sight=np.ones(1, bool))
    return draw_multipath(np.random.default_rng(seed), network, 3.5, users), users


def test_a_channel_is_the_sum_of_its_rays():
    rays, users = in_sight(3)
    assert rays.delays_s[-1] == 0 and (rays.powers[-1] > 0).sum() == 1
    assert rays.angles_rad[0, -1, 0] == pytest.approx(users.azimuth_rad[0])
    assert (rays.powers[:3] > 0).sum(axis=1).tolist() == [10, 6, 4]
    assert rays.delays_s[:3] - rays.delays_s[0] == pytest.approx([0, 6.4e-9, 12.8e-9])
    sampling = Sampling(tones=5, tone_spacing_khz=9e3, slots=3, interval_ms=4, antennas=16)
    expected, power = np.zeros((2, 4, 2, 3, 5), complex), 0
    for path, ray in np.argwhere(rays.powers):
        aod, aoa, zod, zoa = rays.angles_rad[:, path, ray]
        size = np.sqrt(rays.powers[path, ray] * SECTOR.gain(aod, zod))
        upright, turned = size * np.exp(2j * np.pi * rays.phases[:, path, ray])
        turned *= np.sqrt(rays.crossed[path, ray])
        power += (abs(upright) ** 2 + abs(turned) ** 2) / 2
        cycles = 0.5 * np.sin(zod) * np.sin(aod) * np.arange(4)[:, None, None, None]
        cycles = cycles - 3.2 * np.cos(zod) * np.arange(2)[:, None, None]
        cycles = cycles + 50 * np.sin(zoa) * np.cos(aoa - np.pi / 2) * sampling.times_s[:, None]
        phases = np.exp(2j * np.pi * (cycles - rays.delays_s[path] * sampling.frequencies_hz))
        expected += np.multiply.outer([upright - turned, upright + turned], phases) / np.sqrt(2)
    found = RayChannel(rays, SECTOR, 50, 90)(sampling)
    np.testing.assert_allclose(found, expected.reshape(16, 3, 5) / np.sqrt(power), atol=1e-5)


def test_a_users_prior_is_the_mean_over_its_rays_phases():
    rays, _ = in_sight(4)
    rays = replace(rays, powers=rays.powers**0.5)  # The scattered rays should matter too.
    sampling = Sampling(tones=2, tone_spacing_khz=5e3, slots=2, interval_ms=4, antennas=16)
    sampling, rng = replace(sampling, panel=SECTOR), np.random.default_rng(5)
    others = (replace(rays, phases=rng.random(rays.phases.shape)) for _ in range(600))
    drawn = to_beams(np.array([RayChannel(r, SECTOR, 50, 0)(sampling) for r in others]), SECTOR)
    lags = RayChannel(rays, SECTOR, 50, 0).prior(sampling, PriorKind(beams=True)).lags
    errors = np.mean(drawn[..., 1, 1] * drawn[..., 0, 0].conj(), axis=0) - lags[:, 2, 2]
    assert (np.abs(errors) < 0.15 * lags[:, 1, 1].real).all()
    assert lags[:, 1, 1].real.mean() == pytest.approx(1)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"model": "RMa"}, "model: 'RMa' is no network"),
        ({"isd_m": 0.5}, "isd_m: is in m, .* Did you mean 500"),
        ({"isd_m": 100}, "isd_m: .* 130"),
        ({"isd_m": 5000}, "isd_m: .* 1,?980"),
        ({"indoor": 80}, "indoor: .* 1"),
        ({"alpha": "most"}, "alpha: "),
    ],
)
def test_a_wrong_network_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        Network(**keys)


def test_a_single_element_cannot_be_tilted():
    with pytest.raises(InputError, match=r"tilt_deg: .* elements_per_port"):
        Panel(2, 4, 2, tilt_deg=6)
