"""Every competitor's paired gain over one of them."""

import numpy as np
import pandas as pd

from mcc_ray.common.errors import InputError, suggest
from mcc_ray.results.intervals import interval_columns, verdicts_of_gains
from mcc_ray.results.result import Result

_STANDARD = "3gpp"


def usual_baseline(result: Result) -> str | None:
    """Return "3gpp" if it competes, or else the one named first. None if nothing competes."""
    if not any(contest.members[1:] for contest in result.contests.all):
        return None
    names = result.contests.names
    return _STANDARD if _STANDARD in names else names[0]


def gains_over(result: Result, versus: str) -> pd.DataFrame:
    """Return the rows of `Result.standings` that meet a competitor, with the `gain` over it.

    A positive gain is better. `gain_low` and `gain_high` are the ends of its 95% interval, and
    `verdict` is about that competitor alone.

    Raises:
        InputError: There is no such competitor, or it has no rival.
    """
    contests, noun = result.contests, result.record.noun
    known = dict.fromkeys(contests.names)
    if versus not in known:
        raise InputError(f"versus: no {noun} is called {versus!r}. {suggest(versus, known)}")
    if usual_baseline(result) is None:
        raise InputError(f"versus: {versus} has no rival in this sweep, so there is no gain.")
    baselines = {
        number: index
        for number, contest in enumerate(contests.all)
        for index in contest.members
        if contests.names[index] == versus
    }
    table = result.standings
    table = table[table["contest"].isin(baselines)]
    pairs = np.transpose([table["point"], table["contest"].map(baselines)]).tolist()
    gains = contests.gains(pairs)
    verdicts = np.where(table["recovered"], verdicts_of_gains(gains), "unranked")
    table = table.assign(**interval_columns("gain", gains), verdict=verdicts)
    return table.sort_values("point", kind="stable")  # The sweep's own order, for a legend.
