"""Designs from one closed-loop log, each tried on the rig that the log came from."""

import json
import re
import shutil
import subprocess
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import sympy as sp
from rig import LIMIT, PERIOD, Rig
from scipy.linalg import expm, solve_discrete_are

import koopman_app as ka
from koopman_app.lab.cli.reports import summary
from koopman_app.lab.data.record import Record

pytestmark = pytest.mark.slow
FAULTS = {
    "clean": {},
    "load": {"load": 0.5},
    "delay": {"delay": True},
    "hidden": {"hides_speed": True},
    "noise": {"noise": 0.005},
}


@cache
def designed(name):
    return Rig(**FAULTS[name]).designed()


def function(names, texts):
    symbols = sp.symbols(names)
    formulas = sp.lambdify(symbols, [sp.sympify(text) for text in texts])
    return lambda table: np.column_stack(formulas(*table.T))


@pytest.mark.parametrize("name", FAULTS)
def test_the_stored_formulas_take_over_the_rig_and_keep_their_claim(name, tmp_path):
    file = designed(name).save(tmp_path)
    ka.load_result(file)
    stored, rig = json.loads(file.read_text()), Rig(**FAULTS[name], seed=7, runs=200)
    memory = stored.get("memory", {})
    assert bool(memory) == (name not in ("clean", "load"))
    names = [*rig.states, *memory]
    law, V = function(names, stored["controller"]), function(names, [stored["lyapunov"]])
    update = function([*names, "u"], [entry["next"] for entry in memory.values()] or ["u"])
    own = np.tile([entry["start"] for entry in memory.values()], (rig.runs, 1))

    def advance(known, u):
        rig.step(u)
        return update(np.column_stack([known, u]))[:, : len(memory)]

    for u in rig.poor_inputs(330):
        own = advance(np.hstack([rig.read(), own]), u)
    values = []
    for _ in range(600):
        known = np.hstack([rig.read(), own])
        values.append(V(known)[:, 0])
        own = advance(known, np.clip(law(known)[:, 0], -LIMIT, LIMIT))
    values = np.array(values)[:, values[0] <= stored["level"]]
    assert values.shape[1] > rig.runs / 10
    assert (values[1:] <= np.maximum(stored["contraction"] * values[:-1], stored["floor"])).all()
    assert stored["floor"] < 0.3 * stored["level"]
    assert stored["contraction"] < 0.995


def test_the_equilibrium_is_fitted_only_where_it_is_wrong():
    assert designed("load").controller([0, 0]) == pytest.approx([-0.5], abs=0.01)
    assert re.search(r"fitted one, with u = -0\.(5|49)", designed("load").data.notes[0])
    assert designed("clean").controller([0, 0]) == [0]
    assert not designed("clean").data.notes


def test_other_random_numbers_give_much_the_same_controller():
    first, *others = (Rig(noise=2e-4, noise_seed=k).designed().controller for k in range(3))
    for other in others:
        assert other.gains.ravel() == pytest.approx(first.gains.ravel(), rel=0.2)
        assert other.volume == pytest.approx(first.volume, rel=0.2)


def test_the_closed_loop_stays_among_the_samples():
    result = designed("clean")
    samples, edge = np.hstack([result.data.x, result.data.u]), result.controller.edge_points(200)
    inverse = np.linalg.inv(samples.T @ samples)
    reach, own = (
        np.einsum("ki,ij,kj->k", points, inverse, points).max()
        for points in (samples, np.hstack([edge, result.controller(edge)]))
    )
    assert 0.3 * reach < own <= reach


def test_the_judged_samples_are_counted_first_and_then_covered():
    before = designed("clean")
    judged = np.flatnonzero(~Record(before.spec.system, before.data).is_seen)
    x_next = before.data.x_next.copy()
    x_next[judged[[20, 220, 320]], 1] += 0.003 + 3 * before.assumption.bound.offset[1]
    after = ka.design(before.spec, replace(before.data, x_next=x_next))
    assert after.assumption.support.judged > 400
    assert after.assumption.support.exceeded >= 3
    tried = [np.array(result.assumption.support.tried)[:, -1] for result in (before, after)]
    assert tried[1] == pytest.approx(tried[0], rel=0.05)
    assert after.assumption.bound.offset[1] > 0.003


def test_a_high_floor_is_reported_unless_a_lower_one_is_asked_for():
    result = Rig(noise=0.001).designed(memory=False)
    share = result.controller.floor / result.controller.level
    assert 0.04 < share < 0.8
    assert "The state settles within p in" in " ".join(summary(result))
    refusal = Rig(noise=0.001).designed(memory=False, floor=0.01)
    advised = float(re.search(r"design.floor = (\S+) it may", refusal.reason)[1])
    assert Rig(noise=0.001).designed(memory=False, floor=advised).status == "certified"


def test_memory_can_be_asked_for():
    assert Rig(noise=1e-5).designed(memory=True).controller.memory
    assert not Rig(noise=1e-5).designed().controller.memory


