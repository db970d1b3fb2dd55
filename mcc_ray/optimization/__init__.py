"""The search for a pattern that suits a sweep."""
