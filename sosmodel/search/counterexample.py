"""Searching for a point where a constraint fails, and confirming it exactly.

A polynomial that dips below zero by less than any tolerance passes the numerical check. This
search is what stops it from being called solved, and a bound from passing over a distant minimum.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np
import sympy as sp

from sosmodel.arrays import Floats
from sosmodel.checker.certificate import Assignment, Certificate
from sosmodel.polynomials.calculus import fix_variables
from sosmodel.polynomials.matrix import PolyMatrix, from_terms
from sosmodel.search.local_search import LeastEigenvalue, LocalProblem
from sosmodel.search.numerical import OPTIMALITY
from sosmodel.statements.model import Centre, Constraint, Model

_MAX_INDETERMINATES = 30
_STARTS = 16
_NEARLY_ZERO = 1e-12


@dataclass(frozen=True)
class Counterexample:
    """A point, in the user's own indeterminates, at which a constraint fails exactly.

    If `of_values`, it refutes only a solution's values. Otherwise it refutes the program.
    """

    constraint: Constraint
    point: dict[sp.Symbol, sp.Rational]
    of_values: bool

    def __str__(self) -> str:
        where = ", ".join(
            f"{s} = {v if v.q < 10**7 else repr(float(v))}" for s, v in self.point.items()
        )
        sign = "not positive" if self.constraint.margin else "negative"
        place = f"at {where}" if where else "everywhere"
        return f"{self.constraint.name!r} is {sign} {place} (evaluated exactly)"


def find_counterexample(
    model: Model,
    centre: Centre,
    parameters: Mapping[Any, Any],
    sizes: Floats,
    certificate: Certificate | None,
) -> Counterexample | None:
    """Search each constraint whose unknowns, if any, are constant terms valued in `certificate`.

    The model's indeterminates count from `centre`, and have these typical `sizes`.
    """
    for constraint in model.constraints:
        if constraint.kind == "zero" or (constraint.matrix.terms.variable < 0).any():
            continue
        known, rest = _split(constraint)
        of_values = bool(len(rest.terms))
        if of_values and (certificate is None or rest.indeterminates or not known.indeterminates):
            continue
        matrix, domain = known.subs(parameters), constraint.domain.subs(parameters)
        symbols = list(
            dict.fromkeys(s for m in (matrix, *domain.factors) for s in m.indeterminates)
        )
        if len(symbols) > _MAX_INDETERMINATES:
            continue
        own_sizes = sizes[[model.places[s] for s in symbols]]
        if certificate is not None and of_values:
            values = fix_variables(rest.terms, Assignment(model.declarations, certificate))
            rest = from_terms(values, rest.shape).subs(parameters)
            matrix = _with_slack(
                matrix, rest, LeastEigenvalue(matrix, symbols).magnitude(own_sizes)
            )
        fixed = replace(constraint, matrix=matrix, domain=domain)
        problem = LocalProblem(matrix, domain, symbols, own_sizes)
        for coordinates in _suspects(problem, bool(domain.inequalities)):
            point = dict(zip(symbols, coordinates, strict=True))
            if _fails_at(fixed, point):
                shift = model.shifted(centre)
                stated = {s: shift[s].xreplace(point) for s in symbols}
                return Counterexample(constraint, stated, of_values)
    return None


def _split(constraint: Constraint) -> tuple[PolyMatrix, PolyMatrix]:
    """The known terms, and those with an unknown other than the constraint's margin."""
    terms, shape = constraint.matrix.terms, constraint.matrix.shape
    unknown = terms.variable != 0
    other = unknown & (terms.variable != (constraint.margin.start if constraint.margin else 0))
    return from_terms(terms.take(~unknown), shape), from_terms(terms.take(other), shape)


def _with_slack(matrix: PolyMatrix, values: PolyMatrix, magnitude: float) -> PolyMatrix:
    """The sum, raised by as much as a solver's values may be off."""
    slack = OPTIMALITY * max(np.abs(values.evaluate()).max(), min(1.0, magnitude))
    return matrix + values + slack * np.eye(matrix.shape[0])


def _suspects(problem: LocalProblem, has_boundary: bool) -> Iterator[tuple[sp.Rational, ...]]:
    """Rational points near local minima whose value is about zero or less."""
    seen = {(sp.S.Zero,) * len(problem.sizes)}
    yield from tuple(seen)
    for point in _low_points(problem, has_boundary):
        with np.errstate(all="ignore"):
            if not problem.objective.value(point) <= _NEARLY_ZERO * problem.objective.magnitude(
                np.abs(point) + problem.sizes
            ):
                continue
        for limit in (10, 10**3, 10**6, 2**1100):
            values = tuple(sp.Rational(Fraction(value).limit_denominator(limit)) for value in point)
            if values not in seen:
                seen.add(values)
                yield values


def _low_points(problem: LocalProblem, has_boundary: bool) -> Iterator[Floats]:
    """Local minimisers from random starts, then from the deepest points along the axes."""
    count, random = len(problem.sizes), np.random.default_rng(0)
    if not count:
        return
    for k in range(_STARTS):
        start: Floats = problem.sizes * random.normal(size=count) * (1, 3, 0.1, 10)[k // 2 % 4]
        # Holding one coordinate keeps a form from shrinking to its zero at the origin.
        if k % 2 and count > 1 and not has_boundary:
            start = problem.descend(start, fixed=k // 2 % count)
            yield start
        yield problem.descend(start, inset=1e-14 * (k % 2))
    # No start is near a minimum that lies many typical sizes away, but a line finds it.
    bases = problem.sizes * random.normal(size=(_STARTS, count)) * 2
    bases[0] = problem.descend(bases[0])
    dips = [
        dip for base in bases for axis in range(count) for dip in problem.objective.dips(base, axis)
    ]
    for dip in sorted(dips, key=lambda dip: -np.abs(dip / problem.sizes).max())[:_STARTS]:
        yield from (dip, problem.descend(dip))


def _fails_at(constraint: Constraint, point: Mapping[sp.Symbol, sp.Rational]) -> bool:
    def signs(matrix: PolyMatrix) -> list[sp.Expr]:
        """The sums of principal minors: all are >= 0 exactly if the matrix is PSD."""
        exact = matrix[:, :].subs(point).to_sympy(exact=True)
        return [(-1) ** k * c for k, c in enumerate(exact.charpoly().all_coeffs())]

    domain = constraint.domain
    return (
        any(
            s.is_nonpositive if constraint.margin else s.is_negative
            for s in signs(constraint.matrix)
        )
        and all(s.is_nonnegative for g in domain.inequalities for s in signs(g))
        and all(signs(h)[1].is_zero for h in domain.equalities)
    )
