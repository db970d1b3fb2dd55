"""The two figures by which patterns are judged, and all in which they differ."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mcc_ray.results import statistics
from mcc_ray.results.dependence import Series

RECOVERED_BELOW_DB = -1.0
"""An estimate recovers the channel if its loss is this far below that of knowing nothing."""


@dataclass(frozen=True)
class Metric:
    """A figure of merit: the median over realizations of the mean of the worst quarter of shifts.

    This class is NMSE, reported in dB.

    Attributes:
        name: The value of a sweep's `metric`, and the column of `Result.samples`.
        meaning: What it measures, for the title of a figure.
        column: The figure's column in the tables.
        suffix: What ends the columns of its differences, as in `behind_db`.
        unit: "dB", or nothing.
        decimals: How many digits are shown after the point.
        sign: 1 if lower is better, and -1 if higher is.
    """

    name: str = "nmse"
    meaning: str = "Channel estimation error"
    column: str = "nmse_db"
    suffix: str = "db"
    unit: str = "dB"
    decimals: int = 2
    sign: int = 1

    @property
    def label(self) -> str:
        """The name in prose."""
        return self.name.upper()

    def titled(self, words: str) -> str:
        """Return a title with the unit, such as "Mean (dB)"."""
        return f"{words} ({self.unit})" if self.unit else words

    def text(self, figure: float) -> str:
        """Return a figure with its unit, such as "-3.92 dB"."""
        return f"{figure:.{self.decimals}f} {self.unit}".strip()

    def interval_texts(
        self, table: pd.DataFrame, column: str, *, signed: bool = False
    ) -> list[str]:
        """Return a table's column with its intervals, each such as "-3.92 [-4.10, -3.71]"."""
        style, texts = f"{'+' * signed}.{self.decimals}f", []
        for value, low, high in table[with_ends(column)].to_numpy():
            ends = "unbounded" if high == math.inf else f"{low:{style}}, {high:{style}}"
            texts.append(f"{value:{style}} [{ends}]")
        return texts

    def scale(self, values: np.ndarray) -> np.ndarray:
        """Turn linear values into the reported unit."""
        return statistics.decibels(values)

    def worst_quarter(self, samples: np.ndarray) -> np.ndarray:
        """Return each realization's value in linear units: (..., shift) to (...)."""
        return self.sign * statistics.worst_quarter(self.sign * samples)

    def intervals(self, values: np.ndarray, series: Series = ()) -> np.ndarray:
        """Return each row's median and 95% interval: (row, realization) to (row, 3)."""
        return statistics.median_intervals(values, series, self.scale)

    def verdicts(self, differences: np.ndarray) -> np.ndarray:
        """Say "better", "worse" or "tied" of each difference: (pair, 3) to (pair,)."""
        lower, higher = ("better", "worse")[:: self.sign]
        return np.select([differences[:, 2] < 0, differences[:, 1] > 0], [lower, higher], "tied")

    def loss_db(self, figures: np.ndarray, antennas: np.ndarray | int) -> np.ndarray:
        """Return the loss at these figures, in dB from that of knowing nothing of the channel."""
        return figures

    def recovers(self, figures: np.ndarray, antennas: np.ndarray | int) -> np.ndarray:
        """Tell which figures are usefully better than knowing nothing of the channel."""
        return self.loss_db(figures, antennas) < RECOVERED_BELOW_DB

    def width_db(self, samples: np.ndarray, series: Series = ()) -> float:
        """Return what `precision_db` bounds: the width of a point's interval, as a loss in dB.

        `samples` is (realization, shift). The width is infinite where the interval is unbounded.
        """
        ends = self.intervals(self.worst_quarter(samples)[None], series)[0, 1:]
        if np.isinf(ends).any():
            return math.inf
        return float(np.ptp(self.loss_db(ends, 2)))  # The antennas shift both ends alike.


class _Sgcs(Metric):
    """The share of the beamforming gain that is kept. Its loss is the rest, 1 - SGCS."""

    def scale(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(values, dtype=float)

    def intervals(self, values: np.ndarray, series: Series = ()) -> np.ndarray:
        found = super().intervals(values, series)
        return np.where(np.isinf(found), found, found.clip(0, 1))

    def loss_db(self, figures: np.ndarray, antennas: np.ndarray | int) -> np.ndarray:
        # A precoder chosen at random keeps 1 / antennas of the gain.
        return statistics.decibels((1 - figures) / (1 - 1 / antennas))


NMSE = Metric()
SGCS = _Sgcs(
    "sgcs", "Share of the beamforming gain kept", "sgcs", "sgcs", unit="", decimals=3, sign=-1
)
METRICS = {metric.name: metric for metric in (NMSE, SGCS)}


def with_ends(column: str) -> list[str]:
    """Return the names of a column and of the two that hold the ends of its interval."""
    return [column, f"{column}_low", f"{column}_high"]


def interval_columns(column: str, intervals: np.ndarray) -> dict[str, np.ndarray]:
    """Return (row, 3) intervals as three named columns."""
    return dict(zip(with_ends(column), intervals.T, strict=True))
