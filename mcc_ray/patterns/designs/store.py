"""Solved designs on disk: a workspace's own, and the catalog inside the package."""

import errno
import json
from dataclasses import replace
from pathlib import Path

from mcc_ray.common.checks import flag
from mcc_ray.common.errors import InputError, MccRayError
from mcc_ray.common.files import Location, disk_advice, read_text, write_atomically
from mcc_ray.patterns import geometry
from mcc_ray.patterns.designs.design import (
    DEFAULT_TOLERANCE,
    Design,
    Request,
    on_front,
    radius_refusal,
)

CATALOG = Path(__file__).with_name("catalog")


def known_design(
    k: int,
    kind: str = "mcc",
    *,
    budget: int | None = None,
    radius: int | None = None,
    tolerance: float = DEFAULT_TOLERANCE,
    wrap_frequency: bool = True,
    workspace: Location | None = None,
) -> Design | None:
    """Return what `design` would find in the workspace or the catalog, without solving or writing.

    Args:
        k: The period.
        kind: "mcc", "coverage" or "collinearity".
        budget: The most triple lines for `mcc`.
        radius: A larger radius than the least.
        tolerance: The share of coverage that the default budget may give up.
        wrap_frequency: Whether a symmetric triple may reach round the edge of the band.
        workspace: A folder whose own designs come before the catalog's.

    Returns:
        The design, or None if it would have to be solved.

    Raises:
        InputError: An argument is wrong, a stored file is spoilt, or the budget or the radius is
            proven to be out of reach.
    """
    return look_up(Request(k, kind, budget, radius, tolerance, wrap_frequency), workspace)


def store_design(
    design: Design,
    workspace: Location,
    *,
    budget: int | None = None,
    radius: int | None = None,
    tolerance: float = DEFAULT_TOLERANCE,
    overwrite: bool = False,
) -> Design:
    """Keep `design` as the workspace's answer to a request.

    Args:
        design: The design, which also gives the request's period and kind.
        workspace: The folder to keep it in.
        budget: The request's budget, if it has one.
        radius: The request's radius, if it has one.
        tolerance: The request's tolerance.
        overwrite: Whether to replace an earlier answer. Otherwise that one stands, so that
            sweeps repeat exactly.

    Returns:
        The design that the workspace now has.

    Raises:
        InputError: The design does not keep the budget.
        MccRayError: The workspace cannot be written.
    """
    from filelock import FileLock

    request = Request(design.k, design.kind, budget, radius, tolerance, design.rules.wrap_frequency)
    if request.budget is not None and design.triple_lines > request.budget:
        raise InputError(f"budget: {budget} is below the design's {design.triple_lines} lines.")
    folder, overwrite = _patterns_folder(workspace), flag("overwrite", overwrite)
    if not overwrite and (earlier := load(folder, request)):
        return earlier
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with FileLock(folder / ".lock"):
            if not overwrite and (earlier := load(folder, request)):
                return earlier
            save(folder, request, design)
    except (OSError, NotImplementedError) as error:
        # That is how filelock reports a file system without locks.
        cause = error if isinstance(error, OSError) else OSError(errno.ENOSYS, "Cannot lock")
        raise MccRayError(f"{folder}: cannot store the design: {disk_advice(cause)}") from error
    return design


def look_up(request: Request, workspace: Location | None) -> Design | None:
    """Return the stored answer to `request`, or one that follows from a stored front."""
    found = None if workspace is None else own_design(request, workspace)
    found = found or _answer_in(CATALOG, request)
    if found is None:
        _check_radius(request)
    return found


def own_design(request: Request, workspace: Location) -> Design | None:
    """Return what `look_up` finds in the workspace itself."""
    return _answer_in(_patterns_folder(workspace), request)


def _answer_in(folder: Path, request: Request) -> Design | None:
    exact = load(folder, request)
    if exact:
        return exact
    whole_front = replace(request, budget=None, tolerance=DEFAULT_TOLERANCE)
    whole = load(folder, whole_front)
    if whole is None and request.radius is not None:
        usual = load(folder, replace(whole_front, radius=None))
        if usual and usual.rules.radius == request.radius and not usual.relaxed:
            whole = usual
    return on_front(whole, request) if whole and whole.front else whole


def _check_radius(request: Request) -> None:
    if request.radius is None:
        return
    spread = load(CATALOG, Request(k=request.k, kind="coverage"))
    bound = spread.radius if spread and spread.proven else geometry.radius_bound(request.k)
    if request.radius < bound:
        if spread:
            raise radius_refusal(request, spread.radius, proven=True)
        raise InputError(
            f"radius: must be at least {bound} for k = {request.k}, not {request.radius}."
        )


def load(folder: Path, request: Request) -> Design | None:
    """Return the design stored in `folder` for exactly this request."""
    path = folder / _file_name(request)
    if not path.is_file():
        return None
    try:
        found = Design.from_dict(json.loads(read_text(path)))
    except ValueError as error:
        cause = str(error).rstrip(".")
        raise InputError(f"{path}: {cause}. Delete the file to solve this pattern anew.") from None
    if (found.k, found.kind) != (request.k, request.kind):
        raise InputError(f"{path}: holds {found.kind} for k = {found.k}, unlike its name.")
    return found


def save(folder: Path, request: Request, design: Design) -> None:
    """Write `design` to `folder` as the answer to `request`."""
    write_atomically(folder / _file_name(request), f"{to_json(design)}\n".encode())


def to_json(design: Design) -> str:
    """Return the design as JSON, with a line for each field and for each point of the front."""
    fields = {name: json.dumps(value) for name, value in design.to_dict().items()}
    fields["front"] = fields["front"].replace("{", "\n    {").replace(", \n", ",\n")
    return "{\n" + ",\n".join(f'  "{name}": {text}' for name, text in fields.items()) + "\n}"


def _patterns_folder(workspace: Location) -> Path:
    root = Path(workspace).expanduser()
    if root.exists() and not root.is_dir():
        raise InputError(f"workspace: {root} is a file, not a folder.")
    return root / "patterns"


def _file_name(request: Request) -> str:
    parts = [f"k{request.k:02}", request.kind]
    if request.budget is not None:
        parts.append(f"budget{request.budget}")
    if request.radius is not None:
        parts.append(f"radius{request.radius}")
    if request.tolerance != DEFAULT_TOLERANCE:
        parts.append(f"tolerance{request.tolerance!r}")
    if not request.wrap_frequency:
        parts.append("nowrap")
    return "-".join(parts) + ".json"
