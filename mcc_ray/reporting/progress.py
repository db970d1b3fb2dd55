"""A progress bar on a terminal or in a notebook, and plain lines anywhere else."""

import html
import sys
import time
from datetime import timedelta
from typing import Any, Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

_LINE_EVERY_S = 10.0
_REDRAW_EVERY_S = 0.5


class ProgressDisplay:
    """Shows one sweep's progress on standard error, or below a notebook's cell."""

    def __init__(self, name: str, *, visible: bool = True) -> None:
        self._name, self._visible = name, visible
        self._first: tuple[float, float] | None = None
        self._line_at_s, self._line = -_LINE_EVERY_S, ""
        # Rich's own bar for notebooks needs ipywidgets, and warns without it.
        self._in_notebook = _in_notebook()
        self._cell_output: Any = None
        console = Console(stderr=True, force_jupyter=False)
        self._bar = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            TextColumn("{task.fields[text]}", markup=False),
            console=console,
            disable=not visible or self._in_notebook or not console.is_terminal,
            transient=True,
        )
        self._task = self._bar.add_task(name, total=None, text="starting")

    def __enter__(self) -> Self:
        if not self._bar.disable:
            self._bar.start()
        elif self._visible and self._in_notebook:
            self._draw_in_cell("starting", 0)
        return self

    def __exit__(self, *_: object) -> None:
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
        self.show(text, share, is_last=solves == total_solves)

    def show(self, text: str, share: float, *, is_last: bool = False) -> None:
        """Show any text, beside a bar that is filled to `share`. A last text is never skipped."""
        if not self._bar.disable:
            self._bar.update(self._task, total=1, completed=share, text=text)
            return
        now_s, every_s = time.monotonic(), _REDRAW_EVERY_S if self._in_notebook else _LINE_EVERY_S
        if self._visible and text != self._line and (is_last or now_s - self._line_at_s >= every_s):
            self._line_at_s, self._line = now_s, text
            if self._in_notebook:
                self._draw_in_cell(text, share)
            else:
                self._bar.console.out(f"{self._name}: {text}", highlight=False)

    def _draw_in_cell(self, text: str, share: float) -> None:
        line = f"{self._name}: {text}"
        bar = f'<progress value="{share:.3f}"></progress>'
        words = f'<span class="tex2jax_ignore mathjax_ignore">{html.escape(line)}</span>'
        content = {"text/plain": line, "text/html": f"{bar} {words}"}
        if self._cell_output is None:
            display = sys.modules["IPython"].display.display
            self._cell_output = display(content, raw=True, display_id=True)
        else:
            self._cell_output.update(content, raw=True)


def _in_notebook() -> bool:
    """Tell whether this is a Jupyter kernel, which has then imported IPython itself."""
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")
