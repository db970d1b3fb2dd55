"""Train a receiver with PyTorch, and rank it. Copy it with `init`, and start it with `python`."""

from pathlib import Path

import numpy as np

from mcc_ray import InputError, Link, Sweep, run, training_set
from mcc_ray.estimators import Grid

WEIGHTS = Path("learned.npz")
DIRECTIONS = 6


def features(observed: np.ndarray, subbands: np.ndarray, link: Link) -> np.ndarray:
    """Put each slot's strongest directions at its subband's place: (batch, antenna, feature)."""
    batch, antennas, slots, width = observed.shape
    within = Grid.of(link, slots, guard_cells=0).delay_factor(np.arange(width))
    basis, strengths, _ = np.linalg.svd(within)
    # Weak directions are raised, or the training would take very long to use them.
    scaled = basis[:, :DIRECTIONS].conj() / np.hypot(strengths[:DIRECTIONS], 0.01 * strengths[0])
    placed = np.zeros((batch, antennas, slots, link.k, DIRECTIONS), np.complex64)
    placed[np.c_[:batch], :, range(slots), subbands] = (observed @ scaled).swapaxes(1, 2)
    return placed.reshape(batch, antennas, -1)


def network(link: Link, slots: int):  # noqa: ANN201
    """Return a linear layer that gives each delay's gain, and a fixed one that gives the band."""
    import torch

    band = torch.from_numpy(Grid.of(link, slots).delay_factor().astype(np.complex64))
    taps = torch.nn.Linear(slots * link.k * DIRECTIONS, band.shape[1], False, dtype=band.dtype)
    tones = torch.nn.Linear(*band.T.shape, False, dtype=band.dtype).requires_grad_(False)
    torch.nn.init.zeros_(taps.weight)
    tones.weight.copy_(band)
    return torch.nn.Sequential(taps, tones)


def train(sweep: Sweep, realizations: int = 16_000) -> None:
    """Lower the NMSE on channels that no sweep is judged on, and save the weights."""
    import torch

    torch.set_num_threads(1)
    model = None
    for batch in training_set(sweep, realizations):
        if model is None:
            model = network(batch.link, batch.observed.shape[2])
            optimizer = torch.optim.Adam(model[0].parameters(), betas=(0.95, 0.99))
        optimizer.param_groups[0]["lr"] = 0.02 * (1 - batch.realization[0] / realizations)
        truth = torch.from_numpy(batch.truth)
        errors = (
            model(torch.from_numpy(features(batch.observed, batch.subbands, batch.link))) - truth
        )
        optimizer.zero_grad()
        torch.view_as_real(errors).square().mean().backward()
        optimizer.step()
    np.savez(WEIGHTS, taps=model[0].weight.detach().numpy())


class Learned:
    """The trained network as an estimator. It suits only the sweep that it was trained on."""

    def estimate(
        self, observed: np.ndarray, subbands: np.ndarray, noise_var: np.ndarray, link: Link
    ) -> np.ndarray:
        """Map (batch, antenna, slot, M) to (batch, antenna, k * M)."""
        import torch

        if not WEIGHTS.exists():
            raise InputError("learned.npz is missing. Start this file with `python` to train it")
        model = network(link, observed.shape[2])
        with torch.no_grad():
            model[0].weight.copy_(torch.from_numpy(np.load(WEIGHTS)["taps"]))
            return model(torch.from_numpy(features(observed, subbands, link))).numpy()


sweep = Sweep(
    name="learned",
    title="A learned receiver beside the built-in ones",
    patterns="mcc",
    estimator=[Learned(), "fista", "sbl", "lmmse"],
    rank_by="estimator",
)

if __name__ == "__main__":
    if not WEIGHTS.exists():
        train(sweep)
    print(run(sweep))
