"""The steps that draw evidence from a back end's answer in doubles."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from sosmodel.arrays import Floats
from sosmodel.exact import rationals
from sosmodel.sdp.compiled import CompiledProgram
from sosmodel.sdp.instance import Instance
from sosmodel.sdp.reduction import Reduction
from sosmodel.search import residuals
from sosmodel.search.effort import Effort, is_cheap
from sosmodel.search.findings import Attempt, Estimate, Finding, Note, Obstacle, ProvedBound
from sosmodel.search.moments import Dual
from sosmodel.search.rounding.primal import NESTED_FACES, inward, nearby, rounded
from sosmodel.search.state import SearchState
from sosmodel.search.steps.exact_findings import proved_bound, proved_point, refuted_near_ray
from sosmodel.search.steps.violations import challenge_estimate
from sosmodel.solvers import BACKENDS, dual_to_check
from sosmodel.solvers.protocol import Answer, Stop
from sosmodel.tolerances import TOLERANCES

_QUICK_FACES = 400  # equations, up to which guessing a face costs less than the steps between
_RAY_FAILS = "its ray fails the check"


def judge_last_attempt(state: SearchState) -> Iterator[Finding]:
    """Find what the newest answer shows, or else say what is wrong with it."""
    attempt = state.attempts[-1]
    answer = attempt.answer
    if answer.stop is Stop.TIME_LIMIT:
        yield Note.CUT_SHORT
    yield from _follow_rays(attempt)
    fault = None if answer.farkas is None and answer.descent is None else _RAY_FAILS
    if answer.x is not None and not state.is_decided:
        dual = _confirming_dual(state, attempt, answer.x)
        numerical_fault = _feasibility_fault(attempt.instance, answer.x)
        if isinstance(dual, str):
            numerical_fault = dual
        else:
            yield dual
        if numerical_fault is None and Note.MORE_DIGITS not in state.notes:
            yield _estimate(attempt, answer.x)
        if not state.has_answer:
            yield from _prove_or_challenge(state, attempt)
        where = "" if state.proof is None else " near the optimum"
        fault = fault or numerical_fault or f"no rational certificate was found{where}"
    if not state.has_answer:
        but = "" if fault is None else f", but {fault}"
        yield Obstacle(f"{attempt.solver}: {answer.message}{but}")


def prove_on_faces(state: SearchState) -> Iterator[Finding]:
    """Guess a face from doubles. For a small SDP, that has been tried at once."""
    attempt = state.attempts[0] if state.estimate is None else state.estimate.attempt
    if state.proof is None and len(attempt.instance.reduction.sdp.b) > _QUICK_FACES:
        yield from _round(state, attempt, on_faces=True)


def prove_estimate(state: SearchState) -> Iterator[Finding]:
    """Take up the answer whose proof was put off."""
    if state.estimate is not None:
        yield from _round(state, state.estimate.attempt)


def late_bound(state: SearchState) -> ProvedBound | None:
    """Check the dual point of an answer whose proof was put off."""
    dual = state.dual
    if dual is None:
        return None
    y = dual_to_check(state.attempts[-1].solver, dual.instance.reduction.sdp, dual.y)
    return proved_bound(state, dual.instance, rationals(y))


def judge_foreign_point(compiled: CompiledProgram, instance: Instance, x: Floats) -> SearchState:
    """What can be shown of a point from elsewhere, or of one within its own error of it."""
    attempt = Attempt(instance, "cvxpy", Answer("CVXPY gave a point", x))
    state = SearchState(compiled, instance, Effort(), attempts=(attempt,))
    if residuals.violation(instance.reduction.sdp, x) <= TOLERANCES.point_hint:
        solve = partial(state.effort.run, BACKENDS["native"])
        candidates = nearby(instance.reduction.without_objective(), x, solve)
        if proof := proved_point(state, attempt, candidates):
            return state.with_findings(proof)
    if fault := _feasibility_fault(instance, x):
        return state.with_findings(Obstacle(f"CVXPY gave a point, but {fault}"))
    state = state.with_findings(replace(_estimate(attempt, x), stands=False))
    return state.with_findings(*challenge_estimate(state))


def _follow_rays(attempt: Attempt) -> Iterator[Finding]:
    sdp = attempt.instance.reduction.sdp
    farkas, descent = attempt.answer.farkas, attempt.answer.descent
    if farkas is not None and residuals.farkas_error(sdp, farkas) < TOLERANCES.ray_hint:
        y = rationals(farkas / np.abs(farkas).max())
        if refutation := refuted_near_ray(attempt.instance, y):
            yield refutation
    if descent is not None and residuals.descent_error(sdp, descent) < TOLERANCES.ray_hint:
        yield Note.SEEMS_UNBOUNDED


def _confirming_dual(state: SearchState, attempt: Attempt, x: Floats) -> Dual | str:
    """The answer's dual point if it confirms that x is optimal; else why it does not."""
    reduction = attempt.instance.reduction
    sdp = reduction.sdp
    y = attempt.answer.y if sdp.c.any() else 0 * sdp.b
    slack = max(TOLERANCES.dual_feasibility, state.effort.aim / 10)
    if y is None or residuals.dual_violation(sdp, sdp.c - sdp.A.T @ y) > slack:
        return "no dual point confirms the optimum"
    value = float(sdp.c @ x + sdp.offset)
    error = residuals.objective_error(sdp, x, y) if sdp.c.any() else 0.0
    gap = error / max(abs(value), TOLERANCES.floor)
    if not gap <= state.enough:
        return f"the optimum is only known to {gap:.0e}"
    return Dual(attempt.instance, y, value / reduction.weight, error / reduction.weight)


