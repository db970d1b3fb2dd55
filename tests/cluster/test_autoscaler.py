"""Ray's own autoscaler, with its fake provider, which starts nodes on this machine."""

import json
import re
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from tests.cluster.isolation import eventually, inhabitants, private_network, user_environment

pytestmark = pytest.mark.slow

ADDRESS = "127.0.0.1:6379"  # In a network of its own.
HEAD_ID = "f" * 51 + "00000"
SMALL = {"TPU": 0, "object_store_memory": 80_000_000}
CONFIG = {
    "cluster_name": "fake",
    "max_workers": 3,
    "provider": {
        "type": "external",  # Under its own name it needs a file that Ray's wheel lacks.
        "module": "ray.autoscaler._private.fake_multi_node.node_provider.FakeMultiNodeProvider",
        "use_node_id_as_ip": True,
        "disable_node_updaters": True,
        "disable_launch_config_check": True,
        "launch_multiple": True,
        "head_node_id": HEAD_ID,
        "gcs_address": ADDRESS,
    },
    "available_node_types": {
        "ray.head.default": {"resources": {"CPU": 0}, "node_config": {}, "max_workers": 0},
        "worker": {"resources": {"CPU": 2, **SMALL}, "node_config": {}, "max_workers": 3},
    },
    "head_node_type": "ray.head.default",
    "upscaling_speed": 1000,  # As KubeRay sets it.
    "idle_timeout_minutes": 0.05,
    "auth": {},
    "file_mounts": {},
    "cluster_synced_files": [],
    **{
        f"{step}_commands": [] for step in ("initialization", "setup", "head_setup", "worker_setup")
    },
    **{f"{node}_start_ray_commands": [] for node in ("head", "worker")},
}
DRIVER = f"""
import os, pathlib, sys
from mcc_ray import Sweep
from mcc_ray.cluster.startup.session import ray_session
from mcc_ray.cluster.backlog import Backlog
from mcc_ray.sweep.planning.plan import Plan

with ray_session(address={ADDRESS!r}):
    from mcc_ray.cluster.pool import TaskPool
    from mcc_ray.cluster.scheduler import Scheduler

    sweep = Sweep(patterns="3gpp", realizations=100_000)  # 1.7 million solves.
    pool = TaskPool()
    print(pool.cpus, flush=True)
    backlog = Backlog(Plan(sweep, pathlib.Path(sys.argv[1])))
    Scheduler(backlog, lambda: pool.cpus == 6 and os.kill(os.getpid(), 9), pool).run()
"""


def test_a_cluster_grows_to_its_maximum_at_once_and_shrinks_when_the_driver_dies(tmp_path):
    (tmp_path / "cluster.json").write_text(json.dumps(CONFIG))
    env = user_environment(tmp_path / "home") | {
        "RAY_START_HOOK": "mcc_ray.cluster.hook.quiet",
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
        "RAY_AUTH_MODE": "token",
        "RAY_AUTH_TOKEN": "for-this-test",
        "RAY_FAKE_CLUSTER": "1",
        "RAY_enable_autoscaler_v2": "1",
        "RAY_enable_worker_prestart": "0",
        "RAY_CLOUD_INSTANCE_ID": HEAD_ID,
        "RAY_OVERRIDE_NODE_ID_FOR_TESTING": HEAD_ID,
        "AUTOSCALER_UPDATE_INTERVAL_S": "1",
    }
    with tempfile.TemporaryDirectory(dir="/tmp") as folder, private_network():
        start = ["ray", "start", "--head", "--node-ip-address=127.0.0.1", "--num-cpus=0"]
        start += ["--num-gpus=0", '--resources={"TPU": 0}', "--object-store-memory=80000000"]
        start += ["--include-dashboard=false", f"--temp-dir={folder}"]
        subprocess.run(
            [*start, f"--autoscaling-config={tmp_path}/cluster.json"], env=env, check=True
        )
        driver = [sys.executable, "-c", DRIVER, tmp_path / "w"]
        done = subprocess.run(driver, env=env, capture_output=True, text=True, timeout=150)
        log = Path(folder, "session_latest/logs/monitor.log").read_text()
        assert (done.returncode, done.stdout) == (-9, "0\n"), done.stderr + log[-3000:]
        assert re.findall(r"Launching (\d+) nodes", log) == ["3"]
        eventually(lambda: raylets() == 1, "the workers to go")


def raylets():
    count = 0
    for process in inhabitants():
        with suppress(psutil.NoSuchProcess):
            count += process.name() == "raylet"
    return count
