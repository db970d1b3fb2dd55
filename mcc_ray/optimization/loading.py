"""Reading back the search that a sweep has judged."""

import json

from mcc_ray.common.errors import InputError
from mcc_ray.common.files import require_format
from mcc_ray.optimization.optimized import Optimized
from mcc_ray.optimization.outcome import FORMAT, SUMMARY, Outcome
from mcc_ray.optimization.resumable import Step
from mcc_ray.optimization.srs.configured import Configured
from mcc_ray.results.result import Result


def outcome_of(result: Result) -> Outcome | None:
    """Return the search that a finished sweep judged, or None if it judged none.

    Raises:
        InputError: The search's file is damaged, or from a later release.
    """
    path = result.record.folder / SUMMARY
    if not path.exists():
        return None
    try:
        saved = json.loads(path.read_bytes())
        require_format(path, saved.pop("format"), FORMAT)
        steps = saved["history"].items()
        saved["history"] = {int(k): [Step(**step) for step in own] for k, own in steps}
        return (Configured if "allowance" in saved else Optimized)(result, **saved)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        raise InputError(f"{path}: is damaged. Running its search again restores it.") from None
