"""Problems in tens to thousands of variables, against SciPy, SymPy and planted answers."""

import gc
import logging
import tracemalloc
from fractions import Fraction
from itertools import combinations, pairwise

import networkx as nx
import numpy as np
import pytest
import sympy as sp
from grids import Grid

import sosmodel as sm
from sosmodel import check, solvers
from sosmodel.goals.goal import ring_of, to_checker
from sosmodel.polynomials.powers import Powers, stacked
from sosmodel.presolve import units
from sosmodel.presolve.outlines import Table
from sosmodel.proving.points.of_goals import GoalSearch
from sosmodel.proving.reading.question import function_of
from sosmodel.reductions.graphs import chordal_cliques
from sosmodel.sdp import relaxation

pytestmark = pytest.mark.slow
R = sp.Rational


def test_a_power_grid_gets_a_bound_at_its_optimum_in_any_units(tmp_path):
    grid, x = Grid(9), sp.symbols("x:24")
    best = grid.best_by_scipy()
    for stated in (x, [v / 345 for v in x[:18]] + [(v - 7000) / 100 for v in x[18:]]):
        cost, above, zero = grid.of(stated)
        on = [sm.PolyMatrix(g) >= 0 for g in above] + [sm.PolyMatrix(h) == 0 for h in zero]
        found = sm.minimize(cost, on, 200)
        assert best * (1 - 1e-3) < found.lower <= best * (1 + 1e-6)
        assert found.upper == pytest.approx(best, rel=1e-5)
    found.save(tmp_path / "proof.json")
    assert check.main([str(tmp_path / "proof.json")]) == 0


def chain(count):
    """Its least value on [-1, 2] is 3, at x = 1."""
    x = sp.symbols(f"x:{count}")
    p = sp.Add(3, *((a - b**2) ** 2 + (a - 1) ** 2 for a, b in pairwise(x)))
    return x, p, [c for v in x for c in (v >= -1, v <= 2)]


def test_a_long_chain_is_minimised_and_claims_about_it_are_settled():
    x, p, box = chain(70)
    found = sm.minimize(p, box, 200)
    assert 2.998 < found.lower <= 3
    assert list(found.point.values()) == pytest.approx([1] * len(x), abs=1e-3)
    assert sm.prove(sm.PolyMatrix(p) >= R(299, 100), box, 200).status == "proved"
    assert sm.prove(sm.PolyMatrix(p) >= R(301, 100), box, 200).status == "refuted"


def test_an_objective_that_is_one_variable_does_not_bound_itself():
    x = sp.symbols("x:25")
    on = [sp.Add(*((v - 5) ** 2 for v in x)) <= 4, *(sp.Eq(a, b) for a, b in pairwise(x))]
    assert 4.597 < sm.minimize(x[0], on, 200).lower <= R(23, 5)


def test_an_empty_set_in_many_variables_is_recognised():
    x = sp.symbols("x:22")
    on = [*(v**2 <= 1 for v in x), sp.Add(*(a * b for a, b in pairwise(x))) >= 22]
    assert sm.prove(x[3] >= 5, on, 200).status == "vacuous"


def test_a_sparse_descent_finds_the_least_eigenvector():
    x, random = sp.symbols("x100:170"), np.random.default_rng(0)
    diagonal, beside = random.integers(-9, 9, (2, len(x)))
    p = sp.Add(*(diagonal * np.square(x)), *(2 * beside[1:] * x[1:] * x[:-1]))
    search = GoalSearch(function_of(p, sp.Eq(sp.Add(*np.square(x)), 1)).formula.cases[0].goal)
    matrix = np.diag(diagonal) + np.diag(beside[1:], 1) + np.diag(beside[1:], -1)
    end = search.descend_inside(random.uniform(-1, 1, len(x)) / 5)
    assert end @ matrix @ end == pytest.approx(np.linalg.eigvalsh(matrix)[0])


def fact(p, sense=">="):
    terms = sp.Poly(p, *sp.symbols("a b")).terms()
    return check.Fact({(0,) * i + (1,) * j: Fraction(str(c)) for (i, j), c in terms}, sense)


def test_the_checker_reads_ranges_from_ellipsoids_and_from_nothing_unbounded():
    a, b = sp.symbols("a b")
    box = check.ranges([fact(2 - (a - 3) ** 2 - 8 * b**2)])
    assert box[1] == (Fraction(-1, 2), Fraction(1, 2))
    assert sum(box[0]) == 6
    assert 2 <= (box[0][1] - 3) ** 2 < 2 + 1e-8
    assert check.ranges([fact(a**2, "=="), fact(2 * b - 1, "==")]) == {0: (0, 0), 1: (0.5, 0.5)}
    for p in (1 - a**2 + b**2, 1 - a**2 + b, 1 - (a - b) ** 2, a**2 - 1, 1 - a**2 - a**3, a + b):
        assert not check.ranges([fact(p)])
    assert not check.ranges([fact(1 - a**2 + b**2, "==")])