def _feasibility_fault(instance: Instance, x: Floats) -> str | None:
    """Why x fails the numerical check, if it does."""
    sdp = instance.reduction.sdp
    violation = residuals.violation(sdp, x)
    if not violation <= TOLERANCES.feasibility:
        return f"the constraints are missed by {violation:.0e}"
    error = residuals.coefficient_error(sdp, x)
    if not error <= TOLERANCES.coefficient:
        return f"a small coefficient is off by {error:.0e} of its size"
    if not residuals.has_margins(instance.reduction, x):
        return "a strict constraint has no clear margin"
    return None


def _estimate(attempt: Attempt, x: Floats) -> Estimate:
    reduction = attempt.instance.reduction
    sdp = reduction.sdp
    value = float(sdp.c @ x + sdp.offset) / reduction.weight
    error = residuals.violation(sdp, x)
    return Estimate(attempt, rationals(x), error, value, stands=residuals.is_inside(sdp, x))


def _prove_or_challenge(state: SearchState, attempt: Attempt) -> Iterator[Finding]:
    yield from _round(state, attempt)
    # A search for a violating point costs more than a small SDP's proof, so it never replaces
    # that. For a large SDP it spares all the steps that follow.
    if not (state.effort.prove or state.has_answer or is_cheap(attempt.instance.reduction.sdp)):
        yield from challenge_estimate(state)


def _round(state: SearchState, attempt: Attempt, *, on_faces: bool = False) -> Iterator[Finding]:
    """Prove the answer's point, giving up as little of the objective as that takes."""
    reduction, answer = attempt.instance.reduction, attempt.answer
    sdp, x = reduction.sdp, answer.x
    if x is None or not residuals.violation(sdp, x) <= TOLERANCES.point_hint:
        return
    y = answer.y if sdp.c.any() else 0 * sdp.b
    is_put_off = not state.effort.prove and state.dual is not None  # for `late_bound`
    if state.has_objective and y is not None and not is_put_off:
        inside = dual_to_check(attempt.solver, sdp, y)
        bound = proved_bound(state, attempt.instance, rationals(inside))
        if bound is not None:
            yield bound

    losses = _allowed_losses(state.effort, reduction, x)
    proof = proved_point(state, attempt, rounded(reduction, x, losses[0]))
    if proof is None:
        solve = partial(state.effort.run, BACKENDS[attempt.solver], weight=reduction.weight)
        faces = NESTED_FACES if on_faces or len(sdp.b) <= _QUICK_FACES else 0
        proof = proved_point(state, attempt, inward(reduction, answer, solve, losses, faces))
    if proof is not None:
        yield proof


def _allowed_losses(effort: Effort, reduction: Reduction, x: Floats) -> list[float]:
    """What a proof may give up of the objective at x: the aim, and by default tenfold steps."""
    sdp = reduction.sdp
    floor = min(TOLERANCES.floor, max(reduction.weight, TOLERANCES.solver_floor))
    size = max(abs(float(sdp.c @ x + sdp.offset)), floor)
    losses = [effort.aim / 2 * size]
    while effort.tolerance is None and 10 * losses[-1] <= TOLERANCES.back_off * size:
        losses.append(10 * losses[-1])
    return losses
