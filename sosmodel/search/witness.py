"""Why a program is infeasible: a few points at which no values meet its constraints.

A dual ray's moments suggest the points. There the constraints are linear matrix inequalities, and
each unknown polynomial gets values of its own at each point. So its degree plays no part.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np
import sympy as sp
from flint import fmpq

from sosmodel.evidence.conflicts import Conflict, Weight
from sosmodel.evidence.points import Point
from sosmodel.polynomials.blocks import eye
from sosmodel.polynomials.matrix import PolyMatrix, from_terms, matrix_of
from sosmodel.polynomials.recipes import is_pointwise
from sosmodel.polynomials.unknowns import LinearChange, changed
from sosmodel.polynomials.variables import Declaration, declare
from sosmodel.sdp.compiled import CompiledProgram
from sosmodel.search.atoms import ScaledMoments
from sosmodel.search.moments import Dual
from sosmodel.search.state import SearchState
from sosmodel.search.strategy import first_answer
from sosmodel.simple_fractions import simplest_within
from sosmodel.statements.assumptions import admits
from sosmodel.statements.domains import Domain
from sosmodel.statements.model import Constraint, Model, Objective
from sosmodel.statements.options import Passes

_SNAPS = (0.3, 0.03, 1e-3)  # of a coordinate's size: how far a simple fraction may be from an atom
_MOST_TRIES = 6  # sets of points; each costs a small solve
_MOST_POINTS = 6


def has_unknown_polynomials(model: Model) -> bool:
    """Whether a higher degree of some unknown is a thing that the user could try."""
    return bool(_polynomials(model.declarations))


def conflict_of(state: SearchState) -> Conflict | None:
    """For a refuted program, a conflict that was checked exactly; None if none is found."""
    if (refutation := state.refutation) is None:
        return None

    def duals() -> Iterator[Dual | None]:
        yield refutation.ray
        yield _nearest_miss(state)

    model = state.compiled.model
    suggested = (
        points
        for dual in filter(None, duals())
        for points in islice(_suggested(model, dual), _MOST_TRIES)
    )
    return next(filter(None, (_conflict_at(state, points) for points in suggested)), None)


def _nearest_miss(state: SearchState) -> Dual | None:
    """The dual of missing the constraints as little as may be. A ray may lie at infinity."""
    model, slack = state.compiled.model, declare("the slack")
    miss = matrix_of(slack.numbers[:, None], is_scalar=True)

    def relaxed(c: Constraint) -> Constraint:
        if c.kind != "sos":
            return c
        c, symbols = c.with_order(), sorted(c.indeterminates, key=model.places.__getitem__)
        weight = PolyMatrix(1 + sum(x**2 for x in symbols)) ** (c.order or 0)
        return replace(c, matrix=c.matrix + miss * weight * eye(c.matrix.shape[0]))

    constraints = tuple(map(relaxed, filter(_is_usable, model.constraints)))
    if not any(c.indeterminates for c in constraints):
        return None
    nearest = Model(
        model.indeterminates, (*model.declarations, slack), constraints, Objective(miss, 1)
    )
    compiled = CompiledProgram(nearest, state.compiled.passes, {})
    attempts = first_answer(compiled, state.effort, state.instance.parameters).attempts
    # It only suggests points, so the last iterate of a solve that stalled will do.
    duals = (Dual(a.instance, a.answer.y, value=0.0) for a in attempts if a.answer.y is not None)
    return next(duals, None)


def _suggested(model: Model, ray: Dual) -> Iterator[list[Point]]:
    """Sets of simple points, from the largest constraints first."""
    seen = []
    varying = (c for c in model.constraints if c.indeterminates and _is_usable(c))
    for constraint in sorted(varying, key=lambda c: -len(c.matrix.terms)):
        moments = ScaledMoments(ray, constraint.name)
        for atoms in (atoms for atoms in moments.candidates() if len(atoms) <= _MOST_POINTS):
            if not np.isfinite(atoms).all():
                continue
            stated = [moments.stated(atom * moments.sizes) for atom in atoms]
            sizes = dict(zip(moments.symbols, moments.sizes, strict=True))
            for snap in _SNAPS:
                points = [
                    {
                        x: sp.Rational(simplest_within(c, snap * sizes.get(x, 1)))
                        for x, c in p.items()
                    }
                    for p in stated
                ]
                if points not in seen and all(map(admits, points)):
                    seen.append(points)
                    yield [p for k, p in enumerate(points) if p not in points[:k]]


def _is_usable(constraint: Constraint) -> bool:
    return is_pointwise(constraint.matrix) and not constraint.has_products


def _conflict_at(state: SearchState, points: Sequence[Point]) -> Conflict | None:
    model, parameters = state.compiled.model, state.instance.parameters
    declarations = [d for d in model.declarations if d.basis is None]
    constraints, places = [], []
    for k, point in enumerate([{}, *points]):  # The first is for what is the same everywhere.
        copies, change = _copies(model, k)
        declarations += copies if k else []
        for c in filter(_is_usable, model.constraints):
            polynomials = _polynomials(c.matrix.terms.declarations)
            if bool(c.indeterminates or polynomials) != bool(k):
                continue
            is_free = all(_has_any_value(d, point) for d in polynomials)
            if is_free and _is_within(c.domain, {**point, **parameters}):
                there = c.matrix.subs(point)
                there = from_terms(changed(there.terms, change), there.shape, there.is_scalar)
                kind = "lmi" if c.kind == "sos" else c.kind
                constraints.append(Constraint(f"{c.name} at {k}", kind, there, margin=c.margin))
                places.append((c.name, point))
    at_points = Model((), tuple(declarations), tuple(constraints), None)
    compiled = CompiledProgram(at_points, Passes(prune=False), {})
    refutation = first_answer(compiled, state.effort, parameters).refutation
    if refutation is None or refutation.ray is None or refutation.ray.exact is None:
        return None
    found = (refutation.ray.exact_moments(c.name, PolyMatrix([1]))[0][0] for c in constraints)
    weights = (Weight(*place, X * fmpq(1)) for place, X in zip(places, found, strict=True))
    return [weight for weight in weights if weight.X.astype(bool).any()]


def _polynomials(declarations: Iterable[Declaration]) -> list[Declaration]:
    return [d for d in declarations if d.basis is not None]


def _has_any_value(polynomial: Declaration, point: Point) -> bool:
    """Whether some monomial of its basis is not 0 there. If none is, another basis might help."""
    is_zero = np.array([point[x] == 0 for x in polynomial.symbols], dtype=bool)
    return polynomial.basis is None or not polynomial.basis[:, is_zero].any(axis=1).all()


def _copies(model: Model, k: int) -> tuple[list[Declaration], LinearChange]:
    """New unknowns for the coefficients of each polynomial, and the change to them."""
    old = _polynomials(model.declarations)
    new = [declare(f"{d.name} at {k}", d.shape, symmetric=d.symmetric, cone=d.cone) for d in old]
    before, after = (np.concatenate([d.numbers for d in side]) for side in (old, new))
    return new, LinearChange(before, after, np.full(len(before), fmpq(1), dtype=object))


def _is_within(domain: Domain, point: Point) -> bool:
    """Whether a point is seen to meet the conditions, exactly."""
    for condition in domain.conditions:
        value = condition.expression.subs(point)[:, :].to_sympy(exact=True)
        if condition.sense == ">>":
            is_met = value.is_positive_semidefinite is True
        else:
            is_met = sp.Rel(value[0, 0], 0, condition.sense) is sp.true
        if not is_met:
            return False
    return True
