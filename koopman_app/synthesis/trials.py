"""What a design is given, and what its attempts give back."""

from dataclasses import dataclass, field

import numpy as np

import sosmodel as sm
from koopman_app.conditions.decrease import Decrease
from koopman_app.conditions.formulation import Formulation
from koopman_app.data.dataset import Dataset
from koopman_app.errors import InputError
from koopman_app.paper.condition10 import Entry
from koopman_app.results.assumption import RowProof
from koopman_app.results.refusals import Witness
from koopman_app.results.schema import Status
from koopman_app.spec.spec import Spec
from koopman_app.synthesis.goals import GoalTerms
from koopman_app.synthesis.settings import SETTINGS
from sosmodel.support import Floats, Ints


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


@dataclass(frozen=True)
class Refusal:
    """A status other than "certified", its reason, and the evidence as plain data."""

    status: Status
    reason: str
    witness: Witness | None = None


OUT_OF_TIME = Refusal("inconclusive", "The time limit passed before any set was found. Raise it.")


@dataclass(frozen=True, eq=False)
class Models:
    """What a proof stores about the models that fit the data; see `Proof` for the fields."""

    member: Floats
    samples: Ints = field(default_factory=lambda: np.zeros(0, dtype=int))
    transform: Floats | None = None
    rows: RowProof | None = None


@dataclass(frozen=True, eq=False)
class Trial:
    """A solved or failed program. It is true if it is solved and there is no `objection` to it.

    Attributes
    ----------
    decrease, models
        Its constraint on V, and what a proof of that would store.
    solution, H, L, terms
        The solver's answer, and the unknowns to read it by.
    objection
        Why its controller must not be certified although it meets the condition.
    """

    decrease: Decrease
    models: Models
    solution: sm.Solution
    H: sm.PolyMatrix
    L: sm.PolyMatrix
    terms: GoalTerms
    objection: str | None = None

    def __bool__(self) -> bool:
        return bool(self.solution) and self.objection is None

    @property
    def formulation(self) -> Formulation:
        """The condition that was tried."""
        return self.decrease.formulation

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
