"""The bits that a cell gets from precoding with its estimates."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

# TR 38.921 clause 4.2.7: a real link gets this share of the Shannon rate, between these SINRs.
_ATTENUATION = 0.6
_LEAST_SINR, _MOST_SINR = 10 ** (-10 / 10), 10 ** (30 / 10)


class Rates(NamedTuple):
    """Each user's bit/s/Hz in the downlink's symbols, averaged over the tones, (solve, user).

    Attributes:
        shannon: `log2(1 + SINR)`.
        attenuated: 0.6 times that, but 0 below an SINR of -10 dB, and no more than at 30 dB.
    """

    shannon: np.ndarray
    attenuated: np.ndarray


def rates(
    estimates: Sequence[np.ndarray],
    truths: Sequence[np.ndarray],
    gains: np.ndarray,
    downlink_snr_db: float,
    precoder_tones: int,
) -> Rates:
    """Return the users' rates under regularized zero forcing.

    With estimates E and truths H of U users, and rho the linear SNR, the beams are the columns of
    `E^H (E E^H + U / rho I)^-1`, each scaled to the power `rho / U`. A zero estimate gets no beam.

    Args:
        estimates: For each user, (solve, antenna, tone).
        truths: The same shapes.
        gains: (solve, user). Their roots multiply the rows of E and H.
        downlink_snr_db: The base station's whole power over a user's noise, on one tone.
        precoder_tones: So many neighbouring tones share a precoder. The last group may have fewer.
    """
    from mcc_ray.estimators.kernels.precoding import sinrs  # Numba takes a second to load.

    shannon, capped, snr = (
        np.empty(gains.shape),
        np.empty(gains.shape),
        10 ** (downlink_snr_db / 10),
    )
    # One solve at a time, which keeps its arrays in the cache.
    for solve in range(len(gains)):
        guess, true = (np.array([u[solve] for u in us], np.complex64) for us in (estimates, truths))
        if (gains[solve] != 1).any():
            amplitudes = np.sqrt(gains[solve, :, None, None]).astype(np.float32)
            guess, true = guess * amplitudes, true * amplitudes
        guess = _shared(guess, precoder_tones) if precoder_tones > 1 else guess
        found = sinrs(guess, true, snr)
        nats = np.log1p(found)
        shannon[solve] = nats.mean(axis=1)
        capped[solve] = (np.minimum(nats, np.log1p(_MOST_SINR)) * (found >= _LEAST_SINR)).mean(1)
    return Rates(shannon / np.log(2), _ATTENUATION * capped / np.log(2))


def _shared(bands: np.ndarray, width: int) -> np.ndarray:
    """Put the strongest singular vector of its group at each tone of (user, antenna, tone)."""
    users, antennas, tones = bands.shape
    width = min(width, tones)
    counts = np.diff([*range(0, tones, width), tones])
    padded = np.pad(bands.astype(complex), ((0, 0), (0, 0), (0, -tones % width)))
    groups = padded.reshape(users, antennas, -1, width).swapaxes(1, 2)
    if width <= antennas:  # The smaller of the two Gram matrices.
        strongest = (groups @ np.linalg.eigh(groups.conj().mT @ groups)[1][..., -1:])[..., 0]
    else:
        powers, vectors = np.linalg.eigh(groups @ groups.conj().mT)
        strongest = vectors[..., -1] * np.sqrt(np.maximum(powers[..., -1:], 0))
    return np.repeat(strongest.mT / np.sqrt(counts), counts, axis=2).astype(np.complex64)
