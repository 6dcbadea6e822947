"""The way in: from SymPy to the checker's formula, and the comparison of the two."""
