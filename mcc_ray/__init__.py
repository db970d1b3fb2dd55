"""Design pilot hopping patterns, and judge them with error bars."""

import lazy_loader

# The names are those of __init__.pyi. Each loads on first use: a worker needs few of them, and
# `mcc-ray --help` none.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
