"""How much phase and timing error can each estimator bear, and does MCC's lead survive?"""

from mcc_ray import Sweep

NAMES = ["fista", "sbl", "lmmse"]
both = [{"name": name, "track_phase": [False, True]} for name in NAMES]
tracking = [{"name": name, "track_phase": True} for name in NAMES]

tolerance = {"patterns": ["mcc", "3gpp"], "antennas": 16, "interval_ms": 5, "realizations": 16}
phase = Sweep(
    name="phase-error",
    title="Phase errors, without and with tracking",
    estimator=both,
    phase_error_deg=[0, 2, 6, 20, 180],
    **tolerance,
)
timing = Sweep(
    name="timing-error",
    title="Timing errors, without and with tracking",
    estimator=both,
    timing_error_ns=[0, 0.3, 1, 3, 10],
    **tolerance,
)

ranking = {
    "patterns": ["mcc", "coverage", "3gpp", "random"],
    "antennas": [1, 16],
    "interval_ms": 5,
    "realizations": 32,
}
ideal = Sweep(name="ideal-radio", title="Patterns on an ideal radio", estimator=NAMES, **ranking)
real = Sweep(
    name="real-radio",
    title="Patterns on a radio with any phase and ±5 ns of timing error",
    estimator=tracking,
    phase_error_deg=180,
    timing_error_ns=5,
    **ranking,
)
