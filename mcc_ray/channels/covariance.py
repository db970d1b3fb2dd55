"""A channel's covariance over time and frequency: in closed form, or learned from examples."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mcc_ray.channels.draws import TRAINING_STREAM, ChannelModel, draw_stream, model_name
from mcc_ray.channels.sampling import Sampling
from mcc_ray.channels.spectrum import (
    OVERSAMPLING,
    Whitener,
    blurred,
    fit_spectra,
    fit_spectrum,
    some_rows,
)
from mcc_ray.errors import MccRayError, traced

Covariance = np.ndarray
"""R(dt, df) as (beam or 1, 2 * slots - 1, 2 * tones - 1) complex128, zero lag at the centre."""

_TRAINING_DRAWS = 256
_BLOCK_ENTRIES = 2**17
# Neighbouring points of the delay grid that share one Doppler spectrum.
_GROUP = OVERSAMPLING // 2
# Few examples give spiky spectra that fit no other realization. So each spectrum is mixed with a
# broader one, which counts as this many realizations.
_PRIOR_REALIZATIONS = 0.5


class Examples(ABC):
    """Numbered realizations from which a covariance can be learned, as a `Recording` holds."""

    @property
    @abstractmethod
    def training(self) -> range:
        """The realizations that are set aside for learning."""

    @abstractmethod
    def read(self, realizations: Sequence[int], sampling: Sampling) -> np.ndarray:
        """Return (realization, antenna, slot, tone)."""


def covariance_of(
    source: ChannelModel | Examples, sampling: Sampling, *, beams: bool
) -> Covariance:
    """Return `R(dt, df) = E[h(t + dt, f + df) conj(h(t, f))]` for a model or an opened file.

    A model's own `covariance` is used if it has one. Otherwise a non-negative delay-Doppler
    spectrum is fitted to a file's training set, or to draws of the model that no sweep evaluates.

    Args:
        source: A model, or what `ChannelFile.open` returns.
        sampling: The tones, slots and antennas, which set the lags.
        beams: Whether the first axis runs over the beams of the unitary DFT across antennas.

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
    if isinstance(source, Examples):
        source.read([], sampling)  # A window that the file lacks is the first thing to report.
        return _learned(lambda some: source.read(some, sampling), source.training, sampling, beams)
    if callable(getattr(source, "covariance", None)):
        return _stated(source, sampling, beams)
    return _learned(
        lambda some: draw_stream(source, 0, TRAINING_STREAM, some, sampling),
        range(_TRAINING_DRAWS),
        sampling,
        beams,
    )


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
    if np.abs(lags - lags[:, ::-1, ::-1].conj()).max() > 1e-5 * np.abs(lags).max():
        raise MccRayError(
            f"{who} must have zero lag at its centre, with R(-dt, -df) = conj(R(dt, df))."
        )
    return lags


def _learned(
    read: Callable[[Sequence[int]], np.ndarray], numbers: range, sampling: Sampling, beams: bool
) -> Covariance:
    """Fit a delay spectrum, split the examples by delay, and fit each delay's Doppler spectrum."""
    antennas, slots, tones = sampling.shape
    spread = numbers[:: max(1, len(numbers) // 64)]
    rows = [some_rows(read([n]).reshape(-1, tones), 256 // len(spread)) for n in spread]
    profile = fit_spectrum(np.concatenate(rows))
    whitener = Whitener(profile, tones)

    # The strongest groups of delays get a Doppler spectrum each; the others share the last one.
    planes = antennas if beams else 1
    strengths = blurred(profile).reshape(-1, _GROUP).sum(axis=1)
    strongest = np.argsort(-strengths)[: max(8, min(256, 2**21 // (planes * slots**2)))]
    strongest = strongest[strengths[strongest] > 1e-6 * strengths.max()]
    group_of = np.full(len(strengths), len(strongest))
    group_of[strongest] = np.arange(len(strongest))
    group_of = np.repeat(group_of, _GROUP)

    powers = np.zeros((planes, len(profile)))
    in_time = np.zeros((planes, len(strongest) + 1, slots, slots), dtype=complex)
    total = np.zeros(planes)
    step = max(1, _BLOCK_ENTRIES // (antennas * slots * tones))
    for start in range(0, len(numbers), step):
        block = read(numbers[start : start + step])
        block = np.fft.fft(block, axis=1, norm="ortho") if beams else block
        for antenna in range(antennas):
            plane = antenna if beams else 0
            total[plane] += np.sum(np.abs(block[:, antenna]) ** 2, dtype=float)
            # Scaled so that a tap's mean power is one more step of the fit, on all examples.
            taps = whitener.matches(block[:, antenna]) * np.sqrt(profile / whitener.precisions)
            powers[plane] += np.sum(taps.real**2 + taps.imag**2, axis=(0, 1))
            grouped = taps.reshape(len(block), slots, -1, _GROUP)[:, :, strongest]
            grouped = grouped.transpose(2, 1, 0, 3).reshape(len(strongest), slots, -1)
            in_time[plane, :-1] += grouped @ grouped.conj().mT
            taps *= group_of == len(strongest)
            in_time[plane, -1] += (taps @ taps.conj().mT).sum(axis=0)
    total /= len(numbers) * slots * tones * antennas / planes

    prior = _PRIOR_REALIZATIONS / (_PRIOR_REALIZATIONS + len(numbers))
    powers = (1 - prior) * powers + prior * blurred(powers)
    pooled = _unit_power(in_time.sum(axis=(0, 1)))
    lags = np.zeros((planes, 2 * slots - 1, 2 * tones - 1), dtype=complex)
    for plane in np.flatnonzero(total).tolist():
        dopplers = fit_spectra((1 - prior) * _unit_power(in_time[plane]) + prior * pooled)
        time_lags = np.fft.ifft(dopplers, norm="forward")[:, np.arange(1 - slots, slots)]
        by_delay = time_lags[group_of].T * (powers[plane] * total[plane] / powers[plane].sum())
        lags[plane] = np.fft.ifft(by_delay, norm="forward")[:, np.arange(1 - tones, tones)]
    return lags


def _unit_power(covariances: np.ndarray) -> np.ndarray:
    """Scale matrices, (..., slot, slot), to a mean diagonal of 1. Zero stays zero."""
    power = np.trace(covariances, axis1=-2, axis2=-1).real / covariances.shape[-1]
    return covariances / np.where(power > 0, power, 1)[..., None, None]
