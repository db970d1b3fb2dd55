"""What a pattern's geometry and coherence say about it, before any channel is simulated."""

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from mcc_ray.common.checks import flag, whole_number
from mcc_ray.patterns import geometry
from mcc_ray.patterns.pattern import subbands_of


@dataclass(frozen=True, kw_only=True)
class Scores:
    """A pattern's scores. Lower is better for all but `subbands_used`.

    Attributes:
        k: The period.
        subbands: The subband of each slot, counted from 0.
        is_fair: Whether each subband is sounded once a period, so that no two users collide.
        subbands_used: How many different subbands are sounded.
        radius: The largest entry of `distance_map`.
        coverage: The sum of its entries.
        triple_lines: The number of modular lines with three pilots or more.
        most_on_a_line: The largest number of pilots on one modular line.
        symmetric_triples: The number of triples with one pilot midway between the others.
        peak_coherence: The largest entry of `coherence_map` off the origin.
        welch_bound: No pattern's peak coherence is below this.
    """

    k: int
    subbands: tuple[int, ...]
    is_fair: bool
    subbands_used: int
    radius: int
    coverage: int
    triple_lines: int
    most_on_a_line: int
    symmetric_triples: int
    peak_coherence: float
    welch_bound: float

    def to_dict(self) -> dict[str, Any]:
        """Return the scores as plain JSON values."""
        return asdict(self) | {"subbands": list(self.subbands)}


def score(pattern: Any, *, wrap_frequency: bool = True) -> Scores:
    """Score a pattern by its geometry and coherence.

    Args:
        pattern: A Pattern, a Design or a list of subbands.
        wrap_frequency: Whether a symmetric triple may reach round the edge of the band.

    Returns:
        All its scores.

    Raises:
        InputError: The numbers are no pattern.

    Examples:
        >>> scores = score([0, 2, 1, 3])
        >>> scores.coverage, scores.radius, scores.is_fair
        (15, 2, True)
    """
    wrap_frequency = flag("wrap_frequency", wrap_frequency)
    subbands = subbands_of(pattern)
    k = len(subbands)
    distances = geometry.distances(subbands)
    loads = geometry.line_loads(subbands)
    used = len(set(subbands.tolist()))
    return Scores(
        k=k,
        subbands=tuple(subbands.tolist()),
        is_fair=used == k,
        subbands_used=used,
        radius=int(distances.max()),
        coverage=int(distances.sum()),
        triple_lines=int((loads >= 3).sum()),
        most_on_a_line=int(loads.max()),
        symmetric_triples=geometry.symmetric_triples(subbands, wrap_frequency=wrap_frequency),
        peak_coherence=round(float(_coherence(subbands).ravel()[1:].max(initial=0)), 12),
        # For k * k unit vectors in k dimensions.
        welch_bound=1 / math.sqrt(k + 1) if k > 1 else 0.0,
    )


def distance_map(pattern: Any) -> np.ndarray:
    """Return each cell's distance to the nearest present or earlier pilot.

    Args:
        pattern: A Pattern, a Design or a list of subbands.

    Returns:
        The distances in subbands plus slots, (subband, slot).

    Raises:
        InputError: The numbers are no pattern.
    """
    return geometry.distances(subbands_of(pattern))


def coherence_map(pattern: Any) -> np.ndarray:
    """Return `|sum over t of exp(j 2 pi (subbands[t] i + t j) / k)| / k`, (i, j).

    It is the correlation of two atoms that lie i delay and j Doppler steps apart on the k-by-k
    grid, with each subband taken as one tone.

    Args:
        pattern: A Pattern, a Design or a list of subbands.

    Returns:
        The correlations, (delay step, Doppler step), with 1 at the origin.

    Raises:
        InputError: The numbers are no pattern.
    """
    return _coherence(subbands_of(pattern))


def _coherence(subbands: np.ndarray) -> np.ndarray:
    k = len(subbands)
    return np.abs(np.fft.fft2(np.arange(k)[:, None] == subbands)) / k


def ambiguity_map(pattern: Any, *, subband_tones: int, delays: Any, dopplers: Any) -> np.ndarray:
    """Return the mean of `exp(j 2 pi (t nu - n tau))` over one period's pilots, in magnitude.

    Args:
        pattern: A Pattern, a Design or a list of subbands. t is the slot and n the tone.
        subband_tones: The number of tones in a subband.
        delays: The values of tau, in cycles a tone.
        dopplers: The values of nu, in cycles a slot.

    Returns:
        The magnitudes, (delay, Doppler), with 1 at the origin.

    Raises:
        InputError: The numbers are no pattern, or `subband_tones` is below 1.
    """
    subbands = subbands_of(pattern)
    width = whole_number("subband_tones", subband_tones, least=1)
    in_subband = np.exp(-2j * np.pi * np.outer(delays, np.arange(width))).mean(axis=1)
    by_slot = np.exp(-2j * np.pi * np.outer(delays, subbands * width)) * in_subband[:, None]
    in_time = np.exp(2j * np.pi * np.outer(np.arange(len(subbands)), dopplers))
    return np.abs(by_slot @ in_time) / len(subbands)
