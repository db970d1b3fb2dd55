"""From a sweep to its points in three steps: groups, the trial of users' code, and keys."""
