"""What models from control need of a program, beyond products of unknowns."""

import pytest
import sympy as sp

import sosmodel as sm

x, y = sp.symbols("x y")


def test_a_quotient_is_cleared_by_the_sign_of_its_denominator():
    """The largest value of x / (1 + x**2) is 1/2."""
    program = sm.Program([x])
    c = program.scalar("c")
    program.require_sos(c - x / (1 + x**2))
    program.minimize(c)
    solution = program.solve()
    assert solution.proved
    assert 0.5 <= solution.value < 0.50001


@pytest.mark.parametrize(("on", "status"), [([x >= 1], "solved"), ([x <= -1], "infeasible")])
def test_a_denominator_keeps_its_sign(on, status):
    program = sm.Program([x])
    program.require_sos(1 / x, on=on)
    assert program.solve().status == status


def test_an_identity_on_a_set():
    program = sm.Program([x, y])
    a, b = program.scalar("a"), program.scalar("b")
    program.require(sp.Eq(a * x**2 + b, 2 * y**2), on=[sp.Eq(x**2 + y**2, 1)])
    solution = program.solve()
    assert (solution[a], solution[b]) == (-2, 2)


def test_a_gradient_times_a_field_acts_as_a_scalar():
    program = sm.Program([x, y])
    V = program.polynomial("V", (2, 2))
    rate = V.jacobian([x, y]) @ sp.Matrix([-x, -y])
    program.require(x**2 + y**2 == V)
    program.require_sos(-rate - x**2)
    value = program.solve()[rate]
    assert sp.expand(value + 2 * x**2) == -2 * y**2
    assert value[0, 0] == -2 * x**2 - 2 * y**2


def test_the_hessian_is_sympys():
    p = x**3 * y - 4 * x * y**2
    assert sm.PolyMatrix(p).hessian([x, y]).to_sympy() == sp.hessian(p, [x, y])


def test_multipliers_complete_the_identity():
    on = [x >= 0, sp.Eq(x + y, 1)]
    solution = sm.certify(1 - y + x**2, on=on)
    squares = sum(root**2 for root in solution.squares())
    terms = solution.multiplier(on[0]) * x + solution.multiplier(on[1]) * (x + y - 1)
    assert sp.expand(squares + terms) == 1 - y + x**2


def test_a_polynomial_parameter_changes_the_answer():
    program = sm.Program([x])
    p, c = program.polynomial_parameter("p", 2), program.scalar("c")
    program.require_sos(p - c)
    program.maximize(c)
    for shift in (1, 1.1, 40):
        solution = program.solve(parameters={p: x**2 - 2 * shift * x})
        assert solution.proved
        assert solution.value == pytest.approx(-(shift**2), rel=1e-5)
