"""Designs are judged on the true plant, from the stored formulas alone."""

import json
import re

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp

import koopman_app as ka


def successor(system, x, u):
    rates = sp.lambdify(
        system.states.symbols + system.inputs.symbols, system.dynamics, "numpy", dummify=True
    )

    def field(_, flat):
        return np.concatenate(np.broadcast_arrays(*rates(*flat.reshape(x.T.shape), *u.T)))

    end = solve_ivp(field, (0, system.sampling_time), x.T.ravel(), rtol=1e-12, atol=1e-14).y[:, -1]
    return end.reshape(x.T.shape).T


def assert_claims_hold(result, folder):
    assert result.status == "certified", result.reason
    stored, system = json.loads(result.save(folder).read_text()), result.spec.system
    V, u = (
        sp.lambdify(system.states.symbols, sp.sympify(stored[key]), "numpy", dummify=True)
        for key in ("lyapunov", "controller")
    )
    centre, (low, high) = system.states.equilibrium, system.states.box.T
    offsets = 1.3 * (np.random.default_rng(0).uniform(low, high, (4000, len(low))) - centre)
    x = centre + np.vstack([offsets, offsets[:300] / 100])
    x = x[V(*x.T) <= stored["level"]]
    inputs = np.column_stack(u(*x.T))
    assert len(x) > 300
    assert ((low <= x) & (x <= high)).all()
    assert ((system.inputs.box[:, 0] <= inputs) & (inputs <= system.inputs.box[:, 1])).all()
    assert (V(*successor(system, x, inputs).T) <= stored["contraction"] * V(*x.T)).all()
    assert stored["contraction"] < 1
    assert ka.load_controller(folder)(x) == pytest.approx(inputs)


@pytest.mark.parametrize(
    "name",
    ["twin", "paper, state", "bilinear", "two inputs", "cubic", "tanh", "lifted", "odd names"],
)
def test_the_claims_hold_on_the_true_plant(name, designed, tmp_path):
    assert_claims_hold(designed(name), tmp_path)


def test_the_objectives_are_reached(designed):
    # On the twin the residual cancels the input, so nothing beats the open loop's e^(-2 h).
    assert 1 / (1 - np.exp(-0.02)) < designed("twin").controller.rho < 76
    # Beyond 0.766, where x = 2.5 (1 - sin x), the input cannot hold the paper's plant.
    assert 0.65 < designed("paper, state").controller.extent[0] < 0.766
    ((low, high),) = designed("bilinear").controller.box
    assert -0.5 <= low < -0.48 < 0.77 < high <= 0.8
    assert designed("two inputs").controller.extent[0] > 0.9
    cubic = designed("cubic").controller
    assert cubic.certifies([-0.5, 0.4]).all()
    # At x = 0.5 the input limit allows a decay of (4 - 0.625) / 0.5 at most.
    assert (1 - 0.0675) ** 2 - 0.002 < cubic.contraction < 0.89


def test_the_objective_rate_keeps_half_the_radius_and_is_near_what_the_input_allows(
    designed, tmp_path
):
    largest = designed("paper, state")
    result = ka.design(largest.spec.updated({"design.objective": "rate"}), largest.data)
    assert_claims_hold(result, tmp_path)
    (radius,) = result.controller.extent
    assert radius == pytest.approx(largest.controller.extent[0] / 2, rel=0.04)
    # At x = -radius the input is weakest, and at its limit it gives this decay.
    decay = 0.01 * (2.5 * (1 - np.sin(radius)) / radius - 1)
    assert (1 - decay) ** 2 < result.controller.contraction < (1 - 0.75 * decay) ** 2


