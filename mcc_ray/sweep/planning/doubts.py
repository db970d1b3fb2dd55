"""What a reader of a sweep's results should beware of, as far as its plan can tell."""

from collections.abc import Iterator, Sequence

from mcc_ray.estimators import Link
from mcc_ray.simulation.metrics import METRICS, THROUGHPUT
from mcc_ray.sweep.axes import AXES
from mcc_ray.sweep.choices.estimators import EstimatorChoice
from mcc_ray.sweep.definition import Sweep
from mcc_ray.sweep.planning.group import Group


def of_units(sweep: Sweep) -> Iterator[str]:
    """Yield the values that may have been meant in another unit."""
    for name, axis in AXES.items():
        for value in getattr(sweep, name) or ():
            doubt = axis.doubt(value)
            if doubt:
                yield f"{name} is {value:g} {axis.unit}. {doubt}"


def mismatches(sweep: Sweep) -> Iterator[str]:
    """Yield the settings that do not act on an estimator as their names suggest."""
    for choice in sweep.estimator:
        for channel in sweep.channel:
            if channel.limits and choice.needs.with_prior:
                yield (
                    f"{choice.label} is given the true covariance of {channel.label}, so wrong "
                    f"values of {' and '.join(channel.limits)} do not mislead it as they do the "
                    "estimators that have a grid. To mislead it, bind another with with_covariance."
                )
        if choice.needs.tracks_phase and min(sweep.phase_error_deg) == 0 < max(
            sweep.phase_error_deg
        ):
            yield (
                f"{choice.label} takes phase_error_deg as the largest error that it may meet, and "
                "0 as any phase. So it may do worse on the ideal radio than on one with small "
                "errors. For the ideal radio's figure, leave track_phase out."
            )


def of_prediction(link: Link, estimator: EstimatorChoice) -> Iterator[str]:
    """Yield a sentence if an estimator cannot predict the radio's phase."""
    needs = estimator.needs
    if link.ahead_ms and needs.predicts and needs.tracks_phase and not needs.knows_statistics:
        yield (
            f"{estimator.label} cannot tell a steady turn of the radio's phase from the "
            "channel's own, so it predicts up to a common phase. That raises the NMSE, and harms "
            "neither SGCS, efficiency nor throughput."
        )


def of_tracking(link: Link, estimator: EstimatorChoice) -> Iterator[str]:
    """Yield a sentence if one correction of the radio's errors has to serve several radios."""
    needs, has_errors = estimator.needs, link.phase_error_deg or link.timing_error_ns
    if has_errors and link.cyclic_shifts > 1 and needs.tracks_phase and not needs.tracks_alone:
        yield (
            f"{estimator.label} tracks one phase for all users of a place, but each has its own. "
            "So expect it to fail where places are shared. wiener and greedy separate them first."
        )


def hazards(group: Group) -> list[str]:
    """Return what may keep a group's channel from being recovered, the likeliest first."""
    return [
        *group.source.hazards,
        *_radio_errors(group.link, group.estimator),
        *aliasing(group),
    ]


def of_configurations(sweep: Sweep) -> Iterator[str]:
    """Yield what makes a ranking of SRS configurations less than fair."""
    widths_mhz = sorted({srs.bandwidth_mhz for srs in sweep.srs})
    if len(widths_mhz) > 1:
        judged = "Each is judged on its own band, and the ranking takes no account of its width."
        if sweep.metric == "efficiency":
            judged += " Compare their rate_mbit_s too."
        elif THROUGHPUT in METRICS[sweep.metric].family:
            judged = "Each one's throughput is that of its own band."
        yield (
            f"The configurations' bands differ, from {widths_mhz[0]:g} to {widths_mhz[-1]:g} MHz. "
            + judged
        )
    if len({srs.period_ms for srs in sweep.srs}) > 1 and not all(sweep.history_ms):
        yield (
            "The configurations' periods differ, so a window of as many soundings looks further "
            "back for some. Set history_ms to give all the same time."
        )


def of_power(sweep: Sweep, groups: Sequence[Group]) -> Iterator[str]:
    """Yield for which band `snr_db` holds, if the total power is fixed and the bands differ."""
    if "total" not in sweep.power:
        return
    widths_mhz = {srs.bandwidth_mhz for srs in sweep.srs}
    if len(widths_mhz) > 1:
        yield (
            'With power = "total", all terminals have the power that gives snr_db over the widest '
            f"band, {max(widths_mhz):g} MHz. Adding a wider configuration would raise that power."
        )
    if not sweep.srs and len({group.link.tones for group in groups}) > 1:
        yield (
            'With power = "total" and patterns, snr_db holds for each number of tones, so a '
            "terminal with more tones has more power. To compare bands at one power, give them as "
            "configurations under srs."
        )


def other_band(sweep: Sweep, link: Link) -> Iterator[str]:
    """Yield a sentence for each of the standard's patterns whose own band is not the link's."""
    for choice in sweep.patterns:
        if choice.pattern and choice.pattern.k == link.k and choice.pattern.resource_blocks:
            blocks = choice.pattern.resource_blocks
            comb = 12 * blocks / link.band_tones
            if comb not in (2, 4, 8) or link.tone_spacing_khz / comb not in (15, 30, 60, 120):
                yield (
                    f"{choice.name} hops over {blocks} resource blocks, which are "
                    f"{blocks * 0.36:.3g} MHz at a subcarrier spacing of 30 kHz, but the band "
                    f"simulated is {link.band_tones * link.tone_spacing_khz / 1e3:.3g} MHz. Only "
                    "its order of hops is used. For its own band at comb 8, set tones = "
                    f"{12 * blocks // 8} and tone_spacing_khz = 240, or give it under srs."
                )


def _radio_errors(link: Link, estimator: EstimatorChoice) -> Iterator[str]:
    """Yield a sentence if they are large."""
    edge_deg = 180e-6 * link.timing_error_ns * link.band_tones * link.tone_spacing_khz
    if max(link.phase_error_deg, edge_deg) < 10:
        return
    could_track = estimator.needs.tracks_phase not in (True, None)
    yield (
        f"The radio's errors turn each sounding by up to {link.phase_error_deg:g} degrees at the "
        f"band's centre, and by {edge_deg:.0f} more at its edges."
        + (" Give the estimator track_phase = true." if could_track else "")
    )


def aliasing(group: Group) -> Iterator[str]:
    """Yield a sentence for each of Doppler and delay that the sounding cannot resolve."""
    link, label = group.link, group.settings["channel"]
    if group.source.limits_differ:
        label = f"the fastest users of {label}"
    most_hz = 500 / link.interval_ms
    if link.max_doppler_hz > most_hz:
        yield (
            f"The Doppler spread of {label} aliases: it reaches {link.max_doppler_hz:.3g} Hz, and "
            f"an interval of {link.interval_ms:g} ms can follow only {most_hz:.3g} Hz."
        )
    span_ns = link.max_delay_ns - link.min_delay_ns
    most_ns = 1e6 / link.tone_spacing_khz
    # Where users differ, the widest limit is that of a rare one.
    if span_ns > most_ns and not group.source.limits_differ:
        yield (
            f"The delays of {label} alias: they span {span_ns:.0f} ns, and a tone spacing of "
            f"{link.tone_spacing_khz:g} kHz resolves {most_ns:.0f} ns."
        )
