"""The antenna panel of TR 38.901."""

import numpy as np
import pytest

from mcc_ray import Cdl, InputError, Panel, Sampling
from mcc_ray.channels import covariance_of, draw_channels
from mcc_ray.channels.panel import to_beams
from tests.support import DATA

# Spatial covariances of Sionna 2.2, from 4,000 draws each, named PROFILE_AZIMUTH_PANEL.
SIONNA = np.load(DATA / "panel_covariances.npz")


def sampling(panel, **keys):
    keys = {"tones": 8, "tone_spacing_khz": 20_000, "slots": 4, "interval_ms": 200} | keys
    return Sampling(antennas=panel.ports, panel=panel, **keys)


def snapshots(model, panel, count):
    """Return (port, snapshot), over a band and a time that are long enough to average."""
    return np.hstack(draw_channels(model, 1, range(count), sampling(panel))).reshape(
        panel.ports, -1
    )


@pytest.mark.parametrize("case", SIONNA.files)
def test_spatial_covariance_is_sionnas(case):
    profile, azimuth_deg, size = case.split("_")
    panel = Panel(*map(int, size.split("x")))
    ports = snapshots(Cdl(profile[-1], azimuth_deg=float(azimuth_deg)), panel, 1000)
    assert np.abs(ports @ ports.conj().T / ports.shape[1] - SIONNA[case]).max() < 0.03


@pytest.mark.parametrize("profile", "ABCDE")
def test_ports_have_power_1_and_beams_the_power_of_the_closed_form(profile):
    panel = Panel(2, 3, 2, elements_per_port=3, row_spacing=0.8, column_spacing=0.6)
    model = Cdl(profile, azimuth_deg=50)
    ports = snapshots(model, panel, 250)
    assert np.mean(np.abs(ports) ** 2, axis=1) == pytest.approx(1, abs=0.08)
    expected = covariance_of(model, sampling(panel), beams=True)[:, 3, 7].real
    assert expected.mean() == pytest.approx(1)
    beams = np.mean(np.abs(to_beams(ports[None], panel)[0]) ** 2, axis=1)
    assert beams == pytest.approx(expected, rel=0.15, abs=0.003)


def test_a_port_is_the_sum_of_its_elements():
    elements = snapshots(Cdl("C"), Panel(6, 2, 1, row_spacing=0.7), 400)
    ports = snapshots(Cdl("C"), Panel(2, 2, 1, elements_per_port=3, row_spacing=0.7), 400)
    summed = elements.reshape(4, 3, -1).sum(axis=1)
    assert np.corrcoef(ports) == pytest.approx(np.corrcoef(summed), abs=0.02)
    assert np.abs(np.corrcoef(elements[[0, 1]]) - np.corrcoef(ports[:2])).max() > 0.2


def test_the_element_is_65_degrees_wide_and_30_db_down_at_the_back():
    azimuths, zeniths = np.deg2rad([[0, 32.5, 0, 392.5, 180], [90, 90, 122.5, 90, 90]])
    assert 10 * np.log10(Panel(1, 1, 1).gain(azimuths, zeniths)) == pytest.approx(
        [0, -3, -3, -3, -30]
    )


def test_beams_are_the_dft_over_polarizations_columns_and_rows():
    dft = [np.fft.fft(np.eye(n), norm="ortho") for n in (2, 4, 3)]
    beams = to_beams(np.eye(24)[None], Panel(3, 4, 2))
    assert beams[0] == pytest.approx(np.kron(np.kron(dft[0], dft[1]), dft[2]))
    assert to_beams(beams, Panel(3, 4, 2), inverse=True)[0] == pytest.approx(np.eye(24))


def test_a_sampling_refuses_a_panel_of_another_size():
    with pytest.raises(InputError, match="panel: 2x2x2 has 8 ports, not 4"):
        Sampling(
            tones=4, tone_spacing_khz=1, slots=1, interval_ms=1, antennas=4, panel=Panel(2, 2, 2)
        )
