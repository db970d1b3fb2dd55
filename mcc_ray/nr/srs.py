"""A whole periodic SRS configuration of TS 38.211, clause 6.4.1.4."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, fields
from functools import lru_cache
from typing import Any

import numpy as np

from mcc_ray.common.checks import check_field, flag, real_number, whole_number
from mcc_ray.common.errors import InputError
from mcc_ray.common.hashing import content_key
from mcc_ray.nr.frame import DEFAULT_TDD, SYMBOLS_A_SLOT, Frame
from mcc_ray.nr.free_order import checked_order, subbands_in
from mcc_ray.nr.hopping import BANDWIDTHS_PRB, srs_pattern, start_prb
from mcc_ray.nr.resource import Resource
from mcc_ray.nr.rrc import summary_fields
from mcc_ray.nr.scripts import matlab_script
from mcc_ray.patterns.pattern import Pattern

PERIODS_SLOTS = (1, 2, 4, 5, 8, 10, 16, 20, 32, 40, 64, 80, 160, 320, 640, 1280, 2560)
ALLOWED: dict[str, tuple[int, ...]] = {
    "comb": (2, 4, 8),
    "p_f": (1, 2, 4),
    "repetition": (1, 2, 4),
    "subcarrier_spacing_khz": (15, 30, 60, 120, 480, 960),
}
_REPETITIONS_OF_RELEASE_17 = (5, 6, 7, 8, 10, 12, 14)
_SIGNALLED = {each.name for each in fields(Resource)}
# Table 6.4.1.4.3-3: the part of a hop that is sounded in each round of the hopping.
_PARTS = {1: (0,), 2: (0, 1), 4: (0, 2, 1, 3)}


@dataclass(frozen=True, kw_only=True)
class Srs:
    """A sounding that an NR network can signal, with one hop a slot.

    Attributes:
        c_srs: C_SRS, the row of table 6.4.1.4.3-1, from 0 to 63.
        b_srs: B_SRS, the level that sets the width of a hop, from 0 to 3.
        comb: K_TC, the subcarriers from one pilot to the next: 2, 4 or 8.
        period_ms: The time between soundings. In slots it must be one of the standard's periods.
        b_hop: The level that is hopped over. At or above `b_srs` there is no hopping, and the band
            is one hop wide.
        n_rrc: n_RRC, the position in frequency, from 0 to 67.
        p_f: P_F. Only one part in so many of a hop is sounded: 1, 2 or 4.
        k_f: k_F, which part that is, from 0.
        start_rb_hopping: Whether the part changes after each round of hops.
        repetition: The symbols in which a sounding is sent: 1, 2 or 4. It multiplies the SNR.
        subcarrier_spacing_khz: It sets the slot's length too.
        order: Hops in a free order, which NR cannot signal: a pattern's name such as "mcc",
            "random" or "lattice-3", a `Pattern`, or a list of subbands. All else stays as it is.
        name: What the results call it. By default `label` is made of the settings.

    Raises:
        InputError: The standard does not allow it. The message gives the nearest that it does.

    Examples:
        >>> srs = Srs(c_srs=63, b_srs=1, comb=8, period_ms=10)
        >>> srs.pattern.k, srs.tones, srs.tone_spacing_khz, srs.pilots_per_s
        (17, 408, 240.0, 2400.0)
    """

    c_srs: int
    b_srs: int
    comb: int
    period_ms: float
    b_hop: int = 0
    n_rrc: int = 0
    p_f: int = 1
    k_f: int = 0
    start_rb_hopping: bool = False
    repetition: int = 1
    subcarrier_spacing_khz: int = 30
    order: Any = None
    name: str | None = None

    def __post_init__(self) -> None:
        if real_number("repetition", self.repetition) in _REPETITIONS_OF_RELEASE_17:
            raise InputError(
                f"repetition: Release 17 allows {self.repetition:g}, but mcc-ray has only the "
                "1, 2 and 4 of Release 15."
            )
        for name, allowed in ALLOWED.items():
            object.__setattr__(self, name, one_of(name, getattr(self, name), allowed))
        for name, most in (("c_srs", 63), ("b_srs", 3), ("b_hop", 3), ("n_rrc", 67)):
            check_field(self, name, whole_number, least=0, most=most)
        check_field(self, "start_rb_hopping", flag)
        object.__setattr__(
            self, "k_f", one_of("k_f", self.k_f, range(self.p_f), "With this p_f it")
        )
        period_ms = checked_period_ms("period_ms", self.period_ms, self.subcarrier_spacing_khz)
        object.__setattr__(self, "period_ms", period_ms)
        if self.start_rb_hopping and self.p_f == 1:
            raise InputError("start_rb_hopping: belongs to partial sounding. Set p_f to 2 or 4.")
        if not has_whole_tones(self._hop_prb, self.comb, self.p_f):
            raise InputError(
                f"p_f: a partial sounding must have a multiple of 6 tones, and {self._hop_prb} "
                f"resource blocks at comb {self.comb} with p_f = {self.p_f} give "
                f"{12 * self._hop_prb / self.comb / self.p_f:g}. The nearest that the standard "
                f"allows: {' or '.join(self._nearest())}."
            )
        if self.order is not None:
            given = self.order
            object.__setattr__(self, "order", checked_order(given, self.k))
            if isinstance(given, Pattern) and self.name is None:
                object.__setattr__(self, "name", self._label(given.name))
        if self.name is not None:
            Pattern(self.name, [0])  # It checks the name.

    def _nearest(self) -> Iterator[str]:
        hop = self._hop_prb
        smaller = (p for p in (1, 2) if p < self.p_f and has_whole_tones(hop, self.comb, p))
        yield f"p_f = {max(smaller)}"
        combs = [comb for comb in ALLOWED["comb"] if has_whole_tones(hop, comb, self.p_f)]
        if combs:
            yield f"comb = {max(combs)}"

    @property
    def label(self) -> str:
        """Its `name`, or else text such as "C63 B1 comb8 2.5ms PF4 hopping"."""
        if self.name:
            return self.name
        is_list = isinstance(self.order, tuple)
        return self._label(f"order {content_key(self.order)[:6]}" if is_list else self.order)

    def _label(self, order: str | None) -> str:
        words = {"b_hop": "bhop{}", "n_rrc": "nRRC{}", "p_f": "PF{}", "k_f": "kF{}"}
        words |= {"start_rb_hopping": "hopping", "repetition": "R{}"}
        words |= {"subcarrier_spacing_khz": "{}kHz"}
        given = ((f, getattr(self, f.name)) for f in fields(self) if f.name in words)
        changed = (words[f.name].format(value) for f, value in given if value != f.default)
        main = f"C{self.c_srs} B{self.b_srs} comb{self.comb} {self.period_ms:g}ms"
        free = [f"{order} (beyond NR)"] if order else []
        return " ".join([main, *changed, *free])

    @property
    def pattern(self) -> Pattern:
        """One period of its soundings. With partial sounding, each part of a hop is a subband."""
        return Pattern(self.label, self.subbands, base=0)

    @property
    def subbands(self) -> tuple[int, ...]:
        """Those of `pattern`. An `order` that is drawn or designed has none until a sweep runs."""
        if self.order is not None:
            return subbands_in(self.order, self.k)
        return self._standard_order(self.n_rrc, self.k_f)

    @property
    def orders(self) -> np.ndarray:
        """The subbands of a user at each hop position, (hop position, sounding).

        Row 0 is `subbands`. In the standard's order, a row is what the n_RRC and k_F of `position`
        give, which in a tree of several levels is not row 0 shifted in time. In a free order,
        row h is row 0 shifted by h soundings.
        """
        if self.order is not None:
            return self.pattern.schedule()
        return np.array([self._standard_order(*self.position(row)) for row in range(self.k)])

    def position(self, hop_position: int) -> tuple[int, int]:
        """Return the n_RRC and k_F that put a user at a hop position.

        Args:
            hop_position: From 0 to k - 1. Position 0 has the configuration's own values.
        """
        hop_position = whole_number("hop_position", hop_position, least=0, most=self.k - 1)
        hops, parts = divmod(hop_position, self.p_f)
        # n_RRC counts in fours of resource blocks, and wraps around at the configured band.
        own_prb = 4 * self.n_rrc % BANDWIDTHS_PRB[self.c_srs][0]
        within_prb = own_prb % self.resource_blocks
        moved_prb = (
            own_prb - within_prb + (within_prb + hops * self._hop_prb) % self.resource_blocks
        )
        return moved_prb // 4 if hops else self.n_rrc, (self.k_f + parts) % self.p_f

    def _standard_order(self, n_rrc: int, k_f: int) -> tuple[int, ...]:
        hops = _hops(self.c_srs, self.b_srs, self.b_hop, n_rrc)
        steps = _PARTS[self.p_f] if self.start_rb_hopping else [0] * self.p_f
        return tuple(self.p_f * hop + (k_f + step) % self.p_f for step in steps for hop in hops)

    @property
    def resource_blocks(self) -> int:
        """The width of the band that it hops over."""
        return BANDWIDTHS_PRB[self.c_srs][min(self.b_hop, self.b_srs)]

    @property
    def bandwidth_mhz(self) -> float:
        """The same in MHz."""
        return 12 * self.resource_blocks * self.subcarrier_spacing_khz / 1e3

    @property
    def k(self) -> int:
        """The number of subbands, and of soundings in a period of the pattern."""
        return self.resource_blocks // self._hop_prb * self.p_f

    @property
    def tones(self) -> int:
        """The pilot tones in the whole band."""
        return 12 * self.resource_blocks // self.comb

    @property
    def tone_spacing_khz(self) -> float:
        """The distance between two of them."""
        return float(self.comb * self.subcarrier_spacing_khz)

    @property
    def period_slots(self) -> int:
        """The period as the standard gives it."""
        return round(self.period_ms * self.subcarrier_spacing_khz / 15)

    @property
    def soundings_per_s(self) -> float:
        """How often the terminal's transmitter wakes, which costs its battery."""
        return 1e3 / self.period_ms

    @property
    def pilots_per_s(self) -> float:
        """The resource elements that one user takes in a second, with repetitions."""
        return self.tones // self.k * self.repetition * 1e3 / self.period_ms

    @property
    def capabilities(self) -> tuple[str, ...]:
        """The optional features of Release 17 that a terminal needs, as TS 38.306 names them."""
        is_partial, hops = self.p_f > 1, self.b_hop < self.b_srs
        needs = {
            "srs-combEight-r17": self.comb == 8,
            "srs-partialFrequencySounding-r17": is_partial and hops,
            "srs-partialFreqSounding-r17": is_partial and not hops,
            "srs-startRB-locationHoppingPartial-r17": self.start_rb_hopping,
        }
        return tuple(name for name, is_needed in needs.items() if is_needed)

    @property
    def release(self) -> int | None:
        """The first release that can signal it, 15 or 17. With a free `order` it is None."""
        if self.order is not None:
            return None
        return 17 if self.capabilities or self.subcarrier_spacing_khz >= 480 else 15

    def start_resource_block(self, sounding: int) -> int:
        """Return the first resource block of a sounding, within the configured band.

        Args:
            sounding: n_SRS, the number of the sounding, from 0.

        Raises:
            InputError: It is no whole number from 0 up.
        """
        sounding = whole_number("sounding", sounding, least=0)
        widths = BANDWIDTHS_PRB[self.c_srs][: self.b_srs + 1]
        band_prb = start_prb(widths[: self.b_hop + 1], self.b_hop, self.n_rrc, 0)
        return band_prb + self.subbands[sounding % self.k] * self._hop_prb // self.p_f

    def resource(self, hop_position: int = 0) -> Resource:
        """Return what a lone terminal is told. It sounds at the end of DDDSU's S slot.

        Args:
            hop_position: As for `position`.

        Raises:
            InputError: It has a free `order`.
        """
        if self.order is not None:
            raise InputError(f"order: NR cannot signal the free order of {self.label}.")
        own = {name: value for name, value in vars(self).items() if name in _SIGNALLED}
        own["n_rrc"], own["k_f"] = self.position(hop_position)
        return Resource(
            **own,
            period_slots=self.period_slots,
            slot_offset=Frame.of(DEFAULT_TDD).special_slots[0] % self.period_slots,
            symbol=SYMBOLS_A_SLOT - self.repetition,
            comb_offset=0,
            cyclic_shift=0,
        )

    def rrc_fields(self) -> dict[str, Any]:
        """Return the main fields of TS 38.331's `SRS-Resource`, by their paths.

        `Configured.rrc` gives a whole `SRS-Config`.
        """
        return summary_fields(self.resource())

    def matlab(self) -> str:
        """Return MATLAB statements that make its `resource`, and a carrier of its band."""
        return matlab_script(self.resource(), BANDWIDTHS_PRB[self.c_srs][0])

    @property
    def _hop_prb(self) -> int:
        return BANDWIDTHS_PRB[self.c_srs][self.b_srs]


