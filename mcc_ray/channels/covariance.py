"""A channel's covariance over time and frequency: in closed form, or learned from examples."""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mcc_ray.channels.draws import TRAINING_STREAM, ChannelModel, draw_stream, model_name
from mcc_ray.channels.learned_prior import Learner, Reader
from mcc_ray.channels.priors import Prior, Table
from mcc_ray.channels.sampling import Sampling
from mcc_ray.common.checks import flag
from mcc_ray.common.errors import InputError, MccRayError, traced

Covariance = np.ndarray
"""R(dt, df) as (beam or 1, 2 * slots - 1, 2 * tones - 1) complex128, zero lag at the centre."""

_TRAINING_DRAWS = 256


class Examples(ABC):
    """Channels from which a covariance can be learned, as a `Recording` holds."""

    @abstractmethod
    def _examples(self, sampling: Sampling) -> tuple[Reader, range]:
        """Return a reader of single users' channels, and the numbers of those to learn from."""


def covariance_of(
    source: ChannelModel | Examples, sampling: Sampling, *, beams: bool
) -> Covariance:
    """Return `R(dt, df) = E[h(t + dt, f + df) conj(h(t, f))]` for a model or an opened file.

    A model's own `covariance` is used if it has one. Otherwise a non-negative delay-Doppler
    spectrum is fitted to a file's training set, or to draws of the model that no sweep evaluates.

    Args:
        source: A model, or what `ChannelFile.open` returns.
        sampling: The tones, slots and antennas, which set the lags. Its `ahead_ms` is added to dt.
        beams: Whether the first axis runs over the beams of the unitary DFT across the array.

    Returns:
        (beam or 1, 2 * slots - 1, 2 * tones - 1), with zero lag at the centre. The first axis has
        the length 1 where one covariance serves every beam or antenna.

    Raises:
        InputError: The file cannot be sampled so, or has only one realization.
        MccRayError: A model's own `covariance` fails, or returns something that is none.

    Examples:
        >>> from mcc_ray.channels import Cdl, Sampling
        >>> sampling = Sampling(tones=24, tone_spacing_khz=240, slots=4, interval_ms=5)
        >>> covariance_of(Cdl(), sampling, beams=False).shape
        (1, 7, 47)
    """
    beams = flag("beams", beams)
    table = prior_of(source, replace(sampling, ahead_ms=0), beams, sampling.ahead_ms)
    ahead = table.ahead
    return table.lags if ahead is None else ahead


def prior_of(
    source: Any, sampling: Sampling, beams: bool, ahead_ms: float = 0, joint: bool = False
) -> Prior:
    """Return the covariance of a window, and that of a window with the time of use.

    If `joint`, it includes that between antennas, which a model's own `covariance` cannot tell.
    """
    joint = joint and sampling.antennas > 1
    if getattr(source, "_has_closed_form", False):
        return source._paths(sampling, beams, ahead_ms, joint)
    if isinstance(source, Examples):
        learner = Learner(*source._examples(sampling), sampling, beams)
    elif callable(getattr(source, "covariance", None)) and not joint:
        return _stated_table(source, sampling, beams, ahead_ms)
    else:
        read = partial(draw_stream, source, 0, TRAINING_STREAM, sampling=sampling)
        learner = Learner(read, range(_TRAINING_DRAWS), sampling, beams)
    return learner.paths(ahead_ms) if joint else learner.table(ahead_ms)


def _stated_table(model: Any, sampling: Sampling, beams: bool, ahead_ms: float) -> Table:
    lags = _stated(model, sampling, beams)
    if not ahead_ms:
        return Table(lags)
    window = replace(sampling, slots=2)
    usual = _stated(model, window, beams)
    later = _stated(model, replace(window, ahead_ms=window.interval_ms), beams)
    if np.abs(later[:, :-1] - usual[:, 1:]).max() > 1e-5 * np.abs(usual).max():
        raise InputError(
            f"ahead_ms: the covariance of channel model {model_name(model)!r} cannot reach the "
            "time of use. It must take its lags from sampling.time_lags_s."
        )
    return Table(lags, _stated(model, replace(sampling, ahead_ms=ahead_ms), beams))


def _stated(model: Any, sampling: Sampling, beams: bool) -> Covariance:
    who = f"The covariance of channel model {model_name(model)!r}"
    try:
        lags = np.asarray(model.covariance(sampling, beams), dtype=complex)
    except Exception as error:
        raise MccRayError(f"{who} failed: {traced(error)}") from error
    plane = (2 * sampling.slots - 1, 2 * sampling.tones - 1)
    if lags.shape not in (plane, (1, *plane), (sampling.antennas, *plane)):
        raise MccRayError(
            f"{who} must have the shape (beam or 1, 2 * slots - 1, 2 * tones - 1) = "
            f"{(sampling.antennas, *plane)}, not {lags.shape}."
        )
    if not np.isfinite(lags).all():
        raise MccRayError(f"{who} holds NaN or infinity.")
    lags = lags.reshape(-1, *plane)
    skew = np.abs(lags - lags[:, ::-1, ::-1].conj()).max()
    if skew > 1e-5 * np.abs(lags).max() and not sampling.ahead_ms:
        raise MccRayError(
            f"{who} must have zero lag at its centre, with R(-dt, -df) = conj(R(dt, df))."
        )
    return lags
