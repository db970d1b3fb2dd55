"""A bare `run`, and completion in a shell."""

import pytest

from mcc_ray.sweep.loading import bundled_sweeps


def test_a_bare_run_lists_the_bundled_sweeps_and_writes_nothing(command, tmp_path):
    code, printed = command("run")
    listed = [line.split()[0] for line in printed.splitlines() if line.startswith("  ")]
    assert (code, sorted(listed)) == (0, sorted(bundled_sweeps()))
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("typed", "offered"),
    [("ini", ["init"]), ("run --dry", ["--dry-run"]), ("run qu", ["quiet.toml", "quickstart"])],
)
def test_a_shell_completes(typed, offered, command, tmp_path, monkeypatch):
    (tmp_path / "quiet.toml").touch()
    monkeypatch.setenv("_MCC_RAY_COMPLETE", "complete_bash")
    monkeypatch.setenv("COMP_WORDS", f"mcc-ray {typed}")
    monkeypatch.setenv("COMP_CWORD", str(len(typed.split())))
    assert command()[1].split() == offered
