"""Tables and figures for a paper."""

import re
import shutil
import subprocess
from dataclasses import replace
from xml.etree import ElementTree

import pytest
from PIL import Image

from mcc_ray import InputError, Sweep, __version__, export, save_figure
from mcc_ray.reporting.drawing.palette import pattern_styles
from tests.support import compute_here
from tests.synthetic import AWKWARD, make_result

NAME = "a_b & 5%"
PAGE = r"""\documentclass[twocolumn]{article}
\usepackage{booktabs,graphicx}
\setlength{\textwidth}{7.16in}\setlength{\columnsep}{0.16in}\setlength{\textheight}{9.3in}
\begin{document} Text. \input{0}\input{1}\par\noindent\includegraphics{figure} \end{document}"""


def test_the_table_holds_the_ranking_with_its_intervals(tmp_path):
    result = make_result(tmp_path, NAME, patterns=[NAME, "3gpp"], snr_db=[-10.0, 30.0])
    text = export(result, tmp_path / "t.tex").read_text()
    assert f"mcc-ray {__version__}, sweep {result.record.id}" in text
    rows = [line.replace("$-$", "-") for line in text.splitlines() if line.endswith(r"\\")]
    lost, first = result.summary.iloc[0], result.summary.query("snr_db == 30").iloc[0]
    assert r"\multicolumn{2}{c}{SNR (dB)}" in rows[0] and rows[1] == r"Pattern & -10 & 30 \\"
    figures = rf"{lost.nmse_db:.2f}$^\dagger$ & \textbf{{{first.nmse_db:.2f}}}"
    assert rows[2] == rf"a\_b \& 5\% & {figures} \\" and "No pattern recovers" in text
    assert f"[{first.nmse_db_low:.2f}, {first.nmse_db_high:.2f}]" in rows[3]
    assert len(rows) == 6 and "textbf" not in rows[4]
    alone = export(make_result(tmp_path, NAME, realizations=20), tmp_path / "t.tex").read_text()
    assert r"& 1.00 [1.00, 1.00] \\" in alone
    assert r"\label{tab:a-b-5}" in alone and r"\label{tab:a-b-5}" in text


def test_a_table_prints_no_minus_zero_and_names_both_snrs(tmp_path):
    sweep = Sweep(name="Dağ", patterns="3gpp", k=2, tones=4, antennas=2, estimator="hold")
    result = compute_here(replace(sweep, metric="efficiency", realizations=2), tmp_path)
    text = export(result, tmp_path / "t.tex").read_text("utf-8")
    assert "Dağ. " in text and "uplink SNR 30 dB, downlink SNR 10 dB" in text
    assert result.metric.text(-0.004) == "0.00 bit/s/Hz"


def test_what_no_paper_can_hold_is_refused(tmp_path):
    result = make_result(tmp_path, window=list(range(1, 252)), realizations=1)
    with pytest.raises(InputError, match="holds up to 500 points"):
        export(result, tmp_path / "t.tex")
    with pytest.raises(InputError, match=r"must end in \.csv or \.parquet or \.mat\."):
        export(result, tmp_path / "t.tex", samples=True)
    assert not (tmp_path / "t.tex").exists()


def test_a_figure_has_the_columns_width_and_names_its_origin(tmp_path):
    result = make_result(tmp_path, snr_db=[0.0, 10.0], window=[4, 5], interval_ms=[5.0, 10.0])
    origin = f"mcc-ray {__version__}, sweep {result.record.id}"
    with Image.open(save_figure(result, tmp_path / "f.png")) as image:
        assert (image.width, image.info["Software"]) == (2088, origin)
    svg = ElementTree.parse(save_figure(result, tmp_path / "f.svg", width_in=7)).getroot()
    assert svg.get("width") == "504pt" and origin in svg.itertext()
    pdf = save_figure(result, tmp_path / "f.pdf", where={"window": 4}).read_bytes()
    assert origin.encode() in pdf and b"/MediaBox [ 0 0 250.56 " in pdf
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf


def test_markers_alone_tell_patterns_apart():
    names = ["mcc", "3gpp", "random", *(f"mine {letter}" for letter in "ahov")]
    assert len({style.marker for style in pattern_styles(names).values()}) == len(names)


@pytest.mark.slow
@pytest.mark.skipif(
    not (shutil.which("pdflatex") and shutil.which("pdftotext")), reason="needs LaTeX and Poppler"
)
def test_latex_prints_any_name_as_it_was_typed(tmp_path):
    odd = ["[1 3 2]", "*x", r"\input{/no}", "a--b|<>", "#1"]
    latin = ["".join(map(chr, range(first, first + 4))) for first in range(0x20, 0x180, 4)]
    results = [
        make_result(tmp_path, NAME, patterns=[NAME, "3gpp"], snr_db=[10.0, 30.0]),
        make_result(tmp_path, "x\n}", patterns=[*odd, *AWKWARD, *latin], realizations=6),
    ]
    for number, result in enumerate(results):
        export(result, tmp_path / f"{number}.tex")
    save_figure(results[0], tmp_path / "figure.pdf")
    (tmp_path / "page.tex").write_text(PAGE)

    def output(*command):
        return subprocess.check_output(command, cwd=tmp_path, errors="replace")

    log = output("pdflatex", "-interaction=nonstopmode", "-halt-on-error", "page")
    assert not re.search("Overfull|too large", log)
    printed = output("pdftotext", "-layout", "page.pdf", "-")
    assert [name for name in [*odd, "b & 5%", "$x$", "[U+5BFC]"] if name not in printed] == []
