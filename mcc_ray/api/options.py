"""The options that `run`, `run_all`, `optimize` and `configure` share."""

from dataclasses import dataclass

from mcc_ray.cluster.startup.addresses import check_address
from mcc_ray.common.checks import check_field, flag, whole_number
from mcc_ray.common.cpus import available_cpus


@dataclass(frozen=True, kw_only=True)
class RunOptions:
    """The keyword arguments that say where and how a sweep or a search is run.

    None of them changes a sample.

    Attributes:
        cpus: The cores to use on this machine. By default all that this process may use.
        address: "auto" or "host:port", to join a Ray cluster of which this machine is a node.
        tracking_uri: An MLflow server or database. By default it is a file in the workspace.
        block_solves: A fixed number of solves for each task of a sweep. By default it follows their
            speed.
        progress: Whether to show progress on standard error.
        recompute: Compute everything afresh, and replace what is stored when that is done.
        experiment: The MLflow experiment to log to. By default "mcc-ray", or with a tracking
            server the value of `MLFLOW_EXPERIMENT_NAME`.

    Raises:
        InputError: An option is wrong.
    """

    cpus: int | None = None
    address: str | None = None
    tracking_uri: str | None = None
    block_solves: int | None = None
    progress: bool = True
    recompute: bool = False
    experiment: str | None = None

    def __post_init__(self) -> None:
        if self.block_solves is not None:
            check_field(self, "block_solves", whole_number, least=1)
        check_field(self, "recompute", flag)
        if self.progress is not None:
            check_field(self, "progress", flag)
        checked_cpus(self.cpus)
        if self.address is not None:
            check_address(self.address)


def checked_cpus(cpus: int | None) -> int:
    """Return the cores that were asked for, or all."""
    return available_cpus() if cpus is None else whole_number("cpus", cpus, least=1, most=100_000)
