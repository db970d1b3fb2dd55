"""What is doubtful about the users and the ports that a sweep takes from a file."""

import itertools
import json
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from mcc_ray.channels.panel import Panel
from mcc_ray.recordings.axis_names import PORT_AXES, may_be_users, ports_in_file
from mcc_ray.recordings.description import Description
from mcc_ray.recordings.pieces import NO_PATH, Pieces
from mcc_ray.recordings.slots import Slots
from mcc_ray.recordings.survey import spread

BandReader = Callable[[np.ndarray], np.ndarray]
"""From the numbers of pieces to some of their latest tones, (piece, antenna as stored, tone)."""

_PIECES, _FEWEST_PIECES = 48, 6
# Users of one cell must overlap more than others by so many standard errors, and by this much.
_CERTAINTY, _LEAST_OVERLAP = 4, 0.2
# On CDL and TDL, the true order of ports fitted at most 1.16 times as badly as the best.
_MISFIT_RATIO, _SLIGHT_MISFIT = 1.4, 1e-4


def other_readings(files: Sequence[Slots], pieces: Pieces) -> Iterator[str]:
    """Yield a sentence for each way in which a file that names no users may yet hold several."""
    if pieces.numbers.shape[1] > 1:
        return
    layout = files[0].layout
    for name, length in layout.picked.items():
        if name == "user":
            yield f"To use all {length} users of the file, take user out of `pick`."
        elif may_be_users(name):
            yield (
                f'If the axis "{name}" runs over {length} users of a cell, name it "user" and take '
                "it out of `pick`."
            )
    if len(files) > 1 and (layout.recordings > 1 or pieces.is_cut_up):
        yield "If each file holds another user of the same cell, set files_are_users = true."
    if layout.recordings > 1 and (len(files) > 1 or pieces.is_cut_up):
        yield 'If the axis "realization" runs over the users of one cell, name it "user".'


def of_users(
    files: Sequence[Slots], pieces: Pieces, source: Description, users: int, label: str
) -> Iterator[str]:
    """Yield a sentence if a sweep's cells of so many users may not be those that the file means."""
    held = pieces.numbers.shape[1]
    if users < held:
        served = "the first" if users == 1 else f"the first {users}"
        yield f"With users = {users}, a cell is {served} of the {held} users of {label}."
    if users == 1 or held > 1:
        return
    remedies = list(other_readings(files, pieces))
    names_users = source.files_are_users or "user" in source.used_axes
    if remedies or pieces.is_cut_up or names_users:
        parts = "pieces" if pieces.is_cut_up else "realizations"
        doubt = (
            f"The users of a cell are consecutive {parts} of {label}, so they may all be one "
            "terminal, whom no precoder can tell apart."
        )
        yield " ".join([doubt, *remedies])