def test_a_settling_time_is_met_on_the_rig():
    controller = Rig().designed(settling_time=3.0).controller
    rig = Rig(runs=50)
    rig.x = controller.edge_points(rig.runs)
    for _ in range(round(3.0 / PERIOD)):
        rig.step(controller(rig.x)[:, 0])
    assert controller.lyapunov(rig.x).max() <= max(0.02**2 * controller.level, controller.floor)
    assert controller.contraction ** (3.0 / PERIOD) <= 0.02**2


def test_lqr_weights_give_the_plants_own_lqr_gain():
    controller = Rig().designed(state_weights=[50, 1], input_weights=[0.5]).controller
    A, B = np.hsplit(expm(PERIOD * np.array([[0, 1, 0], [4, -0.3, 1], [0, 0, 0]]))[:2], [2])
    P = solve_discrete_are(A, B, np.diag([50, 1]), 0.5)
    gain = -(B.T @ P @ A) / (0.5 + B.T @ P @ B)
    assert controller.gains.ravel() == pytest.approx(gain.ravel(), rel=0.03)


KICKS = {700: 0.3, 701: 0.3, 702: 0.2}


def test_a_push_is_left_out_where_the_spec_says_so():
    rig = Rig()
    spec = rig.spec().updated({"data.pushes": "skip"})
    result = ka.design(spec, ka.load_data(spec, rig.log(kicks=KICKS)))
    assert set(KICKS) <= set(result.assumption.support.pushes) <= set(range(690, 730))
    assert "pushes from outside" in result.data.notes[0]
    assert result.assumption.bound.offset[1] < 1e-3


def test_a_push_that_is_kept_is_named_with_the_key():
    advice = r'1 burst.*first: .*70\d.*data.pushes = "skip"'
    result = Rig().designed(kicks=KICKS)
    assert not result.assumption.support.pushes
    assert re.search(advice, result.data.notes[-1])
    refusal = Rig().designed(kicks=KICKS, contains=[[-0.1, 0.1], [-0.7, 0.7]], floor=0.01)
    assert refusal.status != "certified"
    assert re.search(advice, refusal.reason)


CAUSES = {
    "acts with a delay.*design.memory": lambda: Rig(delay=True).designed(memory=False, floor=1e-3),
    "a state is missing from system.states": lambda: Rig(hides_speed=True).designed(memory=False),
    "No memory that was tried removes": lambda: Rig(noise=0.08).designed(rows=1200),
}


@pytest.mark.parametrize("words", CAUSES)
def test_a_refusal_names_the_true_cause(words):
    reason = CAUSES[words]().reason
    assert re.search(words, reason)
    assert not re.search("actuator|sensor_noise", reason)


def test_a_slow_mode_without_an_input_is_named_with_its_true_rate():
    spec, random = Rig().spec(contraction=0.9), np.random.default_rng(0)
    x, u = random.uniform(-1, 1, (2000, 2)), random.uniform(-3, 3, (2000, 1))
    reason = ka.design(spec, ka.Dataset(x, u, x * [0.998, 0.9] + u * [0, 0.1])).reason
    assert re.search(r"mode \+1\*p, which is multiplied by 0.998 ", reason)


def test_an_angle_that_wraps_is_named_and_then_read_modulo_its_period():
    log, changes = Rig().log(), {"system.state_box": [[-3.2, 6.3], [-4, 4]]}
    log["p"] = log["p"] % (2 * np.pi)
    blind = Rig().spec(memory=False).updated(changes | {"system.state_equilibrium": [0.5, 0]})
    assert 'system.periods = {p = "2*pi"}' in ka.design(blind, ka.load_data(blind, log)).reason
    spec = Rig().spec().updated({"system.periods": {"p": "2*pi"}})
    controller = ka.design(spec, ka.load_data(spec, log)).controller
    assert controller.gains == pytest.approx(designed("clean").controller.gains, rel=0.05)
    assert controller([0.1 + 4 * np.pi, 0]) == pytest.approx(controller([0.1, 0]))


def test_simulate_and_python_control_run_the_memory():
    control, result = pytest.importorskip("control"), designed("noise")
    spec = result.spec.updated({"system.dynamics": ["v", "4*sin(p) - 0.3*v + u"]})
    controller = ka.design(spec, result.data).controller
    run = controller.simulate([0.05, 0, *[0] * len(controller.memory)], 400)
    assert np.abs(run.x[-1]).max() < 1e-3
    modelled = controller.simulate(run.x[0], 400, on_model=True)
    assert np.abs(modelled.x[-1]).max() < 1e-3
    response = control.input_output_response(controller.to_control(), run.t, run.x[:, :2].T)
    assert response.outputs.ravel()[:-1] == pytest.approx(run.u[:, 0], abs=1e-9)
    assert controller.simulate([0.05, 0], 3).V[0] <= run.V[0]


