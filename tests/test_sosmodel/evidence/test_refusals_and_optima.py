"""Refusals, optima and minimisers rest on exact evidence, with more digits if need be."""

import math
from dataclasses import replace

import numpy as np
import pytest
import sympy as sp
from flint import fmpq

import sosmodel as sm
from sosmodel.check import NotProved
from sosmodel.evidence import duality
from sosmodel.evidence.lyapunov_instability import require_unstable
from sosmodel.exact import ExactMatrix, rationals
from sosmodel.sdp.problem import Cone
from sosmodel.sdp.reduction import Reduction
from sosmodel.search.steps import exact_findings

x, y, z = sp.symbols("x y z")
R = sp.Rational
MOTZKIN = x**4 * y**2 + x**2 * y**4 - 3 * x**2 * y**2 + 1
SKEW = {x: x + 2 * y + R(1, 3), y: y - x}
LONG, LONGER = R(123456789, 987654321), R(10**12 + 39, 7 * 10**11 + 3)


def lmi(matrix, objective=None):
    program = sm.Program()
    a, b = program.scalars("v", 2)
    program.require(sm.psd(matrix(a, b)))
    if objective:
        program.minimize(objective(a, b))
    return program.solve()


MIX = sp.Matrix([[1, 2, 0], [3, 1, 1], [1, 1, 5]])
INFEASIBLE = {
    "by 1e-40": lambda: lmi(lambda a, b: sp.diag(a - 1, 1 - R(1, 10**40) - a)),
    "weakly": lambda: lmi(lambda a, b: MIX @ sp.Matrix([[a, 1, 0], [1, b, 0], [0, 0, -b]]) @ MIX.T),
    "no bound, with no Newton polytope": lambda: sm.lower_bound(
        MOTZKIN.subs(SKEW, simultaneous=True)
    ),
    "a distant point is the set": lambda: sm.certify(1 - x**2, sp.Eq((x - 100) * (x**4 + 1), 0)),
    "a narrow dip": lambda: sm.certify(10**20 * ((x - 3) ** 2 + (x * y - 7) ** 2) - 1),
    "irrational coefficients": lambda: sm.certify(MOTZKIN.subs(x, x + sp.sqrt(2))),
    "an irrational equation": lambda: sm.certify(
        x * y + x**3 * z + 1, sp.Eq(x**2 + y**2 + z**2, sp.pi)
    ),
    "irrational data on an unknown": lambda: lmi(lambda a, b: sp.diag(a - 1, 3 - sp.pi * a)),
}


@pytest.mark.parametrize("name", INFEASIBLE)
def test_infeasible_is_shown_exactly(name):
    solution = INFEASIBLE[name]()
    assert solution.status == "infeasible"
    assert "exactly" in solution.reason or "can match" in solution.reason


PROVED = {
    "Chebyshev T30": lambda: sp.chebyshevt(30, x) + 1.1,
    "Chebyshev T50": lambda: sp.chebyshevt(50, x) + R(11, 10),
    "a zero away from the origin": lambda: (x - R(22, 7)) ** 2 + (x - R(22, 7)) ** 4,
    "long roots": lambda: ((x - LONG) * (x - LONGER) * (x + 3)) ** 2,
    "a long face": lambda: (x * y - LONG) ** 2 + (x**2 - LONGER * y + 1) ** 2,
    "a square of floats": lambda: sm.PolyMatrix((x - 0.1) * (y - 0.3) + 0.7) ** 2,
    "600 decades": lambda: x**2 * 10**300 + R(1, 10**300),
}


@pytest.mark.parametrize("name", PROVED)
def test_more_digits_give_the_proof(name):
    p = sm.PolyMatrix(PROVED[name]()).to_sympy(exact=True)
    solution = sm.certify(p)
    assert solution.proved
    assert sp.expand(solution.decomposition().expression() - p) == 0


