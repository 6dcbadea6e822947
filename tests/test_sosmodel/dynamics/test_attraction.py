"""`region_of_attraction`, against known regions and against the plants themselves."""

import math
import time
from functools import cache

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp

import sosmodel as sm
from sosmodel import check
from sosmodel.dynamics import region_of_attraction

x, y, theta = sp.symbols("x y theta")
R = sp.Rational
VAN_DER_POL = [-y, x + (x**2 - 1) * y]
DISC = x**2 + y**2


@cache
def van_der_pol():
    return region_of_attraction(VAN_DER_POL, [x, y], shape=DISC)


def established(region, tmp_path):
    region.save(tmp_path / "region.json")
    return "\n".join(check.establish((tmp_path / "region.json").read_text()))


def assert_attracts(region, field, states, widths):
    """From random states in the region, the true plant comes near to the equilibrium."""
    V, f = sp.lambdify(states, region.lyapunov), sp.lambdify(states, field)
    target = np.array([float(region.equilibrium[state]) for state in states])
    points = target + widths * np.random.default_rng(1).uniform(-1, 1, (300, len(states)))
    inside = sorted((p for p in points if V(*p) <= 1), key=lambda p: -V(*p))[:5]
    assert len(inside) == 5
    for start in inside:
        end = solve_ivp(lambda _, p: f(*p), (0, 80), start, rtol=1e-9, atol=1e-12).y[:, -1]
        assert np.abs((end - target) / widths).max() < 1e-3


def test_van_der_pol_reaches_the_published_level(tmp_path):
    # Topcu, Packard and Seiler, Automatica 44 (2008), give 2.14 for degree 4.
    region = van_der_pol()
    assert 2.13 < region.size < 2.347  # The limit cycle is that near to the origin.
    assert (region.floor, region.equilibrium, region.shape) == (0, {x: 0, y: 0}, DISC)
    assert_attracts(region, VAN_DER_POL, [x, y], np.array([3, 3]))
    assert "is attracted" in established(region, tmp_path)


def test_a_known_region_is_nearly_filled_and_its_volume_is_right():
    region = region_of_attraction([x * (DISC - 4) - y, y * (DISC - 4) + x], [x, y], shape=DISC)
    assert 3.98 < region.size < 4
    assert region.volume == pytest.approx(4 * math.pi, rel=0.01)


def test_units_and_origin_do_not_matter():
    back = {x: (x - 7000) / 1000, y: (y + R(3, 100)) * 100}
    field = [1000 * VAN_DER_POL[0].xreplace(back), VAN_DER_POL[1].xreplace(back) / 100]
    slow = [entry / 10**4 for entry in field]
    region = region_of_attraction(slow, [x, y], at={x: 7000, y: -0.03}, shape=DISC.xreplace(back))
    assert float(region.size) == pytest.approx(float(van_der_pol().size), rel=2e-3)
    assert region.volume == pytest.approx(10 * van_der_pol().volume, rel=0.05)


def test_a_proof_that_first_ignores_the_objective_is_improved():
    """The true region is x y < 1, and at the best V the proof has hardly any room."""
    back = {x: x / 100, y: y * 100}
    field = [100 * (2 * x**2 * y - x).xreplace(back), -y]
    assert 1.9 < region_of_attraction(field, [x, y], shape=DISC.xreplace(back)).size < 2


def test_the_region_avoids_the_poles_of_a_quotient(tmp_path):
    region = region_of_attraction([-x / (1 - x)], [x], shape=x**2)
    assert 0.9 < region.size < 1
    assert "/" in established(region, tmp_path)


def test_a_pendulum_about_an_angle_that_is_not_zero(tmp_path):
    field = [y, sp.sin(theta) - y]
    region = region_of_attraction(field, [theta, y], at=[sp.pi, 0], degree=2)
    assert region.equilibrium == {theta: sp.pi, y: 0}
    assert region.lyapunov.subs({theta: 0, y: 0}) > 1  # the other equilibrium
    assert region.lyapunov.subs({theta: sp.pi - 1, y: 0}) < 1
    assert_attracts(region, field, [theta, y], np.array([2, 2]))
    assert "sin_theta = sin(theta)" in established(region, tmp_path)


