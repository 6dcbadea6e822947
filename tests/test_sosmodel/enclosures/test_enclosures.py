import numpy as np
import pytest
import sympy as sp
from scipy.optimize import minimize_scalar

import sosmodel as sm

x, y = sp.symbols("x y")
TERMS = [
    (sp.sin(x), (-2, 2)),
    (sp.cos(3 * x + 1), (-1, 0.5)),
    (sp.tanh(4 * x), (-3, 3)),
    (sp.exp(-(x**2)), (-1, 2)),
    (sp.exp(x), (1, 3)),
    (sp.sqrt(1 + x**2), (-2, 2)),
    (sp.sqrt(x), (0, 4)),
    (sp.Abs(x), (-1, 2)),
    (sp.sin(x) / x, (-sp.pi / 2, sp.pi / 2)),
    (1 / x**2 - sp.cos(x) / x**2, (-1, 3)),
    (x / sp.sin(x), (-1, 1)),
    (sp.sin(x - 1) / (x - 1), (-1, 2)),
    (x / (1 + x**2), (-2, 2)),
    (sp.exp(sp.sin(x)), (-1, 1)),
    (sp.log(1 + x), (-0.5, 1)),
    (2**x, (-1, 1)),
]


@pytest.mark.parametrize("degree", [1, 4])
@pytest.mark.parametrize(("term", "ends"), TERMS, ids=str)
def test_the_enclosure_holds_the_function_and_is_tight(term, ends, degree):
    enclosure = sm.enclose(term, {x: ends}, degree)
    (error,) = enclosure.errors
    grid = np.linspace(float(ends[0]), float(ends[1]), 997)
    grid = grid[np.abs(grid * (grid - 1)) > 1e-3]
    polynomial = sm.PolyMatrix(enclosure.polynomial)
    middle, top = (polynomial.evaluate({x: grid, error: e}) for e in (0, 1))
    needed = np.abs((sp.lambdify(x, term, "numpy")(grid) - middle) / (top - middle))
    assert 0.8 < needed.max() <= 1


def test_the_error_vanishes_at_the_origin():
    enclosure = sm.enclose(
        [sp.cos(x + 1) - sp.cos(1), y * sp.tanh(x - 2 * y)], {x: (-1, 1), y: (-1, 1)}
    )
    assert enclosure.polynomial.subs({x: 0, y: 0}).is_zero_matrix


def test_a_bound_on_the_enclosure_bounds_the_function():
    f = sp.sin(3 * x) + x**2
    enclosure = sm.enclose(f, {x: (-1, 1)}, degree=7)
    bound = sm.lower_bound(enclosure.polynomial, enclosure.domain)
    true = minimize_scalar(sp.lambdify(x, f), bounds=(-1, 0)).fun
    assert bound.proved
    assert true - 1e-3 < bound.value <= true


@pytest.mark.parametrize(
    "term",
    [1 / x, sp.tan(2 * x), sp.sqrt(x), sp.cos(x) / x, sp.sin(y), sp.floor(x), sp.Abs(x) / x**2],
    ids=str,
)
def test_what_cannot_be_enclosed_is_refused(term):
    with pytest.raises(sm.ModelError, match="cannot enclose"):
        sm.enclose(term, {x: (-1, 1)})


def test_angles_are_recast_exactly():
    circles = sm.recast_angles(x)
    f = sp.sin(2 * x) + sp.cos(x) * y
    assert sp.simplify(circles.restore(circles.diff(circles(f), x).to_sympy()) - f.diff(x)) == 0
    bound = sm.lower_bound(circles(3 * sp.sin(x) + 4 * sp.cos(x)), circles.domain)
    assert bound.value == pytest.approx(-5, rel=1e-6)
    with pytest.raises(sm.ModelError, match="only in sines and cosines"):
        circles(x * sp.sin(x))
