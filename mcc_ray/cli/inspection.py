"""The command that looks into a channel file."""

from typing import Annotated, Any

import typer

from mcc_ray.common.errors import InputError
from mcc_ray.common.outputs import FIGURE_SUFFIXES, destination, write_file


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False)


def inspect(
    files: Annotated[
        list[str], typer.Argument(metavar="FILE...", help="A .npy, .npz, HDF5 or .mat file.")
    ],
    axes: Annotated[
        str | None, _option("NAMES", "The array's axes in order, such as slot,antenna,tone.")
    ] = None,
    variable: Annotated[str | None, _option("NAME", "The array, if there are several.")] = None,
    sample_interval_ms: Annotated[float | None, _option("MS", "The time between slots.")] = None,
    tone_spacing_khz: Annotated[float | None, _option("KHZ", "The distance between tones.")] = None,
    pick: Annotated[
        list[str] | None, _option("AXIS=N", "Use one entry of an axis. May be repeated.")
    ] = None,
    tone_order: Annotated[str | None, _option("ORDER", "ascending or fft.")] = None,
    skip_tones: Annotated[
        str | None, _option("LIST", "Null or junk tones, such as 0,1,123:133 or 1:2:407.")
    ] = None,
    tap_spacing_ns: Annotated[float | None, _option("NS", "For the axis delay.")] = None,
    delays: Annotated[
        str | None, _option("NAME", "For the axis path: the array of delays in seconds.")
    ] = None,
    tones: Annotated[
        int | None, _option("N", "The tones to compute from taps or paths (408, or what fits).")
    ] = None,
    slots_per_realization: Annotated[
        int | None, _option("N", "Cut the recordings into pieces of this length.")
    ] = None,
    align: Annotated[
        bool | None, typer.Option(help="Align, or do not, whatever the data show.")
    ] = None,
    to: Annotated[
        list[str] | None,
        _option(
            "FILE",
            "Save the sweep (.toml) or the figure (.png, .pdf, .svg). May be repeated. By default "
            "the figure goes to NAME-spectra.png.",
        ),
    ] = None,
    tone_places: Annotated[
        str | None, _option("LIST", "The true place of each tone, such as -26:-1,1:26.")
    ] = None,
    wrapped_taps: Annotated[
        int | None, _option("N", "How many taps at the end are negative delays.")
    ] = None,
    drop_repeats: Annotated[
        bool, typer.Option("--drop-repeats", help="Drop slots that copy the one before.")
    ] = False,
    files_are_users: Annotated[
        bool, typer.Option("--files-are-users", help="Each file is another user of the same cell.")
    ] = False,
    offset: Annotated[
        str | None, _option("X[,Y]", "Subtract X from both parts, or X and Y from one each.")
    ] = None,
    static: Annotated[
        bool | None,
        typer.Option(help="Hold each snapshot over a window. By default, if no axis is slot."),
    ] = None,
) -> None:
    """Show what a channel file holds, and print a sweep for it.

    Without --axes, only the arrays and their shapes are listed.
    """
    from mcc_ray.recordings.inspection import inspect_file

    targets = _targets(to or [], axes)
    found = inspect_file(
        list(files),
        axes=axes,
        variable=variable,
        sample_interval_ms=sample_interval_ms,
        tone_spacing_khz=tone_spacing_khz,
        pick=dict(map(_pick, ",".join(pick).split(","))) if pick else None,
        tone_order=tone_order,
        skip_tones=_bracketed(skip_tones),
        tap_spacing_ns=tap_spacing_ns,
        delays=delays,
        slots_per_realization=slots_per_realization,
        align=align,
        tone_places=_bracketed(tone_places),
        wrapped_taps=wrapped_taps,
        drop_repeats=drop_repeats,
        files_are_users=files_are_users,
        offset=_bracketed(offset),
        static=static,
        **({} if tones is None else {"tones": tones}),
    )
    typer.echo(str(found))
    if axes is None:
        return
    from mcc_ray.reporting.drawing.styles import render
    from mcc_ray.reporting.recording_figures import spectra_figure

    if all(target.suffix.lower() == ".toml" for target in targets):
        targets += _targets([f"{found.files[0].stem}-spectra.png"], axes)
    typer.echo()
    for target in targets:
        kind = target.suffix.lower()[1:]
        data = found.sweep.encode() if kind == "toml" else render(spectra_figure(found), kind)
        typer.echo(f"Wrote {write_file(target, data)}.", err=True)


def _targets(names: list[str], axes: str | None) -> list[Any]:
    """Check the files to write before any work is done."""
    if not names:
        return []
    if axes is None:
        raise InputError("--to: there is nothing to save until --axes names the array's axes.")
    targets = [destination(name, (".toml", *FIGURE_SUFFIXES)) for name in names]
    for target in targets:
        if target.suffix.lower() == ".toml" and target.exists():
            raise InputError(
                f"--to: {target} exists, and you may have edited it. Choose a new name."
            )
    return targets


def _bracketed(text: str | None) -> str | None:
    """Return a list of numbers in brackets, so that 100,200 is not taken for one number."""
    return None if text is None else "[{}]".format(text.strip("[] ").replace('"', ""))


def _pick(text: str) -> tuple[str, int]:
    name, _, index = text.partition("=")
    if not index.strip().isdecimal():
        raise InputError(f"--pick: {text!r} must have the form AXIS=N, such as tx=0.")
    return name, int(index)
