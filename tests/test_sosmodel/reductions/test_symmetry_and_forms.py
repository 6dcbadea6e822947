"""Products, forms, high degrees, symmetry and quotient rings: alone, together, and in any units."""

import itertools
import json
import warnings
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
import sympy as sp
from flint import fmpq
from numpy.polynomial import chebyshev

import sosmodel as sm
from sosmodel import check
from sosmodel.polynomials.ideals import ideal_of

pytestmark = pytest.mark.slow

x, y, t = sp.symbols("x y t")
V = sp.symbols("v0:6")
R = sp.Rational


def cycle(variables, sign=1):
    return dict(zip(variables, [*variables[1:], sign * variables[0]], strict=True))


def symmetrised(p, generators):
    images, new = set(), {sp.expand(p)}
    while new:
        images |= new
        new = {sp.expand(q.xreplace(g)) for q in new for g in generators} - images
    return sum(images)


def random_quartic(variables, generators, seed):
    random, pool = np.random.default_rng(seed), sm.monomials(variables, (1, 3))
    terms = (int(random.integers(-3, 4)) * pool[k] for k in random.choice(len(pool), 6))
    return sum(v**2 for v in variables) ** 2 + sum(symmetrised(m, generators) for m in terms)


GROUPS = {
    "S4": (V[:4], [cycle(V[:4]), cycle(V[:2])]),
    "C3, complex": (V[:3], [cycle(V[:3])]),
    "C5, irrational": (V[:5], [cycle(V[:5])]),
    "D5": (V[:5], [cycle(V[:5]), dict(zip(V[:5], V[4::-1], strict=True))]),
    "signed C8": (V[:4], [cycle(V[:4], -1)]),
    "S3 twice": (V, [cycle(V[:3]) | cycle(V[3:]), cycle(V[:2]) | cycle(V[3:5])]),
    "quaternions": (
        V[:4],
        [cycle(V[:2], -1) | cycle(V[2:4], -1), cycle(V[0:3:2], -1) | cycle(V[3:0:-2], -1)],
    ),
}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", GROUPS)
def test_a_group_splits_the_blocks_and_loses_nothing(name, seed):
    variables, generators = GROUPS[name]
    p, on = random_quartic(variables, generators, seed), [v**2 <= 1 for v in variables] * seed
    whole, split = (sm.lower_bound(p, on, symmetry=own) for own in (False, generators))
    assert split.proved
    assert split.value == pytest.approx(whole.value, rel=1e-5, abs=1e-6)
    assert max(split.block_sizes) < max(whole.block_sizes)


@pytest.mark.parametrize("name", ["S4", "C5, irrational", "D5", "S3 twice"])
def test_permutations_are_found(name):
    variables, generators = GROUPS[name]
    p = random_quartic(variables, generators, 0)
    found, stated = sm.lower_bound(p), sm.lower_bound(p, symmetry=generators)
    assert max(found.block_sizes) <= max(stated.block_sizes)
    assert found.value == pytest.approx(stated.value, rel=1e-5)


def test_a_near_symmetry_is_not_taken_for_one():
    p = x**4 + y**4 + t**4 + x + y + (1 + R(1, 10**30)) * t
    assert max(sm.lower_bound(p).block_sizes) == 7  # x and y alone may trade places


def test_the_blocks_of_a_large_group_do_not_grow():
    v = sp.symbols("v0:12")
    bound = sm.lower_bound(sum(e**4 for e in v) - sum(v) ** 2 / 12, [e <= 2 for e in v])
    assert bound.proved
    assert bound.value == pytest.approx(-3)
    assert sum(bound.block_sizes) < 20


