"""Getting a plan computed: its backlog and pace, and all that touches Ray."""

import logging

# Imported in a notebook, Ray asks for ipywidgets, which only displays that we never show need.
# A level would not do, since that import resets the levels of Ray's loggers.
logging.getLogger("ray.widgets.util").addFilter(lambda record: record.levelno > logging.INFO)