def of_likeness(read: BandReader, cells: np.ndarray, label: str) -> Iterator[str]:
    """Yield a sentence if the users of a cell share their directions far more than others do.

    Args:
        read: Reads the file.
        cells: Their pieces, (cell, user).
        label: What the sentence calls the file.
    """
    others = np.roll(cells, len(cells) // 2, axis=0)
    # Each user, its neighbour in the cell, and the one in that neighbour's place in another cell.
    trios = np.stack([cells[:, :-1], cells[:, 1:], others[:, 1:]], axis=-1).reshape(-1, 3)
    trios = trios[(trios != NO_PATH).all(axis=1)]
    if len(trios) < _FEWEST_PIECES:
        return
    own, near, far = map(read, trios[spread(len(trios), _PIECES // 2, cells.shape[1] - 1)].T)
    excess = _overlaps(own, near) - _overlaps(own, far)
    if excess.mean() > max(_LEAST_OVERLAP, _CERTAINTY * excess.std(ddof=1) / len(excess) ** 0.5):
        yield (
            f"The users within a cell of {label} come from much the same directions, and those of "
            "different cells do not. So a cell may be one terminal at several times or places. "
            'The users of a cell need an axis of their own, and that one must be named "user".'
        )


def of_missing_users(pieces: Pieces, cells: np.ndarray, label: str) -> Iterator[str]:
    """Yield what became of the users without a path, given the pieces of (cell, user)."""
    users = cells.shape[1]
    short = int((cells == NO_PATH).any(axis=1).sum())
    if short:
        yield (
            f"In {short:,} of the {len(cells):,} cells of {users} users in {label}, a user has no "
            "path. It stays in its cell and gets no bits. It has no NMSE or SGCS, so the cell's "
            "are those of the others."
        )
    realizations, held = pieces.numbers.shape
    if held > 1 and len(cells) < realizations:
        yield (
            f"With users = {users}, no served user has a path in {realizations - len(cells):,} of "
            f"the {realizations:,} realizations of {label}. They are left out."
        )


def of_a_line(panel: Panel | None, label: str) -> Iterator[str]:
    """Yield a sentence if a sweep without a panel takes the ports of the file's for a line."""
    if panel and max(panel.shape) < panel.ports:
        yield (
            f"The sweep has no panel, so its receivers take the {panel.ports} ports of {label} for "
            f'one line. Set panel = "{panel.name}".'
        )


def of_port_order(
    read: BandReader, pieces: Pieces, source: Description, panel: Panel, label: str
) -> Iterator[str]:
    """Yield a sentence if the antennas clearly lie in another order than the one that was given.

    The correlation of two ports depends only on the step from one to the other, in rows, columns
    and polarizations. A wrong order breaks that rule, unless it only swaps two axes of one length.
    """
    names = [name for name, length in zip(PORT_AXES, panel.shape, strict=True) if length > 1]
    if "antenna" not in source.used_axes or len(names) < 2:
        return
    bands = read(np.array(spread(len(pieces.start), _PIECES, pieces.numbers.shape[1])))
    bands = bands[bands.any(axis=(1, 2))]
    if len(bands) < _FEWEST_PIECES:
        return
    norms = np.linalg.norm(bands, axis=2, keepdims=True)
    bands /= np.where(norms > 0, norms, 1)
    misfits = {order: _misfit(bands, panel, order) for order in itertools.permutations(names)}
    least = max(min(misfits.values()), _SLIGHT_MISFIT)
    if _misfit(bands, panel, source.port_order or PORT_AXES) > _MISFIT_RATIO * least:
        best = [json.dumps(order) for order, misfit in misfits.items() if misfit <= 1.001 * least]
        yield (
            f"The antennas of {label} do not seem to be in the order that the sweep assumes for "
            f"the panel {panel.name}. Their correlations fit port_order = {' or '.join(best)}, "
            "where the last name changes fastest. Check how the file was written, and set that key."
        )


def _overlaps(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the cosine between the antennas' covariances in (piece, antenna, tone), (piece,)."""
    norms = np.sqrt(_products(first, first) * _products(second, second))
    return _products(first, second) / np.where(norms > 0, norms, 1)


def _products(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the inner product of the antennas' covariances in (piece, antenna, tone), (piece,)."""
    return np.sum(np.abs(first.conj().mT @ second) ** 2, axis=(1, 2))


def _misfit(bands: np.ndarray, panel: Panel, order: Sequence[str]) -> float:
    """Return the mean square of what the step between two ports leaves open of their correlation.

    Args:
        bands: (piece, antenna, tone), of norm 1 over the tones.
        panel: The sweep's.
        order: In which the antennas are taken to run through it.
    """
    padded, axes = [2 * length - 1 for length in panel.shape], (1, 2, 3)

    def sums_by_step(band: np.ndarray) -> np.ndarray:
        powers = np.abs(np.fft.fftn(band.T.reshape(-1, *panel.shape), padded, axes)) ** 2
        return np.fft.ifftn(powers.sum(axis=0))

    pairs = sums_by_step(np.ones(panel.ports)).real
    in_order = bands[:, ports_in_file(order, panel.shape)]
    explained = [np.sum(np.abs(sums_by_step(band)) ** 2 / pairs) for band in in_order]
    return float(np.mean(_products(bands, bands) - explained)) / panel.ports**2
