"""The checker's rules for formulas: each is compared with mpmath or SymPy, and each is forged."""

import ast
import json
import random
from contextlib import suppress
from fractions import Fraction
from pathlib import Path

import mpmath
import pytest
import sympy as sp

import sosmodel as sm
from sosmodel import check
from sosmodel.check import Definition, Fact

x = sp.Symbol("x")
ONE = {(): Fraction(1)}
X, T = {(0,): Fraction(1)}, {(1,): Fraction(1)}
UNIT_RANGE = [Fact(X, ">="), Fact({(): Fraction(1), (0,): Fraction(-1)}, ">=")]
FUNCTIONS = {
    **{name: getattr(mpmath, name) for name in check.FUNCTIONS},
    -1: lambda u: 1 / u,
    2: mpmath.sqrt,
    3: mpmath.cbrt,
}


def saved(claim, on, folder):
    sm.prove(claim, on).save(folder / "answer.json")
    return json.loads((folder / "answer.json").read_text())


def refused(stored, words=None):
    with pytest.raises(check.NotProved, match=words):
        check.establish(json.dumps(stored))
    return True


def at_point(claim, on, coordinates, equation=("0", "1"), ends=("0", "0"), case=0):
    return {
        "format": 5,
        "statement": {"indeterminates": list(coordinates), "claim": claim, "on": on},
        "evidence": {"case": case, "point": coordinates, "equation": equation, "between": ends},
    }


def expanded(function, coefficients, bounds, *, is_sharp=False, sign=ONE, facts=UNIT_RANGE):
    step = check.Taylor(1, Fraction(0), [*map(Fraction, coefficients)], is_sharp, bounds, None)
    return list(check.branches(facts, step, 2, {1: Definition(function, X, sign)}))


@pytest.mark.parametrize("function", FUNCTIONS)
def test_taylor_coefficients_are_enclosed(function):
    generator = random.Random(0)
    least = -4000 if function in ("exp", "sin", "cos", "atan") else 100
    with mpmath.workdps(70):
        for _ in range(12):
            low = Fraction(generator.randint(least, 4000), 997)
            high, k = low + Fraction(generator.randint(0, 3), 4), generator.randint(0, 6)
            ends = [
                mpmath.mpf(sp.Rational(end))
                for end in check.coefficient_on(function, k, (low, high))
            ]
            for point in (low, (2 * low + high) / 3, high):
                true = mpmath.taylor(FUNCTIONS[function], mpmath.mpf(sp.Rational(point)), k)[k]
                assert ends[0] - 1e-55 <= true <= ends[1] + 1e-55
            assert low < high or ends[1] - ends[0] < 1e-25


@pytest.mark.parametrize(
    ("function", "at", "value"),
    [
        ("exp", 0, 1),
        ("log", 1, 0),
        ("sin", 0, 0),
        ("cos", 0, 1),
        ("atan", 0, 0),
        (3, "8/27", "2/3"),
    ],
)
def test_a_rational_value_is_exact(function, at, value):
    assert check.coefficient_on(function, 0, (Fraction(at),) * 2) == (Fraction(value),) * 2


def test_a_remainder_holds_only_on_its_range():
    bounds = (Fraction(1, 2), Fraction(7, 5))  # exp u = 1 + u + t u**2, for u from 0 to 1
    assert expanded("exp", [1, 1], bounds, is_sharp=True)
    wider = [UNIT_RANGE[0], Fact({(): Fraction(3), (0,): Fraction(-1)}, ">=")]
    with pytest.raises(check.NotProved, match="too narrow"):
        expanded("exp", [1, 1], bounds, is_sharp=True, facts=wider)
    with pytest.raises(check.NotProved, match="unbounded"):
        expanded("exp", [1, 1], bounds, is_sharp=True, facts=UNIT_RANGE[:1])


def test_a_wrong_coefficient_is_charged_to_the_remainder():
    bounds = (Fraction(-7, 5), Fraction(7, 5))
    assert expanded("exp", [1, 1], bounds)
    with pytest.raises(check.NotProved, match="too narrow"):
        expanded("exp", [1, 2], bounds)
    with pytest.raises(check.NotProved, match="too narrow"):
        expanded("exp", [1, "1000001/1000000"], bounds, is_sharp=True)


@pytest.mark.parametrize("function", ["log", -1, 2])
def test_no_expansion_reaches_the_edge_of_a_domain(function):
    with pytest.raises(check.NotProved, match="may"):
        expanded(function, [0, 1], (Fraction(-(10**9)), Fraction(10**9)))


