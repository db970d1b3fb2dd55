"""From what a file holds along frequency, be it tones, taps or paths, to rising, even tones."""

import itertools
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mcc_ray.arrays import find_array, reading
from mcc_ray.channels.spectrum import fit_spectrum, some_rows
from mcc_ray.common.checks import real_number, whole_number
from mcc_ray.common.errors import InputError
from mcc_ray.recordings.description import Description
from mcc_ray.recordings.finding import arrays_of

# A tone is filled in from this many of the nearest good ones.
_NEIGHBOURS = 32
# Tones are filled in on a grid that holds all their places, at most this much finer than they are.
_FINEST = 8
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

    def most_tones(self, tap_spacing_ns: float) -> int:
        """Return how many tones at this spacing fit into the band that taps can describe."""
        return max(2, int(1e6 / tap_spacing_ns / self.tone_spacing_khz * 1.001))

    def responses(self, gains: np.ndarray, delays_s: np.ndarray) -> np.ndarray:
        """Return (..., slot, tone) for gains and delays, (..., slot, path), which broadcast."""
        offsets_hz = (np.arange(self.tones) - self.tones // 2) * (self.tone_spacing_khz * 1e3)
        if delays_s.shape[-2] == 1:
            return gains @ np.exp(-2j * np.pi * delays_s.mT * offsets_hz)
        tones = np.zeros((*gains.shape[:-1], self.tones), complex)
        for at in range(gains.shape[-1]):  # Path by path, to bound memory.
            tones += gains[..., [at]] * np.exp(-2j * np.pi * delays_s[..., [at]] * offsets_hz)
        return tones


def true_places(source: Description, count: int) -> np.ndarray:
    """Return where each of a file's tones lies, in tone spacings, (count,)."""
    if source.tone_order == "fft":
        return np.fft.ifftshift(np.arange(count))
    return np.array(source.tone_places or range(count))


def usual_step(places: np.ndarray) -> int:
    """Return the distance between neighbours among rising places, gaps aside."""
    return int(np.quantile(np.diff(places), 0.25, method="lower"))


class ToneOrder:
    """Puts the tones that are not skipped on an even, rising grid, and fills the gaps in it.

    Attributes:
        step: The distance between the tones of the result, in tone spacings.
        tones: Their number.
        filled: The places of those that are filled in: in the file, or as `tone_places` counts.
    """

    def __init__(self, source: Description, count: int, path: Path) -> None:
        if (last := int(max(source.skip_tones, default=0))) >= count:
            raise InputError(
                f"{path}: skip_tones: {last} is beyond its {count} tones, which are counted from 0."
            )
        places = true_places(source, count)
        if len(places) != count:
            raise InputError(f"{path}: tone_places: has {len(places)} places for {count} tones.")
        order = np.argsort(places)
        self._kept = order[~np.isin(order, source.skip_tones)]
        if len(self._kept) < 2:
            raise InputError(f"{path}: skip_tones: leaves fewer than two of its {count} tones.")
        places, first = places[self._kept], places[self._kept[0]]
        self.step, unit = usual_step(places), np.gcd.reduce(places - first)
        self._good, self._stride = (places - first) // unit, self.step // unit
        self.tones = int(self._good[-1] // self._stride) + 1
        said = f"{path}: {'tone_places' if source.tone_places else 'skip_tones'}"
        if 3 * (missing := self.tones - len(places)) > self.tones:
            raise InputError(
                f"{said}: {missing} of the {self.tones} tones inside the band would have to be "
                "filled in, and a third is the most. Skip one side whole, or check `tone_order`."
            )
        if self._stride > _FINEST:
            raise InputError(f"{said}: the tones that are left lie too unevenly to be filled in.")
        self._gaps = np.setdiff1d(np.arange(self._good[-1]), self._good)
        filled = first + unit * self._gaps[self._gaps % self._stride == 0]
        self.filled = filled if source.tone_places else np.sort(order[filled])
        near = min(_NEIGHBOURS, len(places))
        start = np.clip(np.searchsorted(self._good, self._gaps) - near // 2, 0, len(places) - near)
        self._near = self._good[start[:, None] + np.arange(near)]
        self._weights = np.zeros(self._near.shape, complex)

    def learn(self, rows: np.ndarray) -> None:
        """Fit the interpolation to the delay profile of (snapshot, place in the file)."""
        if not (len(self.filled) and len(rows := some_rows(self._on_grid(rows), 32))):
            return
        rows /= np.linalg.norm(rows, axis=1, keepdims=True) / np.sqrt(rows.shape[1])
        for row in rows:
            row[self._gaps] = np.interp(self._gaps, self._good, row[self._good])
        for _ in range(4):  # Better fillings give a better profile, and so on.
            lags = np.fft.ifft(fit_spectrum(rows), norm="forward")
            among = lags[self._near[:, None, :] - self._near[:, :, None]]
            among += 1e-7 * lags[0].real * np.eye(among.shape[1])
            towards = lags[self._gaps[:, None] - self._near]
            self._weights = np.linalg.solve(among, towards[..., None])[..., 0]
            self._fill(rows)

    def arranged(self, values: np.ndarray) -> np.ndarray:
        """Return (..., tone) for (..., place in the file)."""
        tones = self._on_grid(values)
        self._fill(tones)
        return tones[..., :: self._stride]

    def _on_grid(self, values: np.ndarray) -> np.ndarray:
        tones = np.zeros((*values.shape[:-1], self._good[-1] + 1), complex)
        tones[..., self._good] = values[..., self._kept]
        return tones

    def _fill(self, tones: np.ndarray) -> None:
        for gap, near, weights in zip(self._gaps, self._near, self._weights, strict=True):
            tones[..., gap] = tones[..., near] @ weights


def path_delays(
    path: Path, name: str, shape: tuple[int, ...], axes: dict[str, int], antennas: set[int | None]
) -> np.ndarray:
    """Return a file's delays in seconds, so that they broadcast against its gains.

    Args:
        path: The file.
        name: The array of delays.
        shape: The shape of the gains.
        axes: The position of each of their axes that is longer than 1.
        antennas: The positions of those that run over the base station's ports.
    """
    stored = find_array(path, arrays_of(path, name), name, "delays")
    said = f"{path}: delays: {name} {stored.shape}"
    if stored.dtype.kind not in "iuf" or stored.least_shape not in (None, stored.shape):
        raise InputError(f"{said} must be real numbers, as many for each realization.")
    long = [axis for axis, length in enumerate(stored.shape) if length > 1]
    lengths = [stored.shape[axis] for axis in long]
    free = sorted(at for axis, at in axes.items() if axis != "iq")
    fits = [
        places
        for places in itertools.permutations(free, len(long))
        if [shape[at] for at in places] == lengths and axes.get("path") in (*places, None)
    ]
    sionna = _SIONNA_AXES.get((len(stored.shape), len(shape)), ())
    for is_likely in (
        lambda places: sionna and places == tuple(sionna[axis] for axis in long),
        lambda places: list(places) == sorted(places) or antennas.isdisjoint(places),
        lambda places: axes.get("slot") not in places,
        lambda places: list(places) == sorted(places),
        antennas.isdisjoint,
    ):
        fits = list(filter(is_likely, fits)) or fits
    if len(fits) != 1:
        raise InputError(
            f"{said} {'fits the gains in several ways' if fits else 'does not fit the gains'}, "
            f"which have the shape {shape}. Save one delay for each path, or an array of the "
            "gains' shape."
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
