"""What a plan still lacks, handed out as blocks, and the samples as they come back."""

import math
from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mcc_ray.results import statistics
from mcc_ray.results.store import Store
from mcc_ray.sweep.block import FULL_LANES, Block, Outcome, Samples
from mcc_ray.sweep.groups import Group
from mcc_ray.sweep.plan import Plan
from mcc_ray.sweep.point import Point

_BLOCK_SECONDS = 2.0
_SHORTEST_BLOCK_SECONDS = 0.25
_MOST_BLOCK_SOLVES = 200_000
_GROWTH = 1.5


class _Lot:
    """The missing rows of some points of one group, in order of realization."""

    def __init__(self, plan: Plan, points: Sequence[Point], missing: Sequence[np.ndarray]) -> None:
        self.group = plan.groups[points[0].group]
        self.points, self.patterns = points, [plan.hopping_of(point).subbands for point in points]
        realization = np.concatenate(missing)
        point = np.repeat(np.arange(len(points), dtype=np.int32), [len(m) for m in missing])
        order = np.argsort(realization, kind="stable")
        self.point, self.realization = point[order], realization[order]

    def peek(self, rows: int) -> Block:
        """Return a block of up to `rows` of the next rows."""
        return self.group.block(
            self.points, self.patterns, self.point[:rows], self.realization[:rows]
        )

    def drop(self, rows: int) -> None:
        """Forget the next rows."""
        self.point, self.realization = self.point[rows:], self.realization[rows:]


@dataclass
class Tally:
    """Solves and effort of this run, and the workers' seconds."""

    queued: int = 0
    computed: int = 0
    queued_effort: float = 0.0
    computed_effort: float = 0.0
    blocks: int = 0
    seconds: float = 0.0


class Backlog:
    """Block sizes follow the measured speed unless `block_solves` is given. No sample does."""

    def __init__(self, plan: Plan, *, block_solves: int | None = None, repair: bool = True) -> None:
        self.plan = plan
        self.samples: Samples = {"nmse": {}, plan.sweep.metric: {}}
        self.tally = Tally()
        self._store = Store(plan.workspace)
        self._block_solves, self._repair = block_solves, repair
        self._lots: deque[_Lot] = deque()
        self._claimed: dict[str, int] = {}
        self._handed_effort = 0.0
        self._seconds_per_effort: dict[str, float] = {}
        for point in plan.points:
            point.realizations = plan.first_realizations(point)
        self.survey()

    def survey(self) -> None:
        """Read what is stored for points not seen before, and let imprecise points grow."""
        plan = self.plan
        keyed = [point for point in plan.points if point.key]
        unseen = [
            replace(point, realizations=plan.most_realizations(point))
            for point in keyed
            if point.key not in self.samples["nmse"]
        ]
        found = self._store.load(unseen, plan.sweep.metric, set_aside_damaged=self._repair)
        for metric, by_key in found.items():
            self.samples[metric] |= by_key
        for point in keyed:
            most = plan.most_realizations(point)
            # The counts are fixed beforehand, so what else is stored or under way plays no part.
            while point.realizations < most and self.is_imprecise(point):
                point.realizations = min(math.ceil(point.realizations * _GROWTH), most)

    def is_imprecise(self, point: Point) -> bool:
        """Tell whether a point is complete, but with a wider interval than the sweep asks for."""
        precision_db = self.plan.sweep.precision_db
        if precision_db is None or len(self.missing(point)):
            return False
        nmse = self.samples["nmse"][point.key][: point.realizations]
        _, low_db, high_db = statistics.median_interval(statistics.worst_quarter(nmse))
        return high_db - low_db > precision_db

    def missing(self, point: Point) -> np.ndarray:
        """Return the numbers of the realizations that lack the sweep's metric at a point."""
        if not point.key:
            return np.arange(point.realizations, dtype=np.int32)
        absent = np.isnan(self.samples[self.plan.sweep.metric][point.key][: point.realizations, 0])
        return np.flatnonzero(absent).astype(np.int32)

    def incomplete(self) -> list[Point]:
        """Return the points that lack something."""
        return [point for point in self.plan.points if len(self.missing(point))]

    def trial_blocks(self) -> Iterator[tuple[Group, Block]]:
        """Yield a few missing rows for each estimator and channel, without claiming them."""
        firsts: dict[tuple[str, str], Point] = {}
        for point in self.incomplete():
            firsts.setdefault((point.settings["estimator"], point.settings["channel"]), point)
        for point in firsts.values():
            lot = _Lot(self.plan, [point], [self.missing(point)])
            yield lot.group, lot.peek(_first_rows(lot.group))

    def queue(self) -> None:
        """Queue whatever is missing, has its pattern, and is not queued yet."""
        self.survey()
        lots: defaultdict[str, list[tuple[Point, np.ndarray]]] = defaultdict(list)
        for point in self.plan.points:
            claimed = self._claimed.get(point.key, 0)
            if point.key and claimed < point.realizations:
                self._claimed[point.key] = point.realizations
                missing = self.missing(point)
                if len(missing := missing[missing >= claimed]):
                    lots[point.group].append((point, missing))
        for members in lots.values():
            lot = _Lot(self.plan, [p for p, _ in members], [missing for _, missing in members])
            self._lots.append(lot)
            self.tally.queued += len(lot.point) * lot.group.link.k
            self.tally.queued_effort += len(lot.point) * lot.group.link.k * lot.group.effort

    def take(self, cpus: int) -> Block | None:
        """Return the next block, or None if none is queued."""
        if not self._lots:
            return None
        lot = self._lots[0]
        block = lot.peek(self._rows(lot.group, cpus))
        lot.drop(len(block.point))
        if not len(lot.point):
            self._lots.popleft()
        self._handed_effort += block.solves * lot.group.effort
        return block

    def accept(self, block: Block, outcome: Outcome) -> None:
        """Store a block's results."""
        self._store.write(block.group, outcome.rows)
        outcome.rows.copy_into(self.samples)
        group, tally = self.plan.groups[block.group], self.tally
        effort = block.solves * group.effort
        self._seconds_per_effort[group.estimator.label] = max(outcome.seconds, 1e-4) / effort
        tally.computed += block.solves
        tally.computed_effort += effort
        tally.blocks += 1
        tally.seconds += outcome.seconds

    def _rows(self, group: Group, cpus: int) -> int:
        k = group.link.k
        if self._block_solves is not None:
            return max(1, self._block_solves // k)
        rate = self._seconds_per_effort.get(group.estimator.label)
        if rate is None:
            return _first_rows(group)
        # Blocks shrink toward the end, so that all cores finish together.
        share_s = (self.tally.queued_effort - self._handed_effort) * rate / (2 * cpus)
        seconds = min(max(share_s, _SHORTEST_BLOCK_SECONDS), _BLOCK_SECONDS)
        rows = max(1, int(min(seconds / (rate * group.effort), _MOST_BLOCK_SOLVES) / k))
        return rows - rows % FULL_LANES if rows > FULL_LANES else rows


def _first_rows(group: Group) -> int:
    """Return a cautious size for blocks of an estimator whose speed is not known yet."""
    return max(1, FULL_LANES // group.sampling.antennas) if group.estimator.is_built_in else 1
