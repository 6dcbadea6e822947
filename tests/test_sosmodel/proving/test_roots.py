"""Identities with roots: on the faces of the orthant, and with each term bounded on its own."""

import pytest
import sympy as sp
from sympy import Eq, Rational, sqrt

import sosmodel as sm
from sosmodel import check
from sosmodel.deadline import Deadline
from sosmodel.goals.modulo import Modulo
from sosmodel.proving import methods
from sosmodel.proving.methods import Budget
from sosmodel.proving.reading.question import claim_of
from sosmodel.proving.roots import relaxation
from sosmodel.proving.roots.patterns import separate_patterns

pytestmark = pytest.mark.slow
a, b, c = sp.symbols("a b c")
NONNEGATIVE = [a >= 0, b >= 0, c >= 0]


def cyclic(p):
    turn = {a: b, b: c, c: a}
    return p + p.xreplace(turn) + p.xreplace(turn).xreplace(turn)


def goal_of(claim, on):
    (case,) = claim_of(claim, on).formula.cases
    return case.goal


@pytest.fixture
def faces_alone(monkeypatch):
    (method,) = (own for own in methods.METHODS if own.name == "identities with roots")
    monkeypatch.setattr(methods, "METHODS", (method,))


# The first follows from sqrt(a^2 + b^2) <= a + b, and the others from Cauchy-Schwarz.
ON_FACES = {
    "a corner": (cyclic(sqrt(a**2 + b**2)) <= 2 * cyclic(a), NONNEGATIVE),
    "a root that is 0": (cyclic(sqrt(a * b)) <= cyclic(a), NONNEGATIVE),
    "a pole": (cyclic(sqrt(2 * a / (a + b))) <= 3, NONNEGATIVE),
    "an equation": (cyclic(sqrt(a + b)) <= 6, [*NONNEGATIVE, Eq(2 * cyclic(a), 12)]),
    "an empty face": (sqrt(a) + sqrt(b) >= 2, [a >= 0, b >= 0, Eq(a * b, 1)]),
}


@pytest.mark.parametrize("name", ON_FACES)
@pytest.mark.usefixtures("faces_alone")
def test_each_face_is_proved(name, tmp_path):
    verdict = sm.prove(*ON_FACES[name])
    assert verdict.status == "proved"
    verdict.save(file := tmp_path / "proof.json")
    assert check.establish(file.read_text())[0].startswith("Proved")
    assert "Impossible" in verdict.explain()


@pytest.mark.usefixtures("faces_alone")
def test_a_claim_that_fails_on_a_face_alone_gets_no_proof():
    claim = sqrt(a) + sqrt(b) > sqrt(a + b)
    assert methods.first_proof(goal_of(claim, [a > 0, b > 0]), Budget(Deadline(30)))
    assert not methods.first_proof(goal_of(claim, [a > 0, b >= 0]), Budget(Deadline(3)))


def test_separate_squares_hold_the_roots_of_one_term():
    goal = goal_of(cyclic(sqrt(a + b)) <= 3 * sqrt(2), [*NONNEGATIVE, Eq(cyclic(a), 3)])
    varying = [k - goal.free for k in goal.definitions if k not in goal.constants]
    held = {
        frozenset(k for radical in pattern.radicals for k in varying if radical[k])
        for pattern in separate_patterns(goal, Modulo.of(goal))
    }
    assert held == {frozenset(), *(frozenset([k]) for k in varying)}


@pytest.mark.usefixtures("faces_alone")
def test_separate_bounds_prove_cube_roots_in_denominators(monkeypatch):
    """By Hoelder, with sum of a (a^3 + 26 a b c) <= (a + b + c)^4."""
    monkeypatch.setattr(relaxation, "dense_patterns", separate_patterns)
    total = cyclic(a / (a**3 + 26 * a * b * c) ** Rational(1, 3))
    assert sm.prove(total >= 1, [a > 0, b > 0, c > 0]).status == "proved"
