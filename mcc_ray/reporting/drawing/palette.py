"""A colour, marker and dash for each pattern name."""

from collections import Counter
from collections.abc import Iterable
from typing import Any, NamedTuple

DASHES: tuple[Any, ...] = (
    "-",
    (0, (5, 2)),
    (0, (1, 1.4)),
    (0, (5, 1.5, 1, 1.5)),
    (0, (4, 1.3, 1, 1.3, 1, 1.3)),
)


class Style(NamedTuple):
    """How a pattern is drawn. Marker and dash tell it apart in greyscale too."""

    color: str
    marker: str
    linestyle: Any


# Colours from Okabe and Ito's palette for colour-blind readers.
_BUILT_IN = {
    "mcc": Style("#0072B2", "o", DASHES[0]),
    "coverage": Style("#009E73", "s", DASHES[1]),
    "collinearity": Style("#CC79A7", "D", DASHES[3]),
    "3gpp": Style("#D55E00", "^", DASHES[4]),
    "chirp": Style("#E69F00", "v", (0, (2.5, 1.5))),
    "random": Style("#666666", "X", DASHES[2]),
}
# Black and those of Paul Tol's that show well in grey. The three lengths share no factor, so
# names that differ in their last letter or digit differ in colour, marker and dash at once.
_OTHER_COLORS = (
    *("#000000", "#882255", "#44AA99", "#332288", "#999933"),
    *("#AA4499", "#117733", "#CC6677", "#661100"),
)
_MARKERS = ("P", "*", "<", ">", "p", "d", "h")


def pattern_styles(names: Iterable[str]) -> dict[str, Style]:
    """Return each name's style. It follows from the name, unless two would look alike."""
    styles: dict[str, Style] = {}
    used: Counter[Any] = Counter()

    def likeness(style: Style) -> tuple[int, int, int]:
        """Markers count before colours, since they alone tell dots apart in grey."""
        return used[style.color, style.marker], used[style.marker], used[style.color]

    for name in sorted(set(names)):
        number = int.from_bytes(name.encode(errors="replace"))
        steps = range(min(2 * len(styles) + 1, len(_OTHER_COLORS) * len(_MARKERS)))
        choices = [_numbered_style(number + step) for step in steps]
        style = styles[name] = _BUILT_IN.get(name) or min(choices, key=likeness)
        used.update([(style.color, style.marker), style.marker, style.color])
    return styles


def _numbered_style(number: int) -> Style:
    color, marker, dash = (row[number % len(row)] for row in (_OTHER_COLORS, _MARKERS, DASHES))
    return Style(color, marker, dash)
