"""A long sum of squares as a short quadratic form, exactly and in short numbers.

With z for the unknowns and 1, the sum is z'Gz. That equals r' inv(M) r with r = W'Gz and
M = W'GW, for any W that makes M regular and of G's rank. An exact factorisation would make M the
identity, in numbers of thousands of digits. One in floats makes it nearly so, which serves a solver
as well. For a fit, the entries of r are about the parts of its orthogonal polynomials.
"""

from dataclasses import replace

import numpy as np
from flint import fmpz_mat
from scipy import linalg

from sosmodel.arrays import Floats, Ints, Objects
from sosmodel.deadline import check_time
from sosmodel.polynomials.matrix import PolyMatrix, from_terms
from sosmodel.polynomials.terms import expand_families, linear_terms
from sosmodel.polynomials.variables import declarations_of

_SHIFT = 2.0**-44  # for each row; it lets Cholesky's method succeed whatever the rounding
_NEAR_IDENTITY = 0.1  # the least eigenvalue that M must have
_EXTRA_BITS = 8  # after the point, in the entries of W; M is then within a hundredth of its aim


def whitened(column: PolyMatrix) -> tuple[PolyMatrix, PolyMatrix]:
    """r and M, for a column that is not zero and holds only rationals and unknowns."""
    terms = expand_families(column.terms)
    numbers, place = np.unique(np.append(terms.variable, 0), return_inverse=True)
    table = np.zeros((column.shape[0], len(numbers)), dtype=object)
    table[terms.row, place[:-1] - 1] = terms.numerator  # The constant comes last.
    data = fmpz_mat(table.tolist())
    gram = data.transpose() * data
    independent = _independent(gram)
    rows = fmpz_mat(_entries(gram)[independent].tolist())
    metric = fmpz_mat(_entries(rows)[:, independent].tolist())
    while (step := _inverse_root(metric)) is not None:
        check_time()
        rows, metric = step * rows, step * metric * step.transpose()

    # Scaling W's columns changes nothing, so each is given the length 1, to a power of two.
    halves = _halves(metric)
    top = int(halves.max())
    lifts = (1 << (top - halves).astype(object))[:, None]
    row, col = np.nonzero(_entries(rows))
    unknowns = np.roll(numbers, -1)[col]
    numerators = (_entries(rows) * lifts)[row, col]
    stack = linear_terms(row, 0 * row, unknowns, numerators, terms.denominator << top)
    stack = replace(stack, declarations=declarations_of(numbers))
    scaled = PolyMatrix(_entries(metric) * lifts * lifts.T) / 4**top
    return from_terms(stack, (len(independent), 1)), scaled


def _independent(gram: fmpz_mat) -> Ints:
    """The first columns that span all, decided exactly."""
    echelon, _, rank = gram.rref()
    return np.asarray((_entries(echelon)[:rank] != 0).argmax(axis=1))


def _inverse_root(metric: fmpz_mat) -> fmpz_mat | None:
    """A triangular S for which S M S' is better conditioned; None if M is good enough.

    Each step gains about twelve digits (shifted CholeskyQR; Fukaya and others, 2020).
    """
    halves = _halves(metric)
    units = 1 << halves.astype(object)
    scaled: Floats = (_entries(metric) / np.outer(units, units)).astype(float)
    if np.linalg.eigvalsh(scaled)[0] >= _NEAR_IDENTITY:
        return None
    identity = np.eye(len(scaled))
    lower = np.linalg.cholesky(scaled + _SHIFT * len(scaled) * identity)
    inverse = linalg.solve_triangular(lower, identity, lower=True)
    whole = np.round(inverse * len(scaled) * 2**_EXTRA_BITS).astype(np.int64).astype(object)
    return fmpz_mat((whole * (units.max() // units)).tolist())


def _halves(metric: fmpz_mat) -> Ints:
    """log2 of the root of each diagonal entry, rounded down."""
    return np.array([(metric[k, k].bit_length() - 1) // 2 for k in range(metric.nrows())])


def _entries(matrix: fmpz_mat) -> Objects:
    flat = np.fromiter(map(int, matrix.entries()), dtype=object)
    return flat.reshape(matrix.nrows(), matrix.ncols())
