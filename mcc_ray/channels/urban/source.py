"""A network as a source. Each realization drops new users into one of its sectors."""

import math
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import numpy as np

from mcc_ray.channels.clusters import max_doppler_hz
from mcc_ray.channels.draws import CHANNEL_STREAM, NEIGHBOUR_STREAM, seeds_of
from mcc_ray.channels.limits import Limits
from mcc_ray.channels.multipath import RayChannel
from mcc_ray.channels.panel import SECTOR, Panel
from mcc_ray.channels.priors import PriorKind
from mcc_ray.channels.sampling import Sampling
from mcc_ray.channels.source import Drop, Dropper, Scene, Source, User
from mcc_ray.channels.urban.layout import SECTORS
from mcc_ray.channels.urban.network import CARRIERS_GHZ, Network
from mcc_ray.channels.urban.placing import UNIFORMS, Placed, place
from mcc_ray.channels.urban.scattering import draw_multipath
from mcc_ray.common.errors import InputError
from mcc_ray.common.hashing import content_key
from mcc_ray.nr.power_control import noise_dbm, sounding_power_dbm

_BASE_NOISE_FIGURE_DB = 5.0
# A user's delay limit is its longest delay, rounded up to one of these so that grids are shared.
_DELAY_LIMITS_NS = 125 * 2 ** (np.arange(19) / 2)
_MOST_RAYS = 400
_TYPICAL_USERS = 32


@dataclass(frozen=True)
class UrbanDropper(Dropper):
    """Draws the users of one sector, and what the other sectors' users send."""

    network: Network
    carrier_ghz: float
    scene: Scene

    def drop(self, realization: int) -> Drop:
        neighbours = partial(self._neighbours, realization) if self.scene.places else None
        return Drop(partial(self._user, realization), neighbours)

    @property
    def _panel(self) -> Panel:
        return self.scene.sampling.panel or SECTOR

    def _user(self, realization: int, number: int) -> User:
        network, scene, sampling = self.network, self.scene, self.scene.sampling
        rng = np.random.default_rng(seeds_of(scene.seed, CHANNEL_STREAM, realization, number))
        placed = place(network, self.carrier_ghz, self._panel, rng.random((1, UNIFORMS)))
        direction_deg = 360 * rng.random()
        multipath = draw_multipath(rng, network, self.carrier_ghz, placed)
        speed_kmh = network.indoor_kmh if placed.is_indoor[0] else network.outdoor_kmh
        doppler_hz = max_doppler_hz(speed_kmh, self.carrier_ghz)
        channel = RayChannel(multipath, self._panel, doppler_hz, direction_deg)
        delay_class = _DELAY_LIMITS_NS[:-1].searchsorted(1e9 * multipath.delays_s.max())
        delay_ns = float(_DELAY_LIMITS_NS[delay_class])
        band_mhz = sampling.tones * sampling.tone_spacing_khz / 1e3
        geometry_db = float(placed.geometry_db(float(network.base_dbm or 0), band_mhz)[0])
        uplink_snr_db = float(self._snrs_db(placed, np.zeros(1, int))[0])
        return User(
            channel=channel,
            taps=channel.taps,
            uplink_gain=10 ** (uplink_snr_db / 10),
            downlink_gain=10 ** (geometry_db / 10),
            limits=Limits(min_delay_ns=0, max_delay_ns=delay_ns, max_doppler_hz=doppler_hz),
            prior=channel.prior(sampling, scene.prior) if scene.prior else None,
            traits={
                "coupling_loss_db": float(placed.coupling_loss_db[0]),
                "geometry_db": geometry_db,
                "uplink_snr_db": uplink_snr_db,
                "indoor": float(placed.is_indoor[0]),
            },
        )

    def _neighbours(self, realization: int, number: int) -> float:
        """Every other sector has as many connected users as ours, each on a random place.

        Only those on this place are drawn. Each is dropped anywhere, and by symmetry any sector
        but its own can stand for ours. A busier place adds to the neighbours of a quieter one.
        """
        places = self.scene.places
        assert places
        rng = np.random.default_rng(
            seeds_of(self.scene.seed, NEIGHBOUR_STREAM, realization, number)
        )
        count = _on_one_place(rng, (SECTORS - 1) * places.connected, places.count)
        uniforms = rng.random((count, UNIFORMS + 1))
        placed = place(self.network, self.carrier_ghz, self._panel, uniforms[:, 1:])
        ours = 1 + ((SECTORS - 1) * uniforms[:, 0]).astype(int)
        return float(np.sum(10 ** (self._snrs_db(placed, ours) / 10)))

    def _snrs_db(self, placed: Placed, sectors: np.ndarray) -> np.ndarray:
        """Return each user's power on one sounded tone at one sector, over the noise, (user,)."""
        network, scene = self.network, self.scene
        tones = scene.sampling.tones // scene.k
        sent_dbm = sounding_power_dbm(
            placed.coupling_loss_db,
            tones * scene.sampling.tone_spacing_khz,
            p0_dbm=network.p0_dbm,
            alpha=network.alpha,
            most_dbm=network.terminal_dbm,
        )
        gains_db = placed.gains_db[np.arange(len(sectors)), sectors]
        received_dbm = sent_dbm - 10 * math.log10(tones) + gains_db
        return received_dbm - noise_dbm(scene.subcarrier_spacing_khz, _BASE_NOISE_FIGURE_DB)