def test_the_papers_example_is_refuted_with_a_witness(designed):
    result = designed("paper")
    assert result.status == "infeasible"
    assert "every degree" in result.reason
    model, e = (np.array(result.witness[key]) for key in ("model", "direction"))
    x, u, x_next = result.data.x[:, 0], result.data.u[:, 0], result.data.x_next[:, 0]
    z = np.array([x, np.sin(x)])
    residuals = np.array([x_next, np.sin(x_next)]) - model @ np.vstack([z, u, u * z])
    assert (
        np.linalg.norm(residuals, axis=0) <= 1.7e-4 * np.linalg.norm(z, axis=0) + 7e-3 * abs(u)
    ).all()
    assert e @ model[:, :2] == pytest.approx(result.witness["eigenvalue"] * e)
    assert result.witness["eigenvalue"] > 1
    assert abs(e @ model[:, 2]) < 7e-3


def test_a_point_where_the_input_loses_its_effect_is_found(spec_of):
    spec = spec_of("bilinear", {"design.condition": "global", "design.objective": "feasible"})
    result = ka.design(spec, ka.sample(spec, 60))
    assert result.status == "infeasible"
    assert result.witness["point"] == pytest.approx([-1], abs=0.03)


def test_an_uncontrollable_mode_is_named(designed):
    result = designed("uncontrollable")
    assert result.status == "infeasible"
    assert "eigenvalue 1.01" in result.reason


def test_a_set_that_is_too_large_is_blamed_on_the_request(spec_of):
    spec = spec_of(
        "bilinear",
        {"design.contains": [[-0.45, 0.45]], "system.input_box": [[-0.5, 0.5]], "design.degree": 0},
    )
    result = ka.design(spec, ka.sample(spec, 60))
    assert result.status == "infeasible"
    assert "smaller design.contains" in result.reason


def test_a_state_in_design_contains_where_the_input_has_no_effect_is_named(spec_of):
    changes = {"system.state_box": [[-1.5, 1.5]], "design.contains": [[-1.2, 1.2]]}
    spec = spec_of("bilinear", changes | {"residual.c_x": 4e-4, "residual.c_u": 2e-3})
    reason = ka.design(spec, ka.sample(spec, 60)).reason
    place = re.search(r"loses its effect on an unstable mode near x = \((\S+)\)", reason)[1]
    assert float(place) == pytest.approx(-1, abs=0.02)  # The input's gain is 1 + x.


def test_an_outlier_is_named_and_stated_noise_covers_it(spec_of, tmp_path):
    spec = spec_of("bilinear", {"design.objective": "feasible"})
    clean = ka.sample(spec, 80)
    data = ka.Dataset(
        clean.x, clean.u, clean.x_next + 6e-3 * (np.arange(80) == 17)[:, None] * np.sign(clean.x)
    )
    result = ka.design(spec, data)
    assert result.status == "inconsistent"
    assert "among sample 18" in result.reason
    factor = result.witness["factor"]
    for share, fits in ((0.999, False), (1.001, True)):
        scaled = spec.updated(
            {"residual.c_x": 2e-4 * factor * share, "residual.c_u": 6e-4 * factor * share}
        )
        consistent = ka.ConsistentSet(scaled, data)
        assert consistent.contains(consistent.centre) == fits
    assert_claims_hold(ka.design(spec.updated({"data.noise": 6e-3}), data), tmp_path)


def test_closed_loop_data_lack_excitation(spec_of):
    spec = spec_of("bilinear")
    x = np.linspace(-0.5, 0.5, 41)[:, None]
    result = ka.design(spec, ka.Dataset(x, -2 * x, spec.system.step(x, -2 * x)))
    assert result.status == "inconclusive"
    assert "+1*x +0.5*u varies" in result.reason


def test_many_samples_need_few_multipliers(spec_of, tmp_path):
    spec = spec_of("twin")
    result = ka.design(spec, ka.sample(spec, 5000))
    assert_claims_hold(result, tmp_path)
    assert len(result.proof.samples) < 500


