"""Places where a sweep once hung, crashed, or gave advice that could not help."""

import os
import shutil
import subprocess
import sys

import pytest

from mcc_ray import MccRayError, Sweep, run
from mcc_ray.cluster.startup import limits
from tests.support import COMMAND

SMALL = ["run", "quickstart", "--cpus", "1", "--set", "realizations=6"]

THREADS_THEN_FORK = """
import multiprocessing
from concurrent.futures import ThreadPoolExecutor
from mcc_ray import MccRayError, Sweep, run

def solves(seed):
    sweep = Sweep(name=str(seed), seed=seed, patterns="3gpp", estimator="hold", realizations=6)
    try:
        return run(sweep, cpus=1, progress=False).computed
    except MccRayError as error:
        return str(error)

with ThreadPoolExecutor() as threads:
    print(list(threads.map(solves, [0, 1])), flush=True)
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(pool.apply_async(solves, [2]).get(100))
"""

# Every lock on a file fails with the error number in NO_LOCKS, as on some network mounts.
NO_LOCKS = """
#include <errno.h>
#include <stdlib.h>
int flock(int file, int operation) { errno = atoi(getenv("NO_LOCKS")); return -1; }
"""


def finished(command, folder, **env):
    options = {"cwd": folder, "capture_output": True, "text": True, "timeout": 300}
    done = subprocess.run(command, env=os.environ | env, **options)
    assert "Traceback" not in done.stderr, done.stderr
    return done


@pytest.mark.slow
def test_two_threads_share_one_ray_and_a_fork_is_refused_with_the_remedy(tmp_path):
    done = finished([sys.executable, "-c", THREADS_THEN_FORK], tmp_path)
    in_threads, in_fork = done.stdout.splitlines()
    assert (done.returncode, in_threads) == (0, "[102, 102]")
    assert "run_all" in in_fork and "spawn" in in_fork


@pytest.mark.parametrize("threads", [128, pytest.param(150, marks=pytest.mark.slow)])
def test_a_thread_limit_is_named(tmp_path, threads):
    """At 128 the run is refused before it starts. At 150 Ray starts, and not all its workers."""
    if sys.platform != "linux" or os.getuid() or not shutil.which("setpriv"):
        pytest.skip("needs root and setpriv, to run as a user who has no other threads")
    # The capability keeps this environment readable wherever it is installed.
    user = [f"--reuid={50_000 + os.getpid() % 10_000}", "--inh-caps=+dac_override"]
    limited = ["prlimit", f"--nproc={threads}", "setpriv", *user, "--ambient-caps=+dac_override"]
    unsolved = 'patterns={kind = "coverage", radius = 9, time_limit_s = 1}'
    many_actors = [f"--set={each}" for each in ("k=4,5,6,7,8", "estimator=hold", unsolved)]
    done = finished([*limited, *COMMAND, *SMALL, *many_actors], tmp_path, HOME=str(tmp_path))
    assert done.returncode == 1, done.stderr
    assert f"`ulimit -u`, is {threads}" in done.stderr


@pytest.mark.parametrize("number", [37, 38])
def test_a_file_system_without_locks_is_named(tmp_path, number):
    if sys.platform != "linux" or not shutil.which("cc"):
        pytest.skip("needs Linux and a C compiler")
    library = tmp_path / "no_locks.so"
    compile_it = ["cc", "-shared", "-fPIC", "-x", "c", "-", "-o", library]
    subprocess.run(compile_it, input=NO_LOCKS, text=True, check=True)
    done = finished([*COMMAND, *SMALL], tmp_path, LD_PRELOAD=str(library), NO_LOCKS=str(number))
    assert done.returncode == 2
    assert "has no file locks" in done.stderr and "--workspace" in done.stderr
    assert "again" not in done.stderr


def test_a_read_only_workspace_is_named(tmp_path):
    script = 'mount -t tmpfs -o ro none "$0" && exec "$@"'
    inside = ["unshare", "--map-root-user", "--mount", "sh", "-c", script, tmp_path]
    if not shutil.which("unshare") or subprocess.run([*inside, "true"]).returncode:
        pytest.skip("needs a mount namespace")
    done = finished([*inside, *COMMAND, *SMALL, "--workspace", tmp_path], tmp_path)
    assert done.returncode == 2
    assert "read-only" in done.stderr and "again" not in done.stderr


def test_native_windows_is_told_to_use_wsl(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "sys", type("Windows", (), {"platform": "win32"}))
    with pytest.raises(MccRayError, match="WSL"):
        run(Sweep(patterns="3gpp"), tmp_path / "w")
    assert not (tmp_path / "w").exists()
