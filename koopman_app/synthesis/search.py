"""Choosing degrees, the region and the contraction for the regional and state conditions."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

import sosmodel as sm
from koopman_app.arrays import Floats
from koopman_app.errors import InputError
from koopman_app.paper.variants import Formulation, Plan, formulate
from koopman_app.synthesis.goals import Contracts, Fits, Goal, floors_of
from koopman_app.synthesis.trial import Synthesis, Trial

MAX_EQUATIONS = 12_000
# Regions to try: shares of the state box, or multiples of the box that must be certified.
_SHARES = (1.0, 0.7, 0.5, 0.35, 0.25, 0.125, 1 / 16, 1 / 64, 1 / 512)
_MULTIPLES = (1e9, 4, 2.5, 1.8, 1.45, 1.2, 1.005)
_REFINEMENTS = 3
# Better degrees are tried up to this many equations: to improve a result, and to get one at all.
_CHEAP, _WORTH_RESCUING = 1000, 5000
# The share of the largest set's radius that is kept while the contraction is improved.
_KEPT = {"region": 0.98, "rate": 0.5}
_SPEED_TOLERANCE = {"region": 0.3, "rate": 0.02}


@dataclass(frozen=True, eq=False)
class Found:
    """A solved trial, and the matrix W of the ellipsoid of states that it certifies."""

    trial: Trial
    W: Floats

    @property
    def volume(self) -> float:
        """Proportional to the ellipsoid's volume."""
        return float(np.sqrt(max(np.linalg.det(self.W), 0)))

    @property
    def plan(self) -> Plan:
        """The degrees and the region."""
        return self.trial.formulation.plan


def require_affordable(equations: int) -> None:
    """Raise InputError if the SDP is past the size limit."""
    if equations > MAX_EQUATIONS:
        raise InputError(
            f"these degrees and this lifting give an SDP with up to {equations:,} "
            f"equations; the limit is {MAX_EQUATIONS:,}. Lower the degree or shorten the lifting."
        )


