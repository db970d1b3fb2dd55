"""What a worker does with a block of solves: observe, estimate and measure.

The metrics are declared here, and a `Proxy` runs a user's object in a process of its own.
"""