def test_a_trimmed_point_moves_to_the_exact_equilibrium():
    region = region_of_attraction([1 - 9 * x**2], [x], at=[0.33333], shape=(3 * x - 1) ** 2)
    assert (region.equilibrium, region.floor) == ({x: R(1, 3)}, 0)
    assert "not exactly 0" in region.reason


@pytest.mark.parametrize(
    ("field", "at", "truth"),
    [(2 - x**2, 1.4142, sp.sqrt(2)), (R(1, 2) - sp.sin(x), 0.5236, sp.pi / 6)],
)
def test_an_irrational_equilibrium_gets_a_floor(field, at, truth, tmp_path):
    region = region_of_attraction([field], [x], at=[at], degree=2)
    assert 0 < region.floor < 1e-30
    assert region.lyapunov.subs(x, truth).evalf(200) <= region.floor
    assert "solutions are proved to end within" in region.reason
    assert "which is about the point" in established(region, tmp_path)


@pytest.mark.parametrize(
    ("field", "why"),
    [
        ([x, -y], "stable"),
        ([y, -x], "stable"),
        ([1 + x**2, -y], "no equilibrium"),
        ([5 - x, -y], "no equilibrium"),
    ],
)
def test_no_region_is_claimed_without_a_stable_equilibrium(field, why, tmp_path):
    region = region_of_attraction(field, [x, y])
    assert not region
    assert why in region.reason
    with pytest.raises(sm.ModelError, match=why):
        region.save(tmp_path / "region.json")


def test_a_short_time_limit_is_kept():
    began = time.monotonic()
    region = region_of_attraction(VAN_DER_POL, [x, y], degree=8, time_limit=0.05)
    assert "time limit of 0.05 s" in region.reason
    assert time.monotonic() - began < 20  # far more than it takes, so no noise matters


def test_the_picture_shows_the_states_that_are_asked_for():
    axes = van_der_pol().plot([y, x])
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("y", "x")
    assert axes.get_xlim()[1] > math.sqrt(van_der_pol().size)
    with pytest.raises(sm.ModelError, match="two of the states"):
        van_der_pol().plot([x, theta])


@pytest.mark.parametrize(
    ("field", "options", "message"),
    [
        ([-x], {}, "1 for 2 states"),
        ([-x, -theta * y], {}, "theta, which is no state"),
        ([-x, -y], {"degree": 3}, "even"),
        ([-x, -y], {"at": [0]}, "1 values for 2"),
        ([-x, -y], {"at": [0, theta]}, "real numbers"),
        ([-x, -y], {"at": {x: 0}}, "each of the states"),
        ([-x, -y], {"shape": 1}, "depend on the states"),
        ([-x, -1 / y], {}, "denominator of the field is 0"),
        ([-x, -sp.sqrt(y)], {}, "argument of a root"),
        ([-x, sp.floor(y)], {}, "floor"),
        ([-x, -theta * y], {"uncertain": {theta: (2, 1)}}, "the lower one first"),
        ([-x, -theta * y], {"uncertain": {theta: 1}}, "must be a pair"),
        ([-x, -y], {"uncertain": {y: (1, 2)}}, "both a state and"),
        ([-x, -y], {"uncertain": [theta]}, "a range for each symbol"),
        ([-x, -theta * y], {"uncertain": {theta: (1, 2)}, "shape": theta * x}, "must not depend"),
        (["-x", "-y"], {}, "expected a number or a SymPy expression"),
    ],
)
def test_bad_input_names_its_cause(field, options, message):
    with pytest.raises(sm.ModelError, match=message):
        region_of_attraction(field, [x, y], **options)
