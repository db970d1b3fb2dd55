"""Channels: the models of 3GPP TR 38.901, users' models and users' files."""

from mcc_ray.channels.draws import ChannelModel, draw_channels, draw_noise
from mcc_ray.channels.models import MODEL_NAMES, Cdl, Tdl, standard_model
from mcc_ray.channels.sampling import Sampling

__all__ = [
    "MODEL_NAMES",
    "Cdl",
    "ChannelModel",
    "Sampling",
    "Tdl",
    "draw_channels",
    "draw_noise",
    "standard_model",
]
