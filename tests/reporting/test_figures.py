import io
import re
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen

from mcc_ray.common.errors import InputError
from mcc_ray.reporting.drawing.frames import MOST_PANELS
from mcc_ray.reporting.drawing.palette import pattern_styles
from mcc_ray.reporting.drawing.styles import render
from mcc_ray.reporting.figures import plot
from tests.synthetic import AWKWARD, make_result

pytestmark = pytest.mark.filterwarnings("error::UserWarning")  # Missing glyphs, crushed layouts.


def test_curves_and_bands_are_the_summary(tmp_path):
    result = make_result(tmp_path, snr_db=[20.0, -10.0, 0.0])
    before = dict(matplotlib.rcParams.items())
    (axes,) = plot(result).axes
    assert dict(matplotlib.rcParams.items()) == before
    assert (axes.get_xlabel(), axes.get_ylabel()[-9:]) == ("SNR (dB)", "NMSE (dB)")
    assert [line.get_label() for line in axes.lines] == ["mcc", "3gpp"]
    for line, band in zip(axes.lines, axes.collections, strict=True):
        rows = result.summary[result.summary["pattern"] == line.get_label()].sort_values("snr_db")
        np.testing.assert_array_equal(line.get_xydata(), rows[["snr_db", "nmse_db"]])
        ends = {*rows["nmse_db_low"], *rows["nmse_db_high"]}
        assert set(band.get_paths()[0].vertices[:, 1]) == ends


@pytest.mark.parametrize(
    ("axes", "panels"),
    [
        ({"patterns": ["mcc"], "realizations": 1}, 1),
        ({"patterns": [f"pattern {number}" for number in range(30)], "k": [4, 5]}, 1),
        ({"estimator": ["fista", "hold", "x" * 300], "channel": ["CDL-B", "TDL-A"]}, 2),
        ({"interval_ms": [2.5, 5.0, 10.0], "window": [4, 6], "antennas": [1, 16]}, 4),
    ],
)
def test_every_point_is_drawn_once(tmp_path, axes, panels):
    result = make_result(tmp_path, **axes)
    figure = plot(result)
    figure.draw_without_rendering()
    assert len(figure.axes) == panels
    along = 1 if result.varying else 0
    drawn = [v for each in figure.axes for line in each.lines for v in line.get_xydata()[:, along]]
    assert sorted(drawn) == sorted(result.summary["nmse_db"])


def test_a_channel_without_the_swept_setting_is_a_level_line(tmp_path):
    result = make_result(tmp_path, channel=["CDL-B", "TDL-A"], direction_deg=[0.0, 45.0, 90.0])
    cdl, tdl = plot(result).axes
    assert list(cdl.lines[0].get_xdata()) == [0, 45, 90]
    level = result.summary.query("channel == 'TDL-A' and pattern == 'mcc'")["nmse_db"].item()
    assert tdl.lines[0].get_xydata().tolist() == [[0, level], [90, level]]


def test_a_figure_says_what_it_leaves_out(tmp_path):
    axes = {"snr_db": [0.0, 5.0, 10.0, 15.0], "window": [1, 2, 3, 4], "antennas": [1, 2, 4, 8]}
    figure = plot(make_result(tmp_path, realizations=5, **axes))
    assert len(figure.axes) == MOST_PANELS
    assert "12 of 16 panels" in figure.get_suptitle() and "unbounded" in figure.get_suptitle()


def test_what_is_not_recovered_is_greyed_out_and_the_title_says_what_is_drawn(tmp_path):
    result = make_result(tmp_path, snr_db=[-10.0, 20.0, 30.0], antennas=4, phase_error_deg=5.0)
    (axes,) = plot(result).axes
    (area,) = axes.patches
    assert area.get_x() < -10 and area.get_x() + area.get_width() == pytest.approx(5)
    title = axes.get_title().replace("\n", " ")
    assert title.startswith("Channel estimation error against SNR CDL-B, fista, k = 4, 4 antennas")
    assert "phase error 5 deg" in title and "no pattern recovers" in title and "demo" not in title
    (axes,) = plot(result, where={"snr_db": [20, 30]}, title="").axes
    assert not axes.patches and not axes.get_title()


