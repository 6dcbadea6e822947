"""The cheapest proofs: no term of a polynomial can be negative, or linear facts add up to none."""

import math

import numpy as np
from flint import fmpq, fmpq_mat, fmpq_mpoly

from sosmodel import check
from sosmodel.exact import solve_exactly
from sosmodel.goals.goal import Goal, degree_of, exponents, identity, multiple, product, to_checker

_MOST_ENTRIES = 20_000  # of the table of linear facts; a glance must stay one
_CONFLICT = 1e-9  # A smaller residual is worth an exact solve.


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


def by_linear_facts(goal: Goal) -> check.Proof | None:
    """A positive sum of the linear facts that reads 0 > 0, if they conflict (Motzkin, 1936).

    So it is in most cases of a formula with Abs, Min or Max.
    """
    from scipy.optimize import nnls  # slow to import

    linear = [(k, sign) for k, (p, sense) in enumerate(goal.facts) if degree_of(p) <= 1
              for sign in ((1, -1) if sense == "==" else (1,))]  # fmt: skip
    signed = (sign * goal.facts[k].p for k, sign in linear)
    lines = list(map(to_checker, [goal.ring.constant(1), *signed]))
    is_strict = [True, *(goal.facts[k].sense == ">" for k, _ in linear)]  # The first is 1 > 0.
    monomials = sorted({monomial for line in lines for monomial in line})
    if len(monomials) * len(lines) > _MOST_ENTRIES:
        return None
    # The sum is 0, and the weights of the strict facts add up to 1.
    rows = [[line.get(monomial, fmpq(0)) for line in lines] for monomial in monomials]
    table = np.array([*rows, [fmpq(int(strict)) for strict in is_strict]], dtype=object)
    sizes = np.array([size or 1 for size in np.abs(table[:-1]).max(axis=0)])
    table[:-1] /= sizes
    wanted = np.eye(len(table), dtype=int)[:, -1:]
    rough, residual = nnls(table.astype(float), wanted[:, 0], maxiter=100 * len(lines))
    used = np.flatnonzero(rough > 0)
    if residual > _CONFLICT:
        return None
    exact = solve_exactly(fmpq_mat(table[:, used].tolist()), fmpq_mat(wanted.tolist()))
    if exact is None or (exact < 0).any():
        return None
    weights = {j: w / sizes[j] for j, w in zip(used.tolist(), exact[:, 0], strict=True) if w}
    first = next(j for j in weights if is_strict[j])
    margin, terms = weights.pop(first), []
    for j, weight in weights.items():
        k, sign = linear[j - 1]
        is_equation = goal.facts[k].sense == "=="
        terms.append(
            multiple(k, goal.ring.constant(sign * weight)) if is_equation else product([k], weight)
        )
    return check.Identity((linear[first - 1][0],) if first else (), margin, {}, terms)
