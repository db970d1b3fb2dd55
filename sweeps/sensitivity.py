"""How the ranking moves with two settings that the paper does not state."""

from mcc_ray import Sweep

delay_spread = Sweep(name="delay-spread", delay_spread_ns=[30, 100, 300], realizations=200)
direction = Sweep(name="direction", direction_deg=[0, 45, 90, 135], realizations=200)
