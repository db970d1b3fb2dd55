"""What do the antennas gain from each other, and does the pattern still matter then?"""

from mcc_ray import Sweep

both = [{"name": name, "joint": [False, True]} for name in ("sbl", "lmmse")]
arrays = {"antennas": 16, "panel": ["line", "2x8x2"], "estimator": both}

patterns = Sweep(
    name="joint",
    title="Patterns under receivers that use each beam alone, and all together",
    patterns=["mcc", "coverage", "3gpp"],
    realizations=64,
    **arrays,
)
profiles = Sweep(
    name="joint-profiles",
    title="Joint receivers on other channels",
    patterns="mcc",
    channel=["CDL-A", "CDL-B", "CDL-C", "CDL-D", "TDL-B"],
    rank_by="estimator",
    realizations=32,
    **arrays,
)
cell = Sweep(
    name="joint-cell",
    title="8 users on 32 ports, under the best receiver",
    patterns=["mcc", "3gpp"],
    panel="2x8x2",
    users=8,
    ahead_ms=4,
    interval_ms=5,
    speed_kmh=[3, 10],
    estimator={"name": "lmmse", "joint": True},
    metric="efficiency",
    realizations=32,
)
