"""How good one estimate is. Each figure is rounded alike whatever else is in its batch."""

import numpy as np

METRICS = ("nmse", "sgcs")


def measured(estimate: np.ndarray, truth: np.ndarray) -> dict[str, np.ndarray]:
    """Return each metric that the antennas allow, (solve,), of bands (solve, antenna, tone)."""
    figures = {"nmse": nmse(estimate, truth)}
    if truth.shape[1] > 1:
        figures["sgcs"] = sgcs(estimate, truth)
    return figures


def nmse(estimate: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """Return `|h_est - h|^2 / |h|^2` over all antennas and tones, (solve,)."""
    return _energy(estimate - truth) / _energy(truth)


def sgcs(estimate: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """Return the mean over tones of `|h_est^H h|^2 / (|h_est|^2 |h|^2)`, (solve,).

    The vectors run over the antennas. A tone on which either of them is zero counts as 0.
    """
    figures = np.empty(len(truth))
    # One solve at a time, which also keeps the double-precision copies in the cache.
    for solve, pair in enumerate(zip(estimate, truth, strict=True)):
        guess, true = (band.T.astype(np.complex128, order="C") for band in pair)
        kept = np.abs(np.vecdot(guess, true)) ** 2
        whole = np.vecdot(guess, guess).real * np.vecdot(true, true).real
        figures[solve] = np.divide(kept, whole, out=np.zeros_like(kept), where=whole > 0).mean()
    return np.minimum(figures, 1)


def _energy(bands: np.ndarray) -> np.ndarray:
    parts = bands.astype(np.complex128, order="C").view(np.float64).reshape(len(bands), -1)
    return np.square(parts, out=parts).sum(axis=1)
