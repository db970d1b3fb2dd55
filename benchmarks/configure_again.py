"""`configure` gives one answer on one core, on two under load, and after `kill -9`."""

import json
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

from benchmarks.common import print_table

_ARGUMENTS = "configure site --resource-blocks 16 --periods-ms 2.5,5 --set history_ms=20"
_KILLED_AFTER_EVALUATIONS = 200


def _start(workspace: Path, cpus: int) -> psutil.Popen:
    options = ["--workspace", str(workspace), "--cpus", str(cpus)]
    command = [sys.executable, "-m", "mcc_ray", *_ARGUMENTS.split(), *options]
    return psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)


def _search(workspace: Path) -> dict:
    saved = [json.loads(path.read_bytes()) for path in workspace.glob("searches/[!.]*.json")]
    return saved[0]["search"] if saved else {"evaluations": 0}


def _answer(workspace: Path, cpus: int) -> tuple:
    if _start(workspace, cpus).wait():
        sys.exit(f"mcc-ray {_ARGUMENTS} failed.")
    (path,) = workspace.glob("sweeps/*/srs.json")
    search = _search(workspace)
    return json.loads(path.read_bytes()), search["standings"], search["first_losses"]


def _under_load(workspace: Path) -> tuple:
    busy = subprocess.Popen([sys.executable, "-c", "while True: pass"])
    try:
        return _answer(workspace, 2)
    finally:
        busy.kill()
        busy.wait()


def _after_kill(workspace: Path) -> tuple:
    driver = _start(workspace, 2)
    while _search(workspace)["evaluations"] < _KILLED_AFTER_EVALUATIONS and driver.poll() is None:
        time.sleep(0.1)
    for process in [driver, *driver.children(recursive=True)]:
        with suppress(psutil.NoSuchProcess):
            process.kill()
    driver.wait()
    if _search(workspace).get("finished", True):
        sys.exit("The search was not killed in its course.")
    return _answer(workspace, 2)


def main() -> None:
    """Print the table."""
    with tempfile.TemporaryDirectory() as folder:
        answers = {
            "One core": _answer(Path(folder, "one"), 1),
            "Two cores, under load": _under_load(Path(folder, "load")),
            "Two cores, killed and resumed": _after_kill(Path(folder, "killed")),
        }
    rows = [
        [how, answer[0]["verdict"].partition(",")[0], str(answer == answers["One core"])]
        for how, answer in answers.items()
    ]
    print_table(f"mcc-ray {_ARGUMENTS}", ("Run", "Answer", "All figures equal"), rows)
