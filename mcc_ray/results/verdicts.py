"""What a sweep found, in sentences that claim no more than its intervals allow."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from mcc_ray.channels import Tdl
from mcc_ray.results.contests import Contests
from mcc_ray.simulation.block import noise_variance
from mcc_ray.simulation.metrics import NMSE
from mcc_ray.sweep.labels import abridged, describe
from mcc_ray.sweep.point import Point

_MOST_SENTENCES = 5
_MOST_CAUSES = 3
_STRONG_NOISE = 0.3  # An SNR of about 5 dB.
_FAST_CYCLES_PER_SLOT = 0.2


def winners(contests: Contests, varying: Sequence[str]) -> list[str]:
    """Return who is best, for the settings at which some pattern recovers the channel."""
    outcomes = defaultdict(list)
    for contest in contests.members:
        if len(contest) > 1 and contests.recovered[contest[0]]:
            outcomes[*contests.leaders(contest)].append(contest[0])
    if not outcomes and contests.recovered.any():
        return ["There is one pattern only, so nothing is ranked."]
    ordered = sorted(outcomes.items(), key=lambda outcome: -len(outcome[1]))
    sentences = []
    for leaders, wins in ordered[:_MOST_SENTENCES]:
        claim = f"{leaders[0]} is best"
        if len(leaders) > 1:
            claim = f"{abridged(leaders[:-1])} and {leaders[-1]} are tied for best"
        sentences.append(f"{claim}{_where(contests, wins, varying)}.")
    if others := sum(len(wins) for _, wins in ordered[_MOST_SENTENCES:]):
        total = len(contests.members)
        sentences.append(f"The ranking gives the other {others:,} of {total:,} settings.")
    if outcomes and not varying:
        metric, (contest,) = contests.metric, contests.members
        figures, points = contests.figures[metric], contests.points
        first, second = (
            f"{metric.text(figures[i])} for {points[i].settings['pattern']}" for i in contest[:2]
        )
        sentences.append(f"The {metric.label} is {first}, followed by {second}.")
    return sentences


def failures(contests: Contests, varying: Sequence[str]) -> list[str]:
    """Return where no pattern recovers the channel, once for each likely cause."""
    metric, by_cause = contests.metric, defaultdict(list)
    for first, *_ in contests.members:
        if not contests.recovered[first]:
            by_cause[_cause(contests.points[first], metric is NMSE)].append(first)
    ordered = sorted(by_cause.items(), key=lambda failure: -len(failure[1]))
    sentences = []
    for cause, firsts in ordered[:_MOST_CAUSES]:
        nearest = min(firsts, key=lambda index: metric.sign * contests.figures[metric][index])
        figure = metric.text(contests.figures[metric][nearest])
        blind = metric.scale(metric.blind(contests.points[nearest].settings["antennas"]))
        most = "lowest" if metric.sign > 0 else "highest"
        evidence = (
            f"The {most} {metric.label} is {figure}, and {metric.blind_words} gives "
            f"{metric.text(float(blind))}."
        )
        sentences.append(
            f"No pattern recovers the channel{_where(contests, firsts, varying)}, so none is "
            f"ranked{' there' * bool(varying)}. {evidence} Likely cause: {cause}"
        )
    if others := sum(len(firsts) for _, firsts in ordered[_MOST_CAUSES:]):
        sentences.append(f"No pattern recovers the channel in {others:,} more settings.")
    return sentences


def dependent_pieces(counts: np.ndarray, independent: np.ndarray) -> list[str]:
    """Return what pieces of recordings are worth, given both numbers for each such point."""
    if not len(counts):
        return []
    pieces, worth = (
        " to ".join(dict.fromkeys(f"{end:,.0f}" for end in (each.min(), each.max())))
        for each in (counts, independent)
    )
    sentence = (
        f"The {pieces} realizations are pieces cut from a recording, and are worth about {worth} "
        "independent ones. The intervals are widened, because neighbouring pieces can be alike."
    )
    if np.median(independent) < 4:
        sentence += " With so few they are rough: record for longer, or in several places."
    return [sentence]


def _where(contests: Contests, firsts: Sequence[int], varying: Sequence[str]) -> str:
    """Return a phrase for the contests of these points, such as " for SNR 0, 5 dB"."""
    if not varying:
        return ""
    everyone = [contests.points[contest[0]].settings for contest in contests.members]
    chosen = [contests.points[index].settings for index in firsts]
    values = {name: list(dict.fromkeys(each[name] for each in chosen)) for name in varying}
    # The values name these contests only if they fit no other.
    if sum(all(each[n] in values[n] for n in varying) for each in everyone) > len(chosen):
        return f" in {len(chosen):,} of {len(everyone):,} settings"
    if len(varying) > 1:
        if len(chosen) == len(everyone):
            return f" in all {len(everyone):,} settings"
        values = {n: v for n, v in values.items() if len(v) < len({e[n] for e in everyone})}
    *others, last = (describe({name: listed}) for name, listed in values.items())
    return f" for {', '.join(others)}{' and ' * bool(others)}{last}"


def _cause(point: Point, is_nmse: bool) -> str:
    cause = " ".join(list(_suspects(point))[:2]) or (
        "The pilots are too few for how this channel varies in time and frequency. Try a shorter "
        "interval, a smaller k or another estimator."
    )
    if is_nmse and point.settings["antennas"] > 1 and point.settings["phase_error_deg"]:
        cause += ' A precoder may still be good, which metric = "sgcs" would show.'
    return cause


def _suspects(point: Point) -> Iterator[str]:
    """Yield what keeps this point from recovering its channel, the likeliest first."""
    settings = point.settings
    yield from point.hazards
    if noise_variance(settings) > _STRONG_NOISE:
        yield "The noise is too strong for so few pilots."
    if settings["speed_kmh"] and not point.hazards:
        motion = Tdl(speed_kmh=settings["speed_kmh"], carrier_ghz=settings["carrier_ghz"])
        if motion.max_doppler_hz * settings["interval_ms"] / 1e3 > _FAST_CYCLES_PER_SLOT:
            yield "At this speed and interval, the channel changes too much between soundings."
    if 4 * settings["window"] <= settings["k"]:
        yield "The window is so short that it sounds at most a quarter of the subbands."
