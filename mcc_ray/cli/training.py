"""The command that writes a training set."""

from typing import Annotated

import typer

from mcc_ray.cli import options
from mcc_ray.cli.sources import only_sweep


def dataset(
    sweep: options.SweepSource,
    to: Annotated[str, typer.Option(metavar="FILE", help="An .h5, .npz or .mat file.")],
    realizations: Annotated[
        int | None,
        typer.Option(metavar="N", help="For each setting: 1,000, or a file's training set."),
    ] = None,
    workspace: options.Workspace = options.DEFAULT_WORKSPACE,
    overrides: options.Overrides = None,
) -> None:
    """Write the windows and truths that a sweep's estimator would meet, to train your own."""
    from mcc_ray.training.files import save_training_set

    loaded = only_sweep(sweep, overrides, workspace, "dataset")
    path = save_training_set(loaded, to, realizations, workspace=workspace)
    typer.echo(f"Wrote {path}: {path.stat().st_size / 1e6:,.1f} MB.")
