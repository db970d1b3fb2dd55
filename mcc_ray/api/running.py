"""The functions that run sweeps."""

from collections.abc import Callable, Iterable
from contextlib import nullcontext
from typing import Any

from mcc_ray.api.driver import Driver, plan_of
from mcc_ray.api.options import RunOptions, checked_cpus
from mcc_ray.cluster.forecast import Forecast, forecast
from mcc_ray.common.checks import flag
from mcc_ray.common.files import Location
from mcc_ray.common.signatures import with_options_of
from mcc_ray.results.result import Result
from mcc_ray.sweep.definition import Sweep
from mcc_ray.workspace.folder import DEFAULT_WORKSPACE, open_workspace


@with_options_of(RunOptions)
def run(
    sweep: Sweep,
    workspace: Location = DEFAULT_WORKSPACE,
    **options: Any,
) -> Result:
    """Compute what the workspace lacks of a sweep, write its figures, and log it to MLflow.

    Args:
        sweep: What to compute.
        workspace: The folder that keeps all results. It is made if need be.
        **options: Those of `RunOptions`, such as `cpus` and `recompute`.

    Returns:
        The finished sweep's tables, and the paths of its figure and report.

    Raises:
        InputError: A setting or file is wrong. Nothing has been computed or written.
        MccRayError: The run failed for the reason given. What was finished is kept.

    Examples:
        >>> from mcc_ray import Sweep
        >>> sweep = Sweep(patterns=["mcc", "3gpp"], interval_ms=2.5, realizations=12)
        >>> run(sweep, progress=False).ranking["pattern"].tolist()
        ['mcc', '3gpp']
    """
    (result,) = run_all([sweep], workspace, **options)
    return result


@with_options_of(RunOptions)
def run_all(
    sweeps: Iterable[Sweep],
    workspace: Location = DEFAULT_WORKSPACE,
    *,
    on_result: Callable[[Result], None] | None = None,
    **options: Any,
) -> list[Result]:
    """Check several sweeps, and then `run` each in turn on one Ray.

    Args:
        sweeps: What to compute. Points that they share are computed once.
        workspace: As for `run`.
        on_result: Is called with each result as soon as it is there.
        **options: Those of `RunOptions`, such as `cpus` and `recompute`.

    Returns:
        A result for each sweep, in their order.

    Raises:
        InputError: One of the sweeps is wrong. None has been started.
        MccRayError: A run failed for the reason given. What was finished is kept.
    """
    results = []
    with Driver(workspace, RunOptions(**options)) as driver:
        plans = driver.plans(sweeps)
        with driver.recomputing(plans) if driver.options.recompute else nullcontext():
            for plan in plans:
                results.append(driver.run(plan))
                if on_result:
                    on_result(results[-1])
    return results


def dry_run(
    sweeps: Sweep | Iterable[Sweep],
    workspace: Location = DEFAULT_WORKSPACE,
    *,
    cpus: int | None = None,
    recompute: bool = False,
) -> list[Forecast]:
    """Tell what a run would compute and cost. Ray does not start, and nothing is written.

    Args:
        sweeps: One sweep or several.
        workspace: The folder whose stored results would be reused.
        cpus: The cores that the time is estimated for. By default this machine's.
        recompute: Count as if nothing were stored.

    Returns:
        A forecast for each sweep.

    Raises:
        InputError: A setting or file is wrong.
    """
    folder = open_workspace(workspace)
    plans = [plan_of(each, folder) for each in ([sweeps] if isinstance(sweeps, Sweep) else sweeps)]
    return forecast(plans, checked_cpus(cpus), recompute=flag("recompute", recompute))
