"""Starting an embedded Ray, or joining a cluster, for the length of a `with` block."""

import logging
import os
import secrets
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any

from mcc_ray.cluster.startup import addresses, limits
from mcc_ray.cluster.startup.sharing import SharedRay
from mcc_ray.common.checks import whole_number
from mcc_ray.common.cpus import ONE_THREAD, available_cpus
from mcc_ray.common.errors import MccRayError

NAMESPACE = "mcc-ray"
_QUIET = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0", "RAY_USAGE_STATS_ENABLED": "0"}
# Inherited settings that would tie an embedded Ray to some other cluster.
_UNTIED = dict.fromkeys(
    (
        "RAY_ADDRESS",
        "RAY_AUTH_TOKEN",
        "RAY_ENABLE_K8S_TOKEN_AUTH",
        "RAY_GCS_SERVER_PORT",
        "RAY_JOB_CONFIG_JSON_ENV_VAR",
        "RAY_REDIS_ADDRESS",
    )
)
_START_TIMEOUT_S = 180
# A socket's path ends at 103 bytes on macOS. Ray adds up to 64 to our folder, whose name takes 13.
_LONGEST_TEMP_ROOT = 26

_shared = SharedRay()
_holders: dict[subprocess.Popen[bytes], int] = {}
"""The process that holds each embedded Ray, and its cores."""


@contextmanager
def ray_session(*, address: str | None = None, cpus: int | None = None) -> Iterator[None]:
    """Have Ray ready inside the block.

    A Ray that this process already has is used and left running. Otherwise `address` ("auto" or
    "host:port") names a cluster to join, and without one a private Ray of `cpus` cores starts on
    loopback and ends with the block, or with the program however that ends. Threads whose blocks
    overlap share one Ray.
    """
    if cpus is not None:
        cpus = whole_number("cpus", cpus, least=1)
    start = partial(_joined, address) if address else partial(_embedded, cpus or available_cpus())
    with _shared.use(address, start):
        yield


def require_session(*, address: str | None = None, cpus: int | None = None) -> None:
    """Refuse at once, and without starting anything, where `ray_session` cannot work."""
    _shared.require_usable()
    if address is None and not _shared.is_running:
        limits.require_threads(cpus or available_cpus())


def require_live_node() -> None:
    """Raise if the embedded Ray has ended. Its client would wait, and then kill this process."""
    if ended := [cpus for holder, cpus in _holders.items() if holder.poll() is not None]:
        cause = limits.explain_end(ended[0]) or "It may have been killed for want of memory."
        raise MccRayError(f"Ray has stopped on this machine. {cause} What was finished is kept.")


@contextmanager
def _embedded(cpus: int) -> Iterator[None]:
    limits.require_threads(cpus)
    with ExitStack() as stack:
        root = tempfile.gettempdir()
        # Ray cuts its processes' command lines at spaces.
        usable = len(os.fsencode(root)) <= _LONGEST_TEMP_ROOT and " " not in root
        folder = Path(tempfile.mkdtemp(prefix="mcc-", dir=root if usable else "/tmp"))
        stack.callback(shutil.rmtree, folder, ignore_errors=True)
        token = folder / "token"
        token.write_text(secrets.token_hex(32))
        private = {**_UNTIED, "RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN_PATH": str(token)}

        log = stack.enter_context(tempfile.TemporaryFile())
        settings = {**os.environ, **private, **_QUIET, **ONE_THREAD}
        script = Path(__file__).with_name("node.py")
        holder = subprocess.Popen(
            [sys.executable, "-P", script, folder, str(cpus), str(os.getpid())],
            env={name: value for name, value in settings.items() if value is not None},
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            start_new_session=True,  # Ctrl-C is for the driver, which stops the rest in order.
        )
        stack.callback(holder.wait)
        stack.callback(holder.terminate)
        _holders[holder] = cpus
        stack.callback(_holders.pop, holder)

        stack.enter_context(_authenticated(private))  # Imports Ray while the node starts.
        stack.enter_context(_connected(_await_address(holder, folder, log)))
        yield


def _await_address(holder: subprocess.Popen[bytes], folder: Path, log: IO[bytes]) -> str:
    deadline = time.monotonic() + _START_TIMEOUT_S
    while holder.poll() is None and time.monotonic() < deadline:
        try:
            return (folder / "address").read_text()
        except FileNotFoundError:
            time.sleep(0.01)
    log.seek(0)
    cause = "\n".join(log.read().decode(errors="replace").strip().splitlines()[-5:])
    cause = f"{limits.explain_end(_holders[holder])} {cause}".strip()
    raise MccRayError(f"Ray did not start on this machine. {cause or 'It gave no reason.'}")


@contextmanager
def _joined(address: str) -> Iterator[None]:
    with _authenticated({}):
        import ray

        found = addresses.reachable_cluster(address)
        with ExitStack() as stack:
            try:
                stack.enter_context(_connected(found))
            except ray.exceptions.AuthenticationError:
                raise MccRayError(addresses.token_advice(found)) from None
            except (ConnectionError, RuntimeError) as error:
                raise MccRayError(f"The cluster at {found} cannot be joined: {error}") from error
            yield


@contextmanager
def _authenticated(settings: Mapping[str, str | None]) -> Iterator[None]:
    """Import Ray, and make it take its token from the environment as changed by `settings`."""
    # Ray writes to these two itself.
    names = (*settings, "PYTHONBREAKPOINT", "RAY_CLIENT_MODE")
    before = {name: os.environ.get(name) for name in names}
    try:
        _use_environment(settings)
        yield
    finally:
        _use_environment(before)


def _use_environment(settings: Mapping[str, str | None]) -> None:
    import ray

    for name, value in settings.items():
        if value is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = value
    # Ray reads both once and keeps them, perhaps since before this session.
    ray._raylet.Config.initialize("")
    ray._raylet.AuthenticationTokenLoader.instance().reset_cache()


@contextmanager
def _connected(address: str) -> Iterator[None]:
    import ray
    from ray._private import ray_constants

    with ExitStack() as stack:
        # Constants rather than their variables, which an earlier `import ray` has already read.
        stack.enter_context(_switched_off(ray_constants, "RAY_ENABLE_UV_RUN_RUNTIME_ENV"))
        if addresses.is_loopback(address):  # Or Ray swaps it for this machine's routable address.
            stack.enter_context(_switched_off(ray_constants, "ENABLE_RAY_CLUSTER"))
        try:
            with _signal_handlers_kept():
                ray.init(
                    address, namespace=NAMESPACE, log_to_driver=False, logging_level=logging.ERROR
                )
            yield
        finally:
            with _signal_handlers_kept():
                ray.shutdown()


@contextmanager
def _switched_off(module: Any, name: str) -> Iterator[None]:
    before = getattr(module, name)
    setattr(module, name, False)
    try:
        yield
    finally:
        setattr(module, name, before)


@contextmanager
def _signal_handlers_kept() -> Iterator[None]:
    """Undo what Ray does to signals, from Python and from C++, as it connects and disconnects."""
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        if threading.current_thread() is threading.main_thread():
            for number, handler in handlers.items():
                if handler is not None:
                    signal.signal(number, handler)
