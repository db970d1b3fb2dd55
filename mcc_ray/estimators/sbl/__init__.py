"""Sparse Bayesian learning, which takes a channel's spectrum from the window itself."""
