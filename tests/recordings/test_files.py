import os
import tracemalloc
from dataclasses import asdict, replace
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io

from mcc_ray.arrays import stored as storage
from mcc_ray.channels import Cdl, ChannelFile, Sampling, draw_channels, draw_noise
from mcc_ray.common.errors import InputError

SIONNA = np.load(Path(__file__).parents[1] / "data/sionna_cdl_b.npy")
AXES = ["realization", "slot", "tone"]
WINDOW = Sampling(tones=400, tone_spacing_khz=240, slots=10, interval_ms=10)


def pairs(array, names):
    records = np.empty(array.shape, [(name, array.real.dtype) for name in names])
    records[names[0]], records[names[1]] = array.real, array.imag
    return records


def save_hdf5(path, array, name="H", **options):
    with h5py.File(path, "w") as file:
        file.create_dataset(name, data=array, **options)


def save_v73(path, array, name="H"):
    """MATLAB's layout: HDF5 behind a 512-byte header, with reversed axes and named parts."""
    with h5py.File(path, "w", userblock_size=512) as file:
        data = file.create_dataset(name, data=pairs(array.T, ["real", "imag"]), chunks=True)
        data.attrs["MATLAB_class"] = np.bytes_("single")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


SAVERS = {
    "c.npy": lambda path, h: np.save(path, np.ascontiguousarray(h)),
    "fortran.npy": lambda path, h: np.save(path, np.asfortranarray(h)),
    "big-endian.npy": lambda path, h: np.save(path, h.astype(">c16")),
    "plain.npz": lambda path, h: np.savez(path, tones=np.arange(5), H=h),
    "packed.npz": lambda path, h: np.savez_compressed(path, H=h, note="text"),
    "native.h5": lambda path, h: save_hdf5(path, h, "run/H", compression="gzip"),
    "parts.h5": lambda path, h: save_hdf5(path, pairs(h, ["Re", "Im"])),
    "v5.mat": lambda path, h: scipy.io.savemat(path, {"fc": 3.5e9, "H": h}),
    "v7.mat": lambda path, h: scipy.io.savemat(path, {"s": {"H": h}}, do_compression=True),
    "v73.mat": save_v73,
}


def opened(path, axes=AXES, **options):
    return ChannelFile(path, axes=axes, **{"sample_interval_ms": 5, **options}).open()


def scaled(array):
    return array / np.sqrt(np.mean(np.abs(array) ** 2))


@pytest.fixture
def saved(tmp_path):
    def save(array, name="c.npy"):
        SAVERS[name](tmp_path / name, array)
        return tmp_path / name

    return save


@pytest.fixture
def small_pieces(monkeypatch):
    monkeypatch.setattr(storage, "_BLOCK_ENTRIES", 5000)
    monkeypatch.setattr(storage, "_MAPPED_BYTES", 20_000)


@pytest.mark.usefixtures("small_pieces")
@pytest.mark.parametrize("name", SAVERS)
@pytest.mark.parametrize(("order", "scale"), [((0, 1, 2), 1), ((2, 1, 0), 1e-6), ((1, 0, 2), 1e9)])
def test_format_axis_order_and_scale_change_nothing(saved, name, order, scale):
    recording = opened(saved(SIONNA.transpose(order) * scale, name), [AXES[n] for n in order])
    assert (recording.realizations, recording.antennas, recording.tones) == (8, 1, 408)
    numbers = [5, 0, 2, 4, 7, 7]
    channels = recording.read(numbers, WINDOW)
    assert channels.dtype == np.complex64
    np.testing.assert_allclose(channels, scaled(SIONNA)[numbers, None, 1::2, :400], atol=1e-5)


def test_estimated_limits_are_near_the_true_ones_in_any_format(saved):
    limits = opened(saved(SIONNA)).limits(240)
    assert limits.min_delay_ns == 0
    assert limits.max_delay_ns == pytest.approx(143.5, abs=5)
    assert limits.max_doppler_hz == pytest.approx(9.73, abs=1.5)
    assert "max_delay_ns = 14" in limits.notes[0]
    other = opened(saved(SIONNA.T * 1e-6, "v73.mat"), AXES[::-1]).limits(240)
    assert replace(other, notes=()) == replace(limits, notes=())


