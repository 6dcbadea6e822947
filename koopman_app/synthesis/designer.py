"""What the region search needs of a kind of residual bound."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import ClassVar

from koopman_app.conditions.decrease import Decrease
from koopman_app.conditions.plan import Plan
from koopman_app.conditions.regional import Rate
from koopman_app.synthesis.goals import Goal
from koopman_app.synthesis.trials import Models, Problem, Refusal, Trial
from sosmodel.support import Floats

_STRICTLY = 1 + 1e-6  # so that the claim still follows once it is rounded


class Designer(ABC):
    """Solves the regional or state condition under one kind of bound, and explains a failure.

    A region may reach `sides` below and above the equilibrium, for each state.
    """

    has_multipliers: ClassVar[bool]
    """Whether the condition has multipliers that may be polynomials."""

    def __init__(self, problem: Problem, sides: Floats) -> None:
        self.problem = problem
        self.sides = sides

    @abstractmethod
    def decrease(self, plan: Plan) -> Decrease:
        """The condition under a plan, as printed. Raises ModelError if it cannot be set up."""

    @abstractmethod
    def models(self, plan: Plan) -> Models:
        """What a proof of `decrease` under this plan stores about the models that fit."""

    @abstractmethod
    def solve(self, plan: Plan, goal: Goal) -> Trial:
        """Solve the condition under a plan, for a goal that gives the set a size."""

    @abstractmethod
    def stabilise(self, plan: Plan, contraction: float) -> Trial:
        """Solve the condition under a plan for any H and L, with no heed to the limits."""

    @abstractmethod
    def slow_decay(self) -> float:
        """A value of 1 - contraction that is so small that it hardly limits the set, as a rule."""

    @abstractmethod
    def explain(self, failures: Sequence[Trial], contraction: float) -> Refusal:
        """Say why a search that began at this contraction had only these failed trials."""

    def refusal_from_data(self) -> Refusal | None:
        """What is wrong with the data themselves, if anything."""
        return None

    def refusal_at_a_point(self) -> Refusal | None:
        """Evidence that the condition fails at one state whatever the degrees, if any is found."""
        return None

    def slow_contraction(self) -> float:
        """The contraction at which the search looks for the largest set."""
        return self.problem.spec.design.contraction or 1 - self.slow_decay()

    def input_shares(self) -> Iterator[float]:
        """Shares of the input box on which the bound might be so much smaller that it pays."""
        return iter(())

    def stretched(self, plan: Plan, rate: Rate) -> Rate:
        """What to ask of the condition under a plan, so that this rate follows."""
        return stretched_rate(plan, rate)


def stretched_rate(plan: Plan, rate: Rate) -> Rate:
    """The rate of the stretched step from which this one follows; see `lopsided`."""
    if not plan.lean:
        return rate
    decay = (1 - rate.contraction) * (2 * plan.stretch - 1) * _STRICTLY
    return Rate(contraction=1 - decay)
