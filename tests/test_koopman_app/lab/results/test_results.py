import contextlib
import ctypes
import json
import re
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import replace
from pathlib import Path

import flint
import numpy as np
import pytest

import koopman_app as ka
import sosmodel as sm
from koopman_app.lab.cli import main
from koopman_app.lab.cli.reports import summary
from sosmodel.support import precise

EDITS = {
    "the formula": (("controller", 0), lambda text: f"2*({text})"),
    "the Lyapunov function": (("lyapunov",), lambda text: text + " + x**4"),
    "the gains": (("proof", "gains"), lambda gains: (np.array(gains) + 5).tolist()),
    "the level": (("level",), lambda level: 1.1 * level),
    "the contraction": (("contraction",), lambda value: value - 0.01),
    "c_x": (("spec", "residual", "c_x"), lambda value: 30 * value),
    "a smaller c_u": (("spec", "residual", "c_u"), lambda value: value / 30),
    "the input box": (("spec", "system", "input_box"), lambda _: [[-1e-6, 1e-6]]),
    "the lifting": (("spec", "system", "lifting", 1), lambda _: "tanh(x)"),
    "one sample": (("data", "x_next", 7, 0), lambda value: value + 0.05),
    "terms that cancel": (("lyapunov",), lambda text: text + " + 1e30*x**2 - 1e30*x**2"),
    "a negative region": (("proof", "plan", "region"), lambda _: [-1e9]),
    "the conditioning": (("proof", "transform"), lambda T: (0 * np.array(T)).tolist()),
    "the multipliers": (("proof", "decrease", "values", "tau"), lambda tau: [0] * len(tau)),
}


@pytest.mark.parametrize("name", ["twin", "paper, state"])
@pytest.mark.parametrize("edit", EDITS)
def test_an_edit_that_breaks_the_proof_is_caught(name, edit, designed, reopened, tmp_path):
    with pytest.raises(ka.ProofFailure):
        reopened(designed(name), *EDITS[edit], tmp_path)


@pytest.mark.parametrize(
    ("words", "claims"),
    [
        ("not symmetric", {"P": np.array([[1.0, 0.1], [0, 1]])}),
        ("another lean", {"lean": np.array([0.1, 0])}),
        ("not below 1", {"contraction": 1.0}),
        ("level is not positive", {"level": 0.0}),
        ("only the global condition", {"rho": 100.0}),
    ],
)
def test_each_rule_on_a_controller_rejects_its_forgery(words, claims, designed):
    result = designed("tanh")
    with pytest.raises(ka.ProofFailure, match=words):
        replace(result, controller=replace(result.controller, **claims)).verify()


def test_design_contains_in_a_lifted_set_needs_its_certificate(designed):
    result = designed("lifted, contains")
    with pytest.raises(ka.ProofFailure, match="contains has no certificate"):
        replace(result, proof=replace(result.proof, contains=None)).verify()


@pytest.mark.parametrize(
    ("name", "key", "true", "false"),
    [
        ("cubic", "contains", [[-0.1, 0.1]], [[-0.9, 0.1]]),
        ("lifted, contains", "contains", [[-0.1, 0.1], [-0.01, 0.01]], [[-0.1, 0.1], [-0.9, 0.9]]),
        ("bilinear", "contraction", 0.99999, 0.5),
        ("two inputs", "rho", 1e9, 1.01),
    ],
)
def test_the_specs_requests_are_claims_too(name, key, true, false, designed, reopened, tmp_path):
    result, path = designed(name), ("spec", "design")
    assert reopened(result, path, lambda table: table | {key: true}, tmp_path).controller
    with pytest.raises(ka.ProofFailure):
        reopened(result, path, lambda table: table | {key: false}, tmp_path)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("{", '{"level": 1e9,'),
        ('{"c_x":', '{"c_x": 1, "c_x":'),
        ("{", '{"volume": 1e9,'),
        ('"reason": null', '"reason": "stable everywhere"'),
        ('"rho": null', '"rho": NaN'),
        ('{"plan"', '{"remark": 1, "plan"'),
        ('{"plan"', '{"caps": null, "plan"'),
    ],
)
def test_a_file_cannot_say_more_than_is_checked(old, new, designed, tmp_path):
    file = designed("bilinear").save(tmp_path)
    file.write_text(file.read_text().replace(old, new, 1))
    with pytest.raises(ka.InputError, match="not a readable result"):
        ka.load_result(file)


def test_a_design_does_not_trust_its_margin_for_contains(designed, monkeypatch):
    result = designed("cubic")
    monkeypatch.setattr(
        "koopman_app.lab.search.goals.corner_ellipsoids", lambda _: [np.eye(1) / 100]
    )
    again = ka.design(result.spec, result.data)
    assert again.status == "inconclusive"
    assert "design.contains" in again.reason


def test_what_is_printed_is_rounded_to_the_safe_side(designed):
    result = designed("twin")
    controller = replace(result.controller, level=1.2345678, contraction=0.999999991, rho=10.000001)
    text = " ".join(summary(replace(result, controller=controller)))
    assert all(part in text for part in ("V <= 1.23456:", "0.999999991 V", "rho = 10.0001"))
    assert repr(replace(controller, contraction=0.912345671)).endswith("0.91234568>")


def test_verifying_needs_no_solver(designed, tmp_path, monkeypatch):
    designed("lifted, contains").save(tmp_path)
    monkeypatch.delattr(sm.Program, "solve")
    monkeypatch.delattr("clarabel.DefaultSolver")
    assert ka.load_result(tmp_path).status == "certified"


