"""The SDP without free variables or dependent equations: ``min <c, x>, A(x) = b, x PSD``."""

import math
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy import linalg, sparse

from sosmodel.arrays import Floats, Ints
from sosmodel.deadline import check_time
from sosmodel.sdp.problem import SDP, diagonal_matrix
from sosmodel.solvers.native.blocks import Blocks
from sosmodel.solvers.native.indefinite import Coupling
from sosmodel.solvers.native.multifrontal import Fronts
from sosmodel.solvers.native.schur import SchurComplement, coupled_pairs
from sosmodel.solvers.protocol import Answer
from sosmodel.tolerances import TOLERANCES

Step: TypeAlias = Floats | float
SPARSE_FROM = 1000  # equations; a smaller dense factorisation is quicker than any sparse one
_SPARSE_SHARE = 0.3  # of the Schur complement's entries; with more, its factor fills in
_SMALL_MATRIX = 20_000  # entries; a dense product with so few costs less than a call of SciPy's
_ELIMINATED_IN_A_SECOND = 4e9  # rows times columns times rank, in a QR factorisation with pivots
_ROUNDING = 1e-15  # relative; what is smaller would be 0 in exact arithmetic
_OWN_UNKNOWN = 1e-4  # an equation with this much in unknowns of its own depends on no other


def has_sparse_schur(sdp: SDP) -> bool:
    """Whether the Schur complement is large and nearly all zeros."""
    return (
        len(sdp.b) > SPARSE_FROM
        and 0 < coupled_pairs(sdp.A, sdp.cone) < _SPARSE_SHARE * len(sdp.b) ** 2
    )


def elimination_seconds(sdp: SDP) -> float:
    """Roughly how long it takes to eliminate the free variables, which cannot be stopped."""
    if sdp.cone.free**2 * len(sdp.b) < _ELIMINATED_IN_A_SECOND / 100:
        return 0.0
    touched = int(np.count_nonzero(np.diff(sdp.A[:, : sdp.cone.free].indptr)))
    return touched * sdp.cone.free * min(touched, sdp.cone.free) / _ELIMINATED_IN_A_SECOND


