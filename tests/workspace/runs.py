"""A sweep that a test takes through its steps by hand, in this process."""

import os
from dataclasses import replace
from itertools import islice

import numpy as np

from mcc_ray import Sweep
from mcc_ray.cluster.backlog import Backlog
from mcc_ray.simulation.evaluation import evaluate
from mcc_ray.sweep.planning.plan import Plan
from mcc_ray.workspace.keeper import begin_recomputation
from mcc_ray.workspace.record import new_record
from mcc_ray.workspace.store import Store
from tests.support import blocks_of

SWEEP = Sweep(
    name="s", patterns=["3gpp", "random"], k=4, tones=16, estimator="hold", realizations=10
)


class Run:
    """`mark` takes the place of every sample, which shows later on which run computed it."""

    def __init__(self, workspace, mark=None, *, recompute=False, block_solves=8, **changes):
        plan = Plan(replace(SWEEP, **changes), workspace)
        self.record, self.mark = new_record(plan), mark
        if recompute:
            begin_recomputation(plan)
        self.backlog = Backlog(plan, block_solves=block_solves)

    def compute(self, blocks=None):
        """Compute that many blocks or all, each into a file of its own."""
        self.backlog.keeper.save(self.record, "running")
        for block in islice(blocks_of(self.backlog), blocks):
            outcome = evaluate(block)
            if self.mark is not None:
                outcome.rows.columns["nmse"][:] = self.mark
            self.backlog.accept(block, outcome)
            self.backlog.keeper.flush()
        return self

    def finish(self):
        self.compute().backlog.keeper.save(self.record, "finished")
        return self

    @property
    def computed(self):
        return self.backlog.tally.computed


def stored(record):
    """Return a sweep's samples as the disk has them, with NaN for what it lacks."""
    samples = Store(record.workspace).load(record.points)["nmse"]
    return np.concatenate([samples[point.key].ravel() for point in record.points])


def stored_solves(workspace):
    store = Store(workspace)
    files = (store.read(path) for path in workspace.glob("results/*/[!.]*.parquet"))
    return sum(rows.columns["nmse"].size for rows in files)


def killed_at(step, action):
    """Run `action` in a child that gets SIGKILL before its `step`th change to a folder.

    Return whether it came that far.
    """
    if not (child := os.fork()):
        try:
            steps = iter(range(step, -1, -1))

            def counted(change):
                def changed(*arguments, **options):
                    if not next(steps):
                        os.kill(os.getpid(), 9)
                    return change(*arguments, **options)

                return changed

            for name in ("replace", "rename", "unlink", "rmdir"):
                setattr(os, name, counted(getattr(os, name)))
            action()
            os._exit(0)
        finally:
            os._exit(1)
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    assert status in (0, -9)
    return status == -9
