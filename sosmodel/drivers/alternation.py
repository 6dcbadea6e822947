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
    """The `state` and last `solution` of the last round in which every step was solved.

    Both are None if no round was. `values` has each such round's objective, and `reason` says why
    the search ended. The result is feasible, and at best locally optimal.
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
    """Run the steps in turn until the last one's objective settles to a relative `tolerance`.

    A step takes the state and returns its solution and a function that makes the next state from
    that solution. The function is only called if the solution passed the check.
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
            if not (solution.proved if require_proof else solution.status == "solved"):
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
