"""What tests in several folders need."""

import sqlite3
import subprocess
import sys
import tarfile
import time
from contextlib import closing
from pathlib import Path

from mcc_ray.cluster.backlog import Backlog
from mcc_ray.results.result import Result
from mcc_ray.simulation.evaluation import evaluate
from mcc_ray.sweep.planning.plan import Plan
from mcc_ray.workspace.keeper import begin_recomputation
from mcc_ray.workspace.record import new_record

DATA = Path(__file__).parent / "data"
COMMAND = [sys.executable, "-m", "mcc_ray"]


def compute_here(sweep, workspace, block_solves=None, recompute=False):
    """Plan, evaluate and store a sweep in this process, one block after the other."""
    plan = Plan(sweep, Path(workspace))
    assert all(point.key for point in plan.points), "A pattern has to be solved first."
    if recompute:
        begin_recomputation(plan)
    backlog = Backlog(plan, block_solves=block_solves)
    while backlog.incomplete():
        backlog.queue()
        while block := backlog.take(cpus=1):
            backlog.accept(block, evaluate(block))
        backlog.survey()
    record = new_record(plan)
    backlog.keeper.save(record, "finished")
    return Result(record, backlog.samples, backlog.tally.computed)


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
