"""What the search needs of a kind of residual bound: its condition on a region, and a solve."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field

import sosmodel as sm
from koopman_app.arrays import Floats, Ints
from koopman_app.conditions.formulation import Formulation, Plan
from koopman_app.conditions.row_decrease import RowProof
from koopman_app.data.dataset import Dataset
from koopman_app.paper.condition10 import Entry, Rate
from koopman_app.results.controller import Controller
from koopman_app.results.proof import Form
from koopman_app.results.refusals import Witness
from koopman_app.spec.spec import Spec
from koopman_app.synthesis.goals import Goal

TOLERANCE = 4e-3  # This far from the optimum, a proof has room.


@dataclass(frozen=True)
class Refusal:
    """A status other than "certified", its reason, and the evidence as plain data."""

    status: str
    reason: str
    witness: Witness | None = None


@dataclass(frozen=True, eq=False)
class Trial:
    """A solved or failed program, with its unknowns. An `objection` rules a solved one out."""

    form: Form
    solution: sm.Solution
    H: sm.PolyMatrix
    L: sm.PolyMatrix
    rate: Rate
    objection: str | None = None

    def __bool__(self) -> bool:
        return bool(self.solution) and self.objection is None

    @property
    def formulation(self) -> Formulation:
        """The condition that was tried."""
        return self.form.formulation

    def value(self, expression: Entry) -> Floats:
        """The numerical value of an expression without indeterminates."""
        return self.solution.substitute(expression).evaluate()


@dataclass(frozen=True)
class Effort:
    """The solver, and when the search ends."""

    solver: str = "auto"
    deadline: sm.Deadline = field(default_factory=sm.Deadline)


class Designer(ABC):
    """Runs the trials of one design. A region may reach `sides` below and above the equilibrium."""

    def __init__(self, spec: Spec, data: Dataset, effort: Effort) -> None:
        self.spec, self.data, self.effort = spec, data, effort
        self.sides = spec.system.states.sides

    @abstractmethod
    def form(self, plan: Plan) -> Form:
        """The condition as it is printed. Raises ModelError if it cannot be set up there."""

    @abstractmethod
    def run(self, form: Form, goal: Goal, *, exploring: bool = False) -> Trial:
        """Solve the condition for a goal. An exploring trial is not worth a slow second opinion."""

    @abstractmethod
    def evidence(self, form: Form) -> tuple[Floats, Ints, Floats | None, RowProof | None]:
        """A proof's member, samples, transform and rows."""

    def input_shares(self) -> Iterator[float]:
        """Shares of the input box on which the bound might be so much smaller that it pays."""
        return iter(())

    def conditioned(self, form: Form) -> Form:
        """The same condition in the form that solves best."""
        return form

    def objection(self, form: Form, controller: Controller) -> str | None:
        """Why a controller must not be certified although it meets the condition."""
        return None

    def stretched(self, form: Form, rate: Rate) -> Rate:
        """What to ask of the condition, so that this rate follows for a lopsided set."""
        plan = form.formulation.plan
        if not plan.lean:
            return rate
        return Rate(None, 1 - (1 - rate.contraction) * (2 * plan.stretch - 1) * (1 + 1e-6))

    def solver(self, exploring: bool) -> str:
        """The solver for a trial."""
        return "native" if exploring and self.effort.solver == "auto" else self.effort.solver
