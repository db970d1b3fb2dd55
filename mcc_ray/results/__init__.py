"""What the samples say: statistics, rankings, verdicts, `Result` and comparisons."""
