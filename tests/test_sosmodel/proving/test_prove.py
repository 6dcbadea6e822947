"""`prove` and `minimize`, against known answers, planted ones and forged files."""

import json
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import pairwise

import numpy as np
import pytest
import sympy as sp

import sosmodel as sm
from sosmodel import check
from sosmodel.__main__ import main

a, b, c, d = sp.symbols("a b c d")
R, POSITIVE = sp.Rational, [a >= 0, b >= 0, c >= 0]


def cyclic(p):
    turned = p.subs({a: b, b: c, c: a}, simultaneous=True)
    return p + turned + turned.subs({a: b, b: c, c: a}, simultaneous=True)


TRUE = {
    "a square": (a**2 + b**2 >= 2 * a * b, []),
    "Motzkin": (a**4 * b**2 + a**2 * b**4 + c**6 >= 3 * a**2 * b**2 * c**2, []),
    "Motzkin in the plane": (a**4 * b**2 + a**2 * b**4 + 1 >= 3 * a**2 * b**2, []),
    "Nesbitt": (cyclic(a / (b + c)) >= R(3, 2), POSITIVE),
    "Schur": (cyclic(a * (a - b) * (a - c)) >= 0, POSITIVE),
    "a cycle": (cyclic(a**2 / b) >= a + b + c, POSITIVE),
    "on a simplex": (27 * a * b * c <= 1, [*POSITIVE, sp.Eq(a + b + c, 1)]),
    "a fixed product": (a + b + c >= 3, [*POSITIVE, sp.Eq(a * b * c, 1)]),
    "a triangle": (cyclic(a / (b + c)) <= 2, [a + b >= c, b + c >= a, c + a >= b]),
    "strict": (a**2 + 1 > a, []),
    "strict, with no margin": (a * b > 0, [a > 0, b > 0]),
    "a strict quotient": (1 / (1 + a**2) > 0, []),
    "a quotient in the set": (a <= 1, [1 / a >= 1]),
    "far away": ((a - 2000) * (2010 - a) <= 25, []),
    "numbers": (sm.PolyMatrix(2) >= 1, []),
}
FALSE = {
    "a sign": (a + 1 / a >= 2, []),
    "by a hair": (cyclic(a / (b + c)) >= R(3, 2) + R(1, 10**9), POSITIVE),
    "only strictly": (a**2 + b**2 > 2 * a * b, []),
    "in a small dip": ((a - R(1234, 7)) ** 2 + (b - 3 * a) ** 2 >= R(1, 1000), []),
    "on a circle": (a + b <= R(7, 5), [sp.Eq(a**2 + b**2, 1)]),
    "on an equation": (a + b >= 3, [a >= 0, sp.Eq(a * b, R(11, 5))]),
}


@cache
def verdict(name):
    return sm.prove(*(TRUE | FALSE)[name], time_limit=120)


def saved(answer, folder):
    answer.save(folder / "proof.json")
    return json.loads((folder / "proof.json").read_text())


@pytest.mark.parametrize("name", TRUE)
def test_a_true_claim_is_proved_and_sympy_agrees_with_its_identities(name, tmp_path):
    assert verdict(name).status == "proved"
    assert check.establish(json.dumps(saved(verdict(name), tmp_path)))[0].startswith("Proved")
    for identity in verdict(name).identities():
        assert sp.expand(identity.lhs - identity.rhs) == 0
    assert "Impossible" in verdict(name).explain(latex=True)


@pytest.mark.parametrize("name", FALSE)
def test_a_false_claim_gets_an_exact_counterexample(name, tmp_path):
    (claim, on), point = FALSE[name], verdict(name).counterexample
    assert not verdict(name)
    assert all(value.is_Rational for value in point.values())
    assert not claim.subs(point)
    assert all(g.subs(point) for g in on)
    assert check.establish(json.dumps(saved(verdict(name), tmp_path)))[0].startswith("Refuted")


def test_assumed_signs_count():
    x = sp.Symbol("x", positive=True)
    assert sm.prove(x + 1 / x >= 2)


