"""The look of figures, and lettering that takes any name."""

import io
import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import matplotlib.style
from matplotlib import font_manager, ft2font
from matplotlib.figure import Figure

from mcc_ray.version import __version__

log = logging.getLogger(__name__)

_FONT = "DejaVu Sans"
_LONGEST_NAME = 48
_RC = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.linewidth": 0.7,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#E3E3E3",
    "grid.linewidth": 0.6,
    "lines.linewidth": 1.4,
    "lines.markersize": 4.8,
    "legend.frameon": False,
    "legend.handlelength": 3.2,
    "figure.titlesize": 10,
    "figure.labelsize": 9,
    "pdf.fonttype": 42,  # Publishers refuse Matplotlib's default, Type 3.
}


class Chart(Figure):
    """A figure that a notebook shows without pyplot."""

    def _repr_png_(self) -> bytes:
        return render(self, "png", dpi=110)


@contextmanager
def house_style(texts: Iterable[str] = ()) -> Iterator[None]:
    """Draw with our settings and with fonts for `texts`; the user's own come back afterwards."""
    fonts = {_font_for(character) for text in texts for character in text}
    family = [_FONT, *sorted(font for font in fonts if font not in (None, _FONT))]
    with matplotlib.style.context(["default", {**_RC, "font.family": family}]):
        yield


def plain(text: str, longest: int = _LONGEST_NAME) -> str:
    """Return a user's text so that Matplotlib draws it as typed, within `house_style([text])`."""
    if len(text) > longest:
        text = f"{text[: longest // 2]}…{text[1 - longest // 2 :]}"
    return legible(text).replace("$", r"\$")


def legible(text: str) -> str:
    """Put a code such as [U+5BFC] for each character that would be drawn as an empty box."""
    return "".join(each if _font_for(each) else f"[U+{ord(each):04X}]" for each in text)


def fix_layout(figure: Figure) -> None:
    """Lay the figure out once and for all, which spares each `render` a trial drawing."""
    if engine := figure.get_layout_engine():
        with house_style():
            engine.execute(figure)
            figure.set_layout_engine(None)


def render(
    figure: Figure, kind: str, *, dpi: int = 200, tight: bool = False, sweep: str = ""
) -> bytes:
    """Return the figure as a "png", "pdf" or "svg" file. `tight` fits its edges to its content.

    The file's properties give our version, and `sweep`, which is a sweep's id.
    """
    file, origin = io.BytesIO(), f"mcc-ray {__version__}"
    if sweep:
        origin += f", sweep {sweep}"
    options: dict[str, Any] = {"metadata": {"Software" if kind == "png" else "Creator": origin}}
    with house_style():
        figure.savefig(
            file, format=kind, dpi=dpi, bbox_inches="tight" if tight else None, **options
        )
    return file.getvalue()


@cache
def _font_for(character: str) -> str | None:
    """Return the family of an installed font that has this character."""
    if character.isascii():
        return _FONT if character.isprintable() else None
    default = Path(matplotlib.get_data_path(), "fonts", "ttf", "DejaVuSans.ttf")
    if ord(character) in _characters(str(default)):
        return _FONT
    for family, path in _system_fonts():
        if ord(character) in _characters(path):
            return family
    _advise_font()
    return None


@cache
def _system_fonts() -> list[tuple[str, str]]:
    manager = font_manager.fontManager
    installed = set(font_manager.findSystemFonts())
    # Matplotlib's cached list lacks any font that was installed after its first use.
    for path in installed - {font.fname for font in manager.ttflist}:
        with suppress(OSError, RuntimeError):
            manager.addfont(path)
    return sorted(
        (font.name, font.fname)
        for font in manager.ttflist
        if font.fname in installed
        and (font.style, font.stretch) == ("normal", "normal")
        and font.weight in (400, 500, "normal", "regular")
        and not font.name.replace(" ", "").lstrip(".").startswith("LastResort")
    )


@cache
def _characters(path: str) -> frozenset[int]:
    try:
        font = ft2font.FT2Font(path)
    except (OSError, RuntimeError):
        return frozenset()
    return frozenset(font.get_charmap() if font.scalable else ())


@cache
def _advise_font() -> None:
    log.warning(
        "No installed font has every character of these names, so figures show codes such as "
        "[U+5BFC] for some. Install a font that has them, for instance Noto Sans CJK."
    )
