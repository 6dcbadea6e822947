"""A referee can recheck a saved answer with the standard library, and no damaged one misleads."""

import ast
import copy
import json
import shutil
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import sympy as sp

import sosmodel as sm
from sosmodel import check

x, y = sp.symbols("x y")
R = sp.Rational


def with_unknowns():
    program = sm.Program([x])
    t, s = program.scalar("t"), program.sos_polynomial("s", 2)
    program.require_sos(
        sp.Matrix([[x - 400, 1], [1, 2]]) - (t + s) * sm.eye(2), [(x - 500) ** 2 <= 1]
    )
    program.require([t > 1, s.subs(x, 500) == R(1, 4)])
    program.maximize(t)
    return program.solve(tolerance=1e-2)


ANSWERS = {
    "a sum of squares": lambda: sm.certify(x**2 - 2 * x * y + 2 * y**2),
    "a bound": lambda: sm.lower_bound(x * y, [x**2 <= 1, sp.Eq(x + y, 1)], tolerance=1e-2),
    "strict": lambda: sm.certify(2 - x, [sm.psd([[1, x], [x, 1]])], strict=True),
    "unknowns": with_unknowns,
    "a counterexample": lambda: sm.certify(x**2 - y, [y <= 1, x > -2]),
    "one for a matrix": lambda: sm.certify(sp.Matrix([[1, x], [x, 1]]), [sp.Eq(x, 2 * y)]),
}


@pytest.fixture(params=ANSWERS)
def saved(request, tmp_path):
    ANSWERS[request.param]().save(path := tmp_path / "answer.json")
    return path


def test_the_checker_runs_alone(saved, tmp_path):
    alone = shutil.copy(check.__file__, tmp_path)
    run = subprocess.run([sys.executable, "-I", "-S", alone, saved], capture_output=True, text=True)
    assert (run.returncode, run.stderr) == (0, "")
    assert run.stdout.startswith("Refuted" if "point" in saved.read_text() else "Proved")


def test_the_module_needs_no_other_package(tmp_path):
    sm.lower_bound(x**2 - 2 * x).save(path := tmp_path / "bound.json")
    command = [sys.executable, "-S", "-m", "sosmodel.check", path]
    options = {"capture_output": True, "text": True, "cwd": Path(check.__file__).parents[1]}
    run = subprocess.run(command, **options)
    assert (run.returncode, run.stderr) == (0, "")
    assert "x^2 - 2*x + " in run.stdout
    path.write_text(path.read_text().replace("x^2 - ", "x^2 - 2*"))
    run = subprocess.run(command, **options)
    assert (run.returncode, run.stdout) == (1, "")


def test_the_checker_has_no_floats():
    evidence = list(Path(check.__file__).with_name("evidence").glob("*.py"))
    assert evidence
    for file in [Path(check.__file__), *evidence]:
        nodes = list(ast.walk(ast.parse(file.read_text())))
        assert not [n for n in nodes if isinstance(n, ast.Constant) and isinstance(n.value, float)]
        assert not {n.id for n in nodes if isinstance(n, ast.Name)} & {"float", "floats", "Floats"}


@pytest.mark.parametrize("version", range(1, 9))
def test_a_proof_that_an_earlier_release_saved_still_checks(version):
    text = (Path(__file__).parent / f"stored/format{version}_proof.json").read_text()
    assert json.loads(text)["format"] == version
    assert check.establish(text)[0].startswith("Proved")


def test_a_claim_is_printed_as_a_person_would_write_it(tmp_path):
    claim = x / (x + y) ** 2 - y / x**3 - sp.Rational(3, 2) + (x + 1) / (2 * y) >= 0
    sm.prove(claim, [x > 0]).save(path := tmp_path / "point.json")
    shown = check.establish(path.read_text())[1]
    assert "+ -" not in shown
    assert "(-3/2)" not in shown
    assert sp.simplify(sm.parse(shown)[0].lhs - claim.lhs) == 0


