import pytest

from mcc_ray import InputError, load_sweeps
from mcc_ray.sweep.loading import bundled_sweeps
from mcc_ray.sweep.plan import Plan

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


def test_a_misspelt_bundled_name_gets_a_suggestion():
    with pytest.raises(InputError, match="Did you mean 'quickstart'"):
        load_sweeps("quikstart")


@pytest.mark.parametrize("name", bundled_sweeps())
def test_bundled_sweeps_wait_for_no_solver(name, tmp_path):
    for sweep in load_sweeps(name):
        assert all(point.key for point in Plan(sweep, tmp_path).points)


def test_the_papers_experiments_share_their_default_points(tmp_path):
    plans = [Plan(sweep, tmp_path) for sweep in load_sweeps("paper")]
    assert [len(plan.points) for plan in plans] == [42, 30, 42, 60]
    assert len(set.intersection(*({p.key for p in plan.points} for plan in plans))) == 6
