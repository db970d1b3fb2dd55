"""An urban network as a sweep's channel."""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

from mcc_ray.channels.panel import SECTOR
from mcc_ray.channels.urban.source import UrbanSource
from mcc_ray.sweep.axis_types import Applies, Axis
from mcc_ray.sweep.choices.channel_base import Channel, ChannelChoice, Demands


class NetworkChoice(ChannelChoice):
    """A `Network`, which takes its carrier and its band from the sweep."""

    usual_panel = SECTOR
    decides: ClassVar[Mapping[str, str]] = {
        "snr_db": "Set the channel's p0_dbm, alpha or terminal_dbm instead.",
        "power": "Set the channel's p0_dbm, alpha or terminal_dbm instead.",
        "downlink_snr_db": "Set the channel's base_dbm or isd_m instead.",
        "speed_kmh": "Set the channel's indoor_kmh and outdoor_kmh instead.",
        "delay_spread_ns": 'To set it, use a channel such as "CDL-C".',
        "direction_deg": 'To set it, use a channel such as "CDL-C".',
        "azimuth_deg": 'To set it, use a channel such as "CDL-C".',
    }

    def is_set_by(self, axis: Axis[Any, Any]) -> bool:
        return axis.applies in (Applies.BAND, Applies.CARRIER)

    def channels(self, demands: Demands, notes: list[str]) -> Iterator[Channel]:
        for settings in demands.combinations():
            yield Channel(UrbanSource(self.given, settings["carrier_ghz"]), settings)
