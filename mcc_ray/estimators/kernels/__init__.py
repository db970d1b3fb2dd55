"""The estimators' compiled code. It shares one folder, so that any edit renews Numba's cache."""
