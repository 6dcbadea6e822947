"""Arithmetic on samples that must lose nothing, however large or small they are."""

import numpy as np

from sosmodel.support import Floats, Objects, integers

TINY = float(np.finfo(float).tiny)
# A bound that is computed in floats is multiplied by one of these, to outweigh its rounding. An
# operation is off by a share of 1.1e-16 at most, so they cover chains of 90, 900 and 9,000
# operations on numbers of one sign. Stored proofs depend on the values.
ABOVE_SHORT_SUM = 1 + 1e-14
ABOVE_SUM = 1 + 1e-13
ABOVE_LONG_SUM = 1 + 1e-12
_TINY_EXPONENT = -400  # The square of a number below 2**-400 is near the end of the floats.


def norms(rows: Floats) -> Floats:
    """Euclidean norms along the last axis. Scaling by powers of two keeps the squares in range."""
    exponents = np.frexp(np.abs(rows).max(axis=-1, initial=0))[1]
    scaled = np.linalg.norm(np.ldexp(rows, -exponents[..., None]), axis=-1)
    return np.asarray(np.ldexp(scaled, exponents))


def root_mean_square(rows: Floats) -> Floats:
    """The typical size of each column."""
    return np.asarray(norms(rows.T) / np.sqrt(len(rows)))


def ratio(top: Floats, bottom: Floats) -> Floats:
    """``top / bottom`` for a bottom of at least 0, where 0 counts as the least positive float."""
    return top / np.maximum(bottom, TINY)


def exact_samples(radii: Floats, vectors: Floats) -> tuple[Objects, Objects, int]:
    """Each sample's radius and vector exactly, as integers over the denominator that comes last.

    A sample whose squares would underflow is first multiplied by a power of two. That changes no
    inequality that is homogeneous in the sample.
    """
    table = np.column_stack([radii, vectors])
    exponents = np.frexp(np.abs(table).max(axis=1, keepdims=True))[1]
    table = np.ldexp(table, np.where(exponents < _TINY_EXPONENT, -exponents, 0))
    whole, denominator = integers(table)
    return whole[:, 0], whole[:, 1:], denominator
