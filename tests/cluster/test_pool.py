"""Waiting, retrying and asking for cores, on a real Ray."""

import os
import time
from contextlib import closing
from pathlib import Path

import pytest

from mcc_ray import InputError, MccRayError, __version__
from mcc_ray.sweep.planning.keys import NUMERICS
from tests.support import wait_until

pytestmark = [pytest.mark.usefixtures("shared_ray"), pytest.mark.slow]


def run_all(*functions, tick=lambda: None):
    """Return the answers of a task for each function, in the order in which they came."""
    from mcc_ray.cluster.pool import run_tasks

    class Task:
        def __init__(self, function):
            self.run = function

        def describe(self):
            return "the test's task"

    class Source:
        is_over = False

        def take(self, cpus):
            return Task(waiting.pop()) if waiting else None

        def accept(self, task, answer):
            answers.append(answer)

    waiting, answers = list(functions), []
    run_tasks(Source(), tick)
    return answers


def pending_cpus():
    """Return the demand that an autoscaler would read from the cluster."""
    import ray
    from ray.autoscaler.v2.sdk import get_cluster_resource_state

    state = get_cluster_resource_state(ray._private.worker.global_worker.gcs_client)
    requests = state.pending_resource_requests
    return sum(by.count * by.request.resources_bundle["CPU"] for by in requests)


def test_the_demand_of_several_pools_adds_up_and_is_withdrawn():
    from mcc_ray.cluster.pool import TaskPool

    with closing(TaskPool()) as first:
        with closing(TaskPool()) as second:
            first.wanted_cpus, second.wanted_cpus = 302, 42  # Two cores are there.
            assert [*first.wait(), *second.wait()] == []
            wait_until(lambda: pending_cpus() == 340, "the demand of both")
        wait_until(lambda: pending_cpus() == 300, "the demand of the first")
        assert run_all(lambda: 7) == [7]  # It keeps no real task waiting.
        first.wanted_cpus = 12
        wait_until(lambda: not [*first.wait()] and pending_cpus() == 10, "a smaller demand")
    wait_until(lambda: pending_cpus() == 0, "no demand")


def test_withdrawn_demand_leaves_no_interrupted_worker_for_later_tasks(monkeypatch, tmp_path):
    import ray

    from mcc_ray.cluster import demand

    @ray.remote(num_cpus=1, max_retries=0)
    def still_importing():
        (tmp_path / str(os.getpid())).touch()
        while True:
            time.sleep(0.01)

    monkeypatch.setattr(demand, "_placeholder", still_importing)
    wish = demand.Demand()
    wish.update(1, {"0" * 56: 0}, may_raise=True)  # To it, the real node has only just joined.
    wait_until(lambda: any(tmp_path.iterdir()), "the placeholder to start")
    (placeholder,) = wish._placeholders
    (interrupted,) = (int(path.name) for path in tmp_path.iterdir())
    wish.release()
    ray.wait([placeholder])

    def worker():
        time.sleep(0.2)  # So that both cores take one.
        return os.getpid()

    assert interrupted not in run_all(worker, worker)


def test_a_slow_task_is_waited_for_but_one_that_never_starts_is_not(monkeypatch, tmp_path):
    import ray
    from ray.util.placement_group import placement_group, remove_placement_group

    from mcc_ray.cluster import patience

    started = str(tmp_path / "started")

    def slow():
        Path(started).touch()
        time.sleep(3)
        return "done"

    watches, begin = [], patience.StallWatch.__init__
    monkeypatch.setattr(
        patience.StallWatch, "__init__", lambda self: (begin(self), watches.append(self))[0]
    )

    def lose_patience_once_started():  # Not before: a busy machine starts workers slowly.
        if Path(started).exists():
            watches[0]._patience_s, watches[0]._look_after_s = 1, 0.25

    assert run_all(slow, tick=lose_patience_once_started) == ["done"]

    monkeypatch.setenv("MCC_RAY_PATIENCE_S", "3")
    other_work = placement_group([{"CPU": 2}])
    ray.get(other_work.ready())
    try:
        with pytest.raises(MccRayError, match=r"No task has started for \d+ s\. Other work holds"):
            run_all(lambda: 1)
    finally:
        remove_placement_group(other_work)
    monkeypatch.setenv("MCC_RAY_PATIENCE_S", "soon")
    with pytest.raises(InputError, match="MCC_RAY_PATIENCE_S: must be a number"):
        run_all(lambda: 1)


def test_memory_pressure_that_passes_ends_no_run(monkeypatch, tmp_path, caplog):
    """The tasks raise Ray's own error here. test_stalls.py has Ray's monitor end them."""
    monkeypatch.setattr("mcc_ray.cluster.patience._LONGEST_PAUSE_S", 0.1)
    folder = str(tmp_path)

    def squeezed():
        from ray.exceptions import OutOfMemoryError

        if len(list(Path(folder).iterdir())) < 9:
            Path(folder, str(time.time_ns())).touch()
            raise OutOfMemoryError("low on memory")
        return 1

    assert run_all(squeezed) == [1]
    assert caplog.text.count("short of memory") == 1


@pytest.mark.parametrize(
    ("release", "words"),
    [
        (("0.1.0", NUMERICS), r", and this sweep runs on 0\.1\.0"),
        ((__version__, 0), " with numerics"),
    ],
)
def test_a_worker_of_another_release_stops_the_run_before_it_reads_its_task(
    monkeypatch, release, words
):
    from mcc_ray.cluster.pool import TaskPool

    class Unreadable:
        def __reduce__(self):
            return __import__, ("mcc_ray.of_another_release",)

    class Call:
        allowed_s = 0.0

        def send(self):
            import ray

            return ray.remote(lambda _: None).remote(Unreadable())

        def describe(self):
            return "the test's call"

    monkeypatch.setattr("mcc_ray.cluster.pool._RELEASE", release)
    with pytest.raises(MccRayError, match=f"has mcc-ray {__version__}{words}.*same release"):
        run_all(Unreadable())
    with closing(TaskPool()) as pool, pytest.raises(MccRayError, match=words):
        pool.call(Call())
        while True:
            list(pool.wait())
