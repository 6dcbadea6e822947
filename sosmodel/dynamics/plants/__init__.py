"""Maps, and fields with functions, pieces or uncertain constants."""
