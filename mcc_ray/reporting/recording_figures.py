"""The figure of a recording: its delay profile and its Doppler spectrum."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mcc_ray.channels.spectrum import blurred
from mcc_ray.common.errors import InputError
from mcc_ray.recordings.inspection import Inspection
from mcc_ray.recordings.survey import Spectrum, delay_span
from mcc_ray.reporting.drawing.styles import Chart, house_style, plain

_DEPTH_DB = 60


def spectra_figure(inspection: Inspection) -> Figure:
    """Draw the delay profile and the Doppler spectrum of an inspected file.

    Args:
        inspection: What `inspect_file` returned.

    Returns:
        A Matplotlib figure with two panels.

    Raises:
        InputError: The file was inspected without its `axes`.
    """
    delays, dopplers = inspection.delay_profile, inspection.doppler_spectrum
    if delays is None or dopplers is None or inspection.recording is None:
        raise InputError("axes: are needed to draw a file's delay profile and Doppler spectrum.")
    source = inspection.recording.source
    with house_style([source.name]):
        figure = Chart(figsize=(8, 3), layout="constrained")
        left, right = figure.subplots(1, 2, sharey=True)
        _draw(left, delays, "Delay profile", "Delay (ns)", "ns")
        _draw(right, dopplers, "Doppler spectrum", "Doppler shift (Hz)", "Hz")
        # Most of a period of delays is empty, so show only what surrounds the paths.
        first, last = delay_span(delays)
        margin = max(0.5 * (last - first), 0.02 * np.ptp(delays.positions))
        left.set_xlim(
            max(first - margin, delays.positions[0]), min(last + margin, delays.positions[-1])
        )
        left.set(ylim=(-_DEPTH_DB, 3), ylabel="Power below the peak (dB)")
        figure.suptitle(plain(source.name) + (", aligned" if source.align else ""))
        figure.supxlabel(
            "The curves are smoothed to the file's resolution, so they reach beyond its paths.",
            fontsize="medium",
        )
    return figure


def _draw(axes: Axes, spectrum: Spectrum, title: str, label: str, unit: str) -> None:
    powers = blurred(blurred(spectrum.powers))
    levels_db = 10 * np.log10(np.maximum(powers / powers.max(), 1e-12))
    axes.plot(spectrum.positions, levels_db, color="#0072B2")
    axes.set(title=f"{title}: RMS spread {spectrum.rms_spread:.1f} {unit}", xlabel=label)
    axes.grid(True)
