"""Local minimisation in floats, and exact points near its results. It decides nothing."""
