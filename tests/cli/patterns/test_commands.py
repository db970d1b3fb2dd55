import json
import os
import subprocess
import sys
from pathlib import Path

import matplotlib.image
import numpy as np
import pytest
import typer
from typer.testing import CliRunner

from mcc_ray.cli.patterns import commands
from mcc_ray.common.errors import InputError
from mcc_ray.patterns import Pattern, baseline, design, distance_map, known_design, read_pattern
from mcc_ray.reporting import pattern_figures


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    app = typer.Typer()
    for command in (commands.design, commands.score, commands.catalog):
        app.command()(command)
    return lambda line: CliRunner().invoke(app, line, catch_exceptions=False)


def test_design_prints_json_that_score_reads_back(run, tmp_path):
    printed = run("design 13 --json").stdout
    assert not list(tmp_path.iterdir())
    found = json.loads(printed)
    assert (found["coverage"], found["lower_bound"], found["proven"]) == (362, 362, True)
    assert found["relaxed"] == ["radius raised from 4 to 5: proven infeasible at radius 4"]
    (tmp_path / "p.json").write_text(printed, "utf-16")
    scores = json.loads(run("score p.json --json").stdout)
    for name in ("subbands", "radius", "coverage", "triple_lines", "symmetric_triples"):
        assert scores[name] == found[name]


def test_the_grid_has_slots_across_and_subbands_upward(run):
    rows = run("score 1 4 2 3").stdout.splitlines()[3:7]
    assert rows == ["3 · ■ · ·", "2 · · · ■", "1 · · ■ ·", "0 ■ · · ·"]


@pytest.mark.parametrize(
    ("words", "subbands"),
    [
        ("'[1 3 2 4]'", [0, 2, 1, 3]),
        ("[1 3 2 4]", [0, 2, 1, 3]),
        ("[1:2:5 2:2:4]", [0, 2, 4, 1, 3]),
        ("4:-1:1", [3, 2, 1, 0]),
        ("lattice-2 --k 5", [0, 2, 4, 1, 3]),
    ],
)
def test_score_takes_matlab_lists_and_lattices(run, words, subbands):
    assert json.loads(run(f"score {words} --json").stdout)["subbands"] == subbands


def test_score_says_where_the_3gpp_formula_is_not_the_standard(run):
    assert "c_srs = 22, b_srs = 2" in run("score 3gpp --k 22").stdout
    assert "c_srs" not in run("score 3gpp --k 17").stdout


def test_design_and_score_need_nothing_that_windows_lacks(tmp_path):
    (tmp_path / "p.csv").write_bytes("slot;subband\r\n1;2\r\n0;0\r\n2;1\r\n".encode("utf-16"))
    lines = [
        "design 6 --radius 4 --keep --schedule s.csv --figure a.png",
        "score p.csv mcc --k 3",
    ]
    root = Path(__file__).parents[3]
    done = subprocess.run(
        [sys.executable, str(Path(__file__).with_name("as_on_windows.py")), *lines],
        cwd=tmp_path,
        env=os.environ | {"PYTHONIOENCODING": "cp1252", "PYTHONPATH": str(root)},
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stderr
    assert "proven optimal" in done.stdout and "0,2,1" in done.stdout
    assert known_design(6, radius=4, workspace=tmp_path / "mcc-workspace")


def test_score_warns_of_an_unfair_pattern(run):
    result = run("score chirp srs:63,1 --k 17")
    assert (
        result.stderr == "Warning: chirp is unfair. It sounds 9 of 17 subbands, so users collide.\n"
    )
    assert "0.243 (Welch bound 0.236)" in result.stdout


def test_a_fresh_design_reaches_the_workspace_only_if_kept(run, tmp_path):
    line = "design 11 --kind collinearity --fresh --seed 5 --threads 1 --json --workspace w"
    subbands = tuple(json.loads(run(line).stdout)["subbands"])
    assert known_design(11, "collinearity", workspace="w").subbands != subbands
    run(f"{line} --keep")
    assert known_design(11, "collinearity", workspace="w").subbands == subbands


def test_an_unproven_design_is_never_called_optimal(run):
    printed = run("design 24").stdout
    assert "not proven" in printed and "optimal" not in printed


def test_schedule_and_figures(run, tmp_path):
    run(
        "design 10 --schedule out/s.csv --figure a.png --distance-figure b.svg --front-figure c.pdf"
    )
    table = np.loadtxt("out/s.csv", delimiter=",", skiprows=1, dtype=int)
    subbands = design(10).subbands
    assert table[3].tolist() == [3, *subbands[3:], *subbands[:3]]
    assert read_pattern("out/s.csv", variable="user_0").subbands == subbands
    assert matplotlib.image.imread("a.png").std() > 0.05
    assert "<svg" in (tmp_path / "b.svg").read_text("utf-8")
    assert (tmp_path / "c.pdf").read_bytes().startswith(b"%PDF")


def test_a_pattern_file_is_not_overwritten_however_its_path_is_spelled(run, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "p.csv").write_text("0,2,1")
    with pytest.raises(InputError, match="already reads"):
        run("score ~/p.csv --schedule ~/p.csv")
    assert (tmp_path / "p.csv").read_text() == "0,2,1"


@pytest.mark.parametrize(("name", "message"), [("file/a", "is a file"), ("a" * 300, "too long")])
def test_a_figure_that_cannot_be_written_is_refused_before_the_solve(run, tmp_path, name, message):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match=message):
        run(f"design 6 --radius 4 --figure {name}.png")
    assert not (tmp_path / "mcc-workspace").exists()


