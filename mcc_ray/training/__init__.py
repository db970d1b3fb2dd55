"""Training sets: the windows and truths that a sweep's estimator would meet, and their files."""
