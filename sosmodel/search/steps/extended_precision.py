"""The steps for small SDPs that doubles cannot decide."""

from collections.abc import Iterator

import numpy as np
from flint import fmpq

from sosmodel.arrays import Objects
from sosmodel.exact import floats
from sosmodel.sdp.reduction import Reduction
from sosmodel.search import residuals as numerical
from sosmodel.search.findings import (
    Attempt,
    Estimate,
    Finding,
    Note,
    Obstacle,
    PreciseDual,
    ProvedPoint,
)
from sosmodel.search.moments import Dual
from sosmodel.search.rounding.precise_rounds import affordable_rounds, feasibility_rounds
from sosmodel.search.rounding.primal import corrected
from sosmodel.search.state import SearchState
from sosmodel.search.steps.exact_findings import proved_bound, proved_point, refuted_near_ray
from sosmodel.solvers.extended import Round
from sosmodel.tolerances import TOLERANCES


def find_feasible_point(state: SearchState) -> Iterator[Finding]:
    """Find a first proof, with no heed to the objective; or a ray."""
    if state.proof is not None:
        return
    attempt = state.attempts[0]
    trail = _Trail(state, attempt)
    whole = attempt.instance.reduction
    for face, found in feasibility_rounds(whole, state.effort):
        yield from _proof_from(state, attempt, face, found)
        if face is whole:
            yield from trail.follow(found, with_objective=False)
        if state.proof is not None or state.is_decided:
            return


def approach_optimum(state: SearchState) -> Iterator[Finding]:
    """Find better proofs where the best so far was found; and those and bounds on the first SDP."""
    proof, first = state.proof, state.attempts[0]
    polishing = state.has_answer
    if proof is not None and proof.face is not proof.attempt.instance.reduction:
        yield from _approach_on_face(state, proof.attempt, proof.face, polishing)
    # Another frame may have given the best proof, and yet have no interior where the first has.
    for attempt in dict.fromkeys([first if proof is None else proof.attempt, first]):
        if not (state.is_finished or state.may_be_unbounded):
            yield from _approach(state, attempt, polishing)
    if proof is not None and state.proof is proof and not state.is_finished:
        yield from _approach_without_interior(state, proof, polishing)


def _proof_from(
    state: SearchState, attempt: Attempt, face: Reduction, found: Round
) -> Iterator[Finding]:
    """The proof that a round on this face gives, if it has a point inside the cone."""
    if found.x is None or not found.is_inside:
        return
    if proof := proved_point(state, attempt, corrected(face, found.x)):
        yield proof


def _approach_without_interior(
    state: SearchState, proof: ProvedPoint, polishing: bool
) -> Iterator[Finding]:
    """Rounding can hit a singular point by luck. Then nothing has found the face yet."""
    whole = proof.attempt.instance.reduction
    if proof.face is not whole or not state.effort.rounds(whole, polishing=polishing):
        return
    rounds = feasibility_rounds(whole, state.effort)
    face = next((face for face, found in rounds if found.is_inside), whole)
    if face is not whole:
        yield from _approach_on_face(state, proof.attempt, face, polishing)


def _approach_on_face(
    state: SearchState, attempt: Attempt, face: Reduction, polishing: bool
) -> Iterator[Finding]:
    """Go on until the face's own optimum is reached. The first rounds may be worse than a proof."""
    last = np.inf
    for found in affordable_rounds(face, state.effort, polishing=polishing):
        if found.x is None or not found.is_inside:
            continue
        yield from _proof_from(state, attempt, face, found)
        value = float(_residual_and_value(face, found.x)[1]) / face.weight
        step = abs(value - last) / state.finest_unit(value)
        if state.is_finished or step <= state.effort.aim:
            return
        last = value


def _approach(state: SearchState, attempt: Attempt, polishing: bool) -> Iterator[Finding]:
    whole = attempt.instance.reduction
    trail = _Trail(state, attempt)
    for found in affordable_rounds(whole, state.effort, polishing=polishing):
        yield from _proof_from(state, attempt, whole, found)
        if found.y is not None and not trail.was_inside:
            bound = proved_bound(state, attempt.instance, found.y)
            if bound is not None:
                yield bound
        yield from trail.follow(found, with_objective=True)
        if state.is_finished or state.may_be_unbounded or trail.has_converged:
            return


def _residual_and_value(reduction: Reduction, x: Objects) -> tuple[float, fmpq]:
    *residuals, value = reduction.exact.matrix.apply(np.append(x, fmpq(1)))
    return float(max(map(abs, residuals), default=0)), value


class _Trail:
    """Watches the iterates on an attempt's whole SDP. They overrule what doubles made of it."""

    def __init__(self, state: SearchState, attempt: Attempt) -> None:
        self._state = state
        self._attempt = attempt
        self._reduction = attempt.instance.reduction
        self._size = np.inf
        self._value: fmpq | None = None
        self.was_inside = False
        self.has_converged = False

    def follow(self, found: Round, *, with_objective: bool) -> Iterator[Finding]:
        """Find a ray, or take the iterate as the estimate if it converges to a feasible point."""
        yield Note.MORE_DIGITS
        if found.farkas is not None:
            if refutation := refuted_near_ray(self._attempt.instance, found.farkas):
                yield refutation
            yield _overruled("it appears infeasible")
        if found.is_unbounded:
            yield Note.SEEMS_UNBOUNDED
            yield _overruled("it appears unbounded")
        self.was_inside = found.is_inside
        if found.x is None or found.is_inside:
            return

        x = floats(found.x)
        last_size = self._size
        self._size = max(np.abs(x).max(initial=0), 1.0)
        error, value = _residual_and_value(self._reduction, found.x)
        if self._size > TOLERANCES.growth * last_size:
            yield _overruled("its solutions grow without bound")
        elif error < TOLERANCES.rounding and np.isfinite(last_size):
            if with_objective:
                yield from self._optimum(found, value)
            is_wanted = with_objective or not self._state.has_objective
            if is_wanted and numerical.has_margins(self._reduction, x):
                yield Estimate(self._attempt, found.x, error, float(value) / self._reduction.weight)
        self._value = value

    def _optimum(self, found: Round, value: fmpq) -> Iterator[Finding]:
        """The last step is far longer than all that follow, so it bounds the error."""
        if found.y is None or self._value is None:
            return
        weight = self._reduction.weight
        error = abs(float(value - self._value)) / weight
        reached = float(value) / weight
        yield PreciseDual(Dual(self._attempt.instance, floats(found.y), reached, error))
        self.has_converged = error < TOLERANCES.rounding * self._state.finest_unit(reached)


def _overruled(fault: str) -> Obstacle:
    words = f"in extended precision {fault}, but no exact evidence was found"
    return Obstacle(words, overrules_estimate=True, overrules_duals=True)
