"""The former home of `mcc_ray.sweep.labels`."""

from mcc_ray.sweep.labels import abridged, axis_title, describe, is_missing, value_text

__all__ = ["abridged", "axis_title", "describe", "is_missing", "value_text"]
