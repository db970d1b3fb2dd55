"""The prior of all who are heard on one user's pilots, of which only that user's part is wanted."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mcc_ray.channels.priors import Paths, Prior, Rays, Table


class Part(NamedTuple):
    """One of the users on a place.

    Attributes:
        prior: Its own, which is of one kind with the others'.
        gain: Its power over that of the wanted user.
        turn: The cycles by which its cyclic shift advances from tone to tone.
    """

    prior: Any
    gain: float = 1.0
    turn: float = 0.0


def with_others(own: Prior, others: Sequence[Part]) -> Prior:
    """Return the prior of the sum of a user's channel and those of others."""
    if not others:
        return own
    parts = [Part(own), *others]
    if isinstance(own, Table):
        tone_lags = np.arange(own.lags.shape[2]) - own.lags.shape[2] // 2
        turned = (p.gain * p.prior.lags * np.exp(2j * np.pi * p.turn * tone_lags) for p in parts)
        return replace(own, lags=np.asarray(sum(turned)), own_lags=own.lags)
    period_s = 1e-3 / own.sampling.tone_spacing_khz
    delays_s = np.concatenate([p.prior.delays_s - p.turn * period_s for p in parts])
    if isinstance(own, Rays):
        return replace(
            own,
            delays_s=delays_s,
            dopplers_hz=np.concatenate([p.prior.dopplers_hz for p in parts]),
            at_beams=np.concatenate([np.sqrt(p.gain) * p.prior.at_beams for p in parts]),
        )
    return _joined_paths(own, parts, delays_s)


def _joined_paths(own: Paths, parts: Sequence[Part], delays_s: np.ndarray) -> Paths:
    in_time_ahead = space = None
    if own.in_time_ahead is not None:
        in_time_ahead = np.hstack([p.prior.in_time_ahead for p in parts])
    if own.space is not None:
        space = np.hstack([p.gain * p.prior.space for p in parts])
    return replace(
        own,
        delays_s=delays_s,
        powers=np.hstack([p.gain * p.prior.powers for p in parts]),
        in_time=np.hstack([p.prior.in_time for p in parts]),
        in_time_ahead=in_time_ahead,
        space=space,
        floor=sum(p.gain * p.prior.floor for p in parts),
        own=len(own.delays_s),
    )
