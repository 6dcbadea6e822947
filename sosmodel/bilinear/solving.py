"""From a program with products of unknowns to a certificate for the checker, or to why not."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from sosmodel.bilinear.candidates import Candidate, Proved, Task, best_proved
from sosmodel.bilinear.levels import Levels
from sosmodel.bilinear.run import Run
from sosmodel.bilinear.sides import Sides, sides_of
from sosmodel.bilinear.starts import other_starts, start_point, started
from sosmodel.bilinear.subproblems import Restriction, convex_part
from sosmodel.evidence.certificate import Certificate
from sosmodel.polynomials.unknowns import Values
from sosmodel.sdp.compiled import CompiledProgram
from sosmodel.search.conclusion import Status, conclusion
from sosmodel.search.state import SearchState
from sosmodel.search.strategy import search, seek_proof
from sosmodel.statements.model import Constraint

_SEARCHING = 0.85  # of a time limit; the rest is for the proof
_NEAR_THE_OPTIMUM = 1e-2  # relative; as far as any proof may back off from one


class Outcome(NamedTuple):
    """A status and its reason, with the certificate that is still to be checked if there is one.

    If it is "infeasible", the constraints without products are `refuted` by that search.
    """

    status: Status
    reason: str
    certificate: Certificate | None = None
    refuted: SearchState | None = None


class BilinearProgram:
    """A task, and the equations that the user gave as its `start`."""

    def __init__(self, task: Task, start: Sequence[Constraint]) -> None:
        self.task, self._equations, self._given = task, start, started(start)
        self._deadline = task.effort.deadline.share(_SEARCHING)
        self._searching = replace(task, effort=replace(task.effort, deadline=self._deadline))
        self._found: list[Candidate] = []  # the best last
        self._start: Values | None = None

    def solve(self) -> Outcome:
        """Search until the objective settles, the time is up, or the user interrupts."""
        try:
            with np.errstate(all="ignore"):
                cut_short = "" if self._deadline.run(self._collect) else self._deadline.excuse
        except KeyboardInterrupt:
            if not self._found:
                raise
            cut_short = "it was interrupted"
        overtime = self.task.effort.deadline.overtime
        best = best_proved(self.task, self._found)
        best = overtime.run(partial(self._start_if_better, best)) or best
        outcome = self._judged(best) if best else overtime.run(self._without_point)
        outcome = outcome or Outcome("inconclusive", self._deadline.excuse)
        if cut_short and cut_short not in outcome.reason:
            return outcome._replace(reason=f"{outcome.reason}; {cut_short}")
        return outcome

    @cached_property
    def _sides(self) -> Sides:
        return sides_of(self.task.model, self._given)

    def _collect(self) -> bool:
        for candidate in self._candidates():
            if candidate.is_optimal:  # It is the last point again.
                self._found.pop()
            self._found.append(candidate)
        return True

    def _candidates(self) -> Iterator[Candidate]:
        """Ever better points, from the first search that finds any."""
        task, sides, given = self._searching, self._sides, self._given
        self._start = start = start_point(task.model, self._equations, task.parameters)
        levels = Levels(task, sides, given)

        def runs() -> Iterator[Iterator[Candidate]]:
            yield levels.bisected(start)
            self._start = levels.suited(start)
            for near in chain([self._start], map(levels.suited, other_starts(start, sides))):
                yield Run(task, sides, near, given, self.task.effort).candidates()

        for points in runs():
            if first := next(points, None):
                yield first
                yield from points
                return

    def _start_if_better(self, best: Proved | None) -> Proved | None:
        """A search never gives less than it had: the start, if it is feasible and does better."""
        task, start = self.task, self._start
        if start is None or (best is not None and best.cost <= task.cost_at(start)):
            return None
        restriction = Restriction.of(task.model, start, self._sides.leading | self._given)
        compiled = CompiledProgram(restriction.model, task.passes, {})
        effort = replace(task.effort, prove=True, deadline=task.effort.deadline.overtime)
        proof = seek_proof(compiled, effort, task.parameters).proof
        if proof is None:
            return None
        certificate = restriction.restore(proof.certificate)
        found = Proved(certificate, task.cost(certificate), "it is the start")
        return found if best is None or found.cost < best.cost else None

    def _judged(self, best: Proved) -> Outcome:
        """It is "solved" only at a point where the search has come to rest."""
        found = self._found
        if self.task.model.objective is None:
            return Outcome("solved", best.how, best.certificate)
        if not found:
            lack = "a local search could not go on from there"
        elif not found[-1].is_optimal:
            lack = "the search was still improving, and had not come to rest at an optimum"
        elif best.cost > found[-1].cost + _NEAR_THE_OPTIMUM * _size(found):
            lack = "no point near the search's optimum could be proved"
        else:
            return Outcome("solved", best.how, best.certificate)
        return Outcome("feasible", f"{best.how}; {lack}", best.certificate)

    def _without_point(self) -> Outcome:
        task = self.task
        compiled = CompiledProgram(convex_part(task.model), task.passes, {})
        state = search(compiled, task.parameters, task.effort, None)
        if state is not None and state.refutation is not None:
            return Outcome("infeasible", conclusion(state, is_optimal=False).reason, None, state)
        lack = "could prove none of its points" if self._found else "found no feasible point"
        return Outcome("inconclusive", f"a local search {lack}; another start may do better")


def _size(found: Sequence[Candidate]) -> float:
    return max(abs(found[0].cost), abs(found[-1].cost))
