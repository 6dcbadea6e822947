"""`minimize` on quotients and on delicate sets, against closed forms."""

import random

import pytest
import sympy as sp

import sosmodel as sm
from sosmodel.proving.polynomial import branch_and_bound

pytestmark = pytest.mark.slow
a, b, c, x, y = sp.symbols("a b c x y")
R = sp.Rational


def harmonic(p, q, s):
    """By Cauchy and Schwarz."""
    return p**2 / x + q**2 / y, [x > 0, y > 0, sp.Eq(x + y, s)], (p + q) ** 2 / s


def arithmetic_geometric(p, q, s):
    return p**2 * x + q**2 * s**2 / x, [x > 0], 2 * p * q * s


def behind_a_pole(p, q, s):
    """The same on the negative side of a pole at s."""
    return p**2 * (s - x) - q**2 / (x - s), [x < s], 2 * p * q


def rayleigh(p, q, s):
    return (p * x**2 + (p + q) * y**2) / (x**2 + y**2), [x >= s, y >= -s, y <= s, x <= 2 * s], p


def in_parallel(p, q, s):
    """The largest resistance of two in parallel, at a fixed cost."""
    on = [x >= 0, y >= 0, p**2 * x + q**2 * y <= s]
    return -1 / (1 / x + 1 / y), on, -s / (p + q) ** 2


def a_quotient_as_a_condition(p, q, s):
    return x + y, [x > 0, y > 0, p**2 / x + q**2 / y <= s], (p + q) ** 2 / s


def a_quotient_in_an_equation(p, q, s):
    return x + y, [x > 0, y > 0, sp.Eq(p**2 / x + q**2 / y, s)], (p + q) ** 2 / s


FAMILIES = [
    harmonic,
    arithmetic_geometric,
    behind_a_pole,
    rayleigh,
    in_parallel,
    a_quotient_as_a_condition,
    a_quotient_in_an_equation,
]


def assert_in_set(found, on):
    point = {symbol: R(value) for symbol, value in found.point.items()}
    for relation in on:
        left, right = relation.lhs.subs(point), relation.rhs.subs(point)
        is_rounded = abs(left - right) <= 1e-14 * max(abs(left), abs(right))
        assert relation.subs(point) or (is_rounded and "=" in relation.rel_op), relation


@pytest.mark.parametrize("seed", range(3 * len(FAMILIES)))
def test_a_closed_form_is_enclosed(seed):
    rng = random.Random(seed)
    scale = rng.randint(1, 9) * R(10) ** rng.randint(-4, 4)
    f, on, least = FAMILIES[seed % len(FAMILIES)](R(rng.randint(1, 9)), R(rng.randint(1, 9)), scale)
    found = sm.minimize(f, on, 120)
    assert_in_set(found, on)
    assert found.upper == pytest.approx(float(least), rel=1e-6)
    assert least - 1e-3 * abs(least) <= found.lower <= least
    assert not found.reason


def test_a_best_constant():
    """At (t, 1, 1) the quotient is 2 (t^2 + 2) / t."""
    excess = (a + b + c) * (1 / a + 1 / b + 1 / c) - 9
    spread = 1 - (a * b + b * c + c * a) / (a**2 + b**2 + c**2)
    found = sm.minimize(excess / spread, on := [a > 0, b > 0, c > 0], 120)
    assert_in_set(found, on)
    assert found.upper == pytest.approx(32**0.5)
    assert 5.65 < found.lower <= sp.sqrt(32)


@pytest.mark.parametrize("origin", [0, 7])
def test_a_small_condition_is_not_overlooked(origin):
    """The equations leave the line v = 1 and the origin, which the inequality excludes."""
    u, v = x - origin, y - origin
    on = [sp.Eq(u * (v - 1), 0), sp.Eq(v * (v - 1), 0), u**2 + v**2 >= R(1, 10**10)]
    found = sm.minimize(u**2 + v**2, on, 120)
    assert_in_set(found, on)
    assert 1 - 1e-3 <= found.lower <= 1 <= found.upper < 1 + 1e-3


@pytest.mark.parametrize(("f", "on"), [(x, [x > 0]), (1 / x, [x > 0]), (x, [1 / x >= 1])])
def test_an_infimum_that_is_not_attained(f, on):
    found = sm.minimize(f, on, 120)
    assert_in_set(found, on)
    assert -1e-3 < found.lower <= 0 < found.upper < 1e-3


def test_values_below_the_range_of_floats():
    tiny = R(1, 10**320)
    found = sm.minimize((x**2 - x) * tiny, [x >= 0, x <= 1], 2)
    assert -tiny < found.lower <= -tiny / 4
    assert 0 <= found.point[x] <= 1


def test_branching_that_has_stopped_gaining_gives_way_to_a_higher_order(monkeypatch):
    monkeypatch.setattr(
        branch_and_bound.Branching, "relax", lambda *_: None
    )  # as if it had no time
    monkeypatch.setattr(branch_and_bound.Branching, "_split", lambda *_: pytest.fail("it went on"))
    monkeypatch.setattr(branch_and_bound, "_PATIENCE", 0.0)
    found = sm.minimize((x - y) ** 4 + (x + y - 1) ** 2 + 1, on=[x >= -3, x <= 3, y >= -3, y <= 3])
    assert 0.999 < found.lower <= 1
