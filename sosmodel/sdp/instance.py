"""A compiled program with numbers for its parameters: its SDP, exactly and in floats."""

from __future__ import annotations

import time
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import sympy as sp
from flint import fmpq
from scipy import sparse

from sosmodel.arrays import Bools, Objects
from sosmodel.polynomials.balls import coefficient_floats, coefficient_values
from sosmodel.polynomials.conversion import monomial_expressions
from sosmodel.polynomials.matrix import PolyMatrix
from sosmodel.polynomials.terms import expand_families
from sosmodel.polynomials.variables import is_family
from sosmodel.sdp.cones import dominant_cone
from sosmodel.sdp.exact import ExactEquations, ExactMatrix, floats
from sosmodel.sdp.gram import unknown_count
from sosmodel.sdp.problem import SDP, Reduction, diagonal_matrix
from sosmodel.sdp.pruning import prune
from sosmodel.sdp.scaling import Structure, scale
from sosmodel.sdp.sizes import Sizes

if TYPE_CHECKING:
    from sosmodel.sdp.compiler import CompiledProgram

_CANCELLED = 1e-60  # far below any rounding of floats, far above that of irrational constants


class Instance:
    """The SDP of a compiled program, with the passes that read its numbers."""

    def __init__(self, compiled: CompiledProgram, parameters: dict[sp.Symbol, sp.Expr]) -> None:
        started = time.perf_counter()
        self.compiled, self.parameters = compiled, parameters
        self.sdp = self._assemble()
        self._reductions: dict[int, Reduction] = {}

        keep_rows, keep_columns = (diagonal_matrix(np.ones(size)) for size in self.sdp.A.shape)
        self.pruned = Reduction(self.sdp, keep_rows, keep_columns)
        self.sizes = [self._sizes("Gram parametrisation", self.sdp)]
        if compiled.passes.prune:
            self.pruned = prune(self.sdp)
            self.sizes.append(self._sizes("pruning", self.pruned.sdp))
        reduced = self.reduction().sdp
        if compiled.passes.cone != "sos":
            self.sizes.append(self._sizes(f"{compiled.passes.cone} cone", reduced))
        self.seconds = compiled.seconds + time.perf_counter() - started

    @staticmethod
    def _sizes(stage: str, sdp: SDP) -> Sizes:
        return Sizes(stage, tuple(sdp.cone.sizes.tolist()), sdp.cone.free, len(sdp.b))

    @cached_property
    def _coefficients(self) -> tuple[Objects, bool]:
        """The exact values behind the entries, and whether none had to be rounded."""
        pairs = [
            coefficient_values(table, self.parameters) for table in self.compiled.entries.tables
        ]
        values = np.concatenate([np.zeros(0, dtype=object), *(values for values, _ in pairs)])
        return values, all((errors == 0).all() for _, errors in pairs)

    def _assemble(self) -> SDP:
        entries, cone = self.compiled.entries, self.compiled.cone
        shape = (int(self.compiled.first_equation[-1]), cone.dimension + 1)
        values = [coefficient_floats(table, self.parameters) for table in entries.tables]
        data = np.concatenate([np.zeros(0), *values])[entries.source] * entries.weight
        table = sparse.csr_array((data, (entries.row, entries.col)), shape=shape)
        if table.nnz < len(data):
            # Entries that share a place are added exactly, since pruning trusts their signs.
            rationals, faithful = self._coefficients
            places = entries.row * shape[1] + entries.col
            _, group, counts = np.unique(places, return_inverse=True, return_counts=True)
            shared = np.flatnonzero(counts[group] > 1)
            sums = np.full(len(counts), fmpq(0), dtype=object)
            exact = rationals[entries.source[shared]] * entries.weight[shared].astype(object)
            np.add.at(sums, group[shared], exact)
            totals = floats(sums[counts > 1])
            sizes = np.bincount(group, np.abs(data))[counts > 1]
            table.data[counts > 1] = totals * (faithful | (np.abs(totals) > _CANCELLED * sizes))
        table.eliminate_zeros()
        objective = self.compiled.model.objective
        cost = (
            objective.sense * self.linear_map(objective.expression).toarray()[0]
            if objective
            else np.zeros(shape[1])
        )
        return SDP(table[:, :-1], -table[:, [-1]].toarray()[:, 0], cost[:-1], cone, float(cost[-1]))

    def linear_map(self, matrix: PolyMatrix) -> sparse.csr_array:
        """The entries of a matrix without indeterminates, row by row, as a map of ``[x, 1]``."""
        terms = expand_families(matrix.terms)
        values = coefficient_floats(terms, self.parameters)
        places = terms.row * matrix.shape[1] + terms.col, self.compiled.columns_of(terms.variable)
        shape = (matrix.shape[0] * matrix.shape[1], self.compiled.cone.dimension + 1)
        return sparse.csr_array((values, places), shape=shape)

    @cached_property
    def exact(self) -> ExactEquations:
        """The equations of `sdp` in rationals."""
        entries, shape = self.compiled.entries, self.sdp.A.shape
        rationals, faithful = self._coefficients
        weights, kind = np.unique(entries.weight, return_inverse=True)
        multiples = np.outer(weights.astype(object), rationals).ravel()
        values = multiples[kind * len(rationals) + entries.source]
        left = entries.col < shape[1]
        rhs = np.full(shape[0], fmpq(0), dtype=object)
        np.subtract.at(rhs, entries.row[~left], values[~left])
        matrix = ExactMatrix(entries.row[left], entries.col[left], values[left], shape)
        return ExactEquations(matrix, rhs, faithful)

    def reduction(self, guess: int = 0) -> Reduction:
        """The SDP for a solver, scaled by one of the guesses at the indeterminates' sizes."""
        if guess not in self._reductions:
            reduction, passes = self.pruned, self.compiled.passes
            if passes.cone != "sos":  # Dominance depends on the scaling, so it comes first.
                chosen = (reduction.columns.T @ self._gram_columns())[reduction.sdp.cone.starts] > 0
                reduction = reduction.then(
                    dominant_cone(reduction.sdp, chosen, scaled=passes.cone == "sdsos")
                )
            if passes.scale:
                reduction = reduction.then(scale(reduction.sdp, self._structure(reduction, guess)))
            self._reductions[guess] = reduction
        return self._reductions[guess]

    def _structure(self, reduction: Reduction, guess: int) -> Structure:
        compiled = self.compiled
        offsets = np.cumsum([0, *(layout.subject.size for layout in compiled.layouts)])
        bands = [m.rows + offset for m, offset in zip(compiled.matchings, offsets, strict=False)]
        levels = [m.levels[:, guess] for m in compiled.matchings]
        kept = reduction.rows.indices
        return Structure(
            np.concatenate([np.zeros((0, 2), dtype=np.int64), *bands])[kept],
            np.concatenate([np.zeros(0, dtype=np.int64), *levels])[kept],
            abs(reduction.columns.T) @ compiled.declared > 0,
        )

    def _block_columns(self, *, plain: bool) -> Bools:
        """The columns of the constraints' blocks: the plain ones, or those of SOS constraints."""
        compiled, marked = self.compiled, np.zeros(self.sdp.cone.dimension, dtype=bool)
        for constraint, layout, starts in zip(
            compiled.model.constraints, compiled.layouts, compiled.block_starts, strict=True
        ):
            for block, start in zip(layout.blocks, starts, strict=True):
                chosen = block.factor == 0 if plain else constraint.kind == "sos"
                marked[start : start + unknown_count(block)] = chosen
        return marked

    def _gram_columns(self) -> Bools:
        marked = self._block_columns(plain=False)
        for declaration in self.compiled.model.declarations:
            if is_family(declaration):
                marked[self.compiled.columns_of(declaration.numbers)] = True
        return marked

    @cached_property
    def absorbing(self) -> Bools:
        """The equations of `sdp` whose residual the verifier can move into a Gram entry."""
        live = np.diff(self.pruned.columns.indptr) > 0
        return np.asarray(abs(self.sdp.A) @ (self._block_columns(plain=True) & live) > 0)

    def describe(self, equation: int) -> str:
        """The term of a constraint that an equation of `sdp` matches, in words."""
        compiled = self.compiled
        index = int(np.searchsorted(compiled.first_equation, equation, side="right")) - 1
        subject, matching = compiled.layouts[index].subject, compiled.matchings[index]
        term = int(np.argmax(matching.equation == equation - compiled.first_equation[index]))
        offsets = compiled.model.offsets(compiled.centre)
        symbols = [offsets[k] for k in subject.variables]
        (monomial,) = monomial_expressions(symbols, subject.monomials[[subject.monomial[term]]])
        what = "constant term" if monomial == 1 else f"coefficient of {monomial}"
        entry = f"entry ({subject.row[term]}, {subject.col[term]}) of " if subject.size > 1 else ""
        return f"the {what} in {entry}{compiled.model.constraints[index].name!r}"