class RegionSearch:
    """Finds the largest certified set at a slow contraction, and then trades size for speed."""

    def __init__(self, synthesis: Synthesis, slow: float) -> None:
        self._synthesis, self._spec, self._slow = synthesis, synthesis.spec, slow
        states, box = self._spec.system.states, self._spec.design.contains
        self._reach = states.reach
        self._regions = [self._reach * share for share in _SHARES]
        self._floors = floors_of(self._spec)
        if box is not None:
            offsets = box - states.equilibrium[:, None]
            grown = (np.minimum(np.abs(offsets).max(axis=1) * k, self._reach) for k in _MULTIPLES)
            self._regions = [np.array(region) for region in dict.fromkeys(map(tuple, grown))]
        self.failures: list[Trial] = []
        self._solved: list[Trial] = []
        self._feasible: dict[Plan, list[Floats]] = defaultdict(list)
        self._speed = math.log(1 - slow)

    def candidates(self) -> list[Trial]:
        """Solved trials, the best first. The later ones are there in case its proof fails."""
        request, best = self._spec.design, None
        for degrees in self._ladder():
            if request.objective == "rate" and self._floors:
                self._accelerate(degrees, self._regions[::-1], self._floors)
            elif (found := self._largest(degrees, best)) is not None:
                best, self._solved = found, [found.trial]
                if request.objective == "feasible" or found.volume > 0.95 * np.prod(self._reach):
                    break
        if best is not None and request.objective != "feasible" and request.contraction is None:
            shares = (1.0,) if request.objective == "region" else (0.55, 0.75, 1.0)
            regions = [np.array(best.plan.region) * share for share in shares]
            floor = _KEPT[request.objective] ** 2 * best.W
            self._accelerate(best.plan, regions, [*self._floors, floor])
        return [*self._solved[:0:-1][:2], *self._solved[:1]]

    def _ladder(self) -> Iterator[Plan]:
        """The degrees to try, for as long as they are worth their cost.

        Constant multipliers keep the SDP small, and polynomial ones seldom give a larger set.
        """
        request = self._spec.design
        lowest, highest = (0, 2) if request.degree is None else (request.degree,) * 2
        multipliers = 2 * bool(lowest and request.denominator.free_symbols)
        first = Plan(lowest, multipliers, 3)
        if self._equations(first) > _CHEAP:
            first = Plan(lowest, multipliers, 1)
            require_affordable(self._equations(first))
        yield first

        degrees = range(highest, lowest - 1, -1)
        richer = [Plan(degree, multipliers, 3) for degree in degrees]
        if (second := self._finest(richer, _CHEAP) or first) != first:
            yield second
        for rescue in (richer, [Plan(d, 2, e) for d in degrees for e in (3, 1)]):
            if self._solved:
                return
            # A costly rung gets one try, on the region with the best chance.
            self._regions = self._regions[:1] if self._floors else self._regions[-1:]
            last = self._finest(rescue, _WORTH_RESCUING)
            if last is not None and last not in (first, second):
                yield last

    def _finest(self, plans: Sequence[Plan], limit: int) -> Plan | None:
        """The first of these degrees whose SDP has at most `limit` equations."""
        return next((plan for plan in plans if self._equations(plan) <= limit), None)

    def _equations(self, degrees: Plan) -> int:
        try:
            formulation = formulate(self._spec, replace(degrees, region=tuple(self._regions[-1])))
        except sm.ModelError as error:
            raise InputError(f"system.lifting: {error}") from None
        return self._synthesis.equations(formulation)

    def _formulate(self, degrees: Plan, region: Floats) -> Formulation | None:
        """None if the lifting cannot be enclosed on this region, as when it holds a pole."""
        try:
            return formulate(self._spec, replace(degrees, region=tuple(region.tolist())))
        except sm.ModelError:
            return None

    def _run(self, formulation: Formulation, goal: Goal) -> Trial:
        trial = self._synthesis.run(formulation, goal, exploring=True)
        if trial.solution.status != "solved":
            self.failures.append(trial)
        return trial

    def _largest(self, degrees: Plan, incumbent: Found | None) -> Found | None:
        """A larger set than the incumbent: down a ladder of regions, and then refined."""
        to_beat, best = 0.0 if incumbent is None else 1.02 * incumbent.volume, None
        for region in self._regions:
            if np.prod(region) <= max(to_beat, 0.0 if best is None else best.volume):
                break
            found = self._maximise(degrees, region)
            if found is not None and self._spec.design.objective == "feasible":
                return found
            if found is not None and (best is None or found.volume > best.volume):
                best = found
            elif best is not None:
                break
        best = None if best is None else self._refined(degrees, best)
        return best if best is not None and best.volume > to_beat else None

    def _refined(self, degrees: Plan, best: Found) -> Found:
        """Fit the region to the ellipsoid: cut back the sides that it misses, push the others."""
        push, n = 1.2, len(self._reach)
        for _ in range(_REFINEMENTS + n):
            region = np.array(best.plan.region)
            used = np.sqrt(best.trial.value(best.trial.H).diagonal()[:n])
            cut = np.minimum(region, used * push)
            proposal = np.minimum(np.where(used > 0.98 * region, region * push, cut), self._reach)
            if not np.allclose(proposal, region, rtol=0.005, atol=0):
                found = self._maximise(degrees, proposal)
                if found is not None and found.volume > 1.002 * best.volume:
                    best = found
            push = math.sqrt(push)
        return best

    def _maximise(self, degrees: Plan, region: Floats) -> Found | None:
        """The largest ellipsoid in one region."""
        formulation = self._formulate(degrees, region)
        if formulation is None:
            return None
        self._synthesis.progress(f"degree {degrees.degree}, region {region.round(4).tolist()}")
        # Even where no controller exists, H = 0 fits. With H >= I a solver fails far more clearly.
        is_safe = self._floors or any((region <= other).all() for other in self._feasible[degrees])
        probe = Contracts(self._slow)
        if not is_safe and not self._run(formulation, probe).solution:
            return None
        goal = Fits(formulation, self._slow, self._floors, maximise=True)
        trial = self._run(formulation, goal)
        if not trial.solution:
            return None
        self._feasible[degrees].append(region)
        return Found(trial, trial.value(goal.W))

    def _accelerate(self, degrees: Plan, regions: Sequence[Floats], floors: list[Floats]) -> None:
        """Bisect on the speed log(1 - contraction), on growing regions until that stops helping."""
        tolerance, has_gained, idle = _SPEED_TOLERANCE[self._spec.design.objective], False, False
        for region in regions:
            formulation = self._formulate(degrees, region)
            if formulation is None or self._speed + tolerance >= 0 or (has_gained and idle):
                return
            solve = partial(self._at_speed, formulation, floors)
            reached = sm.bisect(solve, self._speed + tolerance, 0.0, tolerance=tolerance).value
            if reached is not None:
                self._speed, has_gained = reached, True
            idle = reached is None

    def _at_speed(
        self, formulation: Formulation, floors: list[Floats], speed: float
    ) -> sm.Solution:
        contraction = 1 - float(f"{math.exp(speed):.4g}")
        self._synthesis.progress(f"degree {formulation.plan.degree}, contraction {contraction:.6g}")
        trial = self._run(formulation, Fits(formulation, contraction, floors))
        if trial.solution:
            self._solved.append(trial)
        return trial.solution
