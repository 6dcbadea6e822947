"""The solver without a Schur complement, against planted answers and the interior-point solver."""

import numpy as np
import pytest
import sympy as sp

import sosmodel as sm
from sosmodel import solvers
from sosmodel.sdp.problem import Cone
from sosmodel.solvers.matrix_free.projection import Projection
from sosmodel.solvers.native.blocks import Blocks


def planted(count, scale=1):
    """A dense quartic whose least value is 3, at one point."""
    x, random = sp.symbols(f"x:{count}"), np.random.default_rng(count)
    point = random.integers(-3, 4, count)
    moved = sm.PolyMatrix([v / scale - int(c) for v, c in zip(x, point, strict=True)])
    pairs = [moved[i, 0] * moved[j, 0] for i in range(count) for j in range(i + 1)]
    basis = sm.vstack(moved, *pairs)
    mixed = random.integers(-2, 3, (3, basis.shape[0])) @ basis
    return x, (3 + basis.T @ basis + mixed.T @ mixed)[0, 0], point * scale


@pytest.mark.parametrize("shift", [-3.0, 0.0, 3.0])
def test_the_projection_and_its_derivative(shift):
    blocks, random = Blocks(Cone(0, np.array([1, 4, 4, 30]))), np.random.default_rng(0)
    z, change = (blocks.symmetric([random.normal(size=len(blocks.identity))]) for _ in range(2))
    z += shift * blocks.identity
    projection = Projection(blocks, z)
    x = projection.point
    assert blocks.least_eigenvalue(x) > -1e-12
    assert blocks.least_eigenvalue(x - z) > -1e-12
    assert x @ (x - z) == pytest.approx(0, abs=1e-10)
    ahead, behind = (Projection(blocks, z + step * change).point for step in (1e-6, -1e-6))
    slope = blocks.symmetric([projection.differentiate(change.copy())])
    assert slope == pytest.approx((ahead - behind) / 2e-6, abs=1e-4)


@pytest.mark.parametrize("scale", [1, 1000])
def test_a_planted_minimum_is_proved_with_its_gap_and_its_point(scale):
    x, p, point = planted(5, scale)
    bound = sm.lower_bound(p, solver="matrix-free")
    assert (bound.solver, bound.proved) == ("matrix-free", True)
    assert 3 - 1e-4 < bound.value <= 3
    assert bound.gap < 1e-4
    assert [bound.minimizers[0][v] for v in x] == pytest.approx(point, abs=1e-3 * scale)


def test_multipliers_equations_blocks_and_free_variables():
    x, p, _ = planted(4)
    on = [sum(v**2 for v in x) <= 1, x[0] >= x[1], sp.Eq(x[2] * x[3], x[0] / 4)]
    ours, other = (sm.lower_bound(p, on, solver=name) for name in ("matrix-free", "native"))
    assert ours.proved
    assert ours.value == pytest.approx(other.value, rel=1e-5)


def test_it_finds_a_point_without_an_objective_and_claims_nothing_false():
    _, p, _ = planted(4)
    assert sm.certify(p, solver="matrix-free").proved
    assert sm.certify(p - 4, solver="matrix-free").status == "infeasible"


def test_auto_takes_it_for_a_large_block_and_not_for_a_small_one():
    assert sm.lower_bound(planted(3)[1]).solver == "native"
    large = sm.lower_bound(planted(12)[1])
    assert (large.solver, large.proved) == ("matrix-free", True)
    assert 3 - 1e-3 < large.value <= 3


def test_auto_gives_no_head_start_where_free_unknowns_mix_most_equations(monkeypatch, caplog):
    monkeypatch.setattr(solvers, "_WORTH_A_TRY", 1e9)
    x = sp.symbols("x:5")
    cycle = sum(x[k - 1] * x[k] for k in range(5))
    with caplog.at_level("DEBUG", "sosmodel.solvers.matrix_free"):
        bound = sm.lower_bound(
            cycle, [sp.Eq(v**2, 1) for v in x], 2, quotient=False, symmetry=False
        )
    assert bound.value == pytest.approx(-3, abs=1e-5)
    assert not caplog.records


def test_auto_hands_over_when_the_head_start_is_used_up(monkeypatch):
    monkeypatch.setattr(solvers, "_WORTH_A_TRY", 1e9)
    monkeypatch.setattr(solvers, "_HEAD_START", 1e-9)
    bound = sm.lower_bound(planted(3)[1])
    assert (bound.solver, bound.proved) == ("native", True)
