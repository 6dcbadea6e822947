"""Fitting a model within bounds on its errors, which both kinds of residual bound need."""
