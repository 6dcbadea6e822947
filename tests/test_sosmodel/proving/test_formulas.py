"""Claims with roots, absolute values, functions and connectives."""

import json

import numpy as np
import pytest
import sympy as sp
from sympy import Eq, Max, Min, Ne, Rational, cbrt, cos, exp, log, pi, sin, sqrt

import sosmodel as sm
from sosmodel import __main__ as command
from sosmodel import check

a, b, c, x, y = sp.symbols("a b c x y")
n = sp.Symbol("n", integer=True)
TINY = Rational(1, 10**12)


def between(low, high, symbol=x):
    return [symbol >= low, symbol <= high]


def rechecked(answer, folder):
    answer.save(folder / "answer.json")
    return check.establish((folder / "answer.json").read_text())


# Each inequality is tight at the point, so it is false with a little added to its smaller side.
TIGHT = {
    "means": (sqrt(a * b) <= (a + b) / 2, [a >= 0, b >= 0], {a: 1, b: 1}),
    "a cube root": (3 * cbrt(a * b * c) <= a + b + c, [a >= 0, b >= 0, c >= 0], {a: 1, b: 1, c: 1}),
    "a triangle": (
        sqrt((a + x) ** 2 + (b + y) ** 2) <= sqrt(a**2 + b**2) + sqrt(x**2 + y**2),
        [],
        {a: 1, b: 1, x: 1, y: 1},
    ),
    "three roots": (sqrt(a) + sqrt(b) + sqrt(c) <= 3, [Eq(a + b + c, 3)], {a: 1, b: 1, c: 1}),
    "in other units": (
        sqrt(a) + sqrt(b) + sqrt(c) <= 3000,
        [Eq(a + b + c, 3 * 10**6)],
        dict.fromkeys([a, b, c], 10**6),
    ),
    "a root of a quotient of either sign": (cbrt(x / y) <= (x / y + 2) / 3, [], {x: -1, y: -1}),
    "an algebraic coefficient": (2 * sqrt(5) * a * b <= a**2 + 5 * b**2, [], {a: 0, b: 0}),
    "extremes": (abs(a - b) <= Max(a, b, c) - Min(a, b, c), [], {a: 1, b: 0, c: 0}),
    "a sine": (sin(x) <= x, between(0, 10), {x: 0}),
    "a cosine, tight inside": (1 - x**2 / 2 <= cos(x), between(-3, 7), {x: 0}),
    "a logarithm, tight at 1": (x - 1 <= x * log(x), between(Rational(1, 10), 5), {x: 1}),
    "an arc tangent": (3 * x / (1 + 2 * sqrt(1 + x**2)) <= sp.atan(x), between(0, 2), {x: 0}),
    "tight where a root is irrational": (
        sqrt(3 + x) <= sqrt(3) * exp(x / 6),
        between(-2, 2),
        {x: 0},
    ),
    "a modulus of a function": (abs(sin(x)) <= abs(x), between(-1, 1), {x: 0}),
    "no bounds": (2 + x + y <= exp(x) + exp(y), [], {x: 0, y: 0}),
}
TRUE = {
    "an equation": (Eq(Max(x, y) + Min(x, y), x + y), []),
    "a conjunction": ((x < (x + y) / 2) & ((x + y) / 2 < y), [x < y]),
    "a disjunction": ((x > 0) | (y > 0), [x + y > 0]),
    "an implication": (sp.Implies(x > 1, x**3 > x), []),
    "an inequation": (Ne(x**2 + 1, x), []),
    "a union as the set": (x**2 >= 1, [(x >= 1) | (x <= -2)]),
    "a matrix claim": (sm.psd([[2, x, 0], [x, 2, x], [0, x, 2]]), [x**2 <= 2]),
    "a matrix condition": (x <= 1, [sm.psd([[1, x], [x, 1]])]),
    "integers": (sqrt(n) <= n, [n >= 1]),
    "strict roots": (sqrt(a) + sqrt(b) > sqrt(a + b), [a > 0, b > 0]),
    "strict, and tight at an open end": (sin(x) < x, [x > 0, x <= 1]),
    "pi as a bound": (sin(x) >= 2 * x / pi - Rational(1, 1000), between(0, pi / 2)),
    "pi as a coefficient": (pi * x**2 >= 3 * x**2, []),
    "two variables": (exp(x + y) + x * y <= 9, [*between(0, 1), *between(0, 1, y)]),
    "a variable exponent": (x**x >= Rational(69, 100), between(Rational(1, 10), 2)),
}
FALSE = {
    "a root": (sqrt(x) <= x, [x >= 0]),
    "a negative denominator": (cbrt(x / y) <= 1, [y < 0]),
    "a square root of 2": (x <= 1, [Eq(x**2, 2)]),
    "a root of a quintic": (x <= 1, [Eq(x**5 - x, 1)]),
    "on a line and a curve": (x + y <= 1, [Eq(x**3 + y**3, 5), Eq(x, y)]),
    "an inequation": (Ne(x**2, 2), []),
    "an equation": (Eq(x**2, x), []),
    "a narrow peak": (sin(x) <= Rational(999, 1000), between(0, 3)),
    "an integer": (sqrt(n) <= Rational(7, 2), []),
}


