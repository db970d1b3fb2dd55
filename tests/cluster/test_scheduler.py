"""Blocks and patterns on a real Ray."""

import os
import sys
from dataclasses import replace
from pathlib import Path

import psutil
import pytest

from mcc_ray import Hold, MccRayError, Sweep, design, load_sweeps, run, run_all, score
from mcc_ray.cluster.backlog import Backlog
from mcc_ray.patterns.designs.design import Request
from mcc_ray.results.result import Result
from mcc_ray.sweep.planning.plan import Plan
from mcc_ray.workspace.record import new_record
from tests.support import compute_here, mlflow_statuses

pytestmark = [pytest.mark.usefixtures("shared_ray"), pytest.mark.slow]

SWEEP = Sweep(patterns=["mcc", "random"], k=4, tones=16, estimator="hold", realizations=12)


def schedule(sweep, workspace, block_solves=None, tick=lambda: None):
    from mcc_ray.cluster.designing import solve_designs
    from mcc_ray.cluster.scheduler import Scheduler

    plan = Plan(sweep, workspace)
    solve_designs(plan, tick)
    backlog = Backlog(plan, block_solves=block_solves)
    Scheduler(backlog, tick).run()
    assert not backlog.incomplete()
    return Result(new_record(plan), backlog.samples, backlog.tally.computed)


def hold_after(action):
    """Return an estimator that calls `action(noise_var)` first."""

    class Wrapped:
        def estimate(self, observed, subbands, noise_var, link):
            action(noise_var)
            return Hold().estimate(observed, subbands, noise_var, link)

    return Wrapped()


def test_work_in_flight_is_bounded_and_rounds_continue_to_the_precision(tmp_path):
    from mcc_ray.cluster.scheduler import Scheduler

    sweep = replace(SWEEP, precision_db=1.5, max_realizations=150)
    backlog, in_flight = Backlog(Plan(sweep, tmp_path / "a"), block_solves=8), []
    taken, take = [], backlog.take_task

    def counting_take(cpus):
        taken.extend(blocks := take(cpus))
        in_flight.append(len(taken) - backlog.tally.blocks)
        return blocks

    backlog.take_task = counting_take
    Scheduler(backlog, lambda: None).run()
    assert max(in_flight) == 4
    found = Result(new_record(backlog.plan), backlog.samples)
    assert found.summary["realizations"].max() > 12
    assert found.samples.equals(compute_here(sweep, tmp_path / "b").samples)


@pytest.mark.parametrize("victim", [os.getppid, os.getpid], ids=["worker", "estimator"])
def test_a_lost_process_is_retried_and_stays_light(tmp_path, victim):
    marker = str(tmp_path / "crashed")

    def crash_once(noise_var):
        if not sys.gettrace() and not os.access(marker, os.F_OK):  # The trial is traced.
            assert not {"mlflow", "ortools", "matplotlib"} & sys.modules.keys()
            Path(marker).touch()
            os.kill(victim(), 9)

    found = schedule(replace(SWEEP, estimator=hold_after(crash_once)), tmp_path / "a", 16)
    assert Path(marker).exists()
    assert found.samples["nmse"].equals(compute_here(SWEEP, tmp_path / "b").samples["nmse"])


@pytest.mark.parametrize(
    ("victim", "message"), [(os.getppid, "died 6 times"), (os.getpid, "crashed.*exit code -9")]
)
def test_a_block_that_always_kills_its_process_stops_the_sweep(tmp_path, victim, message):
    estimator = hold_after(lambda _: sys.gettrace() or os.kill(victim(), 9))
    sweep = replace(SWEEP, patterns="3gpp", realizations=1, estimator=estimator)
    with pytest.raises(MccRayError, match=f"{message}.*pattern = 3gpp"):
        schedule(sweep, tmp_path)


def test_an_exception_stops_the_sweep_and_keeps_what_was_finished(tmp_path):
    class Picky:
        def estimate(self, observed, subbands, noise_var, link):
            if observed.shape[2] == 3:
                raise ValueError("three is too few")
            return Hold().estimate(observed, subbands, noise_var, link)

    sweep = replace(SWEEP, estimator=Picky(), window=[4, 3])
    with pytest.raises(MccRayError, match=r"window = 3.*ValueError: three is too few"):
        run(sweep, tmp_path, block_solves=4, progress=False)
    assert mlflow_statuses(tmp_path) in (["FAILED"], [])
    assert schedule(replace(sweep, window=4), tmp_path).reused >= 80


