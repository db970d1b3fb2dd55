"""Maximum-likelihood power spectra of evenly spaced samples.

A periodogram leaks power beyond the delays and Dopplers that a channel really has. These fits do
not. The model is `h[n] = sum over l of x[l] exp(+j 2 pi n l / L)` with independent Gaussian x[l]
of variance p[l], and the fit repeats `p[l] <- p[l] E|a_l^H C^-1 h|^2 / (a_l^H C^-1 a_l)`.
"""

import numpy as np

OVERSAMPLING = 8

_ITERATIONS = 20
# White power assumed beside the spectrum, as a share of the whole. Detail below it is not fitted.
_FLOOR = 1e-6
# Levinson's recursion takes time as the square of the length, and is the quickest up to here.
_MOST_LEVINSON = 2048


class Whitener:
    """The inverse covariance of a spectrum, (L,), over `length` samples, applied through FFTs.

    `precisions`, (L,), holds `a_l^H C^-1 a_l`. Both that and the product follow from the first
    column of the inverse alone, by the Gohberg-Semencul formula.
    """

    def __init__(self, powers: np.ndarray, length: int) -> None:
        lags = np.fft.ifft(powers, norm="forward")[:length]
        lags[0] = lags[0].real * (1 + _FLOOR)
        first = _first_of_inverse(lags)
        first /= np.sqrt(first[0].real)
        mirrored = np.concatenate([[0], first[:0:-1].conj()])
        self._factors = np.fft.fft([first, mirrored], 2 * length)
        weighted = (length - 2 * np.arange(length)) * first
        on_grid = np.fft.fft([first, weighted], len(powers))
        self.precisions = np.maximum((on_grid[0] * on_grid[1].conj()).real, 1 / lags[0].real)

    def matches(self, snapshots: np.ndarray) -> np.ndarray:
        """Return `a_l^H C^-1 h` for each snapshot h: (..., length) to (..., L)."""
        from scipy.fft import fft, ifft

        length = snapshots.shape[-1]
        spectra = fft(snapshots.astype(complex), 2 * length)
        plus, minus = (
            factor * fft(ifft(spectra * factor.conj())[..., :length], 2 * length)
            for factor in self._factors
        )
        return fft(ifft(plus - minus)[..., :length], len(self.precisions))


def _first_of_inverse(lags: np.ndarray) -> np.ndarray:
    """Return the first column of the inverse of the covariance with these lags, (length,)."""
    from scipy.linalg import solve_toeplitz

    if len(lags) <= _MOST_LEVINSON:
        return solve_toeplitz((lags, lags.conj()), np.eye(1, len(lags), dtype=complex)[0])
    (plain, delayed), _ = _schur(np.array([lags[1:], lags[:-1]]))
    predictor = plain + np.roll(delayed, 1)
    return predictor / np.vdot(lags, predictor).real


def _schur(errors: np.ndarray) -> np.ndarray:
    """Return n steps of Schur's recursion as one lattice filter, (2, 2, n + 1), by halving.

    Args:
        errors: (2, n), the correlations of the forward and the backward prediction error.
    """
    from scipy.fft import fft, ifft, next_fast_len

    steps = errors.shape[1]
    if steps <= 64:
        # Each row holds an error and its two filters, so that one product moves all three.
        state = np.zeros((2, 3, steps + 1), complex)
        state[:, 0, :-1], state[:, 1:, 0] = errors, np.eye(2)
        forward, backward = state.reshape(2, -1)
        for step in range(steps):
            reflection = forward[step] / backward[step]
            moved = backward - reflection.conjugate() * forward
            forward -= reflection * backward
            backward[1:], backward[:: steps + 1] = moved[:-1], 0
        return state[:, 1:]
    half, points = steps // 2, next_fast_len(steps + 1)
    early = fft(_schur(errors[:, :half]), points)
    late = fft(_schur(ifft((early * fft(errors, points)).sum(axis=1))[:, half:steps]), points)
    return ifft(np.einsum("ijn,jkn->ikn", late, early))[..., : steps + 1]


def fit_spectrum(snapshots: np.ndarray) -> np.ndarray:
    """Return the spectrum of (snapshot, length), as (OVERSAMPLING * length,) in FFT order."""
    length = snapshots.shape[1]
    powers = np.full(OVERSAMPLING * length, 1 / (OVERSAMPLING * length))
    for _ in range(_ITERATIONS):
        whitener = Whitener(powers, length)
        powers *= np.mean(np.abs(whitener.matches(snapshots)) ** 2, axis=0) / whitener.precisions
    return powers


def fit_spectra(covariances: np.ndarray) -> np.ndarray:
    """Return the spectra of short sample covariances of power 1: (n, T, T) to (n, L)."""
    length = covariances.shape[1]
    points = OVERSAMPLING * length
    steps = np.subtract.outer(np.arange(length), np.arange(length))
    lag_atoms = np.exp(2j * np.pi / points * np.outer(np.arange(points), range(1 - length, length)))
    outer = lag_atoms[:, steps.ravel() + length - 1]
    back = outer.conj().T
    powers = np.full((len(covariances), points), 1 / points)
    for _ in range(_ITERATIONS):
        inverse = np.linalg.inv(
            (powers @ outer).reshape(-1, length, length) + _FLOOR * (steps == 0)
        )
        matches = (inverse @ covariances @ inverse).reshape(len(powers), -1) @ back
        powers *= np.maximum(matches.real, 0) / (inverse.reshape(len(powers), -1) @ back).real
    return powers / powers.sum(axis=1, keepdims=True)


def blurred(powers: np.ndarray) -> np.ndarray:
    """Return spectra, (..., L), with each point's power spread over one resolution cell."""
    reach = OVERSAMPLING // 2
    shifts = range(-reach, reach + 1)
    return np.sum([np.roll(powers, shift, axis=-1) for shift in shifts], axis=0) / len(shifts)


def some_rows(rows: np.ndarray, most: int) -> np.ndarray:
    """Return at most `most` of the rows that are not zero, scattered evenly and always alike."""
    rows = rows[rows.any(axis=1)]
    # Steps of the golden ratio cannot fall in time with the slots or the antennas.
    return rows[np.argsort(np.arange(len(rows)) * (5**0.5 - 1) / 2 % 1)[:most]]
