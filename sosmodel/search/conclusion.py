"""Saying what the state of a search shows, and no more."""

import math
from dataclasses import dataclass, replace
from typing import Literal

from sosmodel.evidence.certificate import Certificate
from sosmodel.sdp.compiled import CompiledProgram
from sosmodel.search.findings import Attempt, Note, Refutation
from sosmodel.search.state import SearchState
from sosmodel.tolerances import TOLERANCES

Status = Literal["solved", "feasible", "infeasible", "unbounded", "inconclusive"]


@dataclass(frozen=True, eq=False)
class Conclusion:
    """A status and its reason; with a point its `certificate`, and if proved its `exact` form."""

    status: Status
    reason: str
    attempt: Attempt | None
    certificate: Certificate | None = None
    exact: Certificate | None = None


def conclusion(state: SearchState, *, is_optimal: bool) -> Conclusion:
    """The strongest claim that the state supports. With `is_optimal`, of the optimum too."""
    found = _strongest(state, is_optimal)
    excuse = state.effort.deadline.excuse
    if Note.CUT_SHORT not in state.notes or excuse in found.reason:
        return found
    parts = [excuse, found.reason] if found.status == "inconclusive" else [found.reason, excuse]
    return replace(found, reason="; ".join(filter(None, parts)))


def _strongest(state: SearchState, is_optimal: bool) -> Conclusion:
    last = state.attempts[-1] if state.attempts else None
    if (refutation := state.refutation) is not None:
        if not state.covers(refutation.ray):
            reason = "it is infeasible without the multipliers left out"
            return Conclusion("inconclusive", reason, last)
        reason = refutation.reason + _conflict(state, refutation)
        if refutation.counterexample is None:
            reason += _restriction(state.compiled)
        return Conclusion("infeasible", reason, last)
    if state.descent is not None:
        reason = "the objective improves without end (a feasible point and a ray, both proved)"
        return Conclusion("unbounded", reason, last)

    proof, estimate = state.proof, state.estimate
    allowed = state.enough if state.effort.tolerance else TOLERANCES.back_off
    found: Status = "feasible" if state.has_objective and not is_optimal else "solved"
    if proof and (not is_optimal or _is_near(state, float(proof.value), allowed)):
        reason = "proved in exact arithmetic" + _accuracy(state, float(proof.value))
        return Conclusion(found, reason, proof.attempt, proof.certificate, proof.exact)
    if (
        estimate
        and estimate.stands
        and (not is_optimal or _is_near(state, estimate.value, state.enough))
    ):
        instance = estimate.attempt.instance
        certificate = instance.certificate(instance.reduction.original(estimate.x), exact=False)
        fault = (
            "no rational certificate was found" if state.effort.prove else "no proof was asked for"
        )
        reason = f"the constraints hold to {max(estimate.error, math.ulp(1.0)):.0e}; {fault}"
        reason += _accuracy(state, estimate.value)
        return Conclusion(found, reason, estimate.attempt, certificate)
    obstacles = list(dict.fromkeys(state.obstacles))
    if proof:
        known = "proved feasible in exact arithmetic, but the optimum was not found"
        reason = "; ".join([known, *obstacles])
        return Conclusion("feasible", reason, proof.attempt, proof.certificate, proof.exact)
    return Conclusion("inconclusive", "; ".join(obstacles), last)


def _is_near(state: SearchState, value: float, share: float) -> bool:
    """Huge data excuse a large error, which the reason then states."""
    excused = state.enough * TOLERANCES.floor * state.data_size
    return state.is_within(value, share) or state.distance(value) <= excused


def _accuracy(state: SearchState, value: float) -> str:
    distance = state.distance(value)
    if state.is_within(value, state.enough) or math.isinf(distance):
        return ""
    return f"; the optimum is known only to about {distance:.0e}"


def _conflict(state: SearchState, refutation: Refutation) -> str:
    """The constraints that a refusal rests on, unless there is no choice among them."""
    names = refutation.conflict
    if len(state.compiled.model.constraints) < 2 or not names:
        return ""
    if len(names) == 1:
        is_named = repr(names[0]) in refutation.reason
        return "" if is_named else f"; the conflict is within {names[0]!r}"
    return f"; the conflict is among {', '.join(map(repr, names[:-1]))} and {names[-1]!r}"


def _restriction(compiled: CompiledProgram) -> str:
    """The lossy choices that a dual ray is relative to, if there are any."""
    limits = [compiled.passes.restriction] if compiled.passes.restriction else []
    if compiled.model.has_stated_basis:
        limits.append("the stated basis")
    if not limits:
        return ""
    return f"; this is relative to {', '.join(limits)}, and the full program may be feasible"
