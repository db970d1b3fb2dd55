"""What users may write for the patterns, the estimator and the channel of a sweep."""
