"""Programs as papers print them, and answers that can go into one."""

import json
import pickle

import numpy as np
import pytest
import scipy.linalg
import sympy as sp

import sosmodel as sm
from sosmodel import check

x, y = sp.symbols("x y")


def saved(answer, tmp_path):
    answer.save(tmp_path / "answer.json")
    return json.loads((tmp_path / "answer.json").read_text())


def has_digits(p, digits):
    return all(c == sp.Rational(f"{float(c):.{digits}g}") for c in sp.Poly(p, x, y).coeffs())


def test_a_program_prints_in_its_letters():
    program = sm.Program([x])
    H, L = program.symmetric_matrix("H", 2), program.polynomial_matrix("L", (1, 2), 4)
    d, data = sm.PolyMatrix(1 + x**2).named("d"), np.arange(81).reshape(9, 9)
    program.require_sos(sm.symmetric_blocks([[H * d - (H - sm.eye(2)), L.T], [2]]), on=[x <= 0.1])
    program.require((data @ program.matrix("v", (9, 1))).T <= 1)
    assert str(program).splitlines()[-2:] == [
        "  constraint 0: [[H*d - (H - I), L.T], [*, 2]] is SOS on 0.1 >= x",
        "  constraint 1: 1 >= (<9 x 9>*v).T",
    ]
    assert r"H \, d - \left(H - I\right) & {L}^\top \\ \star & 2" in sp.latex(program)


def test_a_name_stays_text():
    program = sm.Program()
    program.require(program.symmetric_matrix(r"\input{*}<b>", 1) >> sm.eye(1))
    assert r"\input" not in sp.latex(program)
    assert "<b>" not in program.solve()._repr_markdown_()


def test_a_long_sum_prints_by_its_size():
    program = sm.Program()
    v = program.matrix("v", (400, 1))
    program.require(sum(v[k] * k for k in range(400)) >= 0)
    assert len(str(program)) < 2500


def test_a_rounded_optimum_is_the_next_short_number():
    """The least c is 1/12."""
    program = sm.Program([x])
    c = program.scalar("c")
    program.require_sos(3 * x**2 - x + c)
    program.minimize(c)
    best = program.solve()
    assert best.rounded("c", digits=3)[c] == sp.Rational("0.0834")


def test_rounded_coefficients_may_be_tied_to_each_other(tmp_path):
    program = sm.Program([x, y])
    p = program.polynomial("p", 2)
    program.require_sos(p - x**2 - y**2)
    program.require(p.coefficient(x**2) == 3 * p.coefficient(y**2) + sp.Rational(1, 2))
    short = program.solve().rounded(digits=2)
    assert has_digits(short[p], 2)
    assert short[p].coeff(x, 2) == 3 * short[p].coeff(y, 2) + sp.Rational(1, 2)
    check.establish(json.dumps(saved(short, tmp_path)))


def test_too_few_digits_say_how_many_would_do():
    program = sm.Program()
    c = program.scalar("c")
    program.require([c >= sp.Rational("1.2341"), c <= sp.Rational("1.2359")])
    short = program.solve().rounded(digits=2)
    assert (short.status, short.proved) == ("inconclusive", False)
    assert "4 would do" in short.reason


def test_a_rounded_region_is_proved_again(tmp_path):
    field = [-y, x + (x**2 - 1) * y]
    region = sm.dynamics.region_of_attraction(field, [x, y], degree=2, shape=x**2 + y**2)
    short = pickle.loads(pickle.dumps(region)).rounded(digits=2)
    assert has_digits(short.lyapunov, 2)
    assert 0.9 * region.size < short.size < 1.001 * region.size
    check.establish(json.dumps(saved(short, tmp_path)))


def test_a_decomposition_says_if_it_is_rounded():
    assert str(sm.certify(x**2 + 4).decomposition()) == "4 + x**2"
    assert str(sm.certify(7 * x**2 - x + sp.Rational(1, 11111) + 1).decomposition()).endswith(
        "(rounded)"
    )


def test_a_bound_prints_on_its_safe_side():
    printed = repr(sm.minimize(3 * x**2 + x)).split("at least ")[1].split()[0]
    assert -0.0834 < sp.Rational(printed) <= -sp.Rational(1, 12)


def conflicting():
    """At x = 1/2, the first needs s <= -1."""
    program = sm.Program([x])
    k, s = program.polynomial("k", 3), program.sos_polynomial("s", 2)
    program.require_sos((2 * x - 1) * k - s - 1, on=[x**2 <= 1], name="gain")
    return program.solve()


def test_a_conflict_at_a_point_holds_for_any_degree(tmp_path):
    solution = conflicting()
    assert solution.witness == [{x: sp.Rational(1, 2)}]
    assert "any degree" in solution.reason
    assert check.establish(json.dumps(saved(solution, tmp_path)))[0].startswith("Refuted")


@pytest.mark.parametrize(
    ("forge", "fault"),
    [
        (lambda stored: stored["evidence"][0].update(point={"x": "1/3"}), "do not cancel"),
        (lambda stored: stored["evidence"].pop(), "do not cancel"),
        (lambda stored: stored["evidence"].clear(), "not negative"),
        (lambda stored: stored["evidence"][0].update(weight=[["-1"]]), "not positive semi"),
        (lambda stored: stored["evidence"][0].update(weight=[["1", "0"]]), "wrong shape"),
        (
            lambda stored: stored["statement"]["constraints"][0]["on"][0].update(expression="-x"),
            "not in its set",
        ),
    ],
)
def test_a_forged_conflict_is_rejected(forge, fault, tmp_path):
    forge(stored := saved(conflicting(), tmp_path))
    with pytest.raises(check.NotProved, match=fault):
        check.establish(json.dumps(stored))


