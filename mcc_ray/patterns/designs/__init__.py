"""The construction of optimal patterns, its results, their store and the catalog."""