BOX = [g for v in (a, b, c, d) for g in (v >= -1, v <= 2)]
MINIMA = {
    "a camel": (
        4 * a**2 - R(21, 10) * a**4 + a**6 / 3 + a * b - 4 * b**2 + 4 * b**4,
        [],
        -1.0316285,
    ),
    "corners": (-(a**2) - b * c + c * d - 2 * d**2 + a * b, BOX, None),
    "complementary": (a + b - 3 * c, [*POSITIVE, sp.Eq(a * b, 0), c <= a, c <= b + 1], -2),
    "bounded by others": (a - b * c, [sp.Eq(a, 1000 * d), *BOX[2:]], -1004),
    "a quotient": (a + 4 / a, [a >= 1, a <= 5], 4),
    "a pole at the edge": (a + 1 / a, [a > 0], 2),
    "high powers": (a**5 * b - b**3 * c**2 + c * d**4, BOX, None),
}


@pytest.mark.parametrize("name", MINIMA)
def test_a_minimum_is_enclosed(name, tmp_path):
    p, on, truth = MINIMA[name]
    if truth is None:
        truth = sp.lambdify([a, b, c, d], p)(*np.meshgrid(*[np.linspace(-1, 2, 31)] * 4)).min()
    found = sm.minimize(p, on, 120)
    assert truth - 1e-3 * abs(truth) <= found.lower <= truth + 1e-7
    assert found.upper == pytest.approx(p.subs(found.point)) == pytest.approx(truth, rel=1e-3)
    assert check.establish(json.dumps(saved(found, tmp_path)))[0].startswith("Proved")
    assert found.explain()


@pytest.mark.parametrize("seed", range(6))
def test_no_bound_passes_a_planted_point(seed):
    random, variables = np.random.default_rng(seed), [a, b, c]
    units = {
        v: (v - int(random.integers(-999, 999))) * R(10) ** int(random.integers(-2, 3))
        for v in variables
    }
    pool = sm.monomials(variables, (1, 3))
    p, g = (sum(int(random.integers(-5, 6)) * m for m in pool) for _ in range(2))
    grid = np.meshgrid(*[np.linspace(-1, 1, 41)] * 3)
    best = sp.lambdify(variables, p)(*grid)[sp.lambdify(variables, g)(*grid) >= 0].min()
    on = [g.subs(units) >= 0, *(u >= -1 for u in units.values()), *(u <= 1 for u in units.values())]
    with ThreadPoolExecutor(1) as executor:
        found = sm.minimize(p.subs(units), on, 120, executor=executor if seed % 2 else None)
    assert found.upper - 1e-3 * max(1, abs(found.upper)) <= found.lower <= best


def test_many_variables_get_a_sparse_relaxation():
    v = sp.symbols("v:30")
    chain = 1 + sum((q - p**2) ** 2 + (1 - q) ** 2 for p, q in pairwise(v))
    assert 1 - 1e-3 < sm.minimize(chain + v[0] ** 2 - 2 * v[0] + 1, time_limit=60).lower <= 1


def test_an_unbounded_function_has_no_bound(tmp_path):
    found = sm.minimize(a**3 + b**2, time_limit=1)
    assert found.lower is None
    with pytest.raises(sm.ModelError, match="neither a proof"):
        found.save(tmp_path / "proof.json")


ONE = ["1"]
ABSURD = ["Identity", [], "1", {}, []]


def file_of(claim, on, proof):
    def relation(text, sense=">= 0"):
        return {"quotients": [[text, []]], "is": sense}

    conditions = [relation(*g) if isinstance(g, tuple) else relation(g) for g in on]
    statement = {"indeterminates": ["x", "y"], "claim": relation(claim), "on": conditions}
    return json.dumps({"format": 2, "statement": statement, "evidence": proof})


def sum_of(positive, *facts):
    return ["Identity", positive, "1", {}, [[[k], ["1"], ONE] for k in facts]]


