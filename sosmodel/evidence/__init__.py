"""Exact evidence, and the checks that alone give verdicts. Nothing here uses floats."""
