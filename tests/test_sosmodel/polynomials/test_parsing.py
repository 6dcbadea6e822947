"""Text, SymPy and the saved statement must all mean the same claim."""

import json
import operator
import random
from fractions import Fraction

import pytest
import sympy as sp

import sosmodel as sm
from sosmodel import check
from sosmodel.polynomials.conversion import rational
from sosmodel.proving.cases import Refutation
from sosmodel.proving.evidence import Evidence
from sosmodel.proving.points.algebraic import rational_point
from sosmodel.proving.reading.question import claim_of

x, y = sp.symbols("x y")
R = sp.Rational
OPERATIONS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}


def random_formula(rng, depth):
    """Text, and a function that evaluates it in fractions and raises at a pole."""
    if not depth or rng.random() < 0.15:
        text = rng.choice(["x", "y", "x", "y", "1", "2", "0.5", "1e-1"])
        return text, lambda point: point[text] if text in point else Fraction(text)
    left, f = random_formula(rng, depth - 1)
    if (sign := rng.choice("+-*//^")) == "^":
        power = rng.choice([-2, -1, 0, 2])
        return f"({left})^{power}", lambda point: f(point) ** power
    right, g = random_formula(rng, depth - 1)
    return f"({left}) {sign} ({right})", lambda point: OPERATIONS[sign](f(point), g(point))


def value_or_none(function, point):
    try:
        return function(point)
    except ZeroDivisionError:
        return None


def sympy_value(expression, point):
    """SymPy's exact value, from the inside out. None if any part is not finite."""
    if not expression.args:
        return R(point[expression.name]) if expression.is_Symbol else expression
    parts = [sympy_value(part, point) for part in expression.args]
    value = None if None in parts else expression.func(*parts)
    return value if value is not None and value.is_finite else None


def is_refuted_by_the_file(question, point):
    formula = question.formula
    values = [rational(point.get(str(symbol), 0)) for symbol in formula.symbols]
    stored = Evidence.of(formula, Refutation(0, rational_point(values))).stored()
    try:
        return check.establish(json.dumps(stored))[0].startswith("Refuted")
    except check.NotProved:
        return False


@pytest.mark.parametrize("seed", range(8))
def test_text_sympy_and_the_saved_statement_agree(seed):
    rng, poles, values = random.Random(seed), 0, 0
    grid = [Fraction(k, 2) for k in range(-2, 3)]
    points = [{"x": a, "y": b} for a in grid for b in grid]
    for _ in range(12):
        text, function = random_formula(rng, 3)
        if all(value_or_none(function, point) is None for point in points):
            continue
        expression = sm.parse(text)
        for point in rng.sample(points, 6):
            truth = value_or_none(function, point)
            assert sympy_value(expression, point) == truth, (text, point)
            # The point refutes "> value" and not ">= value" only if the saved value is that one.
            strict, weak = (claim_of(sm.parse(f"{text} {s} {truth or 0}"), ()) for s in (">", ">="))
            assert is_refuted_by_the_file(strict, point) == (truth is not None), (text, point)
            assert not is_refuted_by_the_file(weak, point), (text, point)
            poles, values = poles + (truth is None), values + (truth is not None)
    assert min(poles, values) > 0


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1e-400*x", x / sp.Integer(10) ** 400),
        ("0.1*x^2 - -y/3", x**2 / 10 + y / 3),
        ("-x^2", -(x**2)),
        ("2^3^2 - 2**-1", R(1023, 2)),
        ("1_000 − lambda", 1000 - sp.Symbol("lambda")),
        ("\u03d5 - \u03c6", sp.Symbol("\u03d5") - sp.Symbol("\u03c6")),
        ("ℓ + l", sp.Symbol("ℓ") + sp.Symbol("l")),
        ("pi*π", sp.pi**2),
        ("0 <= x < 1, x = y", [sp.Le(0, x), x < 1, sp.Eq(x, y)]),
        ("(-x ≤ 0), (y == 1, y ≥ x),", [-x <= 0, sp.Eq(y, 1), y >= x]),
        ("+".join(["x"] * 3000), 3000 * x),
    ],
    ids=lambda value: ascii(value)[:20],
)
def test_text_means_what_it_says(text, expected):
    assert sm.parse(text) == expected


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("__import__('os').getcwd()", "is not allowed"),
        ("x² >= 0", "'x²' is not allowed"),
        ("x! > y", "'!' is not allowed"),
        ("x or y > 0", "join relations"),
        ("x > 0 implies y > 0 implies x > y", "needs brackets"),
        ("0x10", "out of place"),
        ("2x", r"write products with \*"),
        ("sin(x)", "unknown function 'sin'"),
        ("x <= inf", "no finite number"),
        ("x >= 1,5", "write 1.5"),
        ("(x > 0) + 1", "cannot be part of a formula"),
        ("x >= ", "ends too early"),
        ("x/(y - y)", "divides by zero"),
        ("9^9^9", "limit of 200"),
        ("((x + 1)^200)^200", "limit of 200"),
        ("((2^200)^200)^200", "too many digits"),
        ("1e999999999", "out of range"),
        ("(" * 500 + "x" + ")" * 500, "limit of 100"),
        ("x" + " " * 20_000, "limit is 20,000"),
    ],
    ids=lambda value: ascii(value)[:20],
)
def test_anything_else_is_refused_by_name(text, words):
    with pytest.raises(sm.ModelError, match=words):
        sm.parse(text)


@pytest.mark.parametrize(
    ("text", "truth"),
    [
        ("x > 0 or x > 1 and x < 0", lambda x: x > 0),
        ("not x > 0 and x != -1", lambda x: x <= 0 and x != -1),
        ("not (0 < x < 2) implies x = 2 or x = 0", lambda x: 0 <= x <= 2),
    ],
)
def test_connectives_bind_as_in_python(text, truth):
    (statement,) = sm.parse(text)
    for value in range(-2, 4):
        assert bool(statement.subs(sp.Symbol("x"), value)) == truth(value)


@pytest.mark.parametrize("text", ["x >= 0 and or >= 1", "not - or*and", "x + implies >= 0"])
def test_a_connective_is_no_name(text):
    with pytest.raises(sm.ModelError, match="is no name"):
        sm.parse(text)


@pytest.mark.parametrize(
    ("claim", "on"),
    [
        ("1/(1/x + 1/y) > 0", "x >= 0, y >= 0"),
        ("x^2/x > 0", "x >= 0"),
        ("x + 1/x - 1/x > 0", "x >= 0"),
        ("x + 0/x > 0", "x >= 0"),
        ("x*(1/x)^0 > 0", "x >= 0"),
        ("x > 0", "x^2/x >= 0"),
        ("y > 1", "x > 0, (y - 1)/x^3 > 0"),
        ("y >= 1", "(y - 1)*x^2/(x + x^3)^2 >= 0"),
    ],
)
def test_a_claim_is_not_about_its_poles(claim, on):
    assert sm.prove(sm.parse(claim), sm.parse(on)).status == "proved"


def test_a_pole_that_sympy_would_cancel_is_no_minimiser():
    bound = sm.lower_bound(sm.parse("x^3/x + 1"))
    assert bound.value == pytest.approx(1)
    assert all(point[x] != 0 for point in bound.minimizers)