def test_a_fixed_rho_and_another_solver(spec_of, tmp_path):
    spec = spec_of(
        "two inputs",
        {"design.objective": "feasible", "design.rho": 40, "design.denominator": "2 + z1 + z1^2"},
    )
    result = ka.design(spec, ka.sample(spec, 40), solver="clarabel")
    assert (result.solver, result.controller.rho) == ("clarabel", 40)
    assert ka.load_result(result.save(tmp_path)).status == "certified"
    assert ka.design(spec.updated({"design.rho": 1.001}), result.data).status == "infeasible"


def test_a_rho_near_one_is_proved(spec_of):
    spec = spec_of("two inputs", {"design.objective": "rate"})
    assert ka.design(spec, ka.sample(spec, 30)).controller.rho < 2


@pytest.mark.parametrize("size", [1e-5, 1e5])
def test_the_plants_units_do_not_matter(size, spec_of):
    changes = {
        "system.dynamics": [f"x + {size}*u"],
        "system.state_box": [[-size, size]],
        "residual.c_u": 1e-5 * size,
    }
    spec = spec_of("bilinear", changes)
    controller = ka.design(spec, ka.sample(spec, 60)).controller
    assert controller.extent[0] > 0.97 * size
    assert controller.contraction < 0.97


def test_a_denominator_that_forces_a_zero_gain(spec_of):
    spec = spec_of("twin", {"design.denominator": "1 + z1^2", "design.objective": "feasible"})
    assert not ka.design(spec, ka.sample(spec, 200)).controller.gains.any()


def test_the_design_never_reads_the_dynamics(designed):
    result = designed("bilinear")
    blind = ka.design(result.spec.updated({"system.dynamics": None}), result.data)
    assert blind.controller.formulas == result.controller.formulas


def test_estimated_bounds_are_the_least_that_fit(spec_of):
    spec = spec_of("paper, state", {"data.noise": 1e-5})
    data = ka.sample(spec, 100)
    estimates = ka.estimate_bounds(spec, data)
    for (c_x, c_u), whole_box in zip(estimates.from_data, estimates.from_dynamics, strict=True):
        tightness = ka.ConsistentSet(
            spec.updated({"residual.c_x": c_x, "residual.c_u": c_u}), data
        ).tightness
        assert tightness == pytest.approx(1, abs=1e-3)
        assert whole_box[0] > c_x


def test_sampling_matches_the_closed_form(spec_of):
    data = ka.sample(spec_of("bilinear"), 50)
    rate = 1 + data.u
    assert data.x_next == pytest.approx(
        (data.x + data.u / rate) * np.exp(0.01 * rate) - data.u / rate, abs=1e-11
    )


def test_a_higher_degree_is_chosen_where_it_enlarges_the_set(spec_of, tmp_path):
    chosen = ka.design(spec := spec_of("Van der Pol"), data := ka.sample(spec, 80))
    constant = ka.design(spec.updated({"design.degree": 0}), data)
    assert_claims_hold(chosen, tmp_path)
    assert chosen.controller.volume > 1.15 * constant.controller.volume


def test_tiny_bounds_leave_a_tiny_margin_that_still_counts(spec_of, tmp_path):
    changes = {
        "system.dynamics": ["-x1 + x2", "-2*x2 + (1 + x1)*u"],
        "residual.c_x": 1e-6,
        "residual.c_u": 1e-6,
        "design.condition": "global",
        "design.objective": "rate",
    }
    spec = spec_of("uncontrollable", changes)
    assert_claims_hold(ka.design(spec, ka.sample(spec, 200)), tmp_path)


@pytest.mark.parametrize(("name", "status"), [("bilinear", "certified"), ("paper", "infeasible")])
def test_only_verify_gives_a_verdict(name, status, spec_of, designed, monkeypatch):
    def reject(*_):
        raise ka.ProofFailure("it is rejected")

    assert designed(name).status == status
    monkeypatch.setattr(ka.Result, "verify", reject)
    result = ka.design(spec_of(name), designed(name).data)
    assert result.status == "inconclusive"
    assert "it is rejected" in result.reason
