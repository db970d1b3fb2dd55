"""Files whose antennas are a panel's ports."""

import numpy as np
import pytest

from mcc_ray import Cdl, InputError, Panel, Sampling, Tdl, inspect_file
from mcc_ray.channels import draw_channels
from tests.recordings.captures import AXES, noise
from tests.recordings.cell_files import cell, notes_of, on_tones, plan_of, rays, saved

SPLIT = on_tones(*rays())[:, 0]
SPLIT_AXES = ["realization", "polarization", "column", "row", "slot", "tone"]


def test_inspect_proposes_the_panel_and_a_sweep_without_it_gets_a_note(tmp_path):
    file = saved(tmp_path, SPLIT, SPLIT_AXES)
    assert 'panel = "2x3x2"\n' in inspect_file(file.file, axes=SPLIT_AXES).sweep
    assert 'Set panel = "2x3x2"' in notes_of(file, users=1)
    assert notes_of(file, users=1, panel="2x3x2") == ""
    one = saved(tmp_path, SPLIT, SPLIT_AXES, pick={"polarization": 1}).open()
    assert (one.antennas, one.panel) == (6, Panel(2, 3, 1))


@pytest.mark.parametrize(
    "order", [("column", "row", "polarization"), ("polarization", "row", "column")]
)
def test_another_order_of_ports_is_noticed(tmp_path, order):
    ports = on_tones(*rays(columns=8)).reshape(24, 2, 8, 2, 4, 10)
    ports = np.moveaxis(ports, [SPLIT_AXES.index(name) for name in order], [1, 2, 3])
    stored, keys = ports.reshape(24, 32, 4, 10), {"users": 1, "panel": "2x8x2"}
    assert '["{}", "{}", "{}"]'.format(*order) in notes_of(saved(tmp_path, stored, AXES), **keys)
    assert notes_of(saved(tmp_path, stored, AXES, port_order=order), **keys) == ""


@pytest.mark.parametrize("model", [Cdl("B"), Cdl("D"), Cdl("E", azimuth_deg=50), Tdl("A")])
@pytest.mark.parametrize("panel", [Panel(4, 4, 2), Panel(4, 8, 1)])
def test_the_right_order_raises_no_doubt(tmp_path, model, panel):
    sizes = {"tones": 10, "slots": 2, "antennas": panel.ports, "panel": panel}
    sampling = Sampling(**sizes, tone_spacing_khz=960, interval_ms=5)
    file = saved(tmp_path, draw_channels(model, 0, range(12), sampling), AXES)
    assert "port_order" not in notes_of(file, users=1, panel=panel)


def test_ports_with_phases_of_their_own_are_picked_by_their_own_names(tmp_path):
    ports = on_tones(*rays(slots=12))[:, 0, :, :, 0] * np.exp(9j * noise((8, 2, 3, 12, 1)).real)
    recording = saved(tmp_path, ports, "realization polarization column slot tone").open()
    assert "pick = { polarization = 0, column = 0 }" in " ".join(recording.findings.warnings)


@pytest.mark.parametrize(
    ("axes", "keys", "panel", "message"),
    [
        (SPLIT_AXES, {}, "3x2x2", r"panel: is 3x2x2, but by its `axes`.* are 2x3x2"),
        ("realization column polarization row slot tone", {}, "line", "3 polarizations"),
        ("realization polarization antenna row slot tone", {}, "line", "name it 'column'"),
        (SPLIT_AXES, {"port_order": "row column"}, "2x3x2", "only if one of the axes is 'antenna'"),
        (AXES, {"port_order": "row column polarization"}, "line", "needs a panel with the 12"),
        (AXES, {"port_order": "row column"}, "2x3x2", "lacks 'polarization'"),
        (AXES, {"port_order": "row row column"}, "2x3x2", "once each"),
        (AXES, {"port_order": [2, 3, 2]}, "2x3x2", "once each"),
    ],
)
def test_ports_that_do_not_fit_are_refused(tmp_path, axes, keys, panel, message):
    array = cell()[:, 0] if axes == AXES else SPLIT
    with pytest.raises(InputError, match=message):
        plan_of(saved(tmp_path, array, axes, **keys), users=1, panel=panel)
