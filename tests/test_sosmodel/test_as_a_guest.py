"""Inside another program: answers travel, calls repeat, and streams and limits are respected."""

import contextlib
import copy
import json
import pickle
import subprocess
import sys
from fractions import Fraction
from functools import cache

import pytest
import sympy as sp

import sosmodel as sm
from sosmodel import check
from sosmodel.dynamics import prove_safe, region_of_attraction
from sosmodel.evidence.steps import linked, listed

x, y = sp.symbols("x y")
DISC = [x**2 + y**2 <= 1]
ANSWERS = {
    "proved": lambda: sm.prove(x / y + y / x >= 2, [x > 0, y > 0]),
    "proved by cases": lambda: sm.prove(sp.Abs(sp.sin(x)) <= x, [x >= 0, x <= 4]),
    "refuted": lambda: sm.prove(x <= 1, [sp.Eq(x**2, 2)]),
    "vacuous": lambda: sm.prove(x >= 0, [*DISC, x >= 2]),
    "a minimum": lambda: sm.minimize(x * y, DISC),
    "a minimum of a root": lambda: sm.minimize(x - sp.sqrt(x), [x <= 1]),
    "a bound": lambda: sm.lower_bound(x + 4 / x, on=[x >= 0]),
    "a solution": lambda: sm.certify(x**2 + 1),
    "a region": lambda: region_of_attraction([x**3 - x], [x], degree=2),
    "safety": lambda: prove_safe([1 / x], [x], initial=x >= 1, unsafe=x <= 0.5),
}


@cache
def answer(name):
    return ANSWERS[name]()


def text_of(found, folder):
    found.save(folder / "answer.json")
    return (folder / "answer.json").read_text()


@pytest.mark.parametrize("copied", [copy.deepcopy, lambda own: pickle.loads(pickle.dumps(own))])
@pytest.mark.parametrize("name", ANSWERS)
def test_a_copy_of_an_answer_says_and_saves_the_same(name, copied, tmp_path):
    twin = copied(answer(name))
    assert repr(twin) == repr(answer(name))
    assert text_of(twin, tmp_path) == text_of(answer(name), tmp_path)


@pytest.mark.parametrize("name", ["proved by cases", "a minimum", "a region", "safety"])
def test_the_same_call_gives_the_same_answer(name, tmp_path):
    first = text_of(answer(name), tmp_path)
    sm.Program().matrix("unrelated", 37, 1)
    assert text_of(ANSWERS[name](), tmp_path) == first


def test_a_proof_far_deeper_than_pythons_stack_is_copied_and_checked():
    """-1 >= 0 is absurd at the first step, and at each of the others."""
    facts = [check.Fact({(): Fraction(-1)}, ">=")]
    proof = check.Identity((), Fraction(1), {}, [check.Term((0,), [(0, 0, ())], [Fraction(1)])])
    for _ in range(3 * sys.getrecursionlimit()):
        proof = check.Keep((0,), 1, proof)
    flat = pickle.loads(pickle.dumps(listed(proof)))
    assert len(flat.steps) == 3 * sys.getrecursionlimit() + 1
    check.require_empty(facts, linked(flat), 1)


@pytest.mark.parametrize("text", ["1/x > 0 or 1/x <= 0", "x^2/x >= 0", "not (x^(1/2))^2 >= 0"])
def test_a_copy_of_a_parsed_claim_keeps_its_poles(text):
    claim = sm.parse(text)
    assert str(copy.deepcopy(claim)) == str(pickle.loads(pickle.dumps(claim))) == str(claim)


class OnlyWrites:
    def write(self, text):
        return len(text)


@pytest.mark.parametrize("stream", [OnlyWrites(), None])
def test_any_stderr_will_do(stream):
    with contextlib.redirect_stderr(stream):
        assert sm.prove(x**2 + 1 >= x)


def test_a_formula_with_too_many_cases_is_refused():
    claim = sp.Xor(*(v >= 0 for v in sp.symbols("v:30")))
    with pytest.raises(sm.ModelError, match="limit of 200,000 cases"):
        sm.prove(claim)


@pytest.mark.parametrize(
    ("mishap", "code"), [(ZeroDivisionError, 70), (KeyboardInterrupt, 130), (GeneratorExit, 70)]
)
def test_no_mishap_of_a_command_reads_as_a_verdict(mishap, code):
    def command():
        raise mishap

    assert check.run_command(command) == code


@pytest.mark.slow
def test_plain_dicts_pass_a_users_mypy(tmp_path):
    pytest.importorskip("mypy")
    (tmp_path / "user.py").write_text(
        "import sosmodel as sm\n"
        "program = sm.Program()\n"
        "by_name = {'k': 1.0}\n"
        "compiled: sm.CompiledProgram = program.compile()\n"
        "program.solve(parameters=by_name, start=by_name)\n"
        "program.solve(parameters={'k': 2}, start={program.scalar('t'): 1.0})\n"
        "program.solve(parameters=3)\n"
    )
    options = ["--output", "json", "--follow-imports", "silent", "--no-error-summary"]
    command = [sys.executable, "-m", "mypy", *options, str(tmp_path / "user.py")]
    said = subprocess.run(command, capture_output=True, text=True).stdout
    assert [json.loads(line)["line"] for line in said.splitlines()] == [7]
