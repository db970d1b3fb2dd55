"""The first step: draw channels and noise, and cut out what the base station hears."""

from dataclasses import dataclass

import numpy as np

from mcc_ray.channels import ChannelModel, draw_channels, draw_noise
from mcc_ray.channels.radio import with_radio_errors
from mcc_ray.estimators import Link
from mcc_ray.patterns import random_subbands
from mcc_ray.simulation.block import Block, noise_variance


@dataclass(frozen=True)
class Windows:
    """The arguments of `Estimator.estimate` for some solves, and the right answer."""

    observed: np.ndarray
    """(solve, antenna, slot, M)"""
    subbands: np.ndarray
    """(solve, slot)"""
    noise_var: np.ndarray
    """(solve,)"""
    link: Link
    truth: np.ndarray
    """(solve, antenna, k * M)"""


def observe(block: Block, model: ChannelModel, solves: np.ndarray) -> Windows:
    """Return the windows of some of a block's solves, (solve,). A recording needs no `model`."""
    k, (antennas, slots, _) = block.link.k, block.sampling.shape
    seed, (row, shift) = block.settings["seed"], np.divmod(solves, k)
    numbers, which = np.unique(block.realization[row], return_inverse=True)
    channels = _channels(block, model, numbers.tolist())
    noise = np.array([draw_noise(seed, number, block.sampling) for number in numbers])

    rows, place = np.unique(row, return_inverse=True)
    points = [block.points[index] for index in block.point[rows]]
    pairs = zip(points, block.realization[rows], strict=True)
    patterns = np.array([p.subbands or random_subbands(k, seed, number) for p, number in pairs])
    noise_var = np.array([noise_variance(block.settings | {"snr_db": p.snr_db}) for p in points])

    subbands = patterns[place[:, None], (np.arange(1 - slots, 1) + shift[:, None]) % k]
    sounded = which[:, None, None], np.arange(antennas)[:, None], range(slots), subbands[:, None]
    by_subband = len(numbers), antennas, slots, k, -1
    observed = noise.reshape(by_subband)[sounded]
    observed *= np.sqrt(noise_var[place]).astype(np.float32)[:, None, None, None]
    observed += channels.reshape(by_subband)[sounded]
    return Windows(observed, subbands, noise_var[place], block.link, channels[which, :, -1])


def _channels(block: Block, model: ChannelModel, numbers: list[int]) -> np.ndarray:
    """Return (realization, antenna, slot, tone), with the radio's errors."""
    seed, link = block.settings["seed"], block.link
    if block.recorded is None:
        channels = draw_channels(model, seed, numbers, block.sampling)
    else:
        channels = block.recorded[np.searchsorted(np.unique(block.realization), numbers)]
    return with_radio_errors(
        channels,
        seed,
        numbers,
        block.sampling,
        phase_error_deg=link.phase_error_deg,
        timing_error_ns=link.timing_error_ns,
    )
