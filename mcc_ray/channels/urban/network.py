"""An urban network's settings."""

from dataclasses import KW_ONLY, dataclass, fields
from typing import Any, NamedTuple

from mcc_ray.common.checks import OtherUnit, check_field, real_number, refuse_other_unit
from mcc_ray.common.errors import InputError, suggest

CARRIERS_GHZ = (0.5, 100.0)
"""The range for which TR 38.901 holds."""
DEEPEST_INDOORS_M = 25.0

# Path loss is defined up to 5 km, and the farthest site is 2.52 site distances away.
_MOST_ISD_M = 1980
_KILOMETRES = OtherUnit("km", 1e3, 0.05, 5)


class Deployment(NamedTuple):
    """A column of table 7.2-1, with our choice of a sector's power."""

    isd_m: float
    base_dbm: float
    mast_m: float
    least_distance_m: float
    """The least distance that a link runs outdoors, along the ground."""


SCENARIOS = {"UMa": Deployment(500, 53, 25, 35), "UMi": Deployment(200, 46, 10, 10)}


@dataclass(frozen=True)
class Network:
    """Nineteen sites of three sectors in a city, as in 3GPP TR 38.901. It is a sweep's `channel`.

    Each realization drops new users into one sector. The sweep gives the carrier and the panel.

    Attributes:
        model: "UMa", with masts above the roofs, or "UMi", with masts in the streets.
        isd_m: The distance between sites. By default it is 500 for UMa and 200 for UMi.
        indoor: The share of the users who are indoors.
        high_loss: The share of the buildings that have coated glass and concrete walls.
        indoor_kmh: The speed of the users indoors.
        outdoor_kmh: The speed of the others.
        base_dbm: A sector's power over the whole band. By default it is 53 for UMa and 46 for UMi.
        terminal_dbm: The most that a terminal can send.
        p0_dbm: The power that power control aims to receive in 180 kHz.
        alpha: The share of the coupling loss, in dB, that power control makes up for.

    Raises:
        InputError: The model is unknown, or a number is out of its range.

    Examples:
        >>> Network("UMa", isd_m=350).name
        'UMa(isd_m=350)'
    """

    model: str = "UMa"
    _: KW_ONLY
    isd_m: float | None = None
    indoor: float = 0.8
    high_loss: float = 0.2
    indoor_kmh: float = 3.0
    outdoor_kmh: float = 30.0
    base_dbm: float | None = None
    terminal_dbm: float = 23.0
    p0_dbm: float = -80.0
    alpha: float = 0.8

    def __post_init__(self) -> None:
        model = network_model(self.model)
        if model is None:
            raise InputError(
                f"model: {self.model!r} is no network. {suggest(self.model, SCENARIOS)}"
            )
        object.__setattr__(self, "model", model)
        for name in ("isd_m", "base_dbm"):
            if getattr(self, name) is None:
                object.__setattr__(self, name, getattr(self.scenario, name))
        refuse_other_unit("isd_m", real_number("isd_m", self.isd_m), "m", [_KILOMETRES])
        # The deepest user must have room on every side of its site.
        least_isd_m = 2 * (self.scenario.least_distance_m + DEEPEST_INDOORS_M) + 10
        check_field(self, "isd_m", real_number, least=least_isd_m, most=_MOST_ISD_M)
        for name in ("indoor", "high_loss", "alpha"):
            check_field(self, name, real_number, least=0, most=1)
        for name in ("indoor_kmh", "outdoor_kmh"):
            check_field(self, name, real_number, least=0, most=500)
        check_field(self, "base_dbm", real_number, least=0, most=80)
        check_field(self, "terminal_dbm", real_number, least=-30, most=60)
        check_field(self, "p0_dbm", real_number, least=-202, most=24)  # The range of TS 38.331.

    @property
    def scenario(self) -> Deployment:
        """What its model fixes, and the defaults that depend on it."""
        return SCENARIOS[self.model]

    @property
    def changed(self) -> dict[str, Any]:
        """The settings that differ from its model's defaults."""
        usual, names = Network(self.model), (field.name for field in fields(Network))
        return {n: getattr(self, n) for n in names if getattr(self, n) != getattr(usual, n)}

    @property
    def name(self) -> str:
        """What the results call it."""
        changed = ", ".join(f"{name}={value:.12g}" for name, value in self.changed.items())
        return f"{self.model}({changed})" if changed else self.model


def network_model(name: object) -> str | None:
    """Return "UMa" or "UMi" if `name` is that text in any case, and otherwise None."""
    if not isinstance(name, str):
        return None
    return next((model for model in SCENARIOS if model.lower() == name.strip().lower()), None)
