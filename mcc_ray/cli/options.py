"""The options that several commands share."""

from typing import Annotated

import typer

from mcc_ray.common.signatures import with_options_of

DEFAULT_WORKSPACE = "mcc-workspace"
WORKSPACE_VARIABLE = "MCC_RAY_WORKSPACE"

Workspace = Annotated[
    str,
    typer.Option(
        metavar="DIR", envvar=WORKSPACE_VARIABLE, help="The folder that holds the results."
    ),
]
Cpus = Annotated[
    int | None, typer.Option(metavar="N", help="The cores to use on this machine; by default all.")
]
RayAddress = Annotated[
    str | None,
    typer.Option(metavar="HOST:PORT", help="Join this Ray cluster, or 'auto' on one of its nodes."),
]
TrackingUri = Annotated[
    str | None, typer.Option(metavar="URI", help="Log to this MLflow, not to the workspace's own.")
]
Experiment = Annotated[
    str | None, typer.Option(metavar="NAME", help="The MLflow experiment to log to.")
]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a key, as in snr_db=0:10:30."),
]
Recompute = Annotated[
    bool, typer.Option("--recompute", help="Compute everything afresh, and replace what is stored.")
]
SweepSource = Annotated[
    str,
    typer.Argument(
        help="A .toml or .py file, a bundled name such as quickstart, or a stored sweep."
    ),
]
SearchSeconds = Annotated[
    float | None,
    typer.Option(metavar="S", help="Seconds for the search; optimize takes 60 by default."),
]
Evaluations = Annotated[
    int | None,
    typer.Option(metavar="N", help="A budget in place of the time limit; it repeats exactly."),
]
ResourceBlocks = Annotated[
    int | None, typer.Option(metavar="N", help="The band that an SRS configuration must cover.")
]
MaxPilots = Annotated[
    float | None, typer.Option(metavar="N", help="The pilots that one user may take in a second.")
]
Periods = Annotated[
    str | None,
    typer.Option(metavar="LIST", help="The SRS periods to try; by default the multiples of 2.5."),
]
Release = Annotated[
    int | None, typer.Option(metavar="N", help="The terminals' release; 15 has no comb 8.")
]
Combs = Annotated[
    str | None, typer.Option(metavar="LIST", help="The combs to try; by default 2, 4 and 8.")
]
NoHopping = Annotated[
    bool, typer.Option("--no-hopping", help="Try only soundings of the whole band.")
]
Spacing = Annotated[int, typer.Option(metavar="KHZ", help="The carrier's subcarrier spacing.")]


def _run_options(
    workspace: Workspace = DEFAULT_WORKSPACE,
    cpus: Cpus = None,
    address: RayAddress = None,
    tracking_uri: TrackingUri = None,
    experiment: Experiment = None,
    recompute: Recompute = False,
) -> None:
    """Declares what `run`, `optimize` and `configure` pass on to the functions of their names."""


with_run_options = with_options_of(_run_options)
