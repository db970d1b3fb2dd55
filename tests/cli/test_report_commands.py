import sys

import pandas as pd
import pytest

from mcc_ray.cli import main
from tests.synthetic import make_result


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["mcc-ray", *arguments])
        with pytest.raises(SystemExit) as ended:
            main()
        printed = capsys.readouterr()
        return ended.value.code or 0, printed.out + printed.err

    return run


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


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["export", "dmo", "--to", "a.csv"], "Did you mean 'demo'"),
        (["export", "demo", "--to", "a.xlsx"], ".csv, .parquet, .mat"),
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
