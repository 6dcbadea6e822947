"""Our extensions of the paper: regions, the state condition, lopsided sets, and row bounds."""
