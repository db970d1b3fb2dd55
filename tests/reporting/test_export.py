import functools

import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat

from mcc_ray.common.errors import InputError, MccRayError
from mcc_ray.reporting.export import export
from tests.synthetic import AWKWARD, make_result


@pytest.fixture
def result(tmp_path):
    result = make_result(
        tmp_path / "workspace",
        patterns=AWKWARD,
        k=[4, 5],
        channel=["TDL-A", "CDL-B"],
        snr_db=-2.5,
        realizations=3,
    )
    # Many pieces, the first of them with no direction at all.
    result.iter_samples = functools.partial(result.iter_samples, rows=70)
    return result


@pytest.mark.parametrize("samples", [False, True])
def test_csv_and_parquet_hold_the_table(result, tmp_path, samples):
    expected = result.samples if samples else result.summary
    path = export(result, tmp_path / "new" / "out.parquet", samples=samples)
    pd.testing.assert_frame_equal(pd.read_parquet(path), expected)
    path = export(result, str(tmp_path / "out.CSV"), samples=samples)
    assert path.read_bytes().startswith(b"\xef\xbb\xbfpattern,")
    pd.testing.assert_frame_equal(
        pd.read_csv(path),
        expected.replace({"=1+1": "'=1+1"}),
        check_dtype=False,
        check_exact=True,
    )


def test_mat_holds_the_summary(result, tmp_path):
    saved = loadmat(export(result, tmp_path / "out.mat"), simplify_cells=True)
    for name, column in result.summary.items():
        np.testing.assert_array_equal(saved[name], column.to_numpy())
    assert saved["k"].dtype == float  # MATLAB rounds any arithmetic on integers.


def test_mat_samples_index_their_points_from_one(result, tmp_path):
    saved = loadmat(export(result, tmp_path / "out.mat", samples=True), simplify_cells=True)
    for name in ("realization", "shift", "nmse"):
        np.testing.assert_array_equal(saved[name], result.samples[name])
    for name in ("pattern", "k", "direction_deg"):
        settings = saved["points"][name][saved["point"].astype(int) - 1]
        np.testing.assert_array_equal(settings, result.samples[name].to_numpy())


def test_a_bad_path_is_refused(result, tmp_path):
    (tmp_path / "folder.csv").mkdir()
    (tmp_path / "file").touch()
    for name, cause in (("a.xlsx", ".parquet"), ("folder.csv", "folder"), ("file/a.csv", "file")):
        with pytest.raises(InputError, match=cause):
            export(result, tmp_path / name)


def test_a_failure_keeps_the_earlier_file(result, tmp_path):
    path = export(result, tmp_path / "out" / "a.csv")
    earlier, first = path.read_bytes(), next(result.iter_samples())

    def pieces():
        yield first
        raise OSError(28, "No space left on device")

    result.iter_samples = pieces
    with pytest.raises(MccRayError, match="No space left"):
        export(result, path, samples=True)
    assert list(path.parent.iterdir()) == [path] and path.read_bytes() == earlier
