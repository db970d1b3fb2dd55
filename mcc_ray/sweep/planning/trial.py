"""Trying users' code on a few solves, to refuse malformed output and to learn what it reads."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mcc_ray.channels import Cdl, Tdl, draw_channels
from mcc_ray.channels.covariance import prior_of
from mcc_ray.channels.draws import require_times
from mcc_ray.common.child import Child
from mcc_ray.common.errors import InputError, MccRayError, RemoteError
from mcc_ray.estimators.lmmse.estimator import bound
from mcc_ray.recordings.channel_file import ChannelFile
from mcc_ray.simulation.block import Variant
from mcc_ray.simulation.estimation import estimate
from mcc_ray.simulation.observation import Draws
from mcc_ray.sweep.definition import Sweep
from mcc_ray.sweep.labels import abridged
from mcc_ray.sweep.planning.files_read import files_read
from mcc_ray.sweep.planning.group import Group
from mcc_ray.user_code.guest import Guest
from mcc_ray.user_code.packing import Code, pack
from mcc_ray.user_code.proxy import Proxy, opened

_IMPORT_PATIENCE_S, _PATIENCE_S = 600, 30
_MOST_SPARE_BYTES = 1 << 20

Solve = Callable[[Proxy], Any]


def packed(sweep: Sweep) -> Sweep:
    """Return the sweep with a new `Proxy` for each of the user's objects."""

    def proxy(what: str, item: Any) -> Proxy:
        return Proxy(item.code if isinstance(item, Proxy) else pack(what, item))

    estimators = [
        c if c.is_built_in else replace(c, estimator=proxy(f"estimator: {c.label}", c.estimator))
        for c in sweep.estimator
    ]
    channels = [
        c
        if type(c.source) in (str, Cdl, Tdl) or isinstance(c.source, ChannelFile)
        else replace(c, source=proxy(f"channel: {c.label}", c.source))
        for c in sweep.channel
    ]
    return replace(sweep, estimator=estimators, channel=channels)


def proxies_of(sweep: Sweep) -> list[tuple[str, Proxy]]:
    """Return those of a `packed` sweep, each with what a message calls it."""
    items = [(f"channel: {choice.label}", choice.source) for choice in sweep.channel]
    items += [(f"estimator: {choice.label}", choice.estimator) for choice in sweep.estimator]
    return [(label, item) for label, item in items if isinstance(item, Proxy)]


def try_out(sweep: Sweep, groups: Sequence[Group], workspace: Path | None) -> list[str]:
    """Complete the code of a `packed` sweep's proxies, before any key is used. Return notes.

    Raises:
        InputError: An object cannot be made again in another process, or its output is malformed.
    """
    notes: list[str] = []
    for label, item in proxies_of(sweep):
        try:
            item.code = _tried(item.code, _solves(item, groups, sweep.snr_db), notes)
        except (RemoteError, ChildProcessError) as error:
            raise InputError(f"{label} cannot be loaded on a worker: {error}.") from None
        while workspace and (more := files_read(workspace, item.code.key) - {*item.code.files}):
            item.code = item.code.with_files(more)
    return notes


def _solves(item: Proxy, groups: Sequence[Group], snrs_db: Sequence[float]) -> Iterator[Solve]:
    """Yield enough solves for the object to meet each value of each axis once."""
    met: set[tuple[str, Any]] = set()
    for group in groups:
        is_model = item is group.channel.source
        copy = replace(group)  # A group keeps its key once that is asked for.
        for snr_db in snrs_db if is_model or item is group.estimator.estimator else ():
            if not met >= (values := {*group.settings.items(), ("snr_db", snr_db)}):
                met |= values
                yield partial(_draw, copy) if is_model else partial(_solve, copy, snr_db)


def _draw(group: Group, model: Any) -> None:
    draw_channels(model, group.settings["seed"], [0], group.sampling)
    if group.link.ahead_ms:
        require_times(model, group.sampling)
    if hasattr(model, "covariance"):
        prior_of(model, group.sampling, False, group.predicted_ms)


def _solve(group: Group, snr_db: float, estimator: Any) -> None:
    first = np.zeros(1, int)
    block = group.block([Variant("", "random", None, snr_db)], first, first)
    if block.priors:
        estimator = bound(estimator, block.priors[0])
    with opened(block.model) as model:
        windows = next(Draws(block, model, first).observe(first))
    try:
        estimate(estimator, windows, group.estimator.label)
    except InputError as error:
        raise InputError(f"{error}, in a trial with {block.describe()}.") from None


def _new_guest() -> Child:
    return Child(Guest, _PATIENCE_S, start_up_s=_IMPORT_PATIENCE_S, is_quiet=True, has_scratch=True)


def _tried(code: Code, solves: Iterator[Solve], notes: list[str]) -> Code:
    with closing(_new_guest()) as child:
        differing = child.call("enter", code, True)
        files, libraries = child.call("report")
        with suppress(ChildProcessError):
            for solve in solves:
                try:
                    solve(Proxy(code, child, attempts=1))
                except InputError:
                    raise
                except (MccRayError, RemoteError):
                    pass  # Left to the run, since workers may have what this machine lacks.
                files, libraries = child.call("report")
    if unnamed := differing.keys() - code.counted.keys():
        with closing(_new_guest()) as child:
            again = child.call("enter", code, True)
        # No function names these, and each import gives another value, as a clock does.
        idle = {place for place in unnamed if again.get(place) != differing[place]}
        differing = {place: fresh for place, fresh in differing.items() if place not in idle}
    if names := [".".join(place).removesuffix(".__code__") for place in differing]:
        notes.append(
            f"Your program's variables differ from what a new import gives: {abridged(names)}. "
            "Workers use your program's, and a change to one computes the results again. If you "
            "have edited its file, reload that."
        )
    counted = code.counted | {place: code.variables[place][0] for place in differing}
    # Workers import a large variable for themselves, if that gives the same.
    variables = {
        place: (digest, pickled)
        for place, (digest, pickled) in code.variables.items()
        if place in differing or len(pickled) < _MOST_SPARE_BYTES
    }
    kept = {name: digest for name, digest in code.files.items() if name in files}
    contents = {name: data for name, data in code.contents.items() if name in kept}
    code = replace(code, variables=variables, counted=counted, libraries=libraries)
    return replace(code, files=kept, contents=contents).with_files(files)
