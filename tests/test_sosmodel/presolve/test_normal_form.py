"""Units and origin are ours to choose, and every change has an exact way back."""

import json

import numpy as np
import pytest
import sympy as sp
from numpy.polynomial.chebyshev import chebvander
from scipy.optimize import linprog

import sosmodel as sm
from sosmodel.search.effort import Effort

x, y, t = sp.symbols("x y t")


@pytest.fixture
def in_doubles(monkeypatch):
    """Extended precision would hide a poor normal form."""
    monkeypatch.setattr(Effort, "rounds", lambda *_, **__: 0)


pytestmark = pytest.mark.usefixtures("in_doubles")


def integral(p, degree, low, high):
    return sum(p.coefficient(x**k) * sp.integrate(x**k, (x, low, high)) for k in range(degree + 1))


def is_identity(solution, constraint):
    difference = solution.decomposition(constraint).expression() - solution[constraint.matrix]
    return sm.PolyMatrix(difference).is_zero


@pytest.mark.parametrize("on_interval", [True, False])
def test_a_fit_over_years_is_the_fit_over_their_numbers(on_interval):
    def fit(start):
        program = sm.Program([x])
        p, error = program.polynomial("p", 5), program.scalar("error")
        for k, value in enumerate([0, 0, 1, 3, 8, 15, 22, 27, 29, 30, 30]):
            miss = p.subs(x, start + k) - value
            program.require([miss <= error, -miss <= error])
        rising = program.require_sos(p.diff(x), [x >= start, x <= start + 10] * on_interval)
        program.minimize(error)
        solution = program.solve()
        assert is_identity(solution, rising)
        return solution.value

    assert fit(2000) == pytest.approx(fit(-5), rel=1e-5)


def test_each_constraint_has_its_own_frame():
    program = sm.Program([x])
    w = program.polynomial("w", 10)
    constraints = [
        program.require_sos(w, on=[(x - 3) ** 2 <= 1]),
        program.require_sos(w - 1, on=[(x - 3) * (sp.Rational(7, 2) - x) >= 0]),
    ]
    program.minimize(integral(w, 10, 2, 4))
    solution = program.solve()
    grid = np.linspace(-1, 1, 4001)
    areas = [0 if k % 2 else 2 / (1 - k * k) for k in range(11)]
    truth = linprog(
        areas, -chebvander(grid, 10), -1.0 * (abs(grid - 0.25) <= 0.25001), bounds=(None, None)
    )
    assert solution.value == pytest.approx(truth.fun, abs=1e-4)
    assert all(is_identity(solution, constraint) for constraint in constraints)
    stored = json.loads(json.dumps(solution.certificate.to_dict()))
    assert stored["format"] == 2
    assert program.verify(sm.Certificate.from_dict(stored)).proved


def test_a_change_of_units_and_origin_gives_the_same_sdp():
    def sdp(u, v, factor):
        program = sm.Program([x, y])
        bound = program.scalar("bound")
        program.require_sos(factor * (u**4 - u * v + v**3) - bound, [1 - u**2 - v**2 >= 0])
        program.maximize(bound)
        return program.compile().sdp

    plain, disguised = sdp(x, y, 1), sdp(x * 64 - 273, y / 1024 + 10**4, sp.Integer(2) ** -30)
    assert (plain.A != disguised.A).nnz == 0
    assert np.array_equal(plain.b, disguised.b)


def test_a_constraint_in_huge_units_does_not_hide_its_unknowns():
    """Both steps have the norm 1.62, so p = 2 (x^2 + y^2)^5 will do."""
    program = sm.Program([x, y])
    p = program.polynomial("p", (10, 10))
    program.require_sos(p - (x**2 + y**2) ** 5)
    for step in ({x: x + y}, {y: x + y}):
        program.require_sos(10**10 * p - p.subs(step))
    assert program.solve().proved


def test_an_outer_bound_on_a_region_holds_the_region():
    """Nearly all of (-1/2, 1/2) reaches the target, and w >= 1 there."""
    program, box = sm.Program([t, x]), [x**2 <= 1]
    v, w = program.polynomial("v", 8), program.polynomial("w", 8, symbols=[x])
    rate = v.diff(t) + v.diff(x) * 100 * x * (x**2 - sp.Rational(1, 4))
    program.require_sos(-rate, on=[*box, t * (1 - t) >= 0])
    program.require_sos(v.subs(t, 1), on=[x**2 <= sp.Rational(1, 10**4)])
    program.require_sos(w, on=box)
    program.require_sos(w - 1 - v.subs(t, 0), on=box)
    program.minimize(integral(w, 8, -1, 1))
    solution = program.solve()
    assert solution.proved
    assert solution.substitute(w).evaluate({x: np.linspace(-0.49, 0.49, 99)}).min() >= 1
    assert solution.value < 1.53


def test_an_sos_unknown_moves_with_its_constraint():
    u, program = x - 1000, sm.Program([x])
    s, bound = program.sos_polynomial("s", 4), program.scalar("bound")
    constraint = program.require_sos(-(u**6) + u - bound - s * (1 - u**2))
    program.maximize(bound)
    solution = program.solve()
    assert solution.value == pytest.approx(-2, rel=1e-6)
    assert is_identity(solution, constraint)


