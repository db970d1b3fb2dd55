"""What an estimator tells a sweep about itself. Nothing else asks for its type or attributes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from mcc_ray.channels.priors import Prior, PriorKind
from mcc_ray.common.errors import InputError
from mcc_ray.estimators.link import Grid, Link


@dataclass(frozen=True, kw_only=True)
class Needs:
    """What an estimator needs besides its windows, and what a plan has to know of it.

    Attributes:
        with_prior: Returns a copy that knows one user's prior. None if it wants none.
        knows_statistics: Whether it works with a prior, its own or the sweep's.
        hears_others: Whether the prior that it is given includes the others on the user's pilots.
        beams: Whether it works on the array's DFT beams, so that a prior describes each beam.
        joint: Whether a prior must hold the correlation between beams too.
        predicts: Whether it estimates the channel at the time of use, so that a prior reaches it.
        tracks_phase: Whether it removes the radio's errors. None if it has no such setting.
        tracks_alone: Whether it filters out the others on the user's pilots before it does so.
        shares_filters: Whether windows with equal hops share work, and so belong in one batch.
        grid: Returns its delay-Doppler grid for a link and a window's length, if it has one.
        holds_delays: Whether it keeps a matrix of that grid's delays on every tone.
        check: Raises an `InputError` if it cannot serve a link, antennas and a window's length.
        matrix_bytes: Returns about the memory of the matrices that it factors, if it has any. It
            takes a user's prior, a link, a window's length and the noise variance, and raises an
            `InputError` beyond a limit of its own.
    """

    with_prior: Callable[[Prior], Any] | None = None
    knows_statistics: bool = False
    hears_others: bool = False
    beams: bool = False
    joint: bool = False
    predicts: bool = False
    tracks_phase: bool | None = None
    tracks_alone: bool = False
    shares_filters: bool = False
    grid: Callable[[Link, int], Grid] | None = None
    holds_delays: bool = False
    check: Callable[[Link, int, int], None] | None = None
    matrix_bytes: Callable[[Prior | None, Link, int, float], int] | None = None

    def prior_kind(self, link: Link) -> PriorKind | None:
        """Return the form in which it wants each user's prior on this link, if it wants one."""
        if self.with_prior is None:
            return None
        return PriorKind(self.beams, link.ahead_ms if self.predicts else 0, self.joint)


def needs_of(estimator: Any) -> Needs:
    """Return a built-in estimator's `needs`, or what the attributes of a user's own declare.

    Those are `with_covariance`, `has_covariance`, `beams`, `predict` and `track_phase`.
    """
    declared = getattr(estimator, "needs", None)
    if isinstance(declared, Needs):
        return declared
    knows_statistics = hasattr(estimator, "with_covariance")
    wants_prior = knows_statistics and not _declared(estimator, "has_covariance")
    return Needs(
        with_prior=partial(_with_tables, estimator) if wants_prior else None,
        knows_statistics=knows_statistics,
        beams=bool(_declared(estimator, "beams")),
        predicts=getattr(estimator, "predict", None) is True,
        tracks_phase=_declared(estimator, "track_phase"),
    )


def _declared(estimator: Any, name: str) -> bool | None:
    value = getattr(estimator, name, None)
    try:
        return None if value is None else bool(value)
    except (ValueError, TypeError, RuntimeError):  # As for an array.
        raise InputError(
            f"estimator: a sweep reads its attribute {name}, which must be true or false. If that "
            "means something else, give it another name."
        ) from None


def grid_of(estimator: Any, link: Link, slots: int) -> Grid:
    """Return the grid of `Fista` or `Sbl` for a window of so many slots."""
    link = link if estimator.predict else replace(link, ahead_ms=0)
    oversampling = estimator.delay_oversampling, estimator.doppler_oversampling
    return Grid.of(link, slots, *oversampling, estimator.guard_cells).shared(link)


def needs_on_grid(estimator: Any) -> Needs:
    """Return those of `Fista` or `Sbl`."""
    return Needs(
        beams=estimator.beams,
        predicts=estimator.predict,
        tracks_phase=estimator.track_phase,
        grid=partial(grid_of, estimator),
        holds_delays=True,
    )


def _with_tables(estimator: Any, prior: Prior) -> Any:
    ahead = prior.ahead
    if ahead is None:
        return estimator.with_covariance(prior.lags)
    return estimator.with_covariance(prior.lags, ahead)
