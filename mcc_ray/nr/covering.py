"""The list of all SRS configurations that sound a whole band."""

import itertools
from collections.abc import Sequence
from typing import Any

from mcc_ray.nr.hopping import BANDWIDTHS_PRB, srs_pattern
from mcc_ray.nr.srs import ALLOWED, Srs, has_whole_tones


def covering(resource_blocks: int, periods: Sequence[float], spacing_khz: int) -> list[Srs]:
    """Return the configurations that sound all of the widest band that fits, and differ in effect.

    Of those that differ only in n_RRC or k_F, the one with 0 is listed. Partial sounding is
    listed only where plain hopping, which every terminal has, cannot do the same.
    """
    width = max(row[0] for row in BANDWIDTHS_PRB if row[0] <= resource_blocks)
    rows = [c_srs for c_srs, row in enumerate(BANDWIDTHS_PRB) if row[0] == width]
    trees: dict[tuple[int, ...], tuple[int, int]] = {}
    for b_srs, c_srs in itertools.product(range(4), rows):
        trees.setdefault(srs_pattern(c_srs, b_srs).subbands, (c_srs, b_srs))
    found: dict[tuple[Any, ...], Srs] = {}
    others = ALLOWED["p_f"], ALLOWED["comb"], ALLOWED["repetition"]
    for p_f, comb, repetition, (c_srs, b_srs) in itertools.product(*others, trees.values()):
        if not has_whole_tones(BANDWIDTHS_PRB[c_srs][b_srs], comb, p_f):
            continue
        for period_ms in periods:
            srs = Srs(
                c_srs=c_srs,
                b_srs=b_srs,
                comb=comb,
                period_ms=period_ms,
                p_f=p_f,
                start_rb_hopping=p_f > 1,
                repetition=repetition,
                subcarrier_spacing_khz=spacing_khz,
            )
            found.setdefault((srs.subbands, comb, repetition, srs.period_ms), srs)
    return list(found.values())
