"""Finds the members of affine orbits that cover best."""

import numpy as np

from mcc_ray.common.compiled import jit
from mcc_ray.patterns import geometry
from mcc_ray.patterns.solvers.bits import WORD_SUBBANDS, count_bits, distance_costs


def improving(members: np.ndarray, triples: np.ndarray, to_beat: np.ndarray) -> np.ndarray:
    """Return images of `members`, (orbit, slot), whose coverage is below `to_beat`, (image, slot).

    `to_beat` is (triple lines, radius) and must not rise along either axis. Each image is judged
    against the ones before it too, so few are returned.
    """
    k = members.shape[1]
    found = _improving(members, triples, to_beat.copy(), geometry.unit_multiples(k))
    return np.array(found[1:], np.int64).reshape(-1, k)


@jit
def _on_torus(reached: np.ndarray) -> tuple[int, int]:
    """Return the coverage and radius of the pilots in `reached`, (slot,), if frequency wrapped."""
    k = len(reached)
    coverage, radius, missing = 0, 0, k * k - k
    while missing:
        coverage, radius, missing = coverage + missing, radius + 1, k * k
        before = reached[k - 1]
        for t in range(k):
            now = reached[t]
            wider = now << 1 | now >> 1 | now << (k - 1) | now >> (k - 1)
            reached[t] = (now | wider | before) & ((1 << k) - 1)
            missing -= count_bits(reached[t])
            before = now
    return coverage, radius


@jit
def _improving(
    members: np.ndarray, triples: np.ndarray, to_beat: np.ndarray, multiples: np.ndarray
) -> list[int]:
    k = members.shape[1]
    image, reached = np.empty(k, np.int64), np.empty(k, np.int64)
    sources = np.empty((2, k), np.int64)
    found = [0]  # The first entry only tells Numba the type.
    for orbit in range(len(members)):
        lines = triples[orbit]
        for t in range(k):
            sources[0, t], sources[1, members[orbit, t]] = members[orbit, t], t
        for side in range(2):
            for a in range(len(multiples)):
                # The other half of the units only mirror the band.
                for c in range((len(multiples) + 1) // 2):
                    for t in range(k):
                        image[t] = multiples[c, sources[side, multiples[a, t]]]
                        reached[t] = 1 << min(image[t], WORD_SUBBANDS)
                    # Wrapping only shortens distances, so this bounds all k offsets at once.
                    coverage, radius = _on_torus(reached) if k <= WORD_SUBBANDS else (0, 0)
                    if radius >= to_beat.shape[1] or coverage >= to_beat[lines, radius]:
                        continue
                    for _ in range(k):
                        for t in range(k):
                            image[t] = image[t] + 1 if image[t] + 1 < k else 0
                        coverage, radius, _ = distance_costs(image, reached, k)
                        if radius >= to_beat.shape[1] or coverage >= to_beat[lines, radius]:
                            continue
                        for more in range(lines, len(to_beat)):
                            for wider in range(radius, to_beat.shape[1]):
                                to_beat[more, wider] = min(to_beat[more, wider], coverage)
                        for t in range(k):
                            found.append(image[t])
    return found
