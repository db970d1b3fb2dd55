"""Figures, reports, comparisons, exports and the MLflow view."""
