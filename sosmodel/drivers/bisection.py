"""Bisection, for problems that are SOS programs once one number is fixed."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from sosmodel.errors import ModelError
from sosmodel.modelling.solution import Solution
from sosmodel.search.bisection_points import Probes
from sosmodel.statements.arguments import require_flag

_TOLERANCE = 1e-3  # the default; each further digit costs three more solves


@dataclass(frozen=True)
class Bisection:
    """The answer of `bisect`.

    Attributes
    ----------
    value, solution
        The best value that worked, and its solution. If even the first value fails, `value` is None
        and `solution` says why.
    failed
        The nearest value that did not work, or None.
    refuted
        Whether `failed` was shown infeasible, and not only left undecided.

    Examples
    --------
    >>> found = sm.bisect(lambda t: sm.certify(x**2 + t * x + 1), good=0, bad=5)
    >>> found.value <= 2 <= found.failed, found.refuted
    (True, True)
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
    tolerance: float | None = None,
    relative: float | None = None,
    require_proof: bool = False,
) -> Bisection:
    """Move from `good` towards `bad`, up or down, for as long as ``solve(value)`` is solved.

    An inconclusive answer counts as a failure, so the result is always a checked one.

    Parameters
    ----------
    solve
        Solves the program for one value.
    good, bad
        A value that should work, and one that need not.
    tolerance, relative
        It ends when the last success and the last failure are at most `tolerance` apart, and at
        most the share `relative` of their size. If neither is given, both are 1e-3.
    require_proof
        Count only a proved answer as a success.

    Returns
    -------
    Bisection
        The best value that worked, with its solution.

    Examples
    --------
    >>> round(sm.bisect(lambda t: sm.certify(x**2 + t * x + 1), good=0, bad=5).value, 2)
    2.0
    """
    require_flag("require_proof", require_proof)
    if tolerance is None and relative is None:
        tolerance = relative = _TOLERANCE
    is_positive = all(given is None or given > 0 for given in (tolerance, relative))
    if not (math.isfinite(good) and math.isfinite(bad) and is_positive):
        raise ModelError(
            "bisect needs finite ends and a positive tolerance: "
            f"{good}, {bad}, {tolerance}, {relative}"
        )

    def works(solution: Solution) -> bool:
        return solution.proved if require_proof else bool(solution)

    best = solve(good)
    if not works(best):
        return Bisection(None, best, good, best.status == "infeasible")
    failed, refuted = None, False
    probes = Probes(abs(bad - good), tolerance, relative)
    while (middle := probes.between(good, bad)) is not None:
        solution = solve(middle)
        if works(solution):
            good, best = middle, solution
        else:
            bad, failed, refuted = middle, middle, solution.status == "infeasible"
    return Bisection(good, best, failed, refuted)
