"""Finding the times of a window among the slots of a realization."""

from mcc_ray.channels.sampling import Sampling
from mcc_ray.common.errors import InputError
from mcc_ray.recordings.survey import last_slots


def window_slots(sampling: Sampling, slots: int, step_ms: float, name: str) -> range:
    """Return the slots of a window, which ends `-sampling.ahead_ms` before the realization does.

    Args:
        sampling: The window.
        slots: The length of a realization.
        step_ms: The time from one of its slots to the next.
        name: What messages call the file.

    Raises:
        InputError: There are too few slots, or they do not fall on those times.
    """
    hint = _other_unit(sampling, slots, step_ms)
    if slots == 1:
        hint = " If the channel stands still, set static = true, which holds it over any window."
    stride = _stride(sampling.interval_ms, step_ms)
    if not stride:
        raise InputError(
            f"interval_ms: {sampling.interval_ms:g} is no multiple of sample_interval_ms = "
            f"{step_ms:g} of {name}.{hint}"
        )
    needed = (sampling.slots - 1) * stride + 1
    if needed > slots:
        raise InputError(
            f"window: {sampling.slots} slots at interval_ms = {sampling.interval_ms:g} span "
            f"{needed} samples, but a realization of {name} has {slots}. The longest window at "
            f"that interval is {(slots - 1) // stride + 1}.{hint}"
        )
    back = _stride(-sampling.ahead_ms, step_ms)
    if sampling.ahead_ms and not 0 < back <= slots - needed:
        raise InputError(
            f"ahead_ms: {name} cannot give the channel {abs(sampling.ahead_ms):g} ms after the "
            f"window. That must be a multiple of its sample_interval_ms = {step_ms:g}, and this "
            f"window leaves room for {(slots - needed) * step_ms:g} ms."
        )
    return last_slots(slots - back, sampling.slots, stride)


def _other_unit(sampling: Sampling, slots: int, given: float) -> str:
    """Return a hint if the window would fit, were the sample interval in another unit."""
    for unit, meant, is_plausible in (
        ("a time in seconds", given * 1e3, given <= 0.1),
        ("a rate in Hz", 1e3 / given, given >= 100),
    ):
        stride = _stride(sampling.interval_ms, meant)
        if is_plausible and stride and (sampling.slots - 1) * stride < slots:
            return f" If sample_interval_ms = {given:g} is {unit}: did you mean {meant:.6g}?"
    return ""


def _stride(time_ms: float, sample_interval_ms: float) -> int:
    """Return the samples in this time, or 0 if that is no whole number from 1 up."""
    ratio = min(time_ms / sample_interval_ms, 1e15)
    # Loose enough for a symbol's length typed to four digits, such as 0.03571 for 1/28.
    return round(ratio) if abs(ratio - round(ratio)) <= min(5e-4 * ratio, 0.2) else 0
