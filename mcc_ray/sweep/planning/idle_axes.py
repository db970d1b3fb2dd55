"""The axes that a sweep has set, but that cannot act in it."""

from collections.abc import Collection, Iterator

from mcc_ray.channels import Panel
from mcc_ray.common.errors import InputError
from mcc_ray.simulation.metrics import METRICS, THROUGHPUT
from mcc_ray.sweep.axes import AXES
from mcc_ray.sweep.axis_types import Applies, KeyPart
from mcc_ray.sweep.definition import Sweep


def idle_axes(sweep: Sweep, acting: Collection[str]) -> Iterator[str]:
    """Yield a sentence for each. `acting` are the axes of channels that set any of the sweep's.

    Raises:
        InputError: One is swept, or is set although the drops decide it.
    """
    metric = METRICS[sweep.metric]
    for name, axis in AXES.items():
        given = getattr(sweep, name) or ()
        is_shared = axis.applies is Applies.ALWAYS
        if not given or (is_shared and given == (axis.default,)):
            continue
        deciders = [choice for choice in sweep.channel if name in choice.decides]
        acts = len(deciders) < len(sweep.channel) if is_shared else name in acting
        if deciders and not acts:
            raise InputError(
                f"{name}: cannot be set, since in {deciders[0].label} each drop decides it for "
                f"each user. {deciders[0].decides[name]}"
            )
        if not acts and axis.applies is not Applies.BAND:
            unaffected = ", ".join(choice.label for choice in sweep.channel)
        elif axis.key is KeyPart.METRIC and name not in metric.axes:
            unaffected = f'metric = "{sweep.metric}"'
        elif name == "tdd" and THROUGHPUT not in metric.family and not any(sweep.connected):
            unaffected = f'metric = "{sweep.metric}" with connected = 0'
        else:
            continue
        if len(given) > 1:
            raise InputError(f"{name}: cannot be swept, as it has no effect on {unaffected}.")
        yield f"{name} has no effect on {unaffected}."
    has_panels = all(isinstance(panel, Panel) for panel in sweep.panel)
    if sweep.antennas and not has_panels and all(choice.usual_panel for choice in sweep.channel):
        raise InputError(
            f"antennas: {sweep.channel[0].label} needs a panel that faces its sector, and not a "
            'line of antennas. Leave antennas out, and set a panel such as "sector" or "2x8x2".'
        )
