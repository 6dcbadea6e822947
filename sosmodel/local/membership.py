"""Moving a point onto a set, by a test that no scaling of the conditions can fool.

A small value of a condition says nothing of the distance to its set. Newton's method with exact
values does: it converges only where the conditions really meet.
"""

from collections.abc import Iterator

import numpy as np

from sosmodel.arrays import Floats, Objects, object_array
from sosmodel.check import is_psd
from sosmodel.exact import floats, rationals
from sosmodel.local.descent import LocalCondition, LocalProblem
from sosmodel.simple_fractions import ever_finer
from sosmodel.tolerances import TOLERANCES

_NEWTON_STEPS = 12  # Each gains about a double's digits, once it converges.
_SIMPLE = 1000  # the largest denominator of a simple number
_INSIDE_THE_CONE = 10 * TOLERANCES.rounding  # An eigenvalue is only known in doubles.


def onto_set(problem: LocalProblem, point: Floats) -> Floats | None:
    """A point near this one and well within the set's strict conditions, in floats; or None."""
    if not np.isfinite(point).all():
        return None
    found = nearest_in_set(problem, rationals(point), TOLERANCES.strictly_inside)
    return None if found is None else floats(found)


def nearest_in_set(problem: LocalProblem, point: Objects, clearance: float) -> Objects | None:
    """Rationals near these that are in the set, or all but on it; None if none are shown.

    They keep this `clearance`, in the problem's sizes, from the boundary of a strict condition.
    """
    strict = [condition for condition in problem.conditions if condition.sense == ">"]
    with np.errstate(all="ignore"):
        for found in _candidates(problem, point):
            if all(_is_clear(problem, condition, found, clearance) for condition in strict):
                return found
    return None


def _candidates(problem: LocalProblem, point: Objects) -> Iterator[Objects]:
    if (found := _newton(problem, point)) is not None:
        yield found
        return
    # Newton's method is slow at a multiple root, which as a rule is a simple number.
    for simple in map(object_array, ever_finer(floats(point))):
        if any(value.q > _SIMPLE for value in simple):
            return
        if all(_holds(condition, simple) for condition in problem.conditions):
            yield simple


def _holds(condition: LocalCondition, point: Objects) -> bool:
    values = condition.function.exactly(point)
    return not values.any() if condition.sense == "==" else is_psd(values.tolist())


def _is_clear(
    problem: LocalProblem, condition: LocalCondition, point: Objects, clearance: float
) -> bool:
    """Whether a strict condition holds, and not only as the limit of points that it excludes."""
    slope = np.linalg.norm(condition.function.gradient(floats(point)) * problem.sizes)
    value = float(condition.function.exactly(point)[0, 0])
    bends = clearance * condition.function.magnitude(problem.sizes)
    return bool(value > clearance * max(float(slope), bends))


def _newton(problem: LocalProblem, point: Objects) -> Objects | None:
    active: list[LocalCondition] = []
    for _ in range(_NEWTON_STEPS):
        rough = floats(point)
        missed = [c for c in problem.conditions if not _holds(c, point)]
        active += [c for c in missed if c not in active]
        if not missed:
            return point
        slopes = np.array([c.function.gradient(rough) * problem.sizes for c in active])
        lengths = np.linalg.norm(slopes, axis=1)
        values = np.array([c.function.precise_value(point) for c in active])
        distances = values / np.where(lengths, lengths, np.finfo(float).tiny)
        if not np.abs(distances).max() < 1:
            return None
        if np.abs(distances).max() < TOLERANCES.membership:
            return point
        distances -= [_INSIDE_THE_CONE if c.function.size > 1 else 0.0 for c in active]
        step = np.linalg.lstsq(slopes / np.where(lengths, lengths, 1)[:, None], distances)[0]
        point = point - rationals(step * problem.sizes)
    return None
