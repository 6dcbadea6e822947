"""A bound for each row, stated or estimated, and lopsided sets, against the true plant."""

import itertools
import re
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pytest
import sympy as sp
from scipy.optimize import linprog

import koopman_app as ka
from koopman_app.lab.conditions.lopsided import follows
from koopman_app.lab.conditions.row_bound import Polytopes
from koopman_app.lab.conditions.sensors import noise_of
from koopman_app.lab.results.assumption import checked_hull
from koopman_app.lab.row_bound.designer import RowDesigner

pytestmark = pytest.mark.slow
SYSTEM = {
    "states": ["p", "v"],
    "inputs": ["u"],
    "sampling_time": 0.02,
    "state_box": [[-1, 1], [-2, 2]],
    "input_box": [[-4, 4]],
    "dynamics": ["v", "2*sin(p) + u"],
}
WEIGHTS = [[1e-4, 1e-5, 1e-5], [8e-3, 3e-4, 1e-4]]
SPECS = {
    "estimated": {"system": SYSTEM, "residual": {"from_data": True}},
    "stated": {"system": SYSTEM | {"lifting": ["p", "v"]}, "residual": {"weights": WEIGHTS}},
    "lopsided": {
        "system": {
            "states": ["x"],
            "inputs": ["u"],
            "lifting": ["x", "sin(x)"],
            "sampling_time": 0.01,
            "state_box": [["-pi/2", "pi/2"]],
            "input_box": [[-2.5, 2.5]],
            "dynamics": ["x + (1 + sin(x))*u"],
        },
        "residual": {"c_x": 1.7e-4, "c_u": 2e-4, "rows": "state"},
        "design": {"condition": "state", "contains": [[-0.5, 1]]},
    },
}


def spec_of(name, changes=None):
    return ka.Spec.from_dict(SPECS[name]).updated(changes or {})


@cache
def samples(name):
    return ka.sample(spec_of(name), 200 if name == "lopsided" else 800)


@cache
def designed(name):
    return ka.design(spec_of(name), samples(name))


def first(name, changes=None, data=None):
    spec = spec_of(name, {"design.objective": "feasible"} | (changes or {}))
    return ka.design(spec, data or ka.sample(spec, 800))


def assert_true_on_the_plant(controller):
    system, edge = controller.spec.system, controller.edge_points(300)
    rest = system.states.equilibrium
    run = controller.simulate(np.vstack([rest + (edge - rest) * k for k in (1, 0.3, 0.01)]), 3)
    assert (run.V[1:] <= np.maximum(controller.contraction * run.V[:-1], controller.floor)).all()
    for values, box in ((run.x, system.states.box), (run.u, system.inputs.box)):
        assert ((box[:, 0] <= values) & (values <= box[:, 1])).all()


@pytest.mark.parametrize("name", SPECS)
def test_a_stored_result_holds_on_the_plant_and_sympy_reads_its_v(name, tmp_path):
    controller = ka.load_result(designed(name).save(tmp_path)).controller
    assert_true_on_the_plant(controller)
    V = sp.lambdify(controller.spec.system.states.symbols, sp.sympify(controller.lyapunov_formula))
    x = controller.edge_points(20)
    assert V(*x.T) == pytest.approx(controller.lyapunov(x))


def test_only_an_estimated_bound_is_called_so_and_only_an_offset_gives_a_floor():
    assert "ESTIMATED" in str(designed("estimated").assumption)
    assert "ESTIMATED" not in str(designed("stated").assumption)
    assert designed("estimated").controller.floor > designed("stated").controller.floor == 0


def test_the_chosen_lifting_beats_the_states_alone():
    wide = {"system.state_box": [[-2.5, 2.5], [-4, 4]], "system.input_box": [[-3, 3]]}
    wide |= {"design.symmetric": True, "design.degree": 0, "design.contraction": 0.999}
    data = ka.sample(spec_of("estimated", wide), 1500)
    chosen, linear = (
        ka.design(spec_of("estimated", wide | lifting), data).controller.volume
        for lifting in ({}, {"system.lifting": ["p", "v"]})
    )
    assert chosen > 1.1 * linear


def test_a_change_of_units_changes_nothing():
    k, data = np.array([1e3, 1e-2, 1e-4]), samples("stated")
    changes = {
        "system.state_box": SYSTEM["state_box"] * k[:2, None],
        "system.input_box": SYSTEM["input_box"] * k[2:, None],
        "system.dynamics": None,
        "residual.weights": WEIGHTS * k[:2, None] / k,
    }
    scaled = ka.Dataset(data.x * k[:2], data.u * k[2], data.x_next * k[:2])
    volume = ka.design(spec_of("stated", changes), scaled).controller.volume
    assert volume / k[:2].prod() == pytest.approx(designed("stated").controller.volume, rel=0.02)


