"""From a program with products of unknowns to a certificate for the checker, or to why not."""

import logging
import math
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from sosmodel.arrays import object_array
from sosmodel.bilinear.local_search import LocalSearch
from sosmodel.bilinear.rough import Iterate
from sosmodel.bilinear.scalar_search import feasible_values
from sosmodel.bilinear.sides import Sides, sides_of, unknowns_in, unknowns_of
from sosmodel.bilinear.starts import Start, other_starts, point_meeting, start_point, started
from sosmodel.bilinear.subproblems import Restriction, convex_part
from sosmodel.deadline import check_time
from sosmodel.evidence.certificate import Assignment, Certificate
from sosmodel.polynomials.balls import coefficient_floats
from sosmodel.polynomials.calculus import fix_variables
from sosmodel.polynomials.conversion import rational
from sosmodel.polynomials.matrix import PolyMatrix, matrix_of
from sosmodel.polynomials.terms import expand_families
from sosmodel.polynomials.unknowns import Values
from sosmodel.polynomials.variables import declaration_of, label
from sosmodel.presolve.equations import Elimination
from sosmodel.presolve.normal_form import NormalForm
from sosmodel.presolve.shear import Shear
from sosmodel.presolve.straightening import natural_frames
from sosmodel.rounding import significant
from sosmodel.sdp.compiled import CompiledProgram
from sosmodel.search.conclusion import Status, conclusion
from sosmodel.search.effort import Effort
from sosmodel.search.state import SearchState
from sosmodel.search.strategy import improve_proof, search, seek_proof
from sosmodel.statements.arguments import Parameters
from sosmodel.statements.model import Constraint, Model, zero_constraint
from sosmodel.statements.options import Passes

_log = logging.getLogger(__name__)
_SEARCHING = 0.85  # of a time limit; the rest is for the proof
_BISECTED = 1e-4  # relative, unless a tolerance is stated; each further digit costs three solves
_ROUGHLY = 0.5  # relative; a level to begin from need not be near its limit
_PROOF_TOLERANCE = 1e-5  # The point is only as good as the search, and this leaves a proof room.
_POINTS_TO_PROVE = 4  # the best, and ever earlier ones, which lie further inside
_WORTH_A_PROOF = 1e-3  # relative; a proof that falls this far short of a point is worked on
_NEAR_THE_OPTIMUM = 1e-2  # relative; as far as any proof may back off from one
_DIGITS = 7  # of a value that is tried; short numbers keep the certificate short


class Outcome(NamedTuple):
    """A status and its reason, with the certificate that is still to be checked if there is one.

    If it is "infeasible", the constraints without products are `refuted` by that search.
    """

    status: Status
    reason: str
    certificate: Certificate | None = None
    refuted: SearchState | None = None


class _Candidate(NamedTuple):
    """A point with a `cost` in floats. To `prove` it is put off until no better one is to come.

    It `is_optimal` if the search has come to rest there, and has not stalled or run away.
    """

    cost: float
    prove: Callable[[], Certificate | None]
    how: str = "it was found by a local search"
    is_optimal: bool = False


