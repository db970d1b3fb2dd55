"""Network namespaces with no route out, and traces of what a program does with its sockets."""

import ctypes
import ipaddress
import os
import re
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import pytest

ROOT = Path(__file__).parents[2]
BAIT = "192.0.2.1"  # A routable-looking address (RFC 5737) for a careless server to listen on.
_NEW_NETWORK = 0x40000000


def require(*tools):
    for tool in tools:
        if not shutil.which(tool):
            pytest.skip(f"needs {tool}")


def ip(*commands):
    subprocess.run(["ip", "-batch", "-"], input="\n".join(commands), text=True, check=True)


@contextmanager
def private_network():
    """Move this thread, and so all it starts, to a namespace of loopback and a dead-end device."""
    if sys.platform != "linux":
        pytest.skip("needs Linux network namespaces")
    require("ip")
    libc = ctypes.CDLL(None, use_errno=True)
    with Path("/proc/thread-self/ns/net").open() as outside:
        if libc.unshare(_NEW_NETWORK):
            pytest.skip(f"cannot create a network namespace: {os.strerror(ctypes.get_errno())}")
        try:
            ip(
                "link set lo up",
                "link add bait type veth peer name nowhere",
                f"address add {BAIT}/24 dev bait",
                "link set bait up",
                "link set nowhere up",
            )
            yield
        finally:
            survivors(inhabitants())
            assert libc.setns(outside.fileno(), _NEW_NETWORK) == 0


def traced(log):
    """Return the start of a command line that records socket calls, children's too, in `log`."""
    require("strace")
    calls = "trace=connect,bind,listen,sendto,sendmsg,sendmmsg"
    start = ["strace", "-f", "--seccomp-bpf", "-qq", "-s0", "-e", calls, "-e", "signal=none", "-o"]
    if subprocess.run([*start, os.devnull, "true"], capture_output=True).returncode:
        pytest.skip("strace is not allowed here")
    return [*start, str(log)]


def socket_calls(log):
    """Return (call, address, port) for each Internet address in a trace."""
    pattern = r'^\d+ +(?:<\.\.\. )?(\w+).*?sin6?_port=htons\((\d+)\).*?"([0-9a-f.:]+)"'
    found = re.findall(pattern, log.read_text(), re.MULTILINE)
    return [(call, address, int(port)) for call, port, address in found]


def beyond_loopback(calls):
    """Return the calls that leave loopback, or ask a name server, which would leave it for us."""

    def local(address):
        return ipaddress.ip_address(address.removeprefix("::ffff:")).is_loopback

    return sorted({call for call in calls if not local(call[1]) or call[2] == 53})


def user_environment(home):
    """Return a plain user's environment, which holds nothing that keeps Ray or MLflow quiet."""
    ours = ("RAY_", "MLFLOW_", "MCC_RAY_", "PYTEST_")
    env = {name: value for name, value in os.environ.items() if not name.startswith(ours)}
    env.pop("CI", None)  # MLflow keeps quiet by itself where it sees this, or pytest's variables.
    home.mkdir(exist_ok=True)
    path = f"{Path(sys.executable).parent}{os.pathsep}{env['PATH']}"
    # The compiled kernels and Matplotlib's list of fonts take seconds to make again.
    env.setdefault("XDG_CACHE_HOME", str(Path.home() / ".cache"))
    return {**env, "HOME": str(home), "PATH": path}


def inhabitants(pid="thread-self"):
    """Return the other processes in a private namespace, all of which a test has started."""
    namespace = Path(f"/proc/{pid}/ns/net").readlink()
    assert namespace != Path(f"/proc/{os.getppid()}/ns/net").readlink(), "not a private namespace"
    found = []
    for process in psutil.process_iter():
        with suppress(OSError):
            if Path(f"/proc/{process.pid}/ns/net").readlink() == namespace:
                found.append(process)
    return [process for process in found if process.pid != os.getpid()]


def survivors(processes, seconds=0):
    """Return the command lines of those that still run after `seconds`, and end them."""

    def running(process):
        with suppress(psutil.NoSuchProcess):
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE

    deadline = time.monotonic() + seconds
    while (left := list(filter(running, processes))) and time.monotonic() < deadline:
        time.sleep(0.1)
    names = []
    for process in left:
        with suppress(psutil.NoSuchProcess):
            names.append(" ".join(process.cmdline())[:200])
            process.kill()
    return names


def eventually(condition, what, seconds=240):
    """Return the condition's first true value. The limit only keeps a failure from hanging."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.2)
    return value
