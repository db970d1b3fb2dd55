"""What a workspace remembers of a sweep: enough to rebuild its tables without the user's code."""

import getpass
import json
import logging
import os
import platform
import re
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any, Literal

from filelock import FileLock

from mcc_ray.common.errors import InputError, MccRayError
from mcc_ray.common.files import Location, read_stored, require_format, write_atomically
from mcc_ray.common.hashing import content_key
from mcc_ray.nr.srs import Srs, arguments_of
from mcc_ray.sweep.axes import AXES, DEFAULTS, SETTINGS
from mcc_ray.sweep.labels import label
from mcc_ray.sweep.planning.keys import NUMERICS
from mcc_ray.sweep.planning.plan import Plan
from mcc_ray.sweep.planning.point import Point
from mcc_ray.sweep.saving import table_of
from mcc_ray.version import __version__
from mcc_ray.workspace.folder import FORMAT, open_workspace

log = logging.getLogger(__name__)

OWNER_VARIABLE = "MCC_RAY_OWNER"
JOB_VARIABLE = "MCC_RAY_JOB"
Status = Literal["running", "finished", "stopped", "failed"]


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
    """For each pattern and k: `name`, `k`, `subbands` (None for `random`) and `design` or None.
    That of an SRS configuration also has its arguments as `srs`."""
    versions: dict[str, str]
    notes: list[str] = field(default_factory=list)
    """What was assumed, and what a reader of the results should beware of."""
    status: Status = "running"
    created: str = ""
    updated: str = ""
    metric: str = "nmse"
    """What ranks the patterns and is drawn."""
    title: str | None = None
    owners: list[str] = field(default_factory=list)
    """Who has run this version, the latest last. Format 1 recorded nobody."""
    competing: list[str] = field(default_factory=lambda: ["pattern"])
    """The settings in which the entrants of a contest differ; see `Plan.competing`."""
    derived: list[str] = field(default_factory=list)
    """The settings that follow from another key; see `Sweep.derived`."""
    sweep_table: dict[str, Any] | None = None
    """The `table_of` the sweep, with the designs that it used. Formats 1 to 3 have none."""
    along: str | None = None
    """The axis that its curves run along in MLflow, if that was settled when it was run."""
    jobs: list[str] = field(default_factory=list)
    """The ids of the cluster's jobs that have run this version."""

    @property
    def owner(self) -> str | None:
        """Who ran this version last."""
        return self.owners[-1] if self.owners else None

    @property
    def rank_by(self) -> list[str]:
        """The settings that name an entrant."""
        return self.definition.get("rank_by", ["pattern"])

    @property
    def varying(self) -> list[str]:
        """The settings, other than the pattern, that differ between points and follow no other."""
        given = (name for name in SETTINGS[1:] if name not in self.derived)
        return [name for name in given if self._varies(name)]

    @property
    def conditions(self) -> list[str]:
        """The settings that differ between points and do not compete."""
        names = ["pattern", *self.varying] if self._varies("pattern") else self.varying
        return [name for name in names if name not in self.competing]

    def _varies(self, name: str) -> bool:
        return len({point.settings[name] for point in self.points} - {None}) > 1

    @property
    def configurations(self) -> dict[str, Srs]:
        """The sweep's SRS configurations by their names, which its tables list as patterns."""
        return {entry["name"]: Srs(**entry["srs"]) for entry in self.patterns if "srs" in entry}

    @property
    def noun(self) -> str:
        """What a sentence calls one of the things that compete."""
        name, *others = self.rank_by
        if name == "pattern" and not others and any("srs" in entry for entry in self.patterns):
            return "configuration"
        return "choice" if others or label(name).endswith("s") else label(name)

    @property
    def reference(self) -> str:
        """The name that addresses this version and no other."""
        return f"{self.name}@{self.id}"

    @property
    def folder(self) -> Path:
        """Where the record and its figures are kept. A user's name never steers the path."""
        return _folder(self.workspace, self.name, self.id)

    @property
    def solves(self) -> int:
        """The number of estimates in the sweep. Points with one key share theirs."""
        by_key: dict[str | int, int] = {}
        for index, point in enumerate(self.points):
            key = point.key or index
            by_key[key] = max(by_key.get(key, 0), point.realizations * point.shifts)
        return sum(by_key.values())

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
        content = {"format": FORMAT, **vars(self), "points": list(map(vars, self.points))}
        del content["workspace"]
        write_atomically(self.folder / "sweep.json", json.dumps(content).encode())


def _folder(workspace: Path, name: str, ending: str) -> Path:
    slug = re.sub(r"[^a-z0-9]+", "-", name.lower()).strip("-")[:40] or "sweep"
    return workspace / "sweeps" / f"{slug}-{ending}"


def current_owner() -> str:
    """Return the name under which this user's sweeps and jobs are recorded."""
    try:
        return os.environ.get(OWNER_VARIABLE, "").strip() or getpass.getuser()
    except (KeyError, OSError, ImportError):  # A container may run under an id without a name.
        return "unknown"


