"""One channel, saved in every form that a file may have."""

import shutil
import tracemalloc
from dataclasses import asdict, replace

import h5py
import numpy as np
import pytest
import scipy.io

from mcc_ray import Sweep
from mcc_ray.channels import Cdl, ChannelFile, Sampling
from mcc_ray.common.errors import InputError
from tests.support import DATA, compute_here

TONES, SPACING_KHZ, TAP_NS = 96, 480, 25
WINDOW = Sampling(tones=TONES, tone_spacing_khz=SPACING_KHZ, slots=6, interval_ms=5, antennas=2)
AXES = ["realization", "antenna", "slot", "tone"]

_rng = np.random.default_rng(0)
# Four realizations of five paths, each on a tap of its own.
TAPS = np.array([_rng.choice(12, 5, replace=False) for _ in range(4)])
DELAYS_S = TAPS * TAP_NS * 1e-9
GAINS = _rng.standard_normal((4, 2, 1, 5, 2)).view(complex)[..., 0] * np.exp(
    2j * np.pi * _rng.uniform(-9, 9, (4, 1, 1, 5)) * 5e-3 * np.arange(6)[:, None]
)
H = sum(
    GAINS[..., path, None]
    * np.exp(-2j * np.pi * DELAYS_S[:, path, None, None, None] * np.arange(-48, 48) * 480e3)
    for path in range(5)
)


def save_v73_cells(path, cells, as_struct_array=False):
    """MATLAB's layout: a dataset of references into the group #refs#."""
    with h5py.File(path, "w", userblock_size=512) as file:
        references = []
        for number, cell in enumerate(cells):
            pairs = np.rec.fromarrays([cell.T.real, cell.T.imag], names=["real", "imag"])
            stored = file.create_dataset(f"#refs#/{number}", data=pairs)
            stored.attrs["MATLAB_class"] = np.bytes_("double")
            references.append(stored.ref)
        name = "packets/csi" if as_struct_array else "packets"
        file.create_dataset(name, data=[references], dtype=h5py.ref_dtype)
        file["packets"].attrs["MATLAB_class"] = np.bytes_("struct" if as_struct_array else "cell")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def cell_array(items):
    cells = np.empty((len(items), 1), object)
    for place, item in enumerate(items):
        cells[place, 0] = item
    return cells


def save_forms(folder):
    """Return the keys for each form, by the name of its file."""
    forms = {}

    def save(name, array=None, **keys):
        if array is not None:
            np.save(folder / name, array)
        forms[name] = {"file": folder / name, "axes": AXES, "sample_interval_ms": 5} | keys

    save("plain.npy", H)
    parts = np.stack([H.real, H.imag])
    save("int16.npy", np.moveaxis(3000 * parts, 0, -1).round().astype("i2"), axes=[*AXES, "iq"])
    save("float32.npy", parts.astype("f4"), axes=["iq", *AXES])
    save("fft.npy", np.fft.ifftshift(H, axes=-1), tone_order="fft")
    junk = np.pad(H, [(0, 0)] * 3 + [(16, 16)], constant_values=np.nan)
    junk[..., [30, 63, 64, 65]] = 1e6
    skipped = [0, 1, "48:79", 94, 127]
    save("junk.npy", np.fft.ifftshift(junk, axes=-1), tone_order="fft", skip_tones=skipped)
    taps = np.zeros((4, 2, 6, 12), complex)
    np.put_along_axis(taps, TAPS[:, None, None], GAINS, axis=-1)
    save("taps.npy", taps, axes=[*AXES[:3], "delay"], tap_spacing_ns=TAP_NS)

    a = np.pad(GAINS.mT, [(0, 0), (0, 0), (0, 1), (0, 0)], constant_values=9)[
        :, None, :, None, None
    ]
    tau = np.pad(DELAYS_S, [(0, 0), (0, 1)], constant_values=-1)[:, None, None]
    np.savez(folder / "sionna.npz", a=a, tau=tau)
    sionna = ["realization", "rx", "antenna", "tx", "tx_ant", "path", "slot"]
    save("sionna.npz", axes=sionna, delays="tau")
    shared = {
        "pathGains": taps.transpose(2, 3, 1, 0),
        "info": {"PathDelays": np.arange(12) * 25e-9},
    }
    scipy.io.savemat(folder / "gains.mat", shared)
    save("gains.mat", axes=["slot", "path", "antenna", "realization"], delays="info.PathDelays")

    scipy.io.savemat(folder / "cells.mat", {"H": cell_array(H)})
    save("cells.mat")
    structs = cell_array([{"csi": one, "rssi": 3} for one in H])
    scipy.io.savemat(folder / "structs.mat", {"packets": structs})
    save("structs.mat", variable="packets.csi")
    records = np.array([(one, 3) for one in H], [("csi", object), ("rssi", object)])
    scipy.io.savemat(folder / "records.mat", {"packets": records})
    save("records.mat", variable="packets.csi")
    save_v73_cells(folder / "cells73.mat", H)
    save("cells73.mat")
    save_v73_cells(folder / "records73.mat", H, as_struct_array=True)
    save("records73.mat", variable="packets.csi")

    walks = [folder / f"walk-{number}.mat" for number in (1, 2, 10, 11)]
    for walk, one in zip(walks, H, strict=True):
        scipy.io.savemat(walk, {"H": one})
    save("walk-*.mat", axes=AXES[1:])
    save("list", file=walks, axes=AXES[1:])
    return forms


