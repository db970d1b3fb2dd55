"""How each competitor fares over all the settings of a sweep at which there is a ranking."""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from mcc_ray.results.contests import Contests
from mcc_ray.results.intervals import interval_columns, negated
from mcc_ray.sweep.labels import abridged

_MOST_NAMED = 6


@dataclass
class Score:
    """One competitor's count.

    Attributes:
        points: Its point in each ranked contest that it is in, by that contest's number.
        first: In how many of them it is best, or tied for best.
        alone: In how many it is clearly better than all others.
    """

    points: dict[int, int] = field(default_factory=dict)
    first: int = 0
    alone: int = 0


def scores_of(contests: Contests) -> dict[str, Score]:
    """Return each competitor's score: the one most often first, then most often alone, leads."""
    scores: dict[str, Score] = defaultdict(Score)
    for number, (contest, leaders, is_ranked) in enumerate(contests.leaders):
        if not is_ranked:
            continue
        for index in contest.members:
            scores[contests.names[index]].points[number] = index
        for name in leaders:
            scores[name].first += 1
            scores[name].alone += len(leaders) == 1

    def place(name: str) -> tuple[int, int, float]:
        score = scores[name]
        return -score.first, -score.alone, contests.metric.sign * _average(contests, score)

    return {name: scores[name] for name in sorted(scores, key=place)}


def winners(contests: Contests) -> list[str]:
    """Return those that are first in every ranked contest."""
    total = sum(is_ranked for *_, is_ranked in contests.leaders)
    return [name for name, score in scores_of(contests).items() if score.first == total]


def winner_text(contests: Contests, tally: pd.DataFrame) -> str:
    """Return `Result.winner`, given `Result.tally`."""
    scores, names = scores_of(contests), winners(contests)
    if not scores:
        return "not ranked"
    if not names:
        return "depends on the setting"
    if len(names) == len(scores):
        return f"a tie of all {len(names)}"
    text = names[0]
    if len(names) > 1:
        text = f"{abridged(names[:-1], _MOST_NAMED)} and {names[-1]}, jointly"
    # Among many settings, chance alone makes a few clear. So the lead must hold on average too.
    others = tally[~tally["competitor"].isin(names)]
    close = others.loc[others[f"behind_{contests.metric.suffix}_low"] <= 0, "competitor"].tolist()
    return f"{text}, but {abridged(close, _MOST_NAMED)} may be as good" if close else text


def mean_gains(contests: Contests, versus: str) -> np.ndarray:
    """Return each competitor's gain over one, averaged over their ranked contests.

    The result is (competitor, 3), with the ends of the interval, in the order of `scores_of`.
    """
    scores = scores_of(contests)
    gains = np.zeros((len(scores), 3))
    for row, (name, score) in enumerate(scores.items()):
        if name != versus:
            theirs = scores[versus].points
            pairs = [(own, theirs[n]) for n, own in score.points.items() if n in theirs]
            gains[row] = contests.mean_gain(pairs) if pairs else (np.nan, -np.inf, np.inf)
    return gains


def tally_table(contests: Contests) -> pd.DataFrame:
    """Return `Result.tally`."""
    scores, metric = scores_of(contests), contests.metric
    behind = negated(mean_gains(contests, next(iter(scores), "")))
    columns = {
        "competitor": pd.Series(list(scores), dtype=str),
        "settings": np.array([len(score.points) for score in scores.values()], int),
        "first": np.array([score.first for score in scores.values()], int),
        "alone": np.array([score.alone for score in scores.values()], int),
        metric.column: np.array([_average(contests, score) for score in scores.values()]),
    }
    return pd.DataFrame(columns | interval_columns(f"behind_{metric.suffix}", behind))


def _average(contests: Contests, score: Score) -> float:
    return float(contests.figures[contests.metric][list(score.points.values())].mean())