@pytest.mark.parametrize(
    "state",
    [
        lambda k: [k.diff(x, 2) - 1],
        lambda k: [k - x**4],
        lambda k: [k.subs(x, 0) + k.subs(x, 2) - 2 * k.subs(x, 1) - 1],
        lambda k: [k - x**2 + x**4, x**2 - k + x**4],
    ],
)
def test_no_witness_is_claimed_where_a_higher_degree_helps(state):
    def solved(degree):
        program = sm.Program([x])
        for p in state(program.polynomial("k", degree)):
            program.require_sos(p)
        return program.solve()

    assert solved(4)
    low = solved(1)
    assert "any degree" not in low.reason


def test_an_unknown_gain_inside_an_unknown_function(tmp_path):
    program = sm.Program([x])
    k, V = program.scalar("k"), program.polynomial("V", (2, 2))
    program.require_sos(V - V.subs(x, 3 * x + k * x) - x**2)
    program.require_sos(V - x**2)
    solution = program.solve(start={k: -2.5})
    assert abs(3 + solution[k]) < 1
    assert solution[V * k * k * k] == sp.expand(solution[V] * solution[k] ** 3)
    check.establish(json.dumps(saved(solution, tmp_path)))


def test_a_product_of_three_matrices_is_symmetric():
    program = sm.Program()
    K, P = program.matrix("K", (2, 2)), program.symmetric_matrix("P", 2)
    assert (K.T @ P @ K - (K.T @ (P @ K)).T).is_zero


def test_a_riccati_inequality_as_it_is_printed():
    A, B, program = np.array([[0, 1], [3, -2]]), np.array([[0], [2]]), sm.Program()
    P = program.symmetric_matrix("P", 2)
    program.require(A.T @ P + P @ A - P @ B @ B.T @ P + sm.eye(2) >> 0)
    program.maximize(P.trace())
    best = scipy.linalg.solve_continuous_are(A, B, np.eye(2), np.eye(1))
    assert program.solve().value == pytest.approx(best.trace(), rel=1e-3)


@pytest.mark.parametrize("kind", [np.array, sp.Matrix])
def test_a_scalar_unknown_times_a_plain_matrix_states_an_inequality(kind):
    program = sm.Program()
    t = program.scalar("t")
    program.require(kind([[2, 1], [1, 2]]) - t * kind([[1, 0], [0, 1]]) >> 0)
    program.maximize(t)
    assert program.solve().value == pytest.approx(1, abs=1e-6)


def test_a_quotient_may_stand_in_an_unknown_polynomial():
    program = sm.Program([x])
    V = program.polynomial("V", (2, 2))
    program.require_sos(V - V.subs(x, x / (2 + x**2)) - x**2)
    program.minimize(V.coefficient(x**2))
    assert program.solve().value == pytest.approx(4 / 3, rel=1e-4)


def test_two_bounds_are_as_strong_as_their_product():
    assert sm.certify(1 - x**2, on=[x >= -1, x <= 1]).proved


def test_values_at_points_follow_the_declared_order():
    program = sm.Program([y, x])
    p = program.polynomial("p", 1)
    program.require(p.at([[0, 0], [1, 0], [0, 0.5]]) == [1, 3, 4])
    solution = program.solve()
    assert solution["p"] == 1 + 2 * y + 6 * x
    assert np.array(solution.substitute(p.coefficients())).ravel().tolist() == [1, 6, 2]
    assert float(solution.substitute(p.coefficient(y))) == 2


def test_norm1_finds_the_median():
    program, values = sm.Program(), np.array([9, -4, 2, 30, 1])
    c = program.matrix("c", (1, 1))[0, 0]
    program.minimize(distance := sm.norm1(sm.PolyMatrix(values) - c))
    solution = program.solve()
    assert float(solution[c]) == pytest.approx(2, abs=1e-4)
    assert float(solution[distance]) == pytest.approx(42, abs=1e-4)


def test_atoms_are_the_extreme_distribution():
    """With mean 0 and variance 1, the fourth moment is least for a fair coin."""
    program = sm.Program([x])
    q = program.polynomial("q", 2)
    program.require_sos(x**4 - q)
    program.maximize(q.coefficient(1) + q.coefficient(x**2))
    found = [(weight, point[x]) for weight, point in program.solve().atoms()]
    assert np.allclose(found, [(0.5, -1), (0.5, 1)], atol=1e-3)


def test_a_verbose_solve_shows_the_users_objective(capsys):
    program = sm.Program([x])
    c = program.scalar("c")
    program.require_sos(x**4 - 2 * x**2 + 8 - c)
    program.maximize(c)
    pickle.dumps(program.solve(verbose=True))
    last = [line for line in capsys.readouterr().out.splitlines() if "objective" in line][-1]
    assert float(last.split("objective ")[1].split(",")[0]) == pytest.approx(7, abs=1e-4)


@pytest.mark.parametrize("shape", [{"degree": 0}, {"basis": [x**2 * y**2]}])
def test_no_witness_rests_on_a_polynomial_with_too_few_terms(shape):
    """With more terms, k = 1 + x**2 would do."""
    program = sm.Program([x, y])
    k, _ = program.polynomial("k", **shape), program.polynomial("other", 2)
    program.require_sos(k - x**2 - 1, on=[x**2 + y**2 <= 1])
    program.require_sos(x**2 + sp.Rational(3, 2) - k, on=[x**2 + y**2 <= 1])
    solution = program.solve()
    assert (solution.status, solution.witness) == ("infeasible", [])
