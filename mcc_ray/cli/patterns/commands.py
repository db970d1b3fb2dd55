"""The commands that design and score patterns, and keep the catalog."""

import json
import re
from pathlib import Path
from typing import Annotated, Any

import typer

from mcc_ray.cli.options import DEFAULT_WORKSPACE, Workspace
from mcc_ray.common.errors import InputError

_FIGURES = "Figures (.png, .pdf or .svg) and files"


def _file_option(description: str) -> Any:
    return typer.Option(metavar="FILE", help=description, rich_help_panel=_FIGURES)


TimeLimit = Annotated[
    float | None,
    typer.Option(metavar="S", help="Seconds to solve for; 120 by default.", show_default=False),
]
Threads = Annotated[
    int | None, typer.Option(metavar="N", help="Solver threads; by default one a core, up to 8.")
]
Seed = Annotated[int, typer.Option(help="Seeds the search and the pick among ties.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON instead of text.")]
Wrap = Annotated[
    bool, typer.Option(help="Whether a symmetric triple may reach round the edge of the band.")
]
GridFigure = Annotated[str | None, _file_option("Draw the pilots.")]
DistanceFigure = Annotated[str | None, _file_option("Draw each cell's distance to a pilot.")]
AmbiguityFigure = Annotated[str | None, _file_option("Draw the delay-Doppler ambiguity.")]
Tones = Annotated[
    int, typer.Option(help="The band of the ambiguity figure.", rich_help_panel=_FIGURES)
]
Schedule = Annotated[str | None, _file_option("Write each user's subband in each slot as CSV.")]


def design(
    k: Annotated[int, typer.Argument(help="The hopping period, 2 to 68.")],
    kind: Annotated[str, typer.Option(help="mcc, coverage or collinearity.")] = "mcc",
    budget: Annotated[
        int | None, typer.Option(metavar="L", help="The most triple lines that mcc may have.")
    ] = None,
    radius: Annotated[
        int | None, typer.Option(metavar="R", help="Allow a larger radius than the least.")
    ] = None,
    tolerance: Annotated[
        float, typer.Option(help="The share of coverage that the default budget may give up.")
    ] = 0.01,
    wrap_frequency: Wrap = True,
    time_limit: TimeLimit = None,
    fresh: Annotated[
        bool, typer.Option("--fresh", help="Solve anew, and neither read nor store a design.")
    ] = False,
    keep: Annotated[
        bool, typer.Option("--keep", help="Make the result the one that the workspace uses.")
    ] = False,
    cp_sat_only: Annotated[
        bool, typer.Option("--cp-sat-only", help="Leave all proofs to CP-SAT; use with --fresh.")
    ] = False,
    threads: Threads = None,
    seed: Seed = 0,
    workspace: Workspace = DEFAULT_WORKSPACE,
    as_json: Json = False,
    figure: GridFigure = None,
    distance_figure: DistanceFigure = None,
    front_figure: Annotated[str | None, _file_option("Draw coverage against budget.")] = None,
    ambiguity_figure: AmbiguityFigure = None,
    tones: Tones = 408,
    schedule: Schedule = None,
) -> None:
    """Show the best known pattern for a period, solving for it if none is stored."""
    from mcc_ray import patterns
    from mcc_ray.cli.patterns import printing
    from mcc_ray.cli.patterns.files import checked_files, write_files
    from mcc_ray.patterns.designs.design import Request
    from mcc_ray.patterns.designs.find_or_solve import solver_limits
    from mcc_ray.patterns.designs.store import look_up, to_json

    request = Request(k, kind, budget, radius, tolerance, wrap_frequency)
    time_limit, threads = solver_limits(time_limit, threads)
    if front_figure is not None and request.kind != "mcc":
        raise InputError(f"--front-figure: only mcc has a front; {request.kind} does not.")
    names = {"pilots": figure, "distance": distance_figure, "ambiguity": ambiguity_figure}
    files = checked_files(names | {"front": front_figure, "schedule": schedule}, k, tones)
    found = None if fresh else look_up(request, workspace)
    if found is None:
        typer.echo(f"Solving {request.kind} for k = {k}, for up to {time_limit:g} s.", err=True)
        found = patterns.design(
            **vars(request),
            workspace=workspace,
            time_limit_s=time_limit,
            fresh=fresh,
            threads=threads,
            seed=seed,
            cp_sat_only=cp_sat_only,
        )
    elif not found.proven:
        advice = "To solve it again and use the new one, add --fresh --keep."
        typer.echo(f"This design was stored earlier, so nothing was solved. {advice}", err=True)
    typer.echo(to_json(found) if as_json else printing.describe_design(found))
    if keep:
        patterns.store_design(
            found, workspace, budget=budget, radius=radius, tolerance=tolerance, overwrite=True
        )
        typer.echo(f"Sweeps in {workspace} now use this design.", err=True)
    write_files(files, [found.to_pattern()], tones, found)


