"""Finished sweeps with made-up samples, stored as real ones are, so that tests need no Ray."""

import hashlib
import itertools
import json
import zlib

import numpy as np

from mcc_ray.results.result import Result
from mcc_ray.sweep.axes import DEFAULTS as AXIS_DEFAULTS
from mcc_ray.sweep.planning.point import Point
from mcc_ray.workspace.folder import create_workspace
from mcc_ray.workspace.record import Record
from mcc_ray.workspace.store import Rows, Store

AWKWARD = [
    "<script>alert(1)</script>",
    "=1+1",
    "a/../b",
    "导频 α",
    "$x$",
    "_x",
    "$\\nope{$",
    "a'b\"c",
]
DEFAULTS = AXIS_DEFAULTS | {"k": 4}


def _hash(*content):
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()[:16]


def _nth_pattern(number, k):
    """Return one that is no shift of another's. The first few are fair."""
    fair = ([0, *rest] for rest in itertools.permutations(range(1, k)))
    unfair = ([0, 0, *rest, 1] for rest in itertools.product(range(1, k), repeat=max(0, k - 3)))
    return next(itertools.islice(itertools.chain(fair, unfair), number, None), None)


def make_result(
    workspace,
    name="demo",
    *,
    patterns=("mcc", "3gpp"),
    realizations=16,
    seed=0,
    offset_db=0.0,
    subbands=None,
    metric="nmse",
    **axes,
):
    """Return a saved sweep. Each pattern is 1 dB worse than the last; a window slot gains 0.1 dB.

    As in the product, points with the same seed and channel share their draws; here their
    differences are exact. SGCS is 1 / (1 + NMSE).
    """
    axes = {a: v if isinstance(v, list) else [v] for a, v in (DEFAULTS | axes).items()}
    points, samples = {}, {}
    for values in itertools.product(*axes.values()):
        for place, pattern in enumerate(patterns):
            settings = {"pattern": pattern, **dict(zip(axes, values, strict=True)), "seed": seed}
            if settings["channel"].startswith("TDL"):
                settings["direction_deg"] = None
            key = _hash(settings, offset_db, subbands)
            draws = _hash(seed, settings["channel"])
            points[key] = Point(settings, key, key, draws, realizations)
            rng = np.random.default_rng(zlib.crc32(draws.encode()))
            level_db = -4 + place + offset_db - 0.1 * settings["window"]
            level_db += 4 * np.exp(-settings["snr_db"] / 8) + np.log2(settings["interval_ms"] / 10)
            samples[key] = 10 ** (rng.normal(level_db, 1, (realizations, settings["k"])) / 10)
    record = Record(
        workspace=workspace,
        name=name,
        id=_hash(name, list(points), realizations, metric)[:8],
        definition={"name": name, "patterns": list(patterns), **axes}
        | {"realizations": realizations, "seed": seed, "precision_db": None},
        points=list(points.values()),
        patterns=[
            {"name": pattern, "k": k, "design": None}
            | {"subbands": None if pattern == "random" else subbands or _nth_pattern(place, k)}
            for place, pattern in enumerate(patterns)
            for k in axes["k"]
        ],
        versions={"mcc-ray": "0.1.0", "numpy": np.__version__},
        metric=metric,
    )
    stored = {"nmse": samples}
    if metric == "sgcs":
        stored["sgcs"] = {key: 1 / (1 + nmse) for key, nmse in samples.items()}
    create_workspace(workspace)
    for k in axes["k"]:
        chosen = [point for point in record.points if point.settings["k"] == k]
        for point in chosen:
            point.group = _hash(k)
        index, realization = np.divmod(np.arange(len(chosen) * realizations), realizations)
        figures = {m: np.concatenate([of[p.key] for p in chosen]) for m, of in stored.items()}
        Store(workspace).write(_hash(k), Rows([p.key for p in chosen], index, realization, figures))
    record.save("finished")
    return Result(record, stored)