def test_a_root_that_may_be_negative_has_no_expansion():
    with pytest.raises(check.NotProved, match="with a sign"):
        expanded(2, [], (Fraction(0), Fraction(1)), is_sharp=True, sign={(): Fraction(-1)})


@pytest.mark.parametrize(
    ("step", "left"),
    [
        (check.Change(0, {(0,): Fraction(-1)}, None), set()),
        (check.Largest((0, 1), None), set()),
        (check.Keep((), 2, None), {1}),
        (check.Taylor(1, 0, [1], False, (0, 1), None), {3}),
        (check.Taylor(1, 0, [], True, (0, 1), None), {1, 2, 3}),
    ],
)
def test_a_definition_ends_when_its_variables_move(step, left):
    known = {1: Definition("exp", X, ONE), 2: Definition("sin", T, ONE), 3: Definition(2, X, ONE)}
    assert set(check.after(step, 4, known)[1]) == left


def test_a_variable_that_a_fact_holds_cannot_be_dropped():
    """Else `Nonzero` would take the origin of the others for the whole origin."""
    with pytest.raises(check.NotProved, match="loses a variable"):
        list(check.branches([Fact(T, ">")], check.Keep((0,), 1, None), 2))


def test_a_function_need_not_be_zero_at_the_origin():
    step, facts = check.Nonzero(None), [Fact(T, ">")]
    assert list(check.branches(facts, step, 2, {1: Definition("sin", X, ONE)}))
    with pytest.raises(check.NotProved, match="origin meets"):
        list(check.branches(facts, step, 2, {1: Definition("cos", X, ONE)}))


def test_a_case_cannot_be_left_out(tmp_path):
    stored = saved(abs(x) >= x, [], tmp_path)
    assert len(stored["evidence"]) == 2
    assert refused(stored | {"evidence": stored["evidence"][:1]})
    assert refused(stored | {"evidence": stored["evidence"][::-1]})


def test_a_root_cannot_take_the_wrong_sign(tmp_path):
    root = ["^", "x", "1/2"]
    assert check.establish(json.dumps(at_point([">=", "1", root], [], {"x": ["4"]})))
    assert refused(at_point([">=", root, "1"], [], {"x": ["4"]}), "no counterexample")
    stored = saved(sp.sqrt(x) >= 1, [x >= 1], tmp_path)
    stored["statement"]["claim"][1] = ["*", "-1", root]
    assert refused(stored)


@pytest.mark.parametrize(
    "term",
    [
        ["^", "x", "1/2"],
        ["^", "x", "1/3"],
        ["log", "x"],
        ["^", "x + 1", "-1"],
        ["*", "0", ["log", "x"]],
        ["^", ["^", "x + 1", "-1"], "-1"],
        ["max", "0", ["^", "x", "1/2"]],
    ],
)
def test_no_counterexample_lies_where_a_term_is_not_real(term):
    assert refused(at_point([">=", term, "5"], [], {"x": ["-1"]}))
    assert check.establish(
        json.dumps(
            at_point(
                [">=", ["*", "0", term], "5"],
                [],
                {"x": ["0", "1"]},
                ["-1/2", "1"],
                ["1/2", "1/2"],
                int(term[0] == "max"),
            )
        )
    )


@pytest.mark.parametrize(
    ("equation", "ends"),
    [
        (["-2", "0", "1"], ["3/2", "2"]),  # no root between the ends
        (["-2", "0", "1"], ["-2", "-1"]),  # the root at which the claim holds
        (["-2", "0", "1"], ["0", "2"]),  # ends too far apart to tell
        (["-3", "0", "1"], ["3/2", "2"]),  # another number
        (["0"], ["3/2", "2"]),  # an equation that says nothing
    ],
)
def test_an_algebraic_point_cannot_be_forged(equation, ends):
    statement = [">=", "1", "x"], [["==", "x^2", "2"]], {"x": ["0", "1"]}
    assert check.establish(json.dumps(at_point(*statement, ["-2", "0", "1"], ["7/5", "3/2"])))
    assert refused(at_point(*statement, equation, ends))


@pytest.mark.parametrize("seed", range(12))
def test_a_matrix_is_semidefinite_just_when_sympy_says_so(seed):
    generator = random.Random(seed)
    factor = sp.Matrix(3, 2, lambda *_: generator.randint(-2, 2))
    matrix = factor * factor.T - sp.diag(0, 0, seed % 2)
    claim = ("psd", *(("row", *map(str, row)) for row in matrix.tolist()))
    cases = check.cases_of(1, lambda text: {(): Fraction(text)} if int(text) else {}, claim, [])
    denials = [case.denials[0].parts[0][0] for case in cases]
    assert any(p.get((), 0) > 0 for p in denials) != matrix.is_positive_semidefinite


