"""The state condition under a bound for each row."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_discrete_are

import sosmodel as sm
from koopman_app.lab.conditions.formulation import Candidate, Plan, formulate
from koopman_app.lab.conditions.regional import Rate
from koopman_app.lab.conditions.row_decrease import RowDecrease
from koopman_app.lab.data.record import Record
from koopman_app.lab.results.assumption import controlled
from koopman_app.lab.results.proof import Models
from koopman_app.lab.row_bound.coverage import coverage
from koopman_app.lab.row_bound.diagnosis import RowDiagnosis
from koopman_app.lab.row_bound.estimate import Fit
from koopman_app.lab.row_bound.regional_fits import RegionalFits
from koopman_app.lab.search.designer import Designer, Problem, Trial, stretched_rate
from koopman_app.lab.search.goals import DecreaseOnly, Goal, LeastFloor
from koopman_app.lab.search.refusal import Refusal
from koopman_app.lab.search.settings import SETTINGS
from koopman_app.lab.search.speed import best_decay
from koopman_app.lab.spec.spec import is_given
from koopman_app.paper.condition10 import Entry
from sosmodel.support import Floats, significant

_SLOW = 1 / 500  # of the least relative change of a state in one step; an offset takes five times
_LEAST_CHANGE = 1e-6  # of a state in one step; a state that never moves must not make the decay 0
# Beside a tiny weight, S would grow until doubles fail. This cap costs about 2% of the decay.
_CAP = 50

# With an offset, V+ <= (1 - decay) V + excess, so V settles near excess / decay. The condition is
# asked for more decay than is claimed, and the surplus pays for the excess.
_DECAY_FACTOR = 5
_DECAY_FACTOR_IF_ASKED = 1.25  # Where the rate is asked for, little of it is given away.
# The state settles near offset / decay, and the floor's radius is a multiple of that.
_LEAST_ROOM = 2
_AMPLE_ROOM = 12
_FASTEST_DECAY = 0.8
_LEAST_FLOOR = 1e-4  # of design.floor; a smaller one would cost size and gain nothing
_ABOVE_DECAY = 1.001  # so that the decay is still enough in four digits
_BELOW_FLOOR = 0.98  # so that the floor is still enough at a level a little under 1
_FLOOR_ROOM = 1.2  # At the least floor the set has no freedom left, so the search allows more.
_HIGH_FLOOR = 0.25  # of the level; no larger set is worth more than this
_HIGHEST_FLOOR = 0.8  # of the level; a higher one would leave next to nothing to claim
_REGIONS = 5  # of the search's, on which the least floor is looked for in turn


class LeastFloorFound(NamedTuple):
    """The condition's `decay` at which the `floor` is least, or is low enough."""

    decay: float
    floor: float


