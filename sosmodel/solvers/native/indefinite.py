"""Newton systems with a skew term. Negating the unknowns' rows makes them symmetric:

[M   B]
[B' -H]      with M and H semidefinite.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from sosmodel.arrays import Floats
from sosmodel.sdp.problem import diagonal_matrix

# Units in the last place by which the diagonal moves outwards. That keeps the pivots of dependent
# rows clear of their rounding, and refinement removes its effect.
_SHIFT = 50
WIDE = 300  # unknowns in one constraint; a dense front of fewer costs next to nothing


@dataclass(frozen=True, eq=False)
class Coupling:
    """The `skew` term, and the `signs` of the rows that make the system symmetric."""

    skew: sparse.csr_array
    signs: Floats

    @cached_property
    def symmetric(self) -> sparse.coo_array:
        """B and B' in their places."""
        return sparse.coo_array(diagonal_matrix(self.signs) @ self.skew)

    def widened(self, sets: sparse.csr_array) -> sparse.csr_array:
        """Add to the blocks' sets of rows, so that no row is eliminated with a zero diagonal.

        An unknown joins every set that has one of its equations, so it is eliminated after them.
        An equation that no block enters joins the sets of its unknowns instead. So does one with
        very many unknowns that have blocks, which would else make a dense front of them all. A row
        that is in no set gets one of its own.
        """
        has_block = np.bincount(sets.indices, minlength=sets.shape[1]) > 0
        is_equation, links = self.signs > 0, abs(self.skew).sign()
        is_wide = is_equation & (links @ has_block > WIDE)
        turned = diagonal_matrix(1.0 * is_wide) @ links @ diagonal_matrix(1.0 * has_block)
        sets = sets + sets @ (diagonal_matrix(1.0 * is_equation) @ links - turned + turned.T)
        lone = np.bincount(sets.indices, minlength=sets.shape[1]) == 0
        own = diagonal_matrix(np.ones(len(lone)))[np.flatnonzero(lone & ~is_equation)]
        sets = sparse.csr_array(sparse.vstack([sets, own]))
        sets = sets + sets @ links @ diagonal_matrix(1.0 * (is_equation & ~has_block))
        return sparse.csr_array(sets.sign())


def pivoted(matrix: Floats, sizes: Floats, signs: Floats) -> Callable[[Floats], Floats] | None:
    """Factorise such a matrix in place by Gauss's method, and return its solver if that worked.

    It is stored by columns. `sizes` has its diagonal before anything was subtracted from it.
    """
    sizes = np.maximum(np.abs(sizes), np.abs(matrix.diagonal()))
    empty = np.flatnonzero(sizes == 0)
    # These get the diagonal that eliminating their neighbours would give them.
    sizes[empty] = (1 / np.where(sizes > 0, sizes, np.inf)) @ matrix[:, empty] ** 2
    scale = np.where(sizes > 0, sizes, 1) ** -0.5
    matrix *= scale.astype(matrix.dtype)
    matrix *= scale.astype(matrix.dtype)[:, None]
    np.fill_diagonal(matrix, matrix.diagonal() + _SHIFT * np.finfo(matrix.dtype).eps * signs)
    getrf, getrs = lapack.get_lapack_funcs(("getrf", "getrs"), [matrix])
    factor, order, failed = getrf(matrix, overwrite_a=True)
    if failed or not np.isfinite(factor.diagonal()).all():
        return None

    def solve(rhs: Floats) -> Floats:
        return np.asarray((getrs(factor, order, (rhs.T * scale).T)[0].T * scale).T)

    return solve
