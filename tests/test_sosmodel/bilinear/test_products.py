"""Programs with products of unknowns, against answers that are known in closed form."""

import dataclasses

import numpy as np
import pytest
import sympy as sp

import sosmodel as sm
from sosmodel import check
from sosmodel.bilinear import path
from sosmodel.bilinear.scalar_search import feasible_values

x, y = sp.symbols("x y")


def established(solution, folder):
    solution.save(folder / "proof.json")
    return check.establish((folder / "proof.json").read_text())


def spring(degree):
    """Saddles at (1, 0) and (-1, 0) bound the ball that is attracted: its radius is below 1."""
    program = sm.Program([x, y])
    V, size = program.polynomial("V", (2, degree)), program.scalar("size")
    margin = (x**2 + y**2) / 10**6
    rate = V.jacobian([x, y]) @ sp.Matrix([y, -y - x + x**3])
    program.require_sos(V - margin)
    program.require_sos(-rate - margin, on=[V <= 1], order=degree)
    program.require_sos(1 - V, on=[x**2 + y**2 <= size])
    program.maximize(size)
    return program, V


@pytest.mark.parametrize("has_start", [True, False])
def test_a_region_grows_until_the_saddles(has_start, tmp_path):
    program, V = spring(4)
    start = {V: 9 * x**2 + 6 * x * y + 6 * y**2} if has_start else None
    solution = program.solve(start=start)
    assert solution.proved
    assert 0.65 < solution.value < 1
    assert established(solution, tmp_path)[0].startswith("Proved")
    assert program.verify(solution.certificate).proved
    lyapunov = solution[V]
    rate = lyapunov.diff(x) * y + lyapunov.diff(y) * (-y - x + x**3)
    points = np.random.default_rng(0).uniform(-2, 2, (2, 20_000))
    values, rates = sp.lambdify([x, y], [lyapunov, rate])(*points)
    assert (rates[values <= 1] < 0).all()


def test_a_local_optimum_is_not_called_optimal():
    solution = spring(2)[0].solve()
    assert solution.gap is None
    assert "optimality is not proved" in solution.reason


@pytest.mark.parametrize("unit", [1, sp.Rational(1, 10**9), 10**9])
def test_one_scalar_is_bisected_in_any_units(unit):
    """The largest disc in the half-plane x + y <= 2 has the squared radius 2."""
    program = sm.Program([x, y])
    level = program.scalar("level")
    program.require_sos(2 - x - y, on=[unit * (x**2 + y**2) <= level])
    program.maximize(level)
    solution = program.solve()
    assert "bisection" in solution.reason
    assert 1.999 < solution.value / unit <= 2


def test_a_decay_rate_is_a_generalised_eigenvalue():
    A = sp.Matrix([[-3, 5], [0, -7]])
    program = sm.Program()
    P, rate = program.symmetric_matrix("P", 2), program.scalar("rate")
    program.require([P >> sm.eye(2), -A.T @ P - P @ A >> 2 * rate * P])
    program.maximize(rate)
    assert 2.99 < program.solve().value <= 3


@pytest.mark.parametrize("limit", [-1e7, -3.0, -1e-6, 0.0, 2e-9, 5.0, 1e11])
def test_the_scalar_search_needs_no_bracket(limit):
    *_, best = feasible_values(lambda value: value <= limit, 1.0, 1e-4)
    assert limit - 1e-3 * abs(limit) <= best <= limit


def test_a_product_in_the_objective():
    program = sm.Program()
    a, b = program.scalar("a"), program.scalar("b")
    program.require([a >= 0, b >= 0, a + 2 * b <= 4])
    program.maximize(a * b)
    solution = program.solve(start={a: 1, b: 1})
    assert solution.proved
    assert 1.99 < solution.value <= 2


def test_a_gain_is_found_from_no_start():
    """The loop has the polynomial s**2 + (k - 3) s + k, which is stable just for k > 3."""
    program = sm.Program()
    P, k = program.symmetric_matrix("P", 2), program.scalar("k")
    loop = sm.block([[0, 1], [-k, 3 - k]])
    program.require([P >> sm.eye(2), -loop.T @ P - P @ loop >> sm.eye(2)])
    solution = program.solve()
    assert solution.proved
    assert solution[k] > 3


