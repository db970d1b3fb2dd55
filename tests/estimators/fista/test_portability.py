"""The kernel on other CPUs and vector widths, and its cache."""

import os
import subprocess
import sys

from tests.support import DATA

SCRIPT = """
import hashlib, sys
import numpy as np
from mcc_ray import Fista, Link
from mcc_ray.estimators.kernels import fista as kernel
data = np.load(sys.argv[1])
link = Link(tones=408, k=17, tone_spacing_khz=240, interval_ms=10, max_delay_ns=143.5,
            max_doppler_hz=9.73)
found = Fista().estimate(data["observed"], data["subbands"], data["noise_var"], link)
errors = np.linalg.norm(found - data["estimate"], axis=2) / np.linalg.norm(found, axis=2)
assert errors.max() < 5e-3, errors
print(hashlib.sha256(found).hexdigest(), sum(kernel._iterate.stats.cache_hits.values()))
"""
GENERIC = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}


def solve(cache, **environment):
    """Return a hash of the estimates, and whether the kernel came from the cache."""
    environment |= {"NUMBA_CACHE_DIR": str(cache), "XDG_CACHE_HOME": str(cache)}
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT, DATA / "fista_windows.npz"],
        env=os.environ | environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    digest, hits = done.stdout.split()
    return digest, hits != "0"


def test_cache_is_reused_but_never_across_cpus_or_widths(tmp_path):
    digest, cached = solve(tmp_path, MCC_RAY_LANES="8")
    assert not cached
    assert solve(tmp_path, MCC_RAY_LANES="8") == (digest, True)
    assert solve(tmp_path, MCC_RAY_LANES="16") == (digest, False)
    assert not solve(tmp_path, MCC_RAY_LANES="8", **GENERIC)[1]
    assert len(list(tmp_path.glob("mcc-ray/*/*/fista._iterate*.nbi"))) == 2
