"""The file in a workspace from which an interrupted search goes on."""

import json
import logging
import time
from pathlib import Path
from typing import Generic, TypeVar

from filelock import FileLock

from mcc_ray.common.errors import InputError
from mcc_ray.common.files import require_format, write_atomically
from mcc_ray.common.hashing import content_key
from mcc_ray.optimization.budget import Budget
from mcc_ray.optimization.problem import Problem
from mcc_ray.optimization.resumable import Resumable
from mcc_ray.workspace.record import current_owner

log = logging.getLogger(__name__)

FORMAT = 2
_SAVE_EVERY_S = 2.0

Kind = TypeVar("Kind", bound=Resumable)


class Checkpoint(Generic[Kind]):
    """`searches/ID.json`, where the id covers everything that steers the search."""

    def __init__(self, workspace: Path, problem: Problem, budget: Budget, kind: type[Kind]) -> None:
        self.problem, self._budget, self._kind = problem, budget, kind
        key = content_key(problem.identity, kind.steering(budget))
        self.path = workspace / "searches" / f"{key[:16]}.json"
        self._due_s = 0.0

    def lock(self) -> FileLock:
        """Return the lock that a process holds while it runs this search."""
        return FileLock(self.path.with_suffix(".lock"))

    def search(self) -> Kind:
        """Return the stored search, or a new one if there is none."""
        if self.path.exists():
            try:
                saved = json.loads(self.path.read_bytes())
                require_format(self.path, saved["format"], FORMAT)
                return self._kind(self.problem, self._budget, saved["search"])
            except InputError:
                raise
            except (ValueError, KeyError, TypeError, AttributeError):
                log.warning("%s is damaged, so the search starts again.", self.path)
        return self._kind(self.problem, self._budget, None)

    def save(self, search: Kind) -> None:
        """Write the search's state."""
        began_s = time.monotonic()
        about = {"name": self.problem.name, "owner": current_owner(), "part": self.problem.part}
        content = {"format": FORMAT, **about, "search": search.to_dict()}
        write_atomically(self.path, json.dumps(content).encode())
        self._due_s = time.monotonic() + max(_SAVE_EVERY_S, 50 * (time.monotonic() - began_s))

    def save_if_due(self, search: Kind) -> None:
        """Save every few seconds, or more rarely if saving is slow."""
        if time.monotonic() >= self._due_s:
            self.save(search)