def test_a_matrix_must_be_symmetric():
    assert refused(at_point(["psd", ["row", "1", "9"], ["row", "0", "-1"]], [], {"x": []}), "symm")


@pytest.mark.parametrize(
    "claim",
    [
        [">=", ["+", *(["abs", f"x + {k}"] for k in range(60))], "0"],
        [">=", ["^", "x + 1", "99999"], "0"],
        [">=", ["sin", "10000000000*x"], "2"],
        [">=", ["^", "x + 1", "1/99999"], "2"],
        ["or", *(["and", [">", "x", str(k)], [">", str(k), "x"]] for k in range(60))],
    ],
)
def test_a_short_file_cannot_ask_for_endless_work(claim):
    assert refused(at_point(claim, [], {"x": ["1"]}), "limit")


ROOT_OF_X = ["^", "x", "1/2"]


@pytest.mark.parametrize(
    ("claim", "is_false"),
    [
        (["and", [">=", ROOT_OF_X, "1"], [">=", "x", "0"]], True),
        (["and", [">=", ROOT_OF_X, "1"], [">=", "0", "x"]], False),
        (["or", [">=", ROOT_OF_X, "1"], [">=", "x", "0"]], False),
        (["not", ["or", [">=", ROOT_OF_X, "1"], [">=", "0", "x"]]], True),
        (["xor", [">=", ROOT_OF_X, "1"], [">=", "x", "0"]], False),
        (["xor", [">=", "0", "x"], [">=", "1", "x"]], True),
        (["xor", [">=", "0", "x"], [">=", "x", "0"]], False),
    ],
)
def test_where_a_term_is_undefined_the_others_decide_or_nothing_does(claim, is_false):
    """At x = -1. In format 5, which needs all terms, such a point refutes nothing."""

    def refutes(version):
        for case in range(4):
            stored = at_point(claim, [], {"x": ["-1"]}, case=case) | {"format": version}
            with suppress(check.NotProved):
                return check.establish(json.dumps(stored))[0].startswith("Refuted")
        return False

    assert refutes(6) == is_false
    assert not refutes(5) or claim[0] == "xor"


def test_a_proof_for_where_all_terms_are_defined_is_none_for_everywhere(tmp_path):
    stored = saved((sp.sqrt(x) >= -1) & (x >= -1), [x >= 0], tmp_path)
    stored["statement"]["on"] = []
    assert refused(stored)


@pytest.mark.parametrize("step", [None, (), "Identity", check.Never(True, [])])
def test_what_is_no_known_step_proves_nothing(step):
    with pytest.raises(check.NotProved):
        check.require_empty([], step, 1)
    with pytest.raises(check.NotProved):
        check.require_empty([], check.Nonzero(step), 1)


@pytest.mark.parametrize(
    "forge",
    [
        lambda steps: steps.insert(0, steps[0]),
        lambda steps: steps[-1].__setitem__(-1, len(steps) - 1),
        lambda steps: steps[-1].__setitem__(-1, steps[-1][-2]),
        lambda steps: steps[-1].__setitem__(-1, -1),
    ],
    ids=["a stray step", "a loop", "a step used twice", "a place from the end"],
)
def test_each_listed_step_is_used_once_and_comes_before_its_use(forge):
    absurd = ["Identity", [], "1", {}, [[[0], ["1"], ["1"]]]]
    steps = [absurd, absurd, ["Split", "x", 0, 1]]
    statement = {"indeterminates": ["x"], "claim": [">=", "x", "0"], "on": [[">=", "-1", "0"]]}
    stored = {"format": 6, "statement": statement, "evidence": [steps]}
    assert check.establish(json.dumps(stored))
    forge(steps)
    assert refused(stored)


def test_the_checker_has_no_float():
    source = ast.parse(Path(check.__file__).read_text(encoding="utf-8"))
    for node in ast.walk(source):
        assert not (isinstance(node, ast.Constant) and isinstance(node.value, float))
        assert not (isinstance(node, ast.Name) and node.id in ("float", "sqrt", "inf"))
    assert check.ranges([Fact({(): 1, (0,): -3}, ">="), Fact({(0,): 1}, ">=")]) == {
        0: (0, Fraction(1, 3))
    }
