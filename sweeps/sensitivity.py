"""How the ranking moves with two settings that the paper does not state."""

from mcc_ray import Sweep

delay_spread = Sweep(
    name="delay-spread",
    title="Channel estimation error against the delay spread",
    delay_spread_ns=[30, 100, 300],
    realizations=200,
)
direction = Sweep(
    name="direction",
    title="Channel estimation error against the direction of travel",
    direction_deg=[0, 45, 90, 135],
    realizations=200,
)
