"""What a worker does with a block of solves: drop, sound, estimate and measure.

`evaluation` has the loop. The metrics are declared here too.
"""
