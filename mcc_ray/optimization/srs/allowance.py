"""What a network allows of a sounding, whatever its channels are."""

import math
from dataclasses import dataclass
from typing import Any, Self

from mcc_ray.common.checks import flag, real_number, whole_number
from mcc_ray.common.errors import InputError
from mcc_ray.nr import srs as standard
from mcc_ray.nr.covering import covering
from mcc_ray.nr.srs import Srs
from mcc_ray.sweep import values

_UPLINK_EVERY_MS = 2.5


@dataclass(frozen=True)
class Allowance:
    """The limits that are given to `configure`, under its names. None is no limit."""

    resource_blocks: int
    max_pilots_per_s: float | None
    periods_ms: tuple[float, ...]
    subcarrier_spacing_khz: int
    release: int | None
    combs: tuple[int, ...]
    hopping: bool

    @classmethod
    def of(
        cls,
        resource_blocks: Any,
        max_pilots_per_s: Any = None,
        periods_ms: Any = None,
        subcarrier_spacing_khz: Any = 30,
        release: Any = None,
        combs: Any = None,
        hopping: Any = True,
    ) -> Self:
        """Check a user's choice.

        Raises:
            InputError: A value is wrong, or no configuration is within the limits.
        """
        if max_pilots_per_s is not None:
            max_pilots_per_s = real_number("max_pilots_per_s", max_pilots_per_s, least=0)
        if release is not None:
            release = whole_number("release", release, least=15, most=20)
        allowance = cls(
            whole_number("resource_blocks", resource_blocks, least=4, most=275),
            max_pilots_per_s,
            _checked_periods_ms(periods_ms, subcarrier_spacing_khz),
            round(subcarrier_spacing_khz),
            release,
            _checked_combs(combs),
            flag("hopping", hopping),
        )
        offered = allowance.offered()
        if not offered:
            what = "a comb of 8" if allowance.combs == (8,) else "subcarriers of 480 kHz or more"
            raise InputError(f"release: Release {release} does not have {what}. Release 17 does.")
        least = min(offered, key=lambda srs: srs.pilots_per_s)
        if not allowance.affords(least):
            raise InputError(
                f"max_pilots_per_s: no configuration within the other limits stays within "
                f"{max_pilots_per_s:g}. The least that would do is {least.pilots_per_s:.12g}, for "
                f"{least.label}."
            )
        return allowance

    def fits(self, srs: Srs) -> bool:
        """Tell whether the carrier could hold a configuration."""
        same = srs.subcarrier_spacing_khz == self.subcarrier_spacing_khz
        return same and srs.resource_blocks <= self.resource_blocks

    def offers(self, srs: Srs) -> bool:
        """Tell whether the network could be set to a configuration, whatever it costs."""
        return (
            srs.release is not None
            and srs.release <= (self.release or math.inf)
            and srs.period_ms in self.periods_ms
            and srs.comb in self.combs
            and (self.hopping or srs.k == 1)
        )

    def affords(self, srs: Srs, budgets: float = 1) -> bool:
        """Tell whether a configuration takes no more pilots than so many budgets."""
        most = self.max_pilots_per_s
        return most is None or srs.pilots_per_s <= budgets * most

    def offered(self) -> list[Srs]:
        """Return the configurations that it `offers` and that cover the band."""
        every = covering(self.resource_blocks, self.periods_ms, self.subcarrier_spacing_khz)
        return list(filter(self.offers, every))


def _checked_periods_ms(given: Any, subcarrier_spacing_khz: Any) -> tuple[float, ...]:
    periods_ms = standard.periods_ms(subcarrier_spacing_khz)
    if given is None:
        return tuple(period for period in periods_ms if period % _UPLINK_EVERY_MS == 0)
    listed, spacing_khz = values.numbers("periods_ms", given), round(subcarrier_spacing_khz)
    checked = {standard.checked_period_ms("periods_ms", each, spacing_khz) for each in listed}
    return tuple(sorted(checked))


def _checked_combs(given: Any) -> tuple[int, ...]:
    known = standard.ALLOWED["comb"]
    if given is None:
        return known
    return tuple(
        sorted({standard.one_of("combs", c, known) for c in values.numbers("combs", given)})
    )
