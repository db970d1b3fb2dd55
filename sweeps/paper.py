"""The paper's four experiments. They share the point at the defaults, which is computed once."""

from mcc_ray import load_sweeps

sweeps = [
    sweep for axis in ("snr", "interval", "window", "k") for sweep in load_sweeps(f"paper-{axis}")
]