def test_a_group_may_shift_and_scale():
    a, b = (x - 1000) / 50, 7 * (y + 3)
    p = a**6 + b**6 - a**4 * b**2 - a**2 * b**4 - a**4 - b**4 - a**2 - b**2 + 3 * a**2 * b**2 + 1
    turn = {x: 1000 - 50 * b, y: a / 7 - 3}
    swap = {x: 1000 + 50 * b, y: a / 7 - 3}
    bound = sm.lower_bound(p, symmetry=[turn, swap])
    assert bound.value == pytest.approx(-3825 / 4096)  # Gatermann and Parrilo, 2004
    assert max(bound.block_sizes) <= 3
    box = [x >= 950, x <= 1050, 3 * b >= -3, b <= 1]
    split, whole = (sm.lower_bound(p, box, symmetry=own) for own in ([turn, swap], False))
    assert split.value == pytest.approx(whole.value, abs=1e-6)


def test_moments_under_a_symmetry_are_those_of_the_minimisers():
    bound = sm.lower_bound(x**4 + y**4 + t**4 - 4 * x * y * t + x + y + t)
    assert len(bound.minimizers) == 3
    for monomial in (x, t, y * t, x**2 * y):
        mean = np.mean([float(monomial.subs(point)) for point in bound.minimizers])
        assert bound.moments([monomial])[0] == pytest.approx(mean, abs=1e-3)


def outer_program(degree, units=(0, 1)):
    program, low, high = sm.Program([x, y]), units[0] - units[1], units[0] + units[1]
    w = program.polynomial("w", degree)
    program.require_sos(w, on=[x >= low, x <= high, y >= low, y <= high])
    program.require_sos(
        w - 1, on=[(x - units[0]) ** 2 + (y - units[0]) ** 2 <= R(units[1], 2) ** 2]
    )
    program.minimize(w.integrate((x, low, high), (y, low, high)) / units[1] ** 2)
    return program, w


def test_unknown_polynomials_share_a_symmetry():
    program, _ = outer_program(6)
    whole, split = (program.solve(symmetry=own) for own in (False, [{x: -y, y: x}, {x: y, y: x}]))
    assert split.proved
    assert split.value == pytest.approx(whole.value, rel=1e-5)
    assert 2 * max(split.block_sizes) < max(whole.block_sizes)


def test_constraints_added_in_cvxpy_may_break_the_symmetry():
    program, w = outer_program(6)
    bridge = program.to_cvxpy()
    tilt = bridge[w.coefficient(x)] - bridge[w.coefficient(y)] == 1
    problem = cp.Problem(bridge.objective, [*bridge.constraints, tilt])
    problem.solve("CLARABEL", canon_backend="SCIPY")
    assert problem.status == "optimal"


def test_a_true_symmetry_that_cannot_be_used_only_warns():
    p = (x**2 + x * y + y**2) ** 2 - x * y * (x + y)
    with pytest.warns(UserWarning, match="not used to split"):
        assert sm.lower_bound(p, symmetry=[{x: y, y: -x - y}]).proved


@pytest.mark.parametrize(("low", "high"), [(-1, 1), (2000, 2020), (R(1, 1000), R(3, 1000))])
def test_degree_60_on_an_interval(low, high):
    weights = np.random.default_rng(0).integers(-9, 10, 61)
    inner = sp.Poly((2 * x - low - high) / (high - low), x)
    p = sum(int(c) * sp.chebyshevt_poly(k, x, polys=True) for k, c in enumerate(weights))
    truth = chebyshev.chebval(np.cos(np.linspace(0, np.pi, 200_001)), weights).min()
    bound = sm.lower_bound(p.compose(inner), [x >= low, x <= high], products=2)
    assert bound.proved
    assert bound.value == pytest.approx(truth, rel=1e-5)


def test_degree_20_in_two_variables():
    p = sp.chebyshevt(10, x) * sp.chebyshevt(10, y / 100) + x / 2 + y / 300
    a, b = np.meshgrid(*[np.linspace(0, np.pi, 2001)] * 2)
    truth = (np.cos(10 * a) * np.cos(10 * b) + np.cos(a) / 2 + np.cos(b) / 3).min()
    bound = sm.lower_bound(p, [x**2 <= 1, y**2 <= 10**4])
    assert bound.proved
    assert bound.value == pytest.approx(truth, rel=1e-4)


