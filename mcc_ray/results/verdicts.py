"""What a sweep found, in sentences that claim no more than its intervals allow."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from mcc_ray.results.contests import Contests
from mcc_ray.simulation.metrics import NMSE
from mcc_ray.sweep.labels import abridged, describe, label
from mcc_ray.sweep.planning.point import Point

_MOST_SENTENCES = 5
_MOST_CAUSES = 3


def winners(contests: Contests, varying: Sequence[str]) -> list[str]:
    """Return who is best, for the settings at which some entrant recovers the channel."""
    outcomes = defaultdict(list)
    for contest in contests.members:
        if len(contest) > 1 and contests.recovered[contest[0]]:
            leaders, is_ranked = contests.leaders(contest)
            outcomes[is_ranked, tuple(leaders)].append(contest[0])
    if not outcomes and contests.recovered.any():
        return [f"There is one {contests.noun} only, so nothing is ranked."]
    ordered = sorted(outcomes.items(), key=lambda outcome: -len(outcome[1]))
    sentences, least_realizations = [], contests.metric.statistic.least_realizations
    for (is_ranked, best), wins in ordered[:_MOST_SENTENCES]:
        names, where = _joined(best), _where(contests, wins, varying)
        claim = f"{names} {'are tied for' if best[1:] else 'is'} best{where}."
        least = max(least_realizations(contests.points[index].users) for index in wins)
        doubt = f"There are too few realizations to rank {names}{where}: that takes {least}."
        sentences.append(claim if is_ranked else doubt)
    others = sum(len(wins) for _, wins in ordered[_MOST_SENTENCES:])
    if others:
        total = len(contests.members)
        sentences.append(f"The ranking gives the other {others:,} of {total:,} settings.")
    if outcomes and not varying:
        metric, (contest,) = contests.metric, contests.members
        figures, called = contests.figures[metric], contests.names
        first, second = (f"{metric.text(figures[i])} for {called[i]}" for i in contest[:2])
        sentences.append(f"The {metric.label} is {first}, followed by {second}.")
    return sentences


def failures(contests: Contests, varying: Sequence[str]) -> list[str]:
    """Return where no entrant recovers the channel, with what the sweep shows of why."""
    metric, by_cause = contests.metric, defaultdict(list)
    points = (contests.points[each[0]] for each in contests.members if contests.recovered[each[0]])
    recovered = {_without(name, point, contests) for point in points for name in varying}
    for first, *_ in contests.members:
        if not contests.recovered[first]:
            point = contests.points[first]
            cures = [label(n) for n in varying if _without(n, point, contests) in recovered]
            by_cause[_cause(point, cures, metric is NMSE)].append(first)
    ordered = sorted(by_cause.items(), key=lambda failure: -len(failure[1]))
    sentences, ranked = [], "ranked there" if varying else "ranked"
    for cause, firsts in ordered[:_MOST_CAUSES]:
        nearest = min(firsts, key=lambda index: metric.sign * contests.figures[metric][index])
        figure = metric.text(contests.figures[metric][nearest])
        blind = metric.scale(contests.ends.blind[nearest])
        most = "lowest" if metric.sign > 0 else "highest"
        evidence = (
            f"The {most} {metric.label} is {figure}, and {metric.blind_words} gives "
            f"{metric.text(float(blind))}."
        )
        sentences.append(
            f"No {contests.noun} recovers the channel{_where(contests, firsts, varying)}, so none "
            f"is {ranked}. {evidence} {cause}"
        )
    others = sum(len(firsts) for _, firsts in ordered[_MOST_CAUSES:])
    if others:
        sentences.append(f"No {contests.noun} recovers the channel in {others:,} more settings.")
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


def unknown_users(lacking: Sequence[np.ndarray]) -> list[str]:
    """Return how to get the users' figures, given for each cell which realizations lack them."""
    count = sum(int(each.sum()) for each in lacking)
    if not count:
        return []
    return [
        f"The figures of single users are missing for {count:,} of the "
        f"{sum(map(len, lacking)):,} realizations of all cells, because releases before 0.4.0 kept "
        "only a cell's own. To get them, run the sweep again with --recompute."
    ]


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
    return f" for {_joined([describe({name: listed}) for name, listed in values.items()])}"


def _joined(words: Sequence[Any], last: str = "and") -> str:
    return f"{abridged(words[:-1])} {last} {words[-1]}" if words[1:] else words[0]


def _without(name: str, point: Point, contests: Contests) -> tuple[Any, ...]:
    """Return what contests share that differ only in this setting."""
    return name, *(point.settings[key] for key in contests.fixed if key != name)


def _cause(point: Point, cures: Sequence[str], is_nmse: bool) -> str:
    """Return what was found in planning, and which single changes the sweep has shown to help."""
    found = list(point.hazards[:2])
    if cures:
        found.append(f"This sweep recovers it with another {_joined(cures, 'or')}, all else equal.")
    found = found or ["This sweep does not show why. Try several estimators, SNRs or intervals."]
    if is_nmse and point.settings["antennas"] > 1 and point.settings["phase_error_deg"]:
        found.append('A precoder may still be good, which metric = "sgcs" would show.')
    return " ".join(found)
