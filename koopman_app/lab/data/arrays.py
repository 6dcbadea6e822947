"""Sizes and ratios of samples, and the room that a bound leaves for rounding."""

import numpy as np

from koopman_app.paper.samples import TINY, norms
from sosmodel.support import Floats

# As `ABOVE_SHORT_SUM`, for chains of 900 and 9,000 operations. Stored proofs depend on the values.
ABOVE_SUM = 1 + 1e-13
ABOVE_LONG_SUM = 1 + 1e-12


def root_mean_square(rows: Floats) -> Floats:
    """The typical size of each column."""
    return np.asarray(norms(rows.T) / np.sqrt(len(rows)))


def ratio(top: Floats, bottom: Floats) -> Floats:
    """``top / bottom`` for a bottom of at least 0, where 0 counts as the least positive float."""
    return top / np.maximum(bottom, TINY)
