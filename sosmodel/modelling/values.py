"""The objective's value and the gap as floats, each rounded to its safe side."""

import math
from decimal import ROUND_UP, Context

import sympy as sp
from flint import fmpq

from sosmodel.polynomials.balls import approximate
from sosmodel.polynomials.conversion import rational, sympy_rational
from sosmodel.statements.model import Objective


def safe_value(objective: Objective, reached: sp.Matrix) -> float:
    """The objective, or the log det, of this exact matrix; never better than it is."""
    if objective.log_det is None:
        return _towards(reached[0, 0], objective.sense)
    matrix = reached.to_DM()
    determinant = matrix.domain.to_sympy(matrix.det())
    return _towards(sp.log(determinant, evaluate=False), -1) if determinant > 0 else -math.inf


def relative_gap(objective: Objective, value: float, bound: fmpq | None, unit: float) -> float:
    """The distance from a value to a `bound` on what is minimised, in this unit, from above."""
    if bound is None or math.isinf(value):
        return math.inf
    best = objective.sense * sympy_rational(bound)
    if objective.root is not None:  # A difference of logarithms is relative already.
        if best <= 0:
            return math.inf
        best, unit = objective.root * sp.log(best, evaluate=False), max(abs(value), 1.0)
    distance = abs(rational(_towards(best, -objective.sense)) - rational(value))
    return _towards(sympy_rational(distance / rational(unit)), 1)


def optimality(gap: float | None, is_proved: bool) -> str:
    """What is known of the optimum, in words."""
    if gap is None or math.isinf(gap):
        consequence = ", so the value is only a safe bound" if is_proved else ""
        return f"optimality is not proved{consequence}"
    # From the float's exact value: `at_least` starts from its printed one, which may be below it.
    rounded_up = float(Context(1, ROUND_UP).create_decimal(gap))
    return f"a rigorous dual point bounds the gap by {rounded_up:g}"


def _towards(number: sp.Expr, side: int) -> float:
    """The nearest float on this side of a number."""
    middle, error = approximate(number)
    edge = middle + side * (error or 0)
    value = float(edge)
    return value if side * (rational(value) - edge) >= 0 else math.nextafter(value, side * math.inf)
