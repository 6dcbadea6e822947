"""Integrals and least squares, against SymPy, quadrature and NumPy."""

import numpy as np
import pytest
import sympy as sp
from numpy.polynomial.hermite_e import hermegauss
from scipy.optimize import nnls

import sosmodel as sm

x, y, t = sp.symbols("x y t")
P = 3 * x**4 * y**2 - x * y**3 / 7 + t * x**2 + 5


@pytest.mark.parametrize(
    "limits",
    [[x], [(x, 0, 2)], [(x, -1, sp.pi), (y, 1000, 1001)], [(y, 0, 1 - x), (x, 0, 1)], [(t, x, y)]],
)
def test_an_integral_is_sympys(limits):
    truth = sp.integrate(P, *limits)
    assert sp.expand(sm.PolyMatrix(P).integrate(*limits).to_sympy() - truth) == 0
    assert sp.expand(sp.integrate(sm.PolyMatrix(P), *limits) - truth) == 0


@pytest.mark.parametrize("arguments", [(x,), (x, 2), (x, 2, y), ((x, 3), y), (x, 0)])
def test_sympys_diff_works(arguments):
    assert sp.diff(sm.PolyMatrix(P), *arguments).to_sympy() == sp.diff(P, *arguments).expand()


def test_an_unknown_polynomial_is_integrated():
    program = sm.Program([x])
    for p in (program.polynomial("p", 3), program.sos_polynomial("s", 4)):
        truth = sp.integrate(p.to_sympy(), (x, 1, 3))
        assert p.integrate((x, 1, 3)).to_sympy() == truth


def test_a_ball_integral_agrees_with_polar_coordinates():
    r, angle = sp.symbols("r angle")
    polar = sp.expand(P.subs({x: 3 + r * sp.cos(angle), y: r * sp.sin(angle) - 1}) * r)
    truth = sp.integrate(sp.integrate(polar, (r, 0, 2)), (angle, 0, 2 * sp.pi))
    assert sp.expand(sm.ball_integral(P, [x, y], 2, [3, -1]).to_sympy() - truth) == 0
    assert sm.ball_integral(1, [x, y, t], 3).to_sympy() == 36 * sp.pi


def test_a_gaussian_mean_agrees_with_quadrature():
    root, (nodes, weights) = np.array([[2, 0], [1, 3]]), hermegauss(6)
    points = root @ np.array(np.meshgrid(nodes, nodes)).reshape(2, -1) + [[1], [-2]]
    values = sp.lambdify([x, y], P.subs(t, 1))(*points)
    mean = sm.gaussian_mean(P.subs(t, 1), [x, y], [1, -2], root @ root.T).evaluate()
    assert mean == pytest.approx(np.outer(weights, weights).ravel() @ values / 2 / np.pi)


def test_an_objective_with_pi_is_proved_and_bounded():
    program = sm.Program([x, y])
    p = program.polynomial("p", 2)
    program.require_sos(p - x**4, on=[x**2 + y**2 <= 1])
    program.minimize(sm.ball_integral(p, [x, y]))
    solution = program.solve()
    assert solution.proved
    assert np.pi / 8 < solution.value <= np.pi / 4 + 1e-6  # between x**4 itself and x**2


@pytest.mark.parametrize(("start", "step", "count"), [(0, 1, 9), (2000, 1, 300), (1e6, 1e4, 40)])
def test_a_free_fit_is_numpys(start, step, count):
    values, points = np.random.default_rng(0).normal(size=count), start + step * np.arange(count)
    program = sm.Program([x])
    p = program.polynomial("p", 4)
    program.minimize(
        misfit := sm.sum_squares([p.subs(x, a) - b for a, b in zip(points, values, strict=True)])
    )
    solution, fit = program.solve(), np.polynomial.Polynomial.fit(points, values, 4)
    assert solution.proved
    assert solution.value == pytest.approx(((fit(points) - values) ** 2).sum(), rel=1e-5)
    assert solution.value * (1 - 1e-5) <= solution[misfit] <= solution.value


def test_sums_combine_in_an_objective():
    random = np.random.default_rng(1)
    A, b, program = random.normal(size=(30, 4)), random.normal(size=30), sm.Program()
    v = program.matrix("v", 4, 1)
    program.require(v >= 0)
    program.maximize(3 - sm.sum_squares(A @ v - b) / 2 - 2 * sm.sum_squares(v))
    distance = nnls(np.vstack([A, 2 * np.eye(4)]), np.append(b, np.zeros(4)))[1]
    assert program.solve().value == pytest.approx(3 - distance**2 / 2, rel=1e-5)


def test_a_sum_of_squares_is_bounded(tmp_path):
    program = sm.Program()
    a, b = program.scalars("v", 2)
    program.require([sm.PolyMatrix(25) >= sm.sum_squares(a - 1000 + sp.I * b), b >= 3])
    program.maximize(a)
    (solution := program.solve()).save(tmp_path / "proof.json")
    assert 1004 - 1e-3 < solution.value <= 1004


BAD = {
    "minimise it": lambda p, a: p.maximize(sm.sum_squares(a)),
    "bound it from above": lambda p, a: p.require(sm.sum_squares(a) >= 1),
    "substitute points": lambda p, a: sm.sum_squares(a * x),
    "describes no set": lambda p, a: p.require_sos(x, on=[sm.sum_squares(a) <= 1]),
    "put k inside": lambda p, a: p.parameter("k") * sm.sum_squares(a),
    "not an indeterminate": lambda p, a: sm.PolyMatrix(x).integrate((a, 0, 1)),
    "or a symbol": lambda p, a: sm.PolyMatrix(x).integrate((x, 0)),
    "radius must be positive": lambda p, a: sm.ball_integral(x, x, -1),
    "not positive semidefinite": lambda p, a: sm.gaussian_mean(x, x, 0, -1),
}


@pytest.mark.parametrize("words", BAD)
def test_a_misuse_is_named(words):
    program = sm.Program([x])
    with pytest.raises(sm.ModelError, match=words):
        BAD[words](program, program.scalar("a"))