def test_linear_equations_are_eliminated_and_get_their_multipliers():
    a, b, c, *f = sp.symbols("a b c f:4")
    p = (a - 55) ** 2 / 55 + (b - 190) ** 2 / 190 + (c - 130) ** 2 / 130
    on = [
        sp.Eq(b, a + c),
        sp.Eq(f[0], f[1] + f[2] + a),
        sp.Eq(f[3], 2 * f[2]),
        sp.Eq(2 * b, 2 * a + 2 * c),
    ]
    bound = sm.lower_bound(p, on)
    assert bound.value == pytest.approx(1 / 15, rel=1e-6)
    assert sum(bound.block_sizes) == 3
    assert sp.expand(bound.decomposition().expression() - p + bound.exact_value) == 0
    (point,) = bound.minimizers
    assert [float((h.lhs - h.rhs).subs(point)) for h in on] == pytest.approx([0] * 4, abs=1e-12)
    assert bound.moments([b]) == pytest.approx([point[b]], rel=1e-5)


def test_an_equation_of_unknowns_has_a_dual():
    program = sm.Program()
    a, b = program.scalars("v", 2)
    (balance,) = program.require(sp.Eq(a + b, 4))
    program.require(a >= 1)
    program.maximize(3 * b)
    assert abs(program.solve().moments([1], balance)) == pytest.approx([3], rel=1e-5)


@pytest.mark.parametrize("goal", [sp.Rational(1, 3), sp.Rational(27315, 100)])
def test_an_equilibrium_away_from_the_origin(goal):
    u, program = x - goal, sm.Program([x, y])
    V = program.polynomial("V", 4)
    program.require(V.subs({x: goal, y: 0}) == 0)
    program.require_sos(V - u**2 - y**2)
    program.require_sos(
        -V.jacobian([x, y]) @ [-y - 3 * u**2 / 2 - u**3 / 2, 3 * u - y] - u**2 - y**2
    )
    assert program.solve().proved


@pytest.mark.parametrize(
    "options",
    [{"sparsity": "term"}, {"sparsity": "correlative"}, {"cone": "sdsos"}, {"cone": "dsos"}],
)
def test_lossy_options_need_no_centre(options):
    v = sp.symbols("v:4")
    near = sum(v[k] ** 4 - v[k] * v[k - 1] for k in range(4))
    far = sm.lower_bound(near.subs({s: s - 1000 for s in v}), **options)
    assert far.proved
    assert far.value == pytest.approx(sm.lower_bound(near, **options).value, rel=1e-5)


def test_a_stated_basis_moves_only_where_its_span_does_not():
    def least(p, basis):
        program = sm.Program([x])
        bound = program.scalar("bound")
        program.require_sos(p - bound, basis=basis)
        program.maximize(bound)
        return program.solve()

    p = (x - 500) ** 4 - (x - 500) ** 2
    assert least(p, [1, x, x**2]).value == pytest.approx(-0.25, rel=1e-6)
    assert least(p, [1, x**2]).status == "infeasible"


def test_the_frame_follows_a_parameter():
    program = sm.Program([x])
    c, bound = program.parameter("c"), program.scalar("bound")
    program.require_sos((x - c) ** 6 - 3 * (x - c) ** 2 - bound, on=[(x - c) ** 2 <= 4])
    program.maximize(bound)
    assert [program.solve(parameters={c: v}).value for v in (0, 10**4)] == pytest.approx([-2, -2])


def test_a_congruence_is_found_for_rows_that_nearly_cancel():
    mix = sp.Matrix([[1, 0, 0], [10**7, 1, 0], [-(10**7), 10**6, 1]])
    inner = sp.Matrix([[x**2 + 2, x, 0], [x, 2, y], [0, y, 3]])
    program = sm.Program([x, y])
    level = program.scalar("level")
    constraint = program.require_sos(
        mix @ (inner - level * sp.eye(3)) @ mix.T, [sp.Eq(x**2 + y**2, 1)]
    )
    program.maximize(level)
    solution = program.solve()
    plain = sm.lower_bound(inner, [sp.Eq(x**2 + y**2, 1)])
    assert solution.value == pytest.approx(plain.value, rel=1e-5)
    assert is_identity(solution, constraint)


def test_condition_10_as_printed_needs_no_conditioning():
    """The least rho is 74.8 for the paper's plant with -x for x."""
    random, c_x, c_u = np.random.default_rng(0), 1.7e-4, 7e-3
    state, u = random.uniform(-np.pi / 2, np.pi / 2, 200), random.uniform(-2.5, 2.5, 200)
    after = state
    for _ in range(1000):
        after = after + 1e-5 * (-after + (1 + np.sin(after)) * u)
    z = np.c_[state, np.sin(state)]
    rows = np.c_[after, np.sin(after), -z, -u, -u[:, None] * z]
    radii = c_x * np.linalg.norm(z, axis=1) + c_u * abs(u)
    N = [
        r**2 * np.diag([1.0] * 2 + [0] * 5) - np.outer(v, v)
        for r, v in zip(radii, rows, strict=True)
    ]
    program, d, identity = sm.Program([x, y]), 1 + x**2 + x * y + y**2, sm.eye(2)
    H, L = program.symmetric_matrix("H", 2), program.polynomial_matrix("L", (1, 2), 1)
    g, rho = program.polynomial("g", 2), program.scalar("rho")
    M = sm.weighted_sum(program.sos_polynomials("tau", len(N), 2), N)
    Y = sm.vstack(sm.zeros(2), H * d, L, sm.kron(L, [x, y]))
    F = [
        [sm.block_diag(H * d - g * identity, sm.zeros(5)) - M, 0, 0, Y, 0],
        [g / (2 * c_x**2) * identity, 0, H * d, 0],
        [g / (2 * c_u**2), L, 0],
        [H * d, H * d],
        [rho * d * identity],
    ]
    program.require_sos(sm.symmetric_blocks(F))
    program.require(H >> identity)
    program.minimize(rho)
    solution = program.solve()
    assert solution.proved
    assert solution.gap < 1e-4
    assert solution.value == pytest.approx(74.8, rel=1e-2)