@dataclass(frozen=True, eq=False)
class BilinearProgram:
    """A model with products, and all that `Program.solve` was told. `start` holds equations."""

    model: Model
    start: Sequence[Constraint]
    passes: Passes
    parameters: Parameters
    effort: Effort

    def solve(self) -> Outcome:
        """Search until the objective settles, the time is up, or the user interrupts."""
        found: list[_Candidate] = []  # the best last
        deadline = self.effort.deadline.share(_SEARCHING)
        searching = replace(self, effort=replace(self.effort, deadline=deadline))

        def collect() -> bool:
            for candidate in searching._points(self.effort):  # noqa: SLF001
                if candidate.is_optimal:  # It is the last point again.
                    found.pop()
                found.append(candidate)
            return True

        try:
            with np.errstate(all="ignore"):
                cut_short = "" if deadline.run(collect) else deadline.excuse
        except KeyboardInterrupt:
            if not found:
                raise
            cut_short = "it was interrupted"
        overtime = self.effort.deadline.overtime
        outcome = self._best_proved(found) or overtime.run(partial(self._without_point, found))
        outcome = outcome or Outcome("inconclusive", deadline.excuse)
        if cut_short and cut_short not in outcome.reason:
            return outcome._replace(reason=f"{outcome.reason}; {cut_short}")
        return outcome

    def _best_proved(self, found: Sequence[_Candidate]) -> Outcome | None:
        """The last point is at the edge of what can be proved, so its proof may give up much."""
        best, least = None, math.inf
        for place in _ever_earlier(len(found)):
            candidate = found[place]
            if _keeps(least, candidate.cost):
                break
            certificate = self.effort.deadline.overtime.run(candidate.prove)
            if certificate is not None and (cost := self._cost(certificate)) < least:
                best, least = Outcome("solved", candidate.how, certificate), cost
        if best is None or self.model.objective is None:
            return best
        last = found[-1]
        if not last.is_optimal:
            lack = "the search had not come to rest at an optimum"
        elif least > last.cost + _NEAR_THE_OPTIMUM * max(abs(last.cost), abs(found[0].cost)):
            lack = "no point near the search's optimum could be proved"
        else:
            return best
        return best._replace(status="feasible", reason=f"{best.reason}; {lack}")

    def _cost(self, certificate: Certificate) -> float:
        if (objective := self.model.objective) is None:
            return 0.0
        values = Assignment(self.model.declarations, certificate)
        terms = fix_variables(objective.expression.terms, values)
        return objective.sense * float(coefficient_floats(terms, self.parameters).sum())

    def _without_point(self, found: Sequence[_Candidate]) -> Outcome:
        compiled = CompiledProgram(convex_part(self.model), self.passes, {})
        state = search(compiled, self.parameters, self.effort, None)
        if state is not None and state.refutation is not None:
            return Outcome("infeasible", conclusion(state, is_optimal=False).reason, None, state)
        lack = "could prove none of its points" if found else "found no feasible point"
        return Outcome("inconclusive", f"a local search {lack}; another start may do better")

    def _points(self, proving: Effort) -> Iterator[_Candidate]:
        """Ever better points, each of which is to be proved with the `proving` effort."""
        start = start_point(self.model, self.start, self.parameters)
        sides = sides_of(self.model, started(self.start))
        searches = chain(
            [self._bisected_points(start, sides)],
            (self._local_points(near, sides, proving) for near in other_starts(start, sides)),
        )
        for points in searches:
            if first := next(points, None):
                yield first
                yield from points
                return

    def _bisected_points(self, start: Values, sides: Sides) -> Iterator[_Candidate]:
        """Bisect on an objective that is the one factor of all products, as if quasi-convex."""
        levels = self._levels(sides)
        if len(levels) != 1 or levels.keys() not in sides:
            return
        how = f"{label(next(iter(levels)))} was found by bisection"
        relative = self.effort.tolerance or _BISECTED
        candidate, refused = None, list[float]()
        for _, certificate in self._along(levels, levels, start, relative, refused):
            candidate = _Candidate(self._cost(certificate), partial(_as_it_is, certificate), how)
            yield candidate
        if candidate is not None and refused:
            yield candidate._replace(is_optimal=True)

    def _with_levels(self, start: Values, sides: Sides) -> Values:
        """The start, with values that suit it for those levels that the user left out.

        At 0, a level is often a stationary point: its set is empty, or a single point.
        """
        given = started(self.start)
        levels = {k: gain for k, gain in self._levels(sides).items() if k not in given}
        if not levels:
            return start
        constraints = tuple(c for c in self.model.constraints if levels.keys() & unknowns_of(c))
        part = replace(self, model=replace(self.model, constraints=constraints))
        found = part._along(levels, sides.leading, start, _ROUGHLY, [])  # noqa: SLF001
        points = [point for point, _ in found]
        return points[-1] if points else start

    def _levels(self, sides: Sides) -> dict[int, float]:
        """The plain scalars that are in products and in the objective, with the sign that gains."""
        objective = self.model.objective
        if objective is None:
            return {}
        terms = expand_families(objective.expression.terms)
        gains = -objective.sense * np.sign(coefficient_floats(terms, self.parameters))
        return {
            number: gain
            for number, gain in zip(terms.variable.tolist(), gains.tolist(), strict=True)
            if (number in sides.leading or {number} == sides.following == unknowns_in(terms))
            and _is_plain_scalar(number)
        }

    def _along(
        self,
        levels: dict[int, float],
        side: Collection[int],
        start: Values,
        relative: float,
        refused: list[float],
    ) -> Iterator[tuple[Values, Certificate]]:
        """Ever better proved points, with one side at its start but for the `levels`.

        `refused` gets the levels above the best at which a solver sees no solution. Where it only
        fails, the search may have run away beyond what floats resolve.
        """
        proved: dict[float, tuple[Values, Certificate]] = {}

        def works(value: float) -> bool:
            check_time()
            if not math.isfinite(value):  # The search has run away from a huge start.
                return False
            if relative > 10**-_DIGITS:
                short = rational(significant(value, _DIGITS))
            else:
                short = rational(value)
            point = {**start, **{k: short * int(gain) for k, gain in levels.items()}}
            self._show(", ".join(f"{label(k)} = {float(point[k]):.6g}" for k in levels))
            restriction = Restriction.of(self.model, point, {*side, *levels})
            compiled = CompiledProgram(replace(restriction.model, objective=None), self.passes, {})
            state = seek_proof(compiled, self.effort, self.parameters)
            if state.proof is not None:
                proved[value] = point, restriction.restore(state.proof.certificate)
                refused[:] = [level for level in refused if level > value]
            elif state.refutation or any(a.answer.farkas is not None for a in state.attempts):
                refused.append(value)
            return state.proof is not None

        number, gain = next(iter(levels.items()))
        first = float(start[number]) * gain if number in started(self.start) else 0.0
        for value in feasible_values(works, first or 1.0, relative):
            yield proved.pop(value)

    def _local_points(self, near: Start, sides: Sides, proving: Effort) -> Iterator[_Candidate]:
        form, start = self._normal_form(self._with_levels(near.point, sides), sides)
        local = LocalSearch(form.model, sides, start, self.passes, self.parameters, self.effort)
        self._show("looking for a feasible point")
        best = local.point_at(start)
        if best is None:
            best = local.point_near(start)
            if best is None and near.is_worth_restoring:
                best = local.restored(start)
            if best is not None:  # Its leading side is new, and calls for new levels.
                levelled = replace(self, model=form.model)._with_levels(best.point, sides)  # noqa: SLF001
                best = local.point_at(levelled) or best
        if best is None:
            return
        candidate = _Candidate(best.cost, partial(self._proved, form, local, best, proving))
        yield candidate
        if (objective := self.model.objective) is None:
            return
        for better in local.improvements(best):
            self._show(f"a local search has reached {objective.stated_value(better.cost):.6g}")
            candidate = _Candidate(better.cost, partial(self._proved, form, local, better, proving))
            yield candidate
        if local.has_settled:
            yield candidate._replace(is_optimal=True)

    def _normal_form(self, start: Values, sides: Sides) -> tuple[NormalForm, Values]:
        """The model in the coordinates that suit it at the start, and the start in those."""
        ordinary = Restriction.of(self.model, start, sides.leading).model
        may_shear = self.passes.is_ours and not (
            self.passes.substitutions or ordinary.has_stated_basis
        )
        frames = natural_frames(
            Shear(ordinary, {}), self.passes, self.parameters, may_shear=may_shear
        )
        frames = replace(frames, shear=Shear(self.model, frames.shear.images))
        form = NormalForm(Elimination(self.model, enabled=False), frames, {})
        if not (any(frames.centres) or frames.shear.images):
            return form, start
        numbers = np.array([k for d in self.model.declarations for k in d.numbers.tolist()])
        values = PolyMatrix(object_array(map(start.__getitem__, numbers.tolist())))
        equations = zero_constraint(
            "the start", form.in_new_unknowns(matrix_of(numbers[:, None]) - values)
        )
        return form, point_meeting(form.model, [equations], self.parameters) or start

    def _proved(
        self, form: NormalForm, local: LocalSearch, iterate: Iterate, effort: Effort
    ) -> Certificate | None:
        """Fix one factor of every product at an iterate, and prove the program that is left."""
        self._show("proving the best point")
        restriction, compiled = local.restriction(iterate.point)
        tolerance = effort.tolerance or _PROOF_TOLERANCE
        deadline = effort.deadline
        if deadline.has_passed:  # The other half is for an earlier point, should this one fail.
            deadline = deadline.overtime.share(0.5)
        effort = replace(effort, tolerance=tolerance, prove=True, deadline=deadline)
        state = seek_proof(compiled, effort, self.parameters)

        def restored() -> Certificate | None:
            if state.proof is None:
                return None
            certificate = local.multipliers.restore(restriction.restore(state.proof.exact))
            return form.restore(certificate, self.parameters, exact=True)

        first = restored()
        if first is None or _keeps(self._cost(first), iterate.cost):
            return first
        improve_proof(state)
        return restored()

    def _show(self, step: str) -> None:
        _log.debug("%s", step)
        self.effort.deadline.progress(step)


def _keeps(proved: float, promised: float) -> bool:
    """Whether a proved cost is about as low as one in floats."""
    return proved <= promised + _WORTH_A_PROOF * abs(promised)


def _as_it_is(certificate: Certificate) -> Certificate:
    return certificate


def _ever_earlier(count: int) -> list[int]:
    """Some places in a list of this length: the last, ever earlier ones, and the first."""
    places = [count - 2**k for k in range(_POINTS_TO_PROVE - 1)]
    return [place for place in places if place > 0] + ([0] if count else [])


def _is_plain_scalar(number: int) -> bool:
    declaration = declaration_of(number)
    return not (declaration.cone or declaration.symmetric or declaration.symbols)
