"""`Greedy` in plain NumPy and double precision, against which the fast version is checked."""

import numpy as np

from mcc_ray.estimators.cyclic_shifts import is_own
from mcc_ray.estimators.greedy import model
from mcc_ray.estimators.link import Grid, Link


def recovered(
    beams: np.ndarray, subbands: np.ndarray, noise_var: float, link: Link, max_atoms: int
) -> np.ndarray:
    """Take a (beam, slot, M) window of unit mean power to the estimate, (beam, k * M)."""
    grid = model.grid_of(link, len(subbands))
    noise_var = max(noise_var, model.LEAST_NOISE)
    tones = subbands[:, None] * link.subband_tones + np.arange(link.subband_tones)
    dopplers, delays = _picked(beams, tones, noise_var, grid, max_atoms)
    if not len(delays):
        return np.zeros((len(beams), link.band_tones), complex)
    over_band = np.exp(-2j * np.pi * np.outer(np.arange(link.band_tones), delays) / grid.delays)
    atoms = over_band[tones] * grid.doppler_factor()[:, None, dopplers]
    gains = _posterior_mean(beams.reshape(len(beams), -1), atoms.reshape(tones.size, -1), noise_var)
    return (gains * grid.wanted_factor[dopplers] * is_own(link, delays / grid.delays)) @ over_band.T


def _picked(
    beams: np.ndarray, tones: np.ndarray, noise_var: float, grid: Grid, max_atoms: int
) -> np.ndarray:
    """Return the indices of Doppler and delay that orthogonal least squares picks, (2, atom)."""
    over_time = grid.doppler_factor()

    def correlations(window: np.ndarray) -> np.ndarray:
        """Take (slot, M) to its inner product with every atom, (Doppler, delay)."""
        band = np.zeros((grid.slots, grid.k * grid.subband_tones), complex)
        np.put_along_axis(band, tones, window, axis=1)
        return np.fft.ifft(over_time.conj().T @ band, grid.delays, norm="forward")

    with_residual = np.array([correlations(beam) for beam in beams])
    remaining = np.full(with_residual.shape[1:], float(tones.size))
    basis, picks = np.zeros((0, tones.size), complex), []
    for _ in range(model.most_picks(max_atoms, tones.size)):
        gains = np.sum(abs(with_residual) ** 2, axis=0) / (
            remaining + model.NORM_SHARE * tones.size
        )
        doppler, delay = np.unravel_index(gains.argmax(), gains.shape)
        if gains[doppler, delay] < model.least_gain(noise_var, len(beams)):
            break
        picks.append((doppler, delay))
        atom = over_time[:, doppler, None] * np.exp(-2j * np.pi * tones * delay / grid.delays)
        new = atom.ravel()
        for _ in range(2):  # The second pass removes what rounding left.
            new = new - (basis @ new.conj()).conj() @ basis
        new /= np.linalg.norm(new)
        basis = np.vstack([basis, new])
        with_new = correlations(new.reshape(tones.shape))
        with_residual -= np.multiply.outer(beams.reshape(len(beams), -1) @ new.conj(), with_new)
        remaining -= abs(with_new) ** 2
    return np.array(picks, int).reshape(-1, 2).T


def _posterior_mean(observed: np.ndarray, atoms: np.ndarray, noise_var: float) -> np.ndarray:
    """Take (beam, observation) and (observation, atom) to the expected gains, (beam, atom)."""
    observations, count = atoms.shape
    gram, correlations = atoms.conj().T @ atoms, observed @ atoms.conj()
    residual = observed - np.linalg.solve(gram, correlations.T).T @ atoms.T
    freedom = len(observed) * max(1, observations - count)
    noise_var = max(noise_var, np.sum(abs(residual) ** 2) / freedom)
    powers = np.maximum(np.mean(abs(observed) ** 2, axis=1, keepdims=True), model.LEAST_NOISE**2)
    variances = np.repeat(powers / count, count, axis=1)
    for _ in range(model.EM_STEPS + 1):
        covariance = np.linalg.inv(gram / noise_var + np.eye(count) / variances[:, None, :])
        mean = np.matvec(covariance, correlations) / noise_var
        variances = abs(mean) ** 2 + np.diagonal(covariance, axis1=1, axis2=2).real
    return mean