def arguments_of(srs: Srs) -> dict[str, Any]:
    """Return the JSON values from which `Srs` makes it again."""
    arguments = {each.name: getattr(srs, each.name) for each in fields(Srs)}
    if srs.order is None:  # Records stay as releases without `order` wrote them.
        del arguments["order"]
    return arguments


def total_power_gain(srs: Srs, configurations: Iterable[Srs]) -> float:
    """Return what a sounded tone gains over `snr_db` from one power for all these configurations.

    That power gives `snr_db` when it is spread over every subcarrier of the widest of their bands.
    A terminal puts it on the tones of one sounding. Repetition is not included.
    """
    widest_mhz = max(each.bandwidth_mhz for each in configurations)
    if srs.bandwidth_mhz == widest_mhz:
        return srs.k * srs.comb  # It stands in keys as a whole number.
    return srs.k * srs.comb * widest_mhz / srs.bandwidth_mhz


def periods_ms(subcarrier_spacing_khz: int) -> list[float]:
    """Return the standard's periods."""
    spacing_khz = one_of(name := "subcarrier_spacing_khz", subcarrier_spacing_khz, ALLOWED[name])
    return [slots * 15 / spacing_khz for slots in PERIODS_SLOTS]


def checked_period_ms(name: str, period_ms: Any, subcarrier_spacing_khz: int) -> float:
    """Return one of the standard's periods, or refuse any other time."""
    subject = f"With subcarriers of {subcarrier_spacing_khz} kHz it"
    return one_of(name, period_ms, periods_ms(subcarrier_spacing_khz), subject)


@lru_cache(maxsize=1024)
def _hops(c_srs: int, b_srs: int, b_hop: int, n_rrc: int) -> tuple[int, ...]:
    return srs_pattern(c_srs, b_srs, b_hop, n_rrc).subbands


def has_whole_tones(hop_prb: int, comb: int, p_f: int) -> bool:
    """Tell whether the standard has a sequence as long as such a sounding."""
    return p_f == 1 or 12 * hop_prb % (6 * comb * p_f) == 0


def one_of(name: str, value: Any, allowed: Sequence[Any], subject: str = "It") -> Any:
    """Return the allowed number that was meant, or refuse it and name the nearest."""
    number = real_number(name, value)
    nearest = min(allowed, key=lambda each: abs(each - number))
    if abs(nearest - number) > 1e-9:
        listed = ", ".join(f"{each:g}" for each in allowed)
        raise InputError(
            f"{name}: {number:g} is not allowed. {subject} must be one of {listed}, and the "
            f"nearest is {nearest:g}."
        )
    return nearest
