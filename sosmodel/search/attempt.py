"""Running one solver, and concluding only what its answer shows."""

import logging
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse

from sosmodel.arrays import Floats
from sosmodel.checker.verifier import NotProved, verify
from sosmodel.modelling.solution import Evidence, Solution, Status
from sosmodel.sdp.exact import floats, rationals
from sosmodel.sdp.instance import Instance
from sosmodel.sdp.problem import SDP, Reduction
from sosmodel.search import numerical
from sosmodel.search.options import Effort
from sosmodel.search.refutation import refutes_exactly
from sosmodel.search.rounding import Rounding
from sosmodel.solvers.protocol import Answer, Backend, Settings

_log = logging.getLogger(__name__)
_STRICT_MARGIN = 1e-6
_FINEST_FLOOR = 1e-6
_WORTH_ROUNDING = 1e-4


def verdict(instance: Instance, status: Status, reason: str, solver: str | None = None) -> Solution:
    """A solution without values."""
    return Solution(
        status,
        reason,
        block_sizes=instance.sizes[-1].blocks,
        solver=solver,
        compile_seconds=instance.seconds,
        _evidence=Evidence(instance.compiled.model, instance.parameters, instance),
    )


@dataclass(frozen=True, eq=False)
class Attempt:
    """One back end on one scaling of the SDP."""

    instance: Instance
    reduction: Reduction
    effort: Effort
    backend: Backend
    deadline: float = np.inf

    def run(self) -> Solution:
        """Solve and judge."""
        answer = self._solve(self.reduction.sdp)
        solution = self._judge_rays(answer)
        if solution is None:
            solution = self._judge_point(answer)
        return replace(solution, iterations=answer.iterations)

    @property
    def _floor(self) -> float:
        """The size below which the objective's error counts as absolute, not relative.

        A poor scaling must not excuse a large error, so the unscaled data limit it too.
        """
        sdp = self.instance.sdp
        unscaled = (
            np.abs(sdp.b).max(initial=0) * np.abs(sdp.c).max(initial=0) * self.reduction.weight
        )
        return 1e-2 * min(1.0, float(unscaled) or 1.0)

    def _solve(self, sdp: SDP) -> Answer:
        """The back end's answer, less whatever is not a finite vector of the right length."""
        if not sdp.cone.dimension:
            return Answer(
                "nothing to solve",
                np.zeros(0),
                0 * sdp.b,
                sdp.b if sdp.b.any() else None,
                centred=True,
            )
        remaining = self.deadline - time.monotonic()
        # With huge data, aim for the accuracy of the user's own units as far as floats allow.
        floor = min(self._floor, max(self.reduction.weight, _FINEST_FLOOR))
        seconds = max(remaining, 1e-3) if np.isfinite(remaining) else None
        settings = Settings(self.effort.tolerance / 2, floor, seconds)
        try:
            answer = self.backend.solve(sdp, settings)
        except (KeyboardInterrupt, SystemExit):
            raise
        except BaseException as error:  # A panic in Clarabel is not an Exception.
            first_line = str(error).partition("\n")[0]
            return Answer(f"crashed with {type(error).__name__}: {first_line}")
        lengths = {"x": len(sdp.c), "descent": len(sdp.c), "y": len(sdp.b), "farkas": len(sdp.b)}
        broken = [
            name for name, n in lengths.items() if not numerical.is_vector(getattr(answer, name), n)
        ]
        return replace(answer, **dict.fromkeys(broken))  # type: ignore[arg-type]

    def _say(self, status: Status, reason: str) -> Solution:
        if status == "inconclusive":
            reason = f"{self.backend.name}: {reason}"
        return verdict(self.instance, status, reason, self.backend.name)

    def _with_dual(self, solution: Solution, y: Floats) -> Solution:
        kept = np.asarray(abs(self.reduction.rows).sum(axis=0)) > 0
        dual = np.where(kept, self.reduction.dual(y), np.nan)
        return replace(solution, _evidence=replace(solution._evidence, dual=dual))

    def _judge_rays(self, answer: Answer) -> Solution | None:
        sdp = self.reduction.sdp
        if (
            answer.farkas is not None
            and (error := numerical.farkas_error(sdp, answer.farkas)) < 1e-3
        ):
            exact = refutes_exactly(self.instance.exact, self.reduction, answer.farkas)
            if exact or error <= numerical.RAY:
                how = "exactly" if exact else f"to {error:.0e}"
                reason = f"no certificate of this degree exists (a dual ray, checked {how})"
                solution = self._with_dual(self._say("infeasible", reason), answer.farkas)
                return replace(
                    solution, _evidence=replace(solution._evidence, rests_on_scaling=not exact)
                )
        if not sdp.c.any() or answer.farkas is not None:
            return None
        descent = answer.descent
        if descent is None and "unbounded" in answer.message:
            descent = self._solve(_descent_problem(sdp)).x
        if descent is None or not numerical.descent_error(sdp, descent) <= numerical.RAY:
            return None
        feasibility = replace(
            self, reduction=replace(self.reduction, sdp=sdp.without_objective())
        ).run()
        if feasibility.status != "solved":
            return feasibility
        return self._say(
            "unbounded",
            "the objective improves without end along a checked ray from a feasible point",
        )

    def _judge_point(self, answer: Answer) -> Solution:
        sdp, x, y = self.reduction.sdp, answer.x, answer.y
        if x is None:
            has_ray = answer.farkas is not None or answer.descent is not None
            return self._say(
                "inconclusive",
                answer.message + (", but its ray fails the check" if has_ray else ""),
            )
        if not sdp.c.any():
            return self._with_dual(self.accept(x, answer.centred, answer.message), 0 * sdp.b)
        if y is None or numerical.dual_violation(sdp, sdp.c - sdp.A.T @ y) > max(
            numerical.DUAL_FEASIBILITY, self.effort.tolerance / 10
        ):
            return self._say(
                "inconclusive", f"{answer.message}, but no dual point confirms the optimum"
            )
        size, error = abs(float(sdp.c @ x) + sdp.offset), numerical.objective_error(sdp, x, y)
        gap, enough = (
            error / max(size, self._floor),
            max(numerical.OPTIMALITY, self.effort.tolerance),
        )
        if not gap <= enough:
            return self._say(
                "inconclusive", f"{answer.message}, but the optimum is only known to {gap:.0e}"
            )
        solution = self.accept(x, answer.centred, answer.message)
        if solution.status != "solved" or solution.value is None:
            return self._with_dual(solution, y)
        # Huge data excuse a large error, but must not hide it. The proof's cost counts too.
        objective, weight = self.instance.compiled.model.objective, self.reduction.weight
        if objective is not None and objective.log_det is None:
            reached = objective.sense * solution.value * weight
            error += abs(reached - float(sdp.c @ x) - sdp.offset)
        gap = error / max(size, min(self._floor, weight))
        note = f"; the optimum is known only to about {error / weight:.0e}" * (gap > enough)
        return self._with_dual(replace(solution, gap=gap, reason=solution.reason + note), y)

    def accept(self, x: Floats, centred: bool, message: str, *, stay: bool = False) -> Solution:
        """The verdict on a point: solved if it, or an exact point next to it, is feasible.

        With `stay`, the exact point must be near x itself, not only as good.
        """
        sdp, compiled = self.reduction.sdp, self.instance.compiled
        error = numerical.violation(sdp, x)
        fault = "no proof was asked for"
        if self.effort.prove and error <= _WORTH_ROUNDING:
            fault = "no rational certificate was found"
            for solution in self._proofs(x, centred, stay):
                return solution
        if not error <= numerical.FEASIBILITY:
            return self._say(
                "inconclusive", f"{message}, but the constraints are missed by {error:.0e}"
            )
        if not (relative := numerical.coefficient_error(sdp, x)) <= numerical.COEFFICIENTS:
            return self._say(
                "inconclusive",
                f"{message}, but a small coefficient is off by {relative:.0e} of its size",
            )
        for constraint in compiled.model.constraints:
            if constraint.margin is not None:
                column = self.reduction.columns[compiled.columns_of(constraint.margin.numbers)]
                if not x[column.indices[0]] > _STRICT_MARGIN * max(np.abs(x).max(), 1.0):
                    if not self.effort.prove:  # Only a proof can tell a tiny margin from none.
                        return self._proving().accept(x, centred, message)
                    return self._say(
                        "inconclusive", f"{constraint.name!r} holds, but not clearly with a margin"
                    )
        solution = self._say("solved", f"the constraints hold to {max(error, 0):.0e}; {fault}")
        if not self.effort.prove:
            later = replace(self._proving(), deadline=np.inf)
            evidence = replace(solution._evidence, prove=partial(later.accept, x, centred, message))
            solution = replace(solution, _evidence=evidence)
        return solution._holding(compiled.certificate(rationals(self.reduction.columns @ x)))

    def _proving(self) -> "Attempt":
        return replace(self, effort=replace(self.effort, prove=True))

    def _proofs(self, x: Floats, centred: bool, stay: bool) -> Iterator[Solution]:
        instance, sdp = self.instance, self.reduction.sdp
        value = float(sdp.c @ x + sdp.offset)
        budget = self.effort.tolerance / 2 * max(abs(value), self._floor)
        rounding = Rounding(lambda: instance.exact, instance.absorbing, self._solve, budget)
        priced = np.flatnonzero(instance.sdp.c * sdp.c.any())
        for point in (
            rounding.nearby(self.reduction, x)
            if stay
            else rounding.candidates(self.reduction, x, centred)
        ):
            reached = (
                self.reduction.weight * (instance.sdp.c[priced] @ floats(point[priced]))
                + sdp.offset
            )
            if reached > value + 3 * budget:
                continue
            certificate = instance.compiled.certificate(point)
            try:
                exact = verify(instance.compiled.model, certificate, instance.parameters)
            except NotProved as fault:
                _log.debug("a rounded point fails: %s", fault)
                continue
            yield self._say("solved", "proved in exact arithmetic")._holding(certificate, exact)


def _descent_problem(sdp: SDP) -> SDP:
    """The rays along which the objective falls by 1, for back ends that do not return theirs."""
    matrix = sparse.csr_array(sparse.vstack([sdp.A, sparse.csr_array(sdp.c[None])]))
    return SDP(matrix, np.append(0 * sdp.b, -1.0), 0 * sdp.c, sdp.cone)
