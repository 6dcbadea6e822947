"""The Newton system of a program with products.

Only the unknowns u tie the constraints together. So each constraint's Schur complement M is
factorised alone, and u's step comes from the sum of ``J' inv(M) J``, with J for the Jacobian. The
Lagrangian's own Hessian is left out: it gained nothing in trials.
"""

from contextlib import nullcontext, suppress
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import blas

from sosmodel.arrays import Floats, Ints
from sosmodel.bilinear.problem import BilinearSDP
from sosmodel.deadline import check_time
from sosmodel.sdp.image import touched
from sosmodel.sdp.problem import diagonal_matrix
from sosmodel.solvers.native.blocks import Blocks, Scaling
from sosmodel.solvers.native.cholesky import SHIFTS, cholesky
from sosmodel.solvers.native.schur import SchurComplement
from sosmodel.solvers.native.threads import THREADED_FROM, all_threads

_JOINED_BELOW = 150  # equations; smaller groups share one factorisation, which saves calls
_SINGLE_FROM = 800  # equations of a group, from which single precision is tried first
_SINGLE_ERROR = 0.01  # of a scaled direction. Later steps mend that much, and more slows the path.
_OPERATIONS = 3e10  # of a dense factorisation, in a second


class Direction(NamedTuple):
    """A step in u, one in x as the scaling sees it, and the multipliers of the equations."""

    u: Floats
    x: Floats
    y: Floats

    def plus(self, other: "Direction", share: float) -> "Direction":
        """This direction with a multiple of another."""
        return Direction(*(a + share * b for a, b in zip(self, other, strict=True)))


class _Group(NamedTuple):
    """Equations that share no block with any others, and the unknowns that are in them."""

    rows: Ints
    unknowns: Ints
    schur: SchurComplement


class Structure:
    """What all Newton systems of a problem share. The `bare` equations hold no block.

    Large groups are factorised in single precision, for as long as that `may_be_single`.
    """

    def __init__(self, problem: BilinearSDP) -> None:
        self.problem, self.blocks = problem, Blocks(problem.cone)
        shares = diagonal_matrix(1 / problem.cone.multiplicity[self.blocks.places])
        self.matrix = sparse.csr_array(problem.A[:, self.blocks.places] @ shares)
        self.adjoint = self.matrix.T.tocsr()
        self.bare = np.flatnonzero(np.diff(self.matrix.indptr) == 0)
        functions = problem.functions
        is_product = np.maximum(functions.first, functions.second) < functions.shape[1]
        self.has_bare_products = bool(np.isin(functions.row[is_product], self.bare).any())
        self.groups = [
            _Group(
                rows,
                problem.functions.unknowns_of(rows),
                SchurComplement(self.matrix[rows], self.blocks, is_sparse=False),
            )
            for rows in _grouped(problem)
        ]
        self.may_be_single = any(len(group.rows) >= _SINGLE_FROM for group in self.groups)

    @property
    def seconds(self) -> float:
        """Roughly what one system takes to factorise."""
        sizes = ((len(group.rows), len(group.unknowns)) for group in self.groups)
        dense = sum(m**3 / 3 + m * n * (m + n) for m, n in sizes)
        return (dense + self.problem.functions.shape[1] ** 3 / 3) / _OPERATIONS


def _grouped(problem: BilinearSDP) -> list[Ints]:
    from scipy.sparse.csgraph import connected_components  # slow to import

    blocks = touched(problem.A, problem.cone)
    graph = sparse.block_array([[None, blocks], [blocks.T, None]])
    label = connected_components(graph)[1][blocks.shape[0] :]
    used = np.flatnonzero(np.diff(problem.A.indptr))
    used = used[np.argsort(label[used], kind="stable")]
    groups: list[Ints] = []
    for rows in sorted(np.split(used, np.flatnonzero(np.diff(label[used])) + 1), key=len):
        if groups and len(groups[-1]) + len(rows) < _JOINED_BELOW:
            groups[-1] = np.append(groups[-1], rows)
        elif len(rows):
            groups.append(rows)
    return groups


