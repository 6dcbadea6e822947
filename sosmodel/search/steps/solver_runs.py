"""The steps that run a back end. `solver_answers` draws the evidence from each answer."""

from collections.abc import Iterator
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from sosmodel.presolve.frames import Spread
from sosmodel.sdp.compiled import CompiledProgram
from sosmodel.sdp.instance import Instance
from sosmodel.search.congruence import better_transforms, has_matrices
from sosmodel.search.findings import Attempt, Finding
from sosmodel.search.moments import Dual
from sosmodel.search.rounding.rays import evident_rays
from sosmodel.search.state import SearchState
from sosmodel.search.steps.exact_findings import refuted_by_ray
from sosmodel.solvers import announce_if_slow, choose_backends, head_start
from sosmodel.solvers.protocol import Answer, Backend, Start, Stop

_ALWAYS_AFFORDABLE = 1000  # equations; another frame may also have twice those of the first
_CONGRUENCES = 4  # Each gains about six digits of conditioning.


class _Anchor(NamedTuple):
    """A cold solve's solution, and the steps that it took."""

    start: Start
    iterations: int


_anchors: WeakKeyDictionary[CompiledProgram, _Anchor] = WeakKeyDictionary()


def read_coefficients(state: SearchState, instance: Instance | None = None) -> Iterator[Finding]:
    """Refute the program if a coefficient cannot be matched, or a margin must be zero."""
    instance = instance or state.instance
    for equation, ray in evident_rays(instance.reduction):
        if equation is None:
            live = np.isin(instance.relaxation.margins, instance.reduction.columns.row)
            strict = [c.name for c in state.compiled.model.constraints if c.margin]
            reason = f"the coefficients leave {strict[int(live.argmin())]!r} no positive margin"
        else:
            reason = f"no certificate of this degree can match {instance.describe(equation)}"
        if refutation := refuted_by_ray(instance, ray, reason):
            yield refutation
            return


def solve_first(state: SearchState) -> Iterator[Finding]:
    """Solve the normal form. A solver with a head start hands over unless it gives an answer."""
    instance, effort = state.instance, state.effort
    sdp, objective = instance.reduction.sdp, state.compiled.model.objective
    shown = None if objective is None else objective.stated_value
    for sizes in instance.sizes if effort.report else ():
        effort.tell(str(sizes))
    if quick := head_start(effort.solver, sdp):
        answer = effort.run(quick, sdp, instance.reduction.weight, shown=shown)
        if answer.stop is Stop.CONVERGED:
            yield Attempt(instance, quick.name, answer)
            if state.has_answer:
                return
    announce_if_slow(backend := choose_backends(effort.solver, sdp)[0], sdp)
    answer = (
        effort.run(backend, sdp, instance.reduction.weight, shown=shown)
        if effort.prove  # A proved answer does not depend on earlier calls.
        else _in_a_sweep(state, backend)
    )
    yield Attempt(instance, backend.name, answer)


def _in_a_sweep(state: SearchState, backend: Backend) -> Answer:
    """Start from the last cold answer for as long as that saves steps.

    Starting from warm answers in turn would drift without end where the optimum is not unique.
    """
    effort, reduction = state.effort, state.instance.reduction
    sdp, weight = reduction.sdp, reduction.weight
    if (anchor := _anchors.pop(state.compiled, None)) is not None:
        answer = effort.run(backend, sdp, weight, anchor.start)
        if answer.stop is Stop.CONVERGED and answer.iterations < anchor.iterations:
            _anchors[state.compiled] = anchor
        if answer.stop not in (Stop.STALLED, Stop.ITERATION_LIMIT):
            return answer
    answer = effort.run(backend, sdp, weight)
    if answer.stop is Stop.CONVERGED and answer.x is not None and answer.y is not None:
        start = Start(answer.x, answer.y, sdp.c - sdp.A.T @ answer.y)
        _anchors[state.compiled] = _Anchor(start, answer.iterations)
    return answer


def solve_with_another(state: SearchState) -> Iterator[Finding]:
    """Ask the second back end, if the solver is "auto"."""
    if len(choose_backends(state.effort.solver, state.instance.reduction.sdp)) > 1:
        yield _solve(state, state.instance, choice=1)


def solve_in_other_frames(state: SearchState) -> Iterator[Finding]:
    """Solve about the points where the constraints are tight, unless that costs far more."""
    compiled, first = state.compiled, state.instance
    if not compiled.passes.scale or compiled.passes.depends_on_centre:
        return
    # Away from the origin, sparsity and symmetry are lost.
    most_equations = max(2 * len(first.reduction.sdp.b), _ALWAYS_AFFORDABLE)
    tried = [first.frames]
    for frames in compiled.other_frames(first, state.lowest, _spreads(state)):
        if any(map(frames.resembles, tried)):
            continue
        tried.append(frames)
        instance = compiled.variant(first.parameters, frames, {})
        if len(instance.reduction.sdp.b) > most_equations:
            continue
        yield from read_coefficients(state, instance)
        if not state.is_decided:
            yield _solve(state, instance)
        if state.has_answer:
            return


def solve_with_congruences(state: SearchState) -> Iterator[Finding]:
    """Condition the matrix constraints by a rough solve, and again by one of the result."""
    compiled, instance = state.compiled, state.instance
    if not compiled.passes.scale or compiled.passes.restriction:
        return
    if not has_matrices(instance) or not instance.reduction.sdp.cone.sizes.any():
        return
    for _ in range(_CONGRUENCES):
        transforms = better_transforms(instance)
        instance = compiled.variant(instance.parameters, instance.frames, transforms)
        yield _solve(state, instance)
        if state.has_answer:
            return


def _solve(state: SearchState, instance: Instance, choice: int = 0) -> Attempt:
    reduction = instance.reduction
    backend = choose_backends(state.effort.solver, reduction.sdp)[choice]
    answer = state.effort.run(backend, reduction.sdp, reduction.weight)
    return Attempt(instance, backend.name, answer)


def _spreads(state: SearchState) -> dict[str, Spread]:
    """Where the first solve's dual point puts its weight, if something is optimised."""
    first = state.instance
    y = state.attempts[0].answer.y if state.attempts else None
    if y is None or not first.reduction.sdp.c.any():
        return {}
    dual = Dual(first, y, value=0.0)
    spreads = {c.name: dual.spread(c) for c in first.frames.shear.model.constraints}
    return {name: spread for name, spread in spreads.items() if spread is not None}
