"""The process that holds an embedded Ray node, and clears it away when the driver is gone.

`session` runs this file as a script: `node.py FOLDER CPUS DRIVER_PID`. It writes the node's address
to the file FOLDER/address. Of Ray's usual processes it starts only those that run tasks. The
dashboard, which asks cloud metadata addresses at every start and sends the usage report, is not
among them; nor are the autoscaler, the log monitor and the metrics agent.
"""

import contextlib
import ctypes
import os
import shutil
import signal
import subprocess
import sys
import time
import traceback
from pathlib import Path
from typing import Any, NoReturn

import psutil

_STORE_BYTES_PER_CPU = 128 * 2**20  # What does not fit spills to the node's folder.
_SET_CHILD_SUBREAPER = 36
_NO_TELEMETRY = {
    "enable_metrics_collection": False,
    "enable_timeline": False,
    "task_events_report_interval_ms": 0,
}


def start(folder: Path, cpus: int) -> Any:
    """Start a head node on loopback and return it."""
    import ray
    from ray._private import services
    from ray._private.node import Node
    from ray._private.parameter import RayParams

    class TasksOnlyNode(Node):
        def start_api_server(self, **_: Any) -> None:
            pass

        def start_raylet(self, *args: Any, **kwargs: Any) -> None:
            def port_file(name: str) -> Path:
                return Path(self._session_dir, ray._raylet.get_port_filename(self._node_id, name))

            # The raylet waits for the metrics agent's ports; -1 is Ray's word for "none".
            for name in ("metrics_agent", "metrics_export", "dashboard_agent_listen"):
                port_file(f"{name}_port").write_text("-1")
            start_process = services.start_ray_process
            late_port = port_file("runtime_env_agent_port")
            services.start_ray_process = lambda command, *rest, **options: start_process(
                [_without_agents(word, late_port) for word in command], *rest, **options
            )
            super().start_raylet(*args, **kwargs)

    # The real check imports all that the dashboard needs, which takes 0.4 s.
    ray._private.utils.get_dashboard_dependency_error = lambda: None
    settings = RayParams(
        node_ip_address="127.0.0.1",
        num_cpus=cpus,
        num_gpus=0,
        resources={"TPU": 0},  # Ray would ask a metadata address about a TPU that it finds.
        object_store_memory=_STORE_BYTES_PER_CPU * (1 + min(cpus, 15)),
        temp_dir=str(folder),
        no_monitor=True,
        include_log_monitor=False,
        # With workers started ahead, one that never comes up keeps the driver from connecting.
        _system_config=_NO_TELEMETRY | {"prestart_worker_first_driver": False},
    )
    return TasksOnlyNode(settings, head=True, shutdown_at_exit=False, spawn_reaper=False)


def _without_agents(argument: str, late_port: Path) -> str:
    """Return one of the raylet's arguments, with a cheap stand-in if it starts an agent."""
    option, _, command = argument.partition("=")
    if option == "--dashboard_agent_command":  # Must stay alive; ends when the raylet's pipe does.
        return f'{option}=/bin/sh -c "read line"'
    if option == "--runtime_env_agent_command":
        script = Path(__file__).with_name("late_agent.py")
        late = [sys.executable, "-I", "-S", str(script), str(late_port)]
        return f"{option}={subprocess.list2cmdline(late)} {command}"
    return argument


def kill_descendants() -> None:
    """Kill and collect every process below this one. They hold nothing worth saving."""
    deadline = time.monotonic() + 10
    while (left := psutil.Process().children(recursive=True)) and time.monotonic() < deadline:
        for process in left:
            with contextlib.suppress(psutil.Error):
                process.kill()
        psutil.wait_procs(left, timeout=0.05)


def leave(folder: Path) -> NoReturn:
    """Clear everything away and exit, without unwinding through Ray's retries and clients."""
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    kill_descendants()
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(0)


def main(folder: Path, cpus: int, driver_pid: int) -> None:
    """Hold a node until SIGTERM comes, or the driver or one of the node's processes ends."""
    signal.signal(signal.SIGTERM, lambda *_: leave(folder))
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_SET_CHILD_SUBREAPER, 1, 0, 0, 0)  # Orphans stay within reach.
    try:
        node = start(folder, cpus)
        partial = folder / "address.partial"
        partial.write_text(node.gcs_address)
        partial.replace(folder / "address")
        while os.getppid() == driver_pid and not node.dead_processes():
            time.sleep(0.2)
    except Exception:
        traceback.print_exc()  # The driver quotes it.
    finally:
        leave(folder)


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3]))
