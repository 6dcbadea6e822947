import logging
import shutil
import subprocess
import sys

import numpy as np
import pytest
import sympy as sp
from scipy import linalg

import sosmodel as sm

x, y = sp.symbols("x y")


def quartic_bound():
    program = sm.Program([x])
    t = program.scalar("t")
    program.require_sos(x**4 - 2 * x**2 + 4 - t)
    program.maximize(2 * t + 1)
    return program, t


def test_an_lmi_recovers_the_lyapunov_equation():
    A = np.array([[-1.1, 2.3], [0.0, -0.7]])
    program = sm.Program()
    P = program.symmetric_matrix("P", 2)
    program.require(A.T @ P + P @ A << -np.eye(2))
    program.minimize(P.trace())
    expected = linalg.solve_continuous_lyapunov(A.T, -np.eye(2))
    assert program.solve().substitute(P).evaluate() == pytest.approx(expected, abs=1e-5)


def test_identities_hold_exactly():
    program = sm.Program([x])
    quotient, remainder = program.polynomial("q", 2), program.polynomial("r", basis=[1, x])
    program.require(quotient * (3 * x**2 + 1) + remainder == x**4 + x)
    solution = program.solve()
    assert solution.proved
    assert (solution[quotient], solution[remainder]) == sp.div(x**4 + x, 3 * x**2 + 1)


def test_linear_programs():
    program = sm.Program()
    a, b = program.scalars("v", 2)
    program.require([a + 2 * b <= 4, 3 * a + b <= 6, a >= 0])
    program.maximize(a + b)
    assert program.solve().value == pytest.approx(2.8, rel=1e-6)
    program.minimize(b)
    assert {program.solve(s).status for s in ("native", "clarabel")} == {"unbounded"}
    program.require(a >= 3)
    program.require(sp.Eq(b, 0))
    assert program.solve().status == "infeasible"


def test_an_empty_program_is_solved():
    assert sm.Program().solve().proved


def test_a_sign_assumption_survives_sympys_evaluation():
    s = sp.Symbol("s", positive=True)
    assert sm.certify(s**3 + s, on=[s >= 0]).proved


@pytest.mark.parametrize(
    ("p", "on"),
    [
        (sp.Rational(1, 3) * x**4 + (x - y) ** 2 * y**2 + 1, []),
        ((x**2 - 2 * y) ** 2 + (x * y - 3) ** 2 * 5, []),
        (2 - x * y + x, [1 - x**2 >= 0, sp.Eq(y**2, sp.Rational(1, 2))]),
        (sp.Matrix([[3, x], [x, 2 + y]]), [sm.psd([[1 - x**2, y], [y, 1]]), sp.Eq(x**2, y**2)]),
        (sp.Matrix([[1, x], [x, x**2]]), []),
    ],
)
def test_the_decomposition_expands_to_the_input(p, on):
    solution = sm.certify(p, on)
    assert solution.proved
    assert sm.PolyMatrix(sp.expand(solution.decomposition().expression() - p)).is_zero
    assert all(s.weight.is_Rational and s.weight > 0 for s in solution.decomposition().squares)
    if not on:
        Q, basis = solution.gram()
        assert sm.PolyMatrix(basis.T * Q * basis) == p
        assert Q.is_positive_semidefinite


def test_parameters_change_without_compiling_again():
    program = sm.Program([x])
    c, t = program.parameter("c", 1), program.scalar("t")
    program.require_sos(x**2 / c - 2 * c * x - t, on=[x <= 100 * c])
    program.maximize(t)
    compiled = program.compile()
    for value in (1, 0.5, 3):
        solution = program.solve(parameters={"c": value})
        assert solution.value == pytest.approx(-(value**3), rel=1e-5)
        assert solution[c] == sp.Rational(value)
    assert program.compile() is compiled


@pytest.mark.parametrize("size", [1, 2, 3, 5])
def test_log_det_is_maximised_by_the_diagonal(size):
    program = sm.Program()
    W = program.symmetric_matrix("W", size)
    program.require([W[k, k] <= k + 1 for k in range(size)])
    program.maximize(sm.log_det(W))
    assert program.solve().value == pytest.approx(np.log(np.arange(1, size + 1)).sum(), abs=1e-5)


def test_moments_are_those_of_the_minimiser():
    bound = sm.lower_bound((x - 2) ** 2 + (y + 1) ** 2)
    assert bound.moments([1, x, y, x * y]) == pytest.approx([1, 2, -1, -2], abs=1e-3)


def test_any_sympy_expression_has_a_value():
    program, t = quartic_bound()
    solution = program.solve()
    assert solution[sp.sin(x) / t] == sp.sin(x) / solution[t]
    assert solution[sp.Matrix([t**2, 1])] == sp.Matrix([solution[t] ** 2, 1])


def test_a_proof_can_be_put_off():
    solution = quartic_bound()[0].solve(prove=False)
    assert (solution.status, solution.proved, solution.prove().proved) == ("solved", False, True)


def test_constraints_can_be_added_in_cvxpy():
    import cvxpy as cp

    program, t = quartic_bound()
    bridge = program.to_cvxpy()
    problem = cp.Problem(bridge.objective, [*bridge.constraints, cp.exp(bridge[t]) <= 2])
    assert problem.solve("CLARABEL") == pytest.approx(2 * np.log(2) + 1)
    solution = bridge.solution()
    assert solution.proved
    assert float(solution[t]) == pytest.approx(np.log(2))


@pytest.mark.skipif(not shutil.which("csdp"), reason="needs Debian's coinor-csdp")
def test_csdp_solves_the_sdpa_export(tmp_path):
    quartic_bound()[0].write_sdpa(file := tmp_path / "bound.dat-s")
    output = subprocess.run(["csdp", file], capture_output=True, text=True, check=True).stdout
    optimum = float(output.partition("Primal objective value:")[2].split()[0])
    offset, _, sign, *_ = file.read_text().partition("=")[2].split()
    assert float(offset) + float(sign) * optimum == pytest.approx(7, abs=1e-5)


def test_mosek_without_a_licence_gets_one_line():
    solution = quartic_bound()[0].solve("mosek")
    if solution.status == "solved":
        pytest.skip("MOSEK has a licence here")
    assert "licence" in solution.reason
    assert "\n" not in solution.reason


def test_the_time_limit_is_inconclusive():
    solution = quartic_bound()[0].solve(time_limit=1e-9)
    assert solution.status == "inconclusive"
    assert "time limit" in solution.reason


def test_display_and_logging(caplog):
    program, _ = quartic_bound()
    assert "maximize 2*t + 1" in repr(program)
    assert r"x^{4}" in program._repr_latex_()
    with caplog.at_level(logging.INFO, "sosmodel"):
        solution = program.solve()
    assert "solved" in caplog.text
    assert "^{2}" in solution.decomposition()._repr_latex_()


def test_solving_imports_nothing_heavy():
    script = (
        "import sys, sympy, sosmodel; assert sosmodel.certify(1 + sympy.Symbol('x')**2).proved; "
        "print(*sys.modules)"
    )
    loaded = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout.split()
    assert not {"cvxpy", "koopman_app", "matplotlib", "pandas", "networkx", "tqdm"} & set(loaded)
