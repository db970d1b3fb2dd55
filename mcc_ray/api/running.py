"""The functions that run sweeps."""

from collections.abc import Callable, Iterable
from contextlib import nullcontext

from mcc_ray.api.driver import Driver, checked_cpus, plan_of
from mcc_ray.cluster.forecast import Forecast, forecast
from mcc_ray.common.files import Location
from mcc_ray.results.result import Result
from mcc_ray.sweep.definition import Sweep
from mcc_ray.workspace.folder import DEFAULT_WORKSPACE, open_workspace


def run(
    sweep: Sweep,
    workspace: Location = DEFAULT_WORKSPACE,
    *,
    cpus: int | None = None,
    address: str | None = None,
    tracking_uri: str | None = None,
    block_solves: int | None = None,
    progress: bool = True,
    recompute: bool = False,
    experiment: str | None = None,
) -> Result:
    """Compute what the workspace lacks of a sweep, write its figures, and log it to MLflow.

    None of the options changes a sample.

    Args:
        sweep: What to compute.
        workspace: The folder that keeps all results. It is made if need be.
        cpus: The cores to use on this machine. By default all that this process may use.
        address: "auto" or "host:port", to join a Ray cluster of which this machine is a node.
        tracking_uri: An MLflow server or database. By default it is a file in the workspace.
        block_solves: A fixed number of solves for each task. By default it follows their speed.
        progress: Whether to show progress.
        recompute: Compute every sample afresh, and replace the stored ones when that is done.
        experiment: The MLflow experiment to log to. By default "mcc-ray", or with a tracking
            server the value of `MLFLOW_EXPERIMENT_NAME`.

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
    (result,) = run_all(
        [sweep],
        workspace,
        cpus=cpus,
        address=address,
        tracking_uri=tracking_uri,
        block_solves=block_solves,
        progress=progress,
        recompute=recompute,
        experiment=experiment,
    )
    return result


def run_all(
    sweeps: Iterable[Sweep],
    workspace: Location = DEFAULT_WORKSPACE,
    *,
    cpus: int | None = None,
    address: str | None = None,
    tracking_uri: str | None = None,
    block_solves: int | None = None,
    progress: bool = True,
    recompute: bool = False,
    experiment: str | None = None,
    on_result: Callable[[Result], None] | None = None,
) -> list[Result]:
    """Check several sweeps, and then `run` each in turn on one Ray.

    Args:
        sweeps: What to compute. Points that they share are computed once.
        workspace: As for `run`.
        cpus: As for `run`.
        address: As for `run`.
        tracking_uri: As for `run`.
        block_solves: As for `run`.
        progress: As for `run`.
        recompute: As for `run`.
        experiment: As for `run`.
        on_result: Is called with each result as soon as it is there.

    Returns:
        A result for each sweep, in their order.

    Raises:
        InputError: One of the sweeps is wrong. None has been started.
        MccRayError: A run failed for the reason given. What was finished is kept.
    """
    results = []
    with Driver(
        workspace,
        cpus=cpus,
        address=address,
        tracking_uri=tracking_uri,
        block_solves=block_solves,
        progress=progress,
        recompute=recompute,
        experiment=experiment,
    ) as driver:
        plans = driver.plans(sweeps)
        with driver.recomputing(plans) if recompute else nullcontext():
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
    return forecast(plans, checked_cpus(cpus), recompute=recompute)
