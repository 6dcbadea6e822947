"""The image form and the mixed one, against the optimality conditions of the stated SDP."""

import itertools
import subprocess

import numpy as np
import pytest
import sympy as sp
from scipy import linalg, optimize, sparse

import sosmodel as sm
from sosmodel.sdp.image import ImageForm
from sosmodel.solvers.native import follow_path
from sosmodel.solvers.native.mixed_form import MixedForm
from sosmodel.solvers.native.plan import plan_for
from sosmodel.solvers.native.schur import _crosses
from sosmodel.solvers.protocol import Settings

x, y = sp.symbols("x y")


def mixed_program(least=-5):
    """An LMI, an SOS constraint on a set, an entrywise bound and a matrix of the user's."""
    program = sm.Program([x, y])
    t, P, X = program.scalar("t"), program.symmetric_matrix("P", 2), program.psd_matrix("X", 2)
    program.require([P >> sm.eye(2) / 2, P[0, 1] + X.trace() == 1, t >= least, t <= 10])
    form = (sm.PolyMatrix([x, y]).T @ P @ sm.PolyMatrix([x, y]))[0, 0]
    program.require_sos(t - form + x**3, on=x**2 + y**2 <= 1)
    program.minimize(t + X[0, 1])
    return program


def answers_in_every_form(sdp):
    count = len(sdp.cone.sizes)
    masks = [np.ones(count, bool), np.zeros(count, bool)]
    masks += list(np.random.default_rng(0).random((4, count)) < 0.5)
    for images, is_sparse in itertools.product(masks, (False, True)):
        with np.errstate(all="ignore"):
            form = MixedForm(ImageForm(sdp, images), is_sparse=is_sparse)
            yield form.evident_ray() or follow_path(form, Settings())


def dual_miss(sdp, slack):
    inner = -sdp.cone.least_eigenvalue(slack / sdp.cone.multiplicity)
    return max(np.abs(slack[: sdp.cone.free]).max(initial=0), inner)


def test_every_choice_of_blocks_meets_the_optimality_conditions():
    sdp = mixed_program().compile().sdp
    for answer in answers_in_every_form(sdp):
        assert np.abs(sdp.A @ answer.x - sdp.b).max() < 1e-9
        assert sdp.cone.least_eigenvalue(answer.x) > -1e-12
        assert dual_miss(sdp, sdp.c - sdp.A.T @ answer.y) < 1e-8
        assert sdp.c @ answer.x == pytest.approx(sdp.b @ answer.y, abs=1e-7)


def test_every_choice_of_blocks_gives_a_ray_of_an_infeasible_program():
    sdp = mixed_program(least=11).compile().sdp
    for answer in answers_in_every_form(sdp):
        gain = sdp.b @ answer.farkas
        assert gain > 0
        assert dual_miss(sdp, -sdp.A.T @ answer.farkas / gain) < 1e-8


def largest_eigenvalue(size):
    half = np.random.default_rng(size).normal(size=(size, size))
    program = sm.Program()
    t = program.scalar("t")
    (constraint,) = program.require(t * sm.eye(size) >> half + half.T)
    program.minimize(t)
    return program, constraint, half + half.T


def test_a_large_inequality_in_one_unknown_takes_one_row_and_keeps_its_dual():
    program, constraint, matrix = largest_eigenvalue(60)
    solution, (values, vectors) = program.solve(), np.linalg.eigh(matrix)
    assert plan_for(program.compile().sdp).rows == 1
    assert solution.proved
    assert values[-1] <= solution.value <= values[-1] * (1 + solution.gap) * (1 + 1e-12)
    assert solution.gap < 1e-6
    dual = solution.moments([1], constraint)[0]
    assert dual == pytest.approx(np.outer(vectors[:, -1], vectors[:, -1]), abs=1e-4)


