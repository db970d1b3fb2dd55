"""What arrives on one served user's pilots in one realization, for any order of hops."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mcc_ray.channels import Sampling, draw_noise
from mcc_ray.channels.draws import noise_on
from mcc_ray.channels.priors import Prior
from mcc_ray.channels.radio import radio_turns
from mcc_ray.channels.sampling import phasors
from mcc_ray.channels.seats import Seat, seats_of
from mcc_ray.channels.shared_prior import Part, with_others
from mcc_ray.channels.source import Drop, Scene, User
from mcc_ray.estimators import Link


class Voice(NamedTuple):
    """One user on a place: its power over the served one's, and its entry of `Seat.turns`."""

    number: int
    user: User
    gain: float
    turn: float


class Arrival:
    """The sum of all users on a served user's place, scaled to that user's power.

    With g for the uplink gains, tone n holds the sum over the users v of

        sqrt(g_v / g_u) exp(j 2 pi n turn_v) h_v,

    where each h has its own terminal's errors of phase and timing.

    Attributes:
        user: The served user.
        seat: Its seat.
        interference: The neighbours' power on its pilots, in the unit of `User.uplink_gain`.
        truth: (antenna, tone), its own channel at the time of use.
    """

    truth: np.ndarray

    def __init__(
        self, scene: Scene, link: Link, realization: int, seat: Seat, voices: list[Voice]
    ) -> None:
        self._scene, self._link, self._realization = scene, link, realization
        self.seat, self._voices, self.user = seat, voices, voices[0].user
        self.interference = 0.0
        self._listen()

    def on(self, subbands: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the signal and unit noise on (solve, slot) subbands, (solve, antenna, slot, M)."""
        raise NotImplementedError

    @cached_property
    def prior_of_place(self) -> Prior | None:
        """The served user's prior, with those of the others on its place."""
        others = [Part(v.user.prior, v.gain, v.turn) for v in self._voices[1:]]
        return self.user.prior and with_others(self.user.prior, others)

    def _listen(self) -> None:
        raise NotImplementedError

    def _channel(self, voice: Voice, sampling: Sampling) -> np.ndarray:
        """Return a user's whole band with its radio's errors, (antenna, slot, tone)."""
        tones = np.arange(sampling.tones)
        return self._with_errors(voice.user.channel(sampling), tones, voice, sampling)

    def _with_errors(
        self, channel: np.ndarray, tones: np.ndarray, voice: Voice, sampling: Sampling
    ) -> np.ndarray:
        link = self._link
        if not (link.phase_error_deg or link.timing_error_ns):
            return channel
        seed, realization = self._scene.seed, self._realization
        sizes = {"phase_error_deg": link.phase_error_deg, "timing_error_ns": link.timing_error_ns}
        return channel * radio_turns(tones, seed, realization, sampling, voice.number, **sizes)

    def _at_use(self) -> np.ndarray:
        use = replace(self._scene.sampling, slots=1, ahead_ms=self._scene.ahead_ms)
        return self._channel(self._voices[0], use)[:, 0]

    def _turned(self, signal: np.ndarray, gain: float, turn: float) -> np.ndarray:
        """Scale and shift (..., tone), which starts where a sounding does."""
        if gain == 1 and not turn:
            return signal
        return signal * (np.float32(np.sqrt(gain)) * phasors(turn * np.arange(signal.shape[-1])))


class WholeBand(Arrival):
    """It holds all tones, so that each solve only has to pick its own."""

    def _listen(self) -> None:
        scene, first = self._scene, self.seat.first
        signal = self._channel(self._voices[0], scene.sampling)
        self.truth = self._at_use() if scene.ahead_ms else signal[:, -1]
        for voice in self._voices[1:]:
            heard = self._channel(voice, scene.sampling)
            signal = signal + self._turned(heard, voice.gain, voice.turn)
        noise = draw_noise(scene.seed, self._realization, scene.sampling, user=first)
        noise = self._turned(noise, 1, self.seat.turns[first])
        # As rows of one subband each, they give all windows in one pass.
        self._rows = [each.reshape(-1, self._link.subband_tones) for each in (signal, noise)]

    def on(self, subbands: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        antennas, slots, _ = self._scene.sampling.shape
        firsts = self._link.k * np.arange(antennas * slots).reshape(antennas, slots)
        signal, noise = (rows.take(firsts + subbands[:, None], axis=0) for rows in self._rows)
        return signal, noise


class OnDemand(Arrival):
    """It holds the users' paths, and computes only the tones that are sounded."""

    def _listen(self) -> None:
        self.truth = self._at_use()
        self._taps = [v.user.taps(self._scene.sampling) for v in self._voices if v.user.taps]

    def on(self, subbands: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        scene, width, first = self._scene, self._link.subband_tones, self.seat.first
        sampling, frequencies_hz = scene.sampling, scene.sampling.frequencies_hz
        shape = len(subbands), sampling.antennas, sampling.slots, width
        signal, noise = np.zeros(shape, np.complex64), np.empty(shape, np.complex64)
        # One solve at a time, so that no rounding depends on the others.
        for solve, starts in enumerate(subbands * width):
            tones = starts[:, None] + np.arange(width)
            for voice, taps in zip(self._voices, self._taps, strict=True):
                heard = taps.moved(frequencies_hz[starts]).on(frequencies_hz[:width])
                heard = self._with_errors(heard, tones, voice, sampling)
                signal[solve] += self._turned(heard, voice.gain, voice.turn)
            drawn = noise_on(tones, scene.seed, self._realization, sampling, first)
            noise[solve] = self._turned(drawn, 1, self.seat.turns[first])
        return signal, noise


def arrivals_of(drop: Drop, scene: Scene, link: Link, realization: int) -> list[Arrival]:
    """Return what arrives on the pilots of each served user of a drop."""
    seats = seats_of(scene, realization)
    users = {number: drop.user(number) for number in {n for seat in seats for n in seat.turns}}
    arrivals: list[Arrival] = []
    for number, seat in enumerate(seats):
        served = users[number]
        voices = [Voice(number, served, 1.0, 0.0)]
        for other, turn in seat.turns.items():
            if other != number and users[other].has_path:
                gain = users[other].uplink_gain / served.uplink_gain
                voices.append(Voice(other, users[other], gain, turn))
        arrival = (OnDemand if served.taps else WholeBand)(scene, link, realization, seat, voices)
        if drop.neighbours:
            arrival.interference = drop.neighbours(seat.first)
        arrivals.append(arrival)
    return arrivals
