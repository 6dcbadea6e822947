"""With a bug planted in the way in, each question below would get a false answer, and gets none."""

import pytest
import sympy as sp
from flint import fmpq

import sosmodel as sm
from sosmodel import __main__ as command
from sosmodel.dynamics import prove_safe, region_of_attraction, system
from sosmodel.proving.reading import question, reader
from sosmodel.proving.reading.reader import FormulaReader, TreeWriter

x, y = sp.symbols("x y")
DIFFERS = "the checked statement is not what was written"


def changing(owner, name, change):
    """A bug: what a function returns is changed."""

    def plant(monkeypatch):
        right = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *arguments: change(right(*arguments)))

    return plant


def mistaking(function, name):
    return lambda monkeypatch: monkeypatch.setitem(reader._OPERATIONS, function, name)


def renamed(old, new):
    return lambda node: (new, *node[1:]) if isinstance(node, tuple) and node[0] == old else node


def exponent_changed(old, new):
    return lambda node: (*node[:2], new) if node[0] == "^" and node[2] == old else node


def a_little_more(polynomial):
    return {**polynomial, (): polynomial.get((), 0) + fmpq(1, 10**12)} if polynomial else {}


def without_poles(node):
    return node[1] if isinstance(node, tuple) and node[0] == "*" else node


BOX = [x >= -1, x <= 1]
# The bug, a false or true claim whose verdict it turns over, and that claim's conditions.
PLANTED = {
    "max for min": (mistaking(sp.Min, "max"), sp.Min(x, y) >= x, []),
    "cos for sin": (mistaking(sp.sin, "cos"), sp.sin(x) >= 0, BOX),
    "a weak relation": (changing(FormulaReader, "_comparison", renamed(">", ">=")), x**2 > 0, []),
    "a strict relation": (
        changing(FormulaReader, "_comparison", renamed(">=", ">")),
        x**2 >= 2 * x - 1,
        [],
    ),
    "or for and": (
        changing(FormulaReader, "statement", renamed("and", "or")),
        (x >= 1) & (x <= 1),
        [],
    ),
    "and for or in a condition": (
        changing(FormulaReader, "statement", renamed("or", "and")),
        x >= 0,
        [(x >= 0) | (y >= 0)],
    ),
    "a square for a root": (
        changing(FormulaReader, "_power", exponent_changed("1/2", "2")),
        sp.sqrt(x) <= x,
        [x >= 0, x <= 1],
    ),
    "a last digit": (
        changing(reader, "from_matrix", a_little_more),
        x**2 - sp.Rational(1, 10**13) >= 0,
        [],
    ),
    "a lost denominator": (changing(FormulaReader, "_term", without_poles), x**2 / y >= 0, []),
}


@pytest.mark.parametrize("name", PLANTED)
def test_a_planted_bug_gives_no_verdict(name, monkeypatch):
    plant, claim, on = PLANTED[name]
    truth = sm.prove(claim, on).status
    plant(monkeypatch)
    verdict = sm.prove(claim, on)
    assert verdict.status == "undecided"
    assert DIFFERS in verdict.reason or "as written" in verdict.reason
    # Without the guard, the same bug gives the opposite verdict.
    monkeypatch.setattr("sosmodel.proving.decision.require_read_back", lambda *_, **__: None)
    assert {sm.prove(claim, on).status, truth} == {"proved", "refuted"}


def test_swapped_symbols_give_no_verdict(monkeypatch):
    monkeypatch.setattr(question, "TreeWriter", lambda symbols: TreeWriter(symbols[::-1]))
    assert DIFFERS in sm.prove(x >= y, [x >= y + 1]).reason


def test_minimize_gives_no_bound(monkeypatch):
    mistaking(sp.Min, "max")(monkeypatch)
    found = sm.minimize(sp.Min(x, -x), BOX)
    assert found.lower is None
    assert DIFFERS in found.reason


def test_the_command_gives_no_verdict(monkeypatch, capsys):
    mistaking(sp.sin, "cos")(monkeypatch)
    assert command.main(["prove", "sin(x) >= 0", "--on", "-1 <= x <= 1"]) == 3
    assert DIFFERS in capsys.readouterr().out


def test_a_field_that_is_misread_is_not_safe_and_has_no_region(monkeypatch):
    changing(system._AngleReader, "function", lambda node: -node)(monkeypatch)
    verdict = prove_safe([x], [x], initial=sp.Eq(x, 1), unsafe=x**2 >= 4)
    region = region_of_attraction([x - x**3], [x], degree=2)
    for answer in (verdict, region):
        assert not answer
        assert DIFFERS in answer.reason


def test_a_set_that_loses_a_part_is_not_safe(monkeypatch):
    changing(system.System, "_cases", lambda cases: cases[:1])(monkeypatch)
    verdict = prove_safe([x], [x], initial=sp.Eq(x, 1), unsafe=sp.Or(x <= 0, x >= 2))
    assert DIFFERS in verdict.reason


def test_a_sine_for_a_cosine_of_an_angle_is_noticed(monkeypatch):
    changing(system.System, "_variables_of", lambda pair: pair[::-1])(monkeypatch)
    verdict = prove_safe([y, -sp.sin(x)], [x, y], initial=y**2 <= 1, unsafe=y >= 9)
    assert DIFFERS in verdict.reason
