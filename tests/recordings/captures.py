"""Channels of a few paths, computed at any frequencies without the product's help."""

import numpy as np
import typer
from typer.testing import CliRunner

from mcc_ray.channels import Sampling, inspect_file
from mcc_ray.cli.inspection import inspect

AXES = ["realization", "antenna", "slot", "tone"]


def paths(places, *, seed=0, users=6, antennas=2, slots=4, spacing_khz=240, delay_ns=150):
    """Return (user, antenna, slot, tone) of mean power near 1. Slots are 5 ms apart."""
    rng = np.random.default_rng(seed)
    delays_s = rng.uniform(0, delay_ns * 1e-9, (users, 1, 1, 5, 1))
    cycles = rng.uniform(-6, 6, (users, 1, 1, 5, 1)) * 5e-3 * np.arange(slots)[:, None, None]
    turns = cycles - delays_s * np.asarray(places) * spacing_khz * 1e3
    gains = noise((users, antennas, 1, 5, 1), seed + 1)
    return np.sum(gains * np.exp(2j * np.pi * turns), axis=3) / 5**0.5


def noise(shape, seed=9):
    return np.random.default_rng(seed).standard_normal((*shape, 2)) @ [1, 1j] / 2**0.5


def inspected(folder, array, **keys):
    np.save(folder / "h.npy", array)
    usual = {"axes": AXES, "sample_interval_ms": 5, "tone_spacing_khz": 240}
    return inspect_file(folder / "h.npy", **usual | keys)


def command(*arguments):
    app = typer.Typer()
    app.command()(inspect)
    return CliRunner().invoke(app, list(arguments), catch_exceptions=False).output


def error_db(recording, truth):
    """Return how far all that is read lies from the truth, which is scaled as the file is."""
    count, antennas, slots, tones = truth.shape
    assert (recording.realizations, recording.slots, recording.tones) == (count, slots, tones)
    sizes = {"tones": tones, "slots": slots, "antennas": antennas}
    found = recording.read(range(count), Sampling(**sizes, tone_spacing_khz=240, interval_ms=5))
    errors = found * recording.mean_power**0.5 - truth
    return 20 * np.log10(np.linalg.norm(errors) / np.linalg.norm(truth))
