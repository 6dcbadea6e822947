"""A bound for a goal in many bounded variables, from a rough solve of a sparse relaxation.

The variables are mapped onto about [-1, 1]. Whatever the certificate leaves over is charged to the
bound, so the solver's accuracy decides only how good that is.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import combinations_with_replacement

import numpy as np
from flint import fmpq
from scipy import sparse

from sosmodel import check
from sosmodel.arrays import Floats, triangle
from sosmodel.check import Monomial
from sosmodel.deadline import Deadline, check_time
from sosmodel.exact import rationals
from sosmodel.goals.goal import Goal, product, to_checker
from sosmodel.memory import available_bytes
from sosmodel.polynomials.conversion import rational
from sosmodel.proving.points.of_goals import bounds_of
from sosmodel.proving.polynomial.cliques import Facts, Piece, pieces
from sosmodel.proving.polynomial.putinar import Bound
from sosmodel.sdp.problem import SDP, Cone
from sosmodel.search.effort import Effort
from sosmodel.solvers.native import NATIVE
from sosmodel.solvers.native.plan import plan_for

_TOLERANCE = 2e-5  # relative; what the solver leaves over is charged, so it need not be accurate
_FLOOR = 1e-3  # of the scaled objective; below it, the tolerance is absolute
_LEEWAY = 1e-8  # by which an equation may be missed, so that its multiplier stays finite
_BITS = 40  # of each Gram matrix
_Scaled = dict[Monomial, float]
_NO_CORRELATION = 1e-9  # keeps the weight of an edge finite


class Unbounded(Exception):
    """The checker knows no range for some variable."""


class SparseRelaxation:
    """A goal's polynomials in floats, about the middle of its variables' ranges."""

    def __init__(self, goal: Goal) -> None:
        self._goal, self._facts = (
            goal,
            [check.Fact(to_checker(p), sense) for p, sense in goal.facts],
        )
        self._box, count = check.ranges([self._facts[k] for k in goal.usable]), len(goal.symbols)
        if not self._box.keys() >= set(goal.variables):
            raise Unbounded
        self._centre: dict[int, fmpq] = {}
        self._units, self._reach = np.ones(count), np.zeros(count)
        for k, (low, high) in self._box.items():
            unit = _power_near(float(abs(high - low)) / 2) if high != low else 1.0
            step = rational(unit / 16)
            middle = low if high == low else ((low + high) / 2 / step).round() * step
            self._centre |= {k: middle} if middle else {}
            self._units[k], self._reach[k] = unit, float(max(high - middle, middle - low, 0)) / unit

        ends = bounds_of(goal)[1]
        boxes = [
            (ends[k, 0], ends[k, 1]) for k in goal.variables if {(k, 0), (k, 1)} <= ends.keys()
        ]
        self._sizes: dict[Facts, float] = {(): 1.0}
        scaled = {facts: self._scaled(facts) for facts in (*((k,) for k in goal.usable), *boxes)}
        self._conditions = {facts: p for facts, p in scaled.items() if any(p)}
        self._subject = {m: -c for m, c in self._scaled((goal.claim,)).items()}

    def pieces(self, widest: int) -> list[Piece]:
        """List the certificate's blocks, with order 2 for conditions in so few variables."""
        equations = {(k,) for k in self._goal.usable if self._facts[k].sense == "=="}
        return pieces(self._subject, self._conditions, equations, widest)

    def bound(self, chosen: list[Piece], deadline: Deadline) -> Bound | None:
        """What the checker makes of the solver's answer at the deadline."""
        if not chosen or deadline.has_passed:
            return None
        sdp, rows = self._sdp(chosen)
        if NATIVE.memory(sdp) > available_bytes() / 2 or plan_for(sdp).factoring > deadline.left:
            return None
        answer = Effort("native", _TOLERANCE, deadline).run(NATIVE, sdp, _FLOOR)
        x, mean = answer.x, np.full(len(self._units), np.nan)
        if answer.descent is not None:  # The set seems empty, so this passes all its values.
            spread = sdp.c[-len(rows) :] @ np.abs(sdp.b) + abs(sdp.offset)
            x = answer.descent * 4 * (1 + spread) / -(sdp.c @ answer.descent)
        elif answer.y is not None:
            mean = self._mean(dict(zip(rows, -answer.y, strict=True)))
        if x is None:
            return None
        terms = list(self._terms(chosen, sdp.cone, x))
        charged = check.Charged(self._centre, [*terms, product([self._goal.claim])])
        least = check.least_left(self._facts, charged, self._box)
        value = rational(math.nextafter(float(least), -math.inf))
        return Bound(value, self._centre, terms, mean, np.full(len(mean), np.nan), True)

    def _scaled(self, facts: Facts) -> _Scaled:
        """Multiply facts, without the variables that are fixed, and scale to terms of size 1."""
        exact = check.about(
            to_checker(math.prod(self._goal.facts[k].p for k in facts)), self._centre
        )
        terms = {
            m: float(c) * math.prod(self._units[k] for k in m)
            for m, c in exact.items()
            if all(self._reach[k] for k in m)
        }
        size = self._sizes[facts] = _power_near(max((abs(terms[m]) for m in terms if m), default=1))
        return {m: c / size for m, c in terms.items()}

    def _sdp(self, chosen: list[Piece]) -> tuple[SDP, list[Monomial]]:
        """Minimise the pieces' constant term plus the charges, with the other terms matched.

        A free piece has a number for each sign, and so has the charge for each monomial.
        """
        rows: dict[Monomial, int] = defaultdict(lambda: len(rows))
        constant = rows[()]
        entries: list[tuple[int, int, float]] = []
        sizes: list[int] = []
        leeway: list[float] = []  # one for each column
        for facts, basis, is_free in chosen:
            check_time()
            shares = [
                (left + right, 1.0 if left == right else 2.0)
                for left, right in combinations_with_replacement(basis, 2)
            ]
            for monomial, share in [(basis[0], 1.0), (basis[0], -1.0)] if is_free else shares:
                terms = self._conditions[facts].items() if facts else [((), 1.0)]
                entries += [
                    (rows[tuple(sorted(monomial + m))], len(leeway), share * c) for m, c in terms
                ]
                leeway.append(_LEEWAY * is_free)
            sizes += [1, 1] if is_free else [len(basis)]
        stated = [rows[m] for m in self._subject]
        row, col, value = zip(*entries, strict=True)
        table = sparse.csr_array((value, (row, col)), (len(rows), len(leeway)))
        rhs = np.bincount(stated, list(self._subject.values()), len(rows))
        monomials = list(rows)[1:]
        charges = [math.prod(self._reach[k] for k in m) for m in monomials]
        identity = sparse.eye_array(len(monomials))
        return SDP(
            sparse.hstack([table[1:], identity, -identity], format="csr"),
            rhs[1:].astype(float),
            np.concatenate([table[[constant]].toarray()[0] + leeway, charges, charges]),
            Cone(0, np.array(sizes + [1] * 2 * len(monomials))),
            -rhs[constant],
        ), monomials

    def _terms(self, chosen: list[Piece], cone: Cone, x: Floats) -> Iterator[check.Term]:
        """Yield a solution's terms in the user's units, in short numbers within the cone."""
        blocks = (x[cone.block(k)] for k in range(len(cone.sizes)))
        for facts, basis, is_free in chosen:
            values = next(blocks) - next(blocks) if is_free else next(blocks)
            units = np.array([math.prod(self._units[k] for k in m) for m in basis])
            step = _power_near(np.abs(values).max() or 1) / 2**_BITS
            steps = np.round(values / step) + len(basis) * np.eye(len(basis)) * (not is_free)
            steps /= units if is_free else np.outer(units, units)
            entries = steps[triangle(len(basis))] * step * self._sizes[self._goal.claim,]
            places = [(0, 0, m) for m in basis]
            yield check.Term(facts, places, rationals(entries / self._sizes[facts]).tolist())

    def _mean(self, moments: dict[Monomial, float]) -> Floats:
        """Where symmetry makes the mean vanish, the firmest correlations give the signs."""
        from scipy.sparse import csgraph  # slow to import

        count = len(self._units)
        point = np.array([moments.get((k,), np.nan) for k in range(count)])
        sizes = np.sqrt([max(moments.get((k, k), 0), 0) for k in range(count)])
        pairs = [m for m in moments if len(set(m)) == len(m) == 2 and np.isnan(point[m[0]])]
        weights = [1 / (_NO_CORRELATION + abs(moments[m])) for m in pairs]
        graph = sparse.csr_array(
            (weights, np.reshape(pairs, (-1, 2)).T.astype(np.int32)), (count, count)
        )
        tree = csgraph.minimum_spanning_tree(graph)
        for root in np.argsort(-sizes):
            if np.isnan(point[root]):
                order, parents = csgraph.breadth_first_order(tree, root, directed=False)
                point[root] = sizes[root]
                for k, parent in zip(order[1:].tolist(), parents[order[1:]].tolist(), strict=True):
                    sign = moments[min(k, parent), max(k, parent)] * point[parent]
                    point[k] = math.copysign(sizes[k], sign)
        return np.asarray(
            [float(self._centre.get(k, 0)) for k in range(count)] + point * self._units
        )


def _power_near(value: float) -> float:
    """The nearest power of two, by ratio."""
    return math.ldexp(1, math.frexp(value * 0.7)[1])  # 0.7 is the root of 1/2
