"""The fourth step: each user's figure in each solve, summed up into the rows that are stored."""

from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from mcc_ray.common.errors import InputError
from mcc_ray.nr.frame import Frame
from mcc_ray.simulation.block import Block
from mcc_ray.simulation.samples import TRAIT_PREFIX, USER_PREFIX, Rows
from mcc_ray.simulation.served import Served
from mcc_ray.simulation.sounding import Heard, Sounding


class Meter:
    """Collects all the gauges of a block, as (solve, user) for each column."""

    def __init__(self, block: Block) -> None:
        self._block, users = block, block.scene.users
        band_mhz = block.link.band_tones * block.link.tone_spacing_khz / 1e3
        self._downlink_mhz = band_mhz * Frame.of(block.settings["tdd"]).downlink_share
        self._figures = {
            column: np.empty((block.solves, users))
            for gauge in block.gauges
            for column in (gauge.column, *gauge.end_columns)
        }
        self._traits: defaultdict[str, np.ndarray]
        self._traits = defaultdict(lambda: np.full((len(block.point), users), np.nan))

    def measure(
        self,
        sounding: Sounding,
        solves: np.ndarray,
        heard: Sequence[Heard],
        estimates: Sequence[np.ndarray],
    ) -> None:
        """Measure some solves, (solve,), from the estimates of all that was heard in them.

        Raises:
            InputError: A figure is not finite.
        """
        truths = _by_user(heard, [each.windows.truth for each in heard])
        drops = sounding.drops_of(solves)
        gains, has_path = sounding.downlink_gains[drops], sounding.has_path[drops]
        served = Served(_by_user(heard, estimates), truths, gains, self._downlink_mhz)
        for gauge in self._block.gauges:
            with np.errstate(all="ignore"):
                figures = gauge.of(served)
            if not np.isfinite(figures[has_path]).all():
                raise InputError("An estimate is so large that its error overflows")
            without_path = 0 if gauge.metric.adds_users else np.nan
            self._figures[gauge.column][solves] = np.where(has_path, figures, without_path)

    def describe_drops(self, sounding: Sounding) -> None:
        """Note what no estimate changes: the users' traits, and the ends that are measured."""
        block = self._block
        rows = np.flatnonzero(np.isin(block.realization, sounding.realizations))
        drops = sounding.drops_of(rows * block.shifts)
        for name in dict.fromkeys(n for cell in sounding.served for u in cell for n in u.traits):
            values = [[user.traits.get(name, np.nan) for user in cell] for cell in sounding.served]
            self._traits[TRAIT_PREFIX + name][rows] = np.array(values, float)[drops]
        measured = [gauge for gauge in block.gauges if gauge.end_columns]
        ends = _ends(sounding, self._downlink_mhz) if measured else ()
        for gauge in measured:
            for column, served in zip(gauge.end_columns, ends, strict=True):
                self._by_row(column)[rows] = gauge.of(served)[drops, None]

    def rows(self) -> Rows:
        """Return all that was measured."""
        block, columns = self._block, dict(self._traits)
        for gauge in block.gauges:
            for column in (gauge.column, *gauge.end_columns):
                columns[column] = gauge.metric.over_users(self._by_row(column))
                if block.scene.users > 1:  # A lone user's figures are those of its solves.
                    columns[USER_PREFIX + column] = self._by_row(column).mean(axis=1)
        return Rows([point.key for point in block.points], block.point, block.realization, columns)

    def _by_row(self, column: str) -> np.ndarray:
        """Return a view of one column as (row, shift, user)."""
        return self._figures[column].reshape(len(self._block.point), self._block.shifts, -1)


def _by_user(heard: Sequence[Heard], bands: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Join the batches of each user, with the solves in the order in which they were asked for."""
    batches = defaultdict(list)
    for each, band in zip(heard, bands, strict=True):
        batches[each.user].append((each.entries, band))
    joined = []
    for own in batches.values():
        entries, parts = zip(*own, strict=True)
        if len(parts) == 1:
            joined.append(parts[0])
        else:
            joined.append(np.concatenate(parts)[np.argsort(np.concatenate(entries))])
    return joined


def _ends(sounding: Sounding, downlink_mhz: float) -> list[Served]:
    """Return each realization's users with exact estimates, and then with blind ones."""
    truths = list(sounding.truths.swapaxes(0, 1))
    blind = [np.broadcast_to(guess, truths[0].shape) for guess in _guess(sounding.truths.shape[1:])]
    return [Served(each, truths, sounding.downlink_gains, downlink_mhz) for each in (truths, blind)]


@lru_cache(maxsize=1)
def _guess(shape: tuple[int, ...]) -> np.ndarray:
    """Return bands that have nothing to do with any channel."""
    parts = np.random.default_rng(0).standard_normal((*shape, 2), np.float32)
    return parts.view(np.complex64)[..., 0] * np.float32(0.5**0.5)