DRIVER = r"""
#include <stdio.h>
int main(void) {
    struct law_state state = {0};
    double x[2], u[1];
    while (scanf("%lf %lf %lf", x, x + 1, u) == 3) {
        struct law_state copy = state;
        double own[1];
        int flags = law_step(&copy, x, own) & law_SATURATED;
        flags |= law_follow(&state, x, u);
        printf("%.17g %.17g %d\n", own[0], state.V, flags);
    }
}
"""


@pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")
@pytest.mark.parametrize("name", ["load", "delay"])
def test_the_c_source_saturates_gives_v_and_checks_each_sample(name, tmp_path):
    controller, log = designed(name).controller, Rig(**FAULTS[name], seed=3).log(400, {300: 0.2})
    (tmp_path / "law.c").write_text(controller.to_c("law") + DRIVER)
    build = ["cc", "-std=c99", "-Wall", "-Wextra", "-Werror", "law.c", "-o", "law", "-lm"]
    subprocess.run(build, cwd=tmp_path, check=True)
    table = np.column_stack([log["p"], log["v"], log["u"]])
    table[-1, :2] = 3, 8
    lines = "\n".join(" ".join(map(repr, row)) for row in table.tolist())
    printed = subprocess.check_output(tmp_path / "law", input=lines, text=True)
    u, V, flags = np.loadtxt(printed.splitlines()).T
    known, memory = [], np.zeros(len(controller.memory))
    for row in table:
        known.append(np.append(row[:2], memory))
        memory = controller.remember(known[-1], row[2:])
    assert u == pytest.approx(np.clip(controller(known)[:, 0], -LIMIT, LIMIT))
    assert controller.lyapunov(known) == pytest.approx(V)
    outside, saturated, exceeded, warming = (flags.astype(int) & bit > 0 for bit in (1, 2, 4, 8))
    warm_up = controller.assumption.support.warm_up
    assert np.flatnonzero(warming).tolist() == list(range(warm_up))
    assert bool(warm_up) == (name == "delay")
    assert (outside == ~controller.certifies(known)).all()
    assert saturated[-1]
    assert exceeded[301]
    assert exceeded.mean() < 0.1


@pytest.mark.parametrize("name", ["clean", "hidden"])
def test_the_picture_from_a_log_has_the_response_the_errors_and_the_samples(name):
    plots, result = pytest.importorskip("koopman_app.plots"), designed(name)
    response, _, errors, region = plots.draw(result.controller, result.data).axes
    assert "model" in response.get_title()
    assert "ESTIMATED" in errors.get_title()
    assert sum(len(line.get_xdata()) for line in errors.lines) > 1500
    assert {"certified", "samples"} <= {text.get_text() for text in region.get_legend().texts}


def nudged(value):
    return (np.array(value) + 0.01).tolist()


FORGERIES = [
    ("delay", ["memory", "m1", "start"], nudged),
    ("delay", ["memory", "m1", "next"], lambda text: f"{text} + 0.5*p"),
    ("delay", ["memory"], lambda _: {}),
    ("delay", ["assumption", "memory"], nudged),
    ("delay", ["assumption", "support", "judged"], lambda count: count + 1),
    ("delay", ["assumption", "support", "exceeded"], lambda count: count + 1),
    ("delay", ["assumption", "support", "judged"], lambda _: None),
    ("delay", ["spec", "design"], lambda _: {"memory": False}),
    ("load", ["spec", "design"], lambda _: {"memory": True}),
    ("load", ["spec", "design"], lambda _: {"floor": 1e-12}),
    ("load", ["spec", "design"], lambda _: {"settling_time": 0.2}),
    ("load", ["assumption", "equilibrium"], nudged),
    ("load", ["proof", "member"], nudged),
]


@pytest.mark.parametrize(("name", "path", "change"), FORGERIES)
def test_a_forged_claim_does_not_open(name, path, change, reopened, tmp_path):
    with pytest.raises((ka.ProofFailure, ka.InputError)):
        reopened(designed(name), path, change, tmp_path)


def test_a_controller_about_another_equilibrium_does_not_verify():
    result = designed("load")
    with pytest.raises(ka.ProofFailure, match="another plant"):
        replace(result, controller=replace(result.controller, spec=result.spec)).verify()


BAD = {
    "either design.contraction or": {"design.contraction": 0.9, "design.settling_time": 1},
    "LQR needs": {"design.state_weights": [1, 1]},
    "one weight for each signal": {"design.state_weights": [1], "design.input_weights": [1]},
    "does not go with design.contains": {"design.memory": True, "design.contains": [[-1, 1]] * 2},
    "'q', which is no state": {"system.periods": {"q": 7}},
    "within half a period": {"system.periods": {"p": 2}},
}


@pytest.mark.parametrize("words", BAD)
def test_a_bad_spec_is_refused_by_name(words):
    with pytest.raises(ka.InputError, match=words):
        Rig().spec().updated(BAD[words])
