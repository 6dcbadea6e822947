"""Arithmetic on samples that must lose nothing, however large or small they are."""

import numpy as np

from sosmodel.support import Floats, Objects

_TINY_EXPONENT = -400  # The square of a number below 2**-400 is near the end of the floats.


def norms(rows: Floats) -> Floats:
    """Euclidean norms along the last axis. Scaling by powers of two keeps the squares in range."""
    exponents = np.frexp(np.abs(rows).max(axis=-1, initial=0))[1]
    scaled = np.linalg.norm(np.ldexp(rows, -exponents[..., None]), axis=-1)
    return np.asarray(np.ldexp(scaled, exponents))


def root_mean_square(rows: Floats) -> Floats:
    """The typical size of each column."""
    return np.asarray(norms(rows.T) / np.sqrt(len(rows)))


def integers(values: Floats) -> tuple[Objects, int]:
    """Floats exactly, as integers over one denominator. These multiply faster than fractions."""
    ratios = [value.as_integer_ratio() for value in values.ravel().tolist()]
    denominator = max((q for _, q in ratios), default=1)
    flat = np.fromiter((p * (denominator // q) for p, q in ratios), dtype=object)
    return flat.reshape(values.shape), denominator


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