class NewtonSystem:
    """Solves ``A dx + J du = r`` and ``J'y = g``, with ``dx = t + A'y`` in scaled space.

    Each unknown's step is held back by its `stiffness`, which is relative to what the equations
    give it. Raises LinAlgError if it cannot be factorised. The next system overwrites its factors.
    """

    def __init__(
        self, structure: Structure, u: Floats, x: Floats, s: Floats, stiffness: Floats | float
    ) -> None:
        check_time(structure.seconds)
        self._structure, self.scaling = structure, Scaling(structure.blocks, x, s)
        jacobian, weights = structure.problem.functions.jacobian(u), self.scaling.weights()
        self.gradient = jacobian[-1]
        reduced = np.zeros((len(u), len(u)))
        self._halves: list[tuple[Floats, Floats]] = []
        for rows, unknowns, schur in structure.groups:
            is_single = structure.may_be_single and len(rows) >= _SINGLE_FROM
            matrix = schur.full(weights, np.float32 if is_single else np.float64).T
            with all_threads() if len(rows) >= THREADED_FROM else nullcontext():
                lower = _factor(matrix)
                half = _solved(lower, jacobian[np.ix_(rows, unknowns)])
                reduced[np.ix_(unknowns, unknowns)] += half.T @ half
            self._halves.append((lower, half))

        reduced[np.diag_indices_from(reduced)] *= 1 + stiffness

        # Some unknowns may be fixed by the bare equations alone. Adding their squares changes no
        # solution, and makes the matrix definite.
        self._bare = bare = jacobian[structure.bare]
        known = reduced.diagonal() > 0
        lengths = (bare[:, known] ** 2 / reduced.diagonal()[known]).sum(axis=1)
        lengths = np.where(lengths > 0, lengths, (bare**2).sum(axis=1))
        self._penalty = 1 / np.where(lengths > 0, lengths, 1)
        self._reduced = _factor((reduced + (bare.T * self._penalty) @ bare).T)
        self._bare_half = _solved(self._reduced, bare.T)
        self._bare_lower = _factor((self._bare_half.T @ self._bare_half).T)

    @classmethod
    def at(
        cls, structure: Structure, u: Floats, x: Floats, s: Floats, stiffness: Floats | float
    ) -> "NewtonSystem":
        """The system in the lowest precision that solves it well enough."""
        if structure.may_be_single:
            with suppress(np.linalg.LinAlgError):
                system = cls(structure, u, x, s, stiffness)
                if system._error() < _SINGLE_ERROR:
                    return system
            structure.may_be_single = False
        return cls(structure, u, x, s, stiffness)

    def _error(self) -> float:
        """What a step towards the cone's apex misses of the equations, relative to that step."""
        structure, total = self._structure, self.scaling.point
        made = structure.matrix @ self.scaling.unscale_primal(total)
        missed = made - structure.matrix @ self.scaling.unscale_primal(self.absorbed(made))
        return float(np.linalg.norm(self.absorbed(missed)) / np.linalg.norm(total))

    def solve(self, total: Floats, residual: Floats, gradient: Floats) -> Direction:
        """The direction for this t, r and g."""
        structure = self._structure
        rest = residual - structure.matrix @ self.scaling.unscale_primal(total)
        pull = self._bare.T @ (self._penalty * rest[structure.bare]) - gradient
        forward = []
        for group, (lower, half) in zip(structure.groups, self._halves, strict=True):
            forward.append(_solved(lower, rest[group.rows]))
            pull[group.unknowns] += half.T @ forward[-1]
        pull, y = _solved(self._reduced, pull), np.zeros(len(rest))
        missed = _solved(self._bare_lower, rest[structure.bare] - self._bare_half.T @ pull)
        y[structure.bare] = _solved(self._bare_lower, missed, back=True)
        du = _solved(self._reduced, pull + self._bare_half @ y[structure.bare], back=True)
        for group, (lower, half), h in zip(structure.groups, self._halves, forward, strict=True):
            y[group.rows] = _solved(lower, h - half @ du[group.unknowns], back=True)
        return Direction(du, total + self.scaling.scale_dual(structure.adjoint @ y), y)

    def absorbed(self, residual: Floats) -> Floats:
        """The least scaled step in x alone that removes a residual, but in the bare equations."""
        y = np.zeros(len(residual))
        for group, (lower, _) in zip(self._structure.groups, self._halves, strict=True):
            if residual[group.rows].any():
                y[group.rows] = _solved(lower, _solved(lower, residual[group.rows]), back=True)
        return self.scaling.scale_dual(self._structure.adjoint @ y)


def _factor(matrix: Floats) -> Floats:
    """Cholesky's factor, in place of a matrix that is stored by columns and may be singular."""
    sizes = np.where(matrix.diagonal() > 0, matrix.diagonal(), 1 / SHIFTS[0])
    shifts = SHIFTS if matrix.dtype == np.float64 else [0.0]
    if len(matrix) and not cholesky(matrix, sizes, shifts):
        raise np.linalg.LinAlgError("a Schur complement is singular")
    return matrix


def _solved(lower: Floats, rhs: Floats, *, back: bool = False) -> Floats:
    """Substitute forwards in a triangular factor, or `back` in its transpose."""
    if not rhs.size:
        return rhs
    vector, columns = blas.get_blas_funcs(("trsv", "trsm"), [lower])
    if rhs.ndim == 1:
        return np.asarray(vector(lower, rhs, lower=True, trans=back), dtype=float)
    return np.asarray(columns(1.0, lower, rhs, lower=True, trans_a=back), dtype=float)
