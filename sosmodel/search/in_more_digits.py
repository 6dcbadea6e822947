"""The steps for small SDPs that doubles cannot decide."""

import numpy as np
from flint import fmpq

from sosmodel.arrays import Objects
from sosmodel.exact import floats
from sosmodel.sdp.reduction import Reduction
from sosmodel.search import numerical
from sosmodel.search.findings import Attempt, Estimate, Findings, Proof
from sosmodel.search.moments import Dual
from sosmodel.search.precise import affordable_rounds, feasibility_rounds
from sosmodel.search.rounding import corrected
from sosmodel.solvers.extended import Round
from sosmodel.tolerances import TOLERANCES


def find_feasible_point(findings: Findings) -> None:
    """A first proof, with no heed to the objective; or a ray."""
    if findings.proof is not None:
        return
    attempt, trail = findings.attempts[0], _Trail(findings)
    whole = attempt.instance.reduction
    for face, found in feasibility_rounds(whole, findings.effort):
        if found.x is not None and found.is_inside:
            findings.offer_points(attempt, corrected(face, found.x))
        if face is whole:
            trail.follow(found, has_objective=False)
        if findings.proof is not None or findings.is_decided:
            return


def approach_optimum(findings: Findings) -> None:
    """Better proofs where the best so far was found; better proofs and bounds on the first SDP."""
    if findings.compiled.model.objective is None:
        return
    proof, polishing, first = findings.proof, findings.has_answer, findings.attempts[0]
    if proof is not None and proof.face is not proof.attempt.instance.reduction:
        _approach_on_face(findings, proof.attempt, proof.face, polishing)
    # Another frame may have given the best proof, and yet have no interior where the first has.
    for attempt in dict.fromkeys([first if proof is None else proof.attempt, first]):
        if not (findings.is_finished or findings.may_be_unbounded):
            _approach(findings, attempt, polishing)
    if proof is not None and findings.proof is proof and not findings.is_finished:
        _approach_without_interior(findings, proof, polishing)


def _approach_without_interior(findings: Findings, proof: Proof, polishing: bool) -> None:
    """Rounding can hit a singular point by luck. Then nothing has found the face yet."""
    whole = proof.attempt.instance.reduction
    if proof.face is whole and findings.effort.rounds(whole, polishing=polishing):
        rounds = feasibility_rounds(whole, findings.effort)
        if (face := next((face for face, found in rounds if found.is_inside), whole)) is not whole:
            _approach_on_face(findings, proof.attempt, face, polishing)


def _approach_on_face(
    findings: Findings, attempt: Attempt, face: Reduction, polishing: bool
) -> None:
    """Go on until the face's own optimum is reached. The first rounds may be worse than a proof."""
    last = np.inf
    for found in affordable_rounds(face, findings.effort, polishing=polishing):
        if found.x is not None and found.is_inside:
            findings.offer_points(attempt, corrected(face, found.x))
            value = float(face.exact.matrix.apply(np.append(found.x, fmpq(1)))[-1]) / face.weight
            step = abs(value - last) / findings.finest_unit(value)
            if findings.is_finished or step <= findings.effort.aim:
                return
            last = value


def _approach(findings: Findings, attempt: Attempt, polishing: bool) -> None:
    whole, trail = attempt.instance.reduction, _Trail(findings, attempt)
    for found in affordable_rounds(whole, findings.effort, polishing=polishing):
        if found.x is not None and found.is_inside:
            findings.offer_points(attempt, corrected(whole, found.x))
        if found.y is not None and not trail.was_inside:
            findings.offer_dual(attempt.instance, found.y)
        trail.follow(found, has_objective=True)
        if findings.is_finished or findings.may_be_unbounded or trail.has_converged:
            return


class _Trail:
    """Watches the iterates on the whole SDP. They overrule what doubles made of it."""

    def __init__(self, findings: Findings, attempt: Attempt | None = None) -> None:
        self._findings, self._attempt = findings, attempt or findings.attempts[0]
        self._reduction: Reduction = self._attempt.instance.reduction
        self._size = np.inf
        self._value: fmpq | None = None
        self.was_inside = self.has_converged = False

    def follow(self, found: Round, *, has_objective: bool) -> None:
        """Note a ray, or take the iterate as the estimate if it converges to a feasible point."""
        findings = self._findings
        findings.has_more_digits = True
        if found.farkas is not None:
            findings.offer_rough_ray(self._attempt.instance, found.farkas)
            self._doubt("it appears infeasible")
        if found.is_unbounded:
            findings.suspect_unbounded()
            self._doubt("it appears unbounded")
        self.was_inside = found.is_inside
        if found.x is None or found.is_inside:
            return
        x = floats(found.x)
        size, self._size = self._size, max(np.abs(x).max(initial=0), 1.0)
        error, value = self._measured(found.x)
        if self._size > TOLERANCES.growth * size:
            self._doubt("its solutions grow without bound")
        elif error < TOLERANCES.rounding and np.isfinite(size):
            if has_objective:
                self._estimate_optimum(found, value)
            is_wanted = has_objective or findings.compiled.model.objective is None
            if is_wanted and numerical.has_margins(self._reduction, x):
                findings.estimate = Estimate(
                    self._attempt, found.x, error, float(value) / self._reduction.weight
                )
        self._value = value

    def _measured(self, x: Objects) -> tuple[float, fmpq]:
        *residuals, value = self._reduction.exact.matrix.apply(np.append(x, fmpq(1)))
        return float(max(map(abs, residuals), default=0)), value

    def _estimate_optimum(self, found: Round, value: fmpq) -> None:
        """The last step is far longer than all that follow, so it bounds the error."""
        findings, weight = self._findings, self._reduction.weight
        if found.y is not None and self._value is not None:
            error, reached = abs(float(value - self._value)) / weight, float(value) / weight
            findings.duals = [
                d for d in findings.duals if abs(d.value - reached) <= 10 * (d.error + error)
            ]
            findings.duals.append(Dual(self._attempt.instance, floats(found.y), reached, error))
            unit = findings.finest_unit(reached)
            self.has_converged = error < TOLERANCES.rounding * unit

    def _doubt(self, fault: str) -> None:
        self._findings.estimate, self._findings.duals = (
            None,
            [d for d in self._findings.duals if d.is_ray],
        )
        self._findings.obstacles.append(
            f"in extended precision {fault}, but no exact evidence was found"
        )
