"""A statement reaches the checker as it was meant: not rounded, reinterpreted or dropped."""

from decimal import Decimal
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy as sp

import sosmodel as sm

x, y = sp.symbols("x y")
TINY = sp.Rational(1, 10**20)
TENTH = sp.Rational(1, 10)
ALMOST_ONE = sm.PolyMatrix(1.0) - 1e-20


def exact(value):
    return sm.PolyMatrix(value)[:, :].to_sympy(exact=True)[0]


def long_root():
    with mpmath.workprec(200):
        return mpmath.sqrt(2)


UNROUNDED = {
    "a nested list": (lambda: [[ALMOST_ONE, 0], [0, 1]], 1 - TINY),
    "a flat list": (lambda: [ALMOST_ONE * x, 0.5], (1 - TINY) * x),
    "a power of a float": (lambda: sm.PolyMatrix(x**3).subs(x, 0.1 * y), TENTH**3 * y**3),
    "a polynomial put in": (lambda: sm.PolyMatrix(x).subs(x, ALMOST_ONE), 1 - TINY),
    "a quotient": (lambda: sm.PolyMatrix(sp.pi) / (3.0 * sp.pi) * 3 - sp.pi / sp.pi, 0),
    "a Decimal": (lambda: Decimal("0.1"), sp.Rational(1, 10)),
    "a long Decimal": (lambda: [Decimal("1.00000000000000000001")], 1 + TINY),
    "a Fraction": (lambda: np.array([Fraction(1, 3)]), sp.Rational(1, 3)),
    "a float32": (lambda: np.float32(0.1), TENTH),
    "a long float32": (lambda: np.float32(np.pi), sp.Rational(13176795, 2**22)),
    "mpmath": (long_root, sp.Rational(int(long_root().man), 2 ** -int(long_root().exp))),
    "an angle": (lambda: sm.recast_angles(y)((x + 0.1) ** 2), sp.expand((x + TENTH) ** 2)),
    "a Schur complement": (
        lambda: sm.schur_complement([[1, 0.1], [0.1, 3.0]], [1]),
        1 - TENTH**2 / 3,
    ),
    "one in SymPy": (
        lambda: sm.schur_complement(sp.Matrix([[0, 1], [1, 3.0]]), [1]),
        -sp.Rational(1, 3),
    ),
}


@pytest.mark.parametrize("name", UNROUNDED)
def test_nothing_is_rounded(name):
    make, expected = UNROUNDED[name]
    assert exact(make()) == expected


@pytest.mark.parametrize("wrap", [lambda v: v, lambda v: np.array([v]), lambda v: [v]])
def test_a_long_double_keeps_its_digits(wrap):
    step = np.finfo(np.longdouble).eps
    assert exact(wrap(np.longdouble(1) + step)) == 1 + sp.Rational(float(step))


def test_a_float_beside_a_parameter_is_not_rounded():
    program = sm.Program([x])
    program.require_sos(x**2 + 1 / (program.parameter("k", 3) + 7.0) - TENTH)
    assert program.solve().status == "solved"
    assert program.solve(parameters={"k": 3 + TINY}).status == "infeasible"


@pytest.mark.parametrize(
    ("assumption", "on", "least"),
    [
        ("nonnegative", lambda n: (n >= 0) & (n <= 1), 1),
        ("nonnegative", lambda n: [], 1),
        ("nonnegative", lambda n: [[n >= 0]], 1),
        ("nonpositive", lambda n: [n >= -sp.Rational(1, 2)], 0.25),
        ("real", lambda n: [], 0),
    ],
)
def test_an_assumed_sign_is_part_of_the_set(assumption, on, least):
    n = sp.Symbol("n", **{assumption: True})
    bound = sm.lower_bound((n + 1) ** 2, on(n))
    assert bound.value == pytest.approx(least, abs=1e-6)
    assert bound.attained


