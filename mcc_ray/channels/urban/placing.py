"""Where users stand, and how well each sector reaches them: steps 1 to 3 of clause 7.5."""

from dataclasses import dataclass

import numpy as np

from mcc_ray.channels.panel import Panel
from mcc_ray.channels.urban import layout, losses
from mcc_ray.channels.urban.network import DEEPEST_INDOORS_M, Network
from mcc_ray.channels.urban.tables import statistics
from mcc_ray.nr.power_control import noise_dbm

_OF_USER, _OF_LINK = 10, 4
UNIFORMS = _OF_USER + _OF_LINK * layout.SITES
"""The random numbers that place one user. Each takes as many, so none depends on the others."""

_TERMINAL_NOISE_FIGURE_DB = 9.0


@dataclass(frozen=True, kw_only=True)
class Placed:
    """Some users. All but `gains_db` are (user,), and describe the link to the user's own sector.

    Attributes:
        gains_db: (user, sector). The first sector is the one with the greatest gain, which is the
            user's own. The others follow in no order that means anything.
        is_indoor: Whether it is in a building.
        height_m: Its height above the ground.
        distance_m: Its distance from the site, along the ground.
        azimuth_rad: Its direction from the site, counted from where the sector faces.
        zenith_rad: The same, counted from straight up.
        in_sight: Whether it, or its wall, has a line of sight.
        shadowing: The link's shadowing, in deviations.
    """

    gains_db: np.ndarray
    is_indoor: np.ndarray
    height_m: np.ndarray
    distance_m: np.ndarray
    azimuth_rad: np.ndarray
    zenith_rad: np.ndarray
    in_sight: np.ndarray
    shadowing: np.ndarray

    @property
    def coupling_loss_db(self) -> np.ndarray:
        """The loss from its own sector's port to its antenna, (user,)."""
        return -self.gains_db[:, 0]

    def geometry_db(self, base_dbm: float, band_mhz: float) -> np.ndarray:
        """Return its sector's power over that of all others plus its noise, (user,)."""
        received_mw = 10 ** ((base_dbm + self.gains_db) / 10)
        noise_mw = 10 ** (noise_dbm(1e3 * band_mhz, _TERMINAL_NOISE_FIGURE_DB) / 10)
        return 10 * np.log10(received_mw[:, 0] / (received_mw[:, 1:].sum(axis=1) + noise_mw))


def place(network: Network, carrier_ghz: float, panel: Panel, uniforms: np.ndarray) -> Placed:
    """Drop users anywhere, and attach each to a sector. `uniforms` are (user, `UNIFORMS`).

    All sectors are alike. So whichever a user attaches to, it can stand for a user of ours.
    """
    from scipy.special import ndtri  # Slow to import.

    model, mast_m = network.model, network.scenario.mast_m
    indoors, floors, floor, walls, wall, *depths = uniforms[:, : _OF_USER - 3].T
    position = uniforms[:, _OF_USER - 3 : _OF_USER].T
    of_links = uniforms[:, _OF_USER:].reshape(-1, _OF_LINK, layout.SITES).swapaxes(0, 1)

    # Step 1, with the floors of TR 36.873 and the depth of clause 7.4.3.1.
    is_indoor = indoors < network.indoor
    depth_m = np.where(is_indoor, DEEPEST_INDOORS_M * np.minimum(*depths), 0)
    floors_below = np.floor(floor * (4 + np.floor(5 * floors)))
    height_m = np.where(is_indoor, 1.5 + 3 * floors_below, 1.5)[:, None]
    least_m = network.scenario.least_distance_m + depth_m
    isd_m = float(network.isd_m or 0)
    ways_m = layout.from_sites_m(layout.positions_m(position, isd_m, least_m), isd_m)
    distance_m, zenith_rad = np.abs(ways_m), np.arctan2(np.abs(ways_m), height_m - mast_m)
    azimuth_rad = np.angle(ways_m)[..., None] - layout.BEARINGS_RAD

    # Step 2.
    in_sight = of_links[0] < losses.chance_of_sight(model, distance_m - depth_m[:, None], height_m)

    # Step 3.
    environment_m = losses.environment_height_m(model, distance_m, height_m, of_links[1:3])
    loss_db = losses.path_loss_db(model, carrier_ghz, distance_m, height_m, in_sight, environment_m)
    walls_db = losses.building_loss_db(carrier_ghz, walls < network.high_loss, depth_m, ndtri(wall))
    seen_db, hidden_db, indoor_db = (
        statistics(model, state, carrier_ghz).shadowing_db for state in ("LOS", "NLOS", "O2I")
    )
    shadowing = ndtri(of_links[3])
    deviation_db = np.where(is_indoor[:, None], indoor_db, np.where(in_sight, seen_db, hidden_db))
    loss_db += np.where(is_indoor, walls_db, 0)[:, None] - deviation_db * shadowing
    gains_db = panel.gain_dbi(azimuth_rad, zenith_rad[..., None]) - loss_db[..., None]

    gains_db, users = gains_db.reshape(-1, layout.SECTORS), np.arange(len(uniforms))
    sector = gains_db.argmax(axis=1)
    gains_db[users, 0], gains_db[users, sector] = gains_db[users, sector], gains_db[users, 0]
    site, facing = np.divmod(sector, len(layout.BEARINGS_RAD))
    return Placed(
        gains_db=gains_db,
        is_indoor=is_indoor,
        height_m=height_m[:, 0],
        distance_m=distance_m[users, site],
        azimuth_rad=azimuth_rad[users, site, facing],
        zenith_rad=zenith_rad[users, site],
        in_sight=in_sight[users, site],
        shadowing=shadowing[users, site],
    )
