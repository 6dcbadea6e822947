"""What is tried, in what order, and until when: one table of steps, and its loop."""

import logging
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from dataclasses import replace
from enum import Enum, auto
from functools import partial
from typing import NamedTuple

import numpy as np

from sosmodel.deadline import Deadline
from sosmodel.errors import unless_too_large
from sosmodel.sdp.compiled import CompiledProgram
from sosmodel.search.effort import Effort
from sosmodel.search.findings import Attempt, Descent, Finding, Note, Obstacle
from sosmodel.search.pricing import LeftOut
from sosmodel.search.state import SearchState
from sosmodel.search.steps.extended_precision import approach_optimum, find_feasible_point
from sosmodel.search.steps.infeasibility import reduce_faces, refute_by_structure
from sosmodel.search.steps.solver_answers import judge_last_attempt, prove_estimate, prove_on_faces
from sosmodel.search.steps.solver_runs import (
    read_coefficients,
    solve_first,
    solve_in_other_frames,
    solve_with_another,
    solve_with_congruences,
)
from sosmodel.search.steps.violations import challenge_estimate, find_low_points
from sosmodel.solvers import refuse_hopeless
from sosmodel.solvers.protocol import Stop
from sosmodel.statements.arguments import Parameters
from sosmodel.statements.model import Model

_log = logging.getLogger(__name__)


class Gives(Enum):
    """What a step is for."""

    EVIDENT_REFUTATION = auto()
    FIRST_PROOF = auto()
    """A proof on the first SDP, optimal or not."""
    REFUTATION = auto()
    ANOTHER_ATTEMPT = auto()
    """A solve of another SDP for the same program, or by another back end."""
    OPTIMUM = auto()
    UNBOUNDEDNESS = auto()
    ESTIMATE = auto()
    """An answer that is "solved" and not proved."""


class Step(NamedTuple):
    """One row of the table. `run` yields what it finds, and sees the state with that recorded.

    A step that `is_essential` gives a first answer, or checks the last. It may go on after the time
    limit, and an SDP that is too large for it is an error. Any other step is then left out.
    """

    run: Callable[[SearchState], Iterator[Finding]]
    applies: Callable[[SearchState], bool]
    gives: Gives
    is_essential: bool = False


def _is_open(state: SearchState) -> bool:
    """Whether a first solve has left the question open, and more may be tried."""
    return bool(state.attempts) and not state.has_answer and not _is_blocked(state)


def _is_blocked(state: SearchState) -> bool:
    """Whether the back end that the user named gave nothing at all, as without a licence."""
    answers = [attempt.answer for attempt in state.attempts]
    return state.effort.solver != "auto" and len(answers) == 1 and answers[0].is_empty


def _is_unsolved(state: SearchState) -> bool:
    return not state.attempts and not state.has_answer


def _is_resumed(state: SearchState) -> bool:
    return Note.PROOF_PUT_OFF in state.notes and _is_open(state)


def _can_improve(state: SearchState) -> bool:
    """An answer may still lack its last digits, or a rigorous bound."""
    is_solved = bool(state.attempts) and not _is_blocked(state)
    return is_solved and state.has_objective and not state.is_finished


def _seems_unbounded(state: SearchState) -> bool:
    return state.may_be_unbounded and _is_open(state)


def prove_unbounded(state: SearchState) -> Iterator[Finding]:
    """Follow up a solver's hint: prove one point feasible, and one ray from it."""
    yield Note.UNBOUNDED_TESTED
    compiled = state.compiled
    effort = replace(state.effort, prove=True)

    def settled(model: Model) -> SearchState:
        other = CompiledProgram(model, compiled.passes, {})
        return _search(other, state.instance.parameters, effort)

    point = settled(replace(compiled.model, objective=None))
    if point.refutation is not None:
        yield replace(point.refutation, ray=None)  # Its ray is one of another SDP.
    elif point.proof is not None and (ray := settled(compiled.model.recession()).proof):
        yield Descent(ray)


# The cheapest come first.
# fmt: off
STEPS = (
    Step(read_coefficients,       _is_unsolved,  Gives.EVIDENT_REFUTATION,  is_essential=True),
    Step(solve_first,             _is_unsolved,  Gives.FIRST_PROOF,         is_essential=True),
    Step(prove_estimate,          _is_resumed,   Gives.FIRST_PROOF,         is_essential=True),
    Step(find_low_points,         _is_open,      Gives.REFUTATION),
    Step(refute_by_structure,     _is_open,      Gives.REFUTATION),
    Step(solve_in_other_frames,   _is_open,      Gives.ANOTHER_ATTEMPT),
    Step(solve_with_congruences,  _is_open,      Gives.ANOTHER_ATTEMPT),
    Step(prove_on_faces,          _is_open,      Gives.FIRST_PROOF),
    Step(find_feasible_point,     _is_open,      Gives.FIRST_PROOF),
    Step(reduce_faces,            _is_open,      Gives.REFUTATION),
    Step(approach_optimum,        _can_improve,  Gives.OPTIMUM),
    Step(solve_with_another,      _is_open,      Gives.ANOTHER_ATTEMPT),
    Step(challenge_estimate,      _is_open,      Gives.ESTIMATE,            is_essential=True),
)
# fmt: on
# These two follow whichever step calls for them: with a solver's answer, or with its hint.
_JUDGE = Step(judge_last_attempt, lambda _: True, Gives.FIRST_PROOF, is_essential=True)
_FOLLOW_HINT = Step(prove_unbounded, _seems_unbounded, Gives.UNBOUNDEDNESS)


