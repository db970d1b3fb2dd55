import pandas as pd
import pytest

from tests.synthetic import make_result


def test_list_export_and_compare_use_the_default_workspace(command, tmp_path):
    assert "holds no sweep" in command("list")[1]
    first = make_result(tmp_path / "mcc-workspace", "[bold]a", snr_db=[0.0, 30.0])
    second = make_result(tmp_path / "mcc-workspace", "b", offset_db=1)
    _, *lines = command("list")[1].splitlines()
    assert [line.split()[:2] for line in lines] == [
        [result.reference, "finished"] for result in (first, second)
    ]
    assert lines[0].split()[-3:] == ["4", "256", "snr_db"]
    assert command("export", "[bold]a", "--to", "a.csv", "--samples")[0] == 0
    assert len(pd.read_csv("a.csv")) == 256
    code, printed = command("compare", "[bold]a", "b", "--to", "d.csv", "--to", "d.png")
    assert code == 0 and "b versus [bold]a: better at 0, worse at 2" in printed
    assert pd.read_csv("d.csv")["difference_db"].tolist() == pytest.approx([1, 1])
    assert (tmp_path / "d.png").exists()


def test_show_ends_with_the_verdict_and_sums_up_a_large_sweep(command, tmp_path):
    make_result(tmp_path / "mcc-workspace", snr_db=[-10.0, 30.0])
    lines = command("show", "demo")[1].splitlines()
    assert [line.endswith("not recovered") for line in lines[3:7]] == [True, True, False, False]
    assert lines[-2] == "mcc is best for SNR 30 dB." and lines[-1].startswith("No pattern recovers")
    make_result(tmp_path / "mcc-workspace", "large", window=list(range(10, 50)))
    printed = command("show", "large")[1]
    assert "sums up 80 points" in printed and "--all" in printed and printed.count("\n") < 15
    assert printed.splitlines()[4].split()[:4] == ["3gpp", "40", "0", "0"]
    assert command("show", "large", "--all")[1].count("3gpp") == 40


def test_a_stopped_sweep_is_shown_and_exported_with_a_mark(command, tmp_path):
    record = make_result(tmp_path / "mcc-workspace").record
    record.points[0].realizations = 20
    record.save("stopped")
    code, printed = command("show", "demo", "--to", "so-far.html")
    assert code == 0 and "(partial)" in printed and "128 of its 144 solves" in printed
    assert "128 of its 144 solves" in (tmp_path / "so-far.html").read_text("utf-8")
    code, printed = command("export", "demo", "--to", "a.csv")
    assert code == 0 and "Partial" in printed and pd.read_csv("a.csv")["partial"].all()


def test_a_bare_name_means_your_own(command, tmp_path, monkeypatch):
    references = {}
    for seed, owner in enumerate(["me", "colleague"]):
        record = make_result(tmp_path / "mcc-workspace", seed=seed).record
        record.owners, references[owner] = [owner], record.reference
        record.save("finished")
    monkeypatch.setenv("MCC_RAY_OWNER", "me")
    assert references["me"] in command("show", "demo")[1]
    assert references["me"] in command("export", "demo", "--to", "a.csv")[1]
    assert "run by colleague" in command("show", references["colleague"])[1]
    assert [line.split()[2] for line in command("list")[1].splitlines()] == ["owner", *references]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["export", "dmo", "--to", "a.csv"], "Did you mean 'demo'"),
        (["export", "demo", "--to", "a.xlsx"], ".csv or .parquet or .mat"),
        (["show", "demo", "--to", "a.csv"], ".png or .pdf or .svg or .html"),
        (["compare", "demo"], "two sweeps"),
        (["compare", "demo", "demo", "--to", "a.doc"], ".html"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(command, tmp_path, arguments, message):
    make_result(tmp_path / "mcc-workspace")
    before = set(tmp_path.rglob("*"))
    code, printed = command(*arguments)
    assert code == 2 and message in printed
    assert set(tmp_path.rglob("*")) == before
