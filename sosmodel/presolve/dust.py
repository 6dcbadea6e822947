"""Dust: coefficients that would be 0 but for the rounding of long floats.

Dust is slight, and its effect need not be. A Lyapunov function's rate has a double zero at the
equilibrium. If rounding leaves it at 1e-31 there, no region is left at all.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import sympy as sp
from flint import fmpq

from sosmodel.arrays import Floats, Ints, Objects, object_array
from sosmodel.deadline import check_time
from sosmodel.polynomials.balls import estimated
from sosmodel.polynomials.calculus import fix_variables, shift
from sosmodel.polynomials.in_floats import Polynomials
from sosmodel.polynomials.matrix import PolyMatrix, from_terms
from sosmodel.polynomials.terms import Terms, numbered
from sosmodel.presolve.centring import Point, as_point, rough_centre
from sosmodel.presolve.outlines import CoefficientSummary
from sosmodel.statements.arguments import Parameters
from sosmodel.statements.model import Constraint, Model

_DUST = 0.5  # A coefficient is dust if the nudges change it by this share of itself, or more.
_NEWTON_STEPS = 12  # From a start in its basin, Newton's method needs half as many.
_AS_GOOD_AS_ZERO = 1e-13  # of the size of the terms; only then is a point worth an exact look
_MOST_VARIABLES = 60  # Each Newton step solves a dense system.
_MOST_GENERIC = 100  # Unknowns get whole values up to this; any that differ will do.
_MOST_GUIDES = 2  # other polynomials of a constraint, whose critical points are tried as starts


class Dusted(NamedTuple):
    """A `model` that has `lost` so many coefficients, some of them in powers about a `centre`."""

    model: Model
    lost: int
    centre: Point


def without_dust(model: Model, parameters: Parameters) -> Dusted | None:
    """The model without its dust, as it is stated and about a double zero; None if it has none."""
    count = 0

    def dusted(matrix: PolyMatrix, centre: Point) -> PolyMatrix:
        nonlocal count
        if matrix.terms.nudges is None:
            return matrix
        terms = shift(matrix.terms, centre)
        if terms.nudges is None or not (is_dust := np.abs(terms.nudges) >= _DUST).any():
            return matrix
        count += int(is_dust.sum())
        back = {x: -coordinate for x, coordinate in centre.items()}
        return from_terms(shift(terms.take(~is_dust), back), matrix.shape, matrix.is_scalar)

    if not any(matrix.terms.nudges is not None for matrix in model.all_matrices):
        return None
    model, centre = model.changed(partial(dusted, centre={})), Point()
    found = (point for c in model.constraints for point in _double_zeros(c, model, parameters))
    if point := next(filter(None, found), None):
        before, model = count, model.changed(partial(dusted, centre=point))
        centre = point if count > before else {}
    return Dusted(model, count, centre) if count else None


def _double_zeros(constraint: Constraint, model: Model, parameters: Parameters) -> Iterator[Point]:
    """Points where a scalar constraint seems to be 0 and level, whatever its multipliers are."""
    matrix = constraint.matrix
    symbols = tuple(x for x in model.indeterminates if x in constraint.indeterminates)
    if (
        matrix.terms.nudges is None
        or matrix.shape != (1, 1)
        or not 0 < len(symbols) <= _MOST_VARIABLES
    ):
        return
    terms = estimated(matrix.terms, parameters)
    known, unknown = terms.take(terms.variable == 0), terms.take(terms.variable != 0)
    if len(unknown) and not unknown.degrees().any() and (unknown.variable > 0).all():
        return  # An unknown constant, as in a lower bound, takes up any dust.
    exact = _generic(known if known.degrees().max(initial=0) > 1 else unknown)
    subject = _in_floats(exact, symbols)
    guides = [estimated(c.expression.terms, parameters) for c in constraint.domain.conditions]
    guides += [
        unknown.take(unknown.variable == k) for k in np.unique(unknown.variable)[:_MOST_GUIDES]
    ]
    origin = np.zeros(len(symbols))
    with np.errstate(all="ignore"):
        quadratics = [g for g in guides if g.degrees().max(initial=0) == 2][:_MOST_GUIDES]
        starts = [
            _critical_point(_in_floats(_generic(guide), symbols), origin) for guide in quadratics
        ]
        outline = CoefficientSummary.of(constraint, symbols, parameters)
        starts.append(rough_centre(outline, np.ones(len(symbols), dtype=bool), origin))
        ends = [_critical_point(subject, start) for start in (*starts, origin)]
        parts = [(end, subject.term_values(end)) for end in ends]
    for end, values in parts:
        if abs(values.sum()) <= _AS_GOOD_AS_ZERO * np.abs(values).sum() < np.inf:
            # The terms cancel there, so the last digits come from the exact terms about it.
            about = _in_floats(shift(exact, as_point(symbols, end)), symbols)
            yield as_point(symbols, end + _critical_point(about, origin))


def _generic(terms: Terms) -> Terms:
    """A polynomial with some value for each of its unknowns."""

    def values_of(numbers: Ints) -> Objects:
        drawn = np.random.default_rng(0).integers(1, _MOST_GENERIC, len(numbers))
        return object_array(map(fmpq, np.where(numbers == 0, 1, drawn).tolist()))

    return fix_variables(terms, values_of)


def _in_floats(terms: Terms, symbols: tuple[sp.Symbol, ...]) -> Polynomials:
    monomials = terms.powers(numbered(symbols))[terms.monomial]
    return Polynomials.listing([(monomials, terms.floats)], len(symbols))


def _critical_point(p: Polynomials, start: Floats) -> Floats:
    """Where Newton's method on the gradient ends, or the last finite point on its way."""
    point, one = start, np.ones(1)
    for _ in range(_NEWTON_STEPS):
        check_time()
        gradient, hessian = p.gradient(point, one), p.hessian(point, one).toarray()
        if not (gradient.any() and np.isfinite(hessian).all() and np.isfinite(gradient).all()):
            break
        step = np.linalg.lstsq(hessian, gradient)[0]
        point = point - step
        if np.abs(step).max() <= _AS_GOOD_AS_ZERO * np.abs(point).max():
            break
    return point