def search(
    compiled: CompiledProgram, parameters: Parameters, effort: Effort, left_out: LeftOut | None
) -> SearchState | None:
    """Establish all that can be about a program. None means that there is no time to compile it."""
    state = effort.deadline.overtime.run(partial(_search, compiled, parameters, effort, left_out))
    if state is None or state.refutation is None:
        return state
    passes = compiled.passes
    if passes.depends_on_centre and passes.centre is None and any(state.instance.form.centres):
        # About the user's own origin, such a relaxation is another one.
        stated = CompiledProgram(compiled.model, replace(passes, centre={}), {})
        again = effort.deadline.run(partial(_search, stated, parameters, effort, left_out))
        if again is not None and again.has_answer:
            return again
    return state


def seek_proof(compiled: CompiledProgram, effort: Effort, parameters: Parameters) -> SearchState:
    """Take only the quick steps to a first proof, and none once a solver sees no solution."""
    state = SearchState(compiled, compiled.instance(parameters), effort)
    for step in STEPS:
        if state.proof or any(attempt.answer.farkas is not None for attempt in state.attempts):
            break
        if step.gives in (Gives.EVIDENT_REFUTATION, Gives.FIRST_PROOF):
            _take(step, state)
    return state


def first_answer(compiled: CompiledProgram, effort: Effort, parameters: Parameters) -> SearchState:
    """What one solve shows, for a caller that needs its dual. No proof of a point is sought."""
    state = SearchState(compiled, compiled.instance(parameters), replace(effort, prove=False))
    step_of = {step.run: step for step in STEPS}
    _take(step_of[solve_first], state)
    if any(attempt.answer.stop is Stop.INFEASIBLE for attempt in state.attempts):
        _take(step_of[reduce_faces], state)
    return state


def improve_proof(state: SearchState) -> None:
    """Go on from a first proof, which may have paid no heed to the objective."""
    for step in STEPS:
        if step.gives is Gives.OPTIMUM:
            _take(step, state)


def resume(state: SearchState, deadline: Deadline) -> SearchState:
    """Take a search that had ``prove=False`` to its end. The given state stays as it is."""
    effort = replace(state.effort, prove=True, deadline=deadline)
    notes = state.notes - {Note.CUT_SHORT} | {Note.PROOF_PUT_OFF}
    return _take_all(replace(state, effort=effort, notes=notes))


def _search(
    compiled: CompiledProgram,
    parameters: Parameters,
    effort: Effort,
    left_out: LeftOut | None = None,
) -> SearchState:
    instance = compiled.instance(parameters, partial(refuse_hopeless, effort.solver))
    state = _take_all(SearchState(compiled, instance, effort, left_out))
    return replace(state, effort=replace(effort, report=None))  # It may outlive the listener.


def _take_all(state: SearchState) -> SearchState:
    for step in STEPS:
        _take(step, state)
        _take(_FOLLOW_HINT, state)
    if state.is_finished:
        return replace(state, notes=state.notes - {Note.CUT_SHORT})
    return state.with_findings(Note.CUT_SHORT) if state.effort.deadline.has_passed else state


def _take(step: Step, state: SearchState) -> None:
    """Run a step if it applies, and record what it finds until the deadline."""
    if not step.applies(state):
        return
    name = step.run.__name__
    _log.debug("step: %s", name)
    state.effort.tell(f"step: {name.replace('_', ' ')}")
    deadline = state.effort.deadline.overtime if step.is_essential else state.effort.deadline

    def to_its_end() -> bool:
        for finding in step.run(state):
            state.record(finding)
            if isinstance(finding, Attempt):
                _take(_JUDGE, state)
        return True

    guard = nullcontext() if step.is_essential else unless_too_large(name)
    try:
        with guard, np.errstate(all="ignore"):
            if not deadline.run(to_its_end):
                state.record(Note.CUT_SHORT)
    except (ArithmeticError, np.linalg.LinAlgError) as error:
        state.record(Obstacle(f"the numbers are beyond floats ({error})"))
