"""Nothing is proved about nothing, and an undefined term erases no other branch."""

import pytest
import sympy as sp

import sosmodel as sm
from sosmodel import __main__ as command
from sosmodel import check

x, y, z = sp.symbols("x y z")
p = sp.Symbol("p", positive=True)

# A claim, its conditions, and the words of the reason.
VACUOUS = {
    "a disc and a line": (
        x >= 5,
        [z >= 0, x**2 + y**2 <= 1, z <= 1, x + y >= 2],
        "no point meets x**2 + y**2 <= 1 and x + y >= 2 together",
    ),
    "one condition": (y >= 7, [x**2 + 1 <= 0], "no point meets x**2 + 1 <= 0"),
    "a true claim": (x**2 + 1 >= x, [x > 1, x < 1], "x > 1 and x < 1"),
    "an equation": (x >= 0, [sp.Eq(x**2 + y**2, -1)], "Eq(x**2 + y**2, -1)"),
    "an assumed sign": (x >= 0, [p + x**2 <= 0], "p > 0"),
    "a root": (sp.sqrt(x) >= 1, [x <= -1], "to be defined"),
    "a pole": (1 / x >= 1, [sp.Eq(x, 0)], "to be defined"),
    "a function": (x >= 5, [sp.exp(x) <= 1, x >= 1, x <= 2], "exp(x) <= 1"),
}
THIN = {
    "a point": [x**2 + y**2 <= 0],
    "an irrational point": [sp.Eq(x**2, 2), sp.Eq(y**3, x)],
    "a box without width": [(x - 1.25) * (1.25 - x) >= 0, (y - 4) * (6.3504 - y) >= 0],
    "a curve": [sp.Eq(x**4 + y**4, 3)],
    "decimals": [sp.Eq(x, 0.1), sp.Eq(y, 0.2), sp.Eq(x + y, 0.3)],
}


@pytest.mark.parametrize("name", VACUOUS)
def test_a_claim_about_no_point_is_vacuous(name, tmp_path):
    claim, on, words = VACUOUS[name]
    verdict = sm.prove(claim, on)
    assert (verdict.status, bool(verdict)) == ("vacuous", False)
    assert words in verdict.reason
    verdict.save(tmp_path / "empty.json")
    assert check.establish((tmp_path / "empty.json").read_text())[0].startswith("Vacuous")


@pytest.mark.parametrize("name", THIN)
def test_a_thin_set_has_its_point(name):
    verdict = sm.prove(x <= 2, THIN[name])
    assert (verdict.status, verdict.reason) == ("proved", "")


def test_an_equation_that_repeats_others_hides_no_counterexample():
    assert sm.prove(x >= 5, THIN["decimals"]).counterexample == {x: 1 / sp.S(10), y: 1 / sp.S(5)}


def test_a_set_that_is_not_settled_is_named_as_such():
    """Its one point is transcendental, and only algebraic points are confirmed."""
    verdict = sm.prove(x**2 + 1 >= x, [sp.Eq(sp.cos(x), x)], time_limit=5)
    assert verdict.status == "proved"
    assert "may be empty" in verdict.reason


def test_a_minimum_over_no_point_is_vacuous():
    found = sm.minimize(x, [x**2 + y**2 <= 1, x + y >= 2])
    assert found.vacuous
    assert "no point meets" in found.reason


def test_the_command_has_an_exit_code_for_it(capsys):
    assert command.main(["prove", "x >= 5", "--on", "x > 1, x < 0"]) == 4
    assert capsys.readouterr().out.startswith("vacuous")


GUARDED = sp.Implies(x >= 0, sp.sqrt(x) <= 1 + x)


@pytest.mark.parametrize(
    ("claim", "on", "status"),
    [
        (GUARDED, [], "proved"),
        (GUARDED & (x >= 0), [], "refuted"),
        (GUARDED & sp.Implies(x < 0, x**3 < 0), [], "proved"),
        (x >= 0, [(sp.sqrt(x) >= 1) | (x <= -1)], "refuted"),
        (x >= 0, [sp.Not(sp.sqrt(x) >= 1)], "proved"),
        (sp.Ne(x, 0), [(1 / x >= 1) | (y >= 0)], "refuted"),
        (sp.Xor(sp.sqrt(x) >= 1, sp.Abs(x) < 1) & (x > -1), [x > -1], "proved"),
    ],
)
def test_an_undefined_term_counts_only_where_it_decides(claim, on, status):
    assert sm.prove(claim, on).status == status


@pytest.mark.parametrize("value", [True, False, {x >= 0, y >= 0, True}])
def test_pythons_truth_values_are_no_conditions(value):
    with pytest.raises(sm.ModelError, match="Python's"):
        sm.prove(x >= 0, value)


def test_symbolic_indices_are_refused_since_two_may_be_equal():
    entries, i = sp.IndexedBase("a"), sp.Symbol("i", integer=True)
    with pytest.raises(sm.ModelError, match="ind"):
        sm.prove(entries[i] >= entries[0], [sp.Eq(i, 0)])