def test_the_design_never_reads_the_dynamics():
    honest, lying = (
        first("estimated", {"system.dynamics": f}, samples("estimated")).controller
        for f in (SYSTEM["dynamics"], ["-p", "-v"])
    )
    assert honest.formulas == lying.formulas


def test_the_hull_holds_every_model_that_fits_and_the_worst_of_them_is_stabilised():
    result = designed("stated")
    assumption, controller = result.assumption, result.controller
    centre, spread = checked_hull(result.spec, result.data, assumption)
    fits = Polytopes(assumption.bound, result.data, result.spec.bound, assumption.hull.caps)
    x = controller.edge_points(12)
    xu, w = np.hstack([x, controller(x)]), result.spec.system.regressors(x, controller(x))

    def extreme(i, direction):
        y, r, table = fits.successors[:, i], fits.radii[:, i], fits.regressors
        best = linprog(-direction, np.r_[table, -table], np.r_[y + r, r - y], bounds=(None, None))
        return -best.fun

    for i, (k, axis) in itertools.product(range(2), enumerate(np.eye(5))):
        assert extreme(i, axis) <= centre[i, k] + spread[i, k] + 1e-7
        assert -extreme(i, -axis) >= centre[i, k] - spread[i, k] - 1e-7
    for state, regressor, residual in zip(x, w, assumption.bound.at(xu), strict=True):
        ends = [[s * (extreme(i, s * regressor) + residual[i]) for s in (-1, 1)] for i in range(2)]
        worst = controller.lyapunov(list(itertools.product(*ends))).max()
        assert worst <= controller.contraction * controller.lyapunov(state)


def test_noise_on_every_recorded_state_is_covered():
    data, noise = samples("stated"), np.array([2e-4, 4e-4])
    before, after = noise * np.random.default_rng(0).choice([-1, 1], (2, *data.x.shape))
    noisy = ka.Dataset(data.x + before, data.u, data.x_next + after)
    assert first("stated", {"data.outside": "skip"}, noisy).status == "inconsistent"
    result = first("stated", {"data.outside": "skip", "data.sensor_noise": noise}, noisy)
    assert_true_on_the_plant(result.controller)
    assert result.controller.floor == 0


def test_a_wrong_equilibrium_is_fitted_and_the_inputs_take_the_shift():
    result = first("estimated", {"system.dynamics": ["v", "2*sin(p) + u + 0.4"]})
    assert_true_on_the_plant(result.controller)
    assert result.controller.spec.system.equilibrium == pytest.approx([0, 0, -0.4], abs=2e-4)
    (note,) = result.data.notes
    assert float(re.search(r"u = (\S+) ", note)[1]) == pytest.approx(-0.4, abs=2e-4)


def test_a_stated_offset_covers_friction():
    friction = {"system.dynamics": ["v", "2*sin(p) + u - 0.01*tanh(200*v)"]}
    assert_true_on_the_plant(
        first("stated", friction | {"residual.offset": [3e-6, 2.1e-4]}).controller
    )


def test_weights_that_are_too_small_are_refuted_by_row(tmp_path):
    result = first("stated", {"residual.weights": [WEIGHTS[0], [1e-4] * 3]})
    assert "the next v" in result.reason
    ka.load_result(result.save(tmp_path)).verify("inconsistent")


def test_a_weight_that_can_cancel_the_input_is_named_by_its_row_and_signal():
    # In one step the input moves v by 0.02 for each unit.
    result = first("stated", {"residual.weights": [WEIGHTS[0], [8e-3, 3e-4, 0.03]]})
    assert re.search(r"next v is too uncertain: by \S+ for each unit of u", result.reason)


def test_noise_is_bounded_through_a_lifting_that_is_no_polynomial():
    noise = np.array([1e-3, 2e-3])
    spec = spec_of("stated", {"system.lifting": ["p", "v", "sin(2*p)"], "data.sensor_noise": noise})
    system, data = spec.system, samples("stated")
    model = np.random.default_rng(0).uniform(0, 1, (2, 7))
    allowed = noise_of(system, spec.bound, model) - noise
    recorded = np.clip(data.x + noise, *system.states.box.T)
    change = system.regressors(recorded, data.u) - system.regressors(data.x, data.u)
    worst = np.abs(change @ model.T).max(axis=0)
    assert (worst <= allowed).all()
    assert (allowed < 5 * worst).all()


def closed_loop(data):
    u = -data.x @ [[2], [1]]
    return ka.Dataset(data.x, u, spec_of("estimated").system.step(data.x, u))


def kicks(data):
    return np.random.default_rng(1).uniform(-0.03, 0.03, data.x.shape) * [0, 1]


