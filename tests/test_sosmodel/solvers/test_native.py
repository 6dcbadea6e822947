"""Random SDPs whose answers are known by construction."""

import numpy as np
import pytest
from scipy import sparse

from sosmodel.sdp.problem import SDP, Cone
from sosmodel.solvers.native import NATIVE, batches
from sosmodel.solvers.native.blocks import Scaling
from sosmodel.solvers.native.multifrontal import Fronts
from sosmodel.solvers.native.standard_form import StandardForm, has_sparse_schur
from sosmodel.solvers.protocol import Settings


def complementary_pair(random, cone):
    """x in the cone and s in its dual, with x's = 0."""
    x, s = random.normal(size=cone.dimension), np.zeros(cone.dimension)
    for index, size in enumerate(cone.sizes):
        vectors = np.linalg.qr(random.normal(size=(size, size)))[0]
        values, primal = random.uniform(0.5, 2, size), random.random(size) < 0.5
        x[cone.block(index)] = vectors * (values * primal) @ vectors.T
        s[cone.block(index)] = vectors * (values * ~primal) @ vectors.T
    return x, s * cone.multiplicity


def random_data(seed):
    random = np.random.default_rng(seed)
    cone = Cone(seed % 4, random.integers(1, 7, 6))
    A = random.normal(size=(cone.dimension // 3, cone.dimension)) * (
        random.random(cone.dimension) < 0.95
    )
    if seed % 3 == 0:
        A = np.vstack([A, A[0] + A[1], A[2]])  # dependent equations
    A *= 10.0 ** random.integers(-3, 4, (len(A), 1))
    return random, cone, A


def in_dual_cone(cone, slack, tolerance):
    return (
        np.abs(slack[: cone.free]).max(initial=0) < tolerance
        and cone.least_eigenvalue(slack / cone.multiplicity) > -tolerance
    )


@pytest.mark.parametrize("seed", range(12))
def test_optimality_conditions(seed):
    random, cone, A = random_data(seed)
    x, s = complementary_pair(random, cone)
    sizes = np.abs(A).max(axis=1)
    sdp = SDP(sparse.csr_array(A), A @ x, A.T @ (random.normal(size=len(A)) / sizes) + s, cone)
    answer = NATIVE.solve(sdp, Settings())
    assert np.abs((A @ answer.x - sdp.b) / sizes).max() < 1e-8
    assert cone.least_eigenvalue(answer.x) > -1e-12
    assert in_dual_cone(cone, sdp.c - A.T @ answer.y, 1e-7)
    assert sdp.c @ answer.x == pytest.approx(sdp.c @ x, abs=1e-6)
    assert sdp.b @ answer.y == pytest.approx(sdp.c @ x, abs=1e-6)


@pytest.mark.parametrize("seed", range(8))
def test_infeasible_problems_end_with_a_ray(seed):
    random, cone, A = random_data(seed)
    A = np.vstack(
        [
            A,
            -complementary_pair(random, cone)[1]
            - random.normal(size=len(A)) / np.abs(A).max(axis=1) @ A,
        ]
    )
    x = random.normal(size=cone.dimension)
    b = A @ x + np.eye(len(A))[-1] * (100 + abs(A[-1]) @ abs(x))
    ray = NATIVE.solve(SDP(sparse.csr_array(A), b, cone.diagonal * 1.0, cone), Settings()).farkas
    assert b @ ray > 0
    assert in_dual_cone(cone, -A.T @ ray / (b @ ray), 1e-8)


@pytest.mark.parametrize("seed", range(8))
def test_unbounded_problems_end_with_a_ray(seed):
    random, cone, A = random_data(seed)
    direction = complementary_pair(random, cone)[0]
    A -= np.outer(A @ direction, direction) / (direction @ direction)
    ray = NATIVE.solve(
        SDP(sparse.csr_array(A), A @ cone.diagonal, -direction, cone), Settings()
    ).descent
    assert direction @ ray > 0
    ray /= direction @ ray
    assert np.abs(A @ ray / np.abs(A).max(axis=1)).max() < 1e-8
    assert cone.least_eigenvalue(ray) > -1e-10


def test_contradictory_equations_give_a_ray():
    A, b = np.array([[1.0, 2, 0, 1], [2, 4, 0, 2]]), np.array([1.0, 3])
    ray = NATIVE.solve(
        SDP(sparse.csr_array(A), b, np.zeros(4), Cone(1, np.array([2]))), Settings()
    ).farkas
    assert b @ ray > 1e8 * np.abs(A.T @ ray).max()


def test_every_kernel_assembles_the_true_schur_complement():
    random = np.random.default_rng(0)
    cone = Cone(2, np.array([2] * 6 + [3, 3, 1, 18]))
    A = sparse.random_array((90, cone.dimension), density=0.05, random_state=random).toarray()
    patterns = random.normal(size=(2, 3))[np.arange(40) % 2]
    for start in cone.starts[:6]:  # one family
        A[:, start : start + 3] = np.vstack(
            [patterns * random.normal(size=(40, 1)), np.zeros((50, 3))]
        )
    form = StandardForm(SDP(sparse.csr_array(A), np.zeros(90), np.zeros(cone.dimension), cone))
    kinds = {type(kernel).__name__ for batch in form._schur._kernels for kernel in batch}
    assert kinds == {"_Family", "_Small", "_Large"}
    x = sum(complementary_pair(random, cone)[0] for _ in range(3)) + cone.diagonal
    scaling = Scaling(form.blocks, x[form.blocks.places], form.blocks.identity)
    columns = [
        form.apply(scaling.unscale_primal(scaling.scale_dual(form.adjoint(e))))
        for e in np.eye(len(form.b))
    ]
    schur = form.schur(scaling.weights())[np.ix_(form.used, form.used)]
    assert schur == pytest.approx(np.array(columns), abs=1e-10)


def index_sets(shape, random):
    """Batches of the indices of small dense parts."""
    steps = np.arange(300)[:, None]
    grid = np.arange(900).reshape(30, 30)
    return {
        "a band": [2 * steps + np.arange(12)],
        "a grid": [np.lib.stride_tricks.sliding_window_view(grid, (2, 2)).reshape(-1, 4)],
        "islands": [3 * steps + np.arange(3)],
        "a hub": [np.hstack([0 * steps, 1 + 2 * steps + np.arange(3)])],
        "a star": [np.arange(150)[None], np.hstack([steps // 2, 150 + 2 * steps + np.arange(2)])],
        "random, with repeats": [random.integers(0, 700, (400, 3)), np.arange(700)[:, None]],
    }[shape]


@pytest.mark.parametrize(
    "shape", ["a band", "a grid", "islands", "a hub", "a star", "random, with repeats"]
)
def test_fronts_solve_what_a_dense_factor_does(shape):
    random = np.random.default_rng(0)
    indices = index_sets(shape, random)
    size = 1 + max(batch.max() for batch in indices)
    fronts = Fronts(size, indices)
    for _ in range(2):  # The second time, its storage is in use.
        roots = [random.normal(size=(*batch.shape, batch.shape[1] + 2)) for batch in indices]
        parts, whole = [root @ root.mT for root in roots], np.zeros((size, size))
        for batch, values in zip(indices, parts, strict=True):
            np.add.at(whole, (batch[:, :, None], batch[:, None, :]), values)
        assert fronts.factorise(parts.__getitem__)
        rhs = random.normal(size=size)
        assert fronts.solve(rhs) == pytest.approx(np.linalg.solve(whole, rhs), rel=1e-7, abs=1e-9)
    assert sum(len(front.values) for front in fronts._fronts) < size**2 / 2


def test_fronts_bear_dependent_and_empty_equations_and_refuse_an_indefinite_sum():
    fronts, rank_one = Fronts(4, [np.array([[0, 1, 3]])]), np.outer([1.0, 2, 3], [1.0, 2, 3])
    assert fronts.factorise(lambda _: rank_one[None] - 1e-13 * np.eye(3))
    solution = fronts.solve(np.array([1.0, 2, 0, 3]))
    assert rank_one @ solution[[0, 1, 3]] == pytest.approx([1, 2, 3])
    assert not fronts.factorise(lambda _: rank_one[None] - np.eye(3) / 2)


@pytest.mark.parametrize("seed", range(3))
def test_a_sparse_problem_reaches_its_planted_optimum(seed):
    random = np.random.default_rng(seed)
    cone = Cone(3 * seed, np.tile([1, 2, 3, 1, 17, 2], 14))
    x, s = complementary_pair(random, cone)
    near = np.linspace(0, cone.dimension - 150, 1100).astype(int)[:, None]
    columns = near + random.integers(0, 150, (len(near), 4))
    places = np.arange(len(near)).repeat(4), columns.ravel()
    A = sparse.csr_array((random.normal(size=columns.size), places), (len(near), cone.dimension))
    A = sparse.vstack([A, A[:5] + A[5:10]], format="csr")
    sdp = SDP(A, A @ x, A.T @ random.normal(size=A.shape[0]) + s, cone)
    assert has_sparse_schur(sdp)
    answer = NATIVE.solve(sdp, Settings(1e-7))
    assert np.abs(A @ answer.x - sdp.b).max() < 1e-7
    assert sdp.c @ answer.x == pytest.approx(sdp.c @ x, rel=1e-6)


@pytest.mark.parametrize("size", [1, 2, 3, 20])
@pytest.mark.parametrize("count", [1, 200])
def test_closed_forms_agree_with_lapack(size, count):
    left, right = np.random.default_rng(size).normal(size=(2, count, size, size))
    symmetric = left + left.mT
    assert batches.product(left, right) == pytest.approx(left @ right)
    values, vectors = batches.eigh(symmetric)
    assert values == pytest.approx(np.linalg.eigvalsh(symmetric))
    assert (vectors * values[:, None]) @ vectors.mT == pytest.approx(symmetric)
    for ceiling in (np.inf, values.min() + 0.01, values.min() - 0.01):
        least = batches.least_eigenvalue(symmetric, ceiling)
        assert least == pytest.approx(min(values.min(), ceiling))
    for graded in (left, left * np.logspace(0, -7, size)):
        values = np.sort(batches.singular(graded)[0])[:, ::-1]
        assert values == pytest.approx(np.linalg.svd(graded)[1], rel=1e-6, abs=0)
