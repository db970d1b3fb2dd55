"""Channels: sources and their users, the panel and the models of 3GPP TR 38.901, covariances."""

import importlib
from typing import TYPE_CHECKING, Any

from mcc_ray.channels.covariance import Covariance, covariance_of
from mcc_ray.channels.draws import ChannelModel, draw_channels, draw_noise
from mcc_ray.channels.limits import Limits
from mcc_ray.channels.models import MODEL_NAMES, Cdl, Tdl, standard_model
from mcc_ray.channels.panel import Panel
from mcc_ray.channels.sampling import Sampling
from mcc_ray.channels.urban.network import Network

if TYPE_CHECKING:
    from mcc_ray.recordings.channel_file import ChannelFile
    from mcc_ray.recordings.inspection import Inspection, inspect_file
    from mcc_ray.recordings.recording import Recording

# These are public under this package's name, but build on it. So they load on first use.
_IN_RECORDINGS = {
    "ChannelFile": "channel_file",
    "Inspection": "inspection",
    "inspect_file": "inspection",
    "Recording": "recording",
}

__all__ = [
    "MODEL_NAMES",
    "Cdl",
    "ChannelFile",
    "ChannelModel",
    "Covariance",
    "Inspection",
    "Limits",
    "Network",
    "Panel",
    "Recording",
    "Sampling",
    "Tdl",
    "covariance_of",
    "draw_channels",
    "draw_noise",
    "inspect_file",
    "standard_model",
]


def __getattr__(name: str) -> Any:
    if name not in _IN_RECORDINGS:
        raise AttributeError(f"module 'mcc_ray.channels' has no attribute {name!r}")
    return getattr(importlib.import_module(f"mcc_ray.recordings.{_IN_RECORDINGS[name]}"), name)
