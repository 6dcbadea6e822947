"""Searching for the points where a constraint is lowest.

A polynomial that dips below zero by less than any tolerance passes the numerical check. This
search is what stops it from being called solved, and a bound from passing over a distant minimum.
"""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from functools import cached_property

import numpy as np
import sympy as sp

from sosmodel.arrays import Floats
from sosmodel.errors import unless_too_large
from sosmodel.evidence.certificate import Assignment, Certificate
from sosmodel.exact import floats, rationals
from sosmodel.local.descent import LocalProblem
from sosmodel.local.membership import onto_set
from sosmodel.polynomials.calculus import fix_variables
from sosmodel.polynomials.matrix import PolyMatrix, from_terms
from sosmodel.presolve.centring import Point
from sosmodel.presolve.equations import Elimination
from sosmodel.presolve.frames import Frame, Frames, Framing
from sosmodel.presolve.normal_form import NormalForm
from sosmodel.presolve.shear import Shear
from sosmodel.presolve.straightening import straightened
from sosmodel.sdp.instance import Instance
from sosmodel.statements.domains import Domain
from sosmodel.statements.model import Constraint, Model
from sosmodel.statements.options import Passes
from sosmodel.tolerances import TOLERANCES

_STARTS = 16
_FAR_SMALLER_BITS = 4
# Up to this many indeterminates get all those starts, and a single one.
_FEW, _MANY = 30, 200


def landscapes(
    instance: Instance, constraint: Constraint, values: Certificate | None = None
) -> Iterator["Landscape"]:
    """Views of one constraint of an instance's centred model, each in a frame that suits it.

    Its unknowns take the `values` of a certificate, or else are left out. The frames are upright,
    whatever the solver had to work in. The first is about the set. If the constraint's own terms
    vary on a far smaller scale, a second is about those: from the first, a dip there looks flat.
    """
    model, terms = instance.form.centred, constraint.claim.expression.terms
    if values is None:
        terms = terms.take(terms.variable == 0)
    else:
        terms = fix_variables(terms, Assignment(model.declarations, values))
    matrix, name = from_terms(terms, constraint.matrix.shape), constraint.name
    known = Constraint(name, constraint.kind, matrix, constraint.domain)
    alone, parameters = Model(model.indeterminates, (), (known,), None), instance.parameters
    symbols = sorted(constraint.indeterminates, key=model.places.__getitem__)

    given = Frames({name: Frame({}, instance.frames.of[name].sizes)}, {}, Shear(alone, {}))
    wide = straightened(given, Passes(), parameters)
    yield Landscape(instance, wide, symbols)

    if known.domain.conditions and matrix.indeterminates:
        bare = replace(wide.shear.model.constraints[0], domain=Domain())
        unsheared = Shear(replace(alone, constraints=(bare,)), {})
        with unless_too_large("a search on the scale of the terms"):
            own = straightened(
                Framing(unsheared, Passes(), parameters).natural(), Passes(), parameters
            )
            places = [model.places[x] for x in bare.indeterminates]
            if (wide.of[name].sizes - own.of[name].sizes)[places].max() > _FAR_SMALLER_BITS:
                yield Landscape(
                    instance, replace(own, shear=wide.shear.then(own.shear.images)), symbols
                )


