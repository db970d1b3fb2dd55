"""What a job is asked to compute, checked before it is sent."""

import math
import os
import tempfile
from collections.abc import Mapping
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mcc_ray.cluster.jobs.archive import MOST_BYTES
from mcc_ray.common.checks import flag
from mcc_ray.common.errors import InputError
from mcc_ray.common.files import Location

if TYPE_CHECKING:
    from mcc_ray.patterns import Design
    from mcc_ray.sweep.choices.patterns import PatternChoice
    from mcc_ray.sweep.definition import Sweep

_BUDGET = ("time_limit_s", "evaluations")


def search_options(
    optimize: bool | Mapping[str, Any], configure: Mapping[str, Any] | None
) -> dict[str, Any] | None:
    """Return the arguments of the job's search, or None if it has none."""
    is_optimizing = isinstance(optimize, Mapping) or flag("optimize", optimize)
    if not is_optimizing and configure is None:
        return None
    from mcc_ray.optimization.budget import Budget
    from mcc_ray.optimization.srs.allowance import Allowance
    from mcc_ray.sweep.values import built, known_keys

    if configure is None:
        given = known_keys("optimize: ", optimize, _BUDGET) if isinstance(optimize, Mapping) else {}
        return Budget.of(*map(given.get, _BUDGET)).to_dict()
    if is_optimizing or not isinstance(configure, Mapping):
        raise InputError("configure: takes a dict of arguments, and cannot be joined by optimize.")
    given = known_keys("configure: ", configure, [*_BUDGET, *(f.name for f in fields(Allowance))])
    budget = Budget.of(*(given.pop(key, None) for key in _BUDGET), needs_limit=False)
    given = {key: value for key, value in given.items() if value is not None}
    return budget.to_dict() | asdict(built("configure", Allowance.of, given))


def as_sweeps(source: Any) -> list["Sweep"]:
    """Return the sweeps that the first argument of `submit` stands for."""
    from mcc_ray.sweep.definition import Sweep
    from mcc_ray.sweep.loading import load_sweeps

    if isinstance(source, str | os.PathLike):
        return load_sweeps(source)
    sweeps = list(source) if isinstance(source, list | tuple) else [source]
    if not sweeps or not all(isinstance(sweep, Sweep) for sweep in sweeps):
        raise InputError("sweep: must be a Sweep, a list of them, a file or a bundled name.")
    return sweeps


def with_own_designs(sweep: "Sweep", workspace: Location) -> "Sweep":
    """Return the sweep with the designs that a run in this workspace would find there."""
    from mcc_ray.patterns.designs.store import own_design

    def stored(choice: "PatternChoice", k: int) -> "Design | None":
        request = choice.request(k)
        return own_design(request, workspace) if request else None

    return sweep.with_designs(stored)


def checked(sweep: "Sweep", search: Mapping[str, Any] | None) -> "Sweep":
    """Find here what the head would refuse, unless only it can read the sweep's files."""
    from mcc_ray.optimization.pattern_problem import require_patterns
    from mcc_ray.optimization.problem import held_out
    from mcc_ray.optimization.srs.allowance import Allowance
    from mcc_ray.optimization.srs.problem import SrsProblem
    from mcc_ray.sweep.planning.plan import Plan

    sweep.require_own_code()
    if sum(p.stat().st_size if p.is_file() else math.inf for p in sweep.files()) > MOST_BYTES:
        return sweep
    with tempfile.TemporaryDirectory() as empty:
        if search and "resource_blocks" in search:
            allowance = Allowance(*(search[each.name] for each in fields(Allowance)))
            packed = SrsProblem(sweep, Path(empty), allowance).plan.packed
            return replace(sweep, estimator=packed.estimator, channel=packed.channel)
        plan = Plan(sweep, Path(empty))
    plan.require_rankable()
    if search:
        held_out(require_patterns(plan))
    return plan.packed
