import shutil
from contextlib import ExitStack

import h5py
import numpy as np
import pytest

from mcc_ray.channels import ChannelFile, Sampling
from mcc_ray.common.errors import InputError

H = np.exp(1j * np.arange(4 * 3 * 8).reshape(4, 3, 8) / 9)
WINDOW = Sampling(tones=8, tone_spacing_khz=240, slots=3, interval_ms=5)


def described(path, **keys):
    return ChannelFile(path, axes="realization slot tone", sample_interval_ms=5, **keys)


def assert_reads(path, **keys):
    found = described(path, **keys).open().read(range(4), WINDOW)
    np.testing.assert_allclose(found[:, 0], H, atol=1e-6)


@pytest.fixture
def folder(tmp_path):
    """Has link.h5, which links to whole.h5, and virtual.h5, which joins two halves."""
    (tmp_path / "here/parts").mkdir(parents=True)
    folder = tmp_path / "here"
    layout = h5py.VirtualLayout(H.shape, H.dtype)
    for name, part in (("whole", slice(4)), ("a", slice(2)), ("b", slice(2, 4))):
        with h5py.File(folder / f"parts/{name}.h5", "w") as file:
            file["H"] = H[part]
        if name != "whole":
            layout[part] = h5py.VirtualSource(f"parts/{name}.h5", "H", H[part].shape)
    with h5py.File(folder / "virtual.h5", "w") as file:
        file.create_virtual_dataset("H", layout)
    with h5py.File(folder / "link.h5", "w") as file:
        file["run/H"] = h5py.ExternalLink("parts/whole.h5", "/H")
        file["latest"] = h5py.SoftLink("/run/H")
    return folder


@pytest.mark.parametrize("options", [{}, {"mode": "r+"}, {"locking": False}, {"locking": True}])
def test_files_that_this_process_holds_open_are_read(folder, options):
    for held in (["parts/whole", "parts/a"], ["link", "virtual"]):
        with ExitStack() as stack:
            for name in held:
                stack.enter_context(h5py.File(folder / f"{name}.h5", **options))
            for name in ("parts/whole", "link", "virtual"):
                assert_reads(folder / f"{name}.h5")


@pytest.mark.parametrize(("name", "needs"), [("link", ["whole"]), ("virtual", ["a", "b"])])
def test_linked_files_travel_and_a_missing_one_is_named(folder, tmp_path, name, needs):
    source = described(folder / f"{name}.h5")
    assert source.files() == [source.file, *(folder / f"parts/{need}.h5" for need in needs)]
    (tmp_path / "there/parts").mkdir(parents=True)
    moved = {path: tmp_path / "there" / path.relative_to(folder) for path in source.files()}
    for old, new in moved.items():
        shutil.move(old, new)
    assert_reads(source.with_files(moved).file)
    (tmp_path / f"there/parts/{needs[-1]}.h5").unlink()
    for use in (ChannelFile.open, ChannelFile.files):
        with pytest.raises(InputError, match=f"parts/{needs[-1]}.h5, which is missing"):
            use(source.with_files(moved))


def test_links_are_followed_by_name(folder):
    assert_reads(folder / "link.h5", variable="run/H")
    assert_reads(folder / "link.h5", variable="latest")
    assert len(described(folder / "link.h5", variable="latest").files()) == 2


def test_a_source_that_changes_or_lacks_its_dataset_is_noticed(folder):
    recording = described(folder / "virtual.h5").open()
    with h5py.File(folder / "parts/b.h5", "w") as file:
        file["other"] = H
    with pytest.raises(InputError, match="changed while"):
        recording.read([0], WINDOW)
    with pytest.raises(InputError, match=r"b\.h5, which lacks that"):
        described(folder / "virtual.h5").open()


@pytest.mark.parametrize("kind", ["hard", "external", "cell"])
def test_links_that_run_in_a_circle_are_followed_once(tmp_path, kind):
    with h5py.File(tmp_path / "h.h5", "w") as file:
        file["run/H"] = H
        cells = file.create_dataset("cells", (1, 2), h5py.ref_dtype)
        cells.attrs["MATLAB_class"] = np.bytes_("cell")
        for place, name in enumerate("ab"):
            if kind == "cell":
                cells[0, place] = cells.ref
            else:
                file[f"run/{name}"] = file if kind == "hard" else h5py.ExternalLink("h.h5", "/")
    assert_reads(tmp_path / "h.h5")
    assert_reads(tmp_path / "h.h5", variable="run/H" if kind == "cell" else "run/a/run/H")


def test_names_in_latin_1_are_read(tmp_path):
    with h5py.File(tmp_path / "h.h5", "w") as file:
        file["Höhe".encode("latin-1")] = 3
        file.create_group("Büro".encode("latin-1"))["H"] = H
    assert_reads(tmp_path / "h.h5")
    assert_reads(tmp_path / "h.h5", variable="Büro/H")


def test_raw_storage_is_found_beside_the_file_and_travels(folder):
    raw = folder / "parts/h.raw"
    raw.write_bytes(b"head" + H.tobytes())
    with h5py.File(folder / "h.h5", "w") as file:
        file.create_dataset("H", H.shape, H.dtype, external=[("parts/h.raw", 4, H.nbytes)])
    assert_reads(folder / "h.h5")
    assert described(folder / "h.h5").linked_files() == [raw]
    raw.write_bytes(H.tobytes())
    with pytest.raises(InputError, match=r"h\.raw, which is missing or short"):
        described(folder / "h.h5").open()


def test_a_missing_filter_is_named(tmp_path):
    with h5py.File(tmp_path / "h.h5", "w") as file:
        options = {"chunks": H.shape, "compression": 32015, "allow_unknown_filter": True}
        dataset = file.create_dataset("H", H.shape, H.dtype, **options)
        dataset.id.write_direct_chunk((0, 0, 0), H.tobytes())
    with pytest.raises(InputError, match=r"filter 32015.*not installed"):
        described(tmp_path / "h.h5").open()
