"""Tables and figures for a paper."""

import re
import shutil
import subprocess
from xml.etree import ElementTree

import pytest
from PIL import Image

from mcc_ray import InputError, __version__, export, save_figure
from mcc_ray.reporting.drawing.palette import pattern_styles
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
    first = result.summary.query("snr_db == 30").iloc[0]
    figure = "{nmse_db:.2f} [{nmse_db_low:.2f}, {nmse_db_high:.2f}]".format(**first)
    assert rows[0] == r"SNR (dB) & Pattern & NMSE (dB) & Behind the first \\"
    assert rows[3] == rf"30 & \textbf{{a\_b \& 5\%}} & {figure} &  \\"
    assert rows[4].endswith(r"& 1.00 [1.00, 1.00] \\") and "textbf" not in rows[4]
    assert rows[1].startswith(r"-10 & a\_b \& 5\%$^\dagger$ &") and "No pattern recovers" in text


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