def _on_one_place(rng: np.random.Generator, users: int, places: int) -> int:
    """Draw how many users pick one of the places. With one seed, a higher load gives no fewer."""
    from scipy.special import bdtrik  # Slow to import.

    share = rng.random()
    if places == 1:
        return users
    if share <= (1 - 1 / places) ** users:
        return 0
    return math.ceil(bdtrik(share, users, 1 / places))


class UrbanSource(Source):
    """A network at one carrier. Realizations pair whatever its settings are.

    Raises:
        InputError: The model does not hold at this carrier.
    """

    limits_differ = True

    def __init__(self, network: Network, carrier_ghz: float) -> None:
        lowest_ghz, highest_ghz = CARRIERS_GHZ
        if not lowest_ghz <= carrier_ghz <= highest_ghz:
            raise InputError(
                f"carrier_ghz: {network.model} holds from {lowest_ghz:g} to {highest_ghz:g} GHz, "
                f"and not at {carrier_ghz:g}."
            )
        self.network, self._carrier_ghz = network, carrier_ghz
        indoor_kmh = network.indoor_kmh if network.indoor > 0 else 0
        outdoor_kmh = network.outdoor_kmh if network.indoor < 1 else 0
        self.limits = Limits(
            min_delay_ns=0,
            max_delay_ns=float(_DELAY_LIMITS_NS[-1]),
            max_doppler_hz=max_doppler_hz(max(indoor_kmh, outdoor_kmh), carrier_ghz),
        )

    def identity(self, scene: Scene) -> Any:
        return [asdict(self.network), self._carrier_ghz, float(scene.subcarrier_spacing_khz)]

    def draws(self, scene: Scene) -> str:
        return content_key(scene.seed, self.network.model)

    def dropper(self, scene: Scene, realizations: np.ndarray) -> Dropper:
        return UrbanDropper(self.network, self._carrier_ghz, scene)

    def priors_size(self, scene: Scene) -> int:
        rays = _MOST_RAYS * scene.users * scene.cyclic_shifts
        return 16 * rays * scene.sampling.antennas if scene.prior else 0

    def covariance(self, sampling: Sampling, beams: bool) -> np.ndarray:
        """Return the mean over some users, who are the same in every sweep."""
        scene = Scene(0, _TYPICAL_USERS, sampling, prior=PriorKind(beams))
        drop = UrbanDropper(self.network, self._carrier_ghz, scene).drop(1 << 48)
        priors = (drop.user(number).prior for number in range(_TYPICAL_USERS))
        return np.asarray(sum(prior.lags for prior in priors if prior)) / _TYPICAL_USERS