class Landscape:
    """The one constraint of these frames, which has no unknowns, as a function of its `symbols`."""

    def __init__(self, instance: Instance, frames: Frames, symbols: list[sp.Symbol]) -> None:
        form = NormalForm(Elimination(frames.shear.stated, enabled=False), frames, {})
        (constraint,), places = form.centred.constraints, form.centred.places
        self._forms, self._name, self._symbols = (form, instance.form), constraint.name, symbols
        sizes = frames.of[constraint.name].sizes[[places[x] for x in symbols]]
        self._problem = LocalProblem(
            constraint.matrix, constraint.domain, symbols, np.exp2(sizes), instance.parameters
        )

    def suspects(self) -> Iterator[Point]:
        """Rational points, in the user's indeterminates, where the value may be zero or less."""
        objective, sizes = self._problem.objective, self._problem.sizes
        seen = {(Fraction(0),) * len(sizes)}
        yield self._stated(next(iter(seen)))
        for point in self._low_points:
            if objective.value(point) <= TOLERANCES.nearly_zero * objective.magnitude(
                np.abs(point) + sizes
            ):
                for limit in (10, 10**3, 10**6, 2**1100):
                    exact = tuple(Fraction(value).limit_denominator(limit) for value in point)
                    if exact not in seen:
                        seen.add(exact)
                        yield self._stated(exact)

    def lowest(self) -> Point | None:
        """The lowest point of the set that was found, in short rationals."""
        point = next(self._inside(), None)
        if point is None:
            return None
        exact = []
        for value, size in zip(map(Fraction, point), self._problem.sizes, strict=True):
            options = (value.limit_denominator(10**digits) for digits in range(0, 330, 2))
            exact.append(
                next(v for v in options if abs(v - value) <= TOLERANCES.feasibility * size)
            )
        return self._stated(tuple(exact))

    def violation(self, slack: float | None) -> Point | None:
        """A point of the set where the value is below minus the slack; by default, of rounding."""
        if slack is None:
            slack = TOLERANCES.violation * self._problem.objective.magnitude(self._problem.sizes)
        point = next(self._inside(), None)
        if point is None or self._exact_value(point) >= -slack:
            return None
        return self._stated(tuple(map(Fraction, point)))

    def _exact_value(self, point: Floats) -> float:
        return float(
            np.linalg.eigvalsh(floats(self._problem.objective.exactly(rationals(point))))[0]
        )

    def _inside(self) -> Iterator[Floats]:
        for point in self._low_points:
            if (inside := onto_set(self._problem, point)) is not None:
                yield inside

    def _stated(self, values: tuple[Fraction, ...]) -> Point:
        point = dict(zip(self._symbols, map(sp.Rational, values), strict=True))
        for form in self._forms:
            point = form.outward(self._name, point)
        return point

    @cached_property
    def _low_points(self) -> list[Floats]:
        """The lowest first, with those well outside the set left out."""
        problem = self._problem
        with np.errstate(all="ignore"):
            near = [p for p in _descents(problem) if problem.violation(p) < TOLERANCES.point_hint]
            return sorted(
                (p for p in near if np.isfinite(problem.objective.value(p))),
                key=problem.objective.value,
            )


def _descents(problem: LocalProblem) -> Iterator[Floats]:
    """Local minimisers from random starts, then from the deepest points along the axes."""
    count, random = len(problem.sizes), np.random.default_rng(0)
    start: Floats
    if not 0 < count <= _FEW:
        if count <= _MANY:
            start = problem.sizes * random.normal(size=count) / 10
            yield problem.descend(start) if count else start
        return
    has_boundary = any(condition.sense != "==" for condition in problem.conditions)
    for k in range(_STARTS):
        start = problem.sizes * random.normal(size=count) * (1, 3, 0.1, 10)[k // 2 % 4]
        # Holding one coordinate keeps a form from shrinking to its zero at the origin.
        if k % 2 and count > 1 and not has_boundary:
            start = problem.descend(start, fixed=k // 2 % count)
            yield start
        yield problem.descend(start, inset=TOLERANCES.rounding * (k % 2))
    # No start is near a minimum that lies many typical sizes away, but a line finds it.
    bases = problem.sizes * random.normal(size=(_STARTS, count)) * 2
    bases[0] = problem.descend(bases[0])
    dips = [
        dip for base in bases for axis in range(count) for dip in problem.objective.dips(base, axis)
    ]
    for dip in sorted(dips, key=lambda dip: -np.abs(dip / problem.sizes).max())[:_STARTS]:
        yield from (dip, problem.descend(dip))


def varies_with_unknowns(matrix: PolyMatrix) -> bool:
    """Whether an unknown enters other than as a constant term, and so can move the minimiser."""
    terms = matrix.terms
    return bool(from_terms(terms.take(terms.variable != 0), matrix.shape).indeterminates)
