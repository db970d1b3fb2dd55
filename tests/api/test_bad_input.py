"""Bad input ends the command with 2 and one message, and leaves the workspace alone."""

import subprocess
import sys

import numpy as np
import pytest

from tests.support import mcc_ray

FILE = """k = 4
tone_spacing_khz = 240
{}
[channel]
file = "{}"
axes = ["realization", "slot", "tone"]
sample_interval_ms = 5
"""
OWN = """import numpy as np
from mcc_ray import Sweep
class Mine:
    max_delay_ns = max_doppler_hz = 10
    def estimate(self, observed, subbands, noise_var, link):
        return {0}
    def sample(self, rng, sampling):
        return {0}
sweep = Sweep({1}=Mine())
"""


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("snr = 3", "Did you mean 'snr_db'"),
        ("snr_db = []", "snr_db: is empty"),
        ("snr_db = [0, nan]", "snr_db: must be finite"),
        ("patterns = [[0, 2, 1, 3]]", "has length 4, but k is 17"),
        ("realizations = 1_000_000_000", "the limit is"),
        (FILE.format("window = 30", "good.npy"), "window"),
        (FILE.format("interval_ms = 7", "good.npy"), "interval_ms"),
        (FILE.format("realizations = 9", "good.npy"), "realizations: 9 are asked for"),
        (FILE.format("", "real.npy"), "real.npy"),
        (FILE.format("", "cut.npy"), "cut.npy"),
        (OWN.format("np.zeros(3)", "estimator"), "'Mine' must return numbers of the shape"),
        (
            OWN.format("np.full((len(observed), 1, 408), np.nan)", "estimator"),
            "'Mine' returned NaN",
        ),
        (OWN.format("np.full(sampling.shape, np.nan)", "channel"), "'Mine' returned NaN"),
    ],
    ids=lambda value: value if len(value) < 40 else "",
)
def test_run_refuses(command, tmp_path, text, message):
    channels = np.exp(1j * np.arange(2 * 20 * 16)).reshape(2, 20, 16)
    np.save(tmp_path / "good.npy", channels)
    np.save(tmp_path / "real.npy", channels.real)
    (tmp_path / "cut.npy").write_bytes((tmp_path / "good.npy").read_bytes()[:-100])
    path = tmp_path / ("sweep.py" if "import" in text else "sweep.toml")
    path.write_text(text)
    code, printed = command("run", str(path), "--workspace", "w")
    assert code == 2 and message in printed and len(printed.splitlines()) == 1, printed
    assert not (tmp_path / "w").exists()


@pytest.mark.parametrize("option", ["--cpus=0", "--address=no such:host", "--tracking-uri=ftp:/x"])
def test_bad_options_are_refused(command, tmp_path, option):
    assert command("run", "quickstart", option)[0] == 2
    assert not list(tmp_path.iterdir())


def test_a_real_process_says_it_on_standard_error(tmp_path):
    done = mcc_ray("run", "quickstart", "--set", "k=1", cwd=tmp_path)
    assert (done.returncode, done.stdout, len(done.stderr.splitlines())) == (2, "", 1)


def test_help_loads_no_numerical_library():
    script = "import sys, mcc_ray.cli; print('numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "False"
