"""Minimisers from the moments of a lower bound's dual. Evaluation decides among its atoms."""

from collections.abc import Iterator
from functools import partial
from itertools import chain

import numpy as np
import sympy as sp

from sosmodel.arrays import Floats
from sosmodel.exact import rationals
from sosmodel.local.descent import LocalProblem
from sosmodel.local.membership import onto_set
from sosmodel.polynomials.matrix import PolyMatrix, from_terms
from sosmodel.sdp.instance import Instance
from sosmodel.search.atoms import ScaledMoments, flat_atoms
from sosmodel.search.moments import Dual
from sosmodel.search.state import SearchState
from sosmodel.statements.assumptions import admits, has_gaps, with_integers
from sosmodel.tolerances import TOLERANCES

_NEARBY = 0.1  # in scaled coordinates; the distance over which the function's variation is judged
_SAME_START = 1e-3  # nearer candidates would be polished to the same point
_SAME_POINT = 1e-14  # relative; no more than the rounding of floats
_MAX_POLISHED = 60  # variables; the dense local search is too slow for more
_WINDOW = 200  # Tables of exponents are dense, so they are made for this many symbols at a time.
_SURELY_NEGATIVE = -1e-6  # a mean above this may be the solver's 0
_BETWEEN = (0.23, 0.61)  # uneven places on a chord, so that symmetry puts no minimiser there


def minimizers(
    state: SearchState, bound: float, matrix: PolyMatrix | None = None
) -> list[dict[sp.Symbol, float]]:
    """Distinct points of the first constraint's set where a matrix meets the bound.

    By default the matrix is that constraint's known part.
    """
    with np.errstate(all="ignore"):
        best: dict[Instance, Dual] = {}
        for dual in sorted(state.duals, key=lambda dual: dual.error):
            best.setdefault(dual.instance, dual)
        found = (_Extraction(dual, bound, matrix).points() for dual in best.values())
        return next(filter(None, found), [])


class _Extraction:
    """What one dual point tells. Inside, points are in the indeterminates of its normal form."""

    def __init__(self, dual: Dual, bound: float, stated: PolyMatrix | None) -> None:
        instance, model = dual.instance, dual.instance.form.centred
        self._dual, self._bound, self._constraint = dual, bound, model.constraints[0]
        self._moments = ScaledMoments(dual, self._constraint.name)
        self._symbols, self._sizes = self._moments.symbols, self._moments.sizes
        terms = self._constraint.matrix.terms
        matrix = from_terms(terms.take(terms.variable == 0), self._constraint.matrix.shape)
        if stated is not None:
            matrix = instance.form.inward(self._constraint.name, stated)
        self._problem = LocalProblem(
            matrix, self._constraint.domain, self._symbols, self._sizes, {}
        )

    def points(self) -> list[dict[sp.Symbol, float]]:
        found: list[Floats] = []
        for point in sorted(self._attaining(), key=self._problem.objective.value):
            nearest = sorted(found, key=lambda other: np.abs((point - other) / self._sizes).sum())
            if not any(self._are_one(point, other) for other in nearest[:2]):
                found.append(point)
        admitted = (self._admitted(self._moments.stated(point)) for point in found)
        points = [point for point in admitted if point is not None]
        return sorted(points, key=lambda point: tuple(point.values()))

    def _admitted(self, point: dict[sp.Symbol, float]) -> dict[sp.Symbol, float] | None:
        """A minimiser with integers where they are assumed, if it is one of the set then too."""
        if not any(map(has_gaps, point)):
            return point
        rounded = with_integers(list(point), np.array(list(point.values())))
        exact = dict(zip(point, map(sp.Rational, rounded), strict=True))
        form, name = self._dual.instance.form, self._constraint.name
        inner = form.inward_point(name, exact)
        here = np.array([float(inner[x]) for x in self._symbols])
        inside = onto_set(self._problem, here)
        is_same = inside is not None and np.allclose(inside, here, rtol=_SAME_POINT, atol=0)
        if not (is_same and admits(exact) and self._attains(here)):
            return None
        return dict(zip(point, rounded.tolist(), strict=True))

    def _attaining(self) -> Iterator[Floats]:
        """For each nominee a point of the set that meets the bound, polished if that works."""
        count, order = len(self._symbols), self._constraint.with_order().order or 0
        seen: list[Floats] = []
        tied = sum(not h.is_zero for h in self._constraint.domain.equalities)
        for atom in (
            chain(chain.from_iterable(flat_atoms(self._moments, count, order)), self._means())
            if count
            else [np.zeros(0)]
        ):
            if any(np.abs(atom - other).max() < _SAME_START for other in seen):
                continue
            seen.append(atom)
            start = atom * self._sizes
            polished = [self._problem.polish(start)] if tied < count <= _MAX_POLISHED else []
            near = (p for p in [*polished, start] if self._attains(p, 100))
            inside = (p for p in map(partial(onto_set, self._problem), near) if p is not None)
            if (point := next(filter(self._attains, inside), None)) is not None:
                yield point

    def _means(self) -> Iterator[Floats]:
        """Guesses from the first two moments."""
        windows = [slice(k, k + _WINDOW) for k in range(0, len(self._sizes), _WINDOW)]
        steps = [np.eye(len(self._sizes[window]), dtype=np.int16) for window in windows]
        mass = self._moments(0 * steps[0][:1], windows[0])  # For a quotient it is not 1.
        mean = np.concatenate(list(map(self._moments, steps, windows))) / mass
        yield mean
        # A sign symmetry makes the mean vanish; the second moments still give the magnitudes.
        squares = np.concatenate(list(map(self._moments, [2 * step for step in steps], windows)))
        yield np.where(mean < _SURELY_NEGATIVE, -1, 1) * np.sqrt(np.abs(squares / mass))

    def _value(self, point: Floats) -> float:
        return self._problem.objective.precise_value(rationals(point))

    def _variation(self, point: Floats, reach: float) -> float:
        """How much the value varies within `reach` times 1, or a typical size if that is less."""
        objective, random = self._problem.objective, np.random.default_rng(0)
        steps = reach * np.minimum(self._sizes, 1) * random.uniform(-1, 1, (4, len(point)))
        return float(np.ptp([objective.value(point + step) for step in (0, *steps, *-steps)]))

    def _attains(self, point: Floats, leeway: float = 1) -> bool:
        if not np.isfinite(self._problem.objective.magnitude(point)):
            return False
        # Near zero the coefficients' size would not do as a unit: it hides their cancellation.
        unit = max(abs(self._bound), min(1.0, self._variation(point, 1)))
        return abs(self._value(point) - self._bound) <= leeway * TOLERANCES.attained * unit

    def _are_one(self, point: Floats, other: Floats) -> bool:
        """Whether two points are joined by a flat valley."""
        distance = np.abs((point - other) / self._sizes).max(initial=0)
        rise = TOLERANCES.attained * self._variation(point, _NEARBY)
        level = max(self._value(point), self._value(other)) + rise
        slack = TOLERANCES.face_hint + distance**2 * (
            distance < _NEARBY
        )  # A chord leaves a curved set.
        between = (point + share * (other - point) for share in _BETWEEN)
        return all(self._problem.violation(p) <= slack and self._value(p) <= level for p in between)
