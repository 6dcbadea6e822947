"""The equations after a diagonal congruence of each block, and solves with them."""

from collections.abc import Callable

import numpy as np
from scipy import linalg, sparse

from sosmodel.arrays import Floats
from sosmodel.sdp.problem import diagonal_matrix
from sosmodel.solvers.native.blocks import Blocks

_MOST_SHARED = 1500  # entries; the factor for more would cost as much as a round
_LEAST_OWN_PART = 1e-6  # of an equation's length, squared; it keeps the small factor accurate


class ScaledForm:
    """The SDP with a `matrix` and a `cost`, in an x that is the `weights` times this form's x."""

    def __init__(
        self, blocks: Blocks, matrix: sparse.csr_array, cost: Floats, weights: Floats
    ) -> None:
        self.blocks = blocks
        self.weights = weights
        self.c = cost * weights
        self._unscaled = matrix, cost
        entries = (matrix.data * weights[matrix.indices], matrix.indices, matrix.indptr)
        self._matrix = sparse.csr_array(entries, matrix.shape)
        self._transpose = self._matrix.T.tocsr()
        self.metric = _Metric(self._transpose, blocks)

    def rescaled(self, factors: Floats) -> "ScaledForm":
        """Return the form with its weights multiplied by these factors."""
        return ScaledForm(self.blocks, *self._unscaled, self.weights * factors)

    def apply(self, x: Floats) -> Floats:
        """``A(x)``."""
        return np.asarray(self._matrix @ x)

    def adjoint(self, y: Floats) -> Floats:
        """The sum of ``y_k A_k``."""
        return np.asarray(self._transpose @ y)

    def slack(self, y: Floats) -> Floats:
        """``c - A'y``."""
        return self.c - self.adjoint(y)

    def length(self, residual: Floats) -> float:
        """Estimate the norm of the least change in x that removes a residual."""
        return float(np.sqrt(abs(residual @ self.metric.solve(residual))))

    def congruence(self, diagonal: Floats) -> Floats:
        """The factor of each entry, when the diagonal entries get these."""
        roots = np.zeros_like(self.weights)
        roots[self.blocks.identity > 0] = np.sqrt(diagonal)
        lines = (np.einsum("kii->ki", batch) for batch in self.blocks.split(roots))
        return np.concatenate([line[:, :, None] * line[:, None, :] for line in lines], axis=None)

    def solve(
        self, product: Callable[[Floats], Floats], rhs: Floats, accuracy: float, most: int
    ) -> tuple[Floats, int]:
        """Conjugate gradients, to a residual of this `length`; and how many products they took."""
        solution, residual = np.zeros_like(rhs), rhs.copy()
        search = self.metric.solve(residual)
        energy = float(residual @ search)
        for count in range(most):
            if not energy > accuracy**2:
                return solution, count
            image = product(search)
            curvature = float(search @ image)
            if not curvature > 0:
                return solution, count
            solution += energy / curvature * search
            residual -= energy / curvature * image
            guess = self.metric.solve(residual)
            previous, energy = energy, float(residual @ guess)
            search = guess + energy / previous * search
        return solution, most


class _Metric:
    """The inverse of ``A A'``, which preconditions every solve.

    An entry of a Gram matrix is in one equation, and so adds only to the `diagonal`. The entries
    that equations share, as those of multipliers are, add a part of low rank.
    """

    def __init__(self, transpose: sparse.csr_array, blocks: Blocks) -> None:
        is_shared = np.diff(transpose.indptr) > 1
        squares = transpose.power(2).T
        whole = squares @ np.ones(len(is_shared))
        self.diagonal: Floats = np.where(whole > 0, whole, 1.0)
        self._shared = None
        upper = np.concatenate([np.triu(b) for b in blocks.split(2 - blocks.identity)], axis=None)
        places = np.flatnonzero(is_shared & (upper > 0))
        if 0 < len(places) <= _MOST_SHARED:  # By Woodbury's identity.
            self.diagonal = np.maximum(squares @ ~is_shared, _LEAST_OWN_PART * self.diagonal)
            rows = diagonal_matrix(np.sqrt(upper[places])) @ transpose[places]
            self._shared = rows @ diagonal_matrix(1 / self.diagonal)
            self._spread = self._shared.T.tocsr()
            inner = np.eye(len(places)) + (self._shared @ rows.T).toarray()
            self._factor = linalg.cho_factor(inner, check_finite=False)

    def solve(self, residual: Floats) -> Floats:
        solution = residual / self.diagonal
        if self._shared is not None:
            inner = linalg.cho_solve(self._factor, self._shared @ residual, check_finite=False)
            solution -= self._spread @ inner
        return solution
