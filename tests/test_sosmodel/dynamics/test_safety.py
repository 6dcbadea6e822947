"""`prove_safe`, on systems whose solutions are known."""

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp

import sosmodel as sm
from sosmodel import check
from sosmodel.dynamics import prove_safe
from sosmodel.dynamics.flow import Flow
from sosmodel.dynamics.safety import darboux
from sosmodel.goals.goal import ring_of

x, y, z, k = sp.symbols("x y z k")
R = sp.Rational
# Prajna and Jadbabaie, HSCC 2004.
SPRING = [y, -x + x**3 / 3 - y]
NEAR = (x - R(3, 2)) ** 2 + y**2 <= R(1, 4)
BAD = (x + 1) ** 2 + (y + 1) ** 2 <= R(4, 25)
FAR_OFF = {x: (x - 50_000) / 1000, y: 100 * y + 7}


def at(*values):
    return [sp.Eq(state, value) for state, value in zip((x, y, z), values, strict=False)]


SAFE = {
    "a barrier": (SPRING, NEAR, BAD, []),
    "other units": (
        [1000 * SPRING[0].xreplace(FAR_OFF), SPRING[1].xreplace(FAR_OFF) / 100],
        NEAR.xreplace(FAR_OFF),
        BAD.xreplace(FAR_OFF),
        [],
    ),
    "a sign that only tends to 0": ([-x, x * y], [x > 0], x <= 0, []),
    "a first integral": ([y * z, x * z, x * y], at(1, 2, 3), [*at(5), y**2 <= 27], []),
    "an equation that stays": ([x, y], sp.Eq(x, y), sp.Ne(x, y), []),
    "an invariant line": ([x * (1 + y), (1 + y) * (y - 1)], [y > x + 1], y <= x + 1, []),
    "one sign, then another": ([x, x**3], [x >= 0, y >= 0], y < 0, []),
    "unions": ([-x, -y], sp.Or(x >= 1, x <= -1), sp.Eq(x, 0) | (x**2 < -1), []),
    "a domain in two parts": ([1, 0], x <= -2, x >= 2, (x <= -1) | (x >= 1)),
    "a clock": ([x, 1], at(1, 0), x >= 4, y <= 1),
    "an uncertain constant": ([-y * x, 0], [x**2 <= 1, y >= 1, y <= 2], x**2 >= 2, []),
    "a quotient": ([-x / (1 + y**2), 1], x**2 <= 1, x >= 2, []),
    "a pendulum's energy": ([y, -sp.sin(x)], [sp.cos(x) >= R(1, 2), y**2 <= 1], y >= 2, []),
    "an implication": ([0, 0], [x >= 1, y >= 1], ~sp.Implies(x > 0, y > 0), []),
    "nowhere to end": ([1, 1], [], x**2 + y**2 < 0, []),
    "away from a pole": ([1 / x, 0], x >= 1, x <= R(1, 2), []),
    "a pole outside the domain": ([-1 / x, 0], at(2), x >= 3, x >= 1),
}
UNSAFE = {
    "a barrier that is only tangent": ([1, 0], sp.Eq(x, 0), x**2 > 0, []),
    "from the start": ([0, 0], x >= 0, x <= 0, []),
    "at one point": ([1, 0], at(0, 0), at(1, 0), []),
    "through one part of a union": ([1, 0], x <= 0, (y**2 < 0) | (x >= 1), []),
    "where the parts of the domain meet": ([1, 0], x <= -2, x >= 2, (x <= 0) | (x > 0)),
    "a fall into a pole": ([y, -1 / x**2], at(1, 0), x <= 0, []),
    "a pole on the way": ([-1 / x, 0], at(1, 0), x >= 2, []),
    "just in time": ([x, 1], at(1, 0), x >= R(27, 10), y <= 1),
}


def verdict_of(case, time_limit):
    field, initial, unsafe, domain = case
    sets = {"initial": initial, "unsafe": unsafe, "domain": domain}
    return prove_safe(field, (x, y, z)[: len(field)], **sets, time_limit=time_limit)


@pytest.mark.parametrize("name", SAFE)
def test_a_safe_system_is_proved_and_its_file_checks(name, tmp_path):
    verdict = verdict_of(SAFE[name], 60)
    assert verdict.status == "proved"
    verdict.save(tmp_path / "safe.json")
    assert check.establish((tmp_path / "safe.json").read_text())[0].startswith("Proved safe")


