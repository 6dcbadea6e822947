"""Claims that need no deep search."""

import numpy as np
import sympy as sp
from scipy.optimize import linprog

import sosmodel as sm
from sosmodel import check
from sosmodel.goals.goal import Fact, Goal, ring_of, to_checker
from sosmodel.goals.term_signs import by_linear_facts


def test_linear_facts_close_a_case_just_where_a_linear_program_finds_no_point():
    random, ring, closed = np.random.default_rng(0), ring_of(2), 0
    for _ in range(200):
        rows, senses = random.integers(-2, 3, (4, 3)), random.choice([">", ">=", "=="], 4).tolist()
        facts = [
            Fact(a * ring.gen(0) + b * ring.gen(1) + c, sense)
            for (a, b, c), sense in zip(rows.tolist(), senses, strict=True)
        ]
        # The largest margin by which the strict facts can hold.
        margins = np.array([[sense == ">"] for sense in senses])
        both = np.vstack(
            [np.hstack([-rows, margins]), np.hstack([rows, margins])[[s == "==" for s in senses]]]
        )
        best = linprog(
            [0, 0, 0, -1], both, np.zeros(len(both)), bounds=[(None, None)] * 2 + [(1, 1), (0, 1)]
        )
        proof = by_linear_facts(Goal(sp.symbols("u v"), tuple(facts), 0, (1, 2, 3)))
        assert (proof is None) == (best.success and best.fun < -1e-9)
        if proof is not None:
            check.require_empty([check.Fact(to_checker(p), s) for p, s in facts], proof, 2)
            closed += 1
    assert 40 < closed < 160


def test_a_claim_may_approach_zero_as_the_square_of_its_condition():
    u, v = sp.symbols("u v")
    assert sm.prove(u**2 + v**2 > 2 * u * v, on=sp.Ne(u, v)).status == "proved"
    assert sm.prove(u**2 + v**2 > 2 * u * v, on=u >= v).status == "refuted"


def test_a_minimum_that_only_a_strict_condition_keeps_up():
    u = sp.Symbol("u")
    found = sm.minimize(u**2, on=[u**4 >= u**2, u**2 > 0])
    assert 0.999 < found.lower <= 1
