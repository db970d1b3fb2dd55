"""What a plan still lacks, handed out as blocks, and the samples as they come back."""

import math
from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mcc_ray.channels import Recording, covariance_of
from mcc_ray.results import statistics
from mcc_ray.results.store import Samples, Store
from mcc_ray.sweep.block import FULL_LANES, Block, Case, Outcome
from mcc_ray.sweep.groups import Group
from mcc_ray.sweep.plan import Plan, Planned
from mcc_ray.sweep.user_code import identity

_BLOCK_SECONDS = 2.0
_SHORTEST_BLOCK_SECONDS = 0.25
_MOST_BLOCK_SOLVES = 200_000
_MOST_RECORDED_BYTES = 16 << 20
_GROWTH = 1.5


class _Lot:
    """The missing rows of some points of one group, in order of realization."""

    def __init__(self, points: Sequence[Planned], missing: Sequence[np.ndarray]) -> None:
        self.group: Group = points[0].group
        self.cases = [
            Case(p.point.key, p.hopping.choice.name, p.hopping.subbands, p.point.settings["snr_db"])
            for p in points
        ]
        realization = np.concatenate(missing)
        case = np.repeat(np.arange(len(points), dtype=np.int32), [len(m) for m in missing])
        order = np.argsort(realization, kind="stable")
        self.case, self.realization = case[order], realization[order]

    @cached_property
    def _shared(self) -> Block:
        group, source = self.group, self.group.channel.source
        estimator, covariance = group.estimator.estimator, None
        if group.needs_covariance:
            beams = getattr(estimator, "beams", False)
            covariance = covariance_of(source, group.sampling, beams=beams)
        code = identity.dumps((estimator, None if isinstance(source, Recording) else source))
        where = group.key, group.settings, group.link, group.sampling
        paths = identity.own_import_paths()
        return Block(*where, code, paths, (), self.case, self.realization, None, covariance)

    def peek(self, rows: int) -> Block:
        """Return a block of up to `rows` of the next rows."""
        source, sampling = self.group.channel.source, self.group.sampling
        realization, recorded = self.realization[:rows], None
        if isinstance(source, Recording):
            most = max(1, _MOST_RECORDED_BYTES // (8 * math.prod(sampling.shape)))
            numbers = np.unique(realization)[:most]
            realization = realization[realization <= numbers[-1]]
            recorded = source.read(numbers.tolist(), sampling)
        used, case = np.unique(self.case[: len(realization)], return_inverse=True)
        cases = [self.cases[index] for index in used]
        return replace(
            self._shared, cases=cases, case=case, realization=realization, recorded=recorded
        )

    def drop(self, rows: int) -> None:
        """Forget the next rows."""
        self.case, self.realization = self.case[rows:], self.realization[rows:]


@dataclass
class Tally:
    """Solves and effort of this run, and the workers' seconds."""

    queued: int = 0
    computed: int = 0
    queued_effort: float = 0.0
    computed_effort: float = 0.0
    blocks: int = 0
    seconds: float = 0.0
    kernel_seconds: float = 0.0


class Backlog:
    """Block sizes follow the measured speed unless `block_solves` is given. No sample does."""

    def __init__(self, plan: Plan, *, block_solves: int | None = None, repair: bool = True) -> None:
        self.plan = plan
        self.samples: Samples = {}
        self.tally = Tally()
        self._store = Store(plan.workspace)
        self._block_solves, self._repair = block_solves, repair
        self._groups = {planned.group.key: planned.group for planned in plan.points}
        self._lots: deque[_Lot] = deque()
        self._claimed: dict[str, int] = {}
        self._handed_effort = 0.0
        self._seconds_per_effort: dict[str, float] = {}
        for planned in plan.points:
            planned.point.realizations = planned.first_realizations
        self.survey()

    def survey(self) -> None:
        """Read what is stored for points not seen before, and let imprecise points grow."""
        keyed = [planned for planned in self.plan.points if planned.point.key]
        unseen = [
            replace(planned.point, realizations=planned.most_realizations)
            for planned in keyed
            if planned.point.key not in self.samples
        ]
        self.samples |= self._store.load(unseen, set_aside_damaged=self._repair)
        for planned in keyed:
            point, most = planned.point, planned.most_realizations
            # The counts are fixed beforehand, so what else is stored or under way plays no part.
            while point.realizations < most and self.is_imprecise(planned):
                point.realizations = min(math.ceil(point.realizations * _GROWTH), most)

    def is_imprecise(self, planned: Planned) -> bool:
        """Tell whether a point is complete, but with a wider interval than the sweep asks for."""
        precision_db = self.plan.sweep.precision_db
        if precision_db is None or len(self.missing(planned)):
            return False
        nmse = self.samples[planned.point.key][: planned.point.realizations]
        _, low_db, high_db = statistics.median_interval(statistics.worst_quarter(nmse))
        return high_db - low_db > precision_db

    def missing(self, planned: Planned) -> np.ndarray:
        """Return the numbers of the realizations that a point lacks."""
        point = planned.point
        if not point.key:
            return np.arange(point.realizations, dtype=np.int32)
        absent = np.isnan(self.samples[point.key][: point.realizations, 0])
        return np.flatnonzero(absent).astype(np.int32)

    def incomplete(self) -> list[Planned]:
        """Return the points that lack something."""
        return [planned for planned in self.plan.points if len(self.missing(planned))]

    def trial_blocks(self) -> Iterator[tuple[Group, Block]]:
        """Yield a few missing rows for each estimator and channel, without claiming them."""
        firsts: dict[tuple[str, str], Planned] = {}
        for planned in self.incomplete():
            settings = planned.point.settings
            firsts.setdefault((settings["estimator"], settings["channel"]), planned)
        for planned in firsts.values():
            lot = _Lot([planned], [self.missing(planned)])
            yield planned.group, lot.peek(_first_rows(planned.group))

    def queue(self) -> None:
        """Queue whatever is missing, has its pattern, and is not queued yet."""
        self.survey()
        lots: defaultdict[str, list[tuple[Planned, np.ndarray]]] = defaultdict(list)
        for planned in self.plan.points:
            point = planned.point
            claimed = self._claimed.get(point.key, 0)
            if point.key and claimed < point.realizations:
                self._claimed[point.key] = point.realizations
                missing = self.missing(planned)
                if len(missing := missing[missing >= claimed]):
                    lots[point.group].append((planned, missing))
        for members in lots.values():
            lot = _Lot([planned for planned, _ in members], [missing for _, missing in members])
            self._lots.append(lot)
            self.tally.queued += len(lot.case) * lot.group.link.k
            self.tally.queued_effort += len(lot.case) * lot.group.link.k * lot.group.effort

    def take(self, cpus: int) -> Block | None:
        """Return the next block, or None if none is queued."""
        if not self._lots:
            return None
        lot = self._lots[0]
        block = lot.peek(self._rows(lot.group, cpus))
        lot.drop(len(block.case))
        if not len(lot.case):
            self._lots.popleft()
        self._handed_effort += block.solves * lot.group.effort
        return block

    def accept(self, block: Block, outcome: Outcome) -> None:
        """Store a block's results."""
        self._store.write(block.group, outcome.rows)
        outcome.rows.copy_into(self.samples)
        group, tally = self._groups[block.group], self.tally
        effort = block.solves * group.effort
        self._seconds_per_effort[group.estimator.label] = max(outcome.seconds, 1e-4) / effort
        tally.computed += block.solves
        tally.computed_effort += effort
        tally.blocks += 1
        tally.seconds += outcome.seconds
        tally.kernel_seconds += outcome.kernel_seconds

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
