"""The `mcc-ray` command. Each subcommand imports what it needs only when it runs."""

import logging
import os
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from mcc_ray.cli import (
    deletion,
    inspection,
    jobs,
    optimization,
    reports,
    starters,
    sweeps,
    training,
)
from mcc_ray.cli.patterns import commands as patterns
from mcc_ray.common.errors import InputError, MccRayError
from mcc_ray.version import __version__

app = typer.Typer(
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
_COMMANDS: dict[str, Callable[..., None]] = {
    "init": starters.init,
    "run": sweeps.run,
    "optimize": optimization.optimize,
    "configure": optimization.configure,
    "dataset": training.dataset,
    "list": reports.list_sweeps,
    "show": reports.show,
    "export": reports.export,
    "compare": reports.compare,
    "delete": deletion.delete,
    "ui": reports.ui,
    "inspect": inspection.inspect,
    "design": patterns.design,
    "score": patterns.score,
    "catalog": patterns.catalog,
    "submit": jobs.submit,
    "status": jobs.status,
    "logs": jobs.logs,
    "cancel": jobs.cancel,
    "fetch": jobs.fetch,
}
for _name, _command in _COMMANDS.items():
    # Given outright, a summary is wrapped and not cut short.
    app.command(_name, short_help=str(_command.__doc__).partition("\n")[0])(_command)


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(__version__)
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the release and exit.")
    ] = False,
) -> None:
    """Design pilot hopping patterns, and judge them with error bars.

    Start with `mcc-ray run quickstart`, and then with `mcc-ray init mine.toml`.
    """


class _Messages(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = "Note: " if record.levelno >= logging.WARNING else ""
        # Looked up each time, since a progress bar replaces the stream while it shows.
        print(prefix + record.getMessage(), file=sys.stderr, flush=True)


def main() -> None:
    """Run a command. Bad input exits with 2 and other failures with 1, each with one message."""
    # Parallel work happens in Ray's workers. Idle BLAS threads here would spin on their cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    logger = logging.getLogger("mcc_ray")
    logger.handlers, logger.propagate = [_Messages(logging.INFO)], False
    logger.setLevel(logging.INFO)
    try:
        app(prog_name="mcc-ray")
    except MccRayError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
