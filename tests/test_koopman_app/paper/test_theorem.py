"""The paper by itself, on arrays, against plants whose answers are known."""

import subprocess
import sys

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import odeint

import sosmodel as sm
from koopman_app import paper
from koopman_app.paper.lemma1 import Sigma

RANDOM = np.random.default_rng(0)
Z, U = RANDOM.uniform(-1, 1, (2, 40, 2))
A, B = np.array([[0.5, 0.1], [0, 0.4]]), np.array([[0.1, 0], [0.05, 0.1]])
BILINEAR = 0.02 * np.array([[1, 0, 0, 1], [0, 1, 1, 0]])


def plant(z, u):
    return A @ z + B @ u + BILINEAR @ np.kron(u, z)


NEXT = np.array(list(map(plant, Z, U)))


def section_iv(sign):
    x, u = np.random.default_rng(0).uniform(-1, 1, (2, 200)) * [[np.pi / 2], [2.5]]
    x_next = odeint(lambda x, _: sign * x + (1 + np.sin(x)) * u, x, [0, 0.01], rtol=1e-12)[1]
    z, z_next = (np.c_[side, np.sin(side)] for side in (x, x_next))
    return paper.Condition10(z, u, z_next, c_x=1.7e-4, c_u=7e-3)


@pytest.fixture(scope="module")
def solved():
    condition = paper.Condition10(Z, U, NEXT, c_x=0.01, c_u=0.01)
    return condition, condition.program.solve()


def test_the_controller_makes_v_fall_on_the_true_plant_with_two_inputs(solved):
    condition, solution = solved
    assert solution.proved
    P = np.array(solution[condition.H].inv(), float)
    gain = sp.lambdify([condition.z], solution[condition.L] / solution[condition.d])
    for z in RANDOM.normal(size=(50, 2)) * 3:
        following = plant(z, gain(z) @ P @ z)
        assert following @ P @ following <= z @ P @ z - z @ z / solution.value
    assert all(step.holds for step in paper.check_theorem(condition, solution, points=10))


def test_a_rate_that_is_too_good_fails_the_steps(solved):
    condition, solution = solved
    bold = paper.Condition10.__new__(paper.Condition10)
    vars(bold).update(vars(condition), rho=condition.rho / 2)
    failing = [s.name for s in paper.check_theorem(bold, solution, points=10) if not s.holds]
    assert "decrease of V under the worst residual" in failing


def test_the_example_has_a_mode_that_the_residual_cancels_and_its_stable_twin_has_none():
    printed = section_iv(+1)
    found = paper.cancelled_mode(printed)
    assert np.abs(found.mode) == pytest.approx([0.7, 0.7], abs=0.03)
    assert found.eigenvalue > 1
    assert found.input_gain < 7e-3
    assert paper.cancelled_mode(section_iv(-1)) is None


def test_a_member_is_found_where_least_squares_gives_none():
    z = np.ones((9, 1))
    sigma = Sigma(z, 0 * z, np.c_[[0.0] * 8 + [1.0]], c_x=0.55, c_u=1)
    assert 0.45 <= sigma.member()[0, 0] <= 0.55
    with pytest.raises(sm.ModelError, match="no model was found"):
        Sigma(z, 0 * z, sigma.successors, c_x=0.45, c_u=1).member()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"u": U[1:]}, "a row for each sample"),
        ({"z_next": NEXT[:, 0]}, "a row for each sample"),
        ({"z": np.ma.masked_greater(Z, 0.9)}, "missing"),
        ({"z": 0 * Z, "u": 0 * U}, "at the equilibrium"),
        ({"c_u": 0}, "must be positive"),
    ],
)
def test_bad_samples_are_named(changes, words):
    with pytest.raises(sm.ModelError, match=words):
        paper.Condition10(**{"z": Z, "u": U, "z_next": NEXT, "c_x": 1, "c_u": 1} | changes)


@pytest.mark.slow
def test_checking_the_theorem_loads_few_lines_of_the_application():
    script = """
import inspect, sys, numpy as np
from koopman_app import paper
z, u = np.random.default_rng(0).uniform(-1, 1, (2, 20))
condition = paper.Condition10(z, u, z / 2 + u / 10, c_x=0.01, c_u=0.01)
paper.check_theorem(condition, condition.program.solve(), points=1)
ours = [module for name, module in sys.modules.items() if name.startswith("koopman_app")]
print(sum(len(inspect.getsourcelines(module)[0]) for module in ours))
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    assert 300 < int(run.stdout) <= 750
