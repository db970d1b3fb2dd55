"""What a workspace remembers of a sweep: enough to rebuild its tables without the user's code."""

import json
import logging
import re
from dataclasses import asdict, dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Literal

from filelock import FileLock

from mcc_ray.errors import InputError, suggest
from mcc_ray.files import write_atomically
from mcc_ray.results.workspace import FORMAT, Location, open_workspace, require_known_format

log = logging.getLogger(__name__)

AXES = (
    "k",
    "snr_db",
    "interval_ms",
    "window",
    "estimator",
    "channel",
    "delay_spread_ns",
    "speed_kmh",
    "direction_deg",
    "antennas",
    "carrier_ghz",
    "tones",
    "tone_spacing_khz",
)
SETTINGS = ("pattern", *AXES, "seed")

Status = Literal["running", "finished", "stopped", "failed"]


@dataclass
class Point:
    """One pattern under one choice of every axis."""

    settings: dict[str, Any]
    """A value for each of `SETTINGS`; None where an axis does not apply to the channel."""
    key: str
    """Hash of everything that determines this point's samples."""
    group: str
    """The same without pattern and SNR. Points of a group share blocks and a store folder."""
    draws: str
    """Equal for points whose realizations are the same random draws, so that they pair."""
    realizations: int


@dataclass
class Record:
    """One version of a named sweep."""

    workspace: Path
    name: str
    id: str
    """Tells this version from others of the same name."""
    definition: dict[str, Any]
    """The sweep's keys. Axes are lists; patterns, estimators and channels appear by label."""
    points: list[Point]
    patterns: list[dict[str, Any]]
    """For each pattern and k: `name`, `k`, `subbands` (None for `random`) and `design` or None."""
    versions: dict[str, str]
    notes: list[str] = field(default_factory=list)
    """What was assumed, and what a reader of the results should beware of."""
    status: Status = "running"
    created: str = ""
    updated: str = ""

    @property
    def reference(self) -> str:
        """The name that addresses this version and no other."""
        return f"{self.name}@{self.id}"

    @property
    def folder(self) -> Path:
        """Where the record and its figures are kept. A user's name never steers the path."""
        slug = re.sub(r"[^a-z0-9]+", "-", self.name.lower()).strip("-")[:40] or "sweep"
        return self.workspace / "sweeps" / f"{slug}-{self.id}"

    @property
    def solves(self) -> int:
        """The number of samples in the sweep."""
        return sum(point.realizations * point.settings["k"] for point in self.points)

    def lock(self) -> FileLock:
        """Return the lock that a process holds while it runs this sweep."""
        return FileLock(self.folder / "run.lock")

    def current_status(self) -> Status:
        """Return the status, with "stopped" for a run whose process died without saying so."""
        if self.status != "running":
            return self.status
        try:
            with self.lock().acquire(blocking=False):
                return "stopped"
        except OSError:  # Held, or a read-only workspace.
            return "running"

    def save(self, status: Status) -> None:
        """Write the record with this status."""
        self.status = status
        self.updated = datetime.now(UTC).isoformat(timespec="microseconds")
        self.created = self.created or self.updated
        content = {"format": FORMAT, **asdict(self)}
        del content["workspace"]
        write_atomically(self.folder / "sweep.json", json.dumps(content).encode())


def read_record(folder: Path) -> Record | None:
    """Return the record in a sweep's folder, or None if it is absent or damaged."""
    path = folder / "sweep.json"
    try:
        content = json.loads(path.read_bytes())
        require_known_format(path, content.pop("format"))
        content["points"] = [Point(**point) for point in content["points"]]
        return Record(workspace=folder.parent.parent, **content)
    except FileNotFoundError:
        return None
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        log.warning("%s is damaged. Running its sweep again restores it from the store.", path)
        return None


def list_records(workspace: Location) -> list[Record]:
    """Return every sweep in the workspace, the one run most recently last."""
    paths = sorted(open_workspace(workspace).glob("sweeps/*/sweep.json"))
    records = filter(None, (read_record(path.parent) for path in paths))
    return sorted(records, key=lambda record: record.updated)


def find_record(workspace: Location, name: str) -> Record:
    """Return the sweep `NAME@ID`, or the version of `NAME` that was run most recently."""
    records = list_records(workspace)
    if not records:
        raise InputError(f"workspace: {open_workspace(workspace)} holds no sweep, so no {name!r}.")
    for matches in (
        [record for record in records if name in (record.name, record.reference)],
        [record for record in records if record.name.casefold() == name.casefold()],
    ):
        if matches:
            return matches[-1]
    known = [record.reference if "@" in name else record.name for record in records]
    raise InputError(f"The workspace has no sweep {name!r}. {suggest(name, known)}")