@pytest.mark.parametrize(
    "file", sorted(Path(__file__).parent.glob("stored/*.json")), ids=lambda f: f.stem
)
def test_results_of_every_format_open_whole(file, tmp_path):
    before, result = json.loads(file.read_text()), ka.load_result(file)
    after = json.loads(result.save(tmp_path).read_text())
    if before["format"] == 1 and "proof" in after:
        after["proof"].pop("contains", None)
    assert after | {"format": 0} == before | {"format": 0}
    assert ka.load_result(tmp_path).status == before["status"]


def test_a_format_1_refusal_without_evidence_opens_and_is_not_verified(capsys):
    file = Path(__file__).parent / "stored/format1_conflict.json"
    with pytest.raises(ka.ProofFailure, match="no evidence"):
        ka.load_result(file).verify("inconsistent")
    assert main(["verify", str(file), "--expect", "inconsistent"]) == 1
    assert "NOT verified" in capsys.readouterr().out


@pytest.mark.parametrize(
    "text", ["", "[]", '{"format": 4}', '{"format": 1, "status": "certified"}']
)
def test_an_unreadable_result_is_bad_input(text, tmp_path):
    (tmp_path / "result.json").write_text(text)
    with pytest.raises(ka.InputError, match="not a readable result"):
        ka.load_result(tmp_path)


needs_cc = pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")


def assert_c_agrees(controller, points, folder):
    (folder / "law.c").write_text(controller.to_c("law"), encoding="ascii")
    flags = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "-shared", "-fPIC"]
    subprocess.run(["cc", *flags, "law.c", "-o", "law.so", "-lm"], cwd=folder, check=True)
    law = ctypes.CDLL(str(folder / "law.so")).law
    for x in points:
        u = np.zeros(len(controller.spec.system.inputs))
        law(ctypes.c_void_p(x.ctypes.data), ctypes.c_void_p(u.ctypes.data))
        assert u == pytest.approx(controller(x), rel=1e-10)


@needs_cc
@pytest.mark.parametrize("name", ["twin", "two inputs", "odd names"])
def test_the_c_function_computes_the_same_inputs(name, designed, tmp_path):
    controller = designed(name).controller
    assert_c_agrees(controller, controller.points(20), tmp_path)


@needs_cc
@pytest.mark.parametrize(
    "entry",
    [
        "sin(pi*x)", "abs(x*exp(x))", "abs(x*2^x)", "x*abs(exp(sqrt(2 + x)))", "x*exp(1)^2/3",
        "x/(1 + x^2)^(1/3)", "x*tan(x + 1/2 + pi/2)", "x*abs(exp(log(3 + x)^2))", "-x^2/sqrt(2)",
        "1e25*x^2", "x*abs((2 + x)^x)", "abs(x*exp(sin(x)))", "x*abs(exp(tanh(x)*atan(x)))",
        "x*abs(exp(asin(x)))", "x*abs(exp(1/(2 + x)))", "x*(1 - x)^-2", "cosh(x) - cos(x - x^2)",
    ],
)  # fmt: skip
def test_c_compiles_for_any_lifting_and_name(entry, spec_of, tmp_path):
    lifting = ["round", re.sub(r"\bx\b", "round", entry)]
    changes = {"system.states": ["round"], "system.lifting": lifting, "system.dynamics": None}
    spec = spec_of("twin", changes)
    controller = ka.Controller(spec, np.eye(2), np.array([[0, 1]]), np.array([[[1.0, 2]]]), 1, 0.5)
    assert_c_agrees(controller, np.array([[-0.3], [0.2]]), tmp_path)


@needs_cc
@pytest.mark.parametrize("standard", ["c99", "gnu17"])
def test_every_name_in_the_compilers_math_h_is_refused_or_compiles(standard, designed):
    def cc(*flags, source):
        command = ["cc", f"-std={standard}", *flags, "-xc", "-"]
        return subprocess.run(command, input=source, text=True, capture_output=True)

    header, controller, sources = (
        cc("-E", "-dD", "-P", source="#include <math.h>").stdout,
        designed("bilinear").controller,
        [],
    )
    names = {*re.findall(r"\b[A-Za-z]\w*", header), "printf", "abs", "exit", "index", "x", "z"}
    for name in sorted(names):
        with contextlib.suppress(ka.InputError):
            sources.append(controller.to_c(name))
    built = cc("-fsyntax-only", "-Werror", source="".join(sources))
    assert not built.returncode, built.stderr[:2000]
    assert 2 < len(sources) < len(names) / 2


def test_the_python_control_system_closes_the_same_loop(designed):
    control = pytest.importorskip("control")
    controller = designed("bilinear").controller
    system = controller.spec.system
    plant = control.nlsys(
        lambda t, x, u, _: system.step(x[None], u[None])[0],
        inputs=["u"],
        outputs=["x"],
        states=1,
        dt=0.01,
    )
    loop = control.interconnect([plant, controller.to_control()], inplist=[], outlist=["x"])
    run = controller.simulate([0.4], 20)
    assert control.input_output_response(loop, run.t, X0=[0.4]).states[0] == pytest.approx(
        run.x[:, 0]
    )


@pytest.mark.parametrize("name", ["bilinear", "odd names"])
def test_the_picture_shows_v_under_its_bound(name, designed):
    pytest.importorskip("matplotlib")
    from koopman_app import plots

    figure = plots.draw(designed(name).controller)
    *runs, bound = figure.axes[2].lines
    assert all((run.get_ydata() <= bound.get_ydata()).all() for run in runs)
    assert plots.png(figure).startswith(b"\x89PNG")


def test_walking_the_proof_takes_the_one_lock_on_flints_precision(designed):
    result = designed("twin")
    with ThreadPoolExecutor(1) as executor:
        with precise(1024):
            walk = executor.submit(ka.check_theorem, result)
            assert not wait([walk], timeout=1.5).done
            assert flint.ctx.prec == 1024
        assert all(step.holds for step in walk.result())
