"""A small cell on a panel, and a sweep that judges it."""

from dataclasses import replace

import numpy as np

from mcc_ray import ChannelFile, Sweep
from mcc_ray.sweep.planning.plan import Plan
from tests.recordings.captures import noise

CELL_AXES = ["realization", "user", "antenna", "slot", "tone"]
LIMITS = {"min_delay_ns": 0, "max_delay_ns": 200, "max_doppler_hz": 7}
SWEEP = Sweep(
    patterns="3gpp",
    k=2,
    window=2,
    interval_ms=5,
    tone_spacing_khz=960,
    users=3,
    metric="efficiency",
    estimator="hold",
    shifts=1,
)


def rays(drops=8, slots=4, rows=2, columns=3):
    """Return three users' gains, and their delays in seconds as (drop, user, path).

    The gains are (drop, user, polarization, column, row, slot, path). Each user keeps its side of
    the cell in every drop, and the three have the powers 4, 1 and 1/4.
    """
    rng, each = np.random.default_rng(0), (drops, 3, 1, 1, 1, 1, 4)
    across = np.reshape([-0.7, 0, 0.7], (3, 1, 1, 1, 1, 1)) + rng.normal(0, 0.2, each)
    turns = across / 2 * np.arange(columns)[:, None, None, None]
    turns = turns + rng.normal(0, 0.03, each) * np.arange(rows)[:, None, None]
    turns = turns + rng.uniform(-6, 6, each) * 5e-3 * np.arange(slots)[:, None]
    levels = np.reshape([2, 1, 0.5], (3, 1, 1, 1, 1, 1))
    gains = levels * noise((drops, 3, 2, 1, 1, 1, 4)) * np.exp(2j * np.pi * turns)
    return gains, rng.uniform(0, 2e-7, (drops, 3, 4))


def on_tones(gains, delays_s):
    """Return (drop, user, polarization, column, row, slot, tone) with 10 tones."""
    turns = np.exp(-2j * np.pi * delays_s[..., None] * np.arange(-5, 5) * 960e3)
    return np.einsum("dupcrsn,dunt->dupcrst", gains, turns)


def cell(**sizes):
    """Return (drop, user, antenna, slot, tone), with the antennas in a panel's order."""
    channels = on_tones(*rays(**sizes))
    return channels.reshape(*channels.shape[:2], -1, *channels.shape[-2:])


def saved(folder, array, axes=CELL_AXES, name="h.npy", **keys):
    np.save(folder / name, array)
    return ChannelFile(folder / name, axes=axes, sample_interval_ms=5, **LIMITS | keys)


def plan_of(file, **keys):
    return Plan(replace(SWEEP, channel=file, **keys), file.patterns[0].parent / "w")


def notes_of(file, **keys):
    return " ".join(plan_of(file, **keys).notes())


def ideal_rates(cells, power):
    """Return RZF's sum rate at 10 dB for (cell, user, antenna, tone). No path gets no beam."""
    h, users = np.moveaxis(cells, -1, 1) / power**0.5, cells.shape[1]
    beams = h.conj().mT @ np.linalg.inv(h @ h.conj().mT + users / 10 * np.eye(users))
    beams *= (10 / users) ** 0.5 / np.linalg.norm(beams, axis=2, keepdims=True).clip(min=1e-30)
    gains = np.abs(h @ beams) ** 2
    wanted = np.einsum("ctuu->ctu", gains)
    return np.log2(1 + wanted / (gains.sum(axis=3) - wanted + 1)).sum(axis=2).mean(axis=1)
