"""What is tried, in what order, and until when."""

import logging
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace
from functools import partial

import numpy as np

from sosmodel.deadline import Deadline
from sosmodel.sdp.compiled import CompiledProgram
from sosmodel.search import at_points, in_doubles, in_more_digits, refusals
from sosmodel.search.effort import Effort
from sosmodel.search.findings import Findings
from sosmodel.solvers import announce_if_slow, refuse_hopeless
from sosmodel.statements.arguments import Parameters
from sosmodel.statements.model import Model

_log = logging.getLogger(__name__)
Step = Callable[[Findings], None]


def _prove_unbounded(findings: Findings) -> None:
    """Follow up a solver's hint: prove one point feasible, and one ray from it."""
    if not findings.may_be_unbounded:
        return
    findings.may_be_unbounded, findings.was_tested_for_rays = False, True
    compiled, effort = findings.compiled, replace(findings.effort, prove=True)

    def settled(model: Model) -> Findings:
        other = CompiledProgram(model, compiled.passes, {})
        return _follow(other, findings.instance.parameters, effort)

    point = settled(replace(compiled.model, objective=None))
    findings.refutation, findings.counterexample = point.refutation, point.counterexample
    findings.conflict = point.conflict
    findings.is_unbounded = bool(point.proof and settled(compiled.model.recession()).proof)


# The cheapest come first. Each is skipped once there is an answer.
STEPS: Sequence[Step] = (
    in_doubles.read_coefficients,
    in_doubles.solve_first,
    _prove_unbounded,
    at_points.find_low_points,
    refusals.refute_by_structure,
    in_doubles.solve_in_other_frames,
    in_doubles.solve_with_congruences,
    _prove_unbounded,
    in_doubles.prove_on_faces,
    in_more_digits.find_feasible_point,
    refusals.reduce_faces,
    in_more_digits.approach_optimum,
    _prove_unbounded,
    in_doubles.solve_with_another,
)
# These give a first answer, or check the last, so they may go on after the time limit.
_IN_OVERTIME = (
    in_doubles.read_coefficients,
    in_doubles.solve_first,
    in_doubles.prove_estimate,
    at_points.challenge_estimate,
)


def search(compiled: CompiledProgram, parameters: Parameters, effort: Effort) -> Findings | None:
    """All that can be established about a program; None if there is no time to compile it."""
    overtime = effort.deadline.overtime
    if (findings := overtime.run(lambda: _follow(compiled, parameters, effort))) is None:
        return None
    if (
        findings.refutation
        and compiled.passes.depends_on_centre
        and compiled.passes.centre is None
        and any(findings.instance.form.centres)
    ):
        # About the user's own origin, such a relaxation is another one.
        stated = CompiledProgram(compiled.model, replace(compiled.passes, centre={}), {})
        again = effort.deadline.run(lambda: _follow(stated, parameters, effort))
        if again is not None and again.has_answer:
            return again
    return findings


def seek_proof(compiled: CompiledProgram, effort: Effort) -> Findings:
    """Only the steps that can give a proof, and none once the solver sees no solution."""
    findings = Findings(compiled, compiled.instance({}), effort)
    steps = (in_doubles.solve_first, in_doubles.prove_on_faces, in_more_digits.find_feasible_point)
    for step in (in_doubles.read_coefficients, *steps):
        is_hopeless = any(attempt.answer.farkas is not None for attempt in findings.attempts)
        if not (findings.proof or findings.is_decided or is_hopeless):
            _take(step, findings)
    return findings


def resume(findings: Findings, deadline: Deadline) -> Findings:
    """The search that ``prove=False`` cut short, taken to its end."""
    resumed = copy(findings)
    resumed.effort = Effort(findings.effort.solver, findings.effort.tolerance, deadline)
    resumed.was_cut_short = False
    resumed.attempts, resumed.duals = list(findings.attempts), list(findings.duals)
    resumed.lowest, resumed.obstacles = dict(findings.lowest), list(findings.obstacles)
    return _run(resumed, [in_doubles.prove_estimate, *STEPS[2:]])


def _follow(compiled: CompiledProgram, parameters: Parameters, effort: Effort) -> Findings:
    instance = compiled.instance(parameters, partial(refuse_hopeless, effort.solver))
    announce_if_slow(effort.solver, instance.reduction.sdp)
    return _run(Findings(compiled, instance, effort), STEPS)


def _run(findings: Findings, steps: Sequence[Step]) -> Findings:
    deadline, is_polished = findings.effort.deadline, False
    for step in steps:
        if findings.has_answer or _is_blocked(findings):
            break
        _take(step, findings)
        is_polished |= step is in_more_digits.approach_optimum
    if findings.has_answer and not findings.is_finished and not is_polished:
        _take(in_more_digits.approach_optimum, findings)  # for the last digits, or a rigorous bound
    if not findings.has_answer:
        _take(at_points.challenge_estimate, findings)
    is_late = findings.was_cut_short or deadline.has_passed
    findings.was_cut_short = is_late and not findings.is_finished
    return findings


def _take(step: Step, findings: Findings) -> None:
    """Take a step until the deadline. One that leaves the range of floats only finds nothing."""
    _log.debug("step: %s", step.__name__)
    deadline = findings.effort.deadline
    if step in _IN_OVERTIME:
        deadline = deadline.overtime

    def to_its_end() -> bool:
        step(findings)
        return True

    try:
        with np.errstate(all="ignore"):
            findings.was_cut_short |= not deadline.run(to_its_end)
    except (ArithmeticError, np.linalg.LinAlgError) as error:
        findings.obstacles.append(f"the numbers are beyond floats ({error})")


def _is_blocked(findings: Findings) -> bool:
    """Whether the back end that the user named gave nothing at all, as without a licence."""
    answers = [attempt.answer for attempt in findings.attempts]
    return findings.effort.solver != "auto" and len(answers) == 1 and answers[0].is_empty