# Each claim is false, and each proof would pass if one condition of its rule were left out.
FORGED = {
    "a weak fact as strict": ("-1", ["x", "-x"], sum_of([0], 1)),
    "no margin": ("x", [], ["Identity", [], "0", {}, []]),
    "a negative square": ("-x^2", [], ["Identity", [0], "1", {}, [[[], ["x"], ["-1"]]]]),
    "a collapsing change": (
        "x",
        [],
        ["Change", 0, "y^2", ["Identity", [0], "1", {}, [[[], ["y"], ONE]]]],
    ),
    "a curved change": (
        "x",
        [],
        ["Change", 0, "x^2", ["Identity", [0], "1", {}, [[[], ["x"], ONE]]]],
    ),
    "no symmetry": ("x - y", [], ["Largest", [0, 1], sum_of([0], 1)]),
    "the origin counts": ("-1", ["-x^2 - y^2"], ["Nonzero", sum_of([2], 0)]),
    "a missing case": ("x", [("x*y", "== 0")], ["Cases", 0, ["x"], [sum_of([1], 2)]]),
    "cases of an inequality": (
        "-x",
        ["x"],
        ["Cases", 0, ["x"], [["Identity", [1], "1", {}, [[[2], ["1"], ["-1"]]]]]],
    ),
    "not opposite": (
        "-x",
        ["x", "y"],
        ["Both", 0, 1, ["Identity", [2], "1", {}, [[[3], ["1"], ["-1"]]]]],
    ),
    "one side unbounded": ("x + 1", ["-x"], ["Charged", {}, [[[1], ["1"], ONE]]]),
    "too wide a box": ("x + 1", ["x + 2", "-x"], ["Charged", {}, [[[2], ["1"], ONE]]]),
    "one branch only": ("x", [], ["Split", "x", ABSURD, sum_of([0], 1)]),
    "a point outside": ("x", ["x"], {"point": {"x": "-1", "y": "0"}}),
}


@pytest.mark.parametrize("name", FORGED)
def test_a_forged_proof_is_rejected(name):
    with pytest.raises(check.NotProved):
        check.establish(file_of(*FORGED[name]))


def test_the_same_rules_accept_true_claims():
    assert check.establish(file_of("x + 3", ["x + 2", "-x"], ["Charged", {}, [[[2], ["1"], ONE]]]))
    assert check.establish(file_of("x", ["x"], sum_of([1], 0)))


@pytest.mark.parametrize("name", ["Nesbitt", "on a simplex", "a triangle", "Motzkin"])
def test_a_proof_does_not_serve_for_a_claim_that_is_a_little_stronger(name, tmp_path):
    stored = saved(verdict(name), tmp_path)
    sense, left, right = stored["statement"]["claim"]
    stored["statement"]["claim"] = [sense, ["+", left, "-1/1000000000"], right]
    with pytest.raises(check.NotProved):
        check.establish(json.dumps(stored))


BAD = {
    "the term floor": lambda: sm.prove(sp.floor(a) <= a),
    "the term gamma": lambda: sm.minimize(sp.gamma(a)),
    "write it as a fraction": lambda: sm.prove(a**0.333 <= a + 1),
    "expected a relation": lambda: sm.prove(sp.sqrt(a)),
    "is ambiguous": lambda: sm.prove(sm.PolyMatrix([[a, 1], [1, b]]) >= 0),
    "time_limit must be": lambda: sm.prove(a >= 0, time_limit=0),
}


@pytest.mark.parametrize("words", BAD)
def test_a_misuse_is_named(words):
    with pytest.raises(sm.ModelError, match=words):
        BAD[words]()


def test_the_command(tmp_path, capsys):
    file = str(tmp_path / "proof.json")
    assert main(["prove", "a + 1/a >= 2", "--on", "a > 0", "--save", file, "--explain"]) == 0
    assert check.main([file]) == 0
    assert main(["prove", "a + 1/a >= 2"]) == 1
    assert main(["minimize", "a*b", "--on", "a^2 + b^2 <= 2"]) == 0
    assert main(["prove", "a + 1"]) == main(["prove", "a >= 0", "--on", "a"]) == 2
    assert "proved: at least -" in capsys.readouterr().out


def test_an_explanation_shows_each_term_and_no_idle_case():
    told = sm.prove(a + b <= 2, [a**2 + b**2 <= 2]).explain()
    assert "(-a**2 - b**2 + 2)/2" in told
    told = sm.prove(a + 1 / a >= 2, [a > 0]).explain()
    assert "Case" not in told
    assert told.endswith("Impossible: a*(1 - a)**2 cannot be negative.")
    assert "Impossible: -1 is negative, but it equals" in sm.prove(a > 0, [a > 1]).explain()
