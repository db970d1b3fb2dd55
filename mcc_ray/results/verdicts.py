"""What a sweep found, in sentences that claim no more than its intervals allow."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from mcc_ray.results.contests import Contests
from mcc_ray.results.dependence import is_dependent
from mcc_ray.results.pairing import Contest
from mcc_ray.results.tally import Score, scores_of
from mcc_ray.simulation.metrics import NMSE, Metric
from mcc_ray.sweep.labels import abridged, describe, is_lmmse, label
from mcc_ray.sweep.planning.point import Point
from mcc_ray.workspace.record import Record

_MOST_SENTENCES = 5
_MOST_TALLIED = 12
_MOST_CAUSES = 3


def winners(contests: Contests, varying: Sequence[str]) -> list[str]:
    """Return who is best, for the settings at which some entrant recovers the channel."""
    outcomes = defaultdict(list)
    for contest, leaders, is_ranked in contests.leaders:
        outcomes[is_ranked, tuple(leaders)].append(contest)
    if not outcomes:
        has_one = contests.recovered.any()
        return [f"There is one {contests.noun} only, so nothing is ranked."] if has_one else []
    is_long = len(outcomes) > _MOST_SENTENCES
    sentences, unranked = [], []
    for (is_ranked, best), won in sorted(outcomes.items(), key=lambda item: -len(item[1])):
        names, where = _joined(list(map(_quoted, best))), _where(contests, won, varying)
        is_vague = where.startswith(" in ") and len(outcomes) > 1  # The tally says more.
        if is_long or is_vague:
            unranked += [] if is_ranked else won
        elif is_ranked:
            sentences.append(f"{names} {'are tied for' if best[1:] else 'is'} best{where}.")
        else:
            sentences.append(_too_few(contests, won, f"{names}{where}"))
    if len(outcomes) > 1:
        sentences += _tally(scores_of(contests))
    if unranked:
        sentences.append(_too_few(contests, unranked, f"{len(unranked):,} of the settings"))
    if not varying:
        metric, members = contests.metric, contests.all[0].members
        figures, called = contests.figures[metric], contests.names
        first, second = (f"{metric.text(figures[i])} for {_quoted(called[i])}" for i in members[:2])
        sentences.append(f"The {metric.label} is {first}, followed by {second}.")
    return sentences


def _too_few(contests: Contests, unranked: Sequence[Contest], what: str) -> str:
    users = (contests.points[contest.members[0]].users for contest in unranked)
    least = max(map(contests.metric.statistic.least_realizations, users))
    return f"There are too few realizations to rank {what}: that takes {least}."


def _tally(scores: Mapping[str, Score]) -> list[str]:
    """Return a line for each competitor that is ever first, and one for the rest."""
    # Outright wins come first, so that none is cut off.
    ever = sorted((n for n, s in scores.items() if s.first), key=lambda n: -scores[n].alone)
    lines = [f"{_quoted(name)} is {_count(scores[name])}." for name in ever[:_MOST_TALLIED]]
    if len(ever) > _MOST_TALLIED:
        lines.append(
            f"{len(ever) - _MOST_TALLIED:,} others are first somewhere; the tally has all."
        )
    never = [_quoted(name) for name in scores if name not in ever]
    if never:
        lines.append(f"{_joined(never)} {'are' if never[1:] else 'is'} never first.")
    return lines


def _count(score: Score) -> str:
    first = f"first or joint first in {score.first:,} of {len(score.points):,} settings"
    return f"{first}, and alone in {score.alone:,}" if score.alone else f"{first}, but never alone"


def _quoted(competitor: str) -> str:
    """Keep a name such as "mcc, sbl" from being read as two."""
    return f'"{competitor}"' if ", " in competitor else competitor


def informed_receiver(contests: Contests) -> list[str]:
    """Return what a reader must know of `lmmse`, if the sweep has it."""
    informed = [is_lmmse(point.settings["estimator"]) for point in contests.points]
    if not any(informed):
        return []
    if all(informed) and contests.leaders:
        return ["lmmse knows the channel's statistics. A real receiver may rank otherwise."]
    return ["lmmse knows the channel's statistics, which a real receiver does not."]


def same_patterns(entries: Sequence[Mapping[str, Any]]) -> list[str]:
    """Return which of a record's `patterns` are one under several names."""
    by_cycle = defaultdict(list)
    for entry in entries:
        subbands = entry["subbands"]
        if subbands and "srs" not in entry:  # Every shift is judged, so the start plays no part.
            cycle = min((*subbands[t:], *subbands[:t]) for t in range(len(subbands)))
            by_cycle[cycle].append(entry["name"])
    periods = defaultdict(list)
    for cycle, names in by_cycle.items():
        if names[1:]:
            periods[tuple(names)].append(len(cycle))
    return [
        f"{_joined(names)} are one pattern at k = {abridged(ks)}: they sound the same subbands in "
        "the same cycle."
        for names, ks in periods.items()
    ]


def unequal_terms(contests: Contests, varied: Mapping[str, Sequence[str]]) -> list[str]:
    """Return which settings do not apply to some competitors, and who is absent from contests."""
    idle = defaultdict(list)
    for setting in dict.fromkeys(name for names in varied.values() for name in names):
        for entrant, names in varied.items():
            if setting not in names:
                idle[setting].append(entrant)
    sentences = [
        f"The values of {setting} do not apply to {_joined(entrants)}, so one figure meets the "
        "others at each of them."
        for setting, entrants in idle.items()
    ]
    short = [contest for contest in contests.all if len(contest.members) < len(varied)]
    if short:
        sentences.append(
            f"In {len(short):,} of {len(contests.all):,} settings some competitors have no point, "
            "so the best there is only the best of those that do."
        )
    return sentences