@pytest.mark.parametrize("offset_ns", [-300, 2000])
def test_limits_follow_a_timing_offset_through_noise(saved, offset_ns):
    sampling = replace(WINDOW, tones=408, slots=20)
    noise = np.array([draw_noise(0, n, sampling)[0] for n in range(8)])
    late = SIONNA * np.exp(-2j * np.pi * sampling.frequencies_hz * offset_ns * 1e-9)
    limits = opened(saved(late + 0.2 * noise)).limits(240)
    assert limits.min_delay_ns == pytest.approx(offset_ns, abs=15)
    assert limits.max_delay_ns == pytest.approx(offset_ns + 143.5, abs=15)
    assert limits.max_doppler_hz == pytest.approx(9.73, abs=5)


def test_slow_fading_is_measured_in_a_finely_sampled_file(saved):
    fine = Sampling(tones=4, tone_spacing_khz=5000, slots=5000, interval_ms=0.05)
    path = saved(draw_channels(Cdl(), 0, range(4), fine))
    limits = opened(path, sample_interval_ms=0.05, max_delay_ns=150, min_delay_ns=0).limits(5000)
    assert limits.max_doppler_hz == pytest.approx(9.73, abs=1.5)


def test_given_limits_stand(saved):
    recording = opened(saved(SIONNA), min_delay_ns=-20, max_delay_ns=50, max_doppler_hz=3)
    assert tuple(asdict(recording.limits(240)).values()) == (-20, 50, 3, ())


@pytest.mark.parametrize("name", ["c.npy", "v5.mat", "v73.mat"])
@pytest.mark.parametrize(
    ("shape", "axes", "pick", "expected"),
    [
        ((6, 4, 3, 2), "tone slot antenna tx", {"tx": 1}, lambda h: h[..., 1].T[None]),
        ((3, 1, 6, 4), "Antenna, Tone, Slot", {}, lambda h: h[:, 0].mT[None]),
        ((3, 2, 6, 4), "antenna tx tone slot", {"antenna": 2, "tx": 0}, lambda h: h[2:, :1].mT),
        ((2, 1, 3, 1, 1, 4, 6), "realization antenna slot tone", {}, lambda h: h[:, 0, :, 0, 0]),
        ((2, 1, 4, 6), "realization rx slot tone", {}, lambda h: h),
    ],
)
def test_layouts_of_other_tools(saved, name, shape, axes, pick, expected):
    array = np.random.default_rng(0).standard_normal((*shape, 2)).view(complex)[..., 0]
    recording = opened(saved(array, name), axes, pick=pick)
    sampling = replace(WINDOW, tones=6, slots=4, interval_ms=5, antennas=recording.antennas)
    channels = recording.read(range(recording.realizations), sampling)
    np.testing.assert_allclose(channels, scaled(expected(array)), atol=1e-6)


def test_matlab_may_drop_trailing_axes(saved):
    recording = opened(saved(SIONNA[0].T, "v73.mat"), ["tone", "slot", "antenna", "tx"])
    assert (recording.slots, recording.antennas, recording.tones) == (20, 1, 408)
    with pytest.raises(InputError, match="slots_per_realization"):
        _ = recording.training


@pytest.mark.usefixtures("small_pieces")
@pytest.mark.parametrize("name", ["c.npy", "v73.mat"])
def test_cutting_drops_the_oldest_leftover(saved, name):
    recording = opened(saved(SIONNA, name), slots_per_realization=6, training_realizations=4)
    assert (recording.realizations, recording.training) == (24, range(20, 24))
    expected = scaled(SIONNA)[:, 2:].reshape(24, 1, 6, 408)[:, :, 1::2, :400]
    channels = recording.read(range(24), replace(WINDOW, slots=3))
    np.testing.assert_allclose(channels, expected, atol=1e-5)


@pytest.mark.parametrize("name", ["fortran.npy", "plain.npz", "v73.mat"])
def test_a_file_is_never_held_whole(saved, name, monkeypatch):
    monkeypatch.setattr(storage, "_BLOCK_ENTRIES", 2**14)
    path = saved(np.tile(SIONNA, (48, 1, 1)), name)
    tracemalloc.start()
    opened(path).read([7, 300], WINDOW)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < path.stat().st_size / 2


def test_identity_follows_contents_and_options_but_not_the_path(saved, tmp_path):
    path = saved(SIONNA)
    first = opened(path).identity
    options = [{"max_delay_ns": 1}, {"sample_interval_ms": 1}, {"training_realizations": 1}]
    others = [opened(path, **changed).identity for changed in options]
    others.append(opened(path, AXES[::-1]).identity)
    assert opened(path.rename(tmp_path / "moved")).identity == first
    changed = SIONNA.copy()
    changed[3, 3, 3] += 1e-3
    assert len({first, *others, opened(saved(changed)).identity}) == 6


