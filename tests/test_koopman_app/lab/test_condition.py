from dataclasses import replace

import numpy as np
import pytest
import sympy as sp

import koopman_app as ka
import sosmodel as sm
from koopman_app.lab.conditions.decrease import SampleDecrease
from koopman_app.lab.conditions.formulation import Plan, formulate
from koopman_app.lab.conditions.regional import Rate
from koopman_app.lab.norm_bound.sample_trials import conditioning


@pytest.mark.parametrize(
    ("name", "plan"), [("paper", Plan(1, 2)), ("paper, state", Plan(1, 0, 3, (0.5,)))]
)
def test_the_stored_form_is_a_congruence_of_the_printed_matrix(name, plan, spec_of):
    spec = spec_of(name)
    sigma, formulation = ka.ConsistentSet(spec, ka.sample(spec, 12)), formulate(spec, plan)
    program, T = sm.Program(formulation.indeterminates), conditioning(formulation, sigma)
    H, W = (program.symmetric_matrix(letter, formulation.size) for letter in "HW")
    unknowns = H, formulation.gain(program), formulation.multipliers(program, 3)
    stored, unscaled = (
        SampleDecrease(formulation, sigma, np.arange(3), t) for t in (T, np.eye(len(T)))
    )

    def printed(rate):
        H, L, multipliers = unknowns
        M = sigma.M(multipliers.tau, np.arange(3), formulation.size)
        return sm.symmetric_blocks(formulation.blocks(H, L, M, multipliers, rate))

    assert stored.matrix(*unknowns, Rate()) == T @ printed(Rate()) @ T.T
    assert sp.Matrix(T).applyfunc(sp.Rational).det() != 0
    if not formulation.is_global:
        return

    n, rate = formulation.size, Rate(rho=program.scalar("rho"))
    corner = sm.symmetric_blocks([[W, H], [rate.rho * sm.eye(n)]]) * formulation.d
    total = sm.block_diag(unscaled.matrix(*unknowns, Rate(), W), sm.zeros(n, n))
    total += sm.block_diag(sm.zeros(len(T) - n), corner)
    assert total == printed(rate)


def test_the_open_condition_gives_what_design_gives(spec_of, tmp_path):
    condition = ka.Condition(spec := spec_of("twin"), data := ka.sample(spec, 40))
    bases = condition.program.compile().bases(condition.decrease)
    assert len(bases["Newton polytope"]) == 14
    assert r"\rho d I" in sp.latex(condition)
    result = condition.result(solution := condition.program.solve())
    assert result.controller.rho == pytest.approx(solution.value, rel=1e-9)
    assert ka.design(spec, data).controller.rho == pytest.approx(solution.value, rel=4e-3)
    assert ka.load_controller(result.save(tmp_path)).formulas == result.controller.formulas
    assert all(step.holds for step in ka.check_theorem(result, points=2))


@pytest.mark.parametrize("name", ["two inputs", "paper, state", "bilinear", "cubic", "lifted"])
def test_every_variant_opens(name, spec_of, tmp_path):
    spec = spec_of(name)
    region = None if name == "two inputs" else 0.6 * spec.system.states.reach
    condition = ka.Condition(spec, ka.sample(spec, 60), region=region)
    result = condition.result(condition.program.solve())
    assert result.status == "certified", result.reason
    run = ka.load_controller(result.save(tmp_path)).simulate(result.controller.edge_points(9), 1)
    assert (run.V[1] <= result.controller.contraction * run.V[0]).all()


def test_a_constraint_an_objective_and_a_rate_of_ones_own(spec_of):
    spec = spec_of("bilinear", {"design.objective": "feasible"})
    condition = ka.Condition(spec, ka.sample(spec, 60), region=[0.25])
    condition.program.require(condition.H == 1)
    condition.program.maximize(condition.L)
    solution = condition.program.solve(parameters={condition.contraction: 0.9})
    controller = condition.result(solution).controller
    # At x = -0.25 the input's effect is 0.75, and x must shrink by sqrt(0.9) in a step. The
    # model and the residual each take up to 6e-4 of the 7.5e-3 that a unit of input gives.
    weakest = -(1 + 100 * (1 - 0.9**0.5)) / 0.75
    assert controller.contraction == 0.9
    assert 1.25 * weakest < controller.gains.item() < weakest


@pytest.mark.parametrize(("factor", "status"), [(0.99, "certified"), (1.2, "inconclusive")])
def test_a_varied_block_cannot_forge_a_result(factor, status, spec_of):
    def vary(condition):
        *rows, (last,) = condition.blocks
        return [*rows, [factor * last]]

    spec = spec_of("bilinear")
    condition = ka.Condition(spec, ka.sample(spec, 60), vary=vary)
    condition.program.require(condition.H >= 0.01)
    condition.program.maximize(condition.L)
    result = condition.result(solution := condition.program.solve())
    assert (solution.proved, result.status) == (True, status)
    assert status == "certified" or "not shown that V decreases" in result.reason


def test_an_infeasible_program_is_blamed_on_the_spec_only_with_evidence(spec_of):
    for name, status in (("bilinear", "inconclusive"), ("uncontrollable", "infeasible")):
        condition = ka.Condition(spec := spec_of(name), ka.sample(spec, 40))
        condition.program.require(condition.H[0, 0] <= -1)
        assert condition.result(condition.program.solve()).status == status


def test_every_step_of_the_papers_proof_holds(designed):
    steps = ka.check_theorem(designed("twin"), points=10)
    assert len(steps) == 8
    assert all(step.holds for step in steps)


def test_every_step_of_the_papers_proof_can_fail(designed):
    result = designed("twin")

    def failing(**changes):
        return {
            step.name
            for step in ka.check_theorem(replace(result, **changes), points=10)
            if not step.holds
        }

    too_fast = replace(result.controller, rho=20.0, contraction=0.95)
    outsider = replace(result.proof, member=result.proof.member + 0.5)
    names = {step.name for step in ka.check_theorem(result, points=1)}
    assert names - failing(controller=too_fast) == {"S(z) >= 0 on boundary models"}
    assert "S(z) >= 0 on boundary models" in failing(proof=outsider)
