"""The commands `design`, `score` and `catalog`."""