def test_figures_show_the_numbers_and_keep_names_plain():
    odd = Pattern(r"$\nope$ <b>", [0, 3, 1, 4, 2])
    figure = pattern_figures.patterns_figure([odd, baseline("chirp", 7)])
    figure.draw_without_rendering()
    assert figure.axes[0].images[0].get_array().argmax(axis=0).tolist() == [0, 3, 1, 4, 2]
    assert figure.axes[0].get_title().startswith(odd.name)
    assert figure.get_suptitle() == "The subband sounded in each slot"
    assert "unfair" in figure.axes[1].get_title()
    shown = pattern_figures.distance_figure(odd).axes[0].images[0].get_array()
    assert (shown == distance_map(odd)).all()
    kernel = pattern_figures.ambiguity_figure(odd).axes[0].images[0].get_array()
    assert kernel[40, 40] == pytest.approx(1)
    points = pattern_figures.front_figure(design(17)).axes[0].lines[1].get_xydata()
    assert points.tolist() == [[24, 742], [25, 734], [27, 727]]


def test_catalog_solves_into_a_folder_and_lists_it(run, tmp_path):
    printed = run("catalog 4 6-7 --solve --kind mcc --folder mine --threads 1").stdout
    assert len(list((tmp_path / "mine").iterdir())) == printed.count("| proven") == 3
    assert printed == run("catalog --folder mine").stdout


def test_the_manual_ends_with_the_catalog_as_it_is(run):
    manual = Path(__file__).parents[3] / "docs/catalog.md"
    assert manual.read_text("utf-8").endswith(run("catalog").stdout)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("design 40 --figure a.jpeg2", r"a\.jpeg2: the name must end in \.png"),
        ("design 40 --figure a.png --distance-figure a.png", "already"),
        ("design 40 --kind coverage --front-figure a.png", "only mcc"),
        ("design 40 --ambiguity-figure a.png --tones 12", "--tones"),
        ("score mcc", "--k"),
        ("score chrip --k 5", "Did you mean 'chirp'"),
        ("score 0,2,x,1", "'x'"),
        ("score 0,1,2 --k 4", "has 3 slots"),
        ("score gone.csv", "no such file"),
        ("score srs:63", "B_SRS"),
        ("score 0,1 1,0 --schedule s.csv", "one pattern"),
        ("catalog 9-3", "neither a period"),
        ("catalog 31", "--solve"),
        ("score lattice --k 5", "needs a step"),
        ("score lattice-2", "--k"),
    ],
)
def test_bad_input_is_refused_before_any_work(run, tmp_path, line, message):
    with pytest.raises(InputError, match=message):
        run(line)
    assert not list(tmp_path.iterdir())
