"""Turns the words of a command line into patterns and periods."""

import os
import re

from mcc_ray.common.errors import InputError, suggest
from mcc_ray.nr.hopping import nonstandard_note, srs_pattern
from mcc_ray.patterns import BASELINES, KINDS, Pattern, baseline, design, read_pattern
from mcc_ray.patterns.baselines import formula_name
from mcc_ray.patterns.designs.design import Request
from mcc_ray.patterns.pattern import noted
from mcc_ray.patterns.reading import typed_pattern


def interpret(
    text: str,
    k: int | None,
    base: int | None,
    variable: str | None,
    transpose: bool,
    workspace: str,
) -> Pattern:
    """Return the pattern that one argument of `score` stands for."""
    word = text.strip().casefold()
    # Unlike Path.exists, this copes with a list that is too long to be a file's name.
    is_file = os.path.exists(text) or re.search(r"[/\\]|\.[a-z]\w*$", word)  # noqa: PTH110
    if word in (*KINDS, *BASELINES) or (not is_file and formula_name(word)):
        if k is None:
            raise InputError(f"--k: is needed to say which {word} pattern is meant.")
        if word in KINDS:
            return design(k, word, workspace=workspace).to_pattern()
        pattern = baseline(word, k)
        note = nonstandard_note(k) if word == "3gpp" else None
        return noted(pattern, note) if note else pattern
    if word.startswith("srs:"):
        if not re.fullmatch(r"\s*-?\d{1,9}(\s*,\s*-?\d{1,9}){1,3}", word[4:]):
            raise InputError(f"{text}: write srs:C_SRS,B_SRS and optionally ,b_hop,n_RRC.")
        pattern = srs_pattern(*map(int, word[4:].split(",")))
    elif is_file:
        pattern = read_pattern(text, base=base, variable=variable, transpose=transpose)
    elif word == "random":
        raise InputError("random: is drawn anew for each realization, so it has no one score.")
    elif re.fullmatch(r"\d?[^\W\d]+", word):
        names = suggest(word, (*KINDS, *BASELINES, "lattice-1"))
        raise InputError(f"{text}: is neither a file nor a pattern's name. {names}")
    else:
        pattern = typed_pattern("pattern", text, base=base, transpose=transpose)
    if k is not None and pattern.k != k:
        raise InputError(f"{text}: has {pattern.k} slots, but --k is {k}.")
    return pattern


def period_list(words: list[str]) -> list[int]:
    """Return the periods in words such as "17" and "21-24", in rising order."""
    periods: set[int] = set()
    for word in " ".join(words).replace(",", " ").split():
        match = re.fullmatch(r"(\d{1,9})(?:-(\d{1,9}))?", word)
        if not match or int(match[1]) > int(match[2] or match[1]):
            raise InputError(f"k: {word!r} is neither a period nor a range such as 21-24.")
        low, high = (Request(k=int(end)).k for end in (match[1], match[2] or match[1]))
        periods.update(range(low, high + 1))
    return sorted(periods)
