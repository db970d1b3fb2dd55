import sys

import pytest

from mcc_ray import InputError, load_sweeps
from mcc_ray.sweep.loading import bundled_descriptions, bundled_sweeps
from mcc_ray.sweep.planning.plan import Plan

TOML = 'name = "导频 α"\npatterns = ["3GPP", { file = "p.csv" }]\nk = 4\nsnr_db = [0, 10]\n'
PYTHON = """from mcc_ray import Sweep
sweep = Sweep(name="导频 α", patterns=["3gpp", "p.csv"], k=4, snr_db=range(0, 20, 10))
if __name__ == "__main__":
    raise SystemExit("not when loaded")
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
@pytest.mark.parametrize(("suffix", "text"), [(".toml", TOML), (".py", PYTHON)])
def test_files_read_alike_however_saved(tmp_path, encoding, newline, suffix, text):
    (tmp_path / "p.csv").write_text("0,2,3,1")
    path = tmp_path / f"s{suffix}"
    path.write_text(text, encoding, newline=newline)
    (sweep,) = load_sweeps(path)
    assert (sweep.name, sweep.snr_db) == ("导频 α", (0, 10))
    assert sweep.patterns[1].pattern.subbands == (0, 2, 3, 1)


@pytest.mark.parametrize(
    ("override", "key", "expected"),
    [
        ("snr_db=-5,.5", "snr_db", (-5, 0.5)),
        ("SNR_DB=[1, 2]", "snr_db", (1, 2)),
        ("realizations=7", "realizations", 7),
        ("snr_db=0:15:30", "snr_db", (0, 15, 30)),
        ("snr_db=10:10:30", "snr_db", (10, 20, 30)),
        ("snr_db=[0 10 20]", "snr_db", (0, 10, 20)),
        ("snr_db=-5,0:10:10", "snr_db", (-5, 0, 10)),
        ("realizations='7'", "realizations", 7),
        ("title=1, 2", "title", "1, 2"),
        ("name=2026", "name", "2026"),
        ("name==1+1, a", "name", "=1+1, a"),
    ],
)
def test_overrides(override, key, expected):
    assert getattr(load_sweeps("quickstart", [override])[0], key) == expected


@pytest.mark.parametrize("text", ["mcc,3gpp", "[mcc, 3gpp]", '["mcc", "3gpp"]'])
def test_an_override_needs_no_quotes(text):
    (sweep,) = load_sweeps("quickstart", [f"patterns={text}"])
    assert [choice.name for choice in sweep.patterns] == ["mcc", "3gpp"]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("s.toml", "snr_db = [0, 10\nk = 4", r"s\.toml: is not valid TOML.*line 2"),
        ("s.toml", "snr = 3", r"s\.toml: unknown key 'snr'\. Did you mean 'snr_db'"),
        ("s.toml", "", "is empty"),
        ("s.toml", "[sweep]\nk = 4", r"remove the line \[sweep\]"),
        ("s.toml", "channel = CDL-B\nk = 4", 'Write it as: channel = "CDL-B"'),
        ("s.toml", "channel = \u201cCDL-B\u201d", 'Write it as: channel = "CDL-B"'),
        ("s.toml", "patterns = [mcc, 3gpp]", r'Write it as: patterns = \["mcc", "3gpp"\]'),
        ("s.toml", "snr_db = 0, 10;", r"Write it as: snr_db = \[0, 10\]"),
        ("s.toml", "interval_ms = 2,5", "decimal point"),
        ("s.toml", "delay_spread_ns = [1 000]", "a number in groups"),
        ("s.toml", "% MATLAB\nk = 4", "A comment starts with #"),
        ("s.toml", "snr_db = 0:30:5", r"snr_db: .*Did you mean 0:5:30\?"),
        ("s.toml", '[channel]\nmodel = "CDL-A"\nsnr_db = 3', r"snr_db .* above \[channel\]"),
        ("s.py", "x = 1", "defines no sweep"),
        ("s.py", "\n1 / 0", r"s\.py: line 2: ZeroDivisionError"),
        ("s.py", "def (", r"s\.py: SyntaxError"),
        ("s.py", "from mcc_ray import Sweep\nSweep(k=1)", "line 2: k: must be at least 2"),
        ("s.yaml", "k: 4", r"must end in \.toml or \.py"),
    ],
)
def test_bad_files_are_named(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=message):
        load_sweeps(tmp_path / name)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('"0:5:10"', (0, 5, 10)),
        ("0:5:12  # a remark, 1:2", (0, 5, 10)),
        ("10:10:30", (10, 20, 30)),
        ("30:-15:0", (30, 15, 0)),
        ("0:0.1:0.3", (0, 0.1, 0.2, 0.3)),
        ("[-5 0 10]", (-5, 0, 10)),
        ("[-5, 1:3]", (-5, 1, 2, 3)),
        ("[\n  1:2,\n  '7',\n]", (1, 2, 7)),
        ('"10"', (10,)),
        ("\xa010", (10,)),
    ],
)
def test_an_axis_is_read_as_in_matlab(tmp_path, text, expected):
    (tmp_path / "s.toml").write_text(f'name = "at 1:2 [3 4]"\nsnr_db = {text}\n')
    (sweep,) = load_sweeps(tmp_path / "s.toml")
    assert (sweep.name, sweep.snr_db) == ("at 1:2 [3 4]", expected)


def test_a_range_inside_text_of_several_lines_stays_text(tmp_path):
    (tmp_path / "s.toml").write_text('title = """a \\""" [1 2]"""\n')
    assert load_sweeps(tmp_path / "s.toml")[0].title == 'a """ [1 2]'


