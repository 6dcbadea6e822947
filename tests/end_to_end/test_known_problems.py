"""Problems with published or closed-form answers, each on every open solver."""

import numpy as np
import pytest
import sympy as sp

import sosmodel as sm

x, y, z = sp.symbols("x y z")
v = sp.symbols("v:5")
MOTZKIN = x**4 * y**2 + x**2 * y**4 - 3 * x**2 * y**2 + 1
SCHEIDERER = (
    x**4
    + x * y**3
    + y**4
    - 3 * x**2 * y * z
    - 4 * x * y**2 * z
    + 2 * x**2 * z**2
    + x * z**3
    + y * z**3
    + z**4
)
HORN = sum(s**2 for s in v) ** 2 - 4 * sum(v[k] ** 2 * v[k - 1] ** 2 for k in range(5))
CHOI = sp.diag(2 * x**2 + 2 * y**2, 2 * y**2 + 2 * z**2, 2 * z**2 + 2 * x**2) - sp.Matrix(
    [x, y, z]
) * sp.Matrix([[x, y, z]])
ROBINSON = x**6 + y**6 + 1 - x**4 * y**2 - x**2 * y**4 - x**4 - y**4 - x**2 - y**2 + 3 * x**2 * y**2
INTERVAL = [x >= -1, x <= 1]

CERTIFY = {
    "Parrilo's quartic": (True, 2 * x**4 + 2 * x**3 * y - x**2 * y**2 + 5 * y**4, {}),
    "Motzkin": (False, MOTZKIN, {}),
    "Motzkin with a multiplier": (True, (1 + x**2 + y**2) * MOTZKIN, {}),
    "Robinson": (False, ROBINSON, {}),
    "Scheiderer": (True, SCHEIDERER, {}),
    "Horn": (False, HORN, {}),
    "Choi": (False, CHOI, {}),
    "zero": (True, 0, {}),
    "negative constant": (False, -1, {}),
    "odd degree": (False, x + x * y**2, {}),
    "linear bounds, order 1": (False, 2 - x**2, {"on": INTERVAL, "order": 1}),
    "linear bounds, order 2": (True, 2 - x**2, {"on": INTERVAL, "order": 2}),
    "matrix on an interval": (True, sp.Matrix([[2, x], [x, 1]]), {"on": [x**2 <= 1]}),
    "matrix on too wide an interval": (False, sp.Matrix([[2, x], [x, 1]]), {"on": [x**2 <= 3]}),
    "on a variety": (True, x + 2, {"on": [sp.Eq(x**2 + y**2, 1)]}),
    "on a matrix set": (True, 2 - x * y, {"on": [sm.psd([[1, x], [x, 1]]), y**2 <= 1], "order": 2}),
    "on the empty set": (True, -1 - x**2, {"on": [sm.PolyMatrix(-1) >= 0]}),
    "on everything": (False, x, {"on": [sp.true]}),
    "strictly": (True, 1 + x**2 + x * y + y**2, {"strict": True}),
    "not strictly, at 0": (False, x**2, {"strict": True}),
    "not strictly, at 1": (False, (x - 1) ** 2, {"strict": True}),
}


@pytest.mark.parametrize("solver", ["native", "clarabel", "scs"])
@pytest.mark.parametrize("name", CERTIFY)
def test_certify(name, solver):
    expected, p, options = CERTIFY[name]
    solution = sm.certify(p, solver=solver, **options)
    assert solution.status == ("solved" if expected else "infeasible")
    assert bool(solution) == expected
    assert solution.proved == (expected and name != "Scheiderer")  # It has no rational one.


def test_scheiderer_has_no_rational_certificate():
    solution = sm.certify(SCHEIDERER)
    assert (solution.status, solution.proved) == ("solved", False)
    error = sp.Poly(sum(q**2 for q in solution.squares()) - SCHEIDERER, x, y, z)
    assert max(map(abs, error.coeffs())) < 1e-7


