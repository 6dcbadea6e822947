"""The steps that look for a point where a constraint fails."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sosmodel.evidence.certificate import Assignment, Certificate
from sosmodel.evidence.points import Counterexample
from sosmodel.polynomials.calculus import fix_variables
from sosmodel.polynomials.matrix import from_terms
from sosmodel.sdp.instance import Instance
from sosmodel.search.findings import Finding, LowPoint, Obstacle
from sosmodel.search.low_points import varies_with_unknowns, views_of
from sosmodel.search.state import SearchState
from sosmodel.search.steps.exact_findings import place_of, refuted_at_point
from sosmodel.statements.model import Constraint
from sosmodel.tolerances import TOLERANCES


def find_low_points(state: SearchState) -> Iterator[Finding]:
    """Refute a constraint that has no unknowns by a point, and find where each is lowest."""
    instance = state.instance
    for constraint in instance.form.centred.constraints:
        matrix = constraint.claim.expression
        has_unknowns = matrix.terms.variable.any()
        if varies_with_unknowns(matrix) or (has_unknowns and not constraint.indeterminates):
            continue
        for view in views_of(instance, constraint):
            if not has_unknowns and state.proof is None:
                for point in view.suspects():
                    evidence = Counterexample(constraint.name, point)
                    if refutation := refuted_at_point(state, evidence):
                        yield refutation
                        return
            if (lowest := view.lowest()) is not None:
                yield LowPoint(constraint.name, lowest)


def challenge_estimate(state: SearchState) -> Iterator[Finding]:
    """Let the estimate stand, unless a point shows that its values cannot be right."""
    estimate = state.estimate
    if estimate is None or estimate.stands:
        return
    instance = estimate.attempt.instance
    values = instance.relaxation.certificate(instance.reduction.original(estimate.x))
    for constraint in instance.form.centred.constraints:
        if constraint.kind == "zero":
            continue
        slack = _slack(state, instance, constraint, values)
        for view in views_of(instance, constraint, values):
            if (point := view.violation(slack)) is not None:
                yield LowPoint(constraint.name, point)
                yield Obstacle(
                    f"{estimate.attempt.solver}: its values pass the numerical check, but with "
                    f"them {constraint.name!r} is negative {place_of(point)}",
                    overrules_estimate=True,
                )
                return
    yield replace(estimate, stands=True)


def _slack(
    state: SearchState, instance: Instance, constraint: Constraint, values: Certificate
) -> float | None:
    """For a bound, how far it may be off. Large terms that cancel do not excuse more."""
    matrix = constraint.claim.expression
    if (
        varies_with_unknowns(matrix)
        or not constraint.indeterminates
        or not matrix.terms.variable.any()
    ):
        return None
    unknown = matrix.terms.take(matrix.terms.variable != 0)
    fixed = fix_variables(unknown, Assignment(instance.form.centred.declarations, values))
    size = np.abs(from_terms(fixed, matrix.shape).subs(instance.parameters).evaluate()).max()
    return TOLERANCES.optimality * state.unit(float(size), 1.0)
