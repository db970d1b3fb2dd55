"""The metrics. Checks, columns, statistics, verdicts and figures follow from here."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from mcc_ray.common.statistics import Mean, Median, Percentile, Statistic
from mcc_ray.simulation.samples import Columns, by_user
from mcc_ray.simulation.served import Served, efficiency, nmse, sgcs, throughput

RECOVERED_BELOW_DB = -1.0
"""An estimate recovers the channel if its loss is this far below that of knowing nothing."""

# An exact estimate has NMSE 0; this keeps it, and differences from it, finite at -300 dB.
_FLOOR = 1e-30


class Ends(NamedTuple):
    """The linear values of an exact estimate, and of knowing nothing of the channel."""

    ideal: Any
    blind: Any


@dataclass(frozen=True, kw_only=True)
class Metric:
    """How good an estimate is, and all in which that differs from other ways of telling.

    `of` gives a figure for each user in each solve. From there, a point's *figure of merit* is the
    `statistic` of its `values`, which come about in one of two ways:

    - A solve counts with `over_users`, and a realization with `over_shifts` of its solves.
    - If the statistic is pooled, each user of a realization counts with its mean over the shifts.
    """

    name: str
    """The value of a sweep's `metric`, and the column of `Result.samples`."""
    label: str
    """The name in prose."""
    meaning: str
    """What it measures, for the title of a figure."""
    explanation: str
    """A sentence for a reader of the report."""
    of: Callable[..., np.ndarray] = field(compare=False)
    """From `Served` and a value for each of `axes` to linear figures, (solve, user). A figure must
    not depend, even in its last bit, on the other solves."""
    statistic: Statistic
    """Intervals, differences, ranks, stopping at a precision and a search's race all follow it."""
    sign: int
    """1 if lower is better, and -1 if higher is."""
    ends: Callable[[int], Ends] | None
    """For a number of antennas. None if they depend on the channel, and so are measured."""
    blind_words: str
    """What gives the blind value, in a sentence."""
    axes: tuple[str, ...] = ()
    """The axes that act on it alone. With any, it is measured only if a sweep asks for it."""
    adds_users: bool = False
    """Whether a solve counts with the sum of its users' figures, or else with their mean."""
    takes_worst: bool = False
    """Whether a realization counts with the worst quarter of its shifts, or else with all."""
    unit: str = ""
    """With "dB", linear values are reported in decibels."""
    decimals: int = 2
    bounds: tuple[float, float] = (-math.inf, math.inf)
    """What no reported figure can exceed."""
    needs_array: str = ""
    """Why it needs two antennas or more, if it does."""
    must_recover: bool = True
    """Whether points are ranked only if one of them `recovers` the channel."""
    figures_of: str = ""
    """Another metric whose stored figures it sums up in its own way, if it has none of its own."""
    shown_with: tuple[str, ...] = ()
    """The other metrics that a sweep with this one also measures, and has in its tables."""

    @property
    def column(self) -> str:
        """The figure's column in the tables."""
        return f"{self.name}_db" if self.unit == "dB" else self.name

    @property
    def suffix(self) -> str:
        """What ends the columns of its differences, as in `behind_db`."""
        return "db" if self.unit == "dB" else self.name

    @property
    def style(self) -> str:
        """The format of a figure. One that rounds to zero has no minus sign."""
        return f"z.{self.decimals}f"

    def merit_label(self, some_shifts: Collection[int] = ()) -> str:
        """Return the figure of merit in prose, such as "median worst-quarter NMSE".

        `some_shifts` are the numbers of shifts at which points were solved, where not at all k.
        """
        if some_shifts:
            most = max(some_shifts)
            count = f"up to {most}" if len(set(some_shifts)) > 1 else str(most)
            shifts = "1 random shift" if most == 1 else f"{count} random shifts"
            if self.takes_worst and most > 1:
                worst = "worst" if most < 8 else "worst quarter"  # Below 8, a quarter is one.
                return f"{self.statistic.label} {self.label}, {worst} of {shifts}"
            return f"{self.statistic.label} {self.label} at {shifts}"
        if self.takes_worst:
            return f"{self.statistic.label} worst-quarter {self.label}"
        return f"{self.statistic.label} {self.label}"

    def method(self, some_shifts: Collection[int] = ()) -> str:
        """Return a sentence on how the figure of merit comes about."""
        shifts = "the starts in the hopping cycle"
        if some_shifts:
            shifts += " that were drawn"
        if self.statistic.is_pooled:
            return (
                f"Each user counts with its mean over {shifts}, and a point is the "
                f"{self.statistic.label} user of all realizations."
            )
        if self.takes_worst:
            shifts = f"the worst quarter of {shifts}"
        return (
            f"Each realization counts with its mean over {shifts}, and a point is the "
            f"{self.statistic.label} of those."
        )

    def titled(self, words: str) -> str:
        """Return a title with the unit, such as "Mean (dB)"."""
        words = words[0].upper() + words[1:]
        return f"{words} ({self.unit})" if self.unit else words

    def text(self, figure: float) -> str:
        """Return a figure with its unit, such as "-3.92 dB"."""
        return f"{figure:{self.style}} {self.unit}".strip()

    def scale(self, values: np.ndarray | float) -> np.ndarray:
        """Turn linear values into the reported unit."""
        return decibels(values) if self.unit == "dB" else np.asarray(values, dtype=float)

    def linear(self, figures: np.ndarray) -> np.ndarray:
        """Undo `scale`."""
        return 10 ** (figures / 10) if self.unit == "dB" else figures

    def over_users(self, figures: np.ndarray) -> np.ndarray:
        """Return the figures of whole solves, linearly: (..., user) to (...)."""
        return figures.sum(axis=-1) if self.adds_users else np.nanmean(figures, axis=-1)

    def over_shifts(self, samples: np.ndarray) -> np.ndarray:
        """Average all shifts, or the worst `max(1, k // 4)`, linearly: (..., shift) to (...)."""
        if not self.takes_worst:
            return samples.mean(axis=-1)
        losses = np.sort(self.sign * samples)
        return self.sign * losses[..., -max(1, losses.shape[-1] // 4) :].mean(axis=-1)

    def values(self, columns: Columns, column: str, users: int) -> np.ndarray:
        """Return what `statistic` takes of a column: (realization,) or (realization, user)."""
        if self.statistic.is_pooled:
            return by_user(columns, column, users)
        return self.over_shifts(columns[column])

    def recovers(self, figures: np.ndarray, ends: Ends) -> np.ndarray:
        """Tell which figures are usefully better than knowing nothing of the channel."""
        if not self.must_recover:
            return np.ones(len(figures), bool)
        room = np.maximum(self.sign * (ends.blind - ends.ideal), 0)
        gain = self.sign * (ends.blind - self.linear(figures))
        return gain > room * (1 - 10 ** (RECOVERED_BELOW_DB / 10))

    def gauge(self, settings: Mapping[str, Any]) -> "Gauge":
        """Return this metric under a point's settings. An SNR that the drop decides is 0 dB."""
        return Gauge(self, tuple(settings[axis] or 0 for axis in self.axes))

    @property
    def family(self) -> list["Metric"]:
        """The metrics of a sweep's tables: NMSE, those that this is shown with, and itself."""
        return list(dict.fromkeys([NMSE, *(METRICS[name] for name in self.shown_with), self]))

    def stored_columns(self, settings: Mapping[str, Any]) -> list[str]:
        """Return what the store must have of a point with these settings."""
        return columns_of(metric.gauge(settings) for metric in self.family)


class Gauge(NamedTuple):
    """A metric with a value for each of its axes. All gauges of a solve share its estimates."""

    metric: Metric
    values: tuple[float, ...] = ()

    @property
    def column(self) -> str:
        """What the store calls it, such as "nmse" or "efficiency(10,1)"."""
        values = ",".join(f"{value:.12g}" for value in self.values)
        name = self.metric.figures_of or self.metric.name
        return f"{name}({values})" if values else name

    @property
    def end_columns(self) -> list[str]:
        """What the store calls its `Ends`, if those are measured."""
        return [] if self.metric.ends else [f"{end}_{self.column}" for end in Ends._fields]

    def of(self, served: Served) -> np.ndarray:
        """Return each user's linear figure, (solve, user)."""
        return self.metric.of(served, *self.values)


def decibels(power: np.ndarray | float) -> np.ndarray:
    """Return `10 log10(power)`."""
    return 10 * np.log10(np.maximum(power, _FLOOR))


def _nmse_ends(antennas: int) -> Ends:
    return Ends(0, 1)


def _sgcs_ends(antennas: int) -> Ends:
    return Ends(1, 1 / antennas)


NMSE = Metric(
    name="nmse",
    label="NMSE",
    meaning="Channel estimation error",
    explanation="NMSE is the normalized mean squared error of the estimated channel.",
    of=nmse,
    statistic=Median(),
    takes_worst=True,
    sign=1,
    ends=_nmse_ends,
    blind_words="estimating zero",
    unit="dB",
)
SGCS = Metric(
    name="sgcs",
    label="SGCS",
    meaning="Share of the beamforming gain kept",
    explanation="SGCS, the squared generalized cosine similarity, is the share of the beamforming "
    "gain that a precoder keeps.",
    of=sgcs,
    statistic=Median(),
    takes_worst=True,
    sign=-1,
    ends=_sgcs_ends,
    blind_words="a random precoder",
    decimals=3,
    bounds=(0, 1),
    needs_array="SGCS compares directions across the antennas, so with one antenna every estimate "
    "would score 1.",
)
EFFICIENCY = Metric(
    name="efficiency",
    label="efficiency",
    meaning="The cell's spectral efficiency",
    explanation="Efficiency is the sum of the users' Shannon rates under regularized zero forcing, "
    "without overhead or a cap on the modulation. The ideal is that of exact estimates.",
    of=efficiency,
    statistic=Median(),
    adds_users=True,
    sign=-1,
    ends=None,
    blind_words="a random precoder",
    axes=("downlink_snr_db", "precoder_tones"),
    unit="bit/s/Hz",
    bounds=(0, math.inf),
    needs_array="With one antenna there is nothing to precode, so every estimate would give the "
    "same.",
)
_OF_A_USER = (
    "A user's throughput is 0.6 of its Shannon rate under regularized zero forcing, for an SINR "
    "from -10 to 30 dB, over the band and the downlink's share of the frame."
)
THROUGHPUT = replace(
    EFFICIENCY,
    name="throughput",
    label="throughput",
    meaning="The cell's throughput",
    explanation=f"{_OF_A_USER} The cell's is the sum over its users. "
    "The ideal is that of exact estimates.",
    of=throughput,
    statistic=Mean(),
    unit="Mbit/s",
    decimals=1,
    must_recover=False,  # A network always has users whose channel is lost.
    shown_with=("efficiency", "edge_throughput"),
)
EDGE_THROUGHPUT = replace(
    THROUGHPUT,
    name="edge_throughput",
    label="edge throughput",
    meaning="The throughput at the cell's edge",
    explanation=f"{_OF_A_USER} The edge is what 95% of the users exceed. "
    "The ideal is that of exact estimates.",
    statistic=Percentile(5),
    figures_of="throughput",
    shown_with=("efficiency", "throughput"),
)
METRICS = {metric.name: metric for metric in (NMSE, SGCS, EFFICIENCY, THROUGHPUT, EDGE_THROUGHPUT)}


def usual_gauges(antennas: int) -> list[Gauge]:
    """Return what a worker measures, whichever metric the sweep asks for."""
    usual = (metric for metric in METRICS.values() if not metric.axes)
    return [Gauge(metric) for metric in usual if antennas > 1 or not metric.needs_array]


def columns_of(gauges: Iterable[Gauge]) -> list[str]:
    """Return the store's columns for these gauges and their measured ends, each once."""
    return list(dict.fromkeys(c for gauge in gauges for c in (gauge.column, *gauge.end_columns)))
