"""Fifty problems of each kind that the README counts, so that a change cannot lose many unseen.

Each is true by a classical inequality, or has a planted minimum. The least counts leave room for a
slow machine, since `prove` divides its time by the clock.
"""

import random
from itertools import combinations

import pytest
import sympy as sp
from sympy import Eq, Rational, sqrt

import sosmodel as sm

pytestmark = pytest.mark.slow
a, b, c = ABC = sp.symbols("a b c")
POSITIVE, SECONDS = [a > 0, b > 0, c > 0], 20


def cyclic(p):
    turn = {a: b, b: c, c: a}
    return p + p.xreplace(turn) + p.xreplace(turn).xreplace(turn)


def inequalities(k):
    total = a + b + c
    # Cauchy-Schwarz, in Engel's form
    yield cyclic(a / (b + k * c)) >= Rational(3, k + 1), POSITIVE
    yield cyclic(a**2 / (k * a + b)) >= total / (k + 1), POSITIVE
    yield 1 / a + k**2 / b + 4 / c >= (k + 3) ** 2, [*POSITIVE, Eq(total, 1)]
    # Schur; rearrangement; the means
    yield cyclic(a**k * (a - b) * (a - c)) >= 0, POSITIVE
    yield cyclic(a ** (k + 2)) >= cyclic(a ** (k + 1) * b), POSITIVE
    yield (a + k) * (b + k) * (c + k) >= (k + 1) ** 3, [*POSITIVE, Eq(a * b * c, 1)]
    yield (k * a + b) * (k * b + c) * (k * c + a) >= (k + 1) ** 3 * a * b * c, POSITIVE
    # Jensen
    yield cyclic(a / (k + a)) <= Rational(3, k + 1), [*POSITIVE, Eq(total, 3)]
    yield cyclic(a ** (k + 1)) >= 3, [*POSITIVE, Eq(total, 3)]
    # The sides of a triangle
    sides = [a + b > c, b + c > a, c + a > b]
    yield cyclic(a / (k * b + k * c - a)) >= Rational(3, 2 * k - 1), sides


def with_roots(k):
    total, simplex = a + b + c, [*POSITIVE, Eq(a + b + c, 3)]
    # Jensen
    yield cyclic(sqrt(k * a + 1)) <= 3 * sqrt(k + 1), simplex
    yield cyclic(sqrt(a + k * b)) <= 3 * sqrt(k + 1), simplex
    yield cyclic(1 / sqrt(a + k**2 - 1)) >= Rational(3, k), simplex
    # Cauchy-Schwarz and Minkowski
    yield sqrt(a) + k * sqrt(b) <= sqrt((1 + k**2) * (a + b)), POSITIVE[:2]
    yield sqrt(a**2 + k) + sqrt(b**2 + k) >= sqrt((a + b) ** 2 + 4 * k), []
    yield sqrt((a + k) * (b + c)) >= sqrt(a * b) + sqrt(k * c), POSITIVE
    yield cyclic(sqrt(a**2 + (k**2 - 1) * b**2)) * k >= k**2 * total, POSITIVE
    # The means; the triangle inequality
    yield cyclic(sqrt(a * b)) <= total + (k - 1) * sqrt(a), POSITIVE
    yield 3 * k * sp.cbrt(a * b) <= a + b + k**3, POSITIVE[:2]
    yield abs(a - k) + abs(b + k) >= abs(a + b), []


def planted_minimum(seed):
    """Squares and products of conditions, all 0 at one point of a box; and a constant."""
    draw = random.Random(seed)
    x = sp.symbols(f"x:{2 + seed % 4}")
    best = [Rational(draw.randint(-8, 8), 4) for _ in x]
    steps = [v - value for v, value in zip(x, best, strict=True)]
    on = [side for v in x for side in (v >= -3, v <= 3)] + [steps[0] >= 0]
    squares = sum((s * t + draw.randint(-2, 2) * s) ** 2 for s, t in combinations(steps, 2))
    least = draw.randint(1, 20)
    return sp.expand(squares + steps[0] * (3 - x[-1]) + least), on, least


@pytest.mark.parametrize(("family", "least"), [(inequalities, 48), (with_roots, 45)])
def test_most_classical_claims_are_proved(family, least):
    statuses = [sm.prove(*problem, SECONDS).status for k in range(1, 6) for problem in family(k)]
    assert len(statuses) == 50
    assert set(statuses) <= {"proved", "undecided"}
    assert statuses.count("proved") >= least


def test_most_planted_minima_are_closed():
    closed = 0
    for p, on, least in map(planted_minimum, range(50)):
        found = sm.minimize(p, on, SECONDS)
        assert found.lower <= least <= found.upper + 1e-9
        closed += bool(found.upper - found.lower <= 1e-3 * least)
    assert closed >= 48
