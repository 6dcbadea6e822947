"""What a design is told: the spec, its formulas, and samples from files or arrays."""
