"""The checker's rules for plants. Each test forges one premise, with true proofs for the others."""

import json
import math
from fractions import Fraction
from functools import cache

import pytest
import sympy as sp
from flint import fmpq

from sosmodel import check
from sosmodel.deadline import Deadline
from sosmodel.dynamics import prove_safe, region_of_attraction
from sosmodel.dynamics.flow import Flow
from sosmodel.dynamics.plants.plant import Plant
from sosmodel.dynamics.safety.emptiness import Prover
from sosmodel.goals.goal import ring_of

a, x = sp.symbols("a x")


def unproved(claim):
    """The places of the faults against which no proof is found. The claim is then rejected."""
    proofs = []
    for facts, count, _ in claim.faults():
        prover = Prover(Flow([ring_of(count).constant(0)] * count), range(count))
        proofs.append((prover.proofs([facts], Deadline(10)) or [None])[0])
    wrong = check.Identity((), fmpq(1), {}, [])
    if all(proofs):
        claim.require(proofs)
    else:
        with pytest.raises(check.NotProved):
            claim.require([proof or wrong for proof in proofs])
    return [k for k, proof in enumerate(proofs) if proof is None]


def attraction(rate, V, *, is_map=False, uncertain=(), box=(), floor=0):
    plant = Plant([rate], [x], dict(uncertain), is_map=is_map)
    V = plant.polynomial(V, "V")
    stated = plant.stated({0: tuple(map(fmpq, box))} if box else {})
    return check.Attraction(stated, [fmpq(0)], [fmpq(1, 100)], V, fmpq(floor), V, fmpq(1))


def barrier(rate, B, *, is_map=False, box=()):
    plant = Plant([rate], [x], {}, is_map=is_map)
    sets = (plant.union(s, "") for s in (sp.Eq(x, 1), x <= -1, []))
    stated = plant.stated({0: tuple(map(fmpq, box))} if box else {})
    return check.Barrier(stated, *sets, plant.polynomial(B, "B"))


def test_true_claims_pass_with_the_helpers_that_forge_the_others():
    assert not unproved(attraction(x / 2, x**2, is_map=True, box=(-1, 1)))
    assert not unproved(attraction(-a * x, x**2, uncertain={a: (1, 2)}))
    assert not unproved(attraction(x + sp.Max(-2, -3 * x), x**2))
    assert not unproved(barrier(x / 2, x, is_map=True))
    assert not unproved(barrier(1 - x, x))


def test_a_map_must_not_jump_over_a_barrier():
    """As a field it would never cross x = -1/2."""
    assert not unproved(barrier(-2 * x, 2 * x + 1))
    assert unproved(barrier(-2 * x, 2 * x + 1, is_map=True)) == [2]


def test_a_field_must_cross_a_barrier_strictly():
    """The rate of this B is 0 on its edge, and yet solutions pass it."""
    assert unproved(barrier(-1, x**3)) == [2]


def test_a_barrier_holds_at_the_start_and_fails_where_it_is_unsafe():
    assert unproved(barrier(3 - x, x - 2)) == [0]
    assert unproved(barrier(1 - x, x + 1)) == [1]


def test_a_stable_field_is_no_stable_map():
    assert not unproved(attraction(-3 * x, x**2))
    assert unproved(attraction(-3 * x, x**2, is_map=True)) == [2]


def test_a_map_must_not_leave_from_below_the_floor():
    """It sends 0 to 9/10, far above the floor, and lowers V at every point above the floor."""
    step = sp.Max(0, sp.Rational(9, 10) - 9 * x**2)
    assert unproved(attraction(step, x**2, is_map=True, floor=fmpq(1, 9)))


def test_a_premise_on_a_box_needs_the_set_within_that_box():
    """V falls on the box, and rises beyond x = 1."""
    assert unproved(attraction(x**3 - x, x**2 / 4, box=(fmpq(-1, 2), fmpq(1, 2)))) == [3]
    assert unproved(barrier(x**2 / 2, x * (4 - x), is_map=True, box=(0, 1))) == [2]


def test_every_branch_of_a_saturation_counts():
    """Beyond x = 2 the limit holds the input back."""
    assert len(unproved(attraction(x + sp.Max(-2, -3 * x), x**2 / 9))) == 1


