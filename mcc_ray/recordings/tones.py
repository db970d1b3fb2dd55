"""From what a file holds along frequency, be it tones, taps or paths, to rising, even tones."""

import itertools
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mcc_ray.arrays import find_array, reading
from mcc_ray.channels.spectrum import fit_spectrum, some_rows
from mcc_ray.checks import real_number, whole_number
from mcc_ray.errors import InputError
from mcc_ray.recordings.description import Description
from mcc_ray.recordings.finding import arrays_of

# A tone is filled in from this many of the nearest good ones.
_NEIGHBOURS = 32
_LONGEST_DELAY_S = 0.1
# Sionna's `tau` is (batch, rx, tx, path), beside `a` with antennas after rx and tx, and time.
_SIONNA_AXES = {(4, 7): (0, 1, 3, 5), (3, 6): (0, 2, 4)}


@dataclass(frozen=True)
class Band:
    """The tones that are computed from taps or paths. Tone `tones // 2` is the carrier."""

    tones: int
    tone_spacing_khz: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "tones", whole_number("tones", self.tones, least=2))
        spacing_khz = real_number("tone_spacing_khz", self.tone_spacing_khz, above=0)
        object.__setattr__(self, "tone_spacing_khz", spacing_khz)

    def responses(self, gains: np.ndarray, delays_s: np.ndarray) -> np.ndarray:
        """Return (..., slot, tone) for gains, (..., slot, path), and delays, (..., path).

        A negative delay marks a path that is not used.
        """
        offsets_hz = (np.arange(self.tones) - self.tones // 2) * (self.tone_spacing_khz * 1e3)
        delays_s = delays_s[..., None]
        return gains @ ((delays_s >= 0) * np.exp(-2j * np.pi * delays_s * offsets_hz))


class ToneOrder:
    """Puts a file's tones in rising order, cuts skipped ones at the edges and fills the others.

    Attributes:
        places: For each tone of the result, its place in the file, (tone,).
        gaps: The tones of the result that are filled in.
    """

    def __init__(self, source: Description, count: int, path: Path) -> None:
        skipped = np.array(source.skip_tones, dtype=int)
        if skipped.max(initial=0) >= count:
            raise InputError(
                f"{path}: skip_tones: {skipped.max()} is beyond its {count} tones, which are "
                "counted from 0."
            )
        order = np.arange(count)
        order = np.fft.fftshift(order) if source.tone_order == "fft" else order
        good = np.flatnonzero(~np.isin(order, skipped))
        if len(good) < 2:
            raise InputError(f"{path}: skip_tones: leaves fewer than two of its {count} tones.")
        self.places = order[good[0] : good[-1] + 1]
        self._good = good - good[0]
        self.gaps = np.setdiff1d(np.arange(len(self.places)), self._good)
        if 3 * len(self.gaps) > len(self.places):
            raise InputError(
                f"{path}: skip_tones: {len(self.gaps)} of the {len(self.places)} tones inside the "
                "band would have to be filled in, and a third is the most. Skip one side whole, "
                "or check `tone_order`. For a comb, save only its tones."
            )
        count = min(_NEIGHBOURS, len(self._good))
        first = np.clip(np.searchsorted(self._good, self.gaps) - count // 2, 0, len(good) - count)
        self._near = self._good[first[:, None] + np.arange(count)]
        self._weights = np.zeros(self._near.shape, complex)

    def learn(self, rows: np.ndarray) -> None:
        """Fit the interpolation to the delay profile of (snapshot, place in the file)."""
        rows = rows[:, self.places]
        rows[:, self.gaps] = 0
        if not (len(self.gaps) and len(rows := some_rows(rows, 32))):
            return
        rows /= np.linalg.norm(rows, axis=1, keepdims=True) / np.sqrt(rows.shape[1])
        for row in rows:
            row[self.gaps] = np.interp(self.gaps, self._good, row[self._good])
        for _ in range(4):  # Better fillings give a better profile, and so on.
            lags = np.fft.ifft(fit_spectrum(rows), norm="forward")
            among = lags[self._near[:, None, :] - self._near[:, :, None]]
            among += 1e-7 * lags[0].real * np.eye(among.shape[1])
            towards = lags[self.gaps[:, None] - self._near]
            self._weights = np.linalg.solve(among, towards[..., None])[..., 0]
            self._fill(rows)

    def arranged(self, values: np.ndarray) -> np.ndarray:
        """Return (..., tone) for (..., place in the file)."""
        tones = values[..., self.places]
        self._fill(tones)
        return tones

    def _fill(self, tones: np.ndarray) -> None:
        for gap, near, weights in zip(self.gaps, self._near, self._weights, strict=True):
            tones[..., gap] = tones[..., near] @ weights


def path_delays(path: Path, name: str, shape: tuple[int, ...], axes: dict[str, int]) -> np.ndarray:
    """Return a file's delays in seconds, so that they broadcast against its gains.

    Args:
        path: The file.
        name: The array of delays.
        shape: The shape of the gains.
        axes: The position of each of their axes that is longer than 1.
    """
    stored = find_array(path, arrays_of(path, name), name, "delays")
    said = f"{path}: delays: {name} {stored.shape}"
    if stored.dtype.kind not in "iuf" or stored.least_shape not in (None, stored.shape):
        raise InputError(f"{said} must be real numbers, as many for each realization.")
    long = [axis for axis, length in enumerate(stored.shape) if length > 1]
    lengths = [stored.shape[axis] for axis in long]
    free = sorted(at for axis, at in axes.items() if axis not in ("slot", "iq"))
    fits = [
        places
        for places in itertools.permutations(free, len(long))
        if [shape[at] for at in places] == lengths and axes.get("path") in (*places, None)
    ]
    sionna = _SIONNA_AXES.get((len(stored.shape), len(shape)), ())
    for is_likely in (
        lambda places: sionna and places == tuple(sionna[axis] for axis in long),
        lambda places: list(places) == sorted(places),
        lambda places: axes.get("antenna") not in places,
    ):
        fits = list(filter(is_likely, fits)) or fits
    if len(fits) != 1:
        raise InputError(
            f"{said} {'fits the gains in several ways' if fits else 'does not fit the gains'}, "
            f"which have the shape {shape}. Save one delay for each path, or for each realization "
            "and path. Delays cannot change from slot to slot."
        )
    with reading(path):
        delays_s = stored.whole().astype(float).reshape(lengths)
    if not np.isfinite(delays_s).all():
        raise InputError(f"{said} holds NaN or infinity. Mark an unused path with -1.")
    if delays_s.max() > _LONGEST_DELAY_S:
        raise InputError(
            f"{said} must be in seconds, but reaches {delays_s.max():g}. Is it in ns or in samples?"
        )
    spread = [length if at in fits[0] else 1 for at, length in enumerate(shape)]
    return delays_s.transpose(np.argsort(fits[0])).reshape(spread)
