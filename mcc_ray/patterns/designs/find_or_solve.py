"""Designs on request: from the workspace, from the catalog, or else from the solver."""

import itertools

import numpy as np

from mcc_ray.common.checks import flag, real_number, whole_number
from mcc_ray.common.cpus import available_cpus
from mcc_ray.common.errors import InputError
from mcc_ray.common.files import Location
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
    workspace: Location | None = None,
    seed: int = 0,
    cp_sat_only: bool = False,
) -> Design:
    """Return the best pattern known for period `k`, solving for it only if none is stored.

    Args:
        k: The period, from 2 to 68.
        kind: "coverage" has the least sum of distances within the least radius. "collinearity" has
            the fewest triple lines with no four pilots on a line and no symmetric triple. "mcc"
            has the least coverage under all those rules and the budget.
        budget: The most triple lines for "mcc". By default it is the smallest budget whose coverage
            is within `tolerance` of the best at any budget.
        radius: Allows a larger radius than the least.
        tolerance: The share of coverage that the default budget may give up.
        wrap_frequency: Whether a symmetric triple may reach round the edge of the band.
        time_limit_s: When it is up, the best pattern so far is returned, with `proven` false.
            The default is 120.
        fresh: Whether to solve without looking at anything stored, and to store nothing.
        threads: The solver's threads; by default one for each core, up to 8.
        workspace: A folder to look in before the catalog, and to keep a solved design in.
        seed: Seeds the search and the pick among ties. If no step runs out of time, the same seed
            and threads give the same pattern.
        cp_sat_only: Whether to leave all proofs to CP-SAT, which is slower but checks the
            exhaustive searches independently.

    Returns:
        The pattern with its scores, and what is proven about it.

    Raises:
        InputError: An argument is wrong, or no pattern is found within the budget or the radius.

    Examples:
        >>> best = design(17, budget=27)
        >>> best.coverage, best.proven
        (727, True)
    """
    request = Request(k, kind, budget, radius, tolerance, wrap_frequency)
    time_limit_s, threads = solver_limits(time_limit_s, threads)
    seed = whole_number("seed", seed, least=0)
    exhaustive = not flag("cp_sat_only", cp_sat_only)
    earlier: list[Design] = []
    if not flag("fresh", fresh):
        if found := store.look_up(request, workspace):
            return found
        stored = (store.load(store.CATALOG, Request(k=k, kind=other)) for other in KINDS)
        earlier = [found for found in stored if found]

    from mcc_ray.patterns.designs.solving import solve

    solved = solve(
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
        threads = min(available_cpus(), 8)
    return (
        real_number("time_limit_s", time_limit_s, above=0, most=1e9),
        whole_number("threads", threads, least=1, most=1024),
    )


def tied_patterns(
    k: int, count: int, *, seed: int = 0, workspace: Location | None = None
) -> list[Pattern]:
    """Return a seeded sample of distinct patterns that tie with the `collinearity` design.

    They are its affine images, so they have the same triple lines but other distances. No two
    are shifts of each other, and a larger `count` extends a smaller one.

    Args:
        k: The period.
        count: How many patterns to draw.
        seed: Seeds the draw.
        workspace: A folder whose `collinearity` design comes before the catalog's.

    Returns:
        Patterns named "collinearity-1", "collinearity-2" and so on.

    Raises:
        InputError: An argument is wrong, or there are fewer such patterns than `count`.
    """
    count = whole_number("count", count, least=1)
    rng = np.random.default_rng(whole_number("seed", seed, least=0))
    subbands = np.array(design(k, "collinearity", workspace=workspace).subbands)
    images = list(itertools.islice(geometry.shuffled_images(subbands, rng), count))
    if len(images) < count:
        raise InputError(f"count: k = {k} has only {len(images)} such patterns, not {count}.")
    return [Pattern(f"collinearity-{i + 1}", image, base=0) for i, image in enumerate(images)]
