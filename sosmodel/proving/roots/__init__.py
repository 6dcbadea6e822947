"""Methods for goals with roots: squaring, and sums of squares modulo the roots' equations."""
