"""A problem as plain frozen data, and the one way in from SymPy and NumPy."""
