"""The trials of one region search, and what they have shown so far."""

import sosmodel as sm
from koopman_app.lab.conditions.formulation import Plan
from koopman_app.lab.errors import ProofFailure
from koopman_app.lab.search.designer import Designer, Trial
from koopman_app.lab.search.goals import Goal, WithinLimits
from koopman_app.lab.search.settings import SETTINGS
from sosmodel.support import significant

_DECAY_DIGITS = 4  # finer than the search resolves, and short enough to print


class Explorer:
    """Runs a designer's trials and keeps their outcomes, so that a search can stop at any time.

    Attributes
    ----------
    slow
        The contraction at which sets are compared.
    best
        The largest set at that contraction, or None.
    solved
        The trial of `best`, and after it the ever faster ones that were found from it.
    failures
        The trials that gave no controller.
    """

    def __init__(self, designer: Designer) -> None:
        self.designer = designer
        self.deadline = designer.problem.deadline
        self.request = designer.spec.design
        self.slow = designer.slow_contraction()
        self.best: Trial | None = None
        self.solved: list[Trial] = []
        self.failures: list[Trial] = []
        self.tried: set[Plan] = set()
        self._feasible: list[Plan] = []

    @property
    def volume(self) -> float:
        """The volume of the best set, as `Trial` measures it; 0 if there is none."""
        return 0.0 if self.best is None else self.best.volume

    @property
    def is_full(self) -> bool:
        """Whether the best set fills the box so well that only a lean could still enlarge it."""
        if self.best is None or self.best.plan.lean:
            return False
        return bool(self.volume > SETTINGS.full_share * self.designer.sides.min(axis=1).prod())

    @property
    def gain_degrees(self) -> range:
        """The degrees that the gain may have."""
        asked = self.request.degree
        return range(SETTINGS.highest_degree + 1) if asked is None else range(asked, asked + 1)

    def can_set_up(self, plan: Plan) -> bool:
        """Whether the lifting can be enclosed on a plan's region, which it cannot at a pole."""
        try:
            self.designer.decrease(plan)
        except sm.ModelError:
            return False
        return True

    def equations(self, plan: Plan) -> int:
        """The size of a plan's SDP. Raises ModelError if the plan cannot be set up."""
        return self.designer.decrease(plan).equations

    def contraction(self, decay: float) -> float:
        """The contraction in short digits for a decay, announced as the next one to be tried."""
        contraction = 1 - significant(decay, _DECAY_DIGITS)
        self.deadline.progress(f"trying the contraction {contraction:.6g}")
        return contraction

    def solve(self, plan: Plan, goal: Goal) -> Trial:
        """Run one trial, unless the time is up."""
        self.deadline.check()
        return self._noted(self.designer.solve(plan, goal))

    def maximise(self, plan: Plan, to_beat: float) -> Trial | None:
        """Find the largest ellipsoid under a plan. Keep it if it beats the best and a volume."""
        self.tried.add(plan)
        if not self.can_set_up(plan):
            return None
        share = self.volume / self.designer.sides.mean(axis=1).prod()
        self.deadline.progress(
            f"degree {plan.degree}; the best set so far is {share:.2%} of the largest ellipsoid"
        )
        self.deadline.check()
        # Even where no controller exists, H = 0 fits. With H >= I a solver fails far more clearly.
        is_sized = self.request.contains is not None
        needs_probe = not (is_sized or self._is_known_feasible(plan))
        if needs_probe and not self._noted(self.designer.stabilise(plan, self.slow)):
            return None
        try:
            trial = self.solve(plan, WithinLimits(self.slow, maximise=True))
        except ProofFailure:  # V would have a pole in design.contains.
            return None
        if not trial:
            return None
        self._feasible.append(plan)
        if trial.volume > max(to_beat, self.volume):
            self.best = trial
            self.solved = [trial]
        return trial

    def _noted(self, trial: Trial) -> Trial:
        if not trial:
            self.failures.append(trial)
        return trial

    def _is_known_feasible(self, plan: Plan) -> bool:
        """Whether a symmetric plan asks no more than one that has been solved."""
        return not plan.lean and any(
            other.degree <= plan.degree
            and other.inputs == plan.inputs
            and (plan.sides <= other.sides).all()
            for other in self._feasible
        )
