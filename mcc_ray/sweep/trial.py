"""Trying a few solves before Ray starts, in a process of their own that may crash or be cut off."""

import os
import pickle
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

from mcc_ray.errors import InputError
from mcc_ray.simulation.block import Block
from mcc_ray.simulation.evaluation import evaluate

_PATIENCE_S = 15


def try_block(block: Block, *, timed: bool = False) -> float | None:
    """Refuse an estimator or channel model whose output is malformed.

    If `timed`, return the seconds of one solve. Any other failure gives None and is left to the
    real run, since workers may have what this machine lacks.
    """
    try:
        child = subprocess.run(
            [sys.executable, "-P", "-m", __name__],
            input=pickle.dumps((block, timed)),
            capture_output=True,
            timeout=_PATIENCE_S,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(_import_paths())},
            check=True,
        )
    except subprocess.SubprocessError:
        return None
    answer = pickle.loads(child.stdout) if child.stdout else None
    if isinstance(answer, InputError):
        raise answer
    return answer


def _import_paths() -> list[str]:
    return [str(Path(entry).resolve()) for entry in sys.path]


def _main() -> None:
    block, timed = pickle.load(sys.stdin.buffer)
    reply = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # The user's code may print.
    answer: InputError | float | None = None
    try:
        evaluate(replace(block, point=block.point[:1], realization=block.realization[:1]))
        if timed:  # A second time, with imports and compilation out of the way.
            answer = evaluate(block).seconds / block.solves
    except InputError as error:
        answer = error
    with reply:
        pickle.dump(answer, reply)


if __name__ == "__main__":
    _main()
