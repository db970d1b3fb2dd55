"""Users' estimators and channel models: packing, identifying, and loading them elsewhere."""
