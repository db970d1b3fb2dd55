"""A progress bar on a terminal, and plain lines anywhere else."""

import time
from datetime import timedelta
from types import TracebackType
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

_LINE_EVERY_S = 10.0


class ProgressDisplay:
    """Shows one sweep's progress on standard error."""

    def __init__(self, name: str, *, visible: bool = True) -> None:
        self._name, self._visible = name, visible
        self._first: tuple[float, float] | None = None
        self._line_at_s, self._line = -_LINE_EVERY_S, ""
        console = Console(stderr=True)
        self._bar = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            TextColumn("{task.fields[text]}", markup=False),
            console=console,
            disable=not (visible and (console.is_terminal or console.is_jupyter)),
            transient=True,
        )
        self._task = self._bar.add_task(name, total=None, text="starting")

    def __enter__(self) -> Self:
        if not self._bar.disable:
            self._bar.start()
        return self

    def __exit__(self, kind: object, error: object, trace: TracebackType | None) -> None:
        if not self._bar.disable:
            self._bar.stop()

    def update(self, solves: int, total_solves: int, share: float) -> None:
        """Show the solves that are done. `share` is the part of the effort, for the time left."""
        if not total_solves:
            return
        now_s = time.monotonic()
        text = f"{solves:,} of {total_solves:,} solves"
        # The rate counts from the first result, since the wait for that includes start-up.
        if self._first is None and share > 0:
            self._first = now_s, share
        elif self._first and self._first[1] < share < 1:
            left_s = (now_s - self._first[0]) * (1 - share) / (share - self._first[1])
            text += f", {timedelta(seconds=round(left_s))} left"
        if not self._bar.disable:
            self._bar.update(self._task, total=1, completed=share, text=text)
            return
        is_due = solves == total_solves or now_s - self._line_at_s >= _LINE_EVERY_S
        if self._visible and is_due and text != self._line:
            self._line_at_s, self._line = now_s, text
            self._bar.console.out(f"{self._name}: {text}", highlight=False)
