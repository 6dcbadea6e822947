"""Local minimisation of a polynomial, or of a matrix's least eigenvalue, on a set."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import sympy as sp
from scipy.linalg import qr

from sosmodel.arrays import Bools, Floats
from sosmodel.local import sparse_descent
from sosmodel.local.eigenvalue import LeastEigenvalue
from sosmodel.polynomials.in_floats import Polynomials
from sosmodel.polynomials.matrix import PolyMatrix
from sosmodel.polynomials.terms import numbered
from sosmodel.statements.arguments import Parameters
from sosmodel.statements.domains import Domain
from sosmodel.tolerances import TOLERANCES

_REACH = 1e4  # how many typical sizes a descent may go
_MOST_DENSE = 60  # variables; beyond, SLSQP's cubic cost exceeds that of the barrier method
_NEWTON_STEPS = 6  # From two correct digits, these reach all sixteen with room to spare.
_SLSQP_STEPS = 80  # a descent that needs more is better begun again elsewhere
# SLSQP's first steps are one unit long, so it crawls where the point is many units large. If it
# runs out of steps there, it goes on in the units of that point.
_OUTGROWN = 10
_CHANGES_OF_UNITS = 2
# SLSQP's tolerance binds the conditions too, and rounding keeps those from meeting a tiny one.
_ON_A_SET = 1e-15
_UNCONSTRAINED = 1e-30
# A unit slope that leaves only this much beside the others is their sum, rounded.
_DEPENDENT = 1e-12


@dataclass(frozen=True, eq=False)
class LocalCondition:
    """``function <sense> 0``."""

    function: LeastEigenvalue
    sense: str


class LocalProblem:
    """The problem of a matrix's least eigenvalue on a set, in symbols of these typical `sizes`."""

    def __init__(
        self,
        matrix: PolyMatrix,
        domain: Domain,
        symbols: Sequence[sp.Symbol],
        sizes: Floats,
        parameters: Parameters,
    ) -> None:
        self.sizes = sizes
        places = numbered(symbols)
        self.objective = LeastEigenvalue(matrix, places, parameters)
        self.conditions = [
            LocalCondition(LeastEigenvalue(c.expression, places, parameters), c.sense)
            for c in domain.conditions
            if len(c.expression.terms) or c.sense == ">"
        ]

    def violation(self, point: Floats) -> float:
        """How far a point seems outside the set. For a verdict, see `membership`."""
        worst = 0.0
        for condition in self.conditions:
            function = condition.function
            value = function.value(point) / (function.magnitude(np.abs(point) + self.sizes) or 1.0)
            worst = max(worst, abs(value) if condition.sense == "==" else -value)
        return worst

    @cached_property
    def _smooth(self) -> Polynomials | None:
        """The functions in units of their sizes, if they are scalars."""
        functions = [self.objective, *(condition.function for condition in self.conditions)]
        if any(function.size > 1 for function in functions):
            return None
        parts = [function.scaled(self.sizes) for function in functions]
        return Polynomials.listing(parts, len(self.sizes))

    def descend(self, start: Floats, *, fixed: int | None = None, inset: float = 0.0) -> Floats:
        """A local minimiser, with one coordinate held if `fixed`, and `inset` inside the set."""
        if fixed is None and len(start) > _MOST_DENSE and self._smooth is not None:
            is_equation = np.array([c.sense == "==" for c in self.conditions], dtype=bool)
            origin = start / self.sizes
            with np.errstate(all="ignore"):
                end = sparse_descent.descend(
                    self._smooth, is_equation, origin, inset, _reach(origin)
                )
            return end * self.sizes if np.isfinite(end).all() else start

        def scaled(function: LeastEigenvalue) -> Scaled:
            return Scaled(function.value, function.gradient, function.magnitude(self.sizes) or 1.0)

        conditions = [(scaled(c.function), c.sense) for c in self.conditions]
        return dense_descent(
            scaled(self.objective), conditions, self.sizes, start, fixed=fixed, inset=inset
        )

    def polish(self, start: Floats) -> Floats:
        """A local minimiser from a start near it. Without conditions, Newton's method finds it."""
        if self.conditions or (smooth := self._smooth) is None:
            return self.descend(start)
        point = start / self.sizes
        with suppress(np.linalg.LinAlgError):
            for _ in range(_NEWTON_STEPS):
                bends = smooth.hessian(point, np.ones(1)).toarray()
                np.linalg.cholesky(bends)  # Only where it curves up is the step a descent.
                step = np.linalg.solve(bends, smooth.jacobian(point).toarray()[0])
                point = point - step
                if np.abs(step).max() <= TOLERANCES.rounding * np.abs(point).max():
                    return np.asarray(point * self.sizes)
        return self.descend(start)