def test_every_value_of_a_constant_counts():
    assert unproved(attraction(-a * x, x**2, uncertain={a: (-1, 9)})) == [2]


@pytest.mark.parametrize("term", [1 / (1 - 2 * x), sp.sqrt(1 - x), sp.log(1 - x), sp.tan(2 * x)])
def test_the_field_must_be_defined_on_the_box(term):
    list(attraction(-x * term, x**2, box=(fmpq(-1, 8), fmpq(1, 8))).faults())
    with pytest.raises(check.NotProved, match="may"):
        list(attraction(-x * term, x**2, box=(-1, 1)).faults())


@cache
def saved(kind, folder):
    field, ranges = [a * sp.sin(x) + sp.Max(-3, -4 * x)], {a: (1, 2)}
    if kind == "region":
        answer = region_of_attraction(field, [x], degree=2, shape=x**2, uncertain=ranges)
    else:
        answer = prove_safe(field, [x], initial=4 * x**2 <= 1, unsafe=x >= 1, uncertain=ranges)
    answer.save(folder / "proof.json")
    return (folder / "proof.json").read_text()


@pytest.mark.parametrize("kind", ["region", "safety"])
@pytest.mark.parametrize(
    "forge",
    [
        lambda system, _: system.update(map=True),
        lambda system, _: system["uncertain"].update(a=["1", "5"]),
        lambda system, _: system["uncertain"].update(a=["2", "1"]),
        lambda system, _: system["box"].clear(),
        lambda system, _: system.update(field=[["+", system["field"][0], "1/100"]]),
        lambda _, proofs: proofs.pop(-2),
        lambda _, proofs: proofs.append(proofs[-1]),
    ],
)
def test_a_saved_proof_holds_for_no_other_plant(kind, forge, tmp_path_factory):
    text = saved(kind, tmp_path_factory.getbasetemp())
    assert "for any a from 1 to 2" in "\n".join(check.establish(text))
    stored = json.loads(text)
    evidence = stored["evidence"]
    forge(stored["statement"]["system"], evidence if kind == "region" else evidence["proofs"])
    with pytest.raises(check.NotProved):
        check.establish(json.dumps(stored))


def test_a_remainder_is_not_used_outside_its_range(tmp_path_factory):
    stored = json.loads(saved("safety", tmp_path_factory.getbasetemp()))
    statement, evidence = stored["statement"], stored["evidence"]
    statement["system"]["box"]["x"] = ["-30", "30"]
    read = check._plant(statement["system"])
    sets, _ = check._safety_sets(read, [statement[key] for key in ("initial", "unsafe", "domain")])
    claim = check.Barrier(read.system, *sets, read.states.polynomial(evidence["barrier"]))
    pairs = zip(claim.faults(), map(read.proofs.proof, evidence["proofs"]), strict=True)
    fault, proof = next(pair for pair in pairs if isinstance(pair[1], check.Taylor))
    facts = [check.Fact({}, ">="), *fault.facts[1:]]  # On a line, B = 0 gives a range of its own.
    with pytest.raises(check.NotProved, match="a bound is too narrow"):
        check.require_empty(facts, proof, fault.variables, None, fault.definitions)


def test_a_sharp_expansion_with_rounded_coefficients_encloses_the_function():
    centre, within = Fraction(1), (Fraction(0), Fraction(2))
    rough = [Fraction(841, 1000), Fraction(54, 100)]
    low, high = check.remainder("sin", within, centre, rough, True)
    dust = check.dust("sin", centre, rough)
    for offset in (-1, Fraction(-1, 10**6), 0, Fraction(1, 3), 1):
        rest = Fraction(math.sin(1 + offset)) - rough[0] - rough[1] * offset
        assert low <= rest / (offset**2 + dust) <= high
    assert check.dust("sin", Fraction(0), [Fraction(0), Fraction(1)]) == 0


def test_an_odd_power_takes_no_dust():
    """It would be 0 next to the centre, and the rounding could not be a multiple of it."""
    with pytest.raises(check.NotProved, match="odd order"):
        check.remainder("sin", (Fraction(0), Fraction(2)), Fraction(1), [Fraction(4, 5)], True)
