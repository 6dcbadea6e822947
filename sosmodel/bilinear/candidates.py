"""The points that a search offers, and the choice of the best one that can be proved."""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from sosmodel.bilinear.subproblems import values_in
from sosmodel.evidence.certificate import Certificate
from sosmodel.polynomials.balls import coefficient_floats
from sosmodel.polynomials.unknowns import LinearChange, Values, changed
from sosmodel.search.effort import Effort
from sosmodel.statements.arguments import Parameters
from sosmodel.statements.model import Model
from sosmodel.statements.options import Passes

_log = logging.getLogger(__name__)
_POINTS_TO_SOLVE_FOR = 2  # the best and one well before it; each takes a whole solve
_WORTH_A_PROOF = 2e-3  # relative; a proof that falls this far short of a point is worked on


@dataclass(frozen=True, eq=False)
class Task:
    """A model with products, and all that `Program.solve` was told but for the start."""

    model: Model
    passes: Passes
    parameters: Parameters
    effort: Effort

    def cost(self, certificate: Certificate) -> float:
        """The `cost_at` a certificate's values."""
        return self.cost_at(values_in(certificate, self.model))

    def cost_at(self, point: Values) -> float:
        """The objective, as one that is minimised."""
        if (objective := self.model.objective) is None:
            return 0.0
        terms = changed(objective.expression.terms, LinearChange.fixing(point))
        return objective.sense * float(coefficient_floats(terms, self.parameters).sum())

    def show(self, step: str) -> None:
        """Tell the log and the terminal what the search is doing."""
        _log.debug("%s", step)
        self.effort.deadline.progress(step)
        self.effort.tell(step)


class Candidate(NamedTuple):
    """A point with a `cost` in floats. To `prove` it is put off until no better one is to come.

    It `is_optimal` if the search has come to rest there, and has not stalled or run away. To
    `solve_again` near it is a slower way to a proof.
    """

    cost: float
    prove: Callable[[], Certificate | None]
    how: str
    is_optimal: bool = False
    solve_again: Callable[[], Certificate | None] | None = None


class Proved(NamedTuple):
    """A certificate, its cost, and how its point was found."""

    certificate: Certificate
    cost: float
    how: str


def best_proved(task: Task, found: Sequence[Candidate]) -> Proved | None:
    """The best of some ever better points that is proved in time.

    The last one is at the edge of what can be proved, and earlier ones lie further inside.
    """
    places = _ever_earlier(len(found))
    quick = [(found[k], found[k].prove) for k in places]
    slow = [(found[k], found[k].solve_again) for k in places[::3][:_POINTS_TO_SOLVE_FOR]]
    best, least = None, math.inf
    for candidate, way in (*quick, *slow):
        if way is None or keeps(least, candidate.cost):
            continue
        certificate = task.effort.deadline.overtime.run(way)
        if certificate is not None and (cost := task.cost(certificate)) < least:
            best, least = Proved(certificate, cost, candidate.how), cost
    return best


def keeps(proved: float, promised: float) -> bool:
    """Whether a proved cost is about as low as one in floats."""
    return proved <= promised + _WORTH_A_PROOF * abs(promised)


def _ever_earlier(count: int) -> list[int]:
    """Some places in a list of this length: the last, ever earlier ones, and the first."""
    places = [count - 2**k for k in range(count.bit_length())]
    return [place for place in places if place > 0] + ([0] if count else [])
