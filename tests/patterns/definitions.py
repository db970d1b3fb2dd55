"""The definitions, written the slow and obvious way, to check the package against."""

import itertools
import math
from collections import namedtuple
from functools import cache, lru_cache

import numpy as np

Plain = namedtuple("Plain", "radius coverage triple_lines most_on_a_line symmetric_triples")


@lru_cache(maxsize=2)
def modular_lines(k):
    """Each set of cells (f, t) with `u f + v t = c`, where `gcd(u, v, k) = 1`."""
    f, t = np.indices((k, k)).reshape(2, -1)
    cells = list(zip(f.tolist(), t.tolist(), strict=True))
    lines, through_origin = set(), set()
    for u, v in cells:
        c = (u * f + v * t) % k
        # Pairs that share their line through the origin share all their lines.
        if math.gcd(u, v, k) == 1 and (c == 0).tobytes() not in through_origin:
            through_origin.add((c == 0).tobytes())
            rows = np.argsort(c).reshape(k, k).tolist()
            lines.update(frozenset(map(cells.__getitem__, row)) for row in rows)
    return lines


def plain_scores(subbands, wrap_frequency=True):
    k = len(subbands)
    pilots = {(f, t) for t, f in enumerate(subbands)}
    f, t, s = np.indices((k, k, k), sparse=True)
    distances = (abs(f - np.array(subbands)[s]) + (t - s) % k).min(axis=2)
    loads = [len(line & pilots) for line in modular_lines(k)]
    symmetric = set()
    for (f, t), (g, s) in itertools.permutations(pilots, 2):
        mirrored = ((2 * f - g) % k if wrap_frequency else 2 * f - g, (2 * t - s) % k)
        if mirrored in pilots and mirrored != (g, s):
            symmetric.add(frozenset([(f, t), (g, s), mirrored]))
    triples = sum(load >= 3 for load in loads)
    return Plain(distances.max(), distances.sum(), triples, max(loads), len(symmetric))


def scores_of(found):
    return Plain(*(getattr(found, name) for name in Plain._fields))


def every_permutation(k, wrap_frequency=True):
    """Map each permutation that starts on subband 0 to its scores."""
    return _every_permutation(k, wrap_frequency)  # One entry in the cache, however it is called.


@cache
def _every_permutation(k, wrap_frequency):
    rests = itertools.permutations(range(1, k))
    return {(0, *rest): plain_scores((0, *rest), wrap_frequency) for rest in rests}


def front_of(scores):
    front = []
    for triples, coverage in sorted((s.triple_lines, s.coverage) for s in scores):
        if not front or coverage < front[-1][1]:
            front.append((triples, coverage))
    return front
