"""A channel's covariance over time and frequency: in closed form, or learned from examples."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mcc_ray.channels.draws import TRAINING_STREAM, ChannelModel, draw_stream, model_name
from mcc_ray.channels.models import Cdl, Tdl
from mcc_ray.channels.panel import to_beams
from mcc_ray.channels.priors import Prior, Table
from mcc_ray.channels.sampling import Sampling
from mcc_ray.channels.spectrum import (
    OVERSAMPLING,
    Whitener,
    blurred,
    fit_spectra,
    fit_spectrum,
    some_rows,
)
from mcc_ray.errors import InputError, MccRayError, traced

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
    table = prior_of(source, replace(sampling, ahead_ms=0), beams, sampling.ahead_ms)
    return table.lags if (ahead := table.ahead) is None else ahead


def prior_of(source: Any, sampling: Sampling, beams: bool, ahead_ms: float = 0) -> Prior:
    """Return the covariance of a window, and that of a window with the time of use."""
    if type(source) in (Cdl, Tdl):
        return source._paths(sampling, beams, ahead_ms)
    if isinstance(source, Examples):
        source.read([], sampling)  # A window that the file lacks is the first thing to report.
        at = _learned(lambda some: source.read(some, sampling), source.training, sampling, beams)
    elif callable(getattr(source, "covariance", None)):
        return _stated_table(source, sampling, beams, ahead_ms)
    else:
        at = _learned(
            lambda some: draw_stream(source, 0, TRAINING_STREAM, some, sampling),
            range(_TRAINING_DRAWS),
            sampling,
            beams,
        )
    return Table(at(0), at(ahead_ms) if ahead_ms else None)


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


def _learned(
    read: Callable[[Sequence[int]], np.ndarray], numbers: range, sampling: Sampling, beams: bool
) -> Callable[[float], Covariance]:
    """Fit a delay spectrum, split the examples by delay, and fit each delay's Doppler spectrum.

    Return the covariance as a function of what is added to its time lags, in ms.
    """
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
        block = to_beams(block, sampling.panel) if beams else block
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
    dopplers = {
        plane: fit_spectra((1 - prior) * _unit_power(in_time[plane]) + prior * pooled)
        for plane in np.flatnonzero(total).tolist()
    }

    def at(ahead_ms: float) -> Covariance:
        steps = np.arange(1 - slots, slots) + ahead_ms / sampling.interval_ms
        turns = np.exp(2j * np.pi * np.outer(np.fft.fftfreq(OVERSAMPLING * slots), steps))
        lags = np.zeros((planes, 2 * slots - 1, 2 * tones - 1), dtype=complex)
        for plane, spectra in dopplers.items():
            shares = powers[plane] * total[plane] / powers[plane].sum()
            by_delay = (spectra @ turns)[group_of].T * shares
            lags[plane] = np.fft.ifft(by_delay, norm="forward")[:, np.arange(1 - tones, tones)]
        return lags

    return at


def _unit_power(covariances: np.ndarray) -> np.ndarray:
    """Scale matrices, (..., slot, slot), to a mean diagonal of 1. Zero stays zero."""
    power = np.trace(covariances, axis1=-2, axis2=-1).real / covariances.shape[-1]
    return covariances / np.where(power > 0, power, 1)[..., None, None]
