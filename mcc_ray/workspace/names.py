"""Which of a workspace's sweeps a user means by a name."""

import logging
from collections.abc import Sequence

from mcc_ray.common.errors import InputError, suggest
from mcc_ray.common.files import Location
from mcc_ray.workspace.folder import open_workspace
from mcc_ray.workspace.record import Record, current_owner, list_records

log = logging.getLogger(__name__)


class NoSuchSweepError(InputError):
    """The name means nothing in this workspace, though it may elsewhere."""


def find_record(
    workspace: Location, name: str, *, owner: str | None = None, only_own: bool = False
) -> Record:
    """Return the one sweep that `find_records` finds.

    Raises:
        InputError: There is none, or the name is that of a job with several.
    """
    records = find_records(workspace, name, owner=owner, only_own=only_own)
    only_one(name, [record.reference for record in records])
    return records[0]


def only_one(name: str, references: Sequence[str]) -> str:
    """Return the one sweep that a name was found to stand for, or refuse several."""
    if references[1:]:
        raise InputError(f"{name} stands for several sweeps. Name one: {', '.join(references)}.")
    return references[0]


def find_records(
    workspace: Location, name: str, *, owner: str | None = None, only_own: bool = False
) -> list[Record]:
    """Return the sweep that a name means, or all those of a job.

    Args:
        workspace: The folder that holds the results.
        name: `NAME@ID`, `NAME` for the version that `owner` ran most recently, a bare `ID`, or the
            id of a job.
        owner: By default the present user.
        only_own: Without it, someone who has no sweep of that name gets a colleague's, with a
            note, provided that only one colleague has one.

    Raises:
        InputError: There is no such sweep, or it is unclear whose is meant.
    """
    records, owner = list_records(workspace), owner or current_owner()
    elsewhere = "If it ran on a cluster, add --address."
    if not records:
        raise NoSuchSweepError(
            f"workspace: {open_workspace(workspace)} holds no sweep, so no {name!r}. {elsewhere}"
        )
    exact = [record for record in records if record.reference == name]
    if exact:
        return exact[-1:]
    named = [record for record in records if record.name == name]
    named = named or [record for record in records if record.name.casefold() == name.casefold()]
    if named:
        return [_latest(named, name, owner, only_own)]
    by_id = [record for record in records if name == record.id or name in record.jobs]
    if not by_id:
        known = [record.reference if "@" in name else record.name for record in records]
        raise NoSuchSweepError(
            f"The workspace has no sweep {name!r}. {suggest(name, known)} {elsewhere}"
        )
    return by_id


def _latest(named: list[Record], name: str, owner: str, only_own: bool) -> Record:
    own = [record for record in named if owner in record.owners or not record.owners]
    if own:
        return own[-1]
    latest = {record.owner: record for record in named}
    if only_own or len(latest) > 1:
        choices = ", ".join(f"{record.reference} of {who}" for who, record in latest.items())
        raise InputError(f"{owner} has no sweep {name!r}. Name one in full: {choices}.")
    log.warning("%s has no sweep %r, so this is the one of %s.", owner, name, named[-1].owner)
    return named[-1]
