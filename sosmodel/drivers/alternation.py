"""Alternation, for problems that are SOS programs once one group of unknowns is fixed."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

from sosmodel.errors import ModelError
from sosmodel.modelling.solution import Solution
from sosmodel.statements.arguments import require_between, require_flag, require_whole

State = TypeVar("State")
Step = Callable[[State], tuple[Solution, Callable[[Solution], State]]]


@dataclass(frozen=True)
class Alternation(Generic[State]):
    """The answer of `alternate`. It is feasible, and at best locally optimal.

    Attributes
    ----------
    state, solution
        The state and the last solution of the last round in which every step was solved. Both are
        None if there was no such round.
    values
        The objective after each such round.
    reason
        Why the search ended.

    Examples
    --------
    >>> sm.alternate([lambda _: (sm.certify(-x**2), None)], start=None).values
    ()
    """

    state: State | None
    solution: Solution | None
    values: tuple[float | None, ...]
    reason: str


def alternate(
    steps: Sequence[Step[State]],
    start: State,
    *,
    rounds: int = 20,
    tolerance: float = 1e-3,
    require_proof: bool = False,
) -> Alternation[State]:
    """Run some steps in turn until the last one's objective settles.

    Parameters
    ----------
    steps
        Each takes the state. It returns its solution, and a function that makes the next state from
        that solution. The function is only called if the solution passed the check.
    start
        The first state, which may be anything.
    rounds
        The most times that all steps are run.
    tolerance
        The relative change of the objective, from one round to the next, that counts as settled.
    require_proof
        Count only a proved answer as a success.

    Returns
    -------
    Alternation
        The last round in which every step was solved.

    Examples
    --------
    >>> def halve(level):
    ...     return sm.lower_bound(x**2 + 1 + level), lambda _: level / 2
    >>> round(sm.alternate([halve], start=1).solution.value, 2)
    1.0
    """
    if not steps:
        raise ModelError("alternate needs at least one step")
    require_whole("rounds", rounds, 0)
    require_flag("require_proof", require_proof)
    if tolerance != 0:
        require_between("tolerance", tolerance, 0)
    result: Alternation[State] = Alternation(None, None, (), "")
    state = start
    for number in range(1, rounds + 1):
        for index, step in enumerate(steps, start=1):
            solution, advance = step(state)
            if not (solution.proved if require_proof else bool(solution)):
                return replace(
                    result,
                    reason=f"step {index} of round {number} is {solution.status}: "
                    f"{solution.reason}",
                )
            state = advance(solution)
        previous = result.values[-1] if result.values else None
        result = Alternation(state, solution, (*result.values, solution.value), "")
        if (
            previous is not None
            and solution.value is not None
            and math.isclose(solution.value, previous, rel_tol=tolerance)
        ):
            return replace(result, reason="the objective settled")
    return replace(result, reason=f"all {rounds} rounds were used")
