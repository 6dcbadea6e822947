"""Saying what the findings of a search show, and no more."""

import math
from dataclasses import dataclass, replace
from typing import Literal

from sosmodel.evidence.certificate import Certificate
from sosmodel.search.findings import Attempt, Findings
from sosmodel.tolerances import TOLERANCES

Status = Literal["solved", "infeasible", "unbounded", "inconclusive"]


@dataclass(frozen=True, eq=False)
class Verdict:
    """A status and its reason; if solved a `certificate`, and if proved its `exact` form."""

    status: Status
    reason: str
    attempt: Attempt | None
    certificate: Certificate | None = None
    exact: Certificate | None = None


def verdict(findings: Findings, *, is_optimal: bool) -> Verdict:
    """The strongest claim that the findings support. With `is_optimal`, of the optimum too."""
    found = _strongest(findings, is_optimal)
    excuse = findings.effort.deadline.excuse
    if not findings.was_cut_short or excuse in found.reason:
        return found
    parts = [excuse, found.reason] if found.status == "inconclusive" else [found.reason, excuse]
    return replace(found, reason="; ".join(filter(None, parts)))


def _strongest(findings: Findings, is_optimal: bool) -> Verdict:
    last = findings.attempts[-1] if findings.attempts else None
    if findings.refutation is not None and not findings.covers(findings.dual):
        return Verdict("inconclusive", "it is infeasible without the multipliers left out", last)
    if findings.refutation is not None:
        return Verdict(
            "infeasible", findings.refutation + _conflict(findings) + _restriction(findings), last
        )
    if findings.is_unbounded:
        reason = "the objective improves without end (a feasible point and a ray, both proved)"
        return Verdict("unbounded", reason, last)

    proof, estimate = findings.proof, findings.estimate
    allowed = findings.enough if findings.effort.tolerance else TOLERANCES.back_off
    if proof and (not is_optimal or _is_near(findings, float(proof.value), allowed)):
        reason = "proved in exact arithmetic" + _accuracy(findings, float(proof.value))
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
        reason = f"the constraints hold to {max(estimate.error, math.ulp(1.0)):.0e}; {fault}"
        reason += _accuracy(findings, estimate.value)
        return Verdict("solved", reason, estimate.attempt, certificate)
    obstacles = list(dict.fromkeys(findings.obstacles))
    if proof:
        known = "proved feasible in exact arithmetic, but the optimum was not found"
        reason = "; ".join([known, *obstacles])
        return Verdict("solved", reason, proof.attempt, proof.certificate, proof.exact)
    return Verdict("inconclusive", "; ".join(obstacles), last)


def _is_near(findings: Findings, value: float, share: float) -> bool:
    """Huge data excuse a large error, which the reason then states."""
    excused = findings.enough * TOLERANCES.floor * findings.data_size
    return findings.is_within(value, share) or findings.distance(value) <= excused


def _accuracy(findings: Findings, value: float) -> str:
    distance = findings.distance(value)
    if findings.is_within(value, findings.enough) or math.isinf(distance):
        return ""
    return f"; the optimum is known only to about {distance:.0e}"


def _conflict(findings: Findings) -> str:
    """The constraints that a refusal rests on, unless there is no choice among them."""
    names = findings.conflict
    if len(findings.compiled.model.constraints) < 2 or not names:
        return ""
    if len(names) == 1:
        is_named = repr(names[0]) in (findings.refutation or "")
        return "" if is_named else f"; the conflict is within {names[0]!r}"
    return f"; the conflict is among {', '.join(map(repr, names[:-1]))} and {names[-1]!r}"


def _restriction(findings: Findings) -> str:
    compiled = findings.compiled
    limits = [compiled.passes.restriction, "the stated basis" * compiled.model.has_stated_basis]
    if findings.counterexample or not any(limits):
        return ""
    restriction = ", ".join(filter(None, limits))
    return f"; this is relative to {restriction}, and the full program may be feasible"
