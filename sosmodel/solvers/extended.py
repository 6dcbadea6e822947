"""More digits than doubles have, from the native solver run in a moving frame.

The SDP is kept in FLINT's long floats. Each round rewrites it so that the last iterate is the
identity and the equations are orthonormal, rounds that to doubles, and solves it again. So
each round starts from a well-conditioned problem, and adds about ten digits.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from flint import arb
from scipy import sparse

from sosmodel.arrays import Floats, Objects, triangle
from sosmodel.evidence.duality import ExactSDP
from sosmodel.exact import floats
from sosmodel.sdp.problem import SDP, Cone
from sosmodel.solvers import long_floats as long
from sosmodel.solvers.native import NATIVE, clear_dual
from sosmodel.solvers.protocol import Settings

_GAIN = 1e-10  # by which one round lowers the complementarity
_COARSE = Settings(gap=1e-3, floor=1.0)  # Within a frame, that is far finer than it looks.
_GUARD_BITS = 64  # beyond those that the problem's conditioning takes
_NEGLIGIBLE = 2.0**-220  # just above the error of an irrational coefficient
_INSIDE = 1e-13  # relative; doubles cannot tell a smaller eigenvalue from 0


@dataclass(frozen=True, eq=False)
class Round:
    """What one round suggests, in rationals and for the SDP as given. Nothing is checked.

    `x` is in the cone, and meets the equations to many digits if `is_inside`. Otherwise it is the
    next iterate. For each block, that iterate is ``R R'`` with R in `roots`, and ``S S'`` with S
    in `steps` in the frame of the round before.
    """

    x: Objects | None = None
    is_inside: bool = False
    y: Objects | None = None
    farkas: Objects | None = None
    is_unbounded: bool = False
    roots: tuple[Objects, ...] = ()
    steps: tuple[Floats, ...] = ()


def rounds(sdp: ExactSDP, count: int) -> Iterator[Round]:
    """What up to `count` rounds suggest; fewer if the iteration breaks down."""
    frame = _Frame(sdp)
    if frame.dead_end is not None:
        yield frame.dead_end
        return
    for _ in range(count):
        rounded = frame.rounded()
        step = NATIVE.advance(rounded, _GAIN)
        # With an objective, the path itself is not feasible until it ends.
        answer = NATIVE.solve(rounded, _COARSE) if rounded.c.any() else step
        if answer.farkas is not None:
            yield Round(farkas=frame.dual(answer.farkas, ray=True))
        if answer.descent is not None:
            yield Round(is_unbounded=True)
        y = None if answer.y is None else frame.dual(clear_dual(rounded, answer.y), ray=False)
        if answer.x is not None and (inside := frame.projected(answer.x)) is not None:
            yield Round(inside, True, y)
        if step.x is None or not rounded.cone.dimension or not frame.move(step.x):
            return
        yield Round(frame.iterate(), False, y, roots=tuple(frame.roots), steps=frame.steps)


class _Frame:
    """The rows ``[A, -b, I]`` and ``[c, d, 0]`` after the changes so far.

    The last columns record each row as a sum of the given equations. Free unknowns are gone.
    """

    def __init__(self, sdp: ExactSDP) -> None:
        count, width = sdp.matrix.shape
        self._free, self._cone = sdp.free, Cone(0, sdp.sizes)
        self._blocks = [self._cone.block(k) for k in range(len(sdp.sizes))]
        self.roots = [long.of(np.eye(len(places))) for places in self._blocks]
        self.steps: tuple[Floats, ...] = ()
        table = np.hstack([long.of(sdp.matrix.dense()), long.of(np.eye(count, count - 1))])

        frees, self._entries = slice(sdp.free), slice(self._cone.dimension)
        pivots, rows, lost = long.orthonormalised(table[:-1], frees, _NEGLIGIBLE)
        self._pivots, cost = pivots[:, :width], long.without(table[-1:], pivots, frees)
        self._rows, empty, more = long.orthonormalised(
            rows[:, sdp.free :], self._entries, _NEGLIGIBLE
        )
        self._bits = _GUARD_BITS + lost + more
        (self._cost,) = long.without(cost[:, sdp.free :], self._rows, self._entries)
        if np.abs(floats(self._cost[self._entries])).max(initial=0) < _NEGLIGIBLE:
            self._cost[self._entries] = arb(0)

        is_priced = np.abs(floats(cost[0, frees])).max(initial=0) > _NEGLIGIBLE
        self.dead_end = Round(is_unbounded=True) if is_priced else None
        for row in empty:  # 0 = b
            constant, sources = row[self._cone.dimension], row[self._cone.dimension + 1 :]
            if abs(float(constant)) > _NEGLIGIBLE * np.abs(floats(sources)).max():
                ray = long.rational(sources, 4 * _GUARD_BITS, relative=True)
                self.dead_end = Round(farkas=-ray if constant > 0 else ray)

    def rounded(self) -> SDP:
        """The SDP in this frame, in doubles, with a right-hand side and a cost of moderate size."""
        size, order = self._cone.dimension, np.sqrt(max(self._cone.sizes.sum(), 1))
        self._matrix, rhs = floats(self._rows[:, :size]), -floats(self._rows[:, size])
        cost = floats(self._cost[:size])
        self._reach = max(float(np.linalg.norm(rhs) / order), 1.0)
        self._price = float(np.linalg.norm(cost) / order) or 1.0
        return SDP(
            sparse.csr_array(self._matrix), rhs / self._reach, cost / self._price, self._cone
        )

    def move(self, x: Floats) -> bool:
        """Make this point of the rounded SDP the identity. False if it is not inside the cone."""
        try:
            self.steps = tuple(np.linalg.cholesky(self._reach * x[p]) for p in self._blocks)
        except np.linalg.LinAlgError:
            return False
        table = np.vstack([self._rows, self._cost])
        for k, (places, step) in enumerate(zip(self._blocks, self.steps, strict=True)):
            self.roots[k] = long.product(self.roots[k], step)
            table[:, places[triangle(len(step))]] = long.congruent(table[:, places], step)
        singular = np.concatenate([np.linalg.svd(step, compute_uv=False) for step in self.steps])
        self._bits += int(2 * np.log2(max(singular.max(), 1) / min(singular.min(), 1))) + 1
        self._rows = long.orthonormalised(table[:-1], self._entries, 0)[0]
        self._cost = long.nearly_without(table[-1], self._rows, self._entries)
        return self._bits < long.BITS - _GUARD_BITS

    def projected(self, x: Floats) -> Objects | None:
        """The nearest point that meets the equations, if it is inside the cone."""
        size = self._cone.dimension
        point = long.nearest_solution(self._rows[:, : size + 1], long.of(self._reach * x), size)
        rough = floats(point)
        if self._cone.least_eigenvalue(rough) <= _INSIDE * np.abs(rough).max(initial=0):
            return None
        return self._given(point)

    def iterate(self) -> Objects:
        """The point that is the identity in this frame."""
        return self._given(long.of(self._cone.diagonal.astype(float)))

    def dual(self, y: Floats, *, ray: bool) -> Objects:
        """A dual point or ray of the rounded SDP, for the given equations."""
        sources = np.vstack([self._rows, self._cost])[:, self._cone.dimension + 1 :]
        weights = np.append(y, 0.0) if ray else np.append(self._price * y, -1.0)
        return long.rational(
            long.product(weights[None], sources)[0], self._bits + _GUARD_BITS, relative=True
        )

    def _given(self, point: Objects) -> Objects:
        x = np.append(np.full(self._free, arb(0), dtype=object), point)
        for places, root in zip(self._blocks, self.roots, strict=True):
            x[self._free + places] = long.product(long.product(root, point[places]), root.T)
        return long.rational(long.nearest_solution(self._pivots, x, self._free), self._bits)
