"""The steps that look for a point where a constraint fails."""

import numpy as np

from sosmodel.evidence.certificate import Assignment, Certificate
from sosmodel.evidence.points import Counterexample
from sosmodel.polynomials.calculus import fix_variables
from sosmodel.polynomials.matrix import from_terms
from sosmodel.sdp.instance import Instance
from sosmodel.search.counterexample import landscapes, varies_with_unknowns
from sosmodel.search.findings import Findings, place_of
from sosmodel.statements.model import Constraint
from sosmodel.tolerances import TOLERANCES


def find_low_points(findings: Findings) -> None:
    """Refute a constraint that has no unknowns by a point, and note where each is lowest."""
    instance = findings.instance
    for constraint in instance.form.centred.constraints:
        matrix = constraint.claim.expression
        is_open = matrix.terms.variable.any()
        if varies_with_unknowns(matrix) or (is_open and not constraint.indeterminates):
            continue
        for landscape in landscapes(instance, constraint):
            for point in () if is_open or findings.proof else landscape.suspects():
                if findings.offer_counterexample(Counterexample(constraint.name, point)):
                    return
            if (lowest := landscape.lowest()) is not None:
                findings.lowest[constraint.name] = lowest


def challenge_estimate(findings: Findings) -> None:
    """Let the estimate stand, unless a point shows that its values cannot be right."""
    if (estimate := findings.estimate) is None or estimate.stands:
        return
    instance = estimate.attempt.instance
    values = instance.relaxation.certificate(instance.reduction.original(estimate.x))
    for constraint in instance.form.centred.constraints:
        if constraint.kind == "zero":
            continue
        slack = _slack(findings, instance, constraint, values)
        points = (view.violation(slack) for view in landscapes(instance, constraint, values))
        if (point := next((point for point in points if point is not None), None)) is not None:
            findings.estimate = None
            findings.lowest[constraint.name] = point
            findings.obstacles.append(
                f"{estimate.attempt.solver}: its values pass the numerical check, but with them "
                f"{constraint.name!r} is negative {place_of(point)}"
            )
            return
    estimate.stands = True


def _slack(
    findings: Findings, instance: Instance, constraint: Constraint, values: Certificate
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
    return TOLERANCES.optimality * findings.unit(float(size), 1.0)
