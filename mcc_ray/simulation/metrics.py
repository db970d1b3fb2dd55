"""The third step, and the metrics. Checks, columns, verdicts and figures follow from here."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mcc_ray.errors import InputError

RECOVERED_BELOW_DB = -1.0
"""An estimate recovers the channel if its loss is this far below that of knowing nothing."""

# An exact estimate has NMSE 0; this keeps it, and differences from it, finite at -300 dB.
_FLOOR = 1e-30

Antennas = np.ndarray | int


@dataclass(frozen=True, kw_only=True)
class Metric:
    """How good an estimate is, and all in which that differs from other ways of telling.

    A point's figure of merit is the median over realizations of the worst quarter of the shifts.
    """

    name: str
    """The value of a sweep's `metric`, and the column of `Result.samples`."""
    meaning: str
    """What it measures, for the title of a figure."""
    of: Callable[[np.ndarray, np.ndarray], np.ndarray]
    """Estimates and truths, (solve, antenna, tone), to linear values, (solve,). A value must not
    depend, even in its last bit, on the other solves."""
    sign: int
    """1 if lower is better, and -1 if higher is."""
    perfect: float
    """The linear value of an exact estimate."""
    blind: Callable[[Antennas], np.ndarray | float]
    """The linear value with no knowledge of the channel, for a number of antennas."""
    blind_words: str
    """What gives that value, in a sentence."""
    unit: str = ""
    """With "dB", linear values are reported in decibels."""
    decimals: int = 2
    bounds: tuple[float, float] = (-math.inf, math.inf)
    """What no reported figure can exceed."""
    needs_array: str = ""
    """Why it needs two antennas or more, if it does."""

    @property
    def label(self) -> str:
        """The name in prose."""
        return self.name.upper()

    @property
    def column(self) -> str:
        """The figure's column in the tables."""
        return f"{self.name}_db" if self.unit == "dB" else self.name

    @property
    def suffix(self) -> str:
        """What ends the columns of its differences, as in `behind_db`."""
        return self.column.rpartition("_")[2]

    def titled(self, words: str) -> str:
        """Return a title with the unit, such as "Mean (dB)"."""
        return f"{words} ({self.unit})" if self.unit else words

    def text(self, figure: float) -> str:
        """Return a figure with its unit, such as "-3.92 dB"."""
        return f"{figure:.{self.decimals}f} {self.unit}".strip()

    def scale(self, values: np.ndarray | float) -> np.ndarray:
        """Turn linear values into the reported unit."""
        return decibels(values) if self.unit == "dB" else np.asarray(values, dtype=float)

    def worst_quarter(self, samples: np.ndarray) -> np.ndarray:
        """Average the worst `max(1, k // 4)` shifts, in linear units: (..., shift) to (...)."""
        losses = np.sort(self.sign * samples)
        return self.sign * losses[..., -max(1, losses.shape[-1] // 4) :].mean(axis=-1)

    def loss_db(self, figures: np.ndarray, antennas: Antennas) -> np.ndarray:
        """Return how far figures fall short of perfect, in dB from knowing nothing."""
        linear = 10 ** (figures / 10) if self.unit == "dB" else figures
        return decibels((linear - self.perfect) / (self.blind(antennas) - self.perfect))

    def recovers(self, figures: np.ndarray, antennas: Antennas) -> np.ndarray:
        """Tell which figures are usefully better than knowing nothing of the channel."""
        return self.loss_db(figures, antennas) < RECOVERED_BELOW_DB


def decibels(power: np.ndarray | float) -> np.ndarray:
    """Return `10 log10(power)`."""
    return 10 * np.log10(np.maximum(power, _FLOOR))


def _nmse(estimate: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """Return `|h_est - h|^2 / |h|^2` over all antennas and tones."""

    def energy(bands: np.ndarray) -> np.ndarray:
        parts = bands.astype(np.complex128, order="C").view(np.float64).reshape(len(bands), -1)
        return np.square(parts, out=parts).sum(axis=1)

    return energy(estimate - truth) / energy(truth)


def _sgcs(estimate: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """Return the mean over tones of `|h_est^H h|^2 / (|h_est|^2 |h|^2)`.

    The vectors run over the antennas. A tone on which either of them is zero counts as 0.
    """
    figures = np.empty(len(truth))
    # One solve at a time, which also keeps the double-precision copies in the cache.
    for solve, pair in enumerate(zip(estimate, truth, strict=True)):
        guess, true = (band.T.astype(np.complex128, order="C") for band in pair)
        kept = np.abs(np.vecdot(guess, true)) ** 2
        whole = np.vecdot(guess, guess).real * np.vecdot(true, true).real
        figures[solve] = np.divide(kept, whole, out=np.zeros_like(kept), where=whole > 0).mean()
    return np.minimum(figures, 1)


NMSE = Metric(
    name="nmse",
    meaning="Channel estimation error",
    of=_nmse,
    sign=1,
    perfect=0,
    blind=lambda antennas: 1,
    blind_words="estimating zero",
    unit="dB",
)
SGCS = Metric(
    name="sgcs",
    meaning="Share of the beamforming gain kept",
    of=_sgcs,
    sign=-1,
    perfect=1,
    blind=lambda antennas: 1 / antennas,
    blind_words="a random precoder",
    decimals=3,
    bounds=(0, 1),
    needs_array="SGCS compares directions across the antennas, so with one antenna every estimate "
    "would score 1.",
)
METRICS = {metric.name: metric for metric in (NMSE, SGCS)}


def metrics_for(antennas: int) -> list[Metric]:
    """Return the metrics that a worker measures, whichever of them the sweep asks for."""
    return [metric for metric in METRICS.values() if antennas > 1 or not metric.needs_array]


def measure(estimate: np.ndarray, truth: np.ndarray) -> dict[str, np.ndarray]:
    """Return each metric that the antennas allow, (solve,), of bands (solve, antenna, tone)."""
    with np.errstate(all="ignore"):
        values = {metric.name: metric.of(estimate, truth) for metric in metrics_for(truth.shape[1])}
    if not all(np.isfinite(each).all() for each in values.values()):
        raise InputError("An estimate is so large that its error overflows")
    return values
