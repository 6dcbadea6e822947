"""Fitting models and residual bounds to samples. It decides nothing."""