def test_a_positive_symbol_excludes_zero():
    n = sp.Symbol("n", positive=True)
    assert not sm.lower_bound(n).minimizers
    assert "at n = 0" not in sm.certify(n, strict=True).reason


def test_a_released_certificate_names_its_conditions_as_before():
    n = sp.Symbol("n", positive=True)
    program = sm.Program([n])
    program.require_sos(n**2 - 1, on=[sp.Eq(n**2, 1)], name="p")
    part = {"factor": 1, "basis": [[0, 0]], "entries": [1.0]}
    stored = {"format": 1, "values": {}, "constraints": {"p": [part]}}
    assert program.verify(sm.Certificate.from_dict(stored)).proved


def test_two_symbols_with_one_name_are_pointed_out():
    with pytest.warns(UserWarning, match="two different symbols are named x"):
        sm.lower_bound(x**2 + (sp.Symbol("x", real=True) - 1) ** 2)


def symbol(**assumptions):
    return sp.Symbol("w", **assumptions)


REFUSED = {
    "noncommuting": lambda p, t: sm.certify(symbol(commutative=False) ** 2),
    "imaginary": lambda p, t: sm.certify(1 + symbol(imaginary=True) ** 2),
    "w is not real": lambda p, t: sm.Program([symbol(complex=True, real=False)]),
    "evaluated a relation to false": lambda p, t: sm.certify(x, on=sp.Eq(sp.Matrix([x**2]), 1)),
    "Python's True": lambda p, t: p.require([t != 0]),
    "compare SymPy expressions at once": lambda p, t: p.require(sm.PolyMatrix(t) != 0),
    r"got Ne\(x, 0\)": lambda p, t: sm.certify(x, on=sp.Ne(x, 0)),
    r"got \(x > 1\) \|": lambda p, t: sm.certify(x, on=(x > 1) | (x < -1)),
    "a == b == c": lambda p, t: p.require(p.polynomial("u", 1) == p.polynomial("v", 1) == x),
    "drops the rest": lambda p, t: sm.certify(x, on=[sm.PolyMatrix(x) == y == 1]),
    "only a symbol can be replaced": lambda p, t: sm.PolyMatrix(x**4).subs(x**2, y),
    "replaced, got 'x'": lambda p, t: sm.PolyMatrix(x).subs({"x": 1}),
    "not an indeterminate": lambda p, t: sm.PolyMatrix(x**4).diff(x**2),
    "masked": lambda p, t: sm.PolyMatrix(np.ma.masked_array([1, 2], [False, True])),
    "modulo": lambda p, t: sm.certify(sp.Poly(x**2 + 1, modulus=2)),
    "symmetry is True or False": lambda p, t: p.solve(symmetry="banana"),
    "prove is True or False": lambda p, t: p.solve(prove="no"),
    "strict is True or False": lambda p, t: p.require_sos(x**2, strict="no"),
    "order must be a whole number": lambda p, t: p.require_sos(x**2, order=True),
    "sparse_order must be": lambda p, t: p.solve(sparse_order=1.5),
    "cone is one of": lambda p, t: p.solve(cone=["sos"]),
    "tolerance must be a number between 0 and 1": lambda p, t: p.solve(tolerance="1e-3"),
    "time_limit must be a number above 0": lambda p, t: p.solve(time_limit=float("nan")),
    "parameters maps": lambda p, t: p.solve(parameters=[1]),
    "a name must be a string": lambda p, t: p.require(t >= 0, name=3),
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_cannot_be_stated_is_named(message):
    program = sm.Program([x])
    with pytest.raises(sm.ModelError, match=message):
        REFUSED[message](program, program.scalar("t"))


def test_a_stated_basis_keeps_the_multipliers_that_fit():
    program = sm.Program([x, y])
    program.require_sos(x**4 - y**4, on=[x**2 >= y**2], basis=[x**2, x * y, y**2])
    assert program.solve().proved