class Scaled(NamedTuple):
    """A function with its gradient, and the `unit` in which its values are near 1."""

    value: Callable[[Floats], float]
    gradient: Callable[[Floats], Floats]
    unit: float


def dense_descent(
    objective: Scaled,
    conditions: Sequence[tuple[Scaled, str]],
    sizes: Floats,
    start: Floats,
    *,
    fixed: int | None = None,
    inset: float = 0.0,
) -> Floats:
    """A local minimiser by SLSQP, where each condition is ``function <sense> 0``.

    The variables have these typical `sizes`. The coordinate `fixed` is held, and each inequality
    must hold by `inset` of its unit. The result may be no point of the set.
    """
    moves = np.arange(len(start)) != fixed
    reach = _reach(start / sizes) * sizes
    conditions = _independent(conditions, sizes * moves, start)
    for _ in range(_CHANGES_OF_UNITS + 1):
        start, is_unfinished = _slsqp(objective, conditions, sizes, start, moves, reach, inset)
        if not is_unfinished or np.abs(start / sizes).max() < _OUTGROWN:
            break
        sizes = np.maximum(sizes, np.abs(start))
    return start


def _independent(
    conditions: Sequence[tuple[Scaled, str]], sizes: Floats, start: Floats
) -> Sequence[tuple[Scaled, str]]:
    """The conditions without the equations that repeat others. With those, SLSQP takes no step."""
    equations = [k for k, (_, sense) in enumerate(conditions) if sense == "=="]
    if len(equations) < 2:
        return conditions
    # At the start itself, which may be a special point, slopes can be dependent by chance.
    nearby = start + sizes * np.random.default_rng(0).uniform(-1, 1, len(start))
    with np.errstate(all="ignore"):
        slopes = np.array([conditions[k][0].gradient(nearby) * sizes for k in equations])
        directions = slopes / np.abs(slopes).max(axis=1, keepdims=True)
    if not np.isfinite(directions).all():
        return conditions
    triangle, order = qr(directions.T, mode="r", pivoting=True)
    rank = int((np.abs(np.diag(triangle)) > _DEPENDENT).sum())
    needless = {equations[k] for k in order[rank:]}
    return [condition for k, condition in enumerate(conditions) if k not in needless]


def _slsqp(
    objective: Scaled, conditions: Sequence[tuple[Scaled, str]], sizes: Floats, start: Floats,
    moves: Bools, reach: Floats, inset: float,
) -> tuple[Floats, bool]:  # fmt: skip
    """One run in units of the `sizes`: its end, and whether it ran out of steps.

    Only the coordinates in `moves` change, and each stays within its `reach` of 0.
    """
    from scipy.optimize import minimize  # slow to import

    def point(u: Floats) -> Floats:
        # SLSQP's own bounds come with warnings, which no thread can silence for itself alone.
        return np.asarray(np.where(moves, np.clip(u * sizes, -reach, reach), start))

    def for_scipy(function: Scaled, shift: float) -> dict[str, Callable[[Floats], object]]:
        def slope(u: Floats) -> Floats:
            is_free = moves & (abs(u * sizes) < reach)
            return np.asarray(function.gradient(point(u)) * sizes / function.unit * is_free)

        return {"fun": lambda u: function.value(point(u)) / function.unit - shift, "jac": slope}

    constraints = [
        {"type": "eq", **for_scipy(function, 0.0)}
        if sense == "=="
        else {"type": "ineq", **for_scipy(function, inset)}
        for function, sense in conditions
    ]
    options = {"ftol": _ON_A_SET if constraints else _UNCONSTRAINED, "maxiter": _SLSQP_STEPS}
    with np.errstate(all="ignore"):
        found = minimize(
            x0=start / sizes,
            method="SLSQP",
            options=options,
            constraints=constraints,
            **for_scipy(objective, 0.0),
        )
    if not np.isfinite(found.x).all():
        return start, False
    return point(found.x), found.nit >= _SLSQP_STEPS


def _reach(origin: Floats) -> float:
    return _REACH * max(1.0, float(np.abs(origin).max()))
