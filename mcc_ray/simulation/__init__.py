"""What a worker does with a block of solves: observe, estimate and measure; and the metrics."""
