"""Sweeps: their definition, plan, evaluation, store and statistics."""
