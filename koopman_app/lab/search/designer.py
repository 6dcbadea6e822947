"""What a design is given, what its trials give back, and what it needs of a residual bound."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

import sosmodel as sm
from koopman_app.lab.conditions.decrease import Decrease
from koopman_app.lab.conditions.formulation import Candidate, Plan
from koopman_app.lab.conditions.regional import Rate
from koopman_app.lab.data.dataset import Dataset
from koopman_app.lab.errors import InputError
from koopman_app.lab.results.controller import ellipsoid, sides_of
from koopman_app.lab.results.proof import Models
from koopman_app.lab.search.goals import Goal, GoalTerms
from koopman_app.lab.search.refusal import Refusal
from koopman_app.lab.search.settings import SETTINGS
from koopman_app.lab.spec.spec import Spec
from koopman_app.paper.condition10 import Entry
from sosmodel.support import Floats

_STRICTLY = 1 + 1e-6  # so that the claim still follows once it is rounded


@dataclass(frozen=True, eq=False)
class Problem:
    """A spec with its samples, the solver to use, and when the search must end."""

    spec: Spec
    data: Dataset
    solver: str = "auto"
    deadline: sm.Deadline = field(default_factory=sm.Deadline)

    @property
    def exploring_solver(self) -> str:
        """The solver for one trial of many, which is not worth a slow second opinion."""
        return "native" if self.solver == "auto" else self.solver


@dataclass(frozen=True, eq=False)
class Trial:
    """A solved or failed program. It is true if it is solved.

    Attributes
    ----------
    decrease, models
        Its constraint on V, and what a proof of that would store.
    solution, candidate, terms
        The solver's answer, and the unknowns to read it by.
    """

    decrease: Decrease
    models: Models
    solution: sm.Solution
    candidate: Candidate
    terms: GoalTerms

    def __bool__(self) -> bool:
        return bool(self.solution)

    @property
    def plan(self) -> Plan:
        """The degrees and the region."""
        return self.decrease.formulation.plan

    @cached_property
    def W(self) -> Floats:
        """The matrix of the ellipsoid of states that is certified, if the goal has one."""
        return self.value(self.terms.ellipsoid)

    @property
    def volume(self) -> float:
        """The certified ellipsoid's volume, over that of the unit ball."""
        shape = ellipsoid(self.W, self.plan.lean)[1]
        return float(np.sqrt(max(np.linalg.det(shape), 0)))

    @property
    def used(self) -> Floats:
        """How far the set reaches below and above the equilibrium, for each state."""
        H = self.value(self.candidate.H)
        return sides_of(*ellipsoid(H, self.plan.lean))[: len(self.W)]

    @property
    def floor(self) -> float:
        """The floor that the rate was chosen for, as a share of the level; 0 if it has none."""
        return float(self.value(self.terms.rate.floor))

    def value(self, expression: Entry | None) -> Floats:
        """The numerical value of an expression without indeterminates. None counts as 0."""
        return self.solution.substitute(0 if expression is None else expression).evaluate()


def require_affordable(equations: int) -> None:
    """Raise InputError if an SDP with so many equations is past the size limit."""
    if equations > SETTINGS.most_equations:
        raise InputError(
            f"these degrees and this lifting give an SDP with up to {equations:,} equations; the "
            f"limit is {SETTINGS.most_equations:,}. Lower the degree or shorten the lifting."
        )


class Designer(ABC):
    """Solves the regional or state condition under one kind of bound, and explains a failure.

    A region may reach `sides` below and above the equilibrium, for each state. `spec` is the
    problem's, with the equilibrium, the memory and the degrees that the search works with.
    """

    def __init__(self, problem: Problem, spec: Spec, sides: Floats) -> None:
        self.problem = problem
        self.spec = spec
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

    def slow_contraction(self) -> float:
        """The contraction at which the search looks for the largest set."""
        return self.problem.spec.design.contraction or 1 - self.slow_decay()

    def restrict(self, candidate: Candidate) -> None:
        """Add what this designer asks of a set at the level 1, beyond the spec's limits."""
        return

    def stretched(self, plan: Plan, rate: Rate) -> Rate:
        """What to ask of the condition under a plan, so that this rate follows."""
        return stretched_rate(plan, rate)


def stretched_rate(plan: Plan, rate: Rate) -> Rate:
    """The rate of the stretched step from which this one follows; see `lopsided`."""
    if not plan.lean:
        return rate
    decay = (1 - rate.contraction) * (2 * plan.stretch - 1) * _STRICTLY
    return Rate(contraction=1 - decay)
