"""One cell gives the same figures, however it is laid out in files."""

from dataclasses import replace

import numpy as np
import pytest

from mcc_ray import ChannelFile
from mcc_ray.arrays import stored
from mcc_ray.arrays.folding import Fold, read_folded
from tests.recordings.cell_files import LIMITS, SWEEP, cell, ideal_rates, on_tones, rays, saved
from tests.recordings.test_files import SAVERS
from tests.support import compute_here

PORTS = ["polarization", "column", "row"]
ON_PANEL = replace(SWEEP, panel="2x3x2", estimator=["hold", "lmmse"], ahead_ms=5)


def figures(file, folder, **keys):
    samples = compute_here(replace(ON_PANEL, channel=file, **keys), folder / "w").samples
    return samples[["nmse", "efficiency"]].to_numpy()


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    """The figures of the plainest layout, in which a cell is consecutive realizations."""
    folder, channels = tmp_path_factory.mktemp("flat"), cell()
    file = saved(folder, np.concatenate(channels), "realization antenna slot tone")
    ideal = compute_here(replace(ON_PANEL, channel=file), folder / "w").summary.ideal_efficiency
    rates = ideal_rates(channels[:, :, :, -1], np.mean(np.abs(channels) ** 2))
    assert ideal.tolist() == pytest.approx([np.median(rates), np.median(rates[:6])], rel=1e-5)
    return figures(file, folder)


def shuffled(rng, names):
    return [names[place] for place in rng.permutation(len(names))]


@pytest.mark.parametrize("seed", range(30))
def test_any_order_of_axes_in_one_file_or_many(expected, tmp_path, monkeypatch, seed):
    monkeypatch.setattr(stored, "_BLOCK_ENTRIES", 2000)
    rng, keys = np.random.default_rng(seed), {}
    array, names = on_tones(*rays()), ["realization", "user", *PORTS, "slot", "tone"]
    if rng.random() < 0.4:
        keys["port_order"] = order = shuffled(rng, PORTS)
        array = np.moveaxis(array, [names.index(name) for name in order], [2, 3, 4])
        array, names = array.reshape(8, 3, 12, 4, 10), [*names[:2], "antenna", *names[5:]]
    if rng.random() < 0.3:
        array, names = np.stack([0 * array, array]), ["ue_antenna", *names]
        keys["pick"] = {"ue_antenna": 1}
    order = shuffled(rng, names)
    parts = [array.transpose([names.index(name) for name in order])]
    by_file = [None, "user", "realization"][seed % 3]
    if by_file:
        parts = np.moveaxis(parts[0], order.index(by_file), 0)
        order.remove(by_file)
    form = list(SAVERS)[seed % len(SAVERS)]
    for number, part in enumerate(parts):
        SAVERS[form](tmp_path / f"{number + 9}-{form}", part)
    keys |= LIMITS | {"axes": order, "files_are_users": by_file == "user"}
    file = ChannelFile(tmp_path / f"*-{form}", sample_interval_ms=5, **keys)
    np.testing.assert_allclose(figures(file, tmp_path), expected, rtol=1e-3)


def test_path_gains_with_each_users_delays_as_sionna_gives_them(expected, tmp_path):
    gains, delays_s = rays()
    a = gains.reshape(8, 1, 3, 12, 1, 4, 4).transpose(0, 1, 3, 2, 4, 6, 5)
    np.savez(tmp_path / "s.npz", a=a, tau=delays_s[:, None])
    axes = "realization rx antenna user tx_ant path slot"
    file = ChannelFile(tmp_path / "s.npz", axes=axes, delays="tau", sample_interval_ms=5, **LIMITS)
    np.testing.assert_allclose(figures(file, tmp_path, tones=10), expected, rtol=1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_folded_axes_are_read_in_bounded_pieces(seed):
    rng, array, sizes = np.random.default_rng(seed), np.arange(2520).reshape(5, 7, 2, 4, 9), []
    folds = [Fold((3, 0), (4, 5)), Fold((), ()), Fold((4, 1), (9, 7))]
    whole = array[:, :, 1].transpose(2, 0, 3, 1).reshape(20, 1, 63)

    def read(index):
        sizes.append(array[index].size)
        return array[index]

    for _ in range(20):
        parts = [range(rng.integers(f.size), f.size, rng.integers(1, 12))[:9] for f in folds]
        sizes.clear()
        found = read_folded(read, (slice(1, 2, 1),) * 5, folds, parts)
        assert np.array_equal(found, whole[np.ix_(*parts)])
        assert sum(sizes) <= 4 * found.size
