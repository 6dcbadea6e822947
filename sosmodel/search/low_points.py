"""Searching for the points where a constraint is lowest.

A polynomial that dips below zero by less than any tolerance passes the numerical check. This
search is what stops it from being called solved, and a bound from passing over a distant minimum.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
import sympy as sp
from flint import fmpq

from sosmodel.arrays import Floats
from sosmodel.errors import unless_too_large
from sosmodel.evidence.certificate import Assignment, Certificate
from sosmodel.exact import rationals
from sosmodel.local.descent import LocalProblem
from sosmodel.local.membership import onto_set
from sosmodel.local.multistart import MultiStart
from sosmodel.polynomials.calculus import fix_variables
from sosmodel.polynomials.conversion import rational, sympy_rational
from sosmodel.polynomials.matrix import PolyMatrix, from_terms
from sosmodel.presolve.centring import Point
from sosmodel.presolve.equations import Elimination
from sosmodel.presolve.frames import Frame, Frames, Framing
from sosmodel.presolve.normal_form import NormalForm
from sosmodel.presolve.shear import Shear
from sosmodel.presolve.straightening import straightened
from sosmodel.sdp.instance import Instance
from sosmodel.simple_fractions import ever_finer, simplest_within
from sosmodel.statements.domains import Domain
from sosmodel.statements.model import Constraint, Model
from sosmodel.statements.options import Passes
from sosmodel.tolerances import TOLERANCES

_FAR_SMALLER_BITS = 4  # Terms that vary on a scale 16 times smaller get a search of their own.


def views_of(
    instance: Instance, constraint: Constraint, values: Certificate | None = None
) -> Iterator["ConstraintView"]:
    """Views of one constraint of an instance's centred model, each in a frame that suits it.

    Its unknowns take the `values` of a certificate, or else are left out. The frames are upright,
    whatever the solver had to work in. The first is about the set. If the constraint's own terms
    vary on a far smaller scale, a second is about those: from the first, a dip there looks flat.
    """
    model = instance.form.centred
    terms = constraint.claim.expression.terms
    if values is None:
        terms = terms.take(terms.variable == 0)
    else:
        terms = fix_variables(terms, Assignment(model.declarations, values))
    name = constraint.name
    matrix = from_terms(terms, constraint.matrix.shape)
    known = Constraint(name, constraint.kind, matrix, constraint.domain)
    alone = Model(model.indeterminates, (), (known,), None)
    parameters = instance.parameters
    symbols = sorted(constraint.indeterminates, key=model.places.__getitem__)

    given = Frames({name: Frame({}, instance.frames.of[name].sizes)}, {}, Shear(alone, {}))
    wide = straightened(given, Passes(), parameters)
    yield ConstraintView(instance, wide, symbols)

    if known.domain.conditions and matrix.indeterminates:
        bare = replace(wide.shear.model.constraints[0], domain=Domain())
        unsheared = Shear(replace(alone, constraints=(bare,)), {})
        with unless_too_large("a search on the scale of the terms"):
            narrow = straightened(
                Framing(unsheared, Passes(), parameters).natural(), Passes(), parameters
            )
            places = [model.places[x] for x in bare.indeterminates]
            if (wide.of[name].sizes - narrow.of[name].sizes)[places].max() > _FAR_SMALLER_BITS:
                yield ConstraintView(
                    instance, replace(narrow, shear=wide.shear.then(narrow.shear.images)), symbols
                )


class ConstraintView:
    """The one constraint of some frames, which has no unknowns, as a function of its `symbols`.

    The points that it gives are exact, and in the user's indeterminates.
    """

    def __init__(self, instance: Instance, frames: Frames, symbols: list[sp.Symbol]) -> None:
        form = NormalForm(Elimination(frames.shear.stated, enabled=False), frames, {})
        (constraint,) = form.centred.constraints
        self._forms = (form, instance.form)
        self._name = constraint.name
        self._symbols = symbols
        places = [form.centred.places[x] for x in symbols]
        sizes = np.exp2(frames.of[constraint.name].sizes[places])
        self._problem = LocalProblem(
            constraint.matrix, constraint.domain, symbols, sizes, instance.parameters
        )
        self._search = MultiStart(self._problem)

    def suspects(self) -> Iterator[Point]:
        """Rational points where the value may be zero or less: the centre, then low points."""
        seen = [[fmpq(0)] * len(self._symbols)]
        yield self._stated(seen[0])
        for point in self._low_points:
            if not self._search.is_below(point, TOLERANCES.nearly_zero):
                continue
            for exact in ever_finer(point):
                if exact not in seen:
                    seen.append(exact)
                    yield self._stated(exact)

    def lowest(self) -> Point | None:
        """The lowest point of the set that was found, in short rationals."""
        point = self._lowest_inside()
        if point is None:
            return None
        errors = TOLERANCES.feasibility * self._problem.sizes
        return self._stated(map(rational, map(simplest_within, point, errors)))

    def violation(self, slack: float | None) -> Point | None:
        """A point of the set where the value is below minus the slack; by default, of rounding."""
        objective = self._problem.objective
        if slack is None:
            slack = TOLERANCES.violation * objective.magnitude(self._problem.sizes)
        point = self._lowest_inside()
        if point is None or objective.precise_value(rationals(point)) >= -slack:
            return None
        return self._stated(rationals(point))

    def _lowest_inside(self) -> Floats | None:
        moved = (onto_set(self._problem, point) for point in self._low_points)
        return next((point for point in moved if point is not None), None)

    def _stated(self, values: Iterable[fmpq]) -> Point:
        point = dict(zip(self._symbols, map(sympy_rational, values), strict=True))
        for form in self._forms:
            point = form.outward(self._name, point)
        return point

    @cached_property
    def _low_points(self) -> list[Floats]:
        """Local minimisers, the lowest first, with those well outside the set left out."""
        search = self._search
        with np.errstate(all="ignore"):
            points = list(search.low_points())
        near = (point for point in points if search.seems_inside(point, TOLERANCES.point_hint))
        return sorted((p for p in near if np.isfinite(search.value(p))), key=search.value)


def varies_with_unknowns(matrix: PolyMatrix) -> bool:
    """Whether an unknown enters other than as a constant term, and so can move the minimiser."""
    terms = matrix.terms
    return bool(from_terms(terms.take(terms.variable != 0), matrix.shape).indeterminates)
