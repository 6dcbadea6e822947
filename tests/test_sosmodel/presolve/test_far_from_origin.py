"""Problems whose terms cancel by many digits: solved if a centre helps, and never misreported."""

import json

import numpy as np
import pytest
import sympy as sp

import sosmodel as sm

x, y = sp.symbols("x y")
HALF_ROOT = np.sqrt(0.5)
WELLS = (x - 1000) ** 4 - (x - 1000) ** 2 + (y - 500) ** 2
WELL_POINTS = [(1000 - HALF_ROOT, 500), (1000 + HALF_ROOT, 500)]
FAR = {
    "quartic": ((x - 100) ** 4 + (y + 50) ** 2 + 1, [], 1, [(100, -50)]),
    "close roots": ((x - 1000) ** 2 * (x - 1001) ** 2 + 3, [], 3, [(1000,), (1001,)]),
    "coupled": ((x - y) ** 4 + (x - 1000) ** 2 + 1, [], 1, [(1000, 1000)]),
    "irrational": ((x - 100 * sp.pi) ** 4 + (x - 100 * sp.pi) ** 2 + 1, [], 1, [(100 * np.pi,)]),
    "root of two": (
        (x - 999 * sp.sqrt(2)) ** 6 + (x - 999 * sp.sqrt(2)) ** 2 + 2,
        [],
        2,
        [(999 * 2**0.5,)],
    ),
    "small box": (-((x - 300) ** 4) + x, [(x - 299) * (301 - x) >= 0], 298, [(299,)]),
    "orthant": (WELLS, [x >= 0, y >= 0], -0.25, WELL_POINTS),
    "loose ball": (WELLS, [x**2 + y**2 <= 10**8], -0.25, WELL_POINTS),
    "only the set is far": (x**4 - x**2, [x >= -1000], -0.25, [(-HALF_ROOT,), (HALF_ROOT,)]),
    "only the polynomial is far": ((x - 1000) ** 4, [x**2 <= 1], 999**4, [(1,)]),
}


@pytest.mark.parametrize("name", FAR)
def test_lower_bound(name):
    p, on, value, points = FAR[name]
    bound = sm.lower_bound(p, on)
    assert bound.proved
    assert value - 1e-6 * abs(value) < bound.exact_value <= value
    found = np.array([list(point.values()) for point in bound.minimizers])
    assert found == pytest.approx(np.array(points), abs=1e-2)


@pytest.mark.parametrize("seed", range(6))
def test_a_translation_changes_no_answer(seed):
    random = np.random.default_rng(seed)
    p = x**4 + y**4 + sum(int(random.integers(-3, 4)) * m for m in sm.monomials([x, y], 3))
    on = [[], [x**2 + y**2 <= 1], [sp.Eq(x**2 + 2 * y**2, 1)]][seed % 3]
    move = {s: s - sp.Rational(int(random.integers(10**3, 10**6)), 7) for s in (x, y)}
    moved = sm.lower_bound(p.subs(move), [relation.subs(move) for relation in on])
    assert moved.value == pytest.approx(sm.lower_bound(p, on).value, rel=1e-6)
    assert sp.expand(moved.decomposition().expression() - p.subs(move) + moved.exact_value) == 0


def test_results_are_in_the_users_own_coordinates():
    p = (x - 1000) ** 4 + (x - 1000) ** 3
    bound = sm.lower_bound(p)
    gram, basis = bound.gram()
    assert sp.expand((basis.T * gram * basis)[0] - p + bound.exact_value) == 0
    assert bound.moments([1, x, x**2]) == pytest.approx([1, 999.25, 999.25**2], rel=1e-6)

    dip = p + sp.Rational(27, 256) - sp.Rational(1, 10**14)
    assert "negative at x = 3997/4" in sm.certify(dip).reason


def test_the_centre_is_part_of_a_stored_certificate():
    program = sm.Program([x])
    program.require_sos(sp.Rational(11, 10) - (x - 500) ** 6, on=[(x - 500) ** 2 <= 1])
    stored = json.loads(json.dumps(program.solve().certificate.to_dict()))
    assert stored["centre"] == [500]
    assert program.verify(sm.Certificate.from_dict(stored)).proved
    for centre in ([], [400], [500, 0]):
        assert not program.verify(sm.Certificate.from_dict(stored | {"centre": centre})).proved


def test_a_stated_centre_moves_unknowns_and_parameters_along():
    program = sm.Program([x])
    slope, width = program.scalar("slope"), program.parameter("width")
    program.require_sos((x - 50) ** 4 + 3 * width**4 - slope * (x - 50))
    program.maximize(slope)
    solution = program.solve(parameters={width: 2}, centre={x: 50})
    assert solution.proved
    assert solution.value == pytest.approx(32, rel=1e-6)  # the tangent at x = 52


@pytest.mark.parametrize(
    ("centre", "message"), [({y: 1}, "names y"), ({x: sp.pi}, "got pi"), ([1], "maps")]
)
def test_a_bad_centre_is_named(centre, message):
    with pytest.raises(sm.ModelError, match=message):
        sm.certify(x**2, centre=centre)


def test_a_distant_minimum_is_not_overlooked():
    """Near the origin this looks like a parabola with a minimum of a million."""
    program = sm.Program([x])
    t = program.scalar("t")
    program.require_sos((x - 1000) ** 2 * (x**2 + 1) + 3 - t)
    program.maximize(t)
    assert program.solve().value == pytest.approx(3, abs=1e-3)


def test_a_ray_in_floats_does_not_outweigh_a_proof():
    p = -((x - 60) ** 2) * (x**2 - sp.Rational(1, 250)) ** 2
    bound = sm.lower_bound(p, [(2960 - x) * (x + 40) >= 0])
    assert bound.proved
    assert bound.value == pytest.approx(float(p.subs(x, 2960)), rel=1e-6)


def test_a_high_degree_magnifies_a_modest_distance():
    bound, at = sm.lower_bound(x**40 - 3 * x**39 + 1), 3 * 39 / 40
    assert bound.value == pytest.approx(at**39 * (at - 3), rel=1e-4)


def test_a_centre_that_would_overflow_is_not_taken():
    assert sm.certify(x**4 / 10**200 + x**3).status == "infeasible"


@pytest.mark.parametrize("seed", range(12))
def test_roots_over_five_decades(seed):
    random = np.random.default_rng(seed)
    roots = [int(random.integers(-9, 10)) * sp.Integer(10) ** k for k in random.integers(-2, 4, 3)]
    p = sp.prod((x - root) ** 2 for root in roots[1:]) * ((x - roots[0]) ** 2 + 1) + 7
    bound = sm.lower_bound(p)
    assert bound.proved
    assert 0 <= 7 - bound.value < 1e-4
    assert sm.certify(p - 8).status == "infeasible"