@pytest.mark.parametrize("name", TIGHT)
def test_a_tight_claim_is_proved_and_a_stronger_one_is_not(name, tmp_path, request):
    claim, on, point = TIGHT[name]
    assert sp.simplify((claim.gts - claim.lts).subs(point)) == 0
    verdict = sm.prove(claim, on)
    assert verdict.status == "proved"
    assert rechecked(verdict, tmp_path)[0].startswith("Proved")
    request.getfixturevalue("clock")  # A slow machine must get as far as a fast one.
    assert sm.prove(claim.lts + TINY <= claim.gts, on, time_limit=1000).status != "proved"

    stored = json.loads((tmp_path / "answer.json").read_text())
    stored["statement"]["claim"][2] = ["+", stored["statement"]["claim"][2], str(TINY)]
    with pytest.raises(check.NotProved):
        check.establish(json.dumps(stored))


@pytest.mark.parametrize("name", TRUE)
def test_a_true_claim_is_proved_and_told(name, tmp_path):
    verdict = sm.prove(*TRUE[name])
    assert verdict.status == "proved"
    assert rechecked(verdict, tmp_path)[0].startswith("Proved")
    assert "Impossible" in verdict.explain()
    assert verdict.explain(latex=True).count("$") % 2 == 0


@pytest.mark.parametrize("name", FALSE)
def test_a_counterexample_is_one_for_sympy_too(name, tmp_path):
    claim, on = FALSE[name]
    verdict = sm.prove(claim, on)
    assert rechecked(verdict, tmp_path)[0].startswith("Refuted")

    def holds(relation):
        gap = sp.N((relation.lhs - relation.rhs).subs(verdict.counterexample), 50, chop=1e-40)
        return bool(relation.func(gap, 0))

    assert all(map(holds, on))
    assert not holds(claim)
    assert n not in verdict.counterexample or verdict.counterexample[n].is_Integer


@pytest.mark.parametrize(
    ("claim", "value"),
    [(x**3 + 1 >= 0, -2), (x**3 + 1000 >= 0, -11), (exp(x) <= 10**6, 14), (log(x) >= 0, 0.5)],
)
def test_a_counterexample_is_the_first_that_a_person_would_name(claim, value):
    assert sm.prove(claim).counterexample == {x: Rational(value)}


@pytest.mark.parametrize(
    ("text", "on"),
    [
        ("(x^(1/2))^2 >= 0", "x <= 1"),
        ("1/x > 0 or 1/x <= 0", "x <= 1"),
        ("x > 0", "log(x) <= 1"),
    ],
)
def test_a_claim_is_about_the_points_where_its_terms_are_real(text, on):
    assert command.main(["prove", text, "--on", on]) == 0


def test_what_is_false_only_between_the_integers_is_not_refuted(clock):
    assert sm.prove(abs(n) <= n**2, time_limit=3000).status == "undecided"


@pytest.mark.parametrize(("bound", "status"), [(sp.Ge, "proved"), (sp.Lt, "refuted")])
def test_sympys_own_verdict_is_not_passed_on(bound, status):
    decided = sm.prove(bound(abs(x), 0))
    assert (decided.status, "evaluate=False" in decided.reason) == ("undecided", True)
    assert sm.prove(bound(abs(x), 0, evaluate=False)).status == status


def test_an_unbounded_range_is_named():
    verdict = sm.prove(sin(x) + y < 2 * x**2 + Rational(3, 2), between(0, 1, y), time_limit=2)
    assert verdict.reason.endswith("bound for x")


def test_a_variable_exponent_needs_a_positive_base():
    """At x = -1 the power is -1, and exp(x log x) has no value."""
    verdict = sm.prove(x**x > 0, between(-1, 1))
    assert (verdict.status, "not shown to be positive" in verdict.reason) == ("undecided", True)


def test_a_proof_names_its_roots():
    told = sm.prove(sqrt(a * b) <= (a + b) / 2, [a >= 0, b >= 0]).explain()
    assert told.startswith("Let t1 stand for sqrt(a*b).")


@pytest.mark.parametrize(
    ("f", "on", "least"),
    [
        (sqrt(x**2 + 1) + sqrt((3 - x) ** 2 + 9), [], 5),
        (abs(x - 1) + abs(x + 2), [], 3),
        (exp(x) - 2 * x, between(-3, 3), 2 - 2 * log(2)),
        (x + y, [sqrt(x**2 + y**2) <= 2], -sqrt(8)),
        (x**2, [(x >= 1) | (x <= -2)], 1),
    ],
)
def test_a_minimum_is_enclosed(f, on, least, tmp_path):
    found = sm.minimize(f, on)
    assert least - abs(least) / 1000 <= found.lower <= least
    assert found.upper == pytest.approx(float(f.subs(found.point)))
    assert found.upper == pytest.approx(float(least), rel=1e-4)
    assert rechecked(found, tmp_path)[0].startswith("Proved")


@pytest.mark.parametrize("seed", range(8))
def test_a_verdict_agrees_with_a_fine_grid(seed):
    random = np.random.default_rng(seed)
    terms = [sin(2 * x), exp(-x), sqrt(x + 2), abs(x - 1), sp.atan(3 * x), log(x + 3), cos(x**2)]
    f = sum(int(random.integers(1, 4)) * (-1) ** k * terms[k] for k in random.choice(7, 3, False))
    least = Rational(f"{sp.lambdify(x, f)(np.linspace(-1.5, 2, 35_001)).min():.4f}")
    on = between(Rational(-3, 2), 2)
    assert sm.prove(f >= least - Rational(1, 100), on).status == "proved"
    assert sm.prove(f >= least + Rational(1, 100), on).status == "refuted"