@pytest.mark.parametrize(
    "p", [(x - sp.sqrt(2)) ** 2, x**2 + (sp.sin(1) ** 2 + sp.cos(1) ** 2 - 1) * x**3]
)
def test_what_is_true_by_an_irrational_identity_is_not_refused(p):
    assert sm.certify(p).status == "solved"


BOUNDS = {
    "a wedge": (x**4 + y**4, [x - y >= 1, 101 * y >= 100 * x], 101**4 + 100**4),
    "a Gram matrix that must be singular": ((x * y - 1) ** 2 + (x - y) ** 2, [], 0),
    "degree 40": (sp.chebyshevt(40, x), [x**2 <= 1], -1),
    "a tiny value among large terms": (
        (x - 1000) ** 2 * (x**2 + 1) / 10**12 + R(3, 10**12),
        [],
        R(3, 10**12),
    ),
    "Gatermann and Parrilo's": (
        x**6 + y**6 - x**2 * y**2 * (x**2 + y**2 - 3) - x**4 - y**4 - x**2 - y**2 + 1,
        [],
        R(-3825, 4096),
    ),
}


@pytest.mark.parametrize("name", BOUNDS)
def test_the_optimum_lies_within_the_gap(name):
    p, on, least = BOUNDS[name]
    bound = sm.lower_bound(p, on)
    assert bound.proved
    assert 0 <= least - R(bound.value) <= R(bound.gap) * max(1, abs(least))
    assert least - R(bound.value) <= (abs(least) or 1) / 10**6
    assert "rigorous dual point" in bound.reason


def test_without_a_rigorous_dual_the_value_is_only_a_bound(monkeypatch):
    monkeypatch.setattr(exact_findings, "dual_candidates", lambda *_, **__: [])
    bound = sm.lower_bound(x**4 - x)
    assert (bound.proved, bound.gap) == (True, math.inf)
    assert "only a safe bound" in bound.reason


def test_a_put_off_proof_still_has_a_rigorous_gap():
    bound = sm.lower_bound(x**4 - 2 * x**2, prove=False)
    assert "optimality is not proved" in bound.reason
    assert bound.gap < 1e-5
    assert -1.00001 < bound.prove().exact_value <= -1


def test_unbounded_takes_a_ray():
    assert lmi(lambda a, b: sp.Matrix([[a, 1], [1, b]]), lambda a, b: -a).status == "unbounded"
    along_a_parabola = lmi(lambda a, b: sp.Matrix([[1, a], [a, b]]), lambda a, b: a)
    assert along_a_parabola.proved
    assert along_a_parabola.gap == np.inf
    assert "the optimum was not found" in along_a_parabola.reason
    assert sm.lower_bound(x**4, [sp.Eq(x**2, x), x >= R(1, 10**8)]).value == pytest.approx(1)


@pytest.mark.parametrize(
    ("p", "on", "order", "allowed"),
    [
        (x**2, [(x - 10**4) * (x**2 + 1) >= 0, x**2 <= 4 * 10**8], None, 10**4),
        (x**2, [(x - 10) * (x**2 + R(1, 10**20)) >= 0, x**2 <= 400], None, 10),
        (x, [sp.Eq(x**2, x), x > 0], 2, 1),
    ],
)
def test_a_minimiser_is_in_the_set_however_that_is_written(p, on, order, allowed):
    bound = sm.lower_bound(p, on, order)
    assert bound.value < allowed / 2  # so the relaxation does offer a point outside
    assert not bound.attained


@pytest.mark.parametrize("top", [10, 3, R(1, 7)])
def test_log_det_is_rounded_to_the_safe_side(top):
    program = sm.Program()
    P = program.symmetric_matrix("P", 2)
    program.require(top * sm.eye(2) == P)
    program.maximize(sm.log_det(P))
    solution = program.solve()
    assert 0 <= 2 * sp.log(top) - R(solution.value) <= R(solution.gap) * max(1, abs(solution.value))


