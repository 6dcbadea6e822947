"""Moving a point onto a set, by a test that no scaling of the conditions can fool.

A small value of a condition says nothing of the distance to its set. Newton's method with exact
values does: it converges only where the conditions really meet.
"""

from fractions import Fraction

import numpy as np
from flint import fmpq

from sosmodel.arrays import Floats, Objects, object_array
from sosmodel.check import is_psd
from sosmodel.exact import floats, rationals
from sosmodel.search.local_search import Condition, LocalProblem
from sosmodel.tolerances import TOLERANCES

_NEWTON_STEPS = 12


def onto_set(problem: LocalProblem, point: Floats) -> Floats | None:
    """A point of the set near this one, rounded to floats; None if none is shown."""
    with np.errstate(all="ignore"):
        found = _newton(problem, rationals(point)) if np.isfinite(point).all() else None
        for limit in (10, 1000) if found is None and np.isfinite(point).all() else ():
            # Newton's method is slow at a multiple root, which as a rule is a simple number.
            simple = (Fraction(value).limit_denominator(limit) for value in point)
            exact = object_array(fmpq(v.numerator, v.denominator) for v in simple)
            if all(_holds(condition, exact) for condition in problem.conditions):
                found = floats(exact)
                break
        strict = (c for c in problem.conditions if c.sense == ">")
        if found is None or not all(_is_clear(problem, condition, found) for condition in strict):
            return None
    return found


def _holds(condition: Condition, point: Objects) -> bool:
    values = condition.function.exactly(point)
    return not values.any() if condition.sense == "==" else is_psd(values.tolist())


def _is_clear(problem: LocalProblem, condition: Condition, point: Floats) -> bool:
    """Whether a strict condition holds, and not only as the limit of points that it excludes."""
    slope = np.linalg.norm(condition.function.gradient(point) * problem.sizes)
    value = float(condition.function.exactly(rationals(point))[0, 0])
    bends = TOLERANCES.strictly_inside * condition.function.magnitude(problem.sizes)
    return bool(value > TOLERANCES.strictly_inside * max(float(slope), bends))


def _newton(problem: LocalProblem, point: Objects) -> Floats | None:
    active: list[Condition] = []
    for _ in range(_NEWTON_STEPS):
        rough = floats(point)
        missed = [c for c in problem.conditions if not _holds(c, point)]
        active += [c for c in missed if c not in active]
        if not missed:
            return rough
        slopes = np.array([c.function.gradient(rough) * problem.sizes for c in active])
        lengths = np.linalg.norm(slopes, axis=1)
        distances = np.array([_least(c, point) for c in active]) / np.where(
            lengths, lengths, np.finfo(float).tiny
        )
        if not np.abs(distances).max() < 1:
            return None
        if np.abs(distances).max() < TOLERANCES.membership:
            return rough
        # An eigenvalue is only known in doubles, so a matrix aims a little inside its cone.
        distances -= [10 * TOLERANCES.rounding * (c.function.size > 1) for c in active]
        step = np.linalg.lstsq(slopes / np.where(lengths, lengths, 1)[:, None], distances)[0]
        point = point - rationals(step * problem.sizes)
    return None


def _least(condition: Condition, point: Objects) -> float:
    return float(np.linalg.eigvalsh(floats(condition.function.exactly(point)))[0])
