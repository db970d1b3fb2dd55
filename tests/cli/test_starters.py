import re
from dataclasses import replace

import pytest

from mcc_ray import InputError, load_sweeps
from mcc_ray.cli.starters import init
from mcc_ray.sweep.axes import AXES
from mcc_ray.sweep.definition import KEYS
from mcc_ray.sweep.loading import bundled_sweeps
from mcc_ray.sweep.planning.plan import Plan


def keys(sweep, workspace):
    return [point.key for point in Plan(sweep, workspace).points]


@pytest.mark.parametrize("suffix", [".toml", ".py"])
def test_the_starter_shows_every_axis_at_its_default(tmp_path, suffix):
    file = tmp_path / f'导 "1"{suffix}'
    init(file)
    (starter,) = load_sweeps(file)
    assert (starter.name, starter.snr_db) == ('导 "1"', (0, 10, 20, 30))
    text = re.sub(rf"# (?=({'|'.join(KEYS)}) ?=)", "", file.read_text("utf-8"))
    file.write_text(text, "utf-8")
    (whole,) = load_sweeps(file)
    assert all(getattr(whole, name) for name in AXES) and whole.title
    assert keys(whole, tmp_path) == keys(starter, tmp_path)


# `learned` must be trained first, as tests/training does.
@pytest.mark.parametrize("name", [name for name in bundled_sweeps() if name != "learned"])
def test_a_copy_is_the_same_sweep_with_its_own_data(tmp_path, name):
    init(tmp_path / "new" / "mine", name)
    (file,) = tmp_path.glob("new/mine.*")
    copy, original = load_sweeps(file)[0], load_sweeps(name)[0]
    assert copy.name == ("mine" if original.name == name else original.name)
    assert all(path.is_relative_to(tmp_path) for path in copy.files())
    assert keys(replace(copy, name=name), tmp_path) == keys(original, tmp_path)


def test_nothing_is_overwritten(tmp_path):
    (tmp_path / "data").mkdir()
    mine = [tmp_path / "a.toml", tmp_path / "data" / "channel.mat"]
    for path in mine:
        path.write_text("mine")
    with pytest.raises(InputError, match=r"a\.toml: exists already"):
        init(tmp_path / "a")
    with pytest.raises(InputError, match=r"channel\.mat: exists with other contents"):
        init(tmp_path / "b.toml", "own-file")
    assert [path.read_text() for path in mine] == ["mine", "mine"]
    assert not (tmp_path / "b.toml").exists()


@pytest.mark.parametrize(
    ("file", "bundled", "message"),
    [
        ("a.txt", None, r"must end in \.toml or \.py"),
        ("a.toml", "own-estimator", r"must end in \.py"),
        ("a.toml", "quikstart", "--from: .*Did you mean 'quickstart'"),
    ],
)
def test_a_wrong_name_is_told_the_right_one(tmp_path, file, bundled, message):
    with pytest.raises(InputError, match=message):
        init(tmp_path / file, bundled)


def test_the_command_says_what_to_do_next(command):
    assert command("init", "my first.toml")[1].endswith("mcc-ray run 'my first.toml'\n")
