"""The command that deletes a sweep."""

from typing import TYPE_CHECKING, Annotated

import typer

from mcc_ray.cli import options
from mcc_ray.common.errors import InputError

if TYPE_CHECKING:
    from mcc_ray.api.deleting import Deletion


def delete(
    name: Annotated[str, typer.Argument(help="A sweep's name, or NAME@ID for one version.")],
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Do not ask first.")] = False,
    workspace: options.Workspace = options.DEFAULT_WORKSPACE,
    tracking_uri: options.TrackingUri = None,
) -> None:
    """Delete a sweep, its MLflow runs, and the results that no other sweep uses."""
    from mcc_ray.api import deleting as deletion

    def confirm(found: "Deletion") -> bool:
        typer.echo(_announcement(found))
        try:
            return yes or input("Delete it? [y/N] ").strip().lower() in ("y", "yes")
        except EOFError:
            typer.echo()
            raise InputError("Nothing was deleted. Add --yes to delete without asking.") from None

    deleted = deletion.delete(name, workspace, tracking_uri=tracking_uri, confirm=confirm)
    if not deleted:
        typer.echo("Nothing was deleted.")
        raise typer.Exit(1)
    typer.echo(f"Deleted {deleted.reference}.")


def _announcement(found: "Deletion") -> str:
    lines = [
        f"Deleting {found.reference} frees about {found.disk_bytes / 1e6:,.1f} MB. It removes:",
        f"  its figures and tables, and {found.solves:,} stored solves that no other sweep uses",
        *(f"  its MLflow runs in {place}" for place in found.mlflow),
    ]
    if found.searches:
        lines.append("  the saved progress of its pattern search")
    if found.other_versions:
        lines.append(f"Other versions of that name stay: {', '.join(found.other_versions)}.")
    return "\n".join(lines)
