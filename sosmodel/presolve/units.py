"""The typical size of each indeterminate: the one that makes a polynomial's terms alike."""

import numpy as np

from sosmodel.arrays import Floats
from sosmodel.presolve.outlines import Matrix, Outline, Table, matrix_with

_NEGLIGIBLE_BITS = 3.0
_RIDGE = 1e-6
_REWEIGHTINGS = 6


def typical_sizes(outline: Outline, prior: Floats) -> Floats:
    """log2 of each size: from the set, else from the constraint's own terms, else the `prior`."""
    sets = Table.of(outline.sets, outline.symbols)
    sizes, is_decided = fit_sizes(sets, prior)
    if is_decided:
        return sizes
    own, _ = fit_sizes(Table.of([outline.known, outline.factors], outline.symbols), prior)
    return fit_sizes(sets, own)[0]


def fit_sizes(table: Table, prior: Floats) -> tuple[Floats, bool]:
    """Least squares on the coefficients' logarithms, heeding less those far below the rest.

    Also whether the table decides every size. What it leaves open stays at the `prior`.
    """
    group, members = table.group, np.bincount(table.group)[table.group]
    if (members == 1).all():
        return prior, False
    exponents = table.exponents.astype(float)
    member = matrix_with(
        np.ones(len(group)), group, np.arange(len(group)), shape=(group.max() + 1, len(group))
    )
    logarithms = np.log2(np.abs(table.coefficients)) + exponents @ prior
    weight = 1 / members
    for _ in range(_REWEIGHTINGS):
        total, weighted = member @ weight, exponents * weight[:, None]
        sums = member @ weighted
        whole, shared = map(_dense, (exponents.T @ weighted, sums.T @ (sums / total[:, None])))
        spread, ridge = whole - shared, np.diag(_RIDGE * whole.diagonal() + _RIDGE**2)
        centred = logarithms - (member @ (weight * logarithms) / total)[group]
        step = np.linalg.solve(spread + ridge, -(weighted.T @ centred))
        fitted = logarithms + exponents @ step
        below = np.minimum(fitted - (member @ (weight * fitted) / total)[group], 0)
        updated = 1 / members / (1 + (below / _NEGLIGIBLE_BITS) ** 4)
        if np.allclose(updated, weight, rtol=0.2, atol=0):
            break
        weight = updated
    try:
        np.linalg.cholesky(spread - ridge)
    except np.linalg.LinAlgError:
        return prior + step, False
    return prior + step, True


def _dense(matrix: Matrix) -> Floats:
    return np.asarray(matrix if isinstance(matrix, np.ndarray) else matrix.toarray())
