"""The bundled example of a learned receiver, at a small size."""

import runpy
from dataclasses import replace

import pytest

from mcc_ray import load_sweeps
from tests.support import compute_here


@pytest.mark.slow
def test_it_learns_and_a_second_run_computes_nothing(command, tmp_path, monkeypatch):
    pytest.importorskip("torch")
    monkeypatch.chdir(tmp_path)
    assert "python mine.py" in command("init", "mine.py", "--from", "learned")[1]
    assert "learned.npz is missing" in command("run", "mine.py")[1]
    small = {"k": 4, "tones": 96, "window": 4, "interval_ms": 5, "realizations": 12}
    example = runpy.run_path("mine.py")
    example["train"](replace(example["sweep"], **small), 4000)
    first, second = (
        compute_here(replace(load_sweeps("mine.py")[0], **small), tmp_path / "w") for _ in range(2)
    )
    nmse_db = first.summary.set_index("estimator")["nmse_db"]
    assert nmse_db["lmmse"] - 1 < nmse_db["Learned"] < nmse_db["fista"]
    assert (first.computed, second.computed) == (4 * 4 * 12, 0)
