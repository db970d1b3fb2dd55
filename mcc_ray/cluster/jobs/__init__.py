"""Submitting sweeps to a cluster, watching them and fetching their results."""
