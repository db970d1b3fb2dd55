"""How many cores this process may use."""

import os
from collections.abc import Iterator
from pathlib import Path

ONE_THREAD = {
    f"{library}_THREADS": "1"
    for library in ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "BLIS_NUM", "VECLIB_MAXIMUM", "NUMBA_NUM")
}


def available_cpus() -> int:
    """Return the cores that this process may use, given its affinity and its container's quota."""
    if hasattr(os, "sched_getaffinity"):
        cores = len(os.sched_getaffinity(0))
    else:
        cores = os.cpu_count() or 1
    return max(1, min([cores, *_cpu_quotas(Path("/sys/fs/cgroup"), Path("/proc/self/cgroup"))]))


def _cpu_quotas(root: Path, membership: Path) -> Iterator[int]:
    """Yield the limits, in whole cores, of this process's control group and those above it."""

    def words(*files: Path) -> list[str]:
        try:
            return [word for file in files for word in file.read_text().split()]
        except OSError:
            return []

    own = Path(next((word[4:] for word in words(membership) if word.startswith("0::/")), "."))
    limits = [words(root / group / "cpu.max") for group in (own, *own.parents)]
    limits.append(words(root / "cpu/cpu.cfs_quota_us", root / "cpu/cpu.cfs_period_us"))
    for limit in limits:
        if len(limit) == 2 and limit[0].isdigit():
            yield int(limit[0]) // int(limit[1])
