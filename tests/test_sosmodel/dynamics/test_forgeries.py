"""The checker's rules for differential equations. Each test forges one premise of a theorem."""

import json
from fractions import Fraction
from functools import cache

import pytest
import sympy as sp
from flint import fmpq

from sosmodel import check
from sosmodel.deadline import Deadline
from sosmodel.dynamics import prove_safe, region_of_attraction
from sosmodel.dynamics.flow import Flow
from sosmodel.dynamics.safety.emptiness import Prover
from sosmodel.dynamics.system import System

x, y = sp.symbols("x y")
PLANE = System([0, 0], [x, y])


def poly(p):
    return PLANE.polynomial(p, "a test")


def proofs(parts):
    """A true proof for each set that has one; for the others, a proof of something else."""
    prover = Prover(Flow.of(PLANE.stated), range(2))
    wrong = check.Identity((), Fraction(1), {}, [])
    return [(prover.proofs([facts], Deadline(20)) or [wrong])[0] for facts in parts]


def attraction(field, V, **changes):
    one = poly(1)[()]
    stated = System(field, [x, y]).stated
    claim = check.Attraction(
        stated, [0 * one] * 2, [one / 4] * 2, poly(V), 0 * one, poly(x**2 + y**2), one / 4
    )
    return claim._replace(**{k: v(one) for k, v in changes.items()})


def require_attraction(claim):
    claim.require(proofs(fault.facts for fault in claim.faults()))


def safety(field, initial, unsafe, domain=()):
    system = System(field, [x, y])
    return check.Safety(system.stated, *(system.union(s, "") for s in (initial, unsafe, domain)))


def never(run, at_start):
    return check.Never(at_start, proofs(run.where(run.start if at_start else run.end)))


def cut(run, p, cofactor, sense=">="):
    p, cofactor = poly(p), poly(cofactor)
    along = proofs(run.where(run.shrinking(p, cofactor)))
    fails, holds = never(run.failing(p, sense), True), never(run.holding(p, sense), False)
    return check.Cut(p, sense, cofactor, along, fails, holds)


def exit_(run, p):
    p = poly(p)
    fails, holds = never(run.failing(p, ">"), True), never(run.holding(p, ">"), False)
    return check.Exit(p, fails, holds, never(run.leaving(p), False))


def test_true_claims_pass_with_the_helpers_that_forge_the_others():
    require_attraction(attraction([-x, -y], x**2 + y**2))
    (run,) = safety([-x, 0], x > 0, x <= 0).runs()
    run.require_none(cut(run, x, -1, ">"))
    (run,) = safety([1, 0], x > 0, x <= 0).runs()
    run.require_none(exit_(run, x))


FALSE_REGIONS = {
    "an unbounded sublevel set": ([-x, y], x**2, {}),
    "a weight of 0": ([-x, y], x**2, {"weights": lambda one: [one, 0 * one]}),
    "a negative weight": ([-x, y], x**2 - y**2, {"weights": lambda one: [one, -one]}),
    "a variable with no weight": (
        [-x, y],
        x**2,
        {"at": lambda one: [0 * one], "weights": lambda one: [one]},
    ),
    "a V that only does not rise": ([y, -x], x**2 + y**2, {}),
    "another point": ([-x, -y], x**2 + y**2, {"at": lambda one: [one, one]}),
    "a shape that sticks out": ([-x, -y], x**2 + y**2, {"size": lambda one: 2 * one}),
    "a floor at the edge": ([x, y], x**2 + y**2, {"floor": lambda one: one}),
    "a pole inside": ([-x / (2 * x - 1) ** 2, -y], x**2 + y**2, {"size": lambda one: 0 * one}),
}


@pytest.mark.parametrize("name", FALSE_REGIONS)
def test_a_false_region_is_rejected(name):
    field, V, changes = FALSE_REGIONS[name]
    with pytest.raises(check.NotProved):
        require_attraction(attraction(field, V, **changes))


def test_a_barrier_that_is_only_tangent_is_rejected():
    """-x**3 has the rate 0 where it is 0, and yet x' = 1 takes it below."""
    (run,) = safety([1, 0], x < 0, x > 0).runs()
    for argument in (exit_(run, -(x**3)), cut(run, -(x**3), 0), cut(run, -(x**3), -3)):
        with pytest.raises(check.NotProved):
            run.require_none(argument)


def test_a_cut_that_is_not_invariant_is_rejected():
    (run,) = safety([-1, 0], x >= 0, x < 0).runs()
    with pytest.raises(check.NotProved):
        run.require_none(cut(run, x, 0))


