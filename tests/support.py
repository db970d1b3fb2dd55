"""What tests in several folders need."""

import sqlite3
import subprocess
import sys
import tarfile
import time
from contextlib import closing
from pathlib import Path

import numpy as np

from mcc_ray.api.driver import finished
from mcc_ray.cluster.backlog import Backlog
from mcc_ray.cluster.scheduler import Scheduler
from mcc_ray.simulation.block import Variant
from mcc_ray.simulation.sounding import sounding_of
from mcc_ray.sweep.planning.plan import Plan
from mcc_ray.workspace.keeper import begin_recomputation
from mcc_ray.workspace.record import new_record

DATA = Path(__file__).parent / "data"
COMMAND = [sys.executable, "-m", "mcc_ray"]


class PoolOfThisProcess:
    """Stands where Ray's pool does, and runs each task at once."""

    cpus = largest_node_cpus = 1

    def __init__(self):
        self.waiting = []

    tasks = property(lambda self: len(self.waiting))
    is_idle = property(lambda self: not self.waiting)

    def has_room(self):
        return not self.waiting

    def submit(self, task):
        self.waiting.append(task)

    def call(self, call):
        raise AssertionError(f"{call.describe()} has to be solved first.")

    def wait(self):
        while self.waiting:
            task = self.waiting.pop()
            yield task, task.run()

    def close(self):
        return []


def compute_here(sweep, workspace, block_solves=None, recompute=False):
    """Run a sweep with the product's scheduler, but without Ray, figures and MLflow."""
    plan = Plan(sweep, Path(workspace))
    if recompute:
        begin_recomputation(plan)
    backlog = Backlog(plan, block_solves=block_solves)
    Scheduler(backlog, lambda: None, PoolOfThisProcess()).run()
    return finished(backlog, new_record(plan))


def heard_in(sweep, workspace, realization=0):
    """Return a block of one realization of a sweep's first point, and each user's `Heard`."""
    plan = Plan(sweep, Path(workspace))
    point = plan.points[0]
    variant = Variant("", "", plan.hopping_of(point).subbands, point.settings["snr_db"])
    block = plan.groups[point.group].block([variant], np.zeros(1, int), np.array([realization]))
    return block, list(sounding_of(block).hear(np.arange(block.solves)))


def blocks_of(backlog):
    """Yield what a backlog lacks, for a test that stops between blocks."""
    backlog.queue()
    for task in iter(lambda: backlog.take_task(cpus=1), []):
        yield from task


def saved_workspace(number, folder):
    with tarfile.open(DATA / f"workspace_format_{number}.tar.xz") as archive:
        archive.extractall(folder / "saved", filter="data")
    return folder / "saved"


def mcc_ray(*arguments, **options):
    """Run the command to its end."""
    command = [*COMMAND, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=300, **options)


def wait_until(condition, what, patience_s=180):
    deadline = time.monotonic() + patience_s
    while not condition():
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)


def mlflow_statuses(workspace):
    """Return the status of each sweep's run in a workspace's own MLflow database."""
    database = workspace / "mlflow.db"
    if not database.exists():
        return []
    children = "SELECT run_uuid FROM tags WHERE key = 'mlflow.parentRunId'"
    with closing(sqlite3.connect(database, timeout=60)) as connection:
        rows = connection.execute(f"SELECT status FROM runs WHERE run_uuid NOT IN ({children})")
        return [status for (status,) in rows]
