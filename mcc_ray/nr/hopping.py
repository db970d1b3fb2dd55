"""Frequency hopping of the sounding reference signal, TS 38.211 clause 6.4.1.4.3."""

from itertools import combinations, combinations_with_replacement

from mcc_ray.common.checks import whole_number
from mcc_ray.patterns.baselines import baseline
from mcc_ray.patterns.pattern import Pattern, noted

# Table 6.4.1.4.3-1: m_SRS in resource blocks at levels 0 to 3, by C_SRS, as srsRAN,
# OpenAirInterface and NVIDIA Aerial all have it. N_b is the ratio of neighbouring levels.
# fmt: off
BANDWIDTHS_PRB = (
    (4, 4, 4, 4), (8, 4, 4, 4), (12, 4, 4, 4), (16, 4, 4, 4),
    (16, 8, 4, 4), (20, 4, 4, 4), (24, 4, 4, 4), (24, 12, 4, 4),
    (28, 4, 4, 4), (32, 16, 8, 4), (36, 12, 4, 4), (40, 20, 4, 4),
    (48, 16, 8, 4), (48, 24, 12, 4), (52, 4, 4, 4), (56, 28, 4, 4),
    (60, 20, 4, 4), (64, 32, 16, 4), (72, 24, 12, 4), (72, 36, 12, 4),
    (76, 4, 4, 4), (80, 40, 20, 4), (88, 44, 4, 4), (96, 32, 16, 4),
    (96, 48, 24, 4), (104, 52, 4, 4), (112, 56, 28, 4), (120, 60, 20, 4),
    (120, 40, 8, 4), (120, 24, 12, 4), (128, 64, 32, 4), (128, 64, 16, 4),
    (128, 16, 8, 4), (132, 44, 4, 4), (136, 68, 4, 4), (144, 72, 36, 4),
    (144, 48, 24, 12), (144, 48, 16, 4), (144, 16, 8, 4), (152, 76, 4, 4),
    (160, 80, 40, 4), (160, 80, 20, 4), (160, 32, 16, 4), (168, 84, 28, 4),
    (176, 88, 44, 4), (184, 92, 4, 4), (192, 96, 48, 4), (192, 96, 24, 4),
    (192, 64, 16, 4), (192, 24, 8, 4), (208, 104, 52, 4), (216, 108, 36, 4),
    (224, 112, 56, 4), (240, 120, 60, 4), (240, 80, 20, 4), (240, 48, 16, 8),
    (240, 24, 12, 4), (256, 128, 64, 4), (256, 128, 32, 4), (256, 16, 8, 4),
    (264, 132, 44, 4), (272, 136, 68, 4), (272, 68, 4, 4), (272, 16, 8, 4),
)
# fmt: on


def srs_pattern(
    c_srs: int, b_srs: int, b_hop: int = 0, n_rrc: int = 0, *, name: str | None = None
) -> Pattern:
    """Return one period of the standard's hopping, with slot t standing for n_SRS = t.

    This assumes one hop a slot. With several SRS symbols in a slot the standard can hop within it,
    and a sweep's even spacing in time would then not hold.

    Subbands count from the bottom of the band that is hopped over. With `b_hop` above 0 that is
    only part of the configured band, and the pattern's note tells which part.

    Args:
        c_srs: C_SRS, the row of table 6.4.1.4.3-1 of TS 38.211, from 0 to 63.
        b_srs: B_SRS, the level that sets the width of a subband, from 0 to 3.
        b_hop: The level that is hopped over. At or above `b_srs`, the period is 1.
        n_rrc: n_RRC, the position in frequency, from 0 to 67.
        name: The pattern's name; by default it is made of the four settings.

    Returns:
        The pattern, which is always fair.

    Raises:
        InputError: A setting is out of range.

    Examples:
        >>> srs_pattern(c_srs=9, b_srs=3).subbands
        (0, 4, 2, 6, 1, 5, 3, 7)
    """
    c_srs = whole_number("c_srs", c_srs, least=0, most=len(BANDWIDTHS_PRB) - 1)
    b_srs = whole_number("b_srs", b_srs, least=0, most=3)
    b_hop = whole_number("b_hop", b_hop, least=0, most=3)
    n_rrc = whole_number("n_rrc", n_rrc, least=0, most=67)
    widths = BANDWIDTHS_PRB[c_srs]
    k = widths[min(b_hop, b_srs)] // widths[b_srs]
    starts = [start_prb(widths[: b_srs + 1], b_hop, n_rrc, n_srs) for n_srs in range(k)]
    lowest = min(starts)
    pattern = Pattern(
        f"srs-{c_srs}-{b_srs}-{b_hop}-{n_rrc}" if name is None else name,
        [(start - lowest) // widths[b_srs] for start in starts],
        base=0,
    )
    return noted(
        pattern,
        f"Each subband is {widths[b_srs]} resource blocks wide, and subband 0 starts at block "
        f"{lowest} of the {widths[0]} configured. One hop a slot is assumed.",
        *(["These settings do not hop."] if k == 1 else []),
        resource_blocks=k * widths[b_srs],
    )


def srs_periods() -> list[int]:
    """Return every period that some setting of the standard hops with, in rising order."""
    pairs = (pair for row in BANDWIDTHS_PRB for pair in combinations_with_replacement(row, 2))
    return sorted({wide // narrow for wide, narrow in pairs} - {1})


def srs_settings(k: int) -> dict[tuple[int, ...], tuple[int, int, int]]:
    """Map each pattern of period k in the standard to its first (c_srs, b_srs, b_hop).

    These start from n_RRC = 0. Settings that hop over the whole configured band come first.
    """
    found: dict[tuple[int, ...], tuple[int, int, int]] = {}
    for b_hop, b_srs in combinations(range(4), 2):
        for c_srs, widths in enumerate(BANDWIDTHS_PRB):
            if widths[b_hop] == k * widths[b_srs]:
                found.setdefault(srs_pattern(c_srs, b_srs, b_hop).subbands, (c_srs, b_srs, b_hop))
    return found


def nonstandard_note(k: int) -> str | None:
    """Return a warning if no setting of the standard gives the `3gpp` formula at this period."""
    settings = srs_settings(k)
    if baseline("3gpp", k).subbands in settings:
        return None
    start = f"At k = {k}, the paper's 3gpp formula matches no configuration of TS 38.211"
    if not settings:
        return f"{start}, which has no hopping of that period."
    tables = (f"{{c_srs = {c}, b_srs = {b}, b_hop = {hop}}}" for c, b, hop in settings.values())
    return f"{start}. For the standard's own hopping, add to the patterns: {', '.join(tables)}."


def start_prb(widths: tuple[int, ...], b_hop: int, n_rrc: int, n_srs: int) -> int:
    """Return the first resource block of a hop, for the widths of the levels down to B_SRS."""
    start = 0
    for level in range(1, len(widths)):
        branches = widths[level - 1] // widths[level]
        position = 4 * n_rrc // widths[level]
        if level > b_hop:
            visit = n_srs // (widths[b_hop] // widths[level - 1]) % branches
            position += branches // 2 * visit + (0 if branches % 2 else visit // 2)
        start += widths[level] * (position % branches)
    return start
