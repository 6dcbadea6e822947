"""Designs under a bound for each row, stated or estimated from the samples."""