def test_a_description_survives_a_round_trip():
    source = ChannelFile("nowhere.mat", axes=["TX", "tone"], pick={"tx": 1}, sample_interval_ms=1)
    assert {ChannelFile(**asdict(source))} == {source}


@pytest.mark.parametrize("name", ["c.npy", "plain.npz", "native.h5", "v7.mat", "v73.mat"])
def test_truncation_at_any_length_is_refused(saved, name):
    path = saved(SIONNA, name)
    for length in path.stat().st_size - 9, 100_000, 300, 131, 20, 0:
        os.truncate(path, length)
        with pytest.raises(InputError, match=f"{name}.*(truncated|empty)"):
            opened(path)


def spoiled(index, value):
    array = SIONNA.copy()
    array[index] = value
    return array


@pytest.mark.usefixtures("small_pieces")
@pytest.mark.parametrize(
    ("array", "options", "message"),
    [
        (SIONNA.real, {}, "real-valued"),
        (SIONNA.real + 0j, {}, "real-valued"),
        (SIONNA * 0, {}, "only zeros"),
        (SIONNA[:0], {}, "is empty"),
        (np.array([{}]), {}, "not numeric"),
        (spoiled((6, 2, 300), np.nan), {}, r"NaN.*\[6, 2, 300\]"),
        (SIONNA, {"axes": None}, r"set `axes`.*\(8, 20, 408\)"),
        (SIONNA, {"axes": ["slot", "tone"]}, "too few"),
        (SIONNA, {"axes": ["antenna", *AXES]}, "too many"),
        (SIONNA, {"axes": ["realisation", "slot", "tone"]}, "mean 'realization'"),
        (SIONNA, {"axes": ["realization", "slot", "subcarrier"]}, "mean 'tone'"),
        (SIONNA, {"axes": ["slot", "slot", "tone"]}, "twice"),
        (SIONNA[None, :, None], {"axes": ["antenna", *AXES]}, "several ways"),
        (SIONNA, {"axes": ["tx", "slot", "tone"], "pick": {"tx": 8}}, "pick: tx = 8"),
        (SIONNA, {"pick": {"tx": 0}}, "pick: 'tx'"),
        (SIONNA, {"variable": "H"}, "leave out `variable`"),
        (SIONNA, {"slots_per_realization": 21}, "slots_per_realization"),
        (SIONNA, {"training_realizations": 8}, "training_realizations"),
        (SIONNA, {"min_delay_ns": 9, "max_delay_ns": 8}, "max_delay_ns"),
        (SIONNA, {"sample_interval_ms": 0}, "sample_interval_ms"),
    ],
)
def test_bad_files_and_options_are_refused(saved, array, options, message):
    with pytest.raises(InputError, match=message):
        opened(saved(array, "fortran.npy"), **options)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"slots": 11}, "window: .*longest window at that interval is 10"),
        ({"interval_ms": 7.5}, "no multiple"),
        ({"interval_ms": 1}, "no multiple"),
        ({"antennas": 2}, "antennas"),
        ({"tones": 409}, "tones"),
    ],
)
def test_impossible_samplings_are_refused(saved, change, message):
    with pytest.raises(InputError, match=message):
        opened(saved(SIONNA)).check(replace(WINDOW, **change))


def test_variables_are_chosen_by_name(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"Hdl": SIONNA[:2], "up": {"H": SIONNA}})
    with pytest.raises(InputError, match=r"set `variable`.*Hdl \(2, 20, 408\), up.H"):
        opened(tmp_path / "a.mat")
    with pytest.raises(InputError, match="Did you mean 'Hdl'"):
        opened(tmp_path / "a.mat", variable="Hd")
    assert opened(tmp_path / "a.mat", variable="up.H").realizations == 8
    save_v73(tmp_path / "b.mat", SIONNA, "up/H")
    assert opened(tmp_path / "b.mat", variable="up.H").realizations == 8


def test_a_missing_or_changed_file_is_reported(saved, tmp_path):
    with pytest.raises(InputError, match=r"gone\.npy.*No such file"):
        opened(tmp_path / "gone.npy")
    recording = opened(saved(SIONNA))
    with pytest.raises(InputError, match="has only 8"):
        recording.read([8], WINDOW)
    saved(SIONNA[:4])
    with pytest.raises(InputError, match="changed while"):
        recording.read([0], WINDOW)