def new_record(plan: Plan) -> Record:
    """Return a plan's record, which shares its points. It is not saved yet."""
    sweep, points = plan.sweep, plan.points
    definition: dict[str, Any] = {"name": sweep.name}
    for axis in ("pattern", *AXES):
        values = dict.fromkeys(point.settings[axis] for point in points)
        definition["patterns" if axis == "pattern" else axis] = list(values)
    definition["realizations"] = max(map(plan.first_realizations, points))
    definition["rank_by"] = list(sweep.rank_by)
    definition |= {"seed": sweep.seed, "precision_db": sweep.precision_db}
    most = max(map(plan.most_realizations, points))
    definition["max_realizations"] = most if sweep.precision_db else None
    record = Record(
        plan.workspace, sweep.name, version_id(plan), definition, points, [], {**_versions()}
    )
    record.metric, record.title = sweep.metric, sweep.title
    record.competing, record.derived = plan.competing, list(sweep.derived)
    earlier, owner = read_record(record.folder), current_owner()
    if earlier:
        record.created, record.along, record.jobs = earlier.created, earlier.along, earlier.jobs
        record.owners = [name for name in earlier.owners if name != owner]
    job = os.environ.get(JOB_VARIABLE)
    if job and job not in record.jobs:
        record.jobs.append(job)
    record.owners.append(owner)
    update_record(record, plan)
    return record


def version_id(plan: Plan) -> str:
    """Return the id of a plan that has its designs. Other subbands give another id.

    The catalog's designs are the same everywhere, so for them the request's id will do. It also
    stays with a sweep to which an earlier release gave it.
    """
    keys = [point.key for point in plan.points]
    earlier = read_record(_folder(plan.workspace, plan.sweep.name, plan.id[:8]))
    if earlier:
        pairs = zip((point.key for point in earlier.points), keys, strict=False)
        is_told = all(old in (new, "") for old, new in pairs)
    else:
        is_told = not plan.has_own_designs
    return plan.id[:8] if is_told else content_key(plan.id, keys)[:8]


def update_record(record: Record, plan: Plan) -> None:
    """Bring the record's patterns, notes and `sweep_table` up to date with its plan."""
    record.notes = plan.notes()
    record.sweep_table = table_of(plan.sweep_as_run())
    record.patterns = [
        {
            "name": hopping.choice.name,
            "k": hopping.k,
            "subbands": list(hopping.subbands) if hopping.subbands else None,
            "design": hopping.design.to_dict() if hopping.design else None,
        }
        | ({"srs": arguments_of(hopping.srs)} if hopping.srs else {})
        for hopping in plan.hoppings
    ]


@cache
def _versions() -> dict[str, str]:
    libraries = ("numpy", "scipy", "numba", "ray", "ortools", "mlflow")
    return {
        "mcc-ray": __version__,
        "numerics": str(NUMERICS),
        "python": platform.python_version(),
        **{name: metadata.version(name) for name in libraries},
    }


def read_record(folder: Path) -> Record | None:
    """Return the record in a sweep's folder, or None if it is absent or damaged."""
    path = folder / "sweep.json"
    try:
        content = json.loads(read_stored(path))
        require_format(path, content.pop("format"), FORMAT)
        content["points"] = [Point(**point) for point in content["points"]]
        # An axis that came after this record was written had its default, where it applies.
        for point in content["points"]:
            is_cdl = point.settings["direction_deg"] is not None
            settings = DEFAULTS | ({} if is_cdl else {"azimuth_deg": None}) | point.settings
            point.settings = {name: settings[name] for name in SETTINGS}
        for name in AXES.keys() - content["definition"].keys():
            content["definition"][name] = [
                *dict.fromkeys(p.settings[name] for p in content["points"])
            ]
        return Record(workspace=folder.parent.parent, **content)
    except FileNotFoundError:
        return None
    except InputError:
        raise
    except OSError as error:
        log.warning("%s: cannot be read: %s.", path, error.strerror)
    except (ValueError, KeyError, TypeError, AttributeError):
        log.warning("%s is damaged. Running its sweep again restores it from the store.", path)
    return None


def _record_folders(workspace: Path) -> list[Path]:
    """Return the folders that have a record, even one that cannot be read."""
    return sorted(f for f in workspace.glob("sweeps/*") if os.path.lexists(f / "sweep.json"))


def list_records(workspace: Location) -> list[Record]:
    """Return every sweep in the workspace, the one run most recently last."""
    records = filter(None, map(read_record, _record_folders(open_workspace(workspace))))
    return sorted(records, key=lambda record: record.updated)


def versions_of(record: Record) -> list[Record]:
    """Return the stored versions of the record's name, the one made first at the start."""
    slug = record.folder.name.rpartition("-")[0]
    found = filter(None, map(read_record, record.workspace.glob(f"sweeps/{slug}-*")))
    return sorted((r for r in found if r.name == record.name), key=lambda r: r.created)


def all_records(workspace: Path, besides: Path | None = None) -> list[Record]:
    """Return the record of every sweep but that in the folder `besides`.

    Raises:
        MccRayError: If one is damaged, so that nobody knows which results it uses.
    """
    folders = set(_record_folders(workspace))
    records = list_records(workspace)
    if damaged := folders - {record.folder for record in records}:
        raise MccRayError(
            f"{min(damaged)}: its record is damaged, so it is unknown which results it uses. "
            "Run that sweep again, or remove its folder."
        )
    return [record for record in records if record.folder != besides]
