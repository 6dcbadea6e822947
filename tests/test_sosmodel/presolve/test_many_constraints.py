"""Programs with many like constraints, many pieces, or a set with many sides."""

import itertools

import numpy as np
import pytest
import sympy as sp

import sosmodel as sm
from sosmodel.reductions.newton import half_polytope

x, y, z = sp.symbols("x y z")


def test_like_constraints_keep_their_own_numbers_unknowns_and_centres():
    """Each asks for c_k >= a**2 / 4, or about a far point for c_k >= 1."""
    program, slopes = sm.Program([x]), [sp.Rational(k, 7) * 10 ** (k % 3) for k in range(1, 61)]
    near, far = program.scalars("near", 60), program.scalars("far", 25)
    for c, a in zip(near, slopes, strict=True):
        program.require_sos(x**2 + a * x + c)
    for k, c in enumerate(far):
        program.require_sos((x - 5000 - k) ** 4 - 2 * (x - 5000 - k) ** 2 + c)
    program.minimize(sum(4 * c / a**2 for c, a in zip(near, slopes, strict=True)) + sum(far))
    solution = program.solve()
    assert solution.proved
    assert solution.value == pytest.approx(85, 1e-5)
    frames = program.compile().instance({}).frames.of.values()
    assert len(set(frames)) < 50


def test_constraints_of_one_shape_on_other_equations_do_not_share_an_ideal():
    program = sm.Program([x])
    bounds = program.scalars("t", 3)
    for t, square in zip(bounds, (1, 4, 9), strict=True):
        program.require_sos(t - x, on=sp.Eq(x**2, square))
    program.minimize(sum(bounds))
    assert program.solve().value == pytest.approx(6, 1e-6)


def test_each_piece_of_a_spline_is_written_about_its_own_interval():
    """The least integral of a cubic above (x - k)**2 on [k, k + 1] is 1/3."""
    program, total = sm.Program([x]), 0
    for k in range(0, 40_000, 10_000):
        p = program.polynomial(f"p{k}", 3)
        program.require_sos(p - (x - k) ** 2, on=[x >= k, x <= k + 1])
        total += p.integrate((x, k, k + 1))
    program.minimize(total)
    solution = program.solve()
    assert solution.proved
    assert solution.value == pytest.approx(4 / 3, 1e-5)


@pytest.mark.parametrize("as_squares", [False, True])
def test_the_centre_of_many_thin_slabs_is_inside_them_all(as_squares):
    random, sides = np.random.default_rng(0), []
    for p, q, noise in random.uniform(-1, 1, (30, 3)):
        miss = sp.Rational(round(1000 * (700 * p - 30 * q + noise / 100)), 1000)
        miss -= sp.Rational(p) * x + sp.Rational(q) * y
        sides += [miss**2 <= 0.011**2] if as_squares else [miss <= 0.011, miss >= -0.011]
    program = sm.Program([x, y])
    constraint = program.require_sos(program.scalar("t") - x, on=sides)
    instance = program.compile().instance({})
    centre = instance.form.outward(constraint.name, {})
    assert all((side.gts - side.lts).subs(centre) > 0 for side in sides)


def test_states_at_rest_are_a_centre_whatever_the_ranges_of_the_constants():
    program = sm.Program([x, y])
    constraint = program.require_sos(y * x**2 - x**3, on=[x >= 0, x <= 1, y >= 2, y <= 4])
    assert program.compile().instance({}).frames.of[constraint.name].centre == {y: 3}


def test_a_symmetry_of_one_constraint_splits_its_blocks():
    def blocks(**options):
        program = sm.Program([x, y, z])
        t = program.scalar("t")
        program.require_sos(x**6 + y**6 + z**6 - x * y * z + x + y + z + t)
        program.require_sos(x**2 + 3 * y**2 + y + z**2 + t)
        program.minimize(t)
        solution = program.solve(**options)
        assert solution.proved
        return max(solution.block_sizes), solution.value

    (split, value), (whole, truth) = blocks(), blocks(symmetry=False)
    assert (split, whole) == (7, 20)
    assert value == pytest.approx(truth, 1e-6)


def test_the_quick_rule_keeps_every_root_and_stays_within_the_polytope():
    random = np.random.default_rng(0)
    roots = np.unique(random.multinomial(3, np.ones(7) / 7, 25)[:, :6], axis=0)
    support = np.array([a + b for a, b in itertools.product(roots, repeat=2)])
    support = np.vstack([support, 2 * random.multinomial(4, np.ones(6) / 6, 8)])
    quick, whole = (set(map(tuple, half_polytope(support, 4, quickly=q))) for q in (True, False))
    assert set(map(tuple, roots)) <= quick <= whole