@pytest.mark.parametrize("name", UNSAFE)
def test_an_unsafe_system_is_undecided(name, tmp_path, caplog, clock):
    verdict = verdict_of(UNSAFE[name], 5000)
    assert verdict.status == "undecided"
    assert "rejects" not in caplog.text
    with pytest.raises(sm.ModelError, match="not proved"):
        verdict.save(tmp_path / "safe.json")


def test_the_invariants_hold_along_the_true_plant():
    verdict, f = verdict_of(SAFE["a barrier"], 60), sp.lambdify([x, y], SPRING)
    path = solve_ivp(lambda _, p: f(*p), (0, 10), [1.2, -0.3], rtol=1e-9, max_step=0.1).y
    assert verdict.invariants
    for invariant in verdict.invariants:
        assert sp.lambdify([x, y], invariant)(*path).all()


def test_a_path_to_the_unsafe_set_is_reported_in_the_users_units():
    verdict = prove_safe([1000 * y, -x / 1000], [x, y], initial=at(1000, 0), unsafe=x <= -900)
    across, up = verdict.trajectory.T
    assert (across[0], up[0]) == pytest.approx((1000, 0), abs=1e-6)
    assert across[-1] <= -900
    assert np.hypot(across / 1000, up) == pytest.approx(1, abs=1e-5)
    assert "seems to reach the unsafe set" in verdict.reason


def test_an_assumed_sign_is_known_at_the_start_and_proved_from_then_on(tmp_path):
    p = sp.Symbol("p", positive=True)
    prove_safe([p, 0], [x, p], initial=x >= 0, unsafe=x < 0).save(tmp_path / "safe.json")
    lines = check.establish((tmp_path / "safe.json").read_text())
    assert lines[3:] == [
        "goes from where",
        "  x >= 0 and p > 0",
        "to where",
        "  (-x > 0)\n  or (-p >= 0)",
        "while it stays anywhere",
    ]
    falling = prove_safe([p, -1], [x, p], initial=x >= 0, unsafe=x < 0, time_limit=5)
    assert falling.status == "undecided"


@pytest.mark.parametrize(
    ("initial", "domain", "named"),
    [
        (x**2 + y**2 < 0, [], "x**2 + y**2 < 0"),
        ([x >= 2, y >= 0], x <= 1, "x >= 2 and x <= 1"),
        (at(0), [], "x not to be 0"),
    ],
)
def test_safety_with_no_start_is_vacuous(initial, domain, named, tmp_path):
    verdict = prove_safe([1 / x, 1], [x, y], initial=initial, unsafe=x <= -1, domain=domain)
    assert (verdict.status, bool(verdict)) == ("vacuous", False)
    assert named in verdict.reason
    verdict.save(tmp_path / "empty.json")
    assert check.establish((tmp_path / "empty.json").read_text())[0].startswith("Vacuous")


@pytest.mark.parametrize("which", ["initial", "unsafe", "domain"])
@pytest.mark.parametrize("value", [True, False])
def test_pythons_truth_values_are_no_sets(which, value):
    sets = {"initial": x >= 1, "unsafe": x <= 0, "domain": [], which: value}
    with pytest.raises(sm.ModelError, match=f"Python's {value}"):
        prove_safe([x], [x], **sets)


def test_a_python_set_is_no_order_of_the_states():
    with pytest.raises(sm.ModelError, match="order"):
        prove_safe([x, -y], {x, y}, initial=x >= 1, unsafe=x <= 0)


def test_a_set_with_another_symbol_is_an_error():
    with pytest.raises(sm.ModelError, match="the unsafe set has the symbol k"):
        prove_safe([-x], [x], initial=x <= 1, unsafe=x >= k)


def test_darboux_polynomials_of_lotka_and_volterra():
    a, b, c = ring_of(3).gens()
    flow = Flow([a * (b - c), b * (c - a), c * (a - b)])
    (integrals,) = darboux.eigenspaces(flow, range(3))
    assert integrals.cofactor == 0
    assert {str(a + b + c), str(a * b * c)} <= set(map(str, integrals.basis))
    assert set(map(str, (a, b, c))) <= set(
        map(
            str, darboux.invariant_surfaces(Flow([a * (b - c), b * (c - 2), c * (a - 1)]), range(3))
        )
    )
