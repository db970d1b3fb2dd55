"""A search in MLflow: its progress while it runs, and then its gains, winners and figure."""

import math
import secrets
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from mcc_ray.common.child import Child
from mcc_ray.common.hashing import content_key
from mcc_ray.optimization.outcome import Outcome
from mcc_ray.optimization.resumable import Step
from mcc_ray.simulation.metrics import METRICS
from mcc_ray.sweep.planning.plan import Plan
from mcc_ray.tracking.content.sweeps import identity
from mcc_ray.tracking.content.texts import parameters
from mcc_ray.tracking.run_log import RunLog
from mcc_ray.tracking.target import BELONGS_TAG, IDENTITY_TAG, OWNER_TAG, find_target
from mcc_ray.workspace.record import current_owner


class SearchLog:
    """A run beside that of the sweep which judges the search. Making one checks the URI."""

    def __init__(
        self,
        plan: Plan,
        asked: Mapping[str, Any],
        tracking_uri: str | None,
        experiment: str | None,
        spares: list[Child],
    ) -> None:
        sweep = plan.sweep
        params = {"metric": sweep.metric, "seed": sweep.seed, **asked}
        name, mark = f"search for {sweep.name}", secrets.token_hex(8)
        about = {
            "name": name,
            "reference": name,
            "identity": mark,
            "folder": str(plan.workspace / "sweeps" / f"plain-{mark}"),  # No sweep has it.
            "params": parameters(params),
            "tags": {OWNER_TAG: current_owner()},
            "owners": [current_owner()],
        }
        self.run = RunLog(find_target(plan.workspace, tracking_uri, experiment), about, spares)
        self._suffix = METRICS[sweep.metric].suffix
        self._steps_sent = 0

    def progress(self, history: Mapping[str, Sequence[Step]]) -> None:
        """Pass on the steps of each search, by its part, if there are new ones."""
        steps = sum(map(len, history.values()))
        if steps > self._steps_sent:
            self._steps_sent = steps
            self.run.send_news({"metrics": _finite(self._series(history))})

    def finish(self, best: Outcome, files: Sequence[Path]) -> None:
        """Log the verdict and the files, and close the run."""
        history = {part: best.history[key] for part, key in best.parts.items()}
        metrics, tags = list(self._series(history)), {"sweep": best.result.reference}
        # By this a finished search that is repeated finds its run again.
        tags[IDENTITY_TAG] = content_key(identity(best.result.record), _finite(metrics))
        for part, key in best.parts.items():
            verdict = best.verdicts[key]
            for gain in (gain for gain in verdict.gains if gain.versus == verdict.best_named.name):
                ends = {"": gain.value, "_low": gain.low, "_high": gain.high}
                metrics += [(f"{part}/gain_{self._suffix}{end}", y, 0) for end, y in ends.items()]
            tags |= {f"{part}/{name}": text for name, text in best.facts(key).items()}
        tags[BELONGS_TAG] = best.result.record.folder.name  # Deleting that sweep deletes this run.
        content = {"metrics": _finite(metrics), "tags": tags, "files": list(map(str, files))}
        self.run.complete(content | {"curves": []})

    def _series(self, history: Mapping[str, Sequence[Step]]) -> Iterator[tuple[str, float, int]]:
        for part, steps in history.items():
            for number, step in enumerate(steps):
                for name, value in vars(step).items():
                    if value is not None:
                        suffix = f"_{self._suffix}" if name == "lead" else ""
                        yield f"{part}/{name}{suffix}", value, number


def _finite(metrics: Iterable[tuple[str, float, int]]) -> list[tuple[str, float, int]]:
    return [(name, float(y), step) for name, y, step in metrics if math.isfinite(y)]
