"""What a group's solves cost, which sizes its blocks, and the limits on that."""

import math
from dataclasses import dataclass
from typing import Self

from mcc_ray.channels.source import Scene, Source
from mcc_ray.common.errors import InputError
from mcc_ray.estimators import Link
from mcc_ray.simulation.block import drawn_together
from mcc_ray.sweep.choices.estimators import EstimatorChoice

_MOST_ENTRIES = 1 << 24
_MOST_ATOMS = 1 << 20


@dataclass(frozen=True)
class Cost:
    """The cost of a group's solves.

    Attributes:
        effort: That of one solve, in units that compare only between groups of one estimator.
        run_rows: The realizations of one point that should share a block, as they share filters.
    """

    effort: float
    run_rows: int

    @classmethod
    def of(
        cls, estimator: EstimatorChoice, source: Source, scene: Scene, link: Link, shifts: int
    ) -> Self:
        """Return it for a realization that is solved at so many shifts.

        Raises:
            InputError: The channels or the estimator's grid would be too large.
        """
        needs, sampling = estimator.needs, scene.sampling
        entries = scene.users * math.prod(sampling.shape)
        if entries > _MOST_ENTRIES:
            raise InputError(
                f"users, antennas, window and tones: their product is {entries:,}, "
                f"and the limit is {_MOST_ENTRIES:,}."
            )
        grid = needs.grid(link, sampling.slots) if needs.grid else None
        by_tone = grid.delays * link.band_tones if grid and needs.holds_delays else 0
        if grid and max(grid.atoms, by_tone // 16) > _MOST_ATOMS:
            raise InputError(
                f"estimator: {estimator.label} would need a grid of {grid.delays:,} delays by "
                f"{grid.dopplers:,} Dopplers on {link.band_tones:,} tones, which is too large. "
                "Check the units of the delay spread, tone spacing, speed and interval."
            )
        per_slot = grid.delays * (grid.dopplers + 12) if grid else link.subband_tones
        per_antenna = sampling.slots * per_slot + link.band_tones
        is_alike = not source.limits_differ and scene.cyclic_shifts == 1
        is_shared = needs.shares_filters and shifts == link.k and is_alike
        run_rows = drawn_together(sampling, scene.users) if is_shared else 1
        return cls(scene.users * sampling.antennas * per_antenna, run_rows)
