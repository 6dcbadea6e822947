"""Searches for counterexamples and minimisers, and exact points near them."""
