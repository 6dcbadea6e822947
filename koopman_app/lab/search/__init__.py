"""The search for a region, degrees and a contraction, as far as both kinds of bound share it."""
