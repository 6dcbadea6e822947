"""Saying what the findings of a search show, and no more."""

import math
from dataclasses import dataclass
from typing import Literal

from sosmodel.checker.certificate import Certificate
from sosmodel.search.findings import Attempt, Findings
from sosmodel.tolerances import TOLERANCES

Status = Literal["solved", "infeasible", "unbounded", "inconclusive"]


@dataclass(frozen=True, eq=False)
class Verdict:
    """A status with its reason. When solved it has a `certificate`, and when proved an `exact` one."""

    status: Status
    reason: str
    attempt: Attempt | None
    certificate: Certificate | None = None
    exact: Certificate | None = None


def verdict(findings: Findings, *, is_optimal: bool) -> Verdict:
    """The strongest claim that the findings support. With `is_optimal`, of the optimum too."""
    last = findings.attempts[-1] if findings.attempts else None
    if findings.refutation is not None:
        return Verdict("infeasible", findings.refutation + _restriction(findings), last)
    if findings.is_unbounded:
        reason = "the objective improves without end (a feasible point and a ray, both proved)"
        return Verdict("unbounded", reason, last)

    proof, estimate = findings.proof, findings.estimate
    allowed = findings.enough if findings.effort.tolerance else TOLERANCES.back_off
    if proof and (not is_optimal or _is_near(findings, float(proof.value), allowed)):
        reason = "proved in exact arithmetic" + _optimality(
            findings, float(proof.value), is_optimal
        )
        return Verdict("solved", reason, proof.attempt, proof.certificate, proof.exact)
    if (
        estimate
        and estimate.stands
        and (not is_optimal or _is_near(findings, estimate.value, findings.enough))
    ):
        instance = estimate.attempt.instance
        certificate = instance.certificate(instance.reduction.original(estimate.x), exact=False)
        fault = (
            "no rational certificate was found"
            if findings.effort.prove
            else "no proof was asked for"
        )
        reason = f"the constraints hold to {max(estimate.error, 0):.0e}; {fault}"
        if findings.effort.prove:
            reason += _optimality(findings, estimate.value, is_optimal)
        return Verdict("solved", reason, estimate.attempt, certificate)
    known = ["it is proved feasible, but its optimum was not found"] if proof else []
    return Verdict("inconclusive", "; ".join(dict.fromkeys([*known, *findings.obstacles])), last)


def _is_near(findings: Findings, value: float, share: float) -> bool:
    """Huge data excuse a large error, which the reason then states."""
    excused = findings.enough * TOLERANCES.floor * findings.data_size
    return findings.is_within(value, share) or findings.distance(value) <= excused


def _optimality(findings: Findings, value: float, is_optimal: bool) -> str:
    if findings.compiled.model.objective is None:
        return ""
    distance = findings.distance(value)
    note = (
        ""
        if findings.is_within(value, findings.enough) or math.isinf(distance)
        else f"; the optimum is known only to about {distance:.0e}"
    )
    if findings.bound is None or not is_optimal:
        return f"{note}; optimality is not proved, so the value is only a bound"
    gap = abs(value - float(findings.bound)) / findings.unit(value)
    return f"{note}; a rigorous dual point puts the optimum within a relative {_rounded_up(gap)}"


def _rounded_up(number: float) -> str:
    unit = 10.0 ** math.floor(math.log10(number)) if number else 1.0
    return f"{math.ceil(number / unit) * unit:.0e}" if number else "1e-16"


def _restriction(findings: Findings) -> str:
    compiled = findings.compiled
    limits = [compiled.passes.restriction, "the stated basis" * compiled.model.has_stated_basis]
    if findings.counterexample or not any(limits):
        return ""
    return f"; this is relative to {', '.join(filter(None, limits))}, and the full program may be feasible"
