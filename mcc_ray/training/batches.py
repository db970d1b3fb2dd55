"""A sweep's windows and truths, from draws on which no sweep is judged."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mcc_ray.common.checks import whole_number
from mcc_ray.common.errors import InputError
from mcc_ray.common.files import Location
from mcc_ray.simulation.block import Block, Variant, drawn_together, shifts_of
from mcc_ray.simulation.sounding import Windows, sounding_of
from mcc_ray.sweep.axes import AXES
from mcc_ray.sweep.axis_types import KeyPart
from mcc_ray.sweep.definition import Sweep
from mcc_ray.sweep.planning.group import Group
from mcc_ray.sweep.planning.plan import MAX_SOLVES, Plan
from mcc_ray.sweep.planning.point import Point
from mcc_ray.user_code.proxy import end_idle_processes
from mcc_ray.workspace.folder import DEFAULT_WORKSPACE, open_workspace

DEFAULT_REALIZATIONS = 1000
# Far beyond those of any sweep, and beyond those that a search takes after them.
_FIRST_REALIZATION = 1 << 40
_MOST_BATCH_BYTES = 32 << 20
_NOT_OBSERVED = ["estimator", *(name for name, axis in AXES.items() if axis.key is KeyPart.METRIC)]


@dataclass(frozen=True)
class Batch(Windows):
    """The arguments of `Estimator.estimate` for some examples, and the right answers.

    Attributes:
        observed: (example, antenna, slot, M) complex64, oldest slot first.
        subbands: (example, slot), counted from 0.
        noise_var: (example,).
        link: What the estimator is told of all these examples.
        truth: (example, antenna, k * M) complex64, at the time of use.
        points: The settings of each pattern and SNR that shares this link.
        point: (example,), an index into `points`.
        realization: (example,), from 0. Examples with the same one share their channel.
        shift: (example,).
        user: Which of the cell's users these are, from 0.
    """

    points: list[dict[str, Any]]
    point: np.ndarray
    realization: np.ndarray
    shift: np.ndarray
    user: int


def training_set(
    sweep: Sweep,
    realizations: int | None = None,
    *,
    batch_size: int = 256,
    workspace: Location = DEFAULT_WORKSPACE,
) -> Iterator[Batch]:
    """Yield what a sweep's estimator would meet, from draws on which no sweep is judged.

    Each realization gives an example for every pattern, SNR, shift and user. A batch mixes the
    first three, and the sweep's other settings come one after the other. The same call gives the
    same examples. Ray does not start, nothing is written, and memory does not grow.

    Args:
        sweep: The settings. Its estimators and metric play no part.
        realizations: For each setting: 1,000 of a model, or a file's `training_realizations`.
        batch_size: The most examples in a batch, which also stays within 32 MB.
        workspace: Where patterns that the catalog lacks are looked up.

    Returns:
        An iterator of batches.

    Raises:
        InputError: The sweep is wrong, a file has too few realizations to train on, or the sweep
            would be judged on some of them.

    Examples:
        >>> batch = next(training_set(Sweep(patterns="mcc"), realizations=2))
        >>> batch.observed.shape, batch.truth.shape
        ((34, 1, 10, 24), (34, 1, 408))
    """
    batch_size = whole_number("batch_size", batch_size, least=1)
    sets = example_sets(sweep, realizations, workspace)
    return (batch for each in sets for batch in each.batches(batch_size))


@dataclass(frozen=True)
class ExampleSet:
    """The examples of one group: its points, their hops, and the numbers of its realizations."""

    group: Group
    points: list[dict[str, Any]]
    variants: list[Variant]
    numbers: range

    @property
    def examples(self) -> int:
        """How many there are."""
        return len(self.numbers) * len(self.points) * self.group.shifts * self.group.scene.users

    def batches(self, most: int) -> Iterator[Batch]:
        """Yield them in batches of at most so many. They are what `Sounding` gives a sweep."""
        scene, count = self.group.scene, len(self.points)
        antennas, slots, tones = scene.sampling.shape
        example_bytes = 8 * antennas * (slots * self.group.link.subband_tones + tones)
        size = min(most, _MOST_BATCH_BYTES // example_bytes or 1)
        left = self.numbers
        try:
            while left:
                numbers = np.repeat(left[: drawn_together(scene.sampling, scene.users)], count)
                block = self.group.block(self.variants, np.arange(len(numbers)) % count, numbers)
                left = left[len(block.point) // count :]
                yield from self._batches_of(block, size)
        finally:
            end_idle_processes()

    def _batches_of(self, block: Block, size: int) -> Iterator[Batch]:
        # With somewhere to report to, a user's model keeps its process for the next block.
        sounding, every = sounding_of(block, unforeseen={}), np.arange(block.solves)
        shifts = shifts_of(block.settings, block.realization).ravel()
        for solves in np.split(every, range(size, len(every), size)):
            for heard in sounding.hear(solves):
                own = solves[heard.entries]
                rows = own // block.shifts
                yield Batch(
                    **vars(heard.windows),
                    points=self.points,
                    point=block.point[rows],
                    realization=block.realization[rows] - self.numbers.start,
                    shift=shifts[own],
                    user=heard.user,
                )


def example_sets(sweep: Sweep, realizations: int | None, workspace: Location) -> list[ExampleSet]:
    """Check the arguments of `training_set`, and return what it will yield."""
    if not isinstance(sweep, Sweep):
        raise InputError(f"sweep: {sweep!r:.60} is no Sweep. load_sweeps reads a file.")
    if realizations is not None:
        realizations = whole_number("realizations", realizations, least=1, most=MAX_SOLVES)
    # Like a user's own estimator, `hold` is judged on every realization of a file.
    plan = Plan(replace(sweep, estimator="hold"), open_workspace(workspace))
    for hopping in (hopping for hopping in plan.hoppings if hopping.is_pending):
        raise InputError(
            f"patterns: {hopping.choice.name} at k = {hopping.k} has yet to be solved. Run the "
            "sweep once in this workspace, so that it is trained and judged on the same hops."
        )
    by_group: dict[str, dict[tuple[Any, ...], Point]] = {}
    for point in plan.points:
        kind = point.settings["pattern"], point.settings["snr_db"]
        by_group.setdefault(point.group, {}).setdefault(kind, point)
    return [_example_set(plan, list(points.values()), realizations) for points in by_group.values()]


def _example_set(plan: Plan, points: list[Point], count: int | None) -> ExampleSet:
    group = plan.groups[points[0].group]
    split = group.split
    if split is None:
        numbers = range(_FIRST_REALIZATION, _FIRST_REALIZATION + (count or DEFAULT_REALIZATIONS))
    else:
        label, judged, numbers = group.settings["channel"], split.judged, split.training
        most = plan.most_realizations(points[0])
        if most > judged:
            key = "max_realizations" if plan.sweep.precision_db else "realizations"
            raise InputError(
                f"{key}: the sweep is judged on the first {most:,} realizations of {label}, and "
                f"all after the first {judged:,} are for training. Set the sweep's {key} to at "
                f"most {judged:,}, or change the file's training_realizations."
            )
        if (count or 1) > len(numbers):
            raise InputError(
                f"realizations: {label} has {len(numbers):,} to train on, not {count or 1:,}. "
                "Raise its training_realizations."
            )
        numbers = numbers[:count]
    settings = [{n: v for n, v in p.settings.items() if n not in _NOT_OBSERVED} for p in points]
    variants = [
        Variant("", each["pattern"], plan.hopping_of(point).subbands, each["snr_db"])
        for point, each in zip(points, settings, strict=True)
    ]
    return ExampleSet(group, settings, variants, numbers)
