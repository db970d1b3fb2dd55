"""Designs on request: from the workspace, from the catalog, or else from the solver."""

import itertools
import os

import numpy as np

from mcc_ray.checks import flag, real_number, whole_number
from mcc_ray.errors import InputError
from mcc_ray.patterns import geometry
from mcc_ray.patterns.designs import store
from mcc_ray.patterns.designs.design import (
    DEFAULT_TIME_LIMIT_S,
    DEFAULT_TOLERANCE,
    KINDS,
    Design,
    Request,
)
from mcc_ray.patterns.pattern import Pattern


def design(
    k: int,
    kind: str = "mcc",
    *,
    budget: int | None = None,
    radius: int | None = None,
    tolerance: float = DEFAULT_TOLERANCE,
    wrap_frequency: bool = True,
    time_limit_s: float | None = None,
    fresh: bool = False,
    threads: int | None = None,
    workspace: store.Folder | None = None,
    seed: int = 0,
    cp_sat_only: bool = False,
) -> Design:
    """Return the best pattern known for period `k`, solving for it only if none is stored.

    `coverage` has the least sum of distances within the least radius. `collinearity` has the
    fewest triple lines with no four pilots on a line and no symmetric triple. `mcc` has the least
    coverage under all those rules and at most `budget` triple lines; by default, the smallest
    budget whose coverage is within `tolerance` of the best at any budget.

    `radius` allows a larger radius than the least. Without `wrap_frequency`, a symmetric triple
    may not reach round the edge of the band. When `time_limit_s` is up, the best pattern so far is
    returned, with `proven` false. A solved design is stored in `workspace`, if one is given.
    `fresh` solves without looking at anything stored, and stores nothing. `cp_sat_only` leaves
    all proofs to CP-SAT, which is slower but checks the exhaustive searches independently.
    """
    request = Request(
        k=k,
        kind=kind,
        budget=budget,
        radius=radius,
        tolerance=tolerance,
        wrap_frequency=wrap_frequency,
    )
    time_limit_s, threads = solver_limits(time_limit_s, threads)
    seed = whole_number("seed", seed, least=0)
    exhaustive = not flag("cp_sat_only", cp_sat_only)
    earlier: list[Design] = []
    if not flag("fresh", fresh):
        if found := store.look_up(request, workspace):
            return found
        stored = (store.load(store.CATALOG, Request(k=k, kind=other)) for other in KINDS)
        earlier = [found for found in stored if found]

    from mcc_ray.patterns.designs.construction import construct

    solved = construct(
        request,
        time_limit_s=time_limit_s,
        threads=threads,
        seed=seed,
        exhaustive=exhaustive,
        earlier=earlier,
    )
    if fresh or workspace is None:
        return solved
    return store.store_design(solved, workspace, budget=budget, radius=radius, tolerance=tolerance)


def solver_limits(time_limit_s: float | None, threads: int | None) -> tuple[float, int]:
    """Return both limits checked, with their defaults filled in."""
    if time_limit_s is None:
        time_limit_s = DEFAULT_TIME_LIMIT_S
    if threads is None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        threads = min(cores or 1, 8)
    return (
        real_number("time_limit_s", time_limit_s, above=0, most=1e9),
        whole_number("threads", threads, least=1, most=1024),
    )


def tied_patterns(
    k: int, count: int, *, seed: int = 0, workspace: store.Folder | None = None
) -> list[Pattern]:
    """Return a seeded sample of distinct patterns that tie with the `collinearity` design.

    They are its affine images, so they have the same triple lines but other distances. No two
    are shifts of each other, and a larger `count` extends a smaller one.
    """
    count = whole_number("count", count, least=1)
    rng = np.random.default_rng(whole_number("seed", seed, least=0))
    subbands = np.array(design(k, "collinearity", workspace=workspace).subbands)
    images = list(itertools.islice(geometry.shuffled_images(subbands, rng), count))
    if len(images) < count:
        raise InputError(f"count: k = {k} has only {len(images)} such patterns, not {count}.")
    return [Pattern(f"collinearity-{i + 1}", image, base=0) for i, image in enumerate(images)]
