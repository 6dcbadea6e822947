"""Arithmetic on samples that must lose nothing, however large or small they are."""

import numpy as np

from sosmodel.support import Floats, Objects, integers

TINY = float(np.finfo(float).tiny)
# A bound that is computed in floats is multiplied by this, to outweigh its rounding. An operation
# is off by a share of 1.1e-16 at most, so it covers a chain of 90. Stored proofs depend on it.
ABOVE_SHORT_SUM = 1 + 1e-14
_TINY_EXPONENT = -400  # The square of a number below 2**-400 is near the end of the floats.


def norms(rows: Floats) -> Floats:
    """Euclidean norms along the last axis. Scaling by powers of two keeps the squares in range."""
    exponents = np.frexp(np.abs(rows).max(axis=-1, initial=0))[1]
    scaled = np.linalg.norm(np.ldexp(rows, -exponents[..., None]), axis=-1)
    return np.asarray(np.ldexp(scaled, exponents))


def rounding_error(regressors: Floats, successors: Floats, model: Floats) -> Floats:
    """A bound on the rounding in each entry of ``successors - regressors @ model.T``."""
    sizes = np.abs(successors) + np.abs(regressors) @ np.abs(model).T
    return np.asarray((model.shape[1] + 2) * np.finfo(float).eps * sizes)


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