def damaged(value):
    """Each way to change one field, or to drop or double one."""
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            for other in damaged(value[key]):
                edited = copy.copy(value)
                edited[key] = other
                yield edited
            edited = copy.copy(value)
            del edited[key]
            yield edited
        yield value + value[-1:] if isinstance(value, list) else value | {"optimal": True}
    elif isinstance(value, str):
        yield from (
            "0",
            "-1000",
            "1000",
            "1/0",
            f"-{value}",
            f"{value} - 1/1000",
            f"{value} - 9",
            "> 0",
            "== 0",
            ">= 0",
        )
    elif isinstance(value, int):
        yield from (value + 1, value - 1, float(value), True)
    yield None


def is_true(stored):
    """Whether what the file says is so, by SymPy and on a grid."""
    statement, evidence = stored["statement"], stored["evidence"]
    symbols = [sp.Symbol(name) for name in statement["indeterminates"]]
    given = evidence.get("values") or evidence.get("point") or {}

    def margin(relation):
        """The least eigenvalue as a function of the point, or for an equation minus its size."""
        text = json.dumps(relation["expression"]).replace('"', "")
        for name in sorted(given, key=len, reverse=True):
            text = text.replace(name, f"({given[name]})")
        rows = sp.sympify(text.replace("^", "**"))
        matrix = sp.lambdify(symbols, sp.Matrix(rows if isinstance(rows, list) else [rows]))
        if relation["is"] == "== 0":
            return lambda point: -abs(matrix(*point)).max()
        return lambda point: (
            np.linalg.eigvalsh(matrix(*point).astype(float))[0] - 2e-9 * (relation["is"] == "> 0")
        )

    def holds(constraint, points):
        claim, on = margin(constraint["claim"]), list(map(margin, constraint["on"]))
        return all(claim(p) > -1e-9 for p in points if all(g(p) > -1e-9 for g in on))

    if "point" in evidence:
        return not holds(statement["constraints"][evidence["constraint"]], [[0] * len(symbols)])
    line = np.array([-1000, *np.arange(-3, 3.5, 0.5), 499, 499.5, 500, 501])
    grid = np.stack(np.meshgrid(*[line] * len(symbols)), -1).reshape(-1, len(symbols))
    return all(holds(constraint, grid) for constraint in statement["constraints"])


def test_no_damaged_file_establishes_what_is_false(saved):
    stored, rejected, verdicts = json.loads(saved.read_text()), 0, {}
    assert is_true(stored)
    for edited in damaged(stored):
        try:
            lines = check.establish(json.dumps(edited))
        except check.NotProved:
            rejected += 1
        else:
            if (said := "\n".join(lines)) not in verdicts:
                verdicts[said] = is_true(edited)
    assert rejected > 100
    assert [said for said, holds in verdicts.items() if not holds] == []


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace("{", '{"format": 1,', 1),
        lambda text: text.replace("x^2", "__import__('os').abort()"),
        lambda text: text.replace('"x"', '"x\\u001b[2J"'),
        lambda text: text[:-10],
        lambda text: "[" * 10**5,
    ],
)
def test_a_malformed_file_is_rejected(change, tmp_path):
    sm.certify(x**2 + 1).save(path := tmp_path / "answer.json")
    path.write_text(change(path.read_text()))
    assert check.main([str(path)]) == 1


def test_any_name_can_be_saved_and_stays_text(tmp_path):
    a, b = sp.Symbol("θ + 1"), sp.Symbol("θ - 1")
    program = sm.Program([a, b])
    program.require_sos(a**2 + b**2 + program.scalar("1/2"), name="\x1b[2J")
    program.solve().save(path := tmp_path / "answer.json")
    assert "\n".join(check.establish(path.read_text())).replace("\n", "").isprintable()


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda: sm.certify(x**2 + sp.pi), "has pi"),
        (lambda: sm.certify(x**4 * y**2 + x**2 * y**4 - 3 * x**2 * y**2 + 1), "neither"),
        (lambda: sm.certify(x**2 + 1, prove=False), "neither"),
    ],
)
def test_what_cannot_be_saved_leaves_the_file_alone(answer, message, tmp_path):
    (path := tmp_path / "answer.json").write_text("earlier")
    with pytest.raises(sm.ModelError, match=message):
        answer().save(path)
    assert path.read_text() == "earlier"


def test_a_huge_entry_does_not_spill_into_its_neighbours():
    for power in range(1, 300):
        matrix = np.eye(5, dtype=int) * Fraction(1)
        matrix[0, 4] = matrix[4, 0] = Fraction(2**power)
        assert not check.is_psd(matrix.tolist())
