import pytest
import sympy as sp

from koopman_app import InputError
from koopman_app.lab.spec.formulas import parse, to_text

NAMES = ["x", "E", "I", "gamma", "lambda", "θ", "µ"]
x, E, I_, gamma, lambda_, theta, micro = map(sp.Symbol, NAMES)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2 + 2^-1", -(x**2) + sp.Rational(1, 2)),
        ("1e-3*x**2^2", x**4 / 1000),
        (
            "E*I - gamma/lambda + sin(θ*pi) + µ",
            E * I_ - gamma / lambda_ + sp.sin(theta * sp.pi) + micro,
        ),
        ("exp(1)*E + abs(x)", sp.E * E + sp.Abs(x)),
    ],
)
def test_formulas_mean_what_they_say_and_print_back(text, expected):
    assert parse(text, NAMES) == expected
    assert parse(to_text(expected), NAMES) == sp.sympify(to_text(expected)) == expected


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os')", "x.real", "[x]", "x if x else x", "sin(x, x)", "sin", "2x", "x(2)", "",
        "9**9**9", "((9^40)^40)^40", "((x + 1)^40)^40", "exp(exp(exp(9)))", "1e999999999", "1/0",
        "sqrt(-1)", "exp(1e9*log(3))", "9^(x + 9^9)",
        "(" * 500 + "x" + ")" * 500, "x+" * 2000 + "x",
    ],
    ids=lambda text: text[:20],
)  # fmt: skip
def test_anything_else_is_refused(text):
    with pytest.raises(InputError):
        parse(text, NAMES)
