"""An object in a process of its own."""

import os
import signal
from collections import deque
from contextlib import closing
from pathlib import Path
from threading import Event

import psutil
import pytest

from mcc_ray.common.child import Child
from mcc_ray.common.errors import RemoteError


def test_calls_keep_their_order_and_only_those_that_ask_are_answered():
    with closing(Child(deque)) as child:
        child.tell("pop")  # It fails, and nobody hears of it.
        child.tell("extend", [1, 2])
        child.ask("pop")
        child.ask("pop")
        assert [child.answer(), child.answer()] == [2, 1]
        with pytest.raises(RemoteError, match="IndexError"):
            child.call("pop")
        assert child.call("__len__") == 0


def test_a_silent_child_is_ended_and_every_later_call_says_so():
    child = Child(Event, 0.05, start_up_s=60, has_scratch=True)
    assert child.call("is_set") is False
    process = psutil.Process(child._process.pid)
    scratch = Path(process.cwd())
    with pytest.raises(ChildProcessError, match=r"no answer in 0\.05 s"):
        child.call("wait")
    assert not process.is_running() and not scratch.exists()
    child.patience_s = 60
    for _ in range(2):
        with pytest.raises(ChildProcessError, match="exit code -9"):
            child.call("is_set")


def test_a_deaf_child_outlasts_sigterm_and_what_python_prints_at_its_start(tmp_path):
    (tmp_path / "sitecustomize.py").write_text("print('Welcome', end='', flush=True)")
    path = os.pathsep.join(filter(None, [str(tmp_path), os.environ.get("PYTHONPATH")]))
    with closing(Child(list, environment=os.environ | {"PYTHONPATH": path}, is_deaf=True)) as child:
        assert child.call("copy") == []
        os.kill(child._process.pid, signal.SIGTERM)
        assert child.call("copy") == []
