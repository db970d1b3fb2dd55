"""The standard's side: the sounding reference signal of TS 38.211, and its hopping."""
