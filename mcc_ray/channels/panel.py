"""The base station's antenna array, as in clause 7.3 of 3GPP TR 38.901."""

from dataclasses import KW_ONLY, dataclass, fields

import numpy as np

from mcc_ray.common.checks import check_field, real_number, whole_number
from mcc_ray.common.errors import InputError, suggest

MAX_PORTS = 1024
_ELEMENTS = ("38.901", "isotropic")
_ELEMENT_PEAK_DBI = 8.0


@dataclass(frozen=True)
class Panel:
    """A rectangle of ports that stands in the y-z plane and faces +x.

    The port in row i from the top, column j and polarization p is antenna number
    `(p * columns + j) * rows + i`, as in Sionna. For TDL, a file or your own model, a panel only
    says how the antennas are arranged.

    Attributes:
        rows: The ports above one another.
        columns: The ports side by side.
        polarizations: 1 is vertical. 2 are slanted by -45 and +45 degrees, in that order.
        elements_per_port: A port sums so many elements above one another, at equal amplitudes.
        row_spacing: The vertical distance between two elements, in wavelengths.
        column_spacing: The horizontal distance, in wavelengths.
        element: "38.901" for the pattern of table 7.3-1, which is 65 degrees wide, or "isotropic".
        tilt_deg: The elements of a port are steered this far below the horizon.

    Raises:
        InputError: A setting is out of range.

    Examples:
        >>> Panel(2, 8, 2).ports
        32
    """

    rows: int
    columns: int
    polarizations: int
    _: KW_ONLY
    elements_per_port: int = 1
    row_spacing: float = 0.5
    column_spacing: float = 0.5
    element: str = "38.901"
    tilt_deg: float = 0.0

    def __post_init__(self) -> None:
        for name in ("rows", "columns"):
            check_field(self, name, whole_number, least=1)
        check_field(self, "polarizations", whole_number, least=1, most=2)
        check_field(self, "elements_per_port", whole_number, least=1, most=64)
        for name in ("row_spacing", "column_spacing"):
            check_field(self, name, real_number, above=0, most=100)
        check_field(self, "tilt_deg", real_number, least=-90, most=90)
        if self.tilt_deg and self.elements_per_port == 1:
            raise InputError(
                "tilt_deg: steers the elements of a port, and a port has only one here. Set "
                "elements_per_port too."
            )
        element = str(self.element).strip().casefold()
        if element not in _ELEMENTS:
            raise InputError(f"element: {element!r} is unknown. {suggest(element, _ELEMENTS)}")
        object.__setattr__(self, "element", element)
        if self.ports > MAX_PORTS:
            raise InputError(f"panel: has {self.ports:,} ports, and the limit is {MAX_PORTS:,}.")

    @property
    def ports(self) -> int:
        """The number of antennas."""
        return self.rows * self.columns * self.polarizations

    @property
    def shape(self) -> tuple[int, int, int]:
        """What an axis of antennas unfolds to: (polarization, column, row)."""
        return self.polarizations, self.columns, self.rows

    @property
    def name(self) -> str:
        """What the results call it, such as "2x8x2", "2x8x2(elements_per_port=3)" or "sector"."""
        if self == SECTOR:
            return "sector"
        given = ((f, getattr(self, f.name)) for f in fields(self) if f.kw_only)
        changed = ", ".join(f"{f.name}={value}" for f, value in given if value != f.default)
        size = f"{self.rows}x{self.columns}x{self.polarizations}"
        return f"{size}({changed})" if changed else size

    @property
    def slants_rad(self) -> np.ndarray:
        """Each polarization's angle from the vertical, (polarization,)."""
        return np.deg2rad([-45.0, 45.0] if self.polarizations == 2 else [0.0])

    def cycles(self, azimuth_rad: np.ndarray, zenith_rad: np.ndarray) -> np.ndarray:
        """Return a ray's phase at the ports of one polarization, in turns: (...) to (..., port)."""
        column, row = np.divmod(np.arange(self.columns * self.rows), self.rows)
        across = self.column_spacing * np.sin(zenith_rad) * np.sin(azimuth_rad)
        down = self.row_spacing * self.elements_per_port * np.cos(zenith_rad)
        return across[..., None] * column - down[..., None] * row

    def gain(self, azimuth_rad: np.ndarray, zenith_rad: np.ndarray) -> np.ndarray:
        """Return a port's power gain toward each direction, up to a constant."""
        # The cycles from one element to the next, and the power of their geometric series.
        step = self.row_spacing * (np.cos(zenith_rad) + np.sin(np.deg2rad(self.tilt_deg)))
        step, count = step - np.rint(step), self.elements_per_port
        summed = (count * np.sinc(count * step) / np.sinc(step)) ** 2
        azimuth_deg = (np.rad2deg(azimuth_rad) + 180) % 360 - 180
        off_axis = ((np.rad2deg(zenith_rad) - 90) ** 2 + azimuth_deg**2) / 65**2
        loss_db = np.minimum(12 * off_axis, 30) * (self.element == "38.901")
        return summed * 10 ** (-loss_db / 10)

    def gain_dbi(self, azimuth_rad: np.ndarray, zenith_rad: np.ndarray) -> np.ndarray:
        """Return a port's gain toward each direction, over that of an isotropic antenna."""
        peak_dbi = _ELEMENT_PEAK_DBI if self.element == "38.901" else 0
        return peak_dbi + 10 * np.log10(self.gain(azimuth_rad, zenith_rad) / self.elements_per_port)


SECTOR = Panel(2, 4, 2, elements_per_port=4, row_spacing=0.8, tilt_deg=12)
"""The usual panel of a network: 16 ports of four elements each."""


def checked_panel(panel: object, antennas: int | None = None) -> None:
    """Refuse what is neither None nor a `Panel` with so many ports."""
    if panel is not None and not isinstance(panel, Panel):
        raise InputError(f"panel: {panel!r} is no Panel. Write it as Panel(2, 8, 2).")
    if panel and antennas not in (None, panel.ports):
        raise InputError(f"panel: {panel.name} has {panel.ports} ports, not {antennas} antennas.")


def to_beams(signal: np.ndarray, panel: Panel | None, *, inverse: bool = False) -> np.ndarray:
    """Return the unitary DFT over polarizations, columns and rows, or along a line of antennas.

    It takes (batch, antenna, ...) to (batch, beam, ...), and back if `inverse`.
    """
    from scipy.fft import fftn, ifftn  # Slow to import, and users' own code seldom needs it.

    shape = [length for length in (panel.shape if panel else signal.shape[1:2]) if length > 1]
    if not shape:
        return signal
    unfolded = signal.reshape(len(signal), *shape, *signal.shape[2:])
    beams = (ifftn if inverse else fftn)(unfolded, axes=range(1, len(shape) + 1), norm="ortho")
    return beams.reshape(signal.shape)
