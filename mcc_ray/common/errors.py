"""The errors that users meet, and help with wording them."""

import difflib
import traceback
from collections.abc import Iterable


class MccRayError(Exception):
    """Something failed for a reason that the message explains. Commands exit with 1."""


class InputError(MccRayError, ValueError):
    """A setting or file is wrong; the message names it and the cause. Commands exit with 2."""


class RemoteError(Exception):
    """An exception of another process, as `traced` has put it into words."""


def traced(error: BaseException) -> str:
    """Return an exception's type and text, with the file and line that raised it."""
    if isinstance(error, RemoteError):
        return str(error)
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__}: {error} ({frame.filename}, line {frame.lineno})"


# Below this, names share letters by chance, as "terminals" and "interval_ms" do.
_LEAST_LIKENESS = 0.66
_ONE_ANTENNA = "antennas", "Each terminal has one antenna. `antennas` are the base station's."
_USERS = "users", "Did you mean 'users', the number of terminals that are served at once?"
# Words whose nearest spelling means something else: the name that must be known, and what to say.
_MISLEADING = {
    **dict.fromkeys(("ue_antennas", "user_antennas", "terminal_antennas"), _ONE_ANTENNA),
    **dict.fromkeys(("terminals", "ues", "num_ues", "num_users"), _USERS),
    "seed": ("speed_kmh", "The seed only draws other channels, so it cannot be an axis."),
}


def suggest(word: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the nearest known name, or else lists them all."""
    names = {name.casefold(): name for name in known}
    folded = str(word).casefold()
    meant, remark = _MISLEADING.get(folded, ("", ""))
    if meant in names:
        return remark
    # A name that lacks only its unit ("snr" for "snr_db") beats a merely similar one.
    close = [name for name in names if name.startswith(f"{folded}_")]
    close = close or difflib.get_close_matches(folded, names, n=1, cutoff=_LEAST_LIKENESS)
    if close:
        return f"Did you mean {names[close[0]]!r}?"
    return f"Known: {', '.join(names.values())}." if names else "None is known."
