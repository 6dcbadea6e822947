"""The state condition under a bound for each row."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

import sosmodel as sm
from koopman_app.conditions.formulation import Plan, formulate
from koopman_app.conditions.regional import Rate
from koopman_app.conditions.row_decrease import RowDecrease
from koopman_app.errors import ProofFailure
from koopman_app.identification.coverage import uncovered
from koopman_app.identification.estimate import Fit
from koopman_app.identification.regional_fits import RegionalFits
from koopman_app.results.assumption import RowProof
from koopman_app.rounding import significant
from koopman_app.synthesis.designer import Designer, Models, Problem, Refusal, Trial, stretched_rate
from koopman_app.synthesis.goals import DecreaseOnly, Goal
from koopman_app.synthesis.rounded import rounded
from koopman_app.synthesis.rows.diagnosis import RowDiagnosis
from koopman_app.synthesis.settings import SETTINGS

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
_FASTEST_DECAY = 0.5
_LEAST_FLOOR = 1e-4  # of design.floor; a smaller one would cost size and gain nothing
_ABOVE_DECAY = 1.001  # so that the decay is still enough in four digits
_BELOW_FLOOR = 0.98  # so that the floor is still enough at a level a little under 1


class RowDesigner(Designer):
    """Solves the condition for all models within a box around those that fit the data."""

    has_multipliers = False

    def __init__(self, problem: Problem, fits: RegionalFits) -> None:
        super().__init__(problem, fits.sides)
        self._fits = fits
        self._chosen: dict[Plan, tuple[Fit, RowDecrease]] = {}

    def decrease(self, plan: Plan) -> RowDecrease:
        """The condition under a plan, with the bound that is least on its region."""
        return self._choose(plan)[1]

    def models(self, plan: Plan) -> Models:
        """A model that fits, the assumption, and the samples that bound all models that fit."""
        fit, _ = self._choose(plan)
        rows = RowProof(fit.assumption, fit.hull.polytopes.caps, fit.hull.supports)
        return Models(fit.hull.member, rows=rows)

    def solve(self, plan: Plan, goal: Goal) -> Trial:
        """Solve under a plan. With an estimated bound, leaving the samples is an objection."""
        trial = self._solve(self.decrease(plan), goal, with_offset=True)
        if not trial:
            return trial
        try:
            controller = rounded(trial, self.problem.spec)
        except ProofFailure as failure:
            return replace(trial, objection=f"{failure}.")
        if not self.problem.spec.from_data:
            return trial
        return replace(trial, objection=uncovered(controller, self.problem.data))

    def stabilise(self, plan: Plan, contraction: float) -> Trial:
        """Solve under a plan for any H and L. Without a size, the offset is left out."""
        return self._stabilise(self.decrease(plan), contraction)

    def slow_decay(self) -> float:
        """A small share of the relative change in one step, of the state that changes least."""
        data, centre = self.problem.data, self.problem.spec.system.states.equilibrium
        changes = np.abs(data.x_next - data.x).mean(axis=0) / np.abs(data.x - centre).mean(axis=0)
        return significant(_SLOW * np.clip(changes.min(), _LEAST_CHANGE, 1), 1)

    def explain(self, failures: Sequence[Trial], contraction: float) -> Refusal:
        """Name the row or the mode that blocks the design."""
        diagnosis = RowDiagnosis(
            self.problem, self._fits, lambda lighter: bool(self._stabilise(lighter, contraction))
        )
        objections = [trial.objection for trial in failures if trial.objection]
        tried = [self.decrease(trial.formulation.plan) for trial in failures]
        return diagnosis.refusal(objections, tried)

    def input_shares(self) -> Iterator[float]:
        """Narrower input limits, for as long as a row's bound rivals the effect of an input."""
        return self._fits.input_shares()

    def stretched(self, plan: Plan, rate: Rate) -> Rate:
        """With an offset, V must fall faster than is claimed, and the rest pays for the excess."""
        return self._stretched(self.decrease(plan), rate)

    def _choose(self, plan: Plan) -> tuple[Fit, RowDecrease]:
        if plan not in self._chosen:
            fit = self._fits.best_for(plan)
            bound = fit.assumption.bound
            formulation = formulate(replace(self.problem.spec, system=bound.system), plan)
            decrease = RowDecrease(formulation, bound, fit.hull.centre, fit.hull.spread)
            self._chosen[plan] = fit, decrease
        return self._chosen[plan]

    def _stabilise(self, decrease: RowDecrease, contraction: float) -> Trial:
        widths = decrease.formulation.sides.mean(axis=1)
        goal = DecreaseOnly(contraction, least=np.diag(widths**2))
        return self._solve(decrease, goal, with_offset=False)

    def _solve(self, decrease: RowDecrease, goal: Goal, *, with_offset: bool) -> Trial:
        formulation = decrease.formulation
        program, H, L = formulation.new_program()
        terms = goal.state(program, formulation, H, L)
        rate = self._stretched(decrease, terms.rate)
        if not with_offset:
            rate = rate._replace(excess=None)
        multipliers, blocks = decrease.stated(program, H, L, rate)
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
        return Trial(decrease, models, solution, H, L, replace(terms, rate=rate))

    def _stretched(self, decrease: RowDecrease, rate: Rate) -> Rate:
        plan, request = decrease.formulation.plan, self.problem.spec.design
        rate = stretched_rate(plan, rate)
        if not decrease.bound.offset.any():
            return rate
        is_asked = request.contraction is not None or request.objective == "rate"
        factor = _DECAY_FACTOR_IF_ASKED if is_asked else _DECAY_FACTOR
        decay = factor * (1 - rate.contraction)
        floor = request.floor
        if isinstance(decay, float):  # A parameter has no value to choose by.
            offset = (decrease.bound.offset / plan.sides.mean(axis=1)).max() * plan.stretch
            needed = min(_LEAST_ROOM * offset / np.sqrt(floor), _FASTEST_DECAY)
            decay = significant(max(decay * _ABOVE_DECAY, needed), 4)
            ample = (_AMPLE_ROOM * offset / decay) ** 2
            floor = significant(np.clip(ample, _LEAST_FLOOR * floor, floor), 3)
        surplus = decay * (1 - 1 / factor)
        return Rate(contraction=1 - decay, excess=_BELOW_FLOOR * floor * surplus)
