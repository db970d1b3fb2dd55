"""Makes `ray start` quiet. Set RAY_START_HOOK=mcc_ray.cluster.hook.quiet, as `infra/` does."""

import os
import sys
import tempfile
from pathlib import Path
from typing import Any

from mcc_ray.common.cpus import ONE_THREAD


def quiet(settings: Any, head: bool) -> None:
    """Adjust the node that `ray start` is about to make; `settings` are its `RayParams`."""
    os.environ.update(ONE_THREAD)
    # Jobs call plain `python`, which has to be the one that Ray runs on.
    os.environ["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), *os.get_exec_path()])
    # With workers started ahead, one that never comes up keeps a driver from connecting.
    os.environ.setdefault("RAY_prestart_worker_first_driver", "0")
    if head:
        settings.ray_client_server_port = None  # One more open port, which nothing here uses.
        _silence_dashboard()
    else:
        _allow_loopback_worker()


def _silence_dashboard() -> None:
    from ray._private import ray_constants, services

    os.environ["RAY_USAGE_STATS_ENABLED"] = "0"
    # Even then the head posts one report. An address without a scheme fails before any look-up.
    os.environ["RAY_USAGE_STATS_REPORT_URL"] = "nowhere"
    start_process = services.start_ray_process

    def start(command: list[str], process_type: str, **options: Any) -> Any:
        if process_type == ray_constants.PROCESS_TYPE_DASHBOARD:
            session = next(word for word in command if word.startswith("--session-dir="))
            options["env_updates"] = _private_home(session.partition("=")[2])
        return start_process(command, process_type, **options)

    services.start_ray_process = start


def _private_home(session_folder: str) -> dict[str, str]:
    """Return the environment of a dashboard that does not ask which cloud it is in."""
    home = Path(tempfile.mkdtemp(prefix="home-", dir=session_folder))
    (home / "ray_bootstrap_config.yaml").write_text("{}")  # It asks only where this is missing.
    for name in (".ray", ".local"):  # The token, and packages installed with `pip --user`.
        (home / name).symlink_to(Path.home() / name)
    return {"HOME": str(home)}


def _allow_loopback_worker() -> None:
    """Let a worker join a head on loopback: the switch that keeps Ray there forbids workers."""
    from ray._private import ray_constants, services

    if not ray_constants.ENABLE_RAY_CLUSTER:
        ray_constants.ENABLE_RAY_CLUSTER = True
        services.get_node_ip_address = lambda address=None: "127.0.0.1"
