"""The search for a pattern that suits a sweep: the screening, the race and its verdict."""