def test_a_lyapunov_inequality_reaches_the_solution_of_its_equation():
    A = np.random.default_rng(1).normal(size=(24, 24)) / 5 - 2 * np.eye(24)
    program = sm.Program()
    P = program.symmetric_matrix("P", 24)
    program.require([A.T @ P + P @ A << -sm.eye(24), P >> 0])
    program.minimize(P.trace())
    solution = program.solve()
    assert solution.proved
    assert solution.gap < 1e-6
    assert solution.value == pytest.approx(linalg.solve_lyapunov(A.T, -np.eye(24)).trace(), 1e-6)


@pytest.mark.parametrize("has_budget", [False, True])
def test_a_sparse_linear_program_stays_sparse(has_budget):
    """Transport has dependent equations, and the budget is one row with every unknown."""
    n, random, program = 36, np.random.default_rng(2), sm.Program()
    cost, toll = random.integers(1, 100, (2, n, n))
    plan, ones = program.matrix("plan", n, n), np.ones((n, 1), dtype=int)
    program.require([plan @ ones == 1, plan.T @ ones == 1, *(plan[:, k] >= 0 for k in range(n))])
    program.require([(toll.T @ plan).trace() <= 30 * n] * has_budget)
    program.minimize((cost.T @ plan).trace())
    sums = np.vstack([np.kron(np.eye(n), ones.T), np.kron(ones.T, np.eye(n))])
    budget = (toll.reshape(1, -1), [30 * n]) if has_budget else (None, None)
    truth = optimize.linprog(cost.ravel(), *budget, sums, np.ones(2 * n)).fun
    solution = program.solve()
    assert plan_for(program.compile().sdp).is_sparse
    assert solution.proved
    assert truth - 1e-7 <= solution.value <= truth * (1 + 1e-6)


def test_crosses_add_up_to_their_matrices():
    matrices = np.zeros((3, 7, 7))
    matrices[0, 2], matrices[1, [0, 5]], matrices[2] = 1.5, np.arange(7), np.eye(7)
    matrices += matrices.mT
    lines, halves = _crosses(sparse.csr_array(matrices.reshape(3, -1)), 7, 4)
    rebuilt = np.eye(7)[lines].mT @ halves
    assert rebuilt + rebuilt.mT == pytest.approx(np.concatenate([matrices, np.zeros((1, 7, 7))]))
    assert np.count_nonzero(halves.any(axis=2), axis=1).tolist() == [1, 2, 7, 0]


def test_the_export_has_the_smaller_form_and_one_diagonal_block(tmp_path):
    program, _, matrix = largest_eigenvalue(12)
    others = program.matrix("v", 3, 1)
    program.require([others >= 0, others <= 1])
    program.write_sdpa(tmp_path / "file.dat-s")
    comment, unknowns, _, sizes, *_ = (tmp_path / "file.dat-s").read_text().splitlines()
    assert (int(unknowns), sorted(map(int, sizes.split()))) == (4, [-6, 12])
    run = subprocess.run(["csdp", tmp_path / "file.dat-s"], capture_output=True, text=True)
    optimum = float(run.stdout.split("Primal objective value:")[1].split()[0])
    value = sp.sympify(comment.split("=")[-1].strip(' "')).subs("optimum", optimum)
    assert float(value) == pytest.approx(np.linalg.eigvalsh(matrix)[-1], 1e-6)


def test_a_sweep_without_proofs_starts_warm_and_a_proof_does_not():
    A = np.array([[-2, 1, 0], [0, -3, 1], [1, 0, -2]])
    program = sm.Program()
    rate, P = program.parameter("rate"), program.symmetric_matrix("P", 3)
    program.require(A.T @ P + P @ A + rate * P << -sm.eye(3))
    program.minimize(P.trace())
    before = program.solve(parameters={rate: 0.8})
    sweep = {k: program.solve(parameters={rate: k}, prove=False) for k in (0.7, 0.75, 0.8, -40, 1)}
    for k, solution in sweep.items():
        truth = linalg.solve_lyapunov((A + k / 2 * np.eye(3)).T, -np.eye(3)).trace()
        assert solution.value == pytest.approx(truth, 1e-6)
    assert sweep[0.8].iterations < before.iterations
    assert sweep[0.8].gap < 1e-6
    assert program.solve(parameters={rate: 0.8}).value == before.value
