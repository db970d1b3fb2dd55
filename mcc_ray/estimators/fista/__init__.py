"""FISTA: the estimator, its plain reference, the folded operator and the kernel's caller."""
