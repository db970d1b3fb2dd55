"""An estimator of your own, beside FISTA. Edit it, and its points are computed again."""

from dataclasses import dataclass

import numpy as np

from mcc_ray import Link, Sweep


@dataclass
class Ridge:
    """Regularized least squares on delays alone, which trusts a slot less the older it is."""

    drift_per_slot: float

    def estimate(
        self, observed: np.ndarray, subbands: np.ndarray, noise_var: np.ndarray, link: Link
    ) -> np.ndarray:
        """Map (batch, antenna, slot, M) to (batch, antenna, k * M)."""
        batch, antennas, slots, width = observed.shape
        delays_s = np.linspace(link.min_delay_ns, link.max_delay_ns, 24) * 1e-9
        tones_hz = np.arange(link.k * width) * link.tone_spacing_khz * 1e3
        band = np.exp(-2j * np.pi * np.outer(tones_hz, delays_s))
        atoms = band.reshape(link.k, width, -1)[subbands].reshape(batch, slots * width, -1)
        age = np.repeat(np.arange(slots)[::-1], width)
        weights = 1 / (noise_var[:, None] + width * (self.drift_per_slot * age) ** 2)
        weighted = (atoms.conj() * weights[:, :, None]).mT
        gram = weighted @ atoms + len(delays_s) * np.eye(len(delays_s))
        taps = np.linalg.solve(gram, weighted @ observed.reshape(batch, antennas, -1).mT)
        return (band @ taps).mT


sweep = Sweep(
    name="own-estimator",
    title="An estimator of your own beside FISTA",
    patterns=["mcc", "3gpp"],
    estimator=["fista", Ridge(drift_per_slot=0.1), Ridge(drift_per_slot=0.5)],
    rank_by="estimator",
    interval_ms=[2.5, 10],
    realizations=16,
)
