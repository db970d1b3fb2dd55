"""Users' channel files: their axes and tones, alignment, limits and inspection."""
