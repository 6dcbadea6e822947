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
_POINTS_TO_PROVE = 4  # the best, and ever earlier ones, which lie further inside
_WORTH_A_PROOF = 1e-3  # relative; a proof that falls this far short of a point is worked on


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


class Candidate(NamedTuple):
    """A point with a `cost` in floats. To `prove` it is put off until no better one is to come.

    It `is_optimal` if the search has come to rest there, and has not stalled or run away.
    """

    cost: float
    prove: Callable[[], Certificate | None]
    how: str
    is_optimal: bool = False


class Proved(NamedTuple):
    """A certificate, its cost, and how its point was found."""

    certificate: Certificate
    cost: float
    how: str


def best_proved(task: Task, found: Sequence[Candidate]) -> Proved | None:
    """The best of some ever better points that is proved in time.

    The last one is at the edge of what can be proved, so its proof may fail or give up much.
    """
    best, least = None, math.inf
    for place in _ever_earlier(len(found)):
        candidate = found[place]
        if keeps(least, candidate.cost):
            break
        certificate = task.effort.deadline.overtime.run(candidate.prove)
        if certificate is not None and (cost := task.cost(certificate)) < least:
            best, least = Proved(certificate, cost, candidate.how), cost
    return best


def keeps(proved: float, promised: float) -> bool:
    """Whether a proved cost is about as low as one in floats."""
    return proved <= promised + _WORTH_A_PROOF * abs(promised)


def _ever_earlier(count: int) -> list[int]:
    """Some places in a list of this length: the last, ever earlier ones, and the first."""
    places = [count - 4**k for k in range(_POINTS_TO_PROVE - 1)]
    return [place for place in places if place > 0] + ([0] if count else [])