GOLDSTEIN_PRICE = (
    1 + (x + y + 1) ** 2 * (19 - 14 * x + 3 * x**2 - 14 * y + 6 * x * y + 3 * y**2)
) * (30 + (2 * x - 3 * y) ** 2 * (18 - 32 * x + 12 * x**2 + 48 * y - 36 * x * y + 27 * y**2))
SQUARES = [(x - 1) ** 2, (x - y) ** 2, (y - 3) ** 2]
CYCLE = sum(v[k] * v[k - 1] for k in range(5))
SIGNS = [sp.Eq(s**2, 1) for s in v]
BOUNDS = {
    "Goldstein-Price": (GOLDSTEIN_PRICE, [], 4, 3, [(0, -1)]),
    "Himmelblau": ((x**2 + y - 11) ** 2 + (x + y**2 - 7) ** 2 + 1, [], 2, 1, None),
    "Henrion-Lasserre, order 1": (-sum(SQUARES), [s <= 1 for s in SQUARES], 1, -3, []),
    "Henrion-Lasserre, order 2": (
        -sum(SQUARES),
        [s <= 1 for s in SQUARES],
        2,
        -2,
        [(1, 2), (2, 2), (2, 3)],
    ),
    "five-cycle, order 1": (CYCLE, SIGNS, 1, 5 * np.cos(4 * np.pi / 5), []),
    "five-cycle, order 2": (CYCLE, SIGNS, 2, -3, None),
    "least eigenvalue": (
        sp.Matrix([[x**2, 1], [1, x**2]]) + (x**2 - 2 * x) * sp.eye(2),
        [],
        1,
        -1.5,
        [(0.5,)],
    ),
    "far away": ((x - 3000) ** 2 + 1e6 * (y - 0.002) ** 2 + 5e5, [], 1, 5e5, [(3000, 0.002)]),
    "tiny": (1e-12 * (x**4 - 2 * x**2), [], 2, -1e-12, [(-1,), (1,)]),
    "in a loose ball": (x**6 - 3 * x**2 + y**2, [x**2 + y**2 <= 10**6], 3, -2, [(-1, 0), (1, 0)]),
    "Chebyshev T20": (sp.chebyshevt(20, x / 50), [], 10, -1, None),
}


@pytest.mark.parametrize("name", BOUNDS)
def test_lower_bound(name):
    p, on, order, value, points = BOUNDS[name]
    bound = sm.lower_bound(p, on, order)
    assert bound.value == pytest.approx(value, rel=2e-5, abs=0)
    if points is not None:
        found = sorted(tuple(round(c, 4) + 0 for c in m.values()) for m in bound.minimizers)
        assert found == points
        assert bound.attained == bool(points)
    assert bound.proved
    assert bound.exact_value.is_Rational
    assert sp.Rational(bound.value) <= bound.exact_value <= sp.Rational(value) + abs(value) * 1e-15


def test_as_many_minimisers_as_a_truncation_has_rows():
    bound = sm.lower_bound(-sum(SQUARES), [s <= 1 for s in SQUARES], 2, solver="clarabel")
    assert len(bound.minimizers) == 3


def test_a_flat_valley_is_one_minimiser():
    a, b, c, d = v[:4]
    colville = 100 * (b - a**2) ** 2 + (1 - a) ** 2 + 90 * (d - c**2) ** 2 + (1 - c) ** 2
    colville += 10.1 * ((b - 1) ** 2 + (d - 1) ** 2) + 19.8 * (b - 1) * (d - 1)
    (point,) = sm.lower_bound(colville).minimizers
    assert list(point.values()) == pytest.approx([1] * 4, abs=1e-4)


def test_no_bound_and_every_bound():
    assert sm.lower_bound(MOTZKIN).status == "infeasible"
    assert sm.lower_bound(x**3).status == "infeasible"
    assert sm.lower_bound(x, on=[x**2 <= -1]).status == "unbounded"


@pytest.mark.parametrize("solver", ["native", "clarabel"])
def test_chebyshev_has_the_largest_leading_coefficient(solver):
    program = sm.Program([x])
    p = program.polynomial("p", 6)
    program.require_sos(1 - p, on=[x**2 <= 1])
    program.require_sos(1 + p, on=[x**2 <= 1])
    program.maximize(p.coefficient(x**6))
    solution = program.solve(solver)
    assert solution.solver == solver
    assert solution.value == pytest.approx(32, rel=1e-6)
    assert max(map(abs, sp.Poly(solution[p] - sp.chebyshevt(6, x), x).coeffs())) < 1e-2


def test_rosenbrock_row_of_cs_tssos():
    """Wang, Magron, Lasserre and Mai (2022): 38.049 with a largest block of 21."""
    s = sp.symbols("s:40")
    f = sp.Add(1, *(100 * (s[k] - s[k - 1] ** 2) ** 2 + (1 - s[k]) ** 2 for k in range(1, 40)))
    balls = [sum(t**2 for t in s[k : k + 20]) <= 1 for k in (0, 20)]
    bound = sm.lower_bound(f, balls, 2, sparsity="term")
    assert bound.value == pytest.approx(38.049, abs=5e-4)
    assert max(bound.block_sizes) == 21
    assert bound.proved
