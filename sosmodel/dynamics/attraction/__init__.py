"""Regions of attraction. `region` has the public call."""