@pytest.mark.parametrize(
    ("text", "is_doubtful"), [('"2,5"', True), ("[2,5; 7,5]", True), ('"2,5,7"', False)]
)
def test_what_may_be_a_decimal_comma_is_read_as_a_list_and_said_to_be(
    tmp_path, caplog, text, is_doubtful
):
    (tmp_path / "s.toml").write_text(f"interval_ms = {text}")
    assert load_sweeps(tmp_path / "s.toml")[0].interval_ms[:2] == (2, 5)
    assert ("separate numbers" in caplog.text) == is_doubtful


def test_so_are_settings_and_single_numbers(tmp_path):
    text = 'realizations = "20"\nestimator = { name = "fista", iterations = 10:10:20 }'
    (tmp_path / "s.toml").write_text(text)
    (sweep,) = load_sweeps(tmp_path / "s.toml")
    assert sweep.realizations == 20
    (recorded,) = load_sweeps(
        "own-file", ['channel={file="h.npy", axes=["slot", "tone"], sample_interval_ms="2.5"}']
    )
    assert recorded.channel[0].given.sample_interval_ms == 2.5
    assert [choice.estimator.iterations for choice in sweep.estimator] == [10, 20]


@pytest.mark.parametrize("source", ["quickstart", "sensitivity"])
@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("k=1", "k: must be at least 2"),
        ("snr_db=0:30:5", "snr_db: .*Did you mean 0:5:30"),
        ("delay_spread_ns=1,000", "delay_spread_ns: '1,000' may be one number or several"),
        ("channel=CDL-Z", "channel: "),
        ("estimator={name=fista}", "estimator: .*needs quotes"),
        ("max_realizations=9", "max_realizations: is the cap"),
    ],
)
def test_a_bad_override_is_blamed_and_not_the_file(source, override, message):
    with pytest.raises(InputError, match=f"^--set {message}"):
        load_sweeps(source, [override])


def test_a_bad_file_is_blamed_and_not_the_override(tmp_path):
    (tmp_path / "s.toml").write_text("k = 1")
    with pytest.raises(InputError, match=r"s\.toml: k: must be"):
        load_sweeps(tmp_path / "s.toml", ["snr_db=3"])
    assert load_sweeps(tmp_path / "s.toml", ["k=4"])[0].k == (4,)


@pytest.mark.parametrize("caller", ["s.py", "helper.py"])
def test_a_file_that_runs_its_sweep_while_it_is_loaded_computes_nothing(tmp_path, caller):
    (tmp_path / "s.py").write_text("import helper")
    (tmp_path / caller).write_text("from mcc_ray import Sweep, run\nrun(Sweep(), cpus=1)")
    with pytest.raises(InputError, match=rf"run\(\) is called while {caller} .*__main__"):
        load_sweeps(tmp_path / "s.py")
    assert {path.name for path in tmp_path.iterdir()} == {"s.py", caller}


def test_a_neighbour_replaces_neither_pythons_modules_nor_the_programs(tmp_path):
    (tmp_path / "colorsys.py").write_text("raise SystemExit")
    (tmp_path / "neighbour.py").write_text("K = 5")
    text = "import colorsys, neighbour, mcc_ray\nsweep = mcc_ray.Sweep(k=neighbour.K)"
    (tmp_path / "s.py").write_text(text)
    assert load_sweeps(tmp_path / "s.py")[0].k == (5,)
    assert "neighbour" not in sys.modules


def test_each_bundled_sweep_has_a_line_of_description():
    lines = bundled_descriptions()
    assert lines["paper"] == "The paper's four experiments."
    assert all(line.endswith((".", "?")) and len(line) < 100 for line in lines.values())


def test_a_misspelt_bundled_name_gets_a_suggestion():
    with pytest.raises(InputError, match="Did you mean 'quickstart'"):
        load_sweeps("quikstart")


# `learned` must be trained first, as tests/training does.
@pytest.mark.parametrize("name", [name for name in bundled_sweeps() if name != "learned"])
def test_bundled_sweeps_wait_for_no_solver(name, tmp_path):
    for sweep in load_sweeps(name):
        assert sweep.title
        assert all(point.key for point in Plan(sweep, tmp_path).points)


def test_the_papers_experiments_share_their_default_points(tmp_path):
    plans = [Plan(sweep, tmp_path) for sweep in load_sweeps("paper")]
    assert [len(plan.points) for plan in plans] == [42, 30, 42, 60]
    assert len(set.intersection(*({p.key for p in plan.points} for plan in plans))) == 6