def some_shifts(metric: Metric, counts: Collection[int]) -> list[str]:
    """Return what it means that points were solved at only so many shifts."""
    if not counts or not metric.takes_worst:
        return []
    return [
        f"With shifts = {abridged(sorted(counts))}, a realization's worst shifts are often not "
        f"among those solved. So the {metric.label} looks better than the usual worst-quarter "
        "figure, and must not be compared with it. Leave shifts out to get that."
    ]


def failures(contests: Contests, varying: Sequence[str]) -> list[str]:
    """Return where no entrant recovers the channel, with what the sweep shows of why."""
    metric, by_cause = contests.metric, defaultdict(list)
    recovered = {
        _without(name, contest)
        for contest in filter(contests.is_recovered, contests.all)
        for name in varying
    }
    for contest in contests.all:
        if not contests.is_recovered(contest):
            cures = [label(name) for name in varying if _without(name, contest) in recovered]
            point = contests.points[contest.members[0]]
            by_cause[_cause(point, cures, metric is NMSE)].append(contest)
    ordered = sorted(by_cause.items(), key=lambda failure: -len(failure[1]))
    sentences, ranked = [], "ranked there" if varying else "ranked"
    for cause, lost in ordered[:_MOST_CAUSES]:
        firsts = (contest.members[0] for contest in lost)
        nearest = min(firsts, key=lambda index: metric.sign * contests.figures[metric][index])
        figure = metric.text(contests.figures[metric][nearest])
        blind = metric.scale(contests.ends.blind[nearest])
        most = "lowest" if metric.sign > 0 else "highest"
        evidence = (
            f"The {most} {metric.label} is {figure}, and {metric.blind_words} gives "
            f"{metric.text(float(blind))}."
        )
        sentences.append(
            f"No {contests.noun} recovers the channel{_where(contests, lost, varying)}, so none "
            f"is {ranked}. {evidence} {cause}"
        )
    others = sum(len(lost) for _, lost in ordered[_MOST_CAUSES:])
    if others:
        sentences.append(f"No {contests.noun} recovers the channel in {others:,} more settings.")
    return sentences


def shortfall(part: Record, whole: Record) -> str:
    """Return how much of an unfinished sweep a partial result holds."""
    states = {"running": "is still running", "finished": "has lost samples"}
    return (
        f"Partial result: the sweep {states.get(whole.current_status(), 'has stopped')}. These "
        f"are {part.solves:,} of its {whole.solves:,} solves, at {len(part.points):,} of "
        f"{len(whole.points):,} points, so the figures and the ranking may still change."
    )


def dependent_pieces(points: Sequence[Point], independent: np.ndarray) -> list[str]:
    """Return what pieces of recordings are worth, given each point's independent realizations."""
    is_cut = np.array([is_dependent(point.series, point.realizations) for point in points])
    if not is_cut.any():
        return []
    counts = np.array([point.realizations for point in points])[is_cut]
    independent = independent[is_cut]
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


def _where(contests: Contests, some: Sequence[Contest], varying: Sequence[str]) -> str:
    """Return a phrase for some of the contests, such as " for SNR 0, 5 dB"."""
    if not varying:
        return ""
    everyone = [{name: each.settings.get(name) for name in varying} for each in contests.all]
    chosen = [{name: each.settings.get(name) for name in varying} for each in some]
    values = {name: list(dict.fromkeys(each[name] for each in chosen)) for name in varying}
    # The values name these contests only if they fit no other.
    if sum(all(each[n] in values[n] for n in varying) for each in everyone) > len(chosen):
        return f" in {len(chosen):,} of {len(everyone):,} settings"
    if len(varying) > 1:
        if len(chosen) == len(everyone):
            return f" in all {len(everyone):,} settings"
        values = {n: v for n, v in values.items() if len(v) < len({e[n] for e in everyone})}
    return f" for {_joined([_named(name, listed) for name, listed in values.items()])}"


def _named(setting: str, values: list[Any]) -> str:
    """Return "SNR 0, 5 dB", or "the estimator fista", where a bare name would be a riddle."""
    if setting == "channel":  # The sentence may already speak of "the channel".
        return f"channel = {abridged(values)}"
    if setting in ("pattern", "estimator"):
        return f"the {setting}{'s' if values[1:] else ''} {abridged(values)}"
    return describe({setting: values})


def _joined(words: Sequence[Any], last: str = "and") -> str:
    return f"{abridged(words[:-1])} {last} {words[-1]}" if words[1:] else words[0]


def _without(name: str, contest: Contest) -> tuple[Any, ...]:
    """Return what contests share that differ only in this setting."""
    return name, *(pair for pair in contest.settings.items() if pair[0] != name)


def _cause(point: Point, cures: Sequence[str], is_nmse: bool) -> str:
    """Return what was found in planning, and which single changes the sweep has shown to help."""
    found = list(point.hazards[:2])
    if cures:
        changed = _joined([f"only the {cure}" for cure in cures], "or")
        found.append(f"Other points of this sweep show that changing {changed} would be enough.")
    found = found or ["This sweep does not show why. Try several estimators, SNRs or intervals."]
    if is_nmse and point.settings["antennas"] > 1 and point.settings["phase_error_deg"]:
        found.append('A precoder may still be good, which metric = "sgcs" would show.')
    return " ".join(found)
