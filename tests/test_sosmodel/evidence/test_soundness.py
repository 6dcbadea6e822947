"""Nothing false is ever claimed, whatever the input, the solver or the certificate."""

import copy
import json

import numpy as np
import pytest
import sympy as sp
from flint import fmpq

import sosmodel as sm
from sosmodel.check import is_psd
from sosmodel.search.effort import Effort
from sosmodel.solvers import BACKENDS
from sosmodel.solvers.protocol import Answer

x, y = sp.symbols("x y")


def random_polynomial(random, degree):
    return sum(
        int(random.integers(-4, 5)) * m
        for m in sm.monomials([x, y], degree)
        if random.random() < 0.7
    )


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("reduce", [True, False])
def test_random_sums_of_squares_are_accepted(seed, reduce):
    random = np.random.default_rng(seed)
    p = sp.expand(sum(random_polynomial(random, 2 + seed % 2) ** 2 for _ in range(2 + seed % 5)))
    solution = sm.certify(p, newton=reduce, prune=reduce, symmetry=reduce)
    assert solution.status == "solved"
    assert solution.proved
    assert sp.expand(solution.decomposition().expression() - p) == 0


@pytest.mark.parametrize("seed", range(14))
def test_a_polynomial_with_a_negative_value_is_refuted(seed):
    random = np.random.default_rng(seed)
    point = {s: sp.Rational(int(random.integers(-20, 20)), 7) for s in (x, y)}
    roots = (random_polynomial(random, 2) + x * y for _ in range(4))
    p = sum((q - q.subs(point)) ** 2 for q in roots) - sp.Rational(1, 10 ** (2 * seed))
    assert sm.certify(p * sp.Integer(10) ** (5 * (seed % 5 - 2))).status == "infeasible"


@pytest.mark.parametrize(
    ("p", "on"),
    [
        ((x - y) ** 2 - x**2 / 10**14, []),
        (x**4 - x**2 / 10**20, []),
        (x**2 + 1 - x**6 / 10**40, []),
        ((x - 10**5) ** 2 - sp.Rational(1, 1000), []),
        ((x - sp.sqrt(2)) ** 2 - sp.Rational(1, 10**25), []),
        (1 - sp.Rational(1, 10**12) - x, [x**2 <= 1]),
        (sp.Matrix([[1, x], [x, x**2 - sp.Rational(1, 10**13)]]), []),
    ],
)
def test_barely_negative_inputs_are_refuted(p, on):
    assert sm.certify(p, on).status == "infeasible"


def test_irrational_coefficients_are_bounded_rather_than_rounded():
    assert sm.certify(x**2 - sp.sqrt(2) * x + sp.pi / 4).proved
    assert not sm.certify(
        x**2 + sp.sqrt(2) - sp.Rational(sp.sqrt(2).evalf(120)) - sp.Rational(1, 10**100)
    ).proved


def stated_program():
    program = sm.Program([x, y])
    t, s, H = program.scalar("t"), program.sos_polynomial("s", 2), program.psd_matrix("H", 2)
    matrix = sp.Matrix([[3 + x**2, x * y], [x * y, 2 + y]]) - H - (t + s) * sp.eye(2)
    program.require_sos(matrix, on=[x**2 <= 1, sp.Eq(y**2, 1)], name="main")
    program.require([t > 0, H.trace() == t])
    program.maximize(t)
    return program


def test_a_certificate_survives_json_and_proves_a_rebuilt_program():
    solution = stated_program().solve()
    stored = json.loads(json.dumps(solution.certificate.to_dict()))
    again = stated_program().verify(sm.Certificate.from_dict(stored))
    assert again.proved
    assert again.value == solution.value


