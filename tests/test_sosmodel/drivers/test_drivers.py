import numpy as np
import pytest
import sympy as sp

import sosmodel as sm

x = sp.Symbol("x")


def test_bisection_finds_the_threshold_from_the_feasible_side():
    found = sm.bisect(lambda c: sm.certify(x**2 + c * x + 2), good=0, bad=5, tolerance=1e-4)
    assert found.value <= 8**0.5 <= found.failed <= found.value + 1e-4
    assert found.refuted
    assert found.solution.proved
    assert sm.bisect(lambda c: sm.certify(x**2 - c), good=1, bad=2).value is None


@pytest.mark.parametrize("seed", range(4))
def test_lazy_multipliers_reach_the_full_optimum(seed):
    """The least eigenvalue over the vectors that satisfy many quadratic constraints."""
    random = np.random.default_rng(seed)
    normals = random.normal(size=(300, 3))
    normals[:, 0] = abs(normals[:, 0])
    candidates = normals[:, :, None] * normals[:, None, :] - np.diag([0, 0, 9.0]) * random.uniform(
        1, 2, (300, 1, 1)
    )
    target = sp.Matrix([[x**2, x, 1], [x, x**2 - 1, 0], [1, 0, 2 * x**2 + 3]])

    def build(chosen):
        program = sm.Program([x])
        t, tau = program.scalar("t"), program.sos_polynomials("tau", len(chosen), 2)
        constraint = program.require_sos(
            target - t * sp.eye(3) + sm.weighted_sum(tau, candidates[chosen])
        )
        program.maximize(t)
        return program, constraint

    lazy, used = sm.solve_lazily(build, candidates, [1, x], start=[0, 1], batch=5)
    assert lazy.proved
    assert lazy.gap < 1e-5
    assert lazy.value == pytest.approx(build(np.arange(300))[0].solve().value, abs=1e-5)
    assert lazy.value > build(np.arange(2))[0].solve().value + 1e-3
    assert len(used) < 60


@pytest.mark.parametrize(("corner", "status"), [(1 + 2.0**-45, "solved"), (1.0, "infeasible")])
def test_a_lazy_refusal_covers_the_multipliers_left_out(corner, status):
    """Only the last candidate can be positive definite, and then by a hair."""
    candidates = np.array([-np.eye(2)] * 4 + [[[1, -1], [-1, corner]]])

    def build(chosen):
        program = sm.Program()
        tau = program.sos_polynomials("tau", len(chosen), 0)
        matrix = sm.weighted_sum(tau, candidates[chosen]) - np.ones((2, 2))
        return program, program.require_sos(matrix)

    assert sm.solve_lazily(build, candidates, start=[0], batch=1)[0].status == status
