"""An SDP after exact changes of its unknowns and equations, with the way back."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol, Self

import numpy as np
from flint import fmpq
from scipy import sparse

from sosmodel.arrays import Bools, Floats, Ints, Objects
from sosmodel.errors import ModelError
from sosmodel.evidence.duality import ExactSDP
from sosmodel.exact import ExactMatrix, block_diagonal, packed_congruence, rationals
from sosmodel.sdp.problem import SDP, Cone, diagonal_matrix


class Source(Protocol):
    """The exact data of an SDP, as `ExactSDP` describes them. They may be built on demand."""

    @property
    def table(self) -> ExactMatrix:
        """``[[A, -b], [c', d]]``."""

    @property
    def error_bound(self) -> ExactMatrix | None:
        """Bounds on the errors of irrational entries."""

    @property
    def margins(self) -> Ints:
        """The unknowns that must be positive."""


@dataclass(frozen=True, eq=False)
class GivenSource:
    """A `Source` that is at hand."""

    table: ExactMatrix
    error_bound: ExactMatrix | None
    margins: Ints


@dataclass(frozen=True, eq=False)
class Reduction:
    """`sdp` is a rounded copy of `exact`, and stands for the SDP of its `source`.

    Its equation k is ``row_scale[k]`` times the source's ``equations[k]``, its objective is
    `weight` times the source's, and the source's ``[x, 1]`` is `columns` times its own. The
    equations marked `absorbing` may be missed a little, as the checker repairs them.

    Where the source is itself a changed SDP, `primal_maps` and `dual_maps` take its ``[x, 1]`` and
    its dual vectors, in turn, to those of the stated one.
    """

    sdp: SDP
    source: Source
    equations: Ints
    row_scale: Floats
    weight: float
    columns: ExactMatrix
    absorbing: Bools
    primal_maps: tuple[ExactMatrix, ...] = ()
    dual_maps: tuple[ExactMatrix, ...] = ()

    @classmethod
    def unchanged(cls, sdp: SDP, source: Source) -> Self:
        """The start of a chain of changes."""
        count, length = len(sdp.b), sdp.cone.dimension + 1
        identity = ExactMatrix.identity(length)
        return cls(
            sdp, source, np.arange(count), np.ones(count), 1.0, identity, np.zeros(count, bool)
        )

    @classmethod
    def of(cls, table: ExactMatrix, cone: Cone) -> Self:
        """The start of a chain, from the rational ``[[A, -b], [c', d]]``."""
        return cls.unchanged(
            SDP.of(table.rounded, cone), GivenSource(table, None, np.zeros(0, int))
        )

    @cached_property
    def exact(self) -> ExactSDP:
        """The SDP in rationals."""
        source = self.source
        cone = self.sdp.cone
        count = len(self.equations) + 1
        rows = ExactMatrix(
            np.arange(count),
            np.append(self.equations, source.table.shape[0] - 1),
            rationals(np.append(self.row_scale, self.weight)),
            (count, source.table.shape[0]),
        )
        return ExactSDP(
            rows,
            source.table,
            self.columns,
            source.error_bound,
            source.margins,
            cone.free,
            cone.sizes,
        )

    def original(self, x: Objects) -> Objects:
        """The stated SDP's unknowns at an exact point."""
        point = np.append(x, fmpq(1))
        for change in (self.columns, *self.primal_maps):
            point = change.apply(point)
        return point[:-1]

    @property
    def stated_columns(self) -> sparse.csr_array:
        """The matrix of `original` in floats, from ``[x, 1]`` here to that of the stated SDP."""
        matrix = self.columns.rounded
        for change in self.primal_maps:
            matrix = change.rounded @ matrix
        return matrix

    def marked(self, unknowns: Bools) -> Bools:
        """The unknowns here that stand for any of these of the source."""
        chosen = self.columns.col[np.append(unknowns, False)[self.columns.row]]
        return np.bincount(chosen, minlength=self.columns.shape[1])[:-1] > 0

    def selected(self, equations: Bools, unknowns: Bools, cone: Cone) -> Self:
        """Keep just these equations and unknowns, with the other unknowns at zero."""
        if equations.all() and unknowns.all():
            return self
        sdp = self.sdp
        rows = np.flatnonzero(equations)
        cols = np.flatnonzero(unknowns)
        return replace(
            self,
            sdp=SDP(sdp.A[rows][:, cols], sdp.b[rows], sdp.c[cols], cone, sdp.offset),
            equations=self.equations[rows],
            row_scale=self.row_scale[rows],
            columns=self.columns.T.take(np.append(cols, len(unknowns))).T,
            absorbing=self.absorbing[rows],
        )

    def scaled(self, rows: Floats, unknowns: Floats, weight: float) -> Self:
        """Multiply the equations, the unknowns and the objective by these powers of two."""
        sdp, factors = self.sdp, np.append(unknowns, 1.0)
        table = sdp.table.copy()
        powers = np.frexp(np.append(rows, weight))[1].repeat(np.diff(table.indptr)) - 2
        table.data = np.ldexp(table.data, powers + np.frexp(factors)[1][table.indices])
        if not all(np.isfinite(v).all() and v.all() for v in (table.data, rows, unknowns)):
            raise ModelError("the coefficients span more than the range of a float (1e308)")
        return replace(
            self,
            sdp=SDP.of(table, sdp.cone),
            row_scale=self.row_scale * rows,
            weight=self.weight * weight,
            columns=replace(
                self.columns, value=self.columns.value * rationals(factors)[self.columns.col]
            ),
        )

    def substituted(self, change: ExactMatrix, cone: Cone) -> Self:
        """Put `change` times the new ``[x, 1]`` for the old. Sums that may cancel are exact."""
        change = change.merged()
        result = replace(self, columns=(self.columns @ change).merged())
        is_sum = np.bincount(change.col, minlength=change.shape[1]) > 1
        sums = np.flatnonzero(is_sum)
        exact = replace(self.exact, columns=result.columns).coefficients(sums)
        exact = replace(exact, col=sums[exact.col], shape=(exact.shape[0], change.shape[1]))
        table = self.sdp.table @ change.rounded @ diagonal_matrix(1.0 - is_sum) + exact.rounded
        table.eliminate_zeros()
        return replace(result, sdp=SDP.of(sparse.csr_array(table), cone))

    def restricted(self, spans: list[list[Objects]]) -> Self:
        """Write block k as the sum of ``V X V'`` over ``spans[k]``, each X a new block."""
        cone = self.sdp.cone
        parts = [ExactMatrix.identity(cone.free)]
        sizes: list[int] = []
        for size, vectors in zip(cone.sizes.tolist(), spans, strict=True):
            maps = [packed_congruence(ExactMatrix.of_dense(span)) for span in vectors]
            stacked, height = block_diagonal(maps), size * (size + 1) // 2
            parts.append(
                replace(stacked, row=stacked.row % height, shape=(height, stacked.shape[1]))
            )
            sizes += [span.shape[1] for span in vectors if span.shape[1]]
        parts.append(ExactMatrix.identity(1))
        return self.substituted(
            block_diagonal(parts), Cone(cone.free, np.array(sizes, dtype=np.int64))
        )

    def on_face(self, spans: list[Objects]) -> Self:
        """Restrict the range of each block to the span of these integer columns."""
        units = (
            np.array([fmpq(1, 2 ** int(max(np.abs(v))).bit_length()) for v in span.T], dtype=object)
            for span in spans
        )
        face = self.restricted([[span * unit] for span, unit in zip(spans, units, strict=True)])
        # Gram matrices on a face are singular, so they can absorb nothing.
        return replace(face, absorbing=np.zeros_like(face.absorbing))

    def without_objective(self) -> Self:
        """The feasibility problem."""
        return replace(self, sdp=self.sdp.without_objective(), weight=0.0)
