"""Thin and tilted problems get the answers of their upright twins."""

import numpy as np
import pytest
import sympy as sp

import sosmodel as sm

x, y = sp.symbols("x y")
R = sp.Rational
BEST_LEVEL = 2.3045  # for the reversed Van der Pol oscillator, with the V of its linearisation


def van_der_pol(level, tilt, more=0):
    """That V falls within a level, in the coordinates (x, tilt (y - x)), and more states."""
    extra, p, q = sp.symbols(f"z:{more}"), x, tilt * (y - x)
    V = 3 * p**2 / 2 - p * q + q**2 + sum(t**2 for t in extra)
    rate = (3 * p - q) * -q + (2 * q - p) * (p + (p**2 - 1) * q)
    rate += sum(2 * t * (-(k + 1) * t + p * t / 10 + p / 10) for k, t in enumerate(extra))
    program = sm.Program([x, y, *extra])
    program.require_sos(-sp.expand(rate), on=[sp.expand(V) <= level], order=3)
    return program


@pytest.mark.parametrize("tilt", [1, 30, 100, 10**4])
@pytest.mark.parametrize("prove", [True, False])
def test_the_level_does_not_depend_on_the_tilt(tilt, prove):
    assert van_der_pol(R(23, 10), tilt).solve(prove=prove).prove().proved
    assert van_der_pol(R(231, 100), tilt).solve(prove=prove).status == "infeasible"


def test_more_states():
    assert van_der_pol(10, 100, more=3).solve().status == "infeasible"


@pytest.mark.parametrize(
    "options", [{"scale": False}, {"centre": {}}, {"sparsity": "term"}, {"solver": "scs"}], ids=str
)
def test_without_the_normal_form_a_false_claim_is_still_not_solved(options):
    assert van_der_pol(3, 100).solve(prove=False, **options).status != "solved"


def test_bisection_finds_the_level():
    found = sm.bisect(lambda level: van_der_pol(R(level), 1000).solve(prove=False), 1, 10)
    assert found.value == pytest.approx(BEST_LEVEL, abs=2e-3)


def test_a_bound_its_minimiser_and_its_moments_are_in_the_users_terms(tmp_path):
    q = 5000 * (y - 2 * x - 7)
    bound = sm.lower_bound((x - 3) + q, [sp.expand((x - 3) ** 2 + q**2) <= 2])
    assert bound.value == pytest.approx(-2)
    assert bound.minimizers == [pytest.approx({x: 2, y: 11 - 1 / 5000}, abs=1e-6)]
    assert bound.moments([1, x, y]) == pytest.approx([1, 2, 11 - 1 / 5000], abs=1e-4)
    assert sp.expand(bound.decomposition().expression() - (x - 3) - q + bound.exact_value) == 0
    bound.save(tmp_path / "proof.json")  # This reads it back through the checker.


def test_unknown_polynomials_reach_cvxpy_in_the_users_monomials():
    import cvxpy as cp

    program, q = sm.Program([x, y]), 300 * (y - x)
    P = program.polynomial("P", 2)
    program.require_sos(P - q**2, [x**2 + q**2 <= 1])
    program.require_sos(1 - P, [x**2 + q**2 <= 1])
    program.minimize(P.subs({x: 0, y: R(1, 600)}))
    assert "takes the place of" in repr(program.compile())
    bridge = program.to_cvxpy()
    problem = cp.Problem(bridge.objective, bridge.constraints)
    assert problem.solve("CLARABEL", canon_backend="SCIPY") == pytest.approx(0.25)


def test_an_upright_problem_keeps_its_monomials():
    program = sm.Program([x, y])
    weights = np.random.default_rng(0).integers(-3, 4, 10)
    cubic = sum(int(w) * m for w, m in zip(weights, sm.monomials([x, y], 3), strict=True))
    program.require_sos(x**4 + y**4 + cubic + program.scalar("t"), [x + y <= 1])
    assert "takes the place of" not in repr(program.compile())


@pytest.mark.parametrize("prove", [True, False])
def test_constraints_that_are_tilted_in_different_ways(prove):
    program = van_der_pol(3, 100)
    q = 100 * (y + x)
    program.require_sos(2 - x**2 - q**2, [x**2 + q**2 <= 1])
    assert program.solve(prove=prove).status != "solved"


def test_a_thin_polynomial_along_a_direction_that_the_set_leaves_open():
    q = 10**4 * (y - x)
    bound = sm.lower_bound(sp.expand(q**4 - 2 * q**2 + x), [x**2 <= 1], prove=False)
    assert bound.value == pytest.approx(-2, rel=1e-6)
    assert len(bound.minimizers) == 2


def test_an_orthant_keeps_its_axes():
    """The equation's derivatives are nearly dependent, though nothing here is thin."""
    v = sp.symbols("v:4")
    product = sp.prod(sum(v[: k + 1]) for k in range(4))
    program = sm.Program(v)
    program.require_sos(sum(v) ** 5 + v[0], [*(t >= 0 for t in v), sp.Eq(product, 1)])
    assert "takes the place of" not in repr(program.compile())


@pytest.mark.parametrize("tilt", [1, 1000])
def test_a_loose_condition_does_not_set_the_scale(tilt):
    q = tilt * (y - x)
    on = [x**2 + q**2 <= 1, x**2 + y**2 <= 10**12, x**4 + 2 * y**4 <= 10**24]
    p = sp.expand((x * q - 1) ** 2 + (x**2 - q) ** 2)
    least = sm.lower_bound(p, on[:1], 2).value
    assert sm.lower_bound(p, on, 2, prove=False).value == pytest.approx(least, rel=1e-5)


@pytest.mark.parametrize("prove", [True, False])
def test_a_narrow_dip_in_a_wide_set_is_found(prove, monkeypatch):
    monkeypatch.setattr("sosmodel.search.effort.Effort.rounds", lambda *_, **__: 0)
    p, q = x - 3, 1000 * (y - x)
    dip = sp.expand((p * q - 1) ** 2 + (p**2 - q) ** 2 + (q**2 - 1) ** 2 - R(1, 10))
    assert sm.certify(dip, [x**2 + y**2 <= 10**8], prove=prove).status != "solved"