REFUSALS = {
    r"too little excitation.*\*p .*\*v .*\*u": ({}, closed_loop),
    "samples of p span .* both sides": ({}, lambda d: d.take(np.flatnonzero(d.x[:, 0] > 0))),
    "Only 30 samples": ({}, lambda data: data.take(np.arange(30))),
    r"hardly any effect of u on the mode \+1\*p": ({"system.dynamics": ["p", "u"]}, lambda d: d),
    "next v is uncertain by": ({}, lambda d: ka.Dataset(d.x, d.u, d.x_next + kicks(d))),
    "hole at the equilibrium": (
        {"design.contains": [[-0.5, 0.5], [-0.5, 0.5]]},
        lambda d: d.take(np.flatnonzero(np.abs(d.x).max(axis=1) > 0.6)),
    ),
}


@pytest.mark.parametrize("words", REFUSALS)
def test_a_refusal_names_what_is_missing(words):
    changes, spoil = REFUSALS[words]
    result = first("estimated", changes, spoil(ka.sample(spec_of("estimated", changes))))
    assert result.status == "inconclusive"
    assert re.search(words, result.reason)


def test_nothing_is_certified_beyond_the_samples():
    data = samples("estimated")
    data = data.take(np.flatnonzero(np.abs(data.x[:, 0]) < 0.4))
    assert np.abs(first("estimated", data=data).controller.box[0]).max() < 0.4


def test_a_time_limit_returns_the_best_set_so_far(monkeypatch):
    clock, steps = [0.0], []

    def progress(step):
        steps.append(step)
        clock[0] += 100 * (len(steps) == 3)

    monkeypatch.setattr("time.monotonic", lambda: clock[0])
    result = ka.design(spec_of("estimated"), samples("estimated"), progress=progress, time_limit=60)
    assert steps[3:] == ["proving the result"]
    result.verify()
    with pytest.raises(ka.InputError, match="time limit"):
        ka.design(spec_of("estimated"), time_limit=0)


def test_a_lopsided_set_holds_the_papers_start():
    controller = designed("lopsided").controller
    assert controller.certifies([[-0.5], [1.0]]).all()
    assert controller.box[0, 0] > -0.766  # No input holds the plant beyond that.
    assert controller.volume == pytest.approx(np.diff(controller.box).item())


def test_the_claims_follow_from_the_stretched_step_only_if_they_hold_for_every_v():
    random, outcomes = np.random.default_rng(0), set()
    for _ in range(300):
        c, floor, stretched, excess = random.uniform([0.8, 0, 0.3, 0], [1, 0.2, 1, 0.03])
        numbers = {"contraction": c, "floor": floor, "stretched": stretched, "excess": excess}
        accepted = follows(**{k: sp.Rational(v) for k, v in numbers.items()}, stretch=sp.S(2))
        V, t = np.linspace(0, 1, 401)[:, None], np.linspace(1 / 3, 1, 9)
        after = (1 - t) * V + t * (stretched * V + excess)
        assert not accepted or (after <= np.maximum(c * V, floor) + 1e-12).all()
        outcomes.add(accepted)
    assert outcomes == {False, True}


def scaled(factor):
    return lambda value: (np.array(value) * factor).tolist()


FORGERIES = [
    ("estimated", ["floor"], scaled(0.01)),
    ("estimated", ["contraction"], scaled(0.9)),
    ("estimated", ["assumption", "weights"], scaled(0.5)),
    ("estimated", ["assumption", "offset"], scaled(1e4)),
    ("estimated", ["assumption", "box"], scaled(1.01)),
    ("estimated", ["assumption", "estimated"], lambda _: False),
    ("estimated", ["assumption", "support", "worst"], scaled(0.1)),
    ("estimated", ["proof", "stretched"], lambda pair: [pair[0], 0.0]),
    ("stated", ["spec", "residual", "weights"], scaled(20)),
    ("stated", ["proof", "supports"], scaled(0)),
    ("lopsided", ["proof", "plan", "stretch"], lambda _: 1.01),
    ("lopsided", ["proof", "plan", "lean"], scaled(1.2)),
]


@pytest.mark.parametrize(("name", "path", "change"), FORGERIES)
def test_a_forged_claim_does_not_open(name, path, change, reopened, tmp_path):
    with pytest.raises((ka.ProofFailure, ka.InputError)):
        reopened(designed(name), path, change, tmp_path)


def without(key):
    return lambda table: {name: value for name, value in table.items() if name != key}


# Each forgery breaks one rule alone, and that rule must be the one that rejects it.
RULES = [
    ("not of the kind", "stated", ["spec", "residual"], lambda _: {"from_data": True}),
    ("does not agree", "estimated", ["assumption", "offset"], scaled(-1)),
    ("does not agree", "stated", ["spec", "system", "lifting"], lambda old: [*old, "p^3"]),
    ("does not agree", "stated", ["spec", "residual"], lambda old: old | {"offset": 1e-3}),
    ("cap on the model is negative", "stated", ["proof", "caps"], scaled(-1)),
    ("offset, and the proof no excess", "estimated", ["proof"], without("stretched")),
]


