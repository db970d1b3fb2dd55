"""Sparse recovery that needs neither statistics nor a limit of delay."""

from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np

from mcc_ray.common.checks import check_field, flag, whole_number
from mcc_ray.common.errors import InputError
from mcc_ray.estimators.buildable import solve_each
from mcc_ray.estimators.greedy import model, reference
from mcc_ray.estimators.link import Link
from mcc_ray.estimators.needs import Needs


@dataclass(frozen=True, kw_only=True)
class Greedy:
    """Pick a few delay-Doppler atoms that all B beams share, and then weigh them for each beam.

    The atoms are three times oversampled. They cover the whole period of delay, and the Dopplers
    out to the link's limit.

    1. Pick atoms by orthogonal least squares. An atom's gain is its squared correlation with the
       residual, summed over the beams, over what remains of its squared norm plus 2% of that norm.
    2. Stop when the best gain is below `noise_var * (B + 5 sqrt(B))`, at `max_atoms`, or at a third
       of a beam's observations.
    3. Raise the noise variance to the residual's, if that is higher. Give each beam and atom a
       variance, at first the beam's mean power over the number of atoms. Update it twice by EM,
       and take the posterior mean.
    4. Evaluate the atoms that lie in `Link.own_delays_ns`.

    Attributes:
        max_atoms: The most atoms that it picks.
        refine: Pick the atoms in four stages. Each drops the weaker half of those so far, picks
            anew, and moves all of them off the grid by Gauss-Newton steps.
        predict: Estimate the channel at the time of use, or else in the latest slot.
        track_phase: First find and remove each slot's own phase and timing.

    Raises:
        InputError: If a setting is out of range.

    Examples:
        Two of three subbands of a flat channel give the third:

        >>> link = Link(tones=24, k=3, tone_spacing_khz=240, interval_ms=5, max_delay_ns=0,
        ...             max_doppler_hz=0)
        >>> latest = Greedy().estimate(np.ones((1, 1, 2, 8)), [[0, 2]], [1e-3], link)
        >>> np.allclose(latest, 1, atol=0.01)
        True
    """

    name: ClassVar[str] = "greedy"

    max_atoms: int = 80
    refine: bool = False
    predict: bool = True
    track_phase: bool = False

    def __post_init__(self) -> None:
        check_field(self, "max_atoms", whole_number, least=1, most=500)
        check_field(self, "refine", flag)
        check_field(self, "predict", flag)
        check_field(self, "track_phase", flag)

    @property
    def needs(self) -> Needs:
        """What a sweep has to know of it."""
        return Needs(
            beams=True,
            predicts=self.predict,
            tracks_phase=self.track_phase,
            tracks_alone=True,
            grid=model.grid_of,
        )

    def estimate(
        self, observed: np.ndarray, subbands: np.ndarray, noise_var: np.ndarray, link: Link
    ) -> np.ndarray:
        """Estimate the channel, with the arrays of `Estimator.estimate`."""
        from mcc_ray.estimators.greedy.solver import recovered  # Numba takes a second to load.

        link = link if self.predict else replace(link, ahead_ms=0)
        solver = partial(recovered, max_atoms=self.max_atoms, refine=self.refine)
        return solve_each(solver, observed, subbands, noise_var, link, tracked=self.track_phase)

    def estimate_with_numpy(
        self, observed: np.ndarray, subbands: np.ndarray, noise_var: np.ndarray, link: Link
    ) -> np.ndarray:
        """Do what `estimate` does, in plain NumPy. The tracker is the same in both."""
        if self.refine:
            raise InputError("refine: has no version in plain NumPy. Call estimate instead.")
        link = link if self.predict else replace(link, ahead_ms=0)
        solver = partial(reference.recovered, max_atoms=self.max_atoms)
        return solve_each(solver, observed, subbands, noise_var, link, tracked=self.track_phase)
