"""The regional and state conditions under the paper's bound."""

from collections.abc import Sequence

from koopman_app.lab.conditions.decrease import SampleDecrease
from koopman_app.lab.conditions.formulation import Plan, at_point, formulate
from koopman_app.lab.norm_bound.diagnosis import last_refusal
from koopman_app.lab.norm_bound.sample_trials import SampleTrials
from koopman_app.lab.results.proof import Models
from koopman_app.lab.search.designer import Designer, Problem, Trial
from koopman_app.lab.search.goals import DecreaseOnly, Goal
from koopman_app.lab.search.refusal import Refusal
from sosmodel.support import significant

# The slow decay is cut by these factors in turn, until the equilibrium allows twice as much.
_SLOWER = (1, 0.1, 0.01)
_ROOM = 2


class LemmaDesigner(Designer):
    """Solves the condition for all models in the consistent set of Lemma 1."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem, problem.spec, problem.spec.system.states.sides)
        self.trials = SampleTrials(problem)
        self._decreases: dict[Plan, SampleDecrease] = {}

    def decrease(self, plan: Plan) -> SampleDecrease:
        """The condition under a plan, with a multiplier for every sample."""
        if plan not in self._decreases:
            self._decreases[plan] = self.trials.as_printed(formulate(self.problem.spec, plan))
        return self._decreases[plan]

    def models(self, plan: Plan) -> Models:
        """The central model of the consistent set, and all samples."""
        return self.trials.models(self.decrease(plan))

    def solve(self, plan: Plan, goal: Goal) -> Trial:
        """Solve under a plan, with multipliers for the samples that matter."""
        formulation = self.decrease(plan).formulation
        return self.trials.solve(formulation, goal, self.problem.exploring_solver)

    def stabilise(self, plan: Plan, contraction: float) -> Trial:
        """Solve under a plan for any H >= I and L."""
        return self.solve(plan, DecreaseOnly(contraction))

    def slow_decay(self) -> float:
        """A hundredth of the state's typical relative change in one step."""
        return self.trials.slow_decay

    def slow_contraction(self) -> float:
        """The spec's contraction, or else one that the condition meets at the equilibrium."""
        spec = self.problem.spec
        if spec.design.contraction is not None:
            return spec.design.contraction
        for share in _SLOWER:
            decay = significant(share * self.slow_decay(), 1)
            goal = DecreaseOnly(1 - _ROOM * decay)
            if self.trials.solve(at_point(spec), goal, self.problem.exploring_solver):
                break
        return 1 - decay

    def explain(self, failures: Sequence[Trial], contraction: float) -> Refusal:
        """Evidence from the corners of design.contains, or else what to try."""
        return last_refusal(self.trials, failures)
