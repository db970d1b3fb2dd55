"""What a receiver knows of the link, and the delay-Doppler grid that follows from it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from mcc_ray.channels.panel import Panel, checked_panel
from mcc_ray.common.checks import check_field, real_number, whole_number
from mcc_ray.common.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Link:
    """A band of `tones` tones, cut into `k` subbands, of which one is sounded every interval.

    Attributes:
        tones: The number of tones. Only the first `k * (tones // k)` are sounded.
        k: The number of subbands.
        tone_spacing_khz: The distance between two tones.
        interval_ms: The time between two slots.
        max_delay_ns: The latest delay at which paths are expected.
        max_doppler_hz: Paths are expected within this Doppler shift of zero.
        min_delay_ns: The earliest delay at which paths are expected.
        phase_error_deg: Each slot's own phase lies within plus or minus this, at most 180.
            0 means that no size is stated. Only phase tracking reads it.
        timing_error_ns: Each slot's own delay lies within plus or minus this.
            0 means that no size is stated. Only phase tracking reads it.
        ahead_ms: The time from the latest sounding to the use of the estimate.
        panel: How the antennas are arranged. None is a line.
        cyclic_shifts: So many evenly spaced cyclic shifts are in use. The user that is estimated
            has shift 0, and others may be heard at the rest; see `own_delays_ns`.

    Raises:
        InputError: If a value is out of range.
    """

    tones: int
    k: int
    tone_spacing_khz: float
    interval_ms: float
    max_delay_ns: float
    max_doppler_hz: float
    min_delay_ns: float = 0.0
    phase_error_deg: float = 0.0
    timing_error_ns: float = 0.0
    ahead_ms: float = 0.0
    panel: Panel | None = None
    cyclic_shifts: int = 1

    def __post_init__(self) -> None:
        check_field(self, "k", whole_number, least=1)
        check_field(self, "tones", whole_number, least=self.k)
        check_field(self, "tone_spacing_khz", real_number, above=0)
        check_field(self, "interval_ms", real_number, above=0)
        check_field(self, "min_delay_ns", real_number)
        check_field(self, "max_delay_ns", real_number, least=self.min_delay_ns)
        check_field(self, "max_doppler_hz", real_number, least=0)
        check_field(self, "phase_error_deg", real_number, least=0, most=180)
        check_field(self, "timing_error_ns", real_number, least=0)
        check_field(self, "ahead_ms", real_number, least=0)
        checked_panel(self.panel)
        check_field(self, "cyclic_shifts", whole_number, least=1, most=12)
        if self.subband_tones % self.cyclic_shifts:
            raise InputError(
                f"cyclic_shifts: {self.cyclic_shifts} does not divide the {self.subband_tones} "
                "tones of a sounding."
            )

    @property
    def subband_tones(self) -> int:
        """M, the tones in one subband."""
        return self.tones // self.k

    @property
    def band_tones(self) -> int:
        """N = k M. Tones beyond these are not sounded and not estimated."""
        return self.k * self.subband_tones

    @property
    def own_delays_ns(self) -> tuple[float, float]:
        """The span of the user's cyclic shift: its first delay, and the first one beyond it.

        Delays repeat with the period `1 / tone spacing`, and each shift has an equal part of that.
        A fifth of the part lies before zero, for paths that come early or leak there.
        """
        span_ns = 1e6 / (self.tone_spacing_khz * self.cyclic_shifts)
        return -span_ns / 5, span_ns * 4 / 5


@dataclass(frozen=True)
class Grid:
    """The atoms `exp(-j 2 pi n i / delay_period) * exp(+j 2 pi t j / doppler_period)`.

    n is the tone, t the slot (0 for the latest, negative before it), i runs over `delays` values
    from `first_delay`, and j from `-max_doppler` to `max_doppler`.

    Attributes:
        k: The number of subbands.
        subband_tones: M, the tones in one subband.
        slots: The length of the window.
        first_delay: The least i.
        delays: The number of delay values.
        delay_period: The number of delay steps after which the atoms repeat.
        max_doppler: The largest j.
        doppler_period: The number of Doppler steps after which the atoms repeat.
        ahead: The t for which the channel is wanted.
        other_delays: So many of the last delays belong to other users; see `shared`.
    """

    k: int
    subband_tones: int
    slots: int
    first_delay: int
    delays: int
    delay_period: int
    max_doppler: int
    doppler_period: int
    ahead: float = 0.0
    other_delays: int = 0

    @classmethod
    def of(
        cls,
        link: Link,
        slots: int,
        delay_oversampling: int = 2,
        doppler_oversampling: int = 4,
        guard_cells: int = 2,
    ) -> "Grid":
        """Return the grid that spans the link's delays and Dopplers.

        Args:
            link: The band, and the limits of the channel's delays and Dopplers.
            slots: The length of the window.
            delay_oversampling: Grid points in a resolution cell of delay.
            doppler_oversampling: Grid points in a resolution cell of Doppler.
            guard_cells: Resolution cells added at both ends of the delays.

        Returns:
            A grid of at most one period in delay and in Doppler.
        """
        delay_period = delay_oversampling * link.band_tones
        doppler_period = doppler_oversampling * slots
        steps_per_ns = delay_period * link.tone_spacing_khz * 1e-6
        steps_per_hz = doppler_period * link.interval_ms * 1e-3
        guard = guard_cells * delay_oversampling
        # Rounding first keeps a limit that lies on a grid point from slipping past it.
        first = math.floor(round(steps_per_ns * link.min_delay_ns, 9)) - guard
        last = math.floor(round(steps_per_ns * link.max_delay_ns, 9)) + guard
        doppler = math.ceil(round(steps_per_hz * link.max_doppler_hz, 9))
        return cls(
            k=link.k,
            subband_tones=link.subband_tones,
            slots=slots,
            first_delay=first,
            delays=min(last - first + 1, delay_period),
            delay_period=delay_period,
            max_doppler=min(doppler, (doppler_period - 1) // 2),
            doppler_period=doppler_period,
            ahead=link.ahead_ms / link.interval_ms,
        )

    def shared(self, link: Link) -> "Grid":
        """Return this grid with room for the users at the link's other cyclic shifts.

        Their limits are not known. So the delays then cover a whole period, of which
        `link.own_delays_ns` are the user's, whatever its own delay limits. The Dopplers stay.

        Args:
            link: The link for which this grid was made.

        Returns:
            The wider grid, or this one if there is only one cyclic shift.
        """
        if link.cyclic_shifts == 1:
            return self
        steps_per_ns = self.delay_period * link.tone_spacing_khz * 1e-6
        first, beyond = (math.ceil(round(steps_per_ns * ns, 9)) for ns in link.own_delays_ns)
        others = self.delay_period - (beyond - first)
        return replace(self, first_delay=first, delays=self.delay_period, other_delays=others)

    @property
    def is_own(self) -> np.ndarray:
        """Whether each delay belongs to the user that is estimated, (delay,)."""
        return np.arange(self.delays) < self.delays - self.other_delays

    @property
    def dopplers(self) -> int:
        """The number of Doppler values."""
        return 2 * self.max_doppler + 1

    @property
    def atoms(self) -> int:
        """The number of atoms."""
        return self.delays * self.dopplers

    def delay_factor(self, tones: np.ndarray | None = None) -> np.ndarray:
        """Return the frequency part of the atoms.

        Args:
            tones: (tone,), places in the band. By default the whole band.

        Returns:
            (tone, delay).
        """
        if tones is None:
            tones = np.arange(self.k * self.subband_tones)
        delays = self.first_delay + np.arange(self.delays)
        return np.exp(-2j * np.pi / self.delay_period * np.outer(tones, delays))

    def doppler_factor(self, times: np.ndarray | None = None) -> np.ndarray:
        """Return the time part of the atoms.

        Args:
            times: (slot,), values of t. By default the window, oldest slot first.

        Returns:
            (slot, Doppler).
        """
        if times is None:
            times = np.arange(1 - self.slots, 1)
        dopplers = np.arange(-self.max_doppler, self.max_doppler + 1)
        return np.exp(2j * np.pi / self.doppler_period * np.outer(times, dopplers))

    @property
    def wanted_factor(self) -> np.ndarray:
        """The time part of the atoms at `ahead`, (Doppler,)."""
        return self.doppler_factor(np.array([self.ahead]))[0]
