"""Each method of `prove` has a claim that the methods before it do not settle.

Branch and bound is the exception. It is only shown to work, with the sparse relaxation taken away.
"""

import logging

import pytest
import sympy as sp

import sosmodel as sm
from sosmodel.proving.methods import METHODS, Budget
from sosmodel.proving.reading.question import claim_of

pytestmark = pytest.mark.slow
x, y, z = sp.symbols("x y z")
POSITIVE, NONNEGATIVE = [x > 0, y > 0, z > 0], [x >= 0, y >= 0, z >= 0]


def cyclic(p):
    turn = {x: y, y: z, z: x}
    return p + p.xreplace(turn) + p.xreplace(turn).xreplace(turn)


def unit_box(variables):
    return [side for v in variables for side in (v >= 0, v <= 1)]


SIX, MANY = sp.symbols("v:6"), sp.symbols("v:24")
CLAIMS = {
    "signs of the terms": (x * y + z**3 >= 0, NONNEGATIVE),
    "tangents": (sp.exp(x) + x**2 >= 3 * x, []),
    "Taylor polynomials": (sp.sin(x) <= x, [x >= 0, x <= 10]),
    "Taylor polynomials after squaring": (
        sp.sqrt(2 + x) <= sp.sqrt(2) * sp.exp(x / 4),
        [x >= -1, x <= 1],
    ),
    "products of tangents": (sp.exp(x) * sp.exp(y) * z >= z, NONNEGATIVE),
    "first identities with roots": (2 * sp.sqrt(x) <= 1 + x, []),
    "squaring": (3 * sp.cbrt(x * y * z) <= x + y + z, NONNEGATIVE),
    "identities with roots": (cyclic(x / sp.sqrt(x**2 + 8 * y * z)) >= 1, POSITIVE),
    "sparse relaxation": (
        sum(MANY[k] * (MANY[k] - MANY[k - 1] / 2 - 1) for k in range(24)) >= -13,
        unit_box(MANY),
    ),
    "ordered signs": (cyclic(x**9) >= cyclic(x**7 * y**2), NONNEGATIVE),
    "first relaxation": (cyclic(x**2) ** 2 >= 3 * cyclic(x**3 * y), []),
    "second relaxation": (x**4 * y**2 + x**2 * y**4 + 1 >= 3 * x**2 * y**2, []),
    "more products": (
        sp.prod(SIX[:3]) + (1 - SIX[3]) * SIX[4] * (1 - SIX[5]) + SIX[0] * (1 - SIX[1]) * SIX[5]
        >= 0,
        unit_box(SIX),
    ),
    "strict conditions": (x + y >= 4, [x > 0, y > 0, 1 / x + 1 / y <= 1]),
    "subdivided signs": (cyclic(x**3 / y + 9 * x * y / 4) >= 13 * cyclic(x**2) / 4, POSITIVE),
    "ordered relaxations": (x >= y, [x**13 >= y**13 + 1, x >= 0, y >= 0]),
    "higher relaxations": (x + y > 0, [sp.Eq(x**5 + y**5, 1)]),
    "branch and bound": (sum(v**9 - v for v in SIX) + sp.prod(SIX) >= -5, unit_box(SIX)),
    "ordered higher relaxations": (x + y > 0, [sp.Eq(x**9 + y**9, 1)]),
    "highest relaxations": (x + y > 0, [sp.Eq(x**11 + y**11, 1)]),
}


@pytest.mark.parametrize("method", METHODS, ids=lambda method: method.name)
def test_a_method_is_needed(method, caplog, monkeypatch):
    if method.name == "branch and bound":  # What only it settles takes too long for a test.
        others = [other for other in METHODS if other.name != "sparse relaxation"]
        monkeypatch.setattr("sosmodel.proving.methods.METHODS", others)
    with caplog.at_level(logging.DEBUG, "sosmodel.proving.methods"):
        assert sm.prove(*CLAIMS[method.name], time_limit=45).status == "proved"
    # Squaring hands a claim on to the methods for polynomials.
    alike = {f"method: {other.name}" for other in METHODS if other.is_for is method.is_for}
    tried = [message for message in caplog.messages if message in alike]
    assert tried[-1] == f"method: {method.name}"


@pytest.mark.parametrize(("count", "degree", "is_tried"), [(4, 12, False), (20, 4, True)])
def test_the_sparse_relaxation_is_for_many_variables(count, degree, is_tried):
    """A dense relaxation of either is slow. With four variables a sparse one is no smaller."""
    claim = sum(v**degree - v for v in MANY[:count]) >= -count
    (sparse,) = (method for method in METHODS if method.name == "sparse relaxation")
    proof = sparse.run(
        claim_of(claim, unit_box(MANY[:count])).formula.cases[0].goal, Budget(sm.Deadline(60))
    )
    assert (proof is not None) == is_tried
