"""Users' own estimators and channel models: telling when they change, and sending them to workers.

One rule keeps results from going stale: the key is a hash of everything that a worker is given,
and a worker may use nothing else of the user's. It is given the objects, with the user's classes,
functions and modules as they stand in memory, and the source of the modules that they may import.
"""

from mcc_ray.user_code.code import Code
from mcc_ray.user_code.importing import refuse_while_loading, sweep_module
from mcc_ray.user_code.snapshot import Snapshot

__all__ = ["Code", "Snapshot", "refuse_while_loading", "sweep_module"]
