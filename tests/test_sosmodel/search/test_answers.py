"""Answers that help: a kept point, a named conflict, a small optimum, a symmetry, integers."""

import pytest
import sympy as sp

import sosmodel as sm
from sosmodel.search.steps import solver_answers, violations

x, y, z = sp.symbols("x y z")
n = sp.Symbol("n", integer=True)
R = sp.Rational
LORENZ = sp.Matrix([10 * (y - x), 28 * x - y - x * z, x * y - 8 * z / 3])


def mean_of_z4(degree):
    program = sm.Program([x, y, z])
    V, U = program.polynomial("V", (1, degree)), program.scalar("U")
    program.require_sos(U - z**4 - V.jacobian([x, y, z]) @ LORENZ)
    program.minimize(U)
    return program


def test_the_frame_follows_the_dual_to_the_attractor():
    """Goluskin, J. Nonlinear Sci. 2018, has 1.1155092 * 27**4 on the shortest periodic orbit."""
    solution = mean_of_z4(12).solve("native")
    assert solution.proved
    assert solution.value == pytest.approx(1.1155092 * 27**4, rel=1e-6)


def test_a_sign_symmetry_with_unknowns_is_found():
    found, plain = mean_of_z4(8).solve(), mean_of_z4(8).solve(symmetry=False)
    assert (sorted(found.block_sizes), plain.block_sizes) == ([16, 19], (35,))
    assert found.proved
    assert found.value == pytest.approx(plain.value, rel=1e-4)


@pytest.mark.parametrize(("point", "least"), [(0, 1), (1, 2)])
def test_an_objective_that_breaks_the_symmetry_keeps_its_unknowns(point, least):
    program = sm.Program([x])
    p, s = program.polynomial("p", 2), program.sos_polynomial("s", 2)
    program.require(p - s == 1 + x**2)
    program.minimize(p.subs({x: point}))
    program.require(p.subs({x: -point}) >= 1 + 5 * point)
    solution = program.solve()
    assert solution.proved
    assert solution.value == pytest.approx(least, abs=1e-5)


def test_a_refusal_names_every_constraint_in_the_conflict_and_no_other():
    program = sm.Program([x, y])
    V, W = program.polynomial("V", (2, 2)), program.polynomial("W", 2)
    program.require_sos(V - x**2 - y**2, name="positive")
    program.require_sos(W - x**2, name="unrelated")
    field = sp.Matrix([y, -x - y + 1e-16])
    program.require_sos(-V.jacobian([x, y]) @ field - x**2 - y**2, name="decrease")
    assert "the conflict is among 'positive' and 'decrease';" in program.solve().reason


def test_a_conflict_through_a_chain_of_equations():
    program = sm.Program()
    a, b, c = (program.scalar(name) for name in "abc")
    relations = {"one": sp.Eq(a, 1), "two": sp.Eq(b, 2 * a), "low": b <= 1, "c": sp.Eq(c, 3)}
    for name, relation in relations.items():
        program.require(relation, name=name)
    assert program.solve().reason.endswith("the conflict is among 'one', 'two' and 'low'")


@pytest.mark.parametrize("best", [R(2, 10**4), R(3, 10**11), R(0), R(-1, 10**6), R(1, 3)])
def test_bisection_finds_the_leading_digits_of_a_small_optimum(best):
    program, tried = sm.Program([x]), []
    g = program.parameter("g")
    program.require_sos(x**2 + best - g)

    def solve(value):
        tried.append(value)
        return program.solve(parameters={g: value})

    assert best - abs(best) / 999 <= sm.bisect(solve, -0.7, 1).value <= best
    assert len(tried) < 30


def test_a_stated_tolerance_of_bisection_is_the_only_one():
    def solve(value):
        return sm.certify(x**2 + 1000 - value)

    for options, least, most in [({"tolerance": 300}, 100, 300), ({"relative": 0.01}, 3, 10.2)]:
        found = sm.bisect(solve, 0, 2001, **options)
        assert found.value <= 1000 < found.failed
        assert least < found.failed - found.value <= most


@pytest.mark.parametrize("p", [(x - y) ** 2 * (1 + x**2), x**4 + y**4 - x * y + 1, (x**2 - 2) ** 2])
def test_without_a_proof_no_step_is_taken_that_a_proof_would_not_take(p, monkeypatch):
    searches = []
    monkeypatch.setattr(solver_answers, "challenge_estimate", searches.append)
    monkeypatch.setattr(violations, "views_of", lambda *_: pytest.fail("a point was sought"))
    assert sm.certify(p).proved
    assert sm.certify(p, prove=False)
    assert not searches


def test_what_holds_for_the_reals_holds_for_the_integers():
    assert sm.certify(n**2 - n + 1).proved
    assert sm.prove(n**2 + 1 >= 2 * n)
    assert sm.certify(sp.Symbol("w", nonzero=True) ** 2).proved


def test_what_fails_only_between_the_integers_is_not_refuted(clock):
    assert "no certificate" in sm.certify(n**2 - n).reason
    assert sm.prove(n**2 >= n, time_limit=3000).status == "undecided"
    assert sm.prove(n**2 >= 15 * n - 56 + R(1, 10), time_limit=3000).counterexample[n] in (7, 8)
    w = sp.Symbol("w", nonzero=True)
    assert sm.prove(w**4 + w**2 * x**2 + x**2 > 0, time_limit=3000).status != "refuted"


def test_a_minimiser_is_an_integer():
    assert not sm.lower_bound(n**2 - n).attained
    assert sm.lower_bound((n - 3) ** 2 + (x - R(1, 2)) ** 2).minimizers == [
        pytest.approx({n: 3, x: 0.5})
    ]
    found = sm.minimize((3 * n - 7) ** 2, [n >= -9, n <= 9], 1)
    assert (found.point, found.upper) == ({n: 2}, 1)
    assert found.lower <= 0


def test_a_search_that_runs_away_has_found_no_optimum():
    """t may be any number, since s follows as t**2; yet no ray shows that."""
    program = sm.Program([x])
    s, t = program.scalar("s"), program.scalar("t")
    program.require_sos(x**2 + 2 * t * x + s)
    program.maximize(t)
    solution = program.solve()
    assert solution.status in ("feasible", "unbounded", "inconclusive")
    assert solution.reason


def test_a_verified_point_is_feasible_and_not_optimal():
    program = sm.Program([x])
    level = program.scalar("level")
    program.require_sos(x**2 + 1 - level)
    program.maximize(level)
    solution = program.solve()
    again = program.verify(solution.certificate)
    assert (solution.status, again.status) == ("solved", "feasible")
    assert again
    assert again.proved