def score(
    patterns: Annotated[
        list[str],
        typer.Argument(
            metavar="PATTERN...",
            help='Subbands such as "0,2,1,3" or "[1:2:17 2:2:16]", a file, a name with --k (mcc, '
            "coverage, collinearity, 3gpp, chirp, lattice-5), or srs:C_SRS,B_SRS,b_hop,n_RRC.",
        ),
    ],
    k: Annotated[int | None, typer.Option(help="The period of the named patterns.")] = None,
    base: Annotated[
        int | None, typer.Option(metavar="0|1", help="What the subbands count from.")
    ] = None,
    variable: Annotated[
        str | None, typer.Option(help="The MATLAB variable, JSON key or CSV column to read.")
    ] = None,
    transpose: Annotated[
        bool, typer.Option("--transpose", help="The matrix has a row for each slot.")
    ] = False,
    wrap_frequency: Wrap = True,
    workspace: Workspace = DEFAULT_WORKSPACE,
    as_json: Json = False,
    figure: GridFigure = None,
    distance_figure: DistanceFigure = None,
    ambiguity_figure: AmbiguityFigure = None,
    tones: Tones = 408,
    schedule: Schedule = None,
) -> None:
    """Score patterns by coverage, collinearity and coherence, and draw them."""
    from mcc_ray.cli.patterns import printing
    from mcc_ray.cli.patterns.files import checked_files, write_files
    from mcc_ray.cli.patterns.reading import interpret
    from mcc_ray.patterns import score as score_pattern

    # One list that was typed without quotes comes in pieces.
    joined = " ".join(patterns)
    if re.fullmatch(r"(\d+,? )*\d+,?|\[[\d\s,:;-]+\]", joined):
        patterns = [joined]
    if schedule is not None and len(patterns) > 1:
        raise InputError(f"--schedule: takes one pattern, not {len(patterns)}.")
    given = [interpret(text, k, base, variable, transpose, workspace) for text in patterns]
    names = {"pilots": figure, "distance": distance_figure, "ambiguity": ambiguity_figure}
    longest = max(pattern.k for pattern in given)
    files = checked_files(names | {"schedule": schedule}, longest, tones, inputs=patterns)
    reports: list[Any] = []
    for pattern in given:
        scores = score_pattern(pattern, wrap_frequency=wrap_frequency)
        if not scores.is_fair:
            typer.echo(
                f"Warning: {pattern.name} is unfair. It sounds {scores.subbands_used} of "
                f"{scores.k} subbands, so users collide.",
                err=True,
            )
        fields = {"name": pattern.name, **scores.to_dict(), "base": 0, "notes": pattern.notes}
        reports.append(fields if as_json else printing.describe_scores(pattern, scores))
    if as_json:
        typer.echo(json.dumps(reports if len(reports) > 1 else reports[0]))
    else:
        typer.echo("\n\n".join(reports))
    write_files(files, given, tones)


def catalog(
    periods: Annotated[
        list[str] | None,
        typer.Argument(metavar="[K]...", help="Periods such as 17 or 21-24; by default all."),
    ] = None,
    kind: Annotated[list[str] | None, typer.Option(help="Only this kind. May be repeated.")] = None,
    solve: Annotated[
        bool, typer.Option("--solve", help="Solve what is missing, and improve what is unproven.")
    ] = False,
    fresh: Annotated[
        bool, typer.Option("--fresh", help="Solve every entry from nothing, and replace it.")
    ] = False,
    folder: Annotated[
        str | None, typer.Option(metavar="DIR", help="Use this folder, not the package's own.")
    ] = None,
    time_limit: TimeLimit = None,
    threads: Threads = None,
    seed: Seed = 0,
) -> None:
    """List the solved patterns that come with mcc-ray, or regenerate and improve them."""
    from mcc_ray.cli.patterns import printing
    from mcc_ray.cli.patterns.reading import period_list
    from mcc_ray.nr.hopping import srs_periods
    from mcc_ray.patterns import KINDS
    from mcc_ray.patterns.designs import regeneration, store

    ks = period_list(periods) if periods else srs_periods()
    path = store.CATALOG if folder is None else Path(folder).expanduser()
    kinds = kind or KINDS
    if solve or fresh:
        for found in regeneration.regenerate(
            path, ks, kinds, fresh=fresh, time_limit_s=time_limit, threads=threads, seed=seed
        ):
            typer.echo(f"k = {found.k}, {found.kind}: {printing.verdict(found)}", err=True)
    designs = regeneration.entries(path, ks, kinds)
    if not designs:
        raise InputError(f"{path}: has no such entry. Add --solve to make it.")
    typer.echo(printing.catalog_tables(designs))
