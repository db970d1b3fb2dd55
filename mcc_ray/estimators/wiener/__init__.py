"""The filter that a base station can run today."""
