"""The cheapest proof: a polynomial none of whose terms can be negative."""

import math

from flint import fmpq_mpoly

from sosmodel import check
from sosmodel.goals.goal import Goal, exponents, identity


def termwise(goal: Goal, p: fmpq_mpoly) -> list[check.Term] | None:
    """p as positive multiples of squares and nonnegative variables, if each of its terms is one."""
    terms, signs = [], goal.nonnegative
    for powers, value in zip(exponents(p), p.coeffs(), strict=True):
        odd = [k for k, power in enumerate(powers) if power % 2]
        if value < 0 or not signs.keys() >= set(odd):
            return None
        root = tuple(k for k, power in enumerate(powers) for _ in range(power // 2))
        weight = value / math.prod(goal.facts[signs[k]].p.leading_coefficient() for k in odd)
        terms.append(check.Term(tuple(signs[k] for k in odd), [(0, 0, root)], [weight]))
    return terms


def by_terms(goal: Goal) -> check.Proof | None:
    """The proof of a claim whose subject has no term that can be negative."""
    terms = None if goal.is_strict else termwise(goal, goal.subject)
    return None if terms is None else identity([goal.claim], terms)
