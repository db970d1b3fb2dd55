"""All 16 lattices of k = 17 against mcc, with two estimators and three intervals."""

from mcc_ray import Sweep

sweep = Sweep(
    name="lattices",
    title="Every lattice against MCC",
    patterns=["mcc", *(f"lattice-{step}" for step in range(1, 17))],
    estimator=["lmmse", "fista"],
    interval_ms=[2.5, 5, 10],
)