def test_a_tampered_certificate_is_never_proved():
    program = stated_program()
    stored = program.solve().certificate.to_dict()
    paths = [
        ("values", name, k) for name, values in stored["values"].items() for k in range(len(values))
    ]
    paths += [
        ("constraints", "main", index, "entries", k)
        for index, part in enumerate(stored["constraints"]["main"])
        for k in range(len(part["entries"]))
        if part["factor"]  # A plain Gram matrix is only a hint: the verifier repairs what it can.
    ]
    assert len(paths) > 15
    for *parents, last in paths:
        edited = target = copy.deepcopy(stored)
        for key in parents:
            target = target[key]
        target[last] = -1e6
        assert not program.verify(sm.Certificate.from_dict(edited)).proved, (parents, last)


@pytest.mark.parametrize(
    "part",
    [
        {"factor": 0, "basis": [[0, 0]], "entries": [-1]},
        {"factor": 0, "basis": [[0, 1]], "entries": [1]},
        {"factor": 1, "basis": [[0, 0]], "entries": [-1]},
        {"factor": 0, "basis": [[0, 0], [0, 0]], "entries": [1, -2, 2]},
        {"factor": 0, "basis": [[0, 0]], "entries": []},
    ],
)
def test_no_forged_certificate_proves_a_false_statement(part):
    program = sm.Program([x])
    program.require_sos(-1, name="false")
    forged = sm.Certificate.from_dict({"format": 1, "values": {}, "constraints": {"false": [part]}})
    assert not program.verify(forged).proved


@pytest.mark.parametrize("seed", range(6))
def test_psd_test_is_exact(seed):
    random = np.random.default_rng(seed)
    factor = random.integers(-5, 6, (6, 5)).astype(object) * fmpq(1, 3)
    scale = np.array([fmpq(10) ** int(k) for k in random.integers(-30, 30, 6)])
    singular = factor @ factor.T * np.outer(scale, scale)
    assert is_psd(singular)
    for size in (fmpq(1, 10**3), fmpq(1, 10**40)):
        assert is_psd(singular + np.diag(singular.diagonal() * size))
        assert not is_psd(singular - np.diag(singular.diagonal() * size))


class Unreliable:
    name = "native"

    def __init__(self, answer):
        self.answer = answer

    def memory(self, sdp):
        return 0

    def solve(self, sdp, settings):
        return self.answer(sdp)


def feasible_but_not_optimal(sdp):
    honest = BACKENDS["clarabel"].solve(sdp.without_objective(), sm.solvers.protocol.Settings())
    return Answer("optimal", honest.x, honest.y)


LIES = {
    "crashed with ZeroDivisionError": lambda sdp: 1 / 0,
    "optimal, but": lambda sdp: Answer("optimal", sdp.cone.diagonal * 1.0, 0 * sdp.b),
    "no dual point confirms": feasible_but_not_optimal,
    "nan": lambda sdp: Answer("nan", np.nan * sdp.c, sdp.b),
    "infeasible, but its ray fails": lambda sdp: Answer("infeasible", farkas=sdp.b),
    "unbounded, but its ray fails": lambda sdp: Answer("unbounded", descent=-sdp.c),
}


@pytest.mark.parametrize("reason", LIES)
def test_a_solver_is_not_believed(reason, monkeypatch):
    liar = Unreliable(LIES[reason])
    monkeypatch.setitem(BACKENDS, "native", liar)
    monkeypatch.setattr(sm.solvers, "NATIVE", liar)
    monkeypatch.setattr(Effort, "rounds", lambda *_, **__: 0)  # or more digits would mend it all
    p = x**4 - 3 * x**2 + x
    alone = sm.lower_bound(p, solver="native")
    least = np.polyval([1, 0, -3, 1, 0], np.roots([4, 0, -6, 1])).min()
    if LIES[reason] is feasible_but_not_optimal:  # The point is kept, as a safe bound and no more.
        assert (alone.proved, alone.attained) == (True, False)
        assert alone.value < least <= alone.value + alone.gap * abs(alone.value)
        assert "the optimum was not found" in alone.reason
    else:
        assert (alone.status, alone.value, alone.proved) == ("inconclusive", None, False)
    assert reason in alone.reason
    rescued = sm.lower_bound(p)
    assert rescued.solver == "clarabel"
    assert rescued.value == pytest.approx(least)
