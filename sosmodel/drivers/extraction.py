"""Minimisers from the moments of a lower bound's dual (Henrion and Lasserre, 2005).

Where a moment matrix is flat, its atoms are the joint eigenvalues of the multiplication matrices.
Rank decisions in floats are fallible, so they only nominate points: evaluation decides.
"""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
import sympy as sp

from sosmodel.arrays import Floats, Ints
from sosmodel.modelling.solution import Solution
from sosmodel.polynomials.balls import rationalised
from sosmodel.polynomials.bases import exponents_of_degree, monomial_count
from sosmodel.polynomials.matrix import PolyMatrix, from_terms
from sosmodel.search.local_search import LocalProblem
from sosmodel.statements.model import Constraint

_ATTAINED = 1e-5
_NEARBY = 0.1
_FLAT = 1e-5
_INSIDE = 1e-7
_RANK_GAP = 10.0
_MAX_TABLE = 5000  # Extraction takes time in the square of (basis size * indeterminates).
_MAX_POLISHED = 60


class Extraction:
    """What the dual of a solved bound tells of the points that attain it.

    Inside, points count from the centre that the program was compiled about.
    """

    def __init__(self, matrix: PolyMatrix, constraint: Constraint, solution: Solution) -> None:
        self._constraint, self._evidence = constraint, solution._evidence
        assert self._evidence.instance is not None
        assert solution.value is not None
        compiled = self._evidence.instance.compiled
        self._bound, self._symbols = solution.value, compiled.model.indeterminates
        self._shift = compiled.model.shifted(compiled.centre)
        moved = matrix.subs(self._shift) if compiled.centre else matrix
        self._matrix = from_terms(rationalised(moved.terms), moved.shape)
        self._sizes = np.exp2(compiled.scales[:, 0])
        domain = compiled.centred.constraints[0].domain
        self._problem = LocalProblem(self._matrix, domain, self._symbols, self._sizes)

    def minimizers(self) -> list[dict[sp.Symbol, float]]:
        """Distinct points of the set where the matrix's least eigenvalue meets the bound."""
        if not self._symbols:
            return [{}]
        found: list[Floats] = []
        for point in filter(self._attains, self._candidates):
            if not any(self._are_one(point, other) for other in found):
                found.append(point)
        return [self._stated(point) for point in sorted(found, key=tuple)]

    def near_miss(self) -> dict[sp.Symbol, float] | None:
        """The best point, if cancellation in the solver could explain why it misses the bound."""
        for point in self._candidates[:1]:
            cancelled = self._problem.objective.magnitude(np.abs(point) + self._sizes)
            if self._value(point) - self._bound <= _ATTAINED * cancelled:
                return self._stated(point)
        return None

    @cached_property
    def _candidates(self) -> list[Floats]:
        """For each nominee a point of the set, polished if that helps; the lowest first."""
        factors = self._constraint.domain.factors
        degree = max(part.degree for part in (self._matrix, *factors))
        order, count = self._constraint.order or (degree + 1) // 2, len(self._symbols)
        points = []
        for atom in _nominees(self._moments, count, order):
            start = atom * self._sizes
            polished = [self._problem.descend(start)] if count <= _MAX_POLISHED else []
            inside = list(filter(self._is_inside, [*polished, start]))
            points += (list(filter(self._attains, inside)) or inside)[:1]
        return sorted(points, key=self._problem.objective.value)

    def _moments(self, exponents: Ints) -> Floats:
        """Of x / sizes. Those that symmetry or sparsity left out count as zero."""
        matrices = self._evidence.moments(self._constraint, np.arange(len(self._sizes)), exponents)
        values = np.nan_to_num(np.trace(matrices, axis1=-2, axis2=-1))
        return np.asarray(values / np.exp2(exponents @ np.log2(self._sizes)))

    def _stated(self, point: Floats) -> dict[sp.Symbol, float]:
        pairs = zip(self._symbols, point.tolist(), strict=True)
        return {x: float(self._shift[x] - x) + value for x, value in pairs}

    def _is_inside(self, point: Floats) -> bool:
        with np.errstate(all="ignore"):
            value = self._problem.objective.value(point)
            return bool(np.isfinite(value)) and self._problem.violation(point) <= _INSIDE

    def _value(self, point: Floats) -> float:
        """The least eigenvalue, with the terms added exactly where they cancel too far."""
        objective = self._problem.objective
        if np.finfo(float).eps * objective.magnitude(point) <= self._tolerance(point) / 100:
            return objective.value(point)
        exact = self._matrix.subs(zip(self._symbols, map(sp.Rational, point), strict=True))
        return float(np.linalg.eigvalsh(exact.evaluate())[0])

    def _variation(self, point: Floats, reach: float) -> float:
        """How much the value varies within `reach` times 1, or a typical size if that is less."""
        objective, random = self._problem.objective, np.random.default_rng(0)
        steps = reach * np.minimum(self._sizes, 1) * random.uniform(-1, 1, (4, len(point)))
        return float(np.ptp([objective.value(point + step) for step in (0, *steps, *-steps)]))

    def _tolerance(self, point: Floats) -> float:
        """Near zero the coefficients' size would not do as a unit: it hides their cancellation."""
        return _ATTAINED * max(abs(self._bound), min(1.0, self._variation(point, 1)))

    def _attains(self, point: Floats) -> bool:
        if not self._is_inside(point):
            return False
        with np.errstate(all="ignore"):
            return abs(self._value(point) - self._bound) <= self._tolerance(point)

    def _are_one(self, point: Floats, other: Floats) -> bool:
        """Whether two points are close, or joined by a flat valley."""
        distance = np.abs((point - other) / self._sizes).max()
        if distance < 1e-3:
            return True
        level = max(self._value(point), self._value(other)) + _FLAT * self._variation(
            point, _NEARBY
        )
        slack = _INSIDE + distance**2 * (distance < _NEARBY)  # A chord leaves a curved set.
        between = (point + share * (other - point) for share in (0.23, 0.61))
        return all(self._problem.violation(p) <= slack and self._value(p) <= level for p in between)


def _nominees(moments: Callable[[Ints], Floats], count: int, order: int) -> Iterator[Floats]:
    """The atoms of each truncation that looks flat; then guesses from the first two moments."""
    steps = np.eye(count, dtype=np.int16)
    for degree in range(1, order + 1):
        if monomial_count(count, degree) * count > _MAX_TABLE:
            break
        basis = exponents_of_degree(count, degree)
        pairs = basis[:, None] + basis
        values, vectors = np.linalg.eigh(moments(pairs))
        values, vectors = values[::-1], vectors[:, ::-1]
        # Full rank counts too: a truncation can have exactly as many rows as there are atoms.
        following = np.maximum(np.abs(np.append(values[1:], 0)), 1e-9 * abs(values[0]))
        drops = np.maximum(values, 0) / following
        for rank in (k + 1 for k in np.argsort(-drops)[:4] if drops[k] > _RANK_GAP):
            whiten = vectors[:, :rank] / np.sqrt(values[:rank])
            multiplications = np.array(
                [whiten.T @ moments(pairs + step) @ whiten for step in steps]
            )
            mix = np.tensordot(np.random.default_rng(0).uniform(1, 2, count), multiplications, 1)
            joint = np.linalg.eigh(mix)[1]
            yield from np.einsum("ik,vij,jk->kv", joint, multiplications, joint)
    mean = moments(steps)
    yield mean
    # A sign symmetry makes the mean vanish; the second moments still give the magnitudes.
    yield np.where(mean < -1e-6, -1, 1) * np.sqrt(np.abs(moments(2 * steps)))