def test_a_cut_may_not_assume_itself():
    """Where -x**2 >= 0 already, its rate is 0."""
    (run,) = safety([1, 0], sp.Eq(x, 0), x > 0).runs()
    circular = cut(run.holding(poly(-(x**2)), ">="), -(x**2), 0)
    with pytest.raises((check.NotProved, IndexError)):
        run.require_none(circular)


def test_a_strict_cut_needs_a_strict_start():
    (run,) = safety([-x, 0], x >= 0, x <= 0).runs()
    with pytest.raises(check.NotProved):
        run.require_none(cut(run, x, -1, ">"))


def test_a_run_through_a_pole_is_not_kept_off_it():
    """x' = -1/x falls from 1 to 0 within the time 1/2, though x > 0 holds until then."""
    claim = safety([-1 / x, 0], sp.Eq(x, 1), x < 0)
    for distance in (fmpq(0), fmpq(1, 8)):
        (run,) = claim.approaches(poly(x), distance)
        for argument in (never(run, False), exit_(run, x), cut(run, x**2, 0, ">")):
            with pytest.raises(check.NotProved):
                claim.require_no_pole([check.Clearance(distance, [argument])])


def test_a_region_must_hold_its_point():
    """V <= 1 holds nowhere, so every other premise is true."""
    claim = attraction([-x, -y], x**2 + y**2 + 2, size=lambda one: -one)
    with pytest.raises(check.NotProved, match="point"):
        require_attraction(claim)


def test_the_rate_is_sympys():
    field = [sp.sin(x) * y / (1 + y**2), sp.cos(x) / y]
    system, p = System(field, [x, y]), sp.sin(x) * sp.cos(x) ** 2 * y**3
    rate = system.expression(system.stated.rate(system.polynomial(p, "p")))
    truth = (p.diff(x) * field[0] + p.diff(y) * field[1]) * (y * (1 + y**2)) ** 2
    assert sp.expand(sp.cancel(truth) - rate) == 0


@cache
def _stored(kind, folder):
    if kind == "region":
        answer = region_of_attraction([x**3 - x], [x], degree=2, shape=x**2)
    elif kind == "pole":
        answer = prove_safe([1 / x], [x], initial=x >= 1, unsafe=x <= 0.5)
    else:
        sets = {"initial": (x >= 1) | (x <= -1), "unsafe": sp.Eq(x, 0), "domain": (y > 0) | (y < 1)}
        answer = prove_safe([-x, 0], [x, y], **sets)
    answer.save(folder / f"{kind}.json")
    return (folder / f"{kind}.json").read_text()


def left_out(*path):
    def forge(stored):
        for key in path:
            stored = stored[key]
        stored.pop()

    return forge


def stating(key, value):
    return lambda stored: stored["statement"].update({key: value})


def at_a_distance(text):
    return lambda stored: stored["evidence"]["poles"][0].__setitem__(0, text)


def with_field(text):
    def forge(stored):
        stored["statement"]["system"]["field"][0]["quotients"] = [[text, []]]

    return forge


FORGED_FILES = {
    "a run left out": ("safety", left_out("evidence", "runs")),
    "a part of the domain left out": ("safety", left_out("evidence", "runs", 0, -1, 4)),
    "a branch left out": ("safety", left_out("evidence", "runs", 0, -1)),
    "a step left out": ("safety", left_out("evidence", "runs", 0)),
    "a pole left out": ("pole", left_out("evidence", "poles")),
    "a run to a pole left out": ("pole", left_out("evidence", "poles", 0, 1)),
    "a distance of 0": ("pole", at_a_distance("0")),
    "a negative distance": ("pole", at_a_distance("-1")),
    "too large a distance": ("pole", at_a_distance("2")),
    "a size of 0": ("region", stating("size", "0")),
    "an equation left out": ("safety", left_out("statement", "system", "field")),
    "everything is unsafe": ("safety", stating("unsafe", [[]])),
    "another field": ("safety", with_field("-1")),
    "a premise left out": ("region", left_out("evidence")),
    "a larger size": ("region", stating("size", "2")),
    "another point": ("region", stating("at", ["1/2"])),
    "an unstable field": ("region", with_field("x")),
}


@pytest.mark.parametrize("name", FORGED_FILES)
def test_a_forged_file_is_rejected(name, tmp_path_factory):
    kind, forge = FORGED_FILES[name]
    stored = json.loads(_stored(kind, tmp_path_factory.getbasetemp()))
    assert check.establish(json.dumps(stored))
    forge(stored)
    with pytest.raises(check.NotProved):
        check.establish(json.dumps(stored))
