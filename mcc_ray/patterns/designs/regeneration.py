"""Builds and improves the catalog."""

import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

from mcc_ray.common.errors import InputError
from mcc_ray.patterns.designs import store
from mcc_ray.patterns.designs.design import KINDS, Design, Request
from mcc_ray.patterns.designs.find_or_solve import solver_limits

# Each kind hands what it found on to the next.
_ORDER = ("coverage", "mcc", "collinearity")


def entries(folder: Path, ks: Iterable[int], kinds: Iterable[str] = KINDS) -> list[Design]:
    """Return the designs that `folder` has for these periods and kinds."""
    found = (store.load(folder, Request(k=k, kind=kind)) for k in ks for kind in kinds)
    return [design for design in found if design]


def regenerate(
    folder: Path,
    ks: Iterable[int],
    kinds: Iterable[str] = KINDS,
    *,
    fresh: bool = False,
    time_limit_s: float | None = None,
    threads: int | None = None,
    seed: int = 0,
) -> Iterator[Design]:
    """Solve each entry that is missing or unproven, save it in `folder`, and yield it.

    An unproven entry is the start of its own solve, so it never gets worse, and its times add up.
    With `fresh`, every entry is solved from nothing and replaced.
    """
    from mcc_ray.patterns.designs.solving import solve
    from mcc_ray.patterns.solvers.portfolio import Ties

    time_limit_s, threads = solver_limits(time_limit_s, threads)
    requests = [Request(k=k, kind=kind) for k in ks for kind in kinds]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"{folder}: cannot hold the catalog: {error.strerror}.") from None
    ties: Ties = {}
    for request in sorted(requests, key=lambda request: (request.k, _ORDER.index(request.kind))):
        old = None if fresh else store.load(folder, request)
        if old and old.proven:
            continue
        new = solve(
            request,
            time_limit_s=time_limit_s,
            threads=threads,
            # Another try at an entry must not repeat the last one's random walk.
            seed=seed + (round(100 * old.cpu_s) if old else 0),
            earlier=[] if fresh else entries(folder, [request.k]),
            ties=ties,
        )
        if old:
            solve_s, cpu_s = round(old.solve_s + new.solve_s, 2), round(old.cpu_s + new.cpu_s, 2)
            new = replace(_merge(old, new), solve_s=solve_s, cpu_s=cpu_s)
        store.save(folder, request, new)
        yield new


def _merge(old: Design, new: Design) -> Design:
    """Keep what the earlier solve proved, and its pattern unless the new one is better."""
    if (old.rules, old.least_radius) == (new.rules, new.least_radius):
        if not new.front_proven:
            bound = max(old.lower_bound, new.lower_bound)
            new = replace(new, lower_bound=min(bound, new.objective))
        if sum(old.relaxed_proven) > sum(new.relaxed_proven):
            new = replace(new, relaxed=old.relaxed, relaxed_proven=old.relaxed_proven)
        if old.front_proven and not new.front_proven:
            new = old
        if new.kind == "collinearity" and new.triple_lines == old.triple_lines:
            new = replace(new, subbands=old.subbands, radius=old.radius, coverage=old.coverage)
            new = replace(new, symmetric_triples=old.symmetric_triples)
    return new
