"""The typical size of each indeterminate: the one that makes a polynomial's terms alike."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import sympy as sp
from scipy import sparse

from sosmodel.arrays import Floats
from sosmodel.polynomials.terms import Terms
from sosmodel.presolve.outlines import CoefficientSummary, Matrix, Table, matrix_with

if TYPE_CHECKING:
    from scipy.sparse.linalg import SuperLU

_MOST_DENSE = 400  # indeterminates
# A term this far below the others of its polynomial has half its weight in the fit.
_NEGLIGIBLE_BITS = 3.0
_FAR_SMALLER_BITS = 3.0  # a condition with a set this much smaller overrules the joint fit
_MOST_COMPARED = 50  # conditions; among more, no single one sways the fit
_RIDGE = 1e-6  # pulls a size that the terms leave open to its prior, and moves no other
_REWEIGHTINGS = 6  # sizes are rounded to powers of two, so a rough fit will do
_SETTLED = 0.2  # the relative change of the weights at which the fit ends


def typical_sizes(outline: CoefficientSummary, prior: Floats) -> Floats:
    """log2 of each size: from the set, else from the constraint's own terms, else the `prior`."""
    sets = Table.of(outline.sets, outline.symbols)
    sizes, is_decided = fit_sizes(sets, prior)
    if not is_decided:
        fitted_sizes, _ = fit_sizes(
            Table.of([outline.known, outline.factors], outline.symbols), prior
        )
        sizes = fit_sizes(sets, fitted_sizes)[0]
    if 1 < len(outline.sets) <= _MOST_COMPARED:
        for condition in outline.sets:
            sizes = _within(condition, outline.symbols, sizes)
    return sizes


def _within(condition: Terms, symbols: Sequence[sp.Symbol], sizes: Floats) -> Floats:
    """The sizes, shrunk to those of a condition that bounds a far smaller set.

    A set is no larger than its tightest condition, but the joint fit may follow a loose one.
    """
    powers, values = condition.exponents(symbols)[condition.monomial], condition.floats
    degrees = powers.sum(axis=1)
    degree = degrees.max(initial=0)
    is_falling = (powers.max(axis=1, initial=0) == degree) & (values < 0)
    is_bounding = degree % 2 == 0 and (powers[is_falling].any(axis=0) == powers.any(axis=0)).all()
    if not (is_bounding and (degrees < degree).any() and not condition.row.any()):
        return sizes
    levels = np.log2(np.abs(values)) + powers @ sizes
    if (
        levels[degrees == degree].max() - levels[degrees < degree].max()
        < degree * _FAR_SMALLER_BITS
    ):
        return sizes
    return np.minimum(sizes, fit_sizes(Table.of([condition], symbols), sizes)[0])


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
    # A coefficient below the range of floats is 0 here, and must not make every size NaN.
    magnitudes = np.maximum(np.abs(table.coefficients), np.finfo(float).smallest_subnormal)
    logarithms = np.log2(magnitudes) + exponents @ prior
    weight = 1 / members
    for _ in range(_REWEIGHTINGS):
        total, weighted = member @ weight, exponents * weight[:, None]
        sums = member @ weighted
        normal = _Normal(exponents.T @ weighted, sums, total)
        centred = logarithms - (member @ (weight * logarithms) / total)[group]
        step = normal.solve(-(weighted.T @ centred))
        fitted = logarithms + exponents @ step
        below = np.minimum(fitted - (member @ (weight * fitted) / total)[group], 0)
        updated = 1 / members / (1 + (below / _NEGLIGIBLE_BITS) ** 4)
        if np.allclose(updated, weight, rtol=_SETTLED, atol=0):
            break
        weight = updated
    return prior + step, normal.is_definite()


class _Normal:
    """``whole - sums' diag(1 / total) sums``. One long polynomial would make that dense."""

    def __init__(self, whole: Matrix, sums: Matrix, total: Floats) -> None:
        self._whole, self._sums, self._total = whole, sums, total
        self._ridge, self._spread = _RIDGE * whole.diagonal() + _RIDGE**2, None
        if len(self._ridge) <= _MOST_DENSE:
            self._spread = _dense(whole) - _dense(sums.T @ (sums / total[:, None]))

    def solve(self, rhs: Floats) -> Floats:
        if self._spread is not None:
            return np.linalg.solve(self._spread + np.diag(self._ridge), rhs)
        return np.asarray(self._bordered(1).solve(np.append(rhs, 0 * self._total))[: len(rhs)])

    def is_definite(self) -> bool:
        try:
            if self._spread is None:
                return bool((self._bordered(-1).U.diagonal() > 0).all())
            np.linalg.cholesky(self._spread - np.diag(self._ridge))
        except (np.linalg.LinAlgError, RuntimeError):
            return False
        return True

    def _bordered(self, sign: int) -> "SuperLU":
        """Cholesky's method in effect, on a sparse matrix that has this as a Schur complement."""
        from scipy.sparse.linalg import splu  # slow to import

        corner = sparse.csr_array(self._whole) + sparse.diags_array(sign * self._ridge)
        sums, total = sparse.csr_array(self._sums), sparse.diags_array(self._total)
        matrix = sparse.block_array([[corner, sums.T], [sums, total]], format="csc")
        return splu(matrix, diag_pivot_thresh=0, options={"SymmetricMode": True})


def _dense(matrix: Matrix) -> Floats:
    return np.asarray(matrix if isinstance(matrix, np.ndarray) else matrix.toarray())