def test_a_failed_search_refutes_nothing():
    program = sm.Program()
    a, b = program.scalar("a"), program.scalar("b")
    program.require([a * b >= 4, a >= 0, b >= 0, a + b <= 1])
    solution = program.solve()
    assert solution.status == "inconclusive"
    assert "found no feasible point" in solution.reason


def test_the_constraints_without_products_can_refute():
    program = sm.Program()
    a, b = program.scalar("a"), program.scalar("b")
    program.require([a * b >= 4, a >= 1, a <= 0])
    assert program.solve().status == "infeasible"


def test_an_interrupt_gives_the_best_point_so_far(monkeypatch):
    points = path.Path.points

    def interrupted(self):
        for point in points(self):
            yield point
            raise KeyboardInterrupt

    monkeypatch.setattr(path.Path, "points", interrupted)
    solution = spring(4)[0].solve()
    assert solution.proved
    assert "interrupted" in solution.reason


def test_a_certificate_with_a_changed_factor_is_rejected():
    program, _ = spring(2)
    stored = program.solve().certificate.to_dict()
    stored["values"]["size"] = [2]
    assert not program.verify(sm.Certificate.from_dict(stored))


def test_a_start_that_the_unknown_cannot_take_is_named():
    program, V = spring(2)
    with pytest.raises(sm.ModelError, match="for V, is no value"):
        program.solve(start={V: x**4})


@pytest.mark.parametrize("method", ["compile", "to_cvxpy"])
def test_a_program_with_products_is_no_sdp(method):
    with pytest.raises(sm.ModelError, match="products of unknowns"):
        getattr(spring(2)[0], method)()


def test_multipliers_refute_no_product():
    """Taken for an unknown of its own, a product could be made to cancel."""
    program = sm.Program()
    a, b = program.scalar("a"), program.scalar("b")
    program.require(a * b >= 1, name="product")
    assert program.refute({"product": 1}).status == "inconclusive"


def test_an_unknown_may_multiply_itself_and_bound_a_set():
    program = sm.Program([x])
    t = program.scalar("t")
    program.require_sos(4 - x, on=[x <= t**2])
    program.maximize(t)
    assert program.solve(start={t: 1}).value == pytest.approx(2, rel=2e-3)


def test_a_feasible_start_is_an_answer(monkeypatch):
    monkeypatch.setattr(path.Path, "points", lambda _: iter(()))
    program, V = spring(2)
    start = 9 * x**2 + 6 * x * y + 6 * y**2
    solution = program.solve(start={V: start})
    assert (solution.status, sp.expand(solution[V] - start)) == ("feasible", 0)
    assert "it is the start" in solution.reason
    assert solution.value > 0.05


def test_a_search_that_is_cut_short_says_that_it_was_improving(monkeypatch):
    monkeypatch.setattr(path, "_PATH", dataclasses.replace(path._PATH, most_steps=10))
    program, V = spring(2)
    solution = program.solve(start={V: 900 * x**2 + 600 * x * y + 600 * y**2})
    assert solution.status == "feasible"
    assert "still improving" in solution.reason


def test_a_gain_in_an_equation_is_designed_from_its_start():
    """With |u| <= 1, the step 2 x + u holds only |x| <= 1, and 0.99 of V is kept."""
    program, u = sm.Program([x, y]), y
    P, k = program.scalar("P"), program.scalar("k")
    inside = P * x**2 <= 1
    program.require_sos(0.99 * P * x**2 - P * (2 * x + u) ** 2, on=[sp.Eq(k * x, u)], order=1)
    program.require_sos(1 - k * x, on=[inside])
    program.minimize(P)
    solution = program.solve(start={P: 9, k: -2})
    assert solution.value == pytest.approx((2 - 0.99**0.5) ** 2, rel=2e-3)


def test_rows_that_must_vanish_together_are_found():
    """No one equation shows that the terms of degree 2 must cancel in V's rate."""
    program = sm.Program([x, y])
    V, size = program.polynomial("V", (2, 2)), program.scalar("size")
    rate = V.jacobian([x, y]) @ sp.Matrix([y - x**3 + x**5, -x - y**3])
    program.require_sos(-rate, on=[V <= 1], order=3)
    program.require_sos(V - (x**2 + y**2) / 100)
    program.require_sos(1 - V, on=[x**2 + y**2 <= size])
    program.maximize(size)
    solution = program.solve(start={V: 9 * (x**2 + y**2)})
    assert solution.value == pytest.approx(1, rel=2e-3)  # V rises beyond (1, 0).
