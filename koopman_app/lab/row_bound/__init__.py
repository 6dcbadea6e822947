"""Designs under a bound for each row of the model, stated or estimated from the samples."""