class RowDesigner(Designer):
    """Solves the condition for the models of some `fits`. An estimate has its `record`."""

    def __init__(self, problem: Problem, fits: RegionalFits, record: Record | None = None) -> None:
        self.fits, self._record = fits, record
        self._is_log = record is not None and record.is_log
        self._chosen: dict[Plan, tuple[Fit, RowDecrease]] = {}
        system = fits.whole.bound.system
        self._coverage = None
        if record is not None:
            noise = fits.whole.misses * (system.memory is not None)
            self._coverage = coverage(system, record.points[record.is_usable], noise)
        spec = controlled(problem.spec, fits.whole.assumption)
        request = spec.design
        if self._coverage is not None or request.weights is not None:  # Both are about ellipsoids.
            request = replace(request, symmetric=True)
        if self.has_fixed_region or request.weights is not None:
            request = replace(request, degree=request.degree or 0)
        super().__init__(problem, replace(spec, design=request), fits.sides)

    @property
    def has_fixed_region(self) -> bool:
        """Whether no move of the region could help: the model is linear, and samples limit it."""
        bound = self.fits.whole.bound
        is_linear = len(bound.system.lifting) == len(bound.system.states)
        return self._coverage is not None and is_linear

    @property
    def weighs_speed(self) -> bool:
        """Whether the objective "region" weighs speed against size, and does not put size first.

        It does by default. For a log it always does, since the edge of the samples is no limit.
        """
        is_default = self._record is not None and not is_given(self.spec, "design.objective")
        return self._is_log or is_default

    @cached_property
    def _least_floor_found(self) -> LeastFloorFound | None:
        """None if the offset hardly matters; else a decay, and a floor that may be infinite."""
        bound, request = self.fits.whole.bound, self.spec.design
        needed = _LEAST_ROOM * self._relative_offset(bound.offset, self.sides) / request.floor**0.5
        slowest = self._decay_factor * self._slowest_claim
        if not bound.offset.any() or (needed <= slowest and not self._is_log):
            return None
        start = max(slowest, min(needed, self._least_change))
        for share in SETTINGS.region_shares[:_REGIONS]:
            region = tuple((share * self.sides.min(axis=1)).tolist())
            plan = Plan(0, 0, SETTINGS.coarse_enclosure, region)
            if found := self._least_floor_on(plan, min(start, _FASTEST_DECAY)):
                return found
        return LeastFloorFound(min(max(slowest, needed), _FASTEST_DECAY / 2), math.inf)

    @property
    def least_floor(self) -> float:
        """The least floor that was found, as a share of the level; 0 if it hardly matters."""
        return 0.0 if self._least_floor_found is None else self._least_floor_found.floor

    def decrease(self, plan: Plan) -> RowDecrease:
        """The condition under a plan, with the bound that is least on its region."""
        return self._choose(plan)[1]

    def models(self, plan: Plan) -> Models:
        """A model that fits, the assumption, and what bounds all models that it covers."""
        assumption = self._choose(plan)[0].assumption
        return Models(member=assumption.member, assumption=assumption)

    def solve(self, plan: Plan, goal: Goal) -> Trial:
        """Solve under a plan."""
        return self._solve(self.decrease(plan), goal, is_sized=True)

    def stabilise(self, plan: Plan, contraction: float) -> Trial:
        """Solve under a plan for any H and L. Without a size, the offset is left out."""
        decrease = self.decrease(plan)
        rate = self._stretched(decrease, Rate(contraction=contraction))
        return self._stabilise(decrease, rate.contraction)

    def restrict(self, candidate: Candidate) -> None:
        """Keep (x, u) where the samples are, and give the gain that LQR weights ask for."""
        formulation, program, H, L = candidate
        if self._coverage is not None:
            reached = self._coverage @ sm.vstack(H, L)
            inside = sm.symmetric_blocks([[sm.eye(len(self._coverage)), reached], [H]])
            program.require_sos(inside, formulation.domain, name="coverage")
        if (gain := self._lqr_gain) is not None:
            program.require(gain @ H == L, name="LQR")

    def slow_decay(self) -> float:
        """One that hardly limits the set, and is enough for the floor."""
        if self._least_floor_found is None:
            return self._slowest_claim
        return significant(self._least_floor_found.decay / _DECAY_FACTOR, 3)

    def higher_floors(self) -> Iterator[float]:
        """Twice the floor, and so on; unless it is given, or a static law meets the default."""
        floor, request = self._allowed_floor, self.spec.design
        is_usual = floor == request.floor and self.spec.system.memory is None
        while not (is_usual or is_given(self.spec, "design.floor")) and floor < _HIGH_FLOOR:
            floor = min(2 * floor, _HIGH_FLOOR)
            yield floor

    def with_least_floor(self, trial: Trial) -> Trial | None:
        """For a log, trade 2% of the set's radius for as low a floor as that buys."""
        rate = trial.terms.rate
        if not self._is_log or rate.floor is None or trial.plan.lean:
            return None
        self.problem.deadline.check()
        kept = SETTINGS.radius_kept_for_region**2 * trial.W
        contraction, excess, floor = (float(trial.value(entry)) for entry in rate[1:])
        lower = self.solve(trial.plan, LeastFloor(contraction, excess / floor, [kept]))
        return lower if lower and lower.floor < floor else None

    def refusal_for_the_floor(self) -> Refusal | None:
        """The refusal for a log whose least floor is too high, since no search would help."""
        if self._is_log and self._allowed_floor < self.least_floor < math.inf:
            return self.explain([], 1 - self._slowest_claim)
        return None

    def explain(self, failures: Sequence[Trial], contraction: float) -> Refusal:
        """Name what blocks the design."""
        plans = [trial.plan for trial in failures] or list(self._chosen)
        diagnosis = RowDiagnosis(
            self.spec,
            self._record or Record(self.spec.system, self.problem.data),
            self.fits,
            self.least_floor,
            lambda lighter: bool(self._stabilise(lighter, 1 - self._slowest_claim)),
        )
        return diagnosis.refusal(list(map(self.decrease, plans)), self._coverage)

    def stretched(self, plan: Plan, rate: Rate) -> Rate:
        """Ask for a faster decay than is claimed, so that the surplus pays for an offset."""
        return self._stretched(self.decrease(plan), rate)

    @cached_property
    def _least_change(self) -> float:
        """The relative change in one step, of the measured state that changes least."""
        data, system = self.problem.data, self.spec.system
        sizes = np.abs(data.x - system.states.equilibrium[: system.measured]).mean(axis=0)
        changes = np.abs(data.x_next - data.x).mean(axis=0) / sizes
        return float(np.clip(changes.min(), _LEAST_CHANGE, 1))

    @property
    def _slowest_claim(self) -> float:
        asked = self.spec.design.contraction
        return significant(_SLOW * self._least_change, 1) if asked is None else 1 - asked

    @property
    def _decay_factor(self) -> float:
        request = self.spec.design
        is_asked = request.contraction is not None or request.objective == "rate"
        return _DECAY_FACTOR_IF_ASKED if is_asked else _DECAY_FACTOR

    @property
    def _allowed_floor(self) -> float:
        """The spec's floor. Unless it is given, a log may have as much as it needs."""
        default = self.spec.design.floor
        if not self._is_log or is_given(self.spec, "design.floor") or self.least_floor == math.inf:
            return default
        return significant(np.clip(_FLOOR_ROOM * self.least_floor, default, _HIGHEST_FLOOR), 3)

    @cached_property
    def _lqr_gain(self) -> Floats | None:
        """For the linear part of the model on the whole box; None if that has none."""
        if (weights := self.spec.design.weights) is None:
            return None
        system = self.fits.whole.bound.system
        A, B = system.linearisation(self.fits.whole.centre)
        n = system.measured
        Q, R = np.diag(np.pad(weights[:n], (0, len(A) - n))), np.diag(weights[n:])
        try:
            P = solve_discrete_are(A, B, Q, R)
        except (np.linalg.LinAlgError, ValueError):
            return np.zeros(B.T.shape)  # The search then fails, and says why.
        return np.asarray(-np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A))

    def _least_floor_on(self, plan: Plan, start: float) -> LeastFloorFound | None:
        try:
            decrease = self.decrease(plan)
        except sm.ModelError:  # The lifting has a pole in this region.
            return None
        if not self._stabilise(decrease, 1 - self._decay_factor * self._slowest_claim):
            return None
        floors: dict[float, float] = {}
        decay = best_decay(
            cache(partial(self._floor_score, decrease, floors)), start, _FASTEST_DECAY
        )
        return None if decay is None else LeastFloorFound(decay, floors[decay])

    def _floor_score(
        self, decrease: RowDecrease, floors: dict[float, float], decay: float
    ) -> float:
        """Score a decay: the lower its least floor the better, until the set has ample room."""
        self.problem.deadline.progress(f"looking for the least floor, at the decay {decay:.2g}")
        claimed = max(decay / _DECAY_FACTOR, self._slowest_claim)
        if claimed >= decay:
            return 0.0
        surplus = significant(_BELOW_FLOOR * (decay - claimed), 4)
        goal = LeastFloor(1 - significant(decay, 4), surplus)
        if not (trial := self._solve(decrease, goal, is_sized=True)):
            return 0.0
        floors[decay] = trial.floor
        return 1 / max(floors[decay], self.spec.design.floor / _LEAST_ROOM**2)

    def _choose(self, plan: Plan) -> tuple[Fit, RowDecrease]:
        if plan not in self._chosen:
            fit = self.fits.best_for(plan)
            formulation = formulate(replace(self.spec, system=fit.bound.system), plan)
            self._chosen[plan] = fit, RowDecrease(formulation, fit.bound, fit.centre, fit.spread)
        return self._chosen[plan]

    def _stabilise(self, decrease: RowDecrease, contraction: Entry) -> Trial:
        widths = decrease.formulation.sides.mean(axis=1)
        goal = DecreaseOnly(contraction, least=np.diag(widths**2))
        return self._solve(decrease, goal, is_sized=False)

    def _solve(self, decrease: RowDecrease, goal: Goal, *, is_sized: bool) -> Trial:
        candidate = decrease.formulation.candidate()
        formulation, program, H, _ = candidate
        terms = goal(candidate)
        rate = terms.rate
        if is_sized:
            self.restrict(candidate)
            rate = self._stretched(decrease, rate) if rate.excess is None else rate
        multipliers, blocks = decrease.stated(candidate, rate)
        decrease.require_sos(program, sm.symmetric_blocks(blocks))

        widths = formulation.sides.mean(axis=1)
        units = np.append(widths, decrease.bound.system.inputs.sides.mean(axis=1))
        cap = sm.congruence(H, np.diag(1 / widths)).trace() * (_CAP / (1 - rate.contraction))
        S = multipliers["S"]
        program.require([S[j, j] <= cap * unit**2 for j, unit in enumerate(units)], name="cap")

        solution = program.solve(
            self.problem.exploring_solver,
            tolerance=SETTINGS.tolerance,
            time_limit=self.problem.deadline.time_limit,
            prove=False,
        )
        models = self.models(formulation.plan)
        return Trial(decrease, models, solution, candidate, replace(terms, rate=rate))

    def _stretched(self, decrease: RowDecrease, rate: Rate) -> Rate:
        plan = decrease.formulation.plan
        floor = rate.floor if isinstance(rate.floor, float) else self._allowed_floor
        rate = stretched_rate(plan, rate)
        if not decrease.bound.offset.any():
            return rate
        claimed = 1 - rate.contraction
        decay = self._decay_factor * claimed
        if isinstance(decay, float):  # A parameter has no value to choose by.
            decay *= _ABOVE_DECAY
            if self._least_floor_found is not None and self._decay_factor != _DECAY_FACTOR:
                decay = max(decay, self._least_floor_found.decay)
            decay = significant(decay, 4)
            claimed = max(claimed * _ABOVE_DECAY, decay / _DECAY_FACTOR)
            offset = self._relative_offset(decrease.bound.offset, plan.sides) * plan.stretch
            ample = (_AMPLE_ROOM * offset / decay) ** 2
            if not self._is_log:
                floor = significant(np.clip(ample, _LEAST_FLOOR * floor, floor), 3)
        return Rate(None, 1 - decay, _BELOW_FLOOR * floor * (decay - claimed), floor)

    @staticmethod
    def _relative_offset(offset: Floats, sides: Floats) -> float:
        return float((offset / sides[: len(offset)].mean(axis=1)).max())
