"""A float means what was typed, and no verdict hangs on the rounding of one that was computed."""

import math
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp
from flint import fmpq

import sosmodel as sm
from sosmodel import check
from sosmodel.floats import may_be_short, read_float

x, y = sp.symbols("x y")
R = sp.Rational
ROOT = math.sqrt(2)  # Its square is 2 + 2.7e-16.


def read(value):
    return sm.PolyMatrix(value).to_sympy(exact=True)


@pytest.mark.parametrize(
    ("value", "meant"),
    [
        (0.1, R(1, 10)),
        (0.1 + 0.2, R(3, 10)),
        (-9.81 / 2, R(-981, 200)),
        (1e-30, R(1, 10**30)),
        (6.022e23, 6022 * 10**20),
        (1 / 3, R(1, 3)),
        (22 / 7, R(22, 7)),
        (0.333333333333, R(333333333333, 10**12)),
        (2.0**-40, R(1, 2**40)),
        (math.pi, R(*math.pi.as_integer_ratio())),
        (0.1 + 1e-15, R(*(0.1 + 1e-15).as_integer_ratio())),
    ],
)
def test_a_float_means_the_same_however_it_comes(value, meant):
    assert read(value) == read(sp.Float(value)) == read(np.array([[value]]))[0] == meant
    assert sm.PolyMatrix(value * x).coefficient(x).to_sympy(exact=True) == meant


def test_typed_decimals_are_read_as_pythons_fractions_read_their_text():
    random = np.random.default_rng(0)
    texts = [f"{random.integers(10**k)}e{random.integers(-30, 9)}" for k in list(range(1, 13)) * 20]
    found = read(np.array(list(map(float, texts))))
    assert list(found) == [R(Fraction(text)) for text in texts]


def test_the_quick_test_for_arrays_misses_no_short_float():
    random = np.random.default_rng(1)
    tops, bottoms = random.integers(1, 3000, (2, 2000))
    values = np.concatenate([tops / bottoms, random.normal(size=2000), tops * 0.1 * bottoms * 1e-7])
    is_short = [not read_float(fmpq(*value.as_integer_ratio())).nudge for value in values]
    passes = may_be_short(values, 53)
    assert passes[is_short].all()
    assert sum(is_short) > 3000
    assert passes[2000:4000].sum() < 100


def test_exact_numbers_and_literal_floats_are_not_touched():
    assert read(R(0.1)) == R(0.1)
    assert sm.prove(10 * x <= 1, [x <= R(0.1)]).status == "refuted"
    with sm.literal_floats():
        assert sm.prove(10 * x <= 1, [x <= 0.1]).status == "refuted"
    assert sm.prove(10 * x <= 1, [x <= 0.1]).status == "proved"


def test_the_saved_statement_shows_what_was_read(tmp_path):
    sm.prove(x <= 1 / 3, [x <= 0.1 + 0.2]).save(path := tmp_path / "proof.json")
    assert check.establish(path.read_text())[1:] == ["  1/3 >= x", "  where 3/10 >= x"]


def test_a_claim_that_fails_only_by_rounding_is_not_refuted():
    verdict = sm.prove(x**2 <= 2, [x >= 0, x <= ROOT], time_limit=3)
    assert verdict.status == "undecided"
    assert "rounding" in verdict.reason
    assert sm.prove(x**2 <= 1.999, [x >= 0, x <= ROOT]).status == "refuted"


def test_a_square_that_rounding_has_spoilt_is_not_infeasible():
    for seed in range(6):
        a, b, c = np.random.default_rng(seed).normal(size=3)
        solution = sm.certify(sp.expand((a * x + b * y + c) ** 2))
        assert solution.status != "infeasible"
        assert solution.proved or "rounding" in solution.reason


@pytest.mark.parametrize(
    "p", [x**2 - ROOT * 1e-9, sp.expand((x - 100 * ROOT) ** 4 - 1), ROOT * x**3 + x**2]
)
def test_what_rounding_cannot_overturn_stays_infeasible(p):
    assert sm.certify(p).status == "infeasible"


def test_dust_about_an_equilibrium_does_not_collapse_a_level():
    """With e = x - pi, the rate of e**2 under e' = e**3 - e is negative up to the level 1."""
    e = sp.expand(ROOT * (x - math.pi))
    program = sm.Program([x])
    level = program.scalar("level")
    multiplier = program.sos_polynomial("m", 2)
    program.require_sos(sp.expand(e**2 - e**4) + multiplier * (sp.expand(e**2) - level))
    program.maximize(level)
    solution = program.solve()
    assert solution.value == pytest.approx(1, abs=1e-3) or "rounding" in solution.reason
