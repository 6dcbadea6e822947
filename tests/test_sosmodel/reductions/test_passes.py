import itertools

import numpy as np
import pytest
import sympy as sp
from scipy.optimize import linprog

import sosmodel as sm

x, y, z, w = symbols = sp.symbols("x y z w")
LOSSLESS = ("newton", "prune", "symmetry", "scale")


@pytest.mark.parametrize("seed", range(10))
def test_newton_basis_is_exactly_half_the_hull(seed):
    random = np.random.default_rng(seed)
    support = 2 * random.integers(0, 4, (2 + seed % 4, 3))  # Few points give flat polytopes.
    hull = np.vstack([support.T, np.ones(len(support))])
    inside = (
        point
        for point in itertools.product(range(4), repeat=3)
        if linprog(np.zeros(len(support)), A_eq=hull, b_eq=[*(2 * np.array(point)), 1]).success
    )
    p = sum(x**a * y**b * z**c for a, b, c in support)
    assert set(sm.newton_basis(p)) == {x**a * y**b * z**c for a, b, c in inside}


def test_sizes_are_reported_for_each_pass():
    program = sm.Program([x, y])
    program.require_sos(sp.diag(1 + x**2 * y**4 + x**4 * y**2, 1 + x**2))
    sizes = {entry.stage: sorted(entry.blocks) for entry in program.compile().sizes}
    assert sizes["as stated"] == [20]
    assert sizes["Newton polytope"] == [6]  # 1, xy, xy^2, x^2y for one row, and 1, x for the other
    assert sizes["sign symmetry"] == [1] * 6
    assert sizes["pruning"] == [1] * 5  # xy cannot be squared
    assert "equations" in repr(program.compile())


def sparse_problem(seed):
    random = np.random.default_rng(seed)
    p = sum(s**4 for s in symbols)
    for a, b in itertools.pairwise(symbols):
        p += sum(
            int(random.integers(-3, 4)) * m
            for m in sm.monomials([a, b], (1, 3))
            if random.random() < 0.4
        )
    return p, [[], [x**2 + y**2 <= 2, z**2 + w**2 <= 1], [sp.Eq(x**2, 1), y**2 <= 1]][seed % 3]


@pytest.mark.parametrize("seed", range(6))
def test_no_lossless_pass_changes_an_optimum(seed):
    p, on = sparse_problem(seed)
    plain = sm.lower_bound(p, on, **dict.fromkeys(LOSSLESS, False)).value
    for kept in LOSSLESS:
        alone = sm.lower_bound(p, on, **{name: name == kept for name in LOSSLESS})
        assert alone.value == pytest.approx(plain, abs=2e-6 * max(1, abs(plain)))


@pytest.mark.parametrize("seed", range(6))
def test_no_lossy_pass_overstates_a_bound(seed):
    p, on = sparse_problem(seed)
    full = sm.lower_bound(p, on).value
    choices = [
        {"sparsity": "correlative"},
        {"sparsity": "term"},
        {"sparsity": "term", "sparse_order": 2},
    ]
    for options in [*choices, {"cone": "sdsos"}, {"cone": "dsos"}]:
        bound = sm.lower_bound(p, on, **options)
        if bound.status == "infeasible":
            assert "relative to" in bound.reason
            assert "cone" in options  # These problems have the sparsity that the others look for.
        else:
            assert bound.value <= full + 2e-6 * max(1, abs(full))
            assert (
                not bound.proved
                or sp.expand(bound.decomposition().expression() - p + bound.exact_value) == 0
            )


def test_the_cones_are_nested_strictly():
    scaled_only, full_only = (
        x**2 + 4 * x * y + 5 * y**2,
        (x + y + z) ** 2 + (x**2 + y**2 + z**2) / 10,
    )
    verdicts = [
        [sm.certify(p, cone=c).status for c in ("dsos", "sdsos", "sos")]
        for p in (scaled_only, full_only)
    ]
    assert verdicts == [["infeasible", "solved", "solved"], ["infeasible", "infeasible", "solved"]]
    assert set(sm.certify(x**2 + x * y + y**2, cone="dsos").block_sizes) == {1}


def test_chordal_decomposition_of_a_banded_matrix():
    band = sp.Matrix(12, 12, lambda i, j: {0: 3 + x**2, 1: x + 1}.get(abs(i - j), 0))
    split = sm.certify(band, sparsity="chordal")
    assert split.proved
    assert max(split.block_sizes) == 4 < max(sm.certify(band).block_sizes)
    assert (split.decomposition().expression() - band).expand().is_zero_matrix


def test_terms_that_depend_on_unknowns_stay_in_the_basis():
    program = sm.Program([x])
    t = program.scalar("t")
    program.require_sos(t * x**4 + x**3 + x**2)
    program.minimize(t)
    assert program.solve().value == pytest.approx(1 / 4, rel=1e-6)


def least_shift(matrix, on, **options):
    program = sm.Program([x, y])
    t = program.scalar("t")
    program.require_sos(matrix + t * sp.eye(matrix.rows), on, **options)
    program.minimize(t)
    return program.solve()


@pytest.mark.parametrize(
    "on", [[x**2 <= 1, y**2 <= 1], [sp.Eq(x**2 + y**2, 1)], [sm.psd([[1 + x, y], [y, 1 - x]])]]
)
def test_a_basis_that_lists_every_monomial_is_the_order(on):
    matrix = sp.Matrix([[x**3, x * y - 1], [x * y - 1, y]])
    listed = least_shift(matrix, on, basis=sm.monomials([x, y], 2))
    assert listed.proved
    assert listed.value == pytest.approx(least_shift(matrix, on, order=2).value, rel=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_rows_that_do_not_vary_need_no_monomials(seed):
    """An affine matrix is PSD on an interval exactly if it is at both ends."""
    random = np.random.default_rng(seed)
    half = sp.Matrix(random.integers(-3, 4, (5, 5)))
    half[0, :] += x * sp.Matrix(random.integers(-3, 4, (1, 5)))
    matrix = half + half.T
    ends = [np.linalg.eigvalsh(np.array(matrix.subs(x, end), float))[0] for end in (-1, 1)]
    solution = least_shift(matrix, [x**2 <= 1], basis=[[1, x], *[[1]] * 4])
    assert solution.value == pytest.approx(-min(ends), rel=1e-6)
    assert sorted(solution.block_sizes) == [1, 6]
    shifted = matrix + sp.Rational(solution.value) * sp.eye(5)
    assert (solution.decomposition().expression() - shifted).expand().norm() < 1e-12


def test_a_refusal_under_a_stated_basis_says_so():
    program = sm.Program([x])
    program.require_sos((x**2 + x + 1) ** 2, basis=[1, x**2])
    for options in ({}, {"sparsity": "correlative"}, {"sparsity": "chordal"}):
        solution = program.solve(**options)
        assert solution.status == "infeasible"
        assert "the stated basis" in solution.reason


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"basis": [1, x], "order": 1}, "either an order or a basis"),
        ({"basis": [[1], [1], [1]]}, "2 such lists"),
        ({"basis": []}, "none may be empty"),
        ({"basis": [1, x + 1]}, "got x \\+ 1"),
        ({"basis": [1, z]}, "unknown symbol z"),
    ],
)
def test_a_bad_basis_is_named(options, message):
    with pytest.raises(sm.ModelError, match=message):
        least_shift(sp.eye(2), [], **options)
