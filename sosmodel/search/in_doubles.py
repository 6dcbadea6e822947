"""The steps that run a back end, and draw what evidence they can from its answer."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from sosmodel.arrays import Floats
from sosmodel.errors import unless_too_large
from sosmodel.exact import rationals
from sosmodel.presolve.frames import Spread
from sosmodel.sdp.compiled import CompiledProgram
from sosmodel.sdp.instance import Instance
from sosmodel.search import numerical
from sosmodel.search.at_points import challenge_estimate
from sosmodel.search.conditioning import better_transforms, has_matrices
from sosmodel.search.effort import Effort, is_cheap
from sosmodel.search.findings import Attempt, Estimate, Findings
from sosmodel.search.moments import Dual
from sosmodel.search.refutation import evident_rays
from sosmodel.search.rounding import inward, nearby, rounded
from sosmodel.solvers import BACKENDS, choose_backends
from sosmodel.solvers.native import clear_dual
from sosmodel.solvers.protocol import Answer
from sosmodel.tolerances import TOLERANCES

_ALWAYS_AFFORDABLE = 1000  # equations
_QUICK_FACES = 400  # equations, up to which guessing a face costs less than the steps between
_CONGRUENCES = 4
_FACES = 3  # how many faces, one within the other, are guessed from doubles


def read_coefficients(findings: Findings, instance: Instance | None = None) -> None:
    """Refute the program if a coefficient cannot be matched, or a margin must be zero."""
    instance = instance or findings.instance
    for equation, ray in evident_rays(instance.reduction):
        if equation is None:
            live = np.isin(instance.relaxation.margins, instance.reduction.columns.row)
            strict = [c.name for c in findings.compiled.model.constraints if c.margin]
            reason = f"the coefficients leave {strict[int(live.argmin())]!r} no positive margin"
        else:
            reason = f"no certificate of this degree can match {instance.describe(equation)}"
        if findings.offer_ray(instance, ray, reason):
            return


def solve_first(findings: Findings) -> None:
    """Solve the normal form with the first back end."""
    _solve(findings, findings.instance)


def solve_with_another(findings: Findings) -> None:
    """With solver="auto", ask the second back end."""
    if len(choose_backends(findings.effort.solver, findings.instance.reduction.sdp)) > 1:
        _solve(findings, findings.instance, 1)


def solve_in_other_frames(findings: Findings) -> None:
    """Solve about the points where the constraints are tight, unless that costs far more."""
    compiled, first = findings.compiled, findings.instance
    if not compiled.passes.scale or compiled.passes.depends_on_centre:
        return
    tried = [first.frames]
    with unless_too_large("another frame"):
        for frames in compiled.other_frames(first, findings.lowest, _spreads(findings)):
            if findings.has_answer:
                return
            if not any(map(frames.resembles, tried)):
                tried.append(frames)
                instance = compiled.variant(first.parameters, frames, {})
                # Away from the origin, sparsity and symmetry are lost.
                if len(instance.reduction.sdp.b) <= max(
                    2 * len(first.reduction.sdp.b), _ALWAYS_AFFORDABLE
                ):
                    read_coefficients(findings, instance)
                    _solve(findings, instance)


def _spreads(findings: Findings) -> dict[str, Spread]:
    """Where the first solve's dual point puts its weight, if something is optimised."""
    first = findings.instance
    y = findings.attempts[0].answer.y if findings.attempts else None
    if y is None or not first.reduction.sdp.c.any():
        return {}
    dual = Dual(first, y, value=0.0)
    spreads = {c.name: dual.spread(c) for c in first.frames.shear.model.constraints}
    return {name: spread for name, spread in spreads.items() if spread is not None}


def solve_with_congruences(findings: Findings) -> None:
    """Condition the matrix constraints by a rough solve, and again by one of the result."""
    compiled, instance = findings.compiled, findings.instance
    if not compiled.passes.scale or compiled.passes.restriction or not has_matrices(instance):
        return
    with unless_too_large("a congruence"):
        for _ in range(_CONGRUENCES if instance.reduction.sdp.cone.sizes.any() else 0):
            instance = compiled.variant(
                instance.parameters, instance.frames, better_transforms(instance)
            )
            _solve(findings, instance)
            if findings.has_answer:
                return


def prove_on_faces(findings: Findings) -> None:
    """Guess a face from doubles. For a small SDP, that has been tried at once."""
    attempt = findings.attempts[0] if findings.estimate is None else findings.estimate.attempt
    if findings.proof is None and len(attempt.instance.reduction.sdp.b) > _QUICK_FACES:
        _round(findings, attempt, on_faces=True)


def prove_estimate(findings: Findings) -> None:
    """Take up the answer whose proof was put off."""
    if findings.estimate is not None:
        _round(findings, findings.estimate.attempt)


def bound_estimate(findings: Findings) -> None:
    """Check the dual point of the answer whose proof was put off."""
    if (dual := findings.dual) is not None:
        findings.offer_dual(
            dual.instance, rationals(clear_dual(dual.instance.reduction.sdp, dual.y))
        )


def judge_foreign_point(compiled: CompiledProgram, instance: Instance, x: Floats) -> Findings:
    """What can be shown of a point from elsewhere, or of one within its own error of it."""
    attempt = Attempt(instance, "cvxpy", Answer("CVXPY gave a point", x))
    findings, reduction = Findings(compiled, instance, Effort(), [attempt]), instance.reduction
    if (error := numerical.violation(reduction.sdp, x)) <= TOLERANCES.point_hint:
        solve = partial(findings.effort.run, BACKENDS["native"])
        findings.offer_points(attempt, nearby(reduction.without_objective(), x, solve))
    findings.obstacles += [f"CVXPY gave a point, but {f}" for f in _feasibility_faults(instance, x)]
    if findings.proof is None and not findings.obstacles:
        value = float(reduction.sdp.c @ x + reduction.sdp.offset) / reduction.weight
        findings.estimate = Estimate(attempt, rationals(x), error, value)
        challenge_estimate(findings)
    return findings


