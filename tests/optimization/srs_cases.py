"""The small sweeps and limits on which SRS configurations are searched."""

from mcc_ray import (
    Network,
    Srs,
    Sweep,
)
from mcc_ray.optimization.srs.allowance import Allowance

SWEEP = Sweep(
    name="mine",
    antennas=2,
    history_ms=40,
    delay_spread_ns=300,
    speed_kmh=6,
    snr_db=0,
    power="total",
    estimator="lmmse",
    metric="efficiency",
)
CITY = Sweep(
    name="town",
    srs=Srs(c_srs=1, b_srs=0, comb=4, period_ms=40, name="today"),
    channel=Network("UMa", p0_dbm=-90, alpha=0.9),
    panel="1x1x2",
    users=2,
    connected=20,
    shifts=1,
    history_ms=10,
    estimator="wiener",
    metric="throughput",
    realizations=12,
)
ALLOWANCE = Allowance.of(16, 1200, [5, 20])
