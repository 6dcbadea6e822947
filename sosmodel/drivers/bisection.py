"""Bisection, for problems that are SOS programs once one number is fixed."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from sosmodel.errors import ModelError
from sosmodel.modelling.solution import Solution
from sosmodel.statements.arguments import require_flag


@dataclass(frozen=True)
class Bisection:
    """The best `value` that worked, with its `solution`, and the nearest that did not.

    If even the starting value fails, `value` is None and `solution` says why. `refuted` tells
    whether `failed` was shown infeasible rather than only left undecided.
    """

    value: float | None
    solution: Solution
    failed: float | None
    refuted: bool


def bisect(
    solve: Callable[[float], Solution],
    good: float,
    bad: float,
    *,
    tolerance: float = 1e-3,
    require_proof: bool = False,
) -> Bisection:
    """Move from `good` towards `bad`, up or down, for as long as ``solve(value)`` is solved.

    It ends when the last success and the last failure are at most `tolerance` apart. An
    inconclusive answer counts as a failure, so the result is always a checked one.
    """
    require_flag("require_proof", require_proof)
    if not (math.isfinite(good) and math.isfinite(bad) and tolerance > 0):
        raise ModelError(
            f"bisect needs finite ends and a positive tolerance: {good}, {bad}, {tolerance}"
        )

    def works(solution: Solution) -> bool:
        return solution.proved if require_proof else solution.status == "solved"

    best = solve(good)
    if not works(best):
        return Bisection(None, best, good, best.status == "infeasible")
    failed, refuted = None, False
    while abs(bad - good) > tolerance and (middle := (good + bad) / 2) not in (good, bad):
        solution = solve(middle)
        if works(solution):
            good, best = middle, solution
        else:
            bad, failed, refuted = middle, middle, solution.status == "infeasible"
    return Bisection(good, best, failed, refuted)