def _solve(findings: Findings, instance: Instance, choice: int = 0) -> None:
    if findings.is_decided:
        return
    effort, reduction = findings.effort, instance.reduction
    backend = choose_backends(effort.solver, reduction.sdp)[choice]
    answer = effort.run(backend, reduction.sdp, reduction.weight)
    findings.attempts.append(attempt := Attempt(instance, backend.name, answer))
    faults = effort.deadline.overtime.run(lambda: list(_judge(findings, attempt)))
    findings.was_cut_short |= faults is None or "time limit" in answer.message
    faults = faults or []
    if not findings.has_answer:
        findings.obstacles.append(f"{backend.name}: {', but '.join([answer.message, *faults[:1]])}")


def _judge(findings: Findings, attempt: Attempt) -> Iterator[str]:
    """Hand on what the answer shows, and yield what is wrong with it."""
    instance, answer = attempt.instance, attempt.answer
    sdp = instance.reduction.sdp
    if answer.farkas is not None:
        if numerical.farkas_error(sdp, answer.farkas) < TOLERANCES.ray_hint:
            findings.offer_rough_ray(
                instance, rationals(answer.farkas / np.abs(answer.farkas).max())
            )
        yield "its ray fails the check"
    if answer.descent is not None:
        if numerical.descent_error(sdp, answer.descent) < TOLERANCES.ray_hint:
            findings.suspect_unbounded()
        yield "its ray fails the check"
    if answer.x is None or findings.is_decided:
        return
    faults = [
        *_optimality_faults(findings, attempt, answer.x),
        *_feasibility_faults(instance, answer.x),
    ]
    yield from faults
    if not faults and not findings.has_more_digits:
        error, value = numerical.violation(sdp, answer.x), float(sdp.c @ answer.x + sdp.offset)
        stands = numerical.is_inside(sdp, answer.x)
        findings.estimate = Estimate(
            attempt, rationals(answer.x), error, value / instance.reduction.weight, stands
        )
    if not findings.has_answer:
        _round(findings, attempt)
        # A search for a violating point costs more than a small SDP's proof, so it never replaces
        # that. For a large SDP it spares all the steps that follow.
        if not (findings.effort.prove or findings.has_answer or is_cheap(sdp)):
            challenge_estimate(findings)
        yield f"no rational certificate was found{' near the optimum' * bool(findings.proof)}"


def _optimality_faults(findings: Findings, attempt: Attempt, x: Floats) -> Iterator[str]:
    reduction = attempt.instance.reduction
    sdp, y = reduction.sdp, attempt.answer.y if reduction.sdp.c.any() else 0 * reduction.sdp.b
    slack = max(TOLERANCES.dual_feasibility, findings.effort.aim / 10)
    if y is None or numerical.dual_violation(sdp, sdp.c - sdp.A.T @ y) > slack:
        yield "no dual point confirms the optimum"
        return
    value = float(sdp.c @ x + sdp.offset)
    error = numerical.objective_error(sdp, x, y) if sdp.c.any() else 0.0
    if not (gap := error / max(abs(value), TOLERANCES.floor)) <= findings.enough:
        yield f"the optimum is only known to {gap:.0e}"
        return
    findings.duals.append(
        Dual(attempt.instance, y, value / reduction.weight, error / reduction.weight)
    )


def _feasibility_faults(instance: Instance, x: Floats) -> Iterator[str]:
    sdp = instance.reduction.sdp
    if not (error := numerical.violation(sdp, x)) <= TOLERANCES.feasibility:
        yield f"the constraints are missed by {error:.0e}"
    elif not (error := numerical.coefficient_error(sdp, x)) <= TOLERANCES.coefficient:
        yield f"a small coefficient is off by {error:.0e} of its size"
    elif not numerical.has_margins(instance.reduction, x):
        yield "a strict constraint has no clear margin"


def _round(findings: Findings, attempt: Attempt, *, on_faces: bool = False) -> None:
    """Prove the answer's point, giving up as little of the objective as that takes."""
    effort, reduction, answer = findings.effort, attempt.instance.reduction, attempt.answer
    sdp, x = reduction.sdp, answer.x
    if x is None or not numerical.violation(sdp, x) <= TOLERANCES.point_hint:
        return
    if findings.compiled.model.objective is not None:
        y = answer.y if sdp.c.any() else 0 * sdp.b
        if y is not None:
            findings.offer_dual(attempt.instance, rationals(clear_dual(sdp, y)))
    size = max(
        abs(float(sdp.c @ x + sdp.offset)),
        min(TOLERANCES.floor, max(reduction.weight, TOLERANCES.solver_floor)),
    )
    budgets = [effort.aim / 2 * size]
    while effort.tolerance is None and 10 * budgets[-1] <= TOLERANCES.back_off * size:
        budgets.append(10 * budgets[-1])
    if not findings.offer_points(attempt, rounded(reduction, x, budgets[0])):
        solve = partial(effort.run, BACKENDS[attempt.solver], weight=reduction.weight)
        findings.offer_points(
            attempt,
            inward(
                reduction, answer, solve, budgets, _FACES * (on_faces or len(sdp.b) <= _QUICK_FACES)
            ),
        )
