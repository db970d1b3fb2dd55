"""Users' channel files: their formats, axes and limits."""
