"""How far apart the errors lie of the many patterns that share the fewest triple lines."""

from mcc_ray import Sweep, tied_patterns

sweep = Sweep(
    name="ties",
    title="Patterns that tie with MCC on triple lines, and their errors",
    patterns=["mcc", "coverage", "3gpp", *tied_patterns(17, 24, seed=0)],
    realizations=200,
)