def test_a_pattern_is_solved_once_however_many_ask_and_then_kept(tmp_path):
    import ray

    from mcc_ray.cluster.actors import pattern_actor

    request = Request(k=9, kind="coverage", radius=5)
    actor = pattern_actor(9)
    assert ray.get(actor.known.remote(request, str(tmp_path))) is None
    others = [pattern_actor(9).solved.remote(request, 30, 1) for _ in range(3)]
    sweep = replace(SWEEP, k=9, patterns=[{"kind": "coverage", "radius": 5}, "3gpp"])
    found = schedule(sweep, tmp_path)
    subbands = found.record.patterns[0]["subbands"]
    assert score(subbands).coverage < design(9, "coverage").coverage
    assert {answer.subbands for answer in ray.get(others)} == {tuple(subbands)}
    assert ray.get(actor.solves.remote()) == 1
    assert not Backlog(Plan(sweep, tmp_path)).incomplete()


def test_patterns_of_the_catalog_start_no_actor(tmp_path):
    import ray

    assert schedule(replace(SWEEP, k=12, patterns=["mcc", "coverage"]), tmp_path).computed
    assert "patterns-k12" not in ray.util.list_named_actors()


def test_no_pattern_is_solved_before_a_worker_has_joined(tmp_path, monkeypatch):
    from mcc_ray.cluster.pool import TaskPool
    from mcc_ray.cluster.tasks import PatternSolve

    threads, ticks, find, send = [], [], TaskPool._find_nodes, PatternSolve.send
    monkeypatch.setattr(
        TaskPool,
        "_find_nodes",
        lambda pool: {n: c * bool(ticks[6:]) for n, c in find(pool).items()},
    )
    monkeypatch.setattr(
        PatternSolve, "send", lambda call: threads.append(call.threads) or send(call)
    )
    sweep = replace(SWEEP, k=6, patterns={"kind": "coverage", "radius": 5})
    with monkeypatch.context() as patch:
        patch.setenv("MCC_RAY_PATIENCE_S", "1")
        with pytest.raises(MccRayError, match="has no CPU for tasks"):
            schedule(sweep, tmp_path)
    assert not list(tmp_path.glob("patterns/*.json"))

    looked_up = []  # The worker joins a few ticks after the pattern is found to be missing.
    monkeypatch.setattr("mcc_ray.cluster.designing.log.info", lambda *_: looked_up.append(1))
    schedule(sweep, tmp_path, tick=lambda: ticks.extend(looked_up))
    assert threads == [2]


def test_an_actor_that_is_killed_for_good_is_replaced(tmp_path):
    import ray

    from mcc_ray.cluster.actors import pattern_actor

    victim, killed = pattern_actor(6), []

    def kill_while_solving():
        if not killed and ray.get(victim.solves.remote()):
            ray.kill(victim)
            killed.append(True)

    sweep = replace(SWEEP, k=6, patterns={"kind": "coverage", "radius": 4})
    found = schedule(sweep, tmp_path, tick=kill_while_solving)
    assert killed
    assert score(found.record.patterns[0]["subbands"]).coverage == 45


@pytest.mark.parametrize(
    "name", ["own-estimator", "own-channel", "own-patterns", "own-file", "fista-settings"]
)
def test_examples_run(name, tmp_path):
    (sweep,) = load_sweeps(name)
    summary = schedule(sweep, tmp_path).summary
    assert summary["nmse_db"].between(-40, 3).all()
    assert summary["nmse_db"].min() < -2


def test_several_sweeps_share_their_points_and_each_gets_its_run(tmp_path):
    sweeps = [SWEEP, replace(SWEEP, name="wider", snr_db=[30, 0]), replace(SWEEP, name="again")]
    assert [result.computed for result in run_all(sweeps, tmp_path)] == [96, 96, 0]
    assert mlflow_statuses(tmp_path) == ["FINISHED"] * 3
    assert not [child for child in psutil.Process().children() if "mlflow" in str(child.cmdline())]


def test_the_array_example_runs_with_every_estimator(tmp_path):
    (sweep,) = load_sweeps("receivers", ["realizations=2", "patterns=mcc"])
    nmse_db = schedule(sweep, tmp_path).summary.set_index(["antennas", "estimator"])["nmse_db"][16]
    assert nmse_db["lmmse"] < nmse_db["sbl"] < nmse_db["fista"] < nmse_db["hold"]
