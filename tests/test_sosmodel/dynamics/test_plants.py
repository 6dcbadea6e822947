"""Maps, functions, saturation and uncertain constants, against regions that are known exactly."""

import pickle

import numpy as np
import pytest
import sympy as sp
from scipy.optimize import brentq

import sosmodel as sm
from sosmodel import check
from sosmodel.dynamics import prove_safe, region_of_attraction

a, x, y = sp.symbols("a x y")
DISC = x**2 + y**2


def saturated(u, limit):
    return sp.Max(-limit, sp.Min(limit, u))


def rechecked(answer, tmp_path):
    answer.save(tmp_path / "proof.json")
    return "\n".join(check.establish((tmp_path / "proof.json").read_text()))


@pytest.mark.parametrize(
    ("rate", "options", "edge", "share"),
    [
        (x + saturated(-3 * x, 2), {}, 2, 0.99),
        (x / 2 - sp.sin(x), {}, brentq(lambda t: t / 2 - np.sin(t), 1, 3), 0.9),
        (sp.exp(x) - 1 - 2 * x, {}, brentq(lambda t: np.exp(t) - 1 - 2 * t, 1, 2), 0.9),
        (x * sp.Abs(x) - x, {}, 1, 0.99),
        (a * x**3 - x, {"uncertain": {a: (1, 4)}}, 0.5, 0.99),
        (x / 2 + x**3 / 8, {"discrete": True}, 2, 0.99),
        (x**5 - x**3, {}, 1, 0.99),
    ],
)
def test_a_region_on_the_line_nearly_reaches_the_next_equilibrium(
    rate, options, edge, share, tmp_path
):
    region = region_of_attraction([rate], [x], shape=x**2, degree=2, **options)
    assert share * edge < float(sp.sqrt(region.size)) < edge
    assert region.floor == 0
    assert ("the next x" in rechecked(region, tmp_path)) == ("discrete" in options)


def test_a_saturated_pendulum_falls_on_its_region(tmp_path):
    field = [y, 2 * sp.sin(x) - y + saturated(-6 * x - y, 1)]
    region = pickle.loads(pickle.dumps(region_of_attraction(field, [x, y], degree=2)))
    V = region.lyapunov
    points = np.random.default_rng(0).uniform(-2, 2, (2, 40_000))
    points = points[:, sp.lambdify([x, y], V)(*points) <= 1]
    torque = np.clip(-6 * points[0] - points[1], -1, 1)
    rates = [points[1], 2 * np.sin(points[0]) - points[1] + torque]
    slopes = sp.lambdify([x, y], [V.diff(x), V.diff(y)])(*points)
    assert (np.sum(np.multiply(slopes, rates), axis=0) < 0).all()
    assert (np.abs(torque) == 1).any()
    assert region.volume == pytest.approx(16 * points.shape[1] / 40_000, rel=0.05)
    assert "max(-1, min(1, " in rechecked(region, tmp_path)


def test_an_irrational_equilibrium_of_a_function_gets_a_tiny_floor(tmp_path):
    region = region_of_attraction([sp.cos(x) - x], [x], at=[0.74], degree=2)
    assert float(region.equilibrium[x]) == pytest.approx(0.7390851332151607, abs=1e-15)
    assert 0 < region.floor < 1e-20
    assert "which is about the point" in rechecked(region, tmp_path)


def test_an_angle_may_have_an_offset():
    field = [y, sp.sin(1) - sp.sin(x + 1) - y]
    region = region_of_attraction(field, [x, y], degree=2, shape=DISC)
    assert 0.1 < region.size < (sp.pi - 2) ** 2  # The saddle is at pi - 2.


def test_a_centre_with_cubic_damping_attracts():
    region = region_of_attraction([y - x**3, -x - y**3 + y**5], [x, y], degree=2, shape=DISC)
    assert region.size > 0.9  # By V = x**2 + y**2, the unit disc is attracted.


@pytest.mark.parametrize(
    ("field", "options", "why"),
    [
        ([-3 * x], {"discrete": True}, "unstable"),
        ([a - x], {"uncertain": {a: (-1, 1)}}, "move with a"),
        ([a * x], {"uncertain": {a: (-2, 0.1)}, "time_limit": 1}, ""),
        ([x**3], {"time_limit": 1}, "not seem strictly stable"),
    ],
)
def test_what_does_not_attract_has_no_region(field, options, why):
    region = region_of_attraction(field, [x], **options)
    assert not region
    assert why in region.reason


def test_a_range_must_suit_its_symbol():
    gain = sp.Symbol("gain", positive=True)
    with pytest.raises(sm.ModelError, match="assumptions rule out"):
        region_of_attraction([-sp.Abs(gain) * x], [x], uncertain={gain: (-1, 1)})


def test_a_degree_that_cannot_fit_falls_back_on_a_lower_one():
    v = sp.symbols("v0:12")
    field = [-v[k] + v[k - 1] / 2 + v[k] * v[k - 3] * v[k - 7] + v[k - 2] ** 2 for k in range(12)]
    region = region_of_attraction(field, v, degree=6, time_limit=15)
    assert sp.Poly(region.lyapunov, *v).total_degree() == 2
    assert "of degree 2" in region.reason


@pytest.mark.parametrize(
    ("field", "options", "reached"),
    [
        ([x / 2 + a], {"discrete": True, "uncertain": {a: (-1, 1)}}, 2),
        ([a - x], {"uncertain": {a: (-1, 1)}}, 1),
        ([sp.cos(x) - x], {}, 0.7391),
        ([saturated(3 - 2 * x, 1)], {}, 1.5),
    ],
)
def test_safety_holds_just_beyond_what_is_reached(field, options, reached, tmp_path):
    def verdict(edge):
        return prove_safe(field, [x], initial=sp.Eq(x, 0), unsafe=x >= edge, **options)

    assert "Proved safe" in rechecked(verdict(round(1.1 * reached, 2)), tmp_path)
    unsafe = verdict(round(0.9 * reached, 2))
    assert unsafe.status == "undecided"
    assert unsafe.trajectory[-1, 0] >= round(0.9 * reached, 2)


def test_a_map_that_starts_nowhere_is_vacuous():
    start = [x >= 1, 4 * x**2 <= 1]
    verdict = prove_safe([x / 2], [x], initial=start, unsafe=x <= 0, discrete=True, time_limit=2)
    assert verdict.status == "vacuous"


def test_prove_settles_a_claim_that_is_tight_in_two_variables():
    claim = 2 * y * sp.sin(x) <= 2 * x**2 + y**2
    assert sm.prove(claim, on=[DISC <= 9], time_limit=20).status == "proved"
    assert sm.prove(4 * y * sp.sin(x) <= 2 * x**2 + y**2, on=[DISC <= 9]).status == "refuted"
