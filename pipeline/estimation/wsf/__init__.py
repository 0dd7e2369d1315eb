"""Weighted subspace fitting: the fit, its start and its warm start."""