def test_a_high_degree_unknown_in_other_units_and_with_symmetry():
    plain, moved = (outer_program(14, units)[0].solve() for units in ((0, 1), (500, 20)))
    assert plain.proved
    assert moved.proved
    assert np.pi / 4 < plain.value == pytest.approx(moved.value, rel=1e-5)


@pytest.mark.parametrize(("low", "high"), [(-1, 1), (0, 1), (1000, 1007)])
def test_a_cut_is_that_of_brute_force(low, high):
    weights = np.triu(np.random.default_rng(0).integers(0, 4, (6, 6)), 1)
    spins = [(2 * v - low - high) / (high - low) for v in V]
    truth = min(np.array(s) @ weights @ s for s in itertools.product([-1, 1], repeat=6))
    bound = sm.lower_bound(np.array(spins) @ weights @ spins, [sp.Eq(s**2, 1) for s in spins], 2)
    assert bound.proved
    assert bound.value == pytest.approx(truth)
    assert bound.attained
    assert max(bound.block_sizes) <= 22


def test_remainders_are_sympys():
    equations = [x**2 + y**2 + t**2 - 3, x * y - t, x * t**2 - y]
    own = {
        k: {(0,) * a + (1,) * b + (2,) * c: fmpq(int(v)) for (a, b, c), v in sp.Poly(h).terms()}
        for k, h in enumerate(equations)
    }
    ideal, basis = ideal_of(own, completing=True), sp.groebner(equations, x, y, t, order="grlex")

    def written(polynomial):
        return sum(R(str(v)) * sp.prod([(x, y, t)[k] for k in m]) for m, v in polynomial.items())

    for monomial in [(0, 0, 0, 1), (1, 1, 2, 2, 2), (0, 1, 1, 1, 1, 2)]:
        whole, rest = written({monomial: 1}), written(ideal.remainder(monomial))
        assert sp.expand(rest - basis.reduce(whole)[1]) == 0
        parts = ideal.multipliers({monomial: 1}).items()
        assert sp.expand(whole - rest - sum(written(m) * equations[k] for k, m in parts)) == 0


@pytest.mark.parametrize("factor", [1, sp.sqrt(2)])
def test_equations_that_are_no_groebner_basis(factor):
    p, on = factor * (x + y * t), [sp.Eq(x**2 + y**2 + t**2, 3), sp.Eq(x * y, t)]
    bound = sm.lower_bound(p, on, 2)
    assert bound.proved
    assert bound.value == pytest.approx(-2 * float(factor))


def test_products_are_needed_and_saved_as_products(tmp_path):
    on = [x >= 0, y >= 0, t >= 0]
    assert sm.certify(x * y * t, on, products=2).status == "infeasible"
    sm.certify(x * y * t, on, products=3).save(file := tmp_path / "proof.json")
    stored = json.loads(file.read_text())
    assert len(stored["statement"]["constraints"][0]["on"]) == 3
    stored["statement"]["constraints"][0]["on"][2]["is"] = "== 0"
    with pytest.raises(check.NotProved, match="not a valid product"):
        check.establish(json.dumps(stored))


def constants_only(_, multipliers):
    return [multiplier.over([1]) for multiplier in multipliers]


def test_handelmans_form_is_a_linear_program():
    on = [x >= 0, x <= 1]
    bound = sm.lower_bound(-((x - R(1, 2)) ** 2), on, form=sm.Form(constants_only, products=2))
    assert bound.proved
    assert (bound.value, set(bound.block_sizes)) == (pytest.approx(-1 / 4), {1})


