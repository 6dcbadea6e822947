"""Programs with products of unknowns, searched by a sequence of ordinary programs."""
