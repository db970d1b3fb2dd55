import csv
import json
from html.parser import HTMLParser

import pandas as pd
import pytest
from matplotlib.figure import Figure

from mcc_ray import Sweep
from mcc_ray.reporting.artifacts import FILES, write_artifacts
from mcc_ray.reporting.drawing.styles import render
from mcc_ray.reporting.pages import MOST_ROWS
from mcc_ray.reporting.report import sweep_report
from tests.support import compute_here
from tests.synthetic import AWKWARD, make_result


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.texts, self.links = set(), set(), []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, text):
        self.texts.add(text.strip())


@pytest.mark.slow
def test_the_report_stands_alone_and_names_the_winner(logged):
    result = logged[0]
    page = Page(result.report_path.read_text("utf-8"))
    assert len(page.links) == 4
    assert all(link.startswith("data:image/png;base64,") for link in page.links)
    assert "mcc is best for SNR 30 dB." in page.texts
    (failure,) = result.failures
    assert "for SNR -10, 0 dB" in failure and failure in page.texts
    assert "+1.00 [+1.00, +1.00]" in page.texts  # How far 3gpp was made to lag.
    for row in result.summary.itertuples():
        assert f"{row.nmse_db:.2f} [{row.nmse_db_low:.2f}, {row.nmse_db_high:.2f}]" in page.texts
    saved = pd.read_csv(result.record.folder / "summary.csv")
    pd.testing.assert_frame_equal(saved, result.summary, check_dtype=False, check_exact=True)


@pytest.mark.slow
def test_awkward_names_stay_text(logged):
    result = logged[1]
    folder = result.record.folder
    page = Page(result.report_path.read_text("utf-8"))
    assert "script" not in page.tags and page.texts >= set(AWKWARD)
    assert any("too few realizations to rank" in text for text in page.texts)  # It has five.
    patterns = json.loads((folder / "patterns.json").read_bytes())["patterns"]
    assert [pattern["name"] for pattern in patterns] == AWKWARD
    for table in set(folder.glob("*.csv")) - {folder / "tally.csv"}:  # Nothing is ranked.
        with table.open(encoding="utf-8-sig", newline="") as file:
            cells = {cell for row in csv.reader(file) for cell in row}
        assert {"'=1+1", "导频 α", "a'b\"c"} <= cells
        assert not [cell for cell in cells if cell.startswith("=")]


def test_files_are_written_again_only_when_stale_or_damaged(tmp_path):
    result = make_result(tmp_path, patterns=["random"])
    write_artifacts(result)
    paths = [path for path in result.record.folder.iterdir() if path.name in FILES]
    written = [path.stat().st_mtime_ns for path in paths]
    write_artifacts(result)
    assert [path.stat().st_mtime_ns for path in paths] == written
    figure = result.figure_path.read_bytes()
    result.figure_path.write_bytes(figure[:100])
    write_artifacts(result)
    assert result.figure_path.read_bytes() == figure
    result.record.notes.append("Mind the <gap>.")
    write_artifacts(result)
    assert "Mind the <gap>." in Page(result.report_path.read_text("utf-8")).texts


def test_the_report_names_the_rules_of_a_proof(tmp_path):
    sweep = Sweep(patterns="mcc", k=11, tones=11, estimator="hold", realizations=1)
    page = Page(sweep_report(compute_here(sweep, tmp_path), render(Figure((1, 1)), "png")))
    assert (
        "proven optimal: the lowest coverage score with a radius of at most 4, at most 10 triple "
        "lines, at most 3 pilots on a line, no pilot midway between two others"
    ) in page.texts


def test_long_tables_are_cut_and_say_so(tmp_path):
    result = make_result(tmp_path, patterns=["random"], window=list(range(1, MOST_ROWS + 2)))
    page = Page(sweep_report(result, render(Figure((1, 1)), "png")))
    assert f"The first {MOST_ROWS} of {MOST_ROWS + 1} rows; summary.csv holds all." in page.texts
