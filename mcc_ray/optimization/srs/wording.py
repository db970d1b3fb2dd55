"""The sentences of `configure`'s answer."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

import pandas as pd

from mcc_ray.nr.places import Places
from mcc_ray.nr.srs import Srs
from mcc_ray.optimization.srs.problem import FREE_ORDER, FRONT
from mcc_ray.optimization.verdict import Gain, Verdict
from mcc_ray.results.intervals import with_ends

NOTHING_RECOVERED = (
    "No configuration is recommended, since none that was judged recovers the channel."
)


def cut_short(share: float) -> str:
    """Say that the answer is not final."""
    return (
        f"The time limit cut the search at {min(share, 0.99):.0%}, so a better configuration may "
        "have been missed. The same command goes on from there."
    )


def choice(srs: Srs, places: Places) -> Iterator[str]:
    """Say what to use, what it costs, and what it needs."""
    text = (
        f"Use {srs.label}, which takes {srs.pilots_per_s:,.6g} pilots and "
        f"{srs.soundings_per_s:,.6g} soundings a second."
    )
    if places.cyclic_shifts > 1:
        text += f" Its users share their tones on {places.cyclic_shifts} cyclic shifts."
    yield text
    if srs.capabilities:
        yield f"Its terminals need these options of Release 17: {', '.join(srs.capabilities)}."
    else:
        yield f"It needs no more than Release {srs.release}."


def extent(listed: int, raced: int, srs: Srs, *, is_all: bool) -> str:
    """Say how many were simulated."""
    return (
        f"Of the {listed:,} {'' if is_all else 'other '}configurations that cover "
        f"{srs.resource_blocks} resource blocks within the limits, {raced:,} raced."
    )


def evidence(verdict: Verdict, winner: str, own: Collection[str]) -> Iterator[str]:
    """Say how the choice compares with the next best, and with the sweep's own configurations.

    `verdict` is that of the choice, which need not be the race's `winner`.
    """
    each = f", averaged over {verdict.settings:,} settings" if verdict.settings > 1 else ""
    fresh = f"On {verdict.realizations:,} realizations that the search never saw{each},"
    gains = {gain.versus: gain for gain in verdict.gains}
    rivals = [gain for gain in verdict.gains if gain.is_fair]
    tied = [gain.versus for gain in rivals if gain.low <= 0]
    if winner in gains:
        yield f"{fresh} it beats the search's winner, {winner}, by {_text(verdict, gains[winner])}."
    elif tied:
        yield f"{fresh} it cannot be told from {' or '.join(tied)}."
    elif rivals:
        yield f"{fresh} it beats the next, {rivals[0].versus}, by {_text(verdict, rivals[0])}."
    if verdict.unrecovered:
        yield f"Settings at which nothing is recovered ({verdict.unrecovered}) are left out."
    for name in own:
        if name in gains:
            change = "It gains {} over" if gains[name].value >= 0 else "It loses {} against"
            yield f"{change.format(_text(verdict, gains[name]))} {name}."


def alternatives(verdict: Verdict, best: Mapping[str, Srs]) -> Iterator[str]:
    """Say what the best of each kind loses against the choice, whose verdict this is."""
    gains = {gain.versus: gain for gain in verdict.gains}
    for kind, srs in best.items():
        gain = gains[srs.label]
        needs = f", which needs {', '.join(srs.capabilities)}" if srs.capabilities else ""
        change = "loses" if gain.value >= 0 else "gains"
        yield f"The best {kind} is {srs.label}{needs}. It {change} {_text(verdict, gain)}."


def free_order(verdict: Verdict, judged: Mapping[str, Srs]) -> Iterator[str]:
    """Say what a free order would do for the race's winner, whose verdict this is."""
    for gain in verdict.gains:
        if gain.versus == FREE_ORDER:
            # Earlier releases judged other orders too, and did not record them as the `order`.
            order = "MCC's order of hops" if judged[FREE_ORDER].order else "Another order of hops"
            change = "add {} to" if gain.value < 0 else "take {} from"
            yield (
                f"{order}, which NR cannot signal, would {change.format(_text(verdict, gain))} "
                f"{verdict.pattern.name}."
            )


def front_table(front: pd.DataFrame, outside: Collection[str]) -> str:
    """Return `Configured.front` as text."""
    width = max(map(len, front["srs"]))
    lines = ["Cell and edge throughput in Mbit/s. At a *, no allowed row has more of both:"]
    for _, row in front.iterrows():
        cell, edge = ("{:6.1f} ({:.1f} to {:.1f})".format(*row[with_ends(name)]) for name in FRONT)
        remark = "  outside the limits" if row["srs"] in outside else ""
        mark = "*" if row["on_front"] else " "
        lines.append(f"{mark} {row['srs']:{width}} {cell:24} {edge}{remark}")
    return "\n".join(lines)


def _text(verdict: Verdict, gain: Gain) -> str:
    """Return the size of a gain or a loss, with its interval."""
    if gain.value < 0:
        gain = replace(gain, value=-gain.value, low=-gain.high, high=-gain.low)
    return f"{verdict.metric.text(gain.value)} (95% interval: {verdict.interval_text(gain)})"
