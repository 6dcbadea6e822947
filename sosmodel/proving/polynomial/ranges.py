"""Narrowing the variables' bounds by linear programs, each new bound with its proof."""

import math

import numpy as np
from flint import fmpq

from sosmodel import check
from sosmodel.deadline import Deadline
from sosmodel.goals.goal import degree_of, product, support
from sosmodel.goals.rewriting import DENIAL, Rewriter, Role
from sosmodel.proving.points.of_goals import bounds_of
from sosmodel.proving.polynomial.linear_program import Linearised

_FINEST = 1e-12  # a bound of 0 on a range of no width is still rounded to some unit
_WORTHWHILE = 0.05  # of a variable's range
_NARROWEST = 1e-6  # of a bound's value; finer digits would only lengthen the proof
_BITS = 12  # of the range, to which a new bound is rounded


def tighten(rewriter: Rewriter, program: Linearised, deadline: Deadline, *, all_: bool) -> bool:
    """One round, for the unbounded variables or `all_` that curve. Returns whether any narrowed."""
    goal, (box, facts) = rewriter.goal, bounds_of(rewriter.goal)
    for k in (
        k for k in goal.variables if not program.is_bounded[k] or (all_ and k in program.curving)
    ):
        width = box[k, 1] - box[k, 0] if math.isfinite(box[k, 1] - box[k, 0]) else 0.0
        for side, sign in enumerate((1, -1)):
            beyond = sign * box[k, side] + _WORTHWHILE * width if (k, side) in facts else -math.inf
            if deadline.has_passed or ((k, side) in facts and not (all_ and width)):
                continue
            if (found := program.end(k, sign, beyond)) is None:
                continue
            value, charged = found
            size = max(width or abs(float(value)), _NARROWEST * abs(float(value)), _FINEST)
            unit = fmpq(2) ** math.floor(math.log2(size) - _BITS)
            # It stops short of the other end, so that the range is never empty.
            value = min(float(value), sign * box[k, 1 - side] - float(unit))
            end = math.floor(value / float(unit)) * unit
            proof = check.Charged(charged.centre, [*charged.terms, product([DENIAL])])
            rewriter.lemma(sign * goal.ring.gen(k) - end, proof, Role.CONDITION)
            rewriter.goal = rewriter.goal.without([facts.get((k, side), -1)])
            box[k, side] = sign * float(end)
    return rewriter.goal is not goal


def drop_loose(rewriter: Rewriter) -> None:
    """Forget the linear conditions that the bounds imply: far ones would mislead the scaling."""
    goal, (box, facts) = rewriter.goal, bounds_of(rewriter.goal)
    loose = []
    for k, (p, sense) in zip(goal.usable, goal.conditions, strict=True):
        if sense != "==" and degree_of(p) == 1 and k not in facts.values():
            variables = support(p)
            slopes = np.array([float(p.derivative(j).leading_coefficient()) for j in variables])
            constant = float(p(*[fmpq(0)] * len(goal.symbols)))
            least = constant + (slopes[:, None] * box[variables]).min(axis=1).sum()
            if least > 0:
                loose.append(k)
    rewriter.goal = goal.without(loose)
