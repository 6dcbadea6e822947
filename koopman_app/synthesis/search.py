"""Choosing degrees, the region and the contraction for all but the global condition."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

import sosmodel as sm
from koopman_app.arrays import Floats
from koopman_app.conditions.decrease import Decrease
from koopman_app.conditions.formulation import Plan
from koopman_app.errors import InputError, ProofFailure
from koopman_app.paper.condition10 import Rate
from koopman_app.results.proof import Form
from koopman_app.synthesis import shapes
from koopman_app.synthesis.designer import Designer, Trial
from koopman_app.synthesis.goals import Contracts, Fits, Goal
from koopman_app.synthesis.shapes import Found, Move
from koopman_app.synthesis.speed import SpeedSearch

MAX_EQUATIONS = 12_000
# Regions to try: shares of the state box, or multiples of the box that must be certified.
_SHARES = (1.0, 0.7, 0.5, 0.35, 0.25, 0.125, 1 / 16, 1 / 64, 1 / 512)
_MULTIPLES = (1e9, 4, 2.5, 1.8, 1.45, 1.2, 1.005)
_REFINEMENTS = 3
# Better degrees are tried up to this many equations: to improve a result, and to get one at all.
_CHEAP, _WORTH_RESCUING = 1000, 5000
# The climb's steps, and its budget for up to four states. A unit is roughly a second.
_STEPS, _BUDGET = (1.5, 1.2, 1.07), 25
_WORTHWHILE = 1.01
# The share of the largest set's radius that is kept while the contraction is improved.
_KEPT = {"region": 0.98, "rate": 0.5}
_SPEED_TOLERANCE = {"region": 0.3, "rate": 0.02}


def equations_of(form: Form) -> int:
    """How many equations the decrease constraint has, at most."""
    formulation, program = form.formulation, sm.Program(form.formulation.indeterminates)
    H, L = program.symmetric_matrix("H", formulation.size), formulation.gain(program)
    small = replace(form, samples=form.samples[:1]) if isinstance(form, Decrease) else form
    return small.require(program, H, L, Rate()).equations


def require_affordable(equations: int) -> None:
    """Raise InputError if the SDP is past the size limit."""
    if equations > MAX_EQUATIONS:
        raise InputError(
            f"these degrees and this lifting give an SDP with up to {equations:,} "
            f"equations; the limit is {MAX_EQUATIONS:,}. Lower the degree or shorten the lifting."
        )


class RegionSearch:
    """Finds the largest certified set at a slow contraction, and then trades size for speed."""

    def __init__(self, designer: Designer, slow: float) -> None:
        self._designer, self._request, self._slow = designer, designer.spec.design, slow
        self._limits, box = designer.sides, self._request.contains
        reach, self._needed = self._limits.min(axis=1), None
        self._regions = [reach * share for share in _SHARES]
        if box is not None:
            self._needed = (box - designer.spec.system.states.equilibrium[:, None]) * [-1, 1]
            least = self._needed.max(axis=1)
            grown = (np.minimum(least * k, reach) for k in _MULTIPLES if (least < reach).all())
            self._regions = [np.array(region) for region in dict.fromkeys(map(tuple, grown))]
        self.failures: list[Trial] = []
        self._solved: list[Trial] = []
        self._best: Found | None = None
        self._feasible: list[Plan] = []
        self._tried: set[Plan] = set()
        self._budget = _BUDGET * max(len(reach) / 4, 1) ** 3
        self._faster = SpeedSearch(
            self._run,
            designer.effort.deadline.progress,
            slow,
            _SPEED_TOLERANCE["rate" if self._request.objective == "rate" else "region"],
            self._solved.append,
        )

    def candidates(self) -> list[Trial]:
        """Solved trials, the best first. The later ones are there in case its proof fails."""
        self._designer.effort.deadline.run(self._search)
        return [*self._solved[:0:-1][:2], *self._solved[:1]]

    def _search(self) -> None:
        request, has_rows = self._request, self._designer.spec.row_residual is not None
        is_held = request.objective == "rate" and self._needed is not None
        for degrees in self._ladder() if self._regions else ():
            if is_held:
                plans = [self._on(degrees, region) for region in self._regions[::-1]]
                self._faster.accelerate(map(self._form, plans), [])
            elif self._largest(degrees) and (
                request.objective == "feasible" or has_rows or self._is_full
            ):
                break
        if not (is_held or (request.objective == "feasible" and self._solved) or self._is_full):
            for share in self._designer.input_shares() if self._regions else ():
                if not self._largest(replace(next(self._ladder()), inputs=share)) and self._solved:
                    break
        if not self._solved and not request.symmetric and self._needed is not None:
            self._start_lopsided(self._needed)
        if self._best is None or request.objective == "feasible":
            return
        if not is_held and (has_rows or (not request.symmetric and request.objective == "region")):
            self._climb()
        if request.contraction is not None:
            return
        best, kept = self._best, _KEPT[request.objective] ** 2
        if request.objective == "region":
            self._faster.trade(best.trial.form, best.W, kept)
            return
        shares = (1.0,) if is_held else (0.55, 0.75, 1.0)
        plans = [shapes.on_region(best.plan, best.plan.sides * k, self._limits) for k in shares]
        self._faster.accelerate(map(self._form, plans), [] if is_held else [kept * best.W])

    @property
    def _is_full(self) -> bool:
        """Whether only a lean could still enlarge the set."""
        if self._best is None or self._best.plan.lean:
            return False
        return bool(self._best.volume > 0.95 * self._limits.min(axis=1).prod())

    @property
    def _degrees(self) -> range:
        """Those that the gain may have."""
        return range(3) if (asked := self._request.degree) is None else range(asked, asked + 1)

    def _ladder(self) -> Iterator[Plan]:
        """The degrees to try, for as long as they are worth their cost.

        Constant multipliers keep the SDP small, and polynomial ones seldom give a larger set.
        """
        lowest, degrees = self._degrees[0], self._degrees[::-1]
        multipliers = 2 * bool(lowest and self._request.denominator.free_symbols)
        first = Plan(lowest, multipliers, 3)
        if self._equations(first) > _CHEAP:
            first = Plan(lowest, multipliers, 1)
            require_affordable(self._equations(first))
        yield first

        richer = [Plan(degree, multipliers, 3) for degree in degrees]
        if (second := self._finest(richer, _CHEAP) or first) != first:
            yield second
        if self._designer.spec.row_residual is not None:
            return
        for rescue in (richer, [Plan(d, 2, e) for d in degrees for e in (3, 1)]):
            if self._solved or (self._needed is not None and not self._request.symmetric):
                return
            # A costly rung gets one try, on the region with the best chance.
            self._regions = self._regions[-1:] if self._needed is None else self._regions[:1]
            last = self._finest(rescue, _WORTH_RESCUING)
            if last is not None and last not in (first, second):
                yield last

    def _on(self, degrees: Plan, region: Floats) -> Plan:
        return replace(degrees, region=tuple(region.tolist()))

    def _finest(self, plans: Sequence[Plan], limit: int) -> Plan | None:
        """The first of these degrees whose SDP has at most `limit` equations."""
        return next((plan for plan in plans if self._equations(plan) <= limit), None)

    def _equations(self, degrees: Plan) -> int:
        try:
            return equations_of(self._designer.form(self._on(degrees, self._regions[-1])))
        except sm.ModelError as error:
            raise InputError(f"system.lifting: {error}") from None

    def _form(self, plan: Plan) -> Form | None:
        """None if the lifting cannot be enclosed on this region, as when it holds a pole."""
        try:
            return self._designer.form(plan)
        except sm.ModelError:
            return None

    def _run(self, form: Form, goal: Goal) -> Trial:
        self._designer.effort.deadline.check()
        trial = self._designer.run(form, goal, exploring=True)
        if not trial:
            self.failures.append(trial)
        return trial

    def _largest(self, degrees: Plan) -> bool:
        """Whether these degrees give a larger set: down a ladder of regions, and then refined."""
        before, best = self._best, None
        to_beat = 0.0 if before is None else 1.02 * before.volume
        for region in self._regions:
            if np.prod(region) <= max(to_beat, 0.0 if best is None else best.volume):
                break
            found = self._maximise(self._on(degrees, region), to_beat)
            if found is not None and self._request.objective == "feasible":
                return True
            if found is not None and (best is None or found.volume > best.volume):
                best = found
            elif best is not None:
                break
        push = 1.2
        for _ in range(_REFINEMENTS + len(self._limits)):
            if best is None or self._designer.spec.row_residual is not None:
                break
            plan, push = shapes.fitted(self._limits, push, best), math.sqrt(push)
            if not np.allclose(plan.sides, best.plan.sides, rtol=0.005, atol=0):
                found = self._maximise(plan, to_beat)
                best = found if found is not None and found.volume > 1.002 * best.volume else best
        return self._best is not before

    def _start_lopsided(self, needed: Floats) -> None:
        """Lean as design.contains does."""
        half = needed.mean(axis=1)
        centre, shape = (needed[:, 1] - needed[:, 0]) / 2, np.diag(len(half) * half**2)
        for multiple in (1.02, 1.15, 1.45, 1.8, 2.5):
            sides = multiple * half[:, None] + centre[:, None] * [-1, 1]
            for degree in self._degrees:
                plan = shapes.around(Plan(degree, 0, 3), centre, shape, sides, self._limits)
                if plan is not None and self._gain(plan, _WORTH_RESCUING):
                    return

    def _climb(self) -> None:
        """Try each move with shrinking steps, and repeat it for as long as the set grows."""
        hopeless = set()
        for factor in _STEPS:
            for number, move in enumerate(self._moves(factor)):
                tries, gain = 0, math.inf
                while number not in hopeless and self._budget > 0 and gain > _WORTHWHILE:
                    assert self._best is not None
                    plan = move(self._best)
                    gain, tries = 1.0 if plan is None else self._gain(plan, 2 * _CHEAP), tries + 1
                # A set that shrinks in step with its region is held by that, and not by the plant.
                if tries == 1 and 0 < gain < factor**-0.75:
                    hopeless.add(number)

    def _moves(self, factor: float) -> Iterable[Move]:
        def richer(found: Found) -> Plan | None:
            degree = found.plan.degree + 1
            pushed = shapes.fitted(self._limits, factor, found)
            return replace(pushed, degree=degree) if degree in self._degrees else None

        if not self._is_full:
            yield from shapes.sizings(self._limits, factor)
            yield richer
        if not self._request.symmetric and self._request.objective == "region":
            yield from shapes.leanings(self._limits, factor)

    def _gain(self, plan: Plan, limit: int) -> float:
        """Its volume over the best so far; 0 unless it is new, with at most `limit` equations."""
        before = self._best
        if plan in self._tried or (form := self._form(plan)) is None:
            return 0.0
        if (equations := equations_of(form)) > max(
            limit, equations_of(before.trial.form) if before else 0
        ):
            return 0.0
        self._budget -= 0.3 + 2.5 * (equations / _CHEAP) ** 1.5
        found = self._maximise(plan, _WORTHWHILE * before.volume if before else 0.0)
        return 0.0 if found is None else found.volume / before.volume if before else math.inf

    def _maximise(self, plan: Plan, to_beat: float) -> Found | None:
        """The largest ellipsoid in one region. If it is the best so far, it is kept."""
        self._tried.add(plan)
        if (form := self._form(plan)) is None:
            return None
        share = 0.0 if self._best is None else self._best.volume / self._limits.mean(axis=1).prod()
        self._designer.effort.deadline.progress(
            f"degree {plan.degree}; the best set so far is {share:.2%} of the largest ellipsoid"
        )
        # Even where no controller exists, H = 0 fits. With H >= I a solver fails far more clearly.
        is_known = any(
            other.degree <= plan.degree
            and other.inputs == plan.inputs
            and (plan.sides <= other.sides).all()
            for other in self._feasible
        )
        is_safe = self._needed is not None or (is_known and not plan.lean)
        if not is_safe and not self._run(form, Contracts(self._slow)):
            return None
        goal = Fits(form.formulation, self._slow, maximise=True)
        try:
            if not (trial := self._run(form, goal)):
                return None
        except ProofFailure:  # V would have a pole in design.contains.
            return None
        self._feasible.append(plan)
        found = Found(trial, trial.value(goal.W))
        if found.volume > max(to_beat, 0.0 if self._best is None else self._best.volume):
            self._best, self._solved[:] = found, [trial]
        return found
