"""What runs are called and how they are coloured, so that a reader can tell them apart.

Import this only in a process of our own, whose environment holds `QUIET`.
"""

from collections import defaultdict
from datetime import UTC, datetime

from mlflow.entities import Run

from mcc_ray.tracking.client import Client
from mcc_ray.tracking.target import FOLDER_TAG, LAST_RUN_TAG, LATEST, OLDER, OWNER_TAG, VERSION_TAG

CURVE_NAME_TAG = "mcc_ray.curve_name"
_LONGEST_NAME = 250
# Shares of white (above 0) or black. A competitor's curves take them in turn, from sweep to sweep.
SHADES = (0, 0.5, -0.5, 0.25, -0.25, 0.65)
_FOR_BLACK = "#7F3FBF"  # Black has no darker shades, and its lighter ones are those of `random`.


def curve_name(curve: str, sweep: str) -> str:
    """Return a curve's name. What tells it from the others comes first, as MLflow cuts the end."""
    return f"{curve} · {sweep}"[:_LONGEST_NAME]


def shaded(color: str, shade: int) -> str:
    """Return a competitor's colour in one of the `SHADES`."""
    share = SHADES[shade % len(SHADES)]
    end = 255 if share > 0 else 0
    parts = bytes.fromhex((_FOR_BLACK if color == "#000000" else color)[1:])
    return f"#{bytes(round(part + abs(share) * (end - part)) for part in parts).hex().upper()}"


def relatives(client: Client, experiment: str, folder_name: str) -> list[Run]:
    """Return the runs of the sweeps whose folders begin as this one does."""
    slug = folder_name.rpartition("-")[0]  # Safe in a query, which a name is not.
    return list(client.search([experiment], f"tags.`{FOLDER_TAG}` LIKE '{slug}-%'"))


def name_versions(client: Client, experiment: str, folder_name: str) -> None:
    """Give a sweep's bare name to each owner's latest version, and `NAME@ID` to the older ones."""
    versions = defaultdict(list)
    for run in relatives(client, experiment, folder_name):
        if "sweep" in run.data.params:
            versions[run.data.params["sweep"], run.data.tags.get(OWNER_TAG)].append(run)
    for name in {name for name, _ in versions}:  # The first release recorded no owner.
        owned = [runs for (other, owner), runs in versions.items() if other == name and owner]
        if owned:
            owned[0] += versions.pop((name, None), [])
    for (name, _), runs in versions.items():
        *older, latest = sorted(runs, key=_last_run)
        for run in older:
            _mark(client, run, name, OLDER)
        _mark(client, latest, name, LATEST)


def _last_run(run: Run) -> str:
    started = datetime.fromtimestamp(run.info.start_time / 1000, UTC)
    return run.data.tags.get(LAST_RUN_TAG) or started.isoformat()


def _mark(client: Client, run: Run, name: str, version: str) -> None:
    if run.data.tags.get(VERSION_TAG) == version:
        return
    reference = f"{name}@{run.data.params['sweep_id']}"
    given, wanted = run.info.run_name, name if version == LATEST else reference
    if given != wanted and given in (name, reference):  # A name that someone chose stays.
        for child in client.curves(run):
            curve = child.data.tags.get(CURVE_NAME_TAG)
            curve = curve or child.info.run_name.removeprefix(f"{given}: ")
            client.update_run(child.info.run_id, name=curve_name(curve, wanted))
        client.update_run(run.info.run_id, name=wanted)
    client.set_tag(run.info.run_id, VERSION_TAG, version)