@pytest.fixture(scope="module")
def forms(tmp_path_factory):
    return save_forms(tmp_path_factory.mktemp("run[1]", numbered=False))


def opened(keys, **changes):
    return ChannelFile(**keys | changes).open(tones=TONES, tone_spacing_khz=SPACING_KHZ)


def test_every_form_reads_as_the_same_channel(forms):
    expected = H / np.sqrt(np.mean(np.abs(H) ** 2))
    for name, keys in forms.items():
        recording = opened(keys)
        assert (recording.tones, recording.findings.warnings) == (TONES, ()), name
        found = recording.read([3, 0, 1, 2], WINDOW)
        np.testing.assert_allclose(found, expected[[3, 0, 1, 2]], atol=2e-3, err_msg=name)
        assert ChannelFile(**asdict(ChannelFile(**keys))) == ChannelFile(**keys)
    assert "4 skipped tones inside the band" in opened(forms["junk.npy"]).findings.notes[0]


def test_every_form_gives_the_same_nmse(forms, tmp_path):
    band = {"tones": TONES, "tone_spacing_khz": SPACING_KHZ, "interval_ms": 5, "window": 6}
    sweep = Sweep(patterns=["mcc"], k=6, channel=list(forms.values()), **band)
    summary = compute_here(sweep, tmp_path).summary
    assert len(summary) == len(forms)
    assert summary.nmse_db.max() < -10
    assert np.ptp(summary.nmse_db) < 0.05


def test_every_key_and_file_is_part_of_the_identity(forms, tmp_path):
    plain, taps = forms["plain.npy"], forms["taps.npy"]
    with np.load(forms["sionna.npz"]["file"]) as file:
        np.savez(tmp_path / "later.npz", a=file["a"], tau=file["tau"] * 2)
    recordings = [
        opened(plain),
        opened(plain, align=True),
        opened(plain, tone_order="fft"),
        opened(plain, skip_tones=[3]),
        opened(plain, skip_tones=[4]),
        opened(taps),
        opened(taps, tap_spacing_ns=20),
        ChannelFile(**taps).open(tones=TONES, tone_spacing_khz=240),
        ChannelFile(**taps).open(tones=48, tone_spacing_khz=SPACING_KHZ),
        opened(forms["sionna.npz"]),
        opened(forms["sionna.npz"], file=tmp_path / "later.npz"),
        opened(forms["list"]),
        opened(forms["list"], file=forms["list"]["file"][::-1]),
    ]
    assert len({recording.identity for recording in recordings}) == len(recordings)
    assert opened(forms["walk-*.mat"]).identity == opened(forms["list"]).identity


