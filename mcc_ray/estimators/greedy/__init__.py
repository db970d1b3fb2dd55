"""Sparse recovery by orthogonal least squares."""