@pytest.mark.parametrize(("words", "name", "path", "change"), RULES)
def test_each_rule_on_an_assumption_rejects_its_forgery(
    words, name, path, change, reopened, tmp_path
):
    with pytest.raises(ka.ProofFailure, match=words):
        reopened(designed(name), path, change, tmp_path)


@pytest.mark.parametrize("key", ["caps", "supports"])
def test_half_of_a_hull_does_not_pass_for_none(key, reopened, tmp_path):
    with pytest.raises(ka.InputError, match=f"the key '{key}' is missing"):
        reopened(designed("stated"), ["proof"], without(key), tmp_path)


def test_stated_weights_are_not_taken_for_a_bound_on_one_model(reopened, tmp_path):
    def without_hull(proof):
        return without("caps")(without("supports")(proof))

    with pytest.raises(ka.ProofFailure, match="does not agree"):
        reopened(designed("stated"), ["proof"], without_hull, tmp_path)


BAD = {
    "either residual.weights or": ("stated", {"residual.from_data": True}),
    "must be positive": ("stated", {"residual.weights": [[0, 1, 1], [1, 1, 1]]}),
    "a weight for each state and input": ("stated", {"residual.weights": [[1, 1], [1, 1]]}),
    'condition is "state"': ("estimated", {"design.condition": "regional"}),
    'rows is "state"': ("estimated", {"residual.rows": "lifted"}),
    "fixes the rate": ("estimated", {"design.objective": "rate", "design.contraction": 0.9}),
    "rho does not apply": ("estimated", {"design.rho": 10}),
    "state_weights needs residual": ("lopsided", {"design.state_weights": [1]}),
    "c_x does not go with": ("estimated", {"residual.c_x": 1}),
    "sensor_noise": ("estimated", {"data.sensor_noise": [-1, 1]}),
    "needs residual.weights": ("lopsided", {"residual.offset": [1]}),
    "set is symmetric": ("lopsided", {"design.symmetric": True, "system.state_box": [[-0.6, 2]]}),
}


@pytest.mark.parametrize("words", BAD)
def test_a_bad_spec_is_refused_by_name(words):
    with pytest.raises(ka.InputError, match=words):
        spec_of(*BAD[words])


@pytest.mark.parametrize("name", ["stated", "estimated"])
def test_the_row_condition_is_an_open_program(name):
    condition = ka.Condition(spec_of(name), samples(name), region=[0.7, 1.5])
    assert_true_on_the_plant(condition.result(condition.program.solve()).controller)


def test_a_sweep_takes_a_bound_for_each_row(tmp_path):
    spec = spec_of("estimated", {"design.objective": "feasible"})
    with ThreadPoolExecutor(1) as pool:
        rows = ka.sweep(spec, {"samples": [20, 800]}, tmp_path, executor=pool)
    assert [row["status"] for row in rows] == ["inconclusive", "certified"]


def noisy_samples(gust):
    """Records that are off by up to 1e-4, of a plant whose speed gets kicks of up to `gust`."""
    clean, rng = samples("estimated"), np.random.default_rng(1)
    x, x_next = (v + rng.uniform(-1e-4, 1e-4, v.shape) for v in (clean.x, clean.x_next))
    return ka.Dataset(x, clean.u, x_next + rng.uniform(-gust, gust, x.shape) * [0, 1])


def test_a_disturbance_below_the_stated_noise_is_in_the_bound():
    result = first("estimated", {"data.sensor_noise": [5e-4, 5e-4]}, noisy_samples(gust=4e-4))
    assert result.status == "certified", result.reason
    assert result.assumption.bound.offset[1] >= 4e-4


def test_noise_that_may_hide_too_much_is_named_and_a_stated_offset_settles_it():
    noise = {"data.sensor_noise": [5e-4, 5e-4], "design.floor": 1e-7}
    data = noisy_samples(gust=0)
    assert "state residual.offset" in first("estimated", noise, data).reason
    assert first("estimated", noise | {"residual.offset": [0, 0]}, data).status == "certified"


@pytest.mark.parametrize(("least", "advised"), [(0.5, "0.55"), (0.95, None), (np.inf, None)])
def test_a_floor_is_advised_only_if_a_spec_may_state_it(least, advised, monkeypatch):
    monkeypatch.setattr(RowDesigner, "least_floor", least)
    noise = {"data.sensor_noise": [5e-4, 5e-4], "design.floor": 1e-7}
    reason = first("estimated", noise, noisy_samples(gust=0)).reason
    assert "even at the equilibrium" in reason
    assert re.findall(r"design.floor = (\S+) it may", reason) == ([advised] if advised else [])