def test_a_file_keeps_the_identity_that_the_first_release_gave_it():
    keys = {"axes": ["realization", "slot", "tone"], "slots_per_realization": 10}
    recording = ChannelFile(DATA / "sionna_cdl_b.npy", sample_interval_ms=5, **keys).open()
    assert recording.identity == "80c19c0bcac8360ed9e72a57507c501a4e11ac49e92dc04e73642ff8a0c72a87"


def test_many_files_travel_in_their_order(forms, tmp_path):
    source = ChannelFile(**forms["walk-*.mat"])
    assert source.files() == forms["list"]["file"]
    moved = {path: tmp_path / f"{9 - n}.mat" for n, path in enumerate(source.files())}
    for old, new in moved.items():
        shutil.copy(old, new)
    assert source.with_files(moved).open().identity == source.open().identity


def test_many_files_are_never_held_at_once(tmp_path):
    for number in range(40):
        scipy.io.savemat(tmp_path / f"{number}.mat", {"H": np.tile(H[0], (1, 20 + number % 2, 1))})
    keys = {"axes": AXES[1:], "sample_interval_ms": 5}
    source = ChannelFile(tmp_path / "*.mat", **keys, slots_per_realization=6)
    assert "only the last 120 slots" in ChannelFile(source.file, **keys).open().findings.notes[-1]
    tracemalloc.start()
    recording = source.open()
    recording.read([0, 400, 800], WINDOW)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert recording.series == (20, 21) * 20
    assert peak < sum(path.stat().st_size for path in source.files()) / 3


def test_cells_may_be_empty_or_differ_along_a_picked_axis(tmp_path):
    packets = [np.stack([H[0, :, slot]] * (1 + slot % 3)) for slot in range(6)]
    scipy.io.savemat(tmp_path / "p.mat", {"csi": cell_array([*packets, np.zeros((0, 0))])})
    keys = {"file": tmp_path / "p.mat", "axes": "slot tx antenna tone", "sample_interval_ms": 5}
    with pytest.raises(InputError, match=r"'tx' has from 1 to 3 entries.*pick = \{ tx = 0"):
        opened(keys, pick={"tx": 1})
    recording = opened(keys, pick={"tx": 0}, slots_per_realization=6, align=True)
    assert (recording.realizations, recording.findings.dead_slots) == (1, 1)
    ratios = np.abs(recording.read([0], WINDOW)[0] / H[0])
    np.testing.assert_allclose(ratios / ratios[:1, :, :1], 1, rtol=1e-4)


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        ("int16.npy", {"axes": [*AXES, "part"], "pick": {"part": 0}}, 'real-valued.*"iq"'),
        ("int16.npy", {"axes": ["iq", *AXES]}, "'iq' must have the length 2"),
        ("plain.npy", {"axes": ["realization", "iq", "slot", "tone"]}, "complex already"),
        ("plain.npy", {"axes": ["path", *AXES[1:]]}, "only one may be"),
        ("plain.npy", {"skip_tones": [96]}, "skip_tones: 96 is beyond"),
        ("plain.npy", {"skip_tones": ["9:3"]}, "skip_tones: 9:3 is empty"),
        ("plain.npy", {"skip_tones": [-1]}, "skip_tones: must be at least 0"),
        ("plain.npy", {"skip_tones": ["10:80"]}, "a third is the most"),
        ("plain.npy", {"tone_order": "descending"}, "tone_order"),
        ("plain.npy", {"align": "no"}, "align: must be true or false"),
        ("plain.npy", {"tap_spacing_ns": 5}, "applies only if one of the axes is 'delay'"),
        ("plain.npy", {"max_delay_ns": 3e-7}, "seconds. Did you mean 300"),
        ("junk.npy", {"skip_tones": [0]}, "NaN.*skip_tones"),
        ("taps.npy", {"tap_spacing_ns": None}, "tap_spacing_ns: is missing"),
        ("taps.npy", {"tap_spacing_ns": 2.5e-8}, "Did you mean 25"),
        ("taps.npy", {"tap_spacing_ns": 40e6}, "sample rate in Hz. Did you mean 25"),
        ("sionna.npz", {"delays": None}, "delays: is missing"),
        ("sionna.npz", {"delays": "taus"}, "Did you mean 'tau'"),
        ("sionna.npz", {"delays": "a"}, "must be real numbers"),
        ("gains.mat", {"axes": ["path", "slot", "antenna", "realization"]}, "does not fit"),
        ("walk-*.mat", {"file": "nothing-*.mat"}, "matches no file"),
        ("list", {"file": ["a.npy", "./a.npy"]}, "named twice"),
        ("list", {"file": []}, "list is empty"),
    ],
)
def test_keys_that_do_not_suit_the_file_are_refused(forms, name, changes, message):
    with pytest.raises(InputError, match=message):
        opened(forms[name], **changes)