@pytest.mark.parametrize("seed", range(5))
def test_sparse_monomials_agree_with_tables_of_exponents(seed):
    random = np.random.default_rng(seed)
    first, second = random.integers(0, 300, (2, 40, 6)) * (random.random((2, 40, 6)) < 0.1 * seed)
    left, right = Powers.of(first), Powers.of(second)
    assert np.array_equal((left * right).dense(6), first + second)
    assert np.array_equal(Powers.listing(left.factors()).dense(6), first)
    assert np.array_equal(left.measure(np.arange(6)), first @ np.arange(6))
    assert np.array_equal(
        left.renamed(np.array([2, -1, 0, 1, -1, -1])).dense(3), first[:, [2, 3, 0]]
    )
    distinct, places = stacked([left, right, left * right]).unique()
    everything = np.vstack([first, second, first + second])
    assert np.array_equal(distinct[places].dense(6), everything)
    assert len(distinct) == len(np.unique(everything, axis=0))


def test_a_polynomial_in_many_variables_reaches_the_checker_whole():
    x = ring_of(120).gens()
    p = -(x[1] ** 12) * x[11] / 3 + x[119] * x[100] ** 2 - x[10] - 10**30
    expected = {(1,) * 12 + (11,): "-1/3", (100, 100, 119): "1", (10,): "-1", (): str(-(10**30))}
    assert {monomial: str(value) for monomial, value in to_checker(p).items()} == expected
    assert to_checker(0 * p) == {}


def test_memory_grows_with_the_terms_and_not_with_their_square():
    x = sp.symbols("x:5000")
    p = sp.Add(*(a * b for a, b in pairwise(x)))
    tracemalloc.start()
    degree, peak = (sm.PolyMatrix(p) - 1).degree, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert degree == 2
    assert peak < len(x) ** 2 / 2


def test_the_sparse_fit_of_sizes_is_the_dense_one(monkeypatch):
    x, sizes = sp.symbols("x:30"), np.arange(30) % 7
    ball = sm.PolyMatrix(
        1 - sp.Add(*((v / 2**k) ** 2 for v, k in zip(x, sizes.tolist(), strict=True)))
    )
    monkeypatch.setattr(units, "_MOST_DENSE", 0)
    fitted, is_decided = units.fit_sizes(Table.of([ball.terms], x), np.zeros(30))
    assert is_decided
    assert fitted == pytest.approx(sizes, abs=1e-2)
    assert not units.fit_sizes(Table.of([(ball - 1).terms], x), np.zeros(30))[1]


@pytest.mark.parametrize("seed", range(6))
def test_cliques_are_those_of_a_chordal_graph_that_gains_no_needless_edge(seed):
    graph = nx.gnm_random_graph(25, 40, seed=seed)
    cliques = {frozenset(c.tolist()) for c in chordal_cliques(graph, graph.edges)}
    filled = nx.compose(graph, nx.Graph(pair for c in cliques for pair in combinations(c, 2)))
    assert cliques == set(nx.chordal_graph_cliques(filled))
    chordal = nx.complete_to_chordal_graph(graph)[0]
    cliques = {frozenset(c.tolist()) for c in chordal_cliques(chordal, chordal.edges)}
    assert cliques == set(nx.chordal_graph_cliques(chordal))


def unlike(count, degree):
    x = sp.symbols(f"x:{count}")
    return sp.Add(1, *((k + 1) * v**degree + v for k, v in enumerate(x)))


def test_a_hopeless_size_is_refused_before_its_coefficients_are_matched(monkeypatch):
    monkeypatch.setattr(solvers, "available_bytes", lambda: 2**33)
    monkeypatch.delattr(relaxation, "match")
    with pytest.raises(sm.ModelError, match=r"equations and a block of size 2,556 .* sparsity="):
        sm.lower_bound(unlike(70, 4), solver="native")


def test_a_long_solve_is_announced_and_the_collector_is_left_as_it_was(monkeypatch, caplog):
    with caplog.at_level(logging.WARNING):
        assert sm.lower_bound(unlike(3, 4)).proved
        assert not caplog.text
        assert gc.isenabled()
        monkeypatch.setattr("sosmodel.solvers.native.plan._IN_A_SECOND", 1)
        assert sm.lower_bound(unlike(3, 4), solver="native").proved
    assert "35 equations and a block of size 10 may take" in caplog.text


def test_bounds_that_only_follow_from_other_conditions_serve_too():
    x = sp.symbols("x:22")  # It is convex, and least where all are 1.
    p = sp.Add(*(v**4 for v in x), *((a - b) ** 2 for a, b in pairwise(x)))
    found = sm.minimize(p, [sp.Eq(sum(x), 22), *(v >= 0 for v in x)], 200, tolerance=1e-2)
    assert 21.7 < found.lower <= 22


def test_the_sparse_relaxation_goes_first_where_the_dense_one_would_be_slow(caplog):
    _, p, box = chain(16)
    with caplog.at_level(logging.INFO, "sosmodel.sdp.compiled"):
        found = sm.minimize(p, box, 200)
    assert 2.998 < found.lower <= 3
    assert not caplog.records  # The main compiler was never called.
