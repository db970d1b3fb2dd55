"""The search for an SRS configuration, and its answer."""
