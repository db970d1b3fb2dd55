"""Channels: the models of 3GPP TR 38.901, users' models and users' files."""

from mcc_ray.channels.covariance import Covariance, covariance_of
from mcc_ray.channels.draws import ChannelModel, draw_channels, draw_noise
from mcc_ray.channels.models import MODEL_NAMES, Cdl, Tdl, standard_model
from mcc_ray.channels.recordings.channel_file import ChannelFile
from mcc_ray.channels.recordings.inspection import Inspection, inspect_file
from mcc_ray.channels.recordings.recording import Recording
from mcc_ray.channels.recordings.survey import Limits
from mcc_ray.channels.sampling import Sampling

__all__ = [
    "MODEL_NAMES",
    "Cdl",
    "ChannelFile",
    "ChannelModel",
    "Covariance",
    "Inspection",
    "Limits",
    "Recording",
    "Sampling",
    "Tdl",
    "covariance_of",
    "draw_channels",
    "draw_noise",
    "inspect_file",
    "standard_model",
]
