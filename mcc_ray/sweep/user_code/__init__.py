"""Users' own estimators and channel models: identifying, sending and trying them."""
