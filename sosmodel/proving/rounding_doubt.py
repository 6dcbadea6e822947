"""Whether a counterexample survives a change of the claim's long floats within their rounding."""

from collections.abc import Sequence

import sympy as sp
from flint import arb

from sosmodel.polynomials.balls import precise
from sosmodel.polynomials.matrix import Relation
from sosmodel.polynomials.rounded import reading_of
from sosmodel.proving.reading.point_values import Truth
from sosmodel.proving.reading.question import Question
from sosmodel.proving.reading.read_back import column_of
from sosmodel.proving.reading.written_values import WrittenValues
from sosmodel.statements.domains import Statement

# Of the point's size: how far a change of an equation moves its solutions. At a double root that
# is the square root of the change.
_DRIFT = 2.0**-24


def has_long_floats(statements: Sequence[Statement]) -> bool:
    """Whether a float that counts as rounded occurs in these statements."""
    largest = _largest_float(statements)
    nudges = (reading_of(number, largest).nudge for number in _floats(statements))
    return any(nudges) or any(
        isinstance(statement, Relation) and statement.expression.terms.nudges is not None
        for statement in _flattened(statements)
    )


def survives_rounding(question: Question, point: Sequence[sp.Expr]) -> bool:
    """Whether the claim is false and the conditions are true at a point, for all nearby floats.

    An equation cannot hold for all of them at one point. Its solution moves with them, and then
    the claim must be false all around the point.
    """
    largest = _largest_float([question.claim, *question.conditions])
    with precise():
        columns = [column_of([value]) for value in point]
        there = WrittenValues(dict(zip(question.formula.symbols, columns, strict=True)), 1, largest)
        doubtful = [
            condition
            for condition in question.conditions
            if there.truths(condition) != [Truth.TRUE] and has_long_floats([condition])
        ]
        if not all(map(_is_equation, doubtful)):
            return False
        if doubtful:
            drift = arb(0, _DRIFT) * max(arb(column[0]).abs_upper() for column in columns)
            around = [column + drift for column in columns]
            there = WrittenValues(
                dict(zip(question.formula.symbols, around, strict=True)), 1, largest
            )
        return there.truths(question.claim) == [Truth.FALSE] or not (
            doubtful or has_long_floats([question.claim])
        )


def _is_equation(statement: Statement) -> bool:
    return isinstance(statement, sp.Eq) or getattr(statement, "sense", "") == "=="


def _flattened(statements: Sequence[Statement]) -> list[Statement]:
    nested = (_flattened(s) if isinstance(s, list | tuple) else [s] for s in statements)
    return [statement for listed in nested for statement in listed]


def _floats(statements: Sequence[Statement]) -> set[sp.Float]:
    written = (s for s in _flattened(statements) if isinstance(s, sp.Basic))
    return {number for statement in written for number in statement.atoms(sp.Float)}


def _largest_float(statements: Sequence[Statement]) -> float:
    return max((abs(float(number)) for number in _floats(statements)), default=0.0)
