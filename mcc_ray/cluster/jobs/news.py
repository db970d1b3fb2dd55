"""What a job's log tells a client: how far it has got, and where MLflow shows it."""

import itertools
import re
from collections.abc import Sequence

_PROGRESS = re.compile(r"([\d,]+) of ([\d,]+) solves(, .* left)?")
_LINK = "MLflow: "
_NO_LINK = "no server. `mcc-ray ui` on the head shows the workspace's own database."


def link_line(url: str | None) -> str:
    """On the head: return the line with which a job begins."""
    return _LINK + (url or _NO_LINK)


def link_in(lines: Sequence[str]) -> str | None:
    """Return MLflow's address; "" if the job has none, and None if it has not said so yet."""
    said = [line.removeprefix(_LINK) for line in lines if line.startswith(_LINK)]
    if not said:
        return None
    return "" if said[-1] == _NO_LINK else said[-1]


def progress_in(lines: Sequence[str], sweeps: Sequence[str], *, is_running: bool) -> str:
    """Return a text such as "35%, 0:12:00 left", from the last line about any of the sweeps."""
    for line, name in itertools.product(reversed(lines), sweeps):
        if line.startswith(f"{name}: "):
            text = line.removeprefix(f"{name}: ")  # A search words its progress itself.
            found = _PROGRESS.fullmatch(text)
            if found:
                done, total = (int(count.replace(",", "")) for count in found.group(1, 2))
                text = f"{100 * done // total}%"
                if found[3] and is_running:
                    text += found[3]
            return f"{name}: {text}" if len(sweeps) > 1 else text
    return ""
