"""Shows an autoscaler how many more cores a driver could use.

The demand consists of empty tasks that may run on any node but the present ones. They belong to the
driver, so Ray adds up those of several drivers and drops those of one that dies. Ray's
`request_resources` does neither, and its autoscaler ignores a request above the cluster's maximum.
"""

import math
import time
from collections import deque
from collections.abc import Mapping
from typing import Any

import ray

from mcc_ray.cluster.startup.notices import hide_infeasible_tasks_notice

MOST_EXTRA_CPUS = 4096
"""Each takes a task to ask for. A larger cluster grows in several rounds."""
_RENEW_EVERY_S = 10.0


@ray.remote(num_cpus=1, max_retries=0)
def _placeholder() -> None:
    pass


class Demand:
    """One driver's wish for cores that the cluster does not have yet."""

    def __init__(self) -> None:
        self._placeholders: deque[Any] = deque()
        self._nodes: set[str] = set()
        self._raised_at_s = -math.inf

    def update(self, wanted_cpus: int, node_cpus: Mapping[str, int], *, may_raise: bool) -> None:
        """Ask for what the cluster lacks, and withdraw what is no longer needed.

        Args:
            wanted_cpus: The cores that the driver could use in all.
            node_cpus: The cores of each living node, by the node's id.
            may_raise: False only withdraws, which takes little time.
        """
        if not node_cpus.keys() <= self._nodes:  # They would run on the node that has joined.
            self.release()
            self._nodes = set(node_cpus)
        extra = min(max(0, wanted_cpus - sum(node_cpus.values())), MOST_EXTRA_CPUS)
        self.release(keep=extra)
        is_due = may_raise and time.monotonic() > self._raised_at_s + _RENEW_EVERY_S
        if is_due and extra > len(self._placeholders):
            hide_infeasible_tasks_notice()
            elsewhere = {"ray.io/node-id": f"!in({','.join(sorted(self._nodes))})"}
            task = _placeholder.options(label_selector=elsewhere)
            self._placeholders += (task.remote() for _ in range(extra - len(self._placeholders)))
            self._raised_at_s = time.monotonic()

    def release(self, keep: int = 0) -> None:
        """Withdraw the demand for all but `keep` cores."""
        while len(self._placeholders) > keep:
            # Without force, Ray interrupts one that has just started, and keeps its worker. If that
            # was importing NumPy, every later task on it fails.
            ray.cancel(self._placeholders.popleft(), force=True)
