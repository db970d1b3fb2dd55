"""The size of tasks follows the speed of solves and the size of the cluster."""

from dataclasses import replace

import numpy as np
import pytest

from mcc_ray.cluster.backlog import Backlog
from mcc_ray.simulation.block import Evaluated
from mcc_ray.simulation.samples import Rows
from mcc_ray.sweep.planning.plan import Plan
from tests.workspace.runs import SWEEP


def tasks_s(workspace, cpus, solve_s, **changes):
    """Return the seconds of each block of each task, and the cores wanted after the first."""
    backlog = Backlog(Plan(replace(SWEEP, **changes), workspace))
    backlog.queue()
    (first,) = backlog.take_task(cpus)
    nmse = {"nmse": np.ones((len(first.point), 4))}
    rows = Rows([point.key for point in first.points], first.point, first.realization, nmse)
    backlog.accept(first, Evaluated(rows, first.solves * solve_s))
    tasks = list(iter(lambda: backlog.take_task(cpus), []))
    solves = [[block.solves for block in task] for task in tasks]
    assert first.solves + sum(map(sum, solves)) == backlog.tally.queued
    return [[count * solve_s for count in task] for task in solves], backlog.pace.useful_cpus()


@pytest.mark.parametrize(("cpus", "longest_s", "last_s"), [(2, 2, 0.25), (2000, 40, 10)])
def test_a_large_cluster_gets_long_tasks_that_shrink_at_the_end(tmp_path, cpus, longest_s, last_s):
    solve_s = longest_s / 256
    tasks, _ = tasks_s(tmp_path, cpus, solve_s, realizations=max(80 * cpus, 1000))
    assert tasks[0] == [pytest.approx(longest_s, rel=0.26)]
    assert tasks[-2] == [pytest.approx(last_s, rel=0.26)]  # Whole vectors of solves.


def test_small_groups_share_a_task(tmp_path):
    tasks, _ = tasks_s(tmp_path, 1, 1e-3, interval_ms=range(1, 201))  # 200 groups of 80 ms.
    assert len(tasks) < 20
    assert 1.5 <= sum(tasks[0]) <= 2


def test_the_cores_wanted_follow_from_the_work_that_is_left(tmp_path):
    _, cpus = tasks_s(tmp_path, 2000, 1.5, realizations=500)
    assert cpus == pytest.approx(4000 * 1.5 / 15, rel=0.02)
