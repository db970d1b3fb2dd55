"""Figures, HTML reports, comparisons, exports and the display of progress."""
