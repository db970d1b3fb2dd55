"""What a sweep says of the cell that a configuration is put into."""

from dataclasses import dataclass
from typing import Self

from mcc_ray.channels import Network
from mcc_ray.common.errors import InputError
from mcc_ray.nr.allocation import Allocation
from mcc_ray.nr.frame import DEFAULT_TDD, Frame
from mcc_ray.nr.places import Places
from mcc_ray.nr.rrc import power_fields
from mcc_ray.nr.srs import Srs
from mcc_ray.sweep.definition import Sweep


@dataclass(frozen=True)
class Cell:
    """The frame, the users and the power control.

    Attributes:
        tdd: The frame.
        connected: The sweep's largest. With 0, the frame restricts nothing.
        users: The most that are served at once.
        p0_dbm: That of the sweep's network, or else of the default one.
        alpha: Likewise.
        is_network: Whether the sweep has a network, so that the power control was simulated.
    """

    tdd: str = DEFAULT_TDD
    connected: int = 0
    users: int = 1
    p0_dbm: float = Network.p0_dbm
    alpha: float = Network.alpha
    is_network: bool = False

    @classmethod
    def of(cls, sweep: Sweep) -> Self:
        """Return a sweep's cell.

        Raises:
            InputError: It has several frames or power controls, or one that cannot be signalled.
        """
        if len(sweep.tdd) > 1:
            raise InputError("tdd: users get their slots in one frame. Configure each on its own.")
        networks = [c.given for c in sweep.channel if isinstance(c.given, Network)]
        controls = {(network.p0_dbm, network.alpha) for network in networks}
        if len(controls) > 1:
            raise InputError(
                "channel: the networks differ in p0_dbm or alpha, and one SRS-Config has one "
                "power control. Configure each on its own."
            )
        p0_dbm, alpha = controls.pop() if controls else (cls.p0_dbm, cls.alpha)
        power_fields(p0_dbm, alpha)
        connected, users = max(sweep.connected), max(sweep.users)
        return cls(sweep.tdd[0], connected, users, p0_dbm, alpha, bool(networks))

    def places(self, srs: Srs) -> Places:
        """Return those of the connected users. It raises what `Places` does."""
        return Places.of_srs(Frame.of(self.tdd), self.connected, srs)

    def misfit(self, srs: Srs) -> str | None:
        """Return why the frame has no room for a configuration, or None if it has."""
        try:
            if self.connected:
                self.places(srs)
        except InputError as error:
            return str(error)
        return None

    def load(self, srs: Srs) -> float:
        """Return the connected users for each place of a configuration that fits."""
        return self.connected / self.places(srs).count if self.connected else 0

    def allocation(self, srs: Srs) -> Allocation:
        """Return the settings of the connected users, or without any, of the served ones."""
        if self.connected:
            return Allocation(srs, self.places(srs))
        return Allocation.wherever_it_fits(srs, Frame.of(self.tdd), self.users)
