"""A bare `run`, and completion in a shell."""

import os

import pytest

from mcc_ray.sweep.loading import bundled_sweeps
from tests.support import mcc_ray


def test_a_bare_run_lists_the_bundled_sweeps_and_writes_nothing(tmp_path):
    done = mcc_ray("run", cwd=tmp_path)
    listed = [line.split()[0] for line in done.stdout.splitlines() if line.startswith("  ")]
    assert (done.returncode, sorted(listed)) == (0, sorted(bundled_sweeps()))
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("typed", "offered"),
    [("ini", ["init"]), ("run --dry", ["--dry-run"]), ("run qu", ["quiet.toml", "quickstart"])],
)
def test_a_shell_completes(typed, offered, tmp_path):
    (tmp_path / "quiet.toml").touch()
    words = {"COMP_WORDS": f"mcc-ray {typed}", "COMP_CWORD": str(len(typed.split()))}
    done = mcc_ray(cwd=tmp_path, env=os.environ | words | {"_MCC_RAY_COMPLETE": "complete_bash"})
    assert done.stdout.split() == offered
