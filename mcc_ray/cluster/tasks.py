"""The Ray task that evaluates a block."""

import ray

from mcc_ray.errors import MccRayError
from mcc_ray.sweep.block import Block, Outcome, evaluate


# The scheduler retries, so that it can tell a lost node from a block that crashes its worker.
@ray.remote(num_cpus=1, max_retries=0)
def evaluate_block(block: Block) -> Outcome | MccRayError:
    """Return the block's outcome, or its error, which Ray would otherwise wrap in a traceback."""
    try:
        return evaluate(block)
    except MccRayError as error:
        return error