def test_two_long_axes_give_heat_maps_on_one_scale(tmp_path):
    result = make_result(tmp_path, snr_db=[float(-n) for n in range(14)], window=[*range(1, 14)])
    *maps, _ = plot(result).axes
    assert [axes.get_title() for axes in maps] == ["mcc", "3gpp"]
    for axes in maps:
        rows = result.summary[result.summary["pattern"] == axes.get_title()]
        expected = rows.pivot(index="window", columns="snr_db", values="nmse_db")
        np.testing.assert_array_equal(axes.collections[0].get_array(), expected)
        assert axes.collections[0].get_clim() == tuple(
            result.summary["nmse_db"].agg(["min", "max"])
        )


def test_options_choose_axis_values_and_size(tmp_path):
    result = make_result(tmp_path, snr_db=[0.0, 10.0, 20.0], window=[4, 6])
    figure = plot(result, x="window", where={"snr_db": 10, "pattern": ["3gpp"]}, width_in=3.5)
    ((line,),) = [axes.lines for axes in figure.axes]
    expected = result.summary.query("snr_db == 10 and pattern == '3gpp'")
    np.testing.assert_array_equal(line.get_xydata(), expected[["window", "nmse_db"]])
    assert figure.get_figwidth() == 3.5
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert list(plot(result, x="shift").axes[0].lines[0].get_xdata()) == [0, 1, 2, 3]
    for options, message in (
        ({"x": "snr"}, "Did you mean 'snr_db'"),
        ({"where": {"window": 5}}, "has the values 4, 6"),
        ({"x": "window", "y": "window"}, "two different settings"),
        ({"width_in": 0}, "width_in"),
    ):
        with pytest.raises(InputError, match=message):
            plot(result, **options)


def test_a_style_follows_from_the_name_and_none_is_shared():
    names = ["mcc", "coverage", "collinearity", "3gpp", "chirp", "random", "mine", "yours"]
    together = pattern_styles(names)
    assert all(pattern_styles([name])[name] == together[name] for name in names)
    assert len({style.color for style in together.values()}) == len(names)
    crowd = pattern_styles([*names, *AWKWARD, *(f"p{number}" for number in range(30))])
    assert len({(style.color, style.marker) for style in crowd.values()}) == len(crowd)
    alike = pattern_styles(["4 blocks", "16 blocks", "68 blocks", "272 blocks"])
    assert len({style.color for style in alike.values()}) == len(alike)


def test_names_are_drawn_as_typed(tmp_path):
    names = [name for name in AWKWARD if name.isascii()]
    result = make_result(tmp_path, patterns=names, snr_db=[0.0, 10.0])
    result.record.title = "$a$"
    figure = plot(result)
    file = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(file, format="svg")
    texts = set(ElementTree.fromstring(file.getvalue()).itertext())
    assert texts >= {"$a$", *names}
    assert not re.search(rb"/Type3", render(figure, "pdf"))


def test_a_rare_character_uses_an_installed_font_or_shows_its_code(tmp_path, python):
    # Characters from a private-use plane, so that only this font can have one of them.
    pen = TTGlyphPen(None)
    pen.moveTo((0, 0))
    pen.lineTo((0, 500))
    pen.lineTo((500, 0))
    pen.closePath()
    font = FontBuilder(1000, isTTF=True)
    font.setupGlyphOrder([".notdef", "rare"])
    font.setupCharacterMap({0x10AB01: "rare"})
    font.setupGlyf(dict.fromkeys([".notdef", "rare"], pen.glyph()))
    font.setupHorizontalMetrics(dict.fromkeys([".notdef", "rare"], (600, 0)))
    font.setupHorizontalHeader(ascent=800, descent=-200)
    font.setupNameTable({"familyName": "Rare", "styleName": "Regular", "psName": "Rare"})
    font.setupOS2()
    font.setupPost()
    (tmp_path / "fonts").mkdir()
    font.save(tmp_path / "fonts" / "rare.ttf")
    make_result(tmp_path, patterns=["\U0010ab01 \U0010ab02 α"], snr_db=[0.0, 10.0])
    program = """
import sys, warnings
from mcc_ray.reporting.figures import plot
from mcc_ray.reporting.drawing.styles import render
from mcc_ray.results.loading import load
warnings.simplefilter("error", UserWarning)
figure = plot(load("demo", sys.argv[1]))
print(ascii(figure.legends[0].texts[0].get_text()), b"Rare" in render(figure, "pdf"))
"""
    printed = python(program, tmp_path, XDG_DATA_HOME=str(tmp_path))
    assert printed.strip() == r"'\U0010ab01 [U+10AB02] \u03b1' True"
