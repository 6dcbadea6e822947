"""Dual evidence: a bound on the optimum, a ray that shows infeasibility, and an exposed face.

These speak of the compiled SDP, so they rest on the compiler and its lossless passes too.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from flint import fmpq, fmpq_mat
from scipy import sparse

from sosmodel.arrays import Ints, Objects, packing, starts_of, triangle_size
from sosmodel.check import is_psd, require
from sosmodel.evidence.feasibility import WORK
from sosmodel.evidence.independence import least_singular_value
from sosmodel.exact import ExactMatrix, exact_zeros

# Far above the error of enclosed data, and far below any scaled column.
_LEAST_SINGULAR_VALUE = fmpq(1, 2**64)


@dataclass(frozen=True, eq=False)
class ExactSDP:
    """Minimise ``c'x + d`` with ``A x = b``, for `free` numbers and PSD blocks of these `sizes`.

    ``rows @ table @ columns`` is ``[[A, -b], [c', d]]``, and blocks are packed upper triangles.
    With irrational data, each entry of `table` is off by at most that of `error_bound`. The columns
    `margins` of `table` must be positive.
    """

    rows: ExactMatrix
    table: ExactMatrix
    columns: ExactMatrix
    error_bound: ExactMatrix | None
    margins: Ints
    free: int
    sizes: Ints

    @cached_property
    def matrix(self) -> ExactMatrix:
        """The product, multiplied out."""
        return (self.rows @ self.table @ self.columns).merged()

    def combination(self, weights: Objects) -> Objects:
        """The sum of the product's rows, with these weights."""
        return self.columns.T.apply(self.table.T.apply(self.rows.T.apply(weights)))

    def equations(self, which: Ints) -> ExactMatrix:
        """Some rows of the product."""
        return self.rows.take(which) @ self.table @ self.columns

    def coefficients(self, which: Ints) -> ExactMatrix:
        """Some columns of the product."""
        return self.rows @ (self.table @ self.columns.T.take(which).T)

    @cached_property
    def free_columns(self) -> ExactMatrix:
        """The columns of the free unknowns."""
        return self.coefficients(np.arange(self.free))

    @cached_property
    def starts(self) -> Ints:
        """Where each block begins."""
        return self.free + starts_of(triangle_size(self.sizes))

    def blocks(self) -> list[Ints]:
        """The places of each block's entries."""
        pairs = zip(self.starts.tolist(), self.sizes.tolist(), strict=True)
        return [at + packing(n) for at, n in pairs]

    def margin_places(self) -> list[Ints]:
        """For each margin, the diagonal entries that it is a positive combination of."""
        return [self.columns.col[self.columns.row == margin] for margin in self.margins]


def lower_bound(sdp: ExactSDP, y: Objects) -> fmpq:
    """``d + b'y``, which no feasible point goes below. Raises NotProved unless y shows that."""
    return _slack(sdp, y, 1)[-1]


def lower_bound_near(sdp: ExactSDP, y: Objects, scales: Objects, root: sparse.csr_array) -> fmpq:
    """The bound of a point near y that meets the free columns F, which y may miss a little.

    That point is shown to exist, and never formed: its numbers may have thousands of digits. If y
    misses by r, some change of a length up to |r| over F's least singular value meets them. The
    columns are first multiplied by any `scales`; `root` is for `least_singular_value`.
    """
    require(sdp.error_bound is None, "the data are irrational")
    slack, free = sdp.combination(np.append(-y, fmpq(1))), sdp.free_columns.take(np.arange(len(y)))
    least = least_singular_value(replace(free, value=free.value * scales[free.col]), root)
    change = sum(np.abs(slack[: sdp.free] * scales)) / least
    above = fmpq(2) ** (change.p.bit_length() - change.q.bit_length() + 1)  # a shorter number
    sizes = replace(sdp, rows=abs(sdp.rows), table=abs(sdp.table), columns=abs(sdp.columns))
    errors = sizes.combination(np.append(np.full(len(y), above if change else 0), fmpq(0)))
    return _in_cone(sdp, slack, errors)[-1]


def require_refuted(sdp: ExactSDP, y: Objects) -> None:
    """Raise NotProved unless y shows that no point is feasible with positive margins.

    With S = -A'y in the dual cone, a feasible x would have ``0 <= <S, x> = -b'y``.
    """
    slack = _slack(sdp, y, 0)
    is_strict = any(all(slack[places] > 0) for places in sdp.margin_places())
    require(slack[-1] > 0 or (slack[-1] == 0 and is_strict), "the ray gains nothing")


def exposed_face(sdp: ExactSDP, y: Objects) -> list[Objects]:
    """For each block, columns that span the range of every feasible point, as y shows."""
    slack = _slack(sdp, y, 0)
    require(slack[-1] >= 0, "the ray exposes no face")
    spans = []
    for places in sdp.blocks():
        kernel, count = fmpq_mat(doubled(slack[places])).numer_denom()[0].nullspace()
        spans.append(np.array(kernel.tolist(), dtype=object)[:, :count])
    return spans


def doubled(block: Objects) -> list[list[fmpq]]:
    """Twice the symmetric matrix whose inner product with a block is the packed one."""
    rows: list[list[fmpq]] = block.tolist()
    for k, row in enumerate(rows):
        row[k] *= 2
    return rows


def _slack(sdp: ExactSDP, y: Objects, cost: int) -> Objects:
    """``cost * [c, d] - [A, -b]' y``, less its error. Raises NotProved outside the dual cone."""
    weights = np.append(-y, fmpq(cost))
    slack = sdp.combination(weights)
    require(not any(slack[: sdp.free]), "the dual point misses a free variable")
    errors = None if sdp.error_bound is None else _slack_errors(sdp, sdp.error_bound, weights)
    return _in_cone(sdp, slack, errors)


def _in_cone(sdp: ExactSDP, slack: Objects, errors: Objects | None) -> Objects:
    """The slack less what these `errors` of its entries may take. It must be in the dual cone."""
    if errors is not None:
        slack[-1] -= errors[-1]
        for places in sdp.blocks():
            slack[places.diagonal()] -= errors[places].sum(axis=1)
    for size in np.unique(sdp.sizes).tolist():
        for block in slack[sdp.starts[sdp.sizes == size, None, None] + packing(size)]:
            require(is_psd(doubled(block), WORK), "the dual point is not in its cone")
    return slack


def _slack_errors(sdp: ExactSDP, errors: ExactMatrix, weights: Objects) -> Objects:
    """A bound on each slack's error, after a change of y that meets the true free columns."""
    table = abs(sdp.rows) @ errors @ abs(sdp.columns)
    error_bound = table.T.apply(np.abs(weights))
    if not (missed := sum(error_bound[: sdp.free])):
        return error_bound
    # If the free columns are far from dependent on the rows in use, a tiny change there suffices.
    used = np.flatnonzero(weights[:-1].astype(bool))
    free = sdp.free_columns.take(used).dense()
    open_ = table.take(used).T.take(np.arange(sdp.free))
    met = free.astype(bool).any(axis=0) | np.isin(np.arange(sdp.free), open_.row)
    require(not any(error_bound[: sdp.free][~met]), "the dual point misses a free variable")
    gram = free[:, met].T @ free[:, met] - np.diag([_LEAST_SINGULAR_VALUE**2] * int(met.sum()))
    require(2 * sum(open_.value) < _LEAST_SINGULAR_VALUE, "the data are too uncertain")
    require(is_psd(gram.tolist(), WORK), "the free variables depend on each other")
    change = exact_zeros(len(weights))
    change[used] = 2 * missed / _LEAST_SINGULAR_VALUE
    return np.asarray(error_bound + table.T.apply(change) + abs(sdp.matrix).T.apply(change))
