"""Quotients and complex variables, against calculus and dense grids."""

import numpy as np
import pytest
import sympy as sp

import sosmodel as sm
from sosmodel import check

x, y = sp.symbols("x y")
z, w = sp.symbols("z w", complex=True)
CIRCLE = np.exp(1j * np.linspace(0, 2 * np.pi, 200_001))
MINIMA = {
    "a ratio": ((x**4 + 1) / (x**2 + 1), [], 2 * 2**0.5 - 2),
    "a negative denominator": (x / (x - 3), [x >= 0, x <= 2], -2),
    "a denominator that reaches 0": (x + 4 / x, [x >= 0], 4),
    "a denominator of both signs": (1 / x**2 + 2 / x, [], -1),
    "a nested one": (1 / (1 + 1 / (1 + x**2)), [], 0.5),
    "two": (x / (1 + x**2) + 3 * y / (4 + y**2), [x**2 + y**2 <= 9], -1.25),
    "a matrix": (sp.Matrix([[2, 1 / x], [1 / x, 2]]), [x >= 1, x <= 2], 1),
}


@pytest.mark.parametrize(("scale", "origin"), [(1, 0), (sp.Rational(1, 50), 2000)])
@pytest.mark.parametrize("name", MINIMA)
def test_the_least_value_of_a_quotient(name, scale, origin):
    p, on, truth = MINIMA[name]
    units = {x: (x - origin) / scale}
    bound = sm.lower_bound(p.subs(units), [g.subs(units) for g in on], 3 if name == "two" else None)
    assert bound.proved
    assert truth - 1e-5 < bound.value <= truth + 1e-12
    assert bound.attained


def test_many_quotients_stay_apart():
    terms = [(k + x * y) / (1 + (x - k) ** 2 + y**2) for k in range(-3, 4)]
    grid = np.meshgrid(*[np.linspace(-1, 1, 801)] * 2)
    truth = sp.lambdify([x, y], sum(terms))(*grid).min()
    bound = sm.lower_bound(sum(terms), [x**2 <= 1, y**2 <= 1], order=5)
    assert bound.proved
    assert truth - 1e-3 < bound.value <= truth


@pytest.mark.parametrize(
    ("p", "on", "holds"),
    [
        (1 / x, [], False),
        (1 / x, [x >= 0], True),
        (-1 / x, [x >= 0], False),
        (x / (x - 1), [x >= 0], False),
        (x / (x - 1), [x <= 0], True),
        (x**3 / (x * (1 + y**2) + x**3), [], True),
    ],
)
def test_no_sign_of_a_denominator_is_assumed(p, on, holds):
    assert sm.certify(p, on, products=2).proved == holds


def test_a_saved_quotient_has_the_proof_of_its_denominator(tmp_path):
    sm.lower_bound(x / (x - 3), [x**2 <= 4], prove=False).prove().save(file := tmp_path / "p.json")
    assert "'denominator 0': -x + 3 >= 0" in "".join(check.establish(file.read_text()))


def test_a_pole_is_no_minimiser():
    bound = sm.lower_bound((x**2 + x**4) / x**2, [x**2 <= 1])
    assert bound.value == pytest.approx(1, abs=1e-5)
    assert all(point[x] != 0 for point in bound.minimizers)


@pytest.mark.parametrize(
    "p",
    [
        (1 + 2 * sp.I) * z**2 * sp.conjugate(w) + x,
        sp.re(z**3 * w) + sp.im(sp.exp(sp.I * sp.pi / 3) * x * z),
        sp.Abs(z**2 - sp.I * w) ** 4 * 0.5j,
    ],
)
def test_complex_arithmetic_is_sympys(p):
    point = {z: 0.5 - 2j, w: 3 + 1j, x: -2}
    matrix = sm.PolyMatrix(p) * sm.PolyMatrix(p).conjugate() * z + p
    real, imaginary = (part.evaluate(point) for part in matrix.as_real_imag())
    truth = complex(p.subs(point))
    assert real + 1j * imaginary == pytest.approx(abs(truth) ** 2 * point[z] + truth)
    assert complex(sm.PolyMatrix(p).subs(point).to_sympy()) == pytest.approx(truth)


@pytest.mark.parametrize("centre", [0, 300 + 400 * sp.I])
def test_a_complex_minimiser_is_one_number(centre):
    bound = sm.lower_bound(sp.Abs((z - centre) ** 2 + 4) ** 2 + 1, [sp.im(z - centre) >= 0])
    assert bound.proved
    assert bound.minimizers == [{z: pytest.approx(complex(centre) + 2j, abs=1e-3)}]


def test_a_complex_symbol_is_not_taken_for_a_real_one():
    assert sm.certify(sp.re(z**2)).status == "infeasible"
    assert sm.certify(sp.re(x**2)).proved
    assert sm.lower_bound(sp.im(z), [2 * abs(z - sp.I) <= 3]).value == pytest.approx(-0.5)


@pytest.mark.parametrize("degree", [3, 24])
def test_a_polynomial_on_the_unit_circle(degree):
    gains = np.random.default_rng(degree).integers(-5, 6, (degree, 2)) @ [1, sp.I]
    p = sum(c * z**k + sp.conjugate(c) / z**k for k, c in enumerate(gains, start=1))
    bound = sm.lower_bound(p, [sp.Eq(abs(z), 1)])
    assert bound.proved
    assert bound.value == pytest.approx(sp.lambdify(z, p)(CIRCLE).real.min(), rel=1e-5)


def test_the_peak_gain_of_a_transfer_function():
    gain = (z + 2) / (z**2 - z + sp.Rational(1, 2))
    square = sp.Abs(z + 2) ** 2 / sp.Abs(z**2 - z + sp.Rational(1, 2)) ** 2
    bound = sm.lower_bound(-square, [sp.Eq(z * sp.conjugate(z), 1)])
    assert -bound.value == pytest.approx(np.abs(sp.lambdify(z, gain)(CIRCLE)).max() ** 2, rel=1e-5)


def test_a_hermitian_unknown_finds_the_least_eigenvalue():
    C = np.array([[2, 1j, 0], [-1j, 1, 1 + 1j], [0, 1 - 1j, 3]])
    program = sm.Program()
    X = program.hermitian_matrix("X", 3)
    program.require([X >> 0, X.trace() == 1])
    program.minimize((C @ X).trace())
    solution = program.solve()
    assert solution.proved
    assert solution.value == pytest.approx(np.linalg.eigvalsh(C)[0], abs=1e-6)
    assert solution[X] == solution[X].H


BAD = {
    "must be real": lambda: sm.certify(z**2),
    "must be Hermitian": lambda: sm.certify(sp.Matrix([[1, z], [z, 1]])),
    "has an imaginary part": lambda: sm.certify(1, [sm.PolyMatrix(z) >= 0]),
    "non-polynomial term Abs": lambda: sm.certify(abs(z)),
    "z is complex": lambda: sm.PolyMatrix(z).diff(z),
    "take quotients": lambda: sm.certify(x, [1 / x >= 1]),
    "is zero": lambda: sm.certify(1 / ((x + 1) ** 2 - x**2 - 2 * x - 1)),
}


@pytest.mark.parametrize("words", BAD)
def test_a_misuse_is_named(words):
    with pytest.raises(sm.ModelError, match=words):
        BAD[words]()
