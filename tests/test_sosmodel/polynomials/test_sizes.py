"""Input that is too large is refused by the name of its limit, before the work."""

import json
from decimal import Decimal

import pytest
import sympy as sp

import sosmodel as sm
from sosmodel import check

a, b, c, d, x = sp.symbols("a b c d x")


def doubled(times):
    """A few shared nodes that stand for 2**times."""
    expression = x
    for _ in range(times):
        expression = sp.Add(sp.Mul(expression, a, evaluate=False), expression, evaluate=False)
    return expression


def nested(depth):
    expression = x
    for _ in range(depth):
        expression = (expression + 1) * x
    return expression


TOO_LARGE = {
    "a power in a denominator": (lambda: sm.minimize(1 / (x + 1) ** 10**9), "limit of 10000"),
    "the same in certify": (lambda: sm.certify(1 / (x + 1) ** 10**9 + 1), "limit of 10000"),
    "a wide denominator": (lambda: sm.minimize(1 + 1 / (a + b + c + d) ** 500), "8,000,000"),
    "a power of a constant": (lambda: sm.certify(x**2 + sp.pi ** -(10**9)), "limit of 10000"),
    "a wide power": (lambda: sm.prove((a + b + c + d) ** 200 >= 0), "8,000,000"),
    "the same in a matrix": (lambda: sm.PolyMatrix(a + b + c + d) ** 200, "8,000,000"),
    "a matrix power": (lambda: sm.eye(2) ** 10**9, "limit of 10000"),
    "long coefficients": (lambda: sm.PolyMatrix((x + 10**1000) ** 1000), "1,000,000 bits"),
    "shared parts": (lambda: sm.lower_bound(doubled(60)), "5,000,000 parts"),
    "deep nesting": (lambda: sm.PolyMatrix(nested(250)), "limit of 400"),
    "a float": (lambda: sm.PolyMatrix(sp.Float(2) ** 10**12 * x), "1,000,000"),
    "a decimal": (lambda: sm.PolyMatrix(Decimal("1e-999999999")), "1,000,000"),
    "an angle": (lambda: sm.recast_angles(x)(sp.sin(10**9 * x)), "limit of 1,000"),
    "a constant": (lambda: sm.certify(x**2 + sp.exp(10**12)), "1,000,000"),
}


@pytest.mark.parametrize("name", TOO_LARGE)
def test_a_formula_that_is_too_large_is_refused(name):
    call, words = TOO_LARGE[name]
    with pytest.raises(sm.ModelError, match=words):
        call()


def test_large_formulas_below_the_limits_are_read():
    assert sm.PolyMatrix(x**10_000).degree == 10_000
    assert sm.PolyMatrix(nested(150)).subs({x: 1}).to_sympy() == 151
    assert sm.PolyMatrix((x + 1) ** 300).coefficient(x**150).to_sympy() == sp.binomial(300, 150)


def file_of(parts, evidence):
    claim = {"quotients": parts, "is": ">= 0"}
    statement = {"indeterminates": ["x", "y"], "claim": claim, "on": []}
    return json.dumps({"format": 2, "statement": statement, "evidence": evidence})


NOTHING = ["Identity", [0], "1", {}, []]
COSTLY = {
    "a power": file_of([["1", [["x + 1", 10**9]]], ["1", []]], NOTHING),
    "a permitted power": file_of([["1", [["x + y + 1", 99_999]]], ["1", []]], NOTHING),
    "a monomial": file_of([["x^1000000000", []]], NOTHING),
    "many monomials": file_of([["*".join(["x^99999"] * 2000), []]], NOTHING),
    "a centre": file_of([["x^9999*y^9999", []]], ["Identity", [0], "1", {"x": "3", "y": "7"}, []]),
    "a change": file_of([["x^9999", []]], ["Change", 0, "x + y^9999 + 1", NOTHING]),
    "a product": file_of([["x + y + 1", []]], ["Identity", [0] * 500, "1", {}, []]),
    "a point": file_of([["-x^99999", []]], {"point": {"x": "7" * 500, "y": "0"}}),
    "a pole's power": file_of([["-1", [["x", 99_999]]]], {"point": {"x": "7" * 500, "y": "0"}}),
}


@pytest.mark.parametrize("name", COSTLY)
def test_a_short_file_cannot_ask_for_long_work(name):
    with pytest.raises(check.NotProved, match="limit"):
        check.establish(COSTLY[name])


def test_the_limit_on_work_can_be_lifted(tmp_path, monkeypatch):
    path = tmp_path / "proof.json"
    sm.prove(x**2 + 1 >= 2 * x).save(path)
    monkeypatch.setattr(check, "_FREE_STEPS", 0)
    monkeypatch.setattr(check, "_STEPS_IN_A_FORMULA", 0)
    assert check.main([str(path)]) == 1
    assert check.main(["--unlimited", str(path)]) == 0
