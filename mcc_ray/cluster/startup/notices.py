"""Keeps a misleading notice of Ray's off the user's screen."""

from functools import cache
from typing import Any


@cache
def hide_infeasible_tasks_notice() -> None:
    """Drop the advice that Ray prints when the demand exceeds what the cluster can grow to."""
    from ray._private import worker

    show = worker.print_to_stdstream

    def show_others(data: dict[str, Any], ignore_prefix: bool) -> None:
        if not any("tasks with infeasible resource requests" in line for line in data["lines"]):
            show(data, ignore_prefix)

    worker.print_to_stdstream = show_others
