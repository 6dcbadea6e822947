"""Exact polynomial matrices that may hold unknowns, and their algebra."""