class StandardForm:
    """Equilibrates the equations, then combines them so that the free variables drop out.

    A few pivot equations determine the free variables. The combinations that remove them from
    the other equations are applied to the assembled Schur complement rather than to the sparse
    matrix, which would lose its structure. A solver that factorises nothing need not have
    `independent` equations.

    Here x is primal, and y and s are dual. `MixedForm` overrides the methods that say so.
    """

    has_dual_equations = False
    """Whether a dual point must meet equations, and not only have its slack in the cone."""

    def __init__(self, sdp: SDP, *, independent: bool = True) -> None:
        check_time(elimination_seconds(sdp))
        self.sdp, self.stated_sdp, self.blocks = sdp, sdp, Blocks(sdp.cone)
        norms = np.sqrt(self._squared_norms())
        self._row_scale = 1 / np.where(norms > 0, norms, 1)
        scaled = diagonal_matrix(self._row_scale) @ sdp.A
        self._order = self._choose_pivots(scaled[:, : sdp.cone.free], np.diff(scaled.indptr))
        scaled = scaled[self._order]
        self._rhs = (self._row_scale * sdp.b)[self._order]

        share = 1 / sdp.cone.multiplicity[self.blocks.places]
        self._matrix = sparse.csr_array(scaled[:, self.blocks.places] @ diagonal_matrix(share))
        self._transpose = self._matrix.T.tocsr()
        self._forward, self._backward = self._matrix, self._transpose
        if math.prod(self._matrix.shape) <= _SMALL_MATRIX:
            self._forward = self._matrix.toarray()
            self._backward = self._forward.T
        self._kept: Ints | slice = slice(None)
        # A sparse factorisation copes with dependent equations through its larger diagonal.
        self._conflict = self._drop_dependent() if independent and not self.is_sparse else None
        self.used = np.arange(self._pivots.start)[self._kept]

        self.b = self._combine(self._rhs)[self._kept]
        self._base = np.zeros(len(sdp.b))
        self._base[self._pivots] = self._inverse.T @ sdp.c[: sdp.cone.free]
        self.c = sdp.c[self.blocks.places] * share - self._transpose @ self._base
        self.offset = sdp.offset + float(self._rhs @ self._base)

    @cached_property
    def is_sparse(self) -> bool:
        """Whether the Schur complement is large and nearly all zeros."""
        return has_sparse_schur(self.sdp)

    @cached_property
    def coupling(self) -> Coupling | None:
        """The skew term of the equations, which this form does not have."""
        return None

    @property
    def is_optimising(self) -> bool:
        """Whether the stated SDP has an objective."""
        return self._is_cost(self.c)

    @staticmethod
    def _is_cost(cost: Floats) -> bool:
        return bool(np.abs(cost).max(initial=0) > TOLERANCES.rounding)

    def _squared_norms(self) -> Floats:
        return np.asarray(self.sdp.A.multiply(self.sdp.A).sum(axis=1))

    @cached_property
    def _schur(self) -> SchurComplement:
        matrix = self.combined() if self.is_sparse else self._matrix
        return SchurComplement(matrix, self.blocks, self.is_sparse)

    def _choose_pivots(self, free: sparse.csr_array, lengths: Ints) -> Ints:
        """Order the equations: those without free variables, the others, and last the pivots.

        Within the first two kinds they go by length, which makes sparse products much faster.
        """
        touched = np.flatnonzero(np.diff(free.indptr))
        dense = free[touched].toarray()
        rank = 0
        order = np.zeros(0, dtype=np.int64)
        self._mix = np.zeros((0, 0))
        if dense.size:
            norms = np.linalg.norm(dense, axis=0)
            upper, order = linalg.qr(
                (dense / np.where(norms > 0, norms, 1)).T, mode="r", pivoting=True
            )
            rank = int((np.abs(np.diag(upper)) > TOLERANCES.rank).sum())
            others = rank + np.argsort(lengths[touched[order[rank:]]], kind="stable")
            self._mix = linalg.solve_triangular(upper[:rank, :rank], upper[:rank, others])
            order[rank:] = order[others]
        self._pivot_rows = dense[order[:rank]]
        self._inverse = _right_inverse(self._pivot_rows)
        count = free.shape[0]
        self._mixed = slice(count - len(touched), count - rank)
        self._pivots = slice(count - rank, count)
        untouched = np.flatnonzero(np.diff(free.indptr) == 0)
        untouched = untouched[np.argsort(lengths[untouched], kind="stable")]
        return np.concatenate([untouched, touched[order[rank:]], touched[order[:rank]]])

    def _combine(self, rows: Floats) -> Floats:
        combined = rows[: self._pivots.start].copy()
        combined[self._mixed] -= self._mix.T @ rows[self._pivots]
        return combined

    def _spread(self, y: Floats) -> Floats:
        full = np.zeros(len(self._rhs))
        full[: self._pivots.start][self._kept] = y
        full[self._pivots] = -self._mix @ full[self._mixed]
        return full

    def _drop_dependent(self) -> Floats | None:
        """Keep a basis of the equations. If the others contradict it, return the combination."""
        shared = self._matrix[:, np.flatnonzero(np.diff(self._transpose.indptr) == 1)]
        private = (
            abs(shared).max(axis=1).toarray()
            if shared.shape[1] and shared.shape[0]
            else np.zeros(shared.shape[0])
        )
        if (private[: self._pivots.start] > _OWN_UNKNOWN).all():
            return None  # Each equation has an unknown of its own, as most Gram equations do.
        count = self._pivots.start
        gram = self.schur(self.blocks.split(self.blocks.identity))[:count, :count]
        _, order, rank, _ = linalg.lapack.dpstrf(gram, tol=TOLERANCES.rank / 10)
        rank = rank if gram.diagonal().max() > TOLERANCES.rank / 10 else 0
        kept, dropped = np.sort(order[:rank] - 1), np.sort(order[rank:] - 1)
        if not len(dropped):
            return None
        rhs = self._combine(self._rhs)
        expansion = np.linalg.solve(gram[np.ix_(kept, kept)], gram[np.ix_(kept, dropped)])
        ray = np.zeros(len(rhs))
        ray[dropped] = rhs[dropped] - expansion.T @ rhs[kept]
        ray[kept] = -expansion @ ray[dropped]
        conflict = (
            self._spread(ray) if np.abs(ray[dropped]).max() > TOLERANCES.inconsistent else None
        )
        self._kept = kept
        return conflict

    def apply(self, x: Floats) -> Floats:
        """``A(x)``."""
        return self._combine(self._forward @ x)[self._kept]

    def image(self, x: Floats, y: Floats) -> Floats:
        """The left side of the equations: ``A(x)``, and any skew term."""
        return self.apply(x) if self.coupling is None else self.apply(x) + self.coupling.skew @ y

    def adjoint(self, y: Floats) -> Floats:
        """The sum of ``y_k A_k``."""
        return np.asarray(self._backward @ self._spread(y))

    def schur(self, weights: list[Floats], precision: type[np.floating] = np.float64) -> Floats:
        """``<A_k, W A_l W>``, in the rows and columns `used` of what the next call overwrites."""
        full, mix = self._schur.full(weights, precision), self._mix.astype(precision)
        full[self._mixed] -= mix.T @ full[self._pivots]
        full[:, self._mixed] -= full[:, self._pivots] @ mix
        return full

    def sparse_factor(self, weights: list[Floats]) -> Fronts | None:
        """Factorise the Schur complement, if it `is_sparse`."""
        return self._schur.factorised(weights, self.coupling)

    def combined(self) -> sparse.csr_array:
        """The matrices A_k, one a row, with those that depend on the others."""
        mix = sparse.csr_array(self._mix.T * (np.abs(self._mix.T) > _ROUNDING))
        mixed = self._matrix[self._mixed] - mix @ self._matrix[self._pivots]
        return sparse.csr_array(sparse.vstack([self._matrix[: self._mixed.start], mixed]))

    def dense(self) -> Floats:
        """The matrices A_k, one a row."""
        return self._combine(self._matrix.toarray())[self._kept]

    def signed_square(self, blocks: Floats) -> float:
        """The squared norm, as the symmetric form of the Newton system sees it."""
        return float(blocks @ blocks)

    def swapped(self, first: Step, second: Step) -> tuple[Step, Step]:
        """From the blocks' (x, s) to their (primal, dual), or back."""
        return first, second

    def by_row(self, of_equations: Step, of_unknowns: Step) -> Step:
        """Take the first on the rows of equations, and the second on the others."""
        return of_equations

    def objectives(self, x: Floats, y: Floats) -> tuple[float, float]:
        """The stated SDP's primal and dual objective, without their offset."""
        return float(self.c @ x), float(self.b @ y)

    def stated(self, x: Floats, y: Floats, *, ray: bool = False) -> tuple[Floats, Floats]:
        """The stated SDP's primal and dual point, or rays."""
        return self.primal(x, ray=ray), self.dual(y, ray=ray)

    def own_y(self, x: Floats, y: Floats) -> Floats:
        """This form's y for a primal and a dual point of the stated SDP; see `stated`."""
        return np.asarray((y / self._row_scale)[self._order[self.used]])

    def slack_at_zero(self) -> Floats:
        """The blocks of the stated SDP's dual slack, where its dual point is 0."""
        return np.asarray(self.c)

    def primal(self, x: Floats, *, ray: bool = False) -> Floats:
        """A point or a ray in the variables of the SDP."""
        packed = np.zeros(self.sdp.cone.dimension)
        packed[self.blocks.places] = x
        missing = ((0 if ray else self._rhs) - self._matrix @ x)[self._pivots]
        free = self._inverse @ missing
        packed[: self.sdp.cone.free] = free + self._inverse @ (missing - self._pivot_rows @ free)
        return packed

    def dual(self, y: Floats, *, ray: bool = False) -> Floats:
        """A dual point or ray for the equations of the SDP."""
        return self._unordered(self._spread(y) + (0 if ray else self._base))

    def _unordered(self, y: Floats) -> Floats:
        return y[np.argsort(self._order)] * self._row_scale

    def evident_ray(self) -> Answer | None:
        """A ray that linear algebra alone finds."""
        if self._conflict is not None:
            return Answer("inconsistent equations", farkas=self._unordered(self._conflict))
        cost = self.sdp.c[: self.sdp.cone.free]
        unopposed = cost - self._pivot_rows.T @ self._base[self._pivots]
        if np.abs(unopposed).max(initial=0) > TOLERANCES.inconsistent:
            descent = np.zeros(self.sdp.cone.dimension)
            descent[: len(cost)] = -unopposed
            return Answer("an unconstrained variable", descent=descent)
        return None


def _right_inverse(rows: Floats) -> Floats:
    """The pseudo-inverse of a matrix with independent rows. By QR it is much faster than by SVD."""
    if not rows.size:
        return np.zeros(rows.T.shape)
    basis, upper = np.linalg.qr(rows.T)
    return np.asarray(linalg.solve_triangular(upper, basis.T, check_finite=False).T)
