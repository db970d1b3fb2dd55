"""What a plan still lacks, handed out as blocks, and the samples as they come back."""

import math
from collections import defaultdict, deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mcc_ray.cluster.pace import Pace
from mcc_ray.results.intervals import width_db
from mcc_ray.simulation.block import Block, Evaluated, Variant
from mcc_ray.simulation.metrics import METRICS
from mcc_ray.simulation.samples import point_columns
from mcc_ray.sweep.planning.files_read import note_files_read
from mcc_ray.sweep.planning.plan import Plan
from mcc_ray.sweep.planning.point import Point
from mcc_ray.sweep.planning.trial import note_keys
from mcc_ray.workspace.keeper import Keeper

_GROWTH = 1.5
_MOST_TASK_BYTES = 16 << 20


class _MissingRows:
    """The missing rows of some points of one group, in order of their runs of realizations."""

    def __init__(self, plan: Plan, points: Sequence[Point], missing: Sequence[np.ndarray]) -> None:
        hoppings = {point.settings["pattern"]: plan.hopping_of(point) for point in points}
        subbands = {name: hopping.subbands for name, hopping in hoppings.items()}
        self.group = plan.groups[points[0].group]
        named = ((point, point.settings["pattern"]) for point in points)
        self.points = [Variant(p.key, n, subbands[n], p.settings["snr_db"]) for p, n in named]
        realization = np.concatenate(missing)
        point = np.repeat(np.arange(len(points), dtype=np.int32), [len(m) for m in missing])
        order = np.argsort(realization // self.group.cost.run_rows, kind="stable")
        self.point, self.realization = point[order], realization[order]

    def peek(self, rows: int) -> Block:
        """Return a block of up to `rows` of the next rows."""
        return self.group.block(self.points, self.point[:rows], self.realization[:rows])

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
    """The rows of a sweep that are still to be computed.

    Args:
        plan: The sweep. The `realizations` and `edition` of its points are kept up to date.
        block_solves: The size of every task. By default it follows the measured speed and the size
            of the cluster. No sample depends on it.
        recompute: Whether to count as if nothing were stored.
        repair: False leaves the workspace as it is, for a caller that only asks what is missing.

    Attributes:
        samples: What is stored or has come back.
        tally: What this run has queued and computed.
        pace: The measured speeds.
        keeper: Stores the samples. Save the sweep's record with its `save`.
    """

    def __init__(
        self,
        plan: Plan,
        *,
        block_solves: int | None = None,
        recompute: bool = False,
        repair: bool = True,
    ) -> None:
        self.plan = plan
        self.keeper = Keeper(plan, recompute=recompute, repair=repair)
        self.samples = self.keeper.samples
        self.tally, self.pace = Tally(), Pace()
        self._block_solves = block_solves
        self._queue: deque[_MissingRows] = deque()
        self._claimed: dict[str, int] = {}
        for point in plan.points:
            point.realizations = plan.first_realizations(point)
        self.survey()

    def survey(self) -> None:
        """Read what is stored for points not seen before, and let imprecise points grow."""
        self.keeper.load()
        for point in self.plan.points:
            most = self.plan.most_realizations(point)
            # The counts are fixed beforehand, so what else is stored or under way plays no part.
            while point.realizations < most and self.is_imprecise(point):
                point.realizations = min(math.ceil(point.realizations * _GROWTH), most)

    def is_imprecise(self, point: Point) -> bool:
        """Tell whether a point is complete, but with a wider interval than the sweep asks for."""
        precision_db = self.plan.sweep.precision_db
        if precision_db is None or len(self.missing(point)):
            return False
        metric = METRICS[self.plan.sweep.metric]
        columns = point_columns(self.samples, point.key, point.realizations)
        values = metric.values(columns, metric.gauge(point.settings).column, point.users)
        return width_db(metric, values, point.series) > precision_db

    def missing(self, point: Point) -> np.ndarray:
        """Return the numbers of the realizations at a point that lack any of the plan's columns."""
        if not point.key:
            return np.arange(point.realizations, dtype=np.int32)
        columns = self.plan.columns_of(point)
        firsts = [self.samples[c][point.key][: point.realizations, 0] for c in columns]
        absent = np.isnan(firsts).any(axis=0)
        return np.flatnonzero(absent).astype(np.int32)

    def incomplete(self) -> list[Point]:
        """Return the points that lack something."""
        return [point for point in self.plan.points if len(self.missing(point))]

    def queue(self) -> None:
        """Queue whatever is missing and is not queued yet."""
        self.survey()
        by_group: defaultdict[str, list[tuple[Point, np.ndarray]]] = defaultdict(list)
        for point in self.plan.points:
            claimed = self._claimed.get(point.key, 0)
            if claimed < point.realizations:
                self._claimed[point.key] = point.realizations
                missing = self.missing(point)
                missing = missing[missing >= claimed]
                if len(missing):
                    by_group[point.group].append((point, missing))
        # Users' objects one after the other, since a worker keeps only a few of them loaded.
        for _, members in sorted(by_group.items(), key=lambda g: self.plan.groups[g[0]].codes):
            rows = _MissingRows(self.plan, [p for p, _ in members], [m for _, m in members])
            self._queue.append(rows)
            solves = len(rows.point) * rows.group.shifts
            self.tally.queued += solves
            self.tally.queued_effort += solves * rows.group.cost.effort
            self.pace.note_queued(rows.group, solves)

    def take_task(self, cpus: int) -> list[Block]:
        """Return the blocks of the next task: one of a large group, or several of small ones."""
        blocks: list[Block] = []
        whole_s = left_s = self.pace.task_s(cpus)
        left_bytes = _MOST_TASK_BYTES
        while self._queue and left_s > whole_s / 4 and left_bytes > 0:
            rows = self._queue[0]
            solve_s = None if self._block_solves else self.pace.solve_s(rows.group)
            if blocks and (solve_s is None or solve_s * rows.group.shifts > left_s):
                break
            block = self._cut(left_s)
            blocks.append(block)
            if solve_s is None or len(rows.point):
                break
            left_s -= solve_s * block.solves
            left_bytes -= block.dropper.nbytes
        return blocks

    def accept(self, block: Block, evaluated: Evaluated) -> None:
        """Take a block's results. They are on the disk when the last block has come back."""
        for key, files in evaluated.unforeseen.items():
            note_files_read(self.plan.workspace, key, files)
        if not self.tally.blocks:
            note_keys(self.plan.packed, self.plan.workspace)
        self.keeper.add(block.group, evaluated.rows)
        group, tally = self.plan.groups[block.group], self.tally
        self.pace.note_finished(group, block.solves, evaluated.seconds)
        tally.computed += block.solves
        tally.computed_effort += block.solves * group.cost.effort
        tally.blocks += 1
        tally.seconds += evaluated.seconds
        self.keeper.flush(only_if_due=tally.computed < tally.queued)

    def _cut(self, seconds: float) -> Block:
        rows = self._queue[0]
        if self._block_solves is None:
            block = rows.peek(self.pace.rows(rows.group, seconds))
        else:
            block = rows.peek(max(1, self._block_solves // rows.group.shifts))
        rows.drop(len(block.point))
        if not len(rows.point):
            self._queue.popleft()
        self.pace.note_sent(rows.group, block.solves)
        return block
