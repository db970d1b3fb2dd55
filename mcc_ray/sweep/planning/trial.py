"""The second step of planning: trying users' code, to refuse bad output and see what it reads."""

from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from mcc_ray.common.child import Child
from mcc_ray.common.errors import InputError, MccRayError, RemoteError
from mcc_ray.sweep.definition import Sweep
from mcc_ray.sweep.labels import abridged
from mcc_ray.sweep.planning.files_read import files_read
from mcc_ray.sweep.planning.group import Group
from mcc_ray.sweep.planning.keys_used import note_key, of_new_key
from mcc_ray.sweep.planning.uses import EstimatorUse, ModelUse, Use
from mcc_ray.user_code.guest import Guest, Report
from mcc_ray.user_code.packing import Code, pack
from mcc_ray.user_code.places import is_input, stamp_of
from mcc_ray.user_code.proxy import Connection, Proxy
from mcc_ray.user_code.watching import Sighting

_IMPORT_PATIENCE_S, _PATIENCE_S = 600, 30
_MOST_SPARE_BYTES = 1 << 20


def packed(sweep: Sweep) -> Sweep:
    """Return the sweep with a new `Proxy` for each of the user's objects."""

    def proxy(what: str, item: Any) -> Proxy:
        return Proxy(item.code if isinstance(item, Proxy) else pack(what, item))

    estimators = [
        c if c.is_built_in else replace(c, estimator=proxy(f"estimator: {c.label}", c.estimator))
        for c in sweep.estimator
    ]
    channels = [
        replace(c, given=proxy(f"channel: {c.label}", c.given)) if c.is_own_code else c
        for c in sweep.channel
    ]
    return replace(sweep, estimator=estimators, channel=channels)


def proxies_of(sweep: Sweep) -> list[tuple[str, Proxy]]:
    """Return those of a `packed` sweep, each with what a message calls it."""
    items = [(f"channel: {choice.label}", choice.given) for choice in sweep.channel]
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
            item.code = _tried(label, item.code, _uses(item, groups), notes)
        except (RemoteError, ChildProcessError) as error:
            raise InputError(f"{label} cannot be loaded on a worker: {error}.") from None
        if workspace:
            item.code = _with_files_read(item.code, workspace)
            notes += of_new_key(workspace, label, item.code)
    return notes


def note_keys(sweep: Sweep, workspace: Path) -> None:
    """Remember those of a tried sweep's proxies, for the next `try_out`."""
    for label, item in proxies_of(sweep):
        note_key(workspace, label, item.code)


def _with_files_read(code: Code, workspace: Path) -> Code:
    """Add the files that workers have seen it read. That gives a key which may have more."""
    more = files_read(workspace, code.key) - code.files.keys()
    return _with_files_read(code.with_files(more), workspace) if more else code


def _uses(item: Proxy, groups: Sequence[Group]) -> Iterator[Use]:
    """Yield enough uses for the object to meet each value of each axis once."""
    met: set[tuple[str, Any]] = set()
    for group in groups:
        is_model = item is group.source.own_code
        if not is_model and item is not group.estimator.estimator:
            continue
        for snr_db in group.snrs_db:
            values = {*group.settings.items(), ("snr_db", snr_db)}
            if not values <= met:
                met |= values
                yield ModelUse(group) if is_model else EstimatorUse(group, snr_db)


def _new_guest() -> Child:
    return Child(Guest, _PATIENCE_S, start_up_s=_IMPORT_PATIENCE_S, is_quiet=True, has_scratch=True)


def _watched(label: str, code: Code, child: Child, uses: Iterator[Use], notes: list[str]) -> Report:
    """Take an entered guest through the uses, and return its report."""
    report: Report = child.call("report")
    proxy, last = Proxy(code, Connection(code, child, attempts=1)), None
    try:
        for use in uses:
            try:
                use.try_on(proxy)
                last = use
            except InputError:
                raise
            except (MccRayError, RemoteError):
                pass  # Left to the run, since workers may have what this machine lacks.
            report = child.call("report")
    except ChildProcessError:
        notes.append(
            f"{label} crashed in its trial, or took more than {_PATIENCE_S} s. The files that it "
            "had opened by then count. If it opens others through compiled code, as for HDF5, list "
            "them in `data_files`, or an edit of them will go unnoticed."
        )
        return _with_sightings(code, report, child.news)
    if last:  # What it reads from here on does not count, so that these checks change no key.
        with suppress(MccRayError, RemoteError):
            notes.extend(last.doubts(proxy))
    return report


def _with_sightings(code: Code, report: Report, sightings: Sequence[Sighting]) -> Report:
    """Add what a guest saw before it was cut off."""
    files, libraries = report
    for kind, name, stamp in sightings:
        counts = kind == "module" or (kind == "file" and is_input(name, code.folders[0]))
        if counts and stamp_of(name) == stamp:  # Otherwise the code has written it.
            files.add(name)
    names = {each.name for each in sightings if each.kind == "library"} - libraries.keys()
    if names:  # This process may remember an older state of a library.
        with closing(_new_guest()) as child:
            child.call("enter", replace(code, libraries=dict.fromkeys(names, ("", ""))), True)
            libraries |= child.call("report")[1]
    return files, libraries


def _tried(label: str, code: Code, uses: Iterator[Use], notes: list[str]) -> Code:
    with closing(_new_guest()) as child:
        differing = child.call("enter", code, True)
        files, libraries = _watched(label, code, child, uses, notes)
    unnamed = differing.keys() - code.counted.keys()
    if unnamed:
        with closing(_new_guest()) as child:
            again = child.call("enter", code, True)
        # No function names these, and each import gives another value, as a clock does.
        idle = {place for place in unnamed if again.get(place) != differing[place]}
        differing = {place: fresh for place, fresh in differing.items() if place not in idle}
    if differing:
        names = [".".join(place).removesuffix(".__code__") for place in differing]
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