def test_files_of_different_layouts_and_delays_in_ns_are_refused(forms, tmp_path):
    np.save(tmp_path / "narrow.npy", H[..., :48])
    with pytest.raises(InputError, match=r"narrow.npy: has 2 antennas and 48 tones, but plain"):
        opened(forms["plain.npy"], file=[forms["plain.npy"]["file"], tmp_path / "narrow.npy"])
    np.savez(tmp_path / "ns.npz", a=GAINS, tau=TAPS * TAP_NS)
    with pytest.raises(InputError, match="must be in seconds"):
        opened(forms["sionna.npz"], file=tmp_path / "ns.npz", axes=[*AXES[:3], "path"])


@pytest.mark.parametrize("given", [0.005, 200])
def test_a_sample_interval_in_seconds_or_hz_gets_a_hint(forms, given):
    with pytest.raises(InputError, match=r"did you mean 5\?"):
        opened(forms["plain.npy"], sample_interval_ms=given).check(WINDOW)


def test_forms_that_are_not_declared_are_noticed(forms, tmp_path):
    def warnings(array):
        np.save(tmp_path / "h.npy", array)
        return " ".join(opened(forms["plain.npy"], file=tmp_path / "h.npy").findings.warnings)

    guarded = np.fft.ifftshift(np.pad(H, [(0, 0)] * 3 + [(16, 16)]), axes=-1)
    guarded[..., 0] = 100
    assert 'skip_tones = [0, "48:79"]' in warnings(guarded)
    assert 'tone_order = "fft"' in warnings(guarded)
    assert 'tone_order = "fft"' in warnings(np.fft.ifftshift(H, axes=-1))
    assert "tap_spacing_ns" in warnings(np.fft.ifft(H))
    assert "path gains" in warnings(np.load(forms["taps.npy"]["file"]))


@pytest.mark.parametrize(
    ("name", "data", "message"),
    [
        ("log.dat", b"\x00\xd5\xbb" * 99, "Intel 5300.*csiread.*numpy.save"),
        ("capture", b"\xd4\xc3\xb2\xa1" * 99, "packet capture.*CSIKit"),
        ("log.dat", b"\x01" * 99, "by its name, it is a capture. That format"),
        (
            "log.csi",
            b"\x01" * 99,
            "it is a capture. That format is not read. Read it with the tool",
        ),
        ("srs.bin", b"\x01" * 99, "numpy.fromfile"),
        ("h.pkl", b"\x80\x04" * 99, "pickled"),
    ],
)
def test_a_capture_is_refused_with_how_to_convert_it(forms, tmp_path, name, data, message):
    (tmp_path / name).write_bytes(data)
    with pytest.raises(InputError, match=message):
        opened(forms["plain.npy"], file=tmp_path / name)


@pytest.mark.parametrize(
    "second",
    [{"model": Cdl(), "max_delay_ns": 200}, {"model": Cdl("C")}, {"model": "CDL-B"}],
)
def test_channels_that_results_could_not_tell_apart_are_refused(second):
    with pytest.raises(InputError, match="two entries are called 'x'"):
        Sweep(channel=[{"model": Cdl(), "name": "x"}, second | {"name": "x"}])
    assert len(Sweep(channel=[Cdl(), replace(Cdl(), speed_kmh=9)]).channel) == 2