def lyapunov(A, kind):
    program, identity = sm.Program(), sm.eye(len(A))
    P = program.symmetric_matrix("P", len(A))
    rate = A.T @ P @ A - P * R(9, 10) if kind == "discrete" else A.T @ P + P @ A
    if kind == "strict":
        program.require_sos(P, strict=True)
        program.require_sos(-rate, strict=True)
    else:
        program.require([P >> identity, rate << -identity])
    return program.solve()


@pytest.mark.parametrize("kind", ["continuous", "discrete", "strict"])
@pytest.mark.parametrize("seed", range(8))
def test_a_lyapunov_function_exists_exactly_for_stable_systems(seed, kind):
    size, is_discrete = 2 + seed % 4, kind == "discrete"
    A = np.random.default_rng(seed).normal(size=(size, size)) / size**0.5
    A -= (0 if is_discrete else seed % 2) * np.eye(size)
    poles = np.linalg.eigvals(A)
    is_stable = (abs(poles) ** 2 < 0.9 if is_discrete else poles.real < 0).all()
    solution = lyapunov(A, kind)
    assert solution.proved if is_stable else solution.status == "infeasible"


def test_a_nonlinear_saddle_has_no_lyapunov_function():
    program, disc = sm.Program([x, y]), [x**2 + y**2 <= R(1, 100)]
    V = program.polynomial("V", (2, 6))
    program.require_sos(V - x**2 - y**2, disc)
    program.require_sos(-V.jacobian([x, y]) @ [y, x - y - x**3] - x**2 - y**2, disc)
    assert program.solve().status == "infeasible"


def test_damaged_evidence_of_instability_is_rejected(monkeypatch):
    seen = []
    monkeypatch.setattr(
        exact_findings,
        "require_unstable",
        lambda *pair: seen.append(pair) or require_unstable(*pair),
    )
    assert "unstable system" in lyapunov(np.array([[0, 1], [1, -1]]), "continuous").reason
    sdp, good = seen[-1]
    pencil = good.pencil
    damages = [
        {"witness": -good.witness},
        {"witness": good.witness * 0},
        {"witness_q": pencil.q / 2},
        {"rays": -good.rays},
        {"base": good.image, "image": good.base},
        {"pencil": replace(pencil, p=pencil.p * 2)},
        {"block_rows": {good.base: good.block_rows[good.base], good.image: np.array([0, 0])}},
        {"weights": {k: -weight for k, weight in good.weights.items()}},
        {"weights": {k: 10**9 * weight for k, weight in good.weights.items()}},
    ]
    for damage in damages:
        with pytest.raises(NotProved):
            require_unstable(sdp, replace(good, **damage))


def test_the_dual_checks_accept_only_what_holds():
    """Minimise a + c over [[a, b], [b, c]] >= 0 with b = 1: the optimum is 2."""
    table = rationals(np.array([[0.0, 1, 0, -1], [1, 0, 1, 0]]))
    sdp = Reduction.of(ExactMatrix.of_dense(table), Cone(0, np.array([2]))).exact
    assert duality.lower_bound(sdp, np.array([fmpq(2)])) == 2
    with pytest.raises(NotProved):
        duality.lower_bound(sdp, np.array([2 + fmpq(1, 10**50)]))
    for ray in (0, 1, -1):
        with pytest.raises(NotProved):
            duality.require_refuted(sdp, np.array([fmpq(ray)]))
    error_bound = ExactMatrix.of_dense(
        np.array([[0, fmpq(1, 10**60), 0, 0], [0, 0, 0, 0]], dtype=object)
    )
    with pytest.raises(NotProved):
        duality.lower_bound(replace(sdp, error_bound=error_bound), np.array([fmpq(2)]))


@pytest.mark.parametrize(
    ("weight", "root"),
    [
        (10**13, x * y / 3),
        *((1, (x / a - sp.Rational(1, 1000)) * (y + c)) for a in (1, 7, 30) for c in (300, 1000)),
    ],
)
def test_a_minimum_of_zero_on_a_curve_is_reached_in_any_units(weight, root):
    bound = sm.lower_bound(sp.expand(weight * root**2), order=2)
    assert bound.proved
    assert -1e-13 < bound.value <= 0
