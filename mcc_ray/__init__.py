"""Design pilot hopping patterns, and judge them with error bars."""
