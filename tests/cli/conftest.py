import logging
import sys

import pytest

from mcc_ray.cli import main


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Return a function that runs `mcc-ray` in this process, and gives its exit code and output."""
    monkeypatch.chdir(tmp_path)
    # `main` takes the logger over, which later tests must not notice.
    logger = logging.getLogger("mcc_ray")
    level = logger.level
    monkeypatch.setattr(logger, "handlers", [])
    monkeypatch.setattr(logger, "propagate", True)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["mcc-ray", *arguments])
        with pytest.raises(SystemExit) as ended:
            main()
        printed = capsys.readouterr()
        return ended.value.code or 0, printed.out + printed.err

    yield run
    logger.setLevel(level)