def test_forms_combine_and_a_refusal_names_them():
    p = sum((a - b) ** 4 + a**2 for a, b in itertools.pairwise(V))
    named = sm.certify(p, form=sm.Form("correlative") + sm.Form("newton", "signs"))
    flagged = sm.certify(p, sparsity="correlative")
    assert named.block_sizes == flagged.block_sizes
    even = sm.Form(lambda _, own: [m.where(lambda monomial: not monomial.has(x)) for m in own])
    assert "relative to the stated form" in sm.certify(x**2 + y**2, form=even).reason


FORGERIES = [
    lambda _, own: [replace(m, is_free=True) for m in own],
    lambda _, own: [replace(m, factor=-m.factor) for m in own],
    lambda _, own: [replace(m, number=-1) for m in own],
    lambda _, own: [replace(m, rows=(-1,) * len(m.rows)) for m in own],
    lambda _, own: [m.over([sp.I * x]) for m in own],
    lambda _, own: [m.over([x, x]) for m in own],
    lambda _, own: None,
]


@pytest.mark.parametrize("step", FORGERIES)
def test_a_step_cannot_forge_a_proof(step):
    with pytest.raises(sm.ModelError):
        sm.certify(-(x**2), form=sm.Form(step))


z = sp.Symbol("z", complex=True)
MIXED = {
    "products on a simplex": (
        x * y + y * t,
        [x >= 0, y >= 0, t >= 0, sp.Eq(x + y + t, 1)],
        0,
        {"products": 2},
    ),
    "a symmetric sphere": (
        x**4 + y**4 + t**4,
        [sp.Eq(x**2 + y**2 + t**2, 3)],
        3,
        {"symmetry": [cycle([x, y, t])]},
    ),
    "binary, with a quotient": (
        (x + y) / (3 + x * y),
        [sp.Eq(x**2, 1), sp.Eq(y**2, 1)],
        -0.5,
        {"order": 2},
    ),
    "a turned complex one": (abs(z) ** 8 - 2 * sp.re(z**4), [], -1, {"symmetry": [{z: sp.I * z}]}),
    "a Hermitian quotient": (
        sp.Matrix([[1, 1 / z], [1 / sp.conjugate(z), 1]]),
        [abs(z) >= 2],
        0.5,
        {"order": 2},
    ),
    "a high even degree": (sp.chebyshevt(16, x), [x**2 <= 1], -1, {"symmetry": [{x: -x}]}),
}
OPTIONS = [{}, *({"sparsity": s} for s in ("correlative", "term", "chordal")), {"cone": "sdsos"}]


@pytest.mark.parametrize("options", OPTIONS, ids=str)
@pytest.mark.parametrize("name", MIXED)
def test_features_work_together_and_with_each_option(name, options, tmp_path):
    p, on, truth, own = MIXED[name]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore" if options else "error", UserWarning)
        bound = sm.lower_bound(p, on, **own, **options)
    if "cone" not in options or bound.status != "infeasible":
        bound.save(tmp_path / "proof.json")
        assert bound.value <= truth
    if not options:
        assert bound.value == pytest.approx(truth, abs=1e-5)


BAD = {
    "is no symmetry": lambda: sm.certify(x**2 + 2 * y**2, symmetry=[{x: y, y: x}]),
    "it changes": lambda: sm.certify(x**2, [x >= 1], symmetry=[{x: -x}]),
    "infinite group": lambda: sm.certify(x * y, symmetry=[{x: 2 * x, y: y / 2}]),
    "not invertible": lambda: sm.Program([x, y]).solve(symmetry=[{x: y}]),
    "not an indeterminate": lambda: sm.certify(x**2, symmetry=[{y: -y}]),
    "in a list": lambda: sm.certify(x**2, symmetry={x: -x}),
    "products must be": lambda: sm.certify(x**2, products=0),
    "come first": lambda: sm.Form("signs", "newton"),
    "is one of": lambda: sm.Form("banana"),
    "takes a Form": lambda: sm.certify(x**2, form=constants_only),
}


@pytest.mark.parametrize("words", BAD)
def test_a_misuse_is_named(words):
    with pytest.raises(sm.ModelError, match=words):
        BAD[words]()
