"""From a solved trial to a controller in floats, and a proof about that very controller."""

from contextlib import suppress
from dataclasses import replace

import sosmodel as sm
from koopman_app.errors import ProofFailure
from koopman_app.results.controller import Controller
from koopman_app.results.proof import Claims, Proof, check_all_but_programs
from koopman_app.synthesis.designer import Designer, Trial
from koopman_app.synthesis.rounded import rounded, with_claims


def certify(designer: Designer, trial: Trial) -> tuple[Controller, Proof]:
    """The trial's controller at its highest level, with its proof; or ProofFailure."""
    designer.effort.deadline.progress("proving the result")
    if trial.solution.solver == "native" and not trial.solution.proved:
        with suppress(ProofFailure):  # Its points are well inside the cone, as a rule.
            return _proved(designer, trial)
    # The exact point has room to be rounded, and true zeros where the structure forces them.
    if not (exact := trial.solution.prove()):
        raise ProofFailure(exact.reason)
    return _proved(designer, replace(trial, solution=exact))


def _proved(designer: Designer, trial: Trial) -> tuple[Controller, Proof]:
    form, formulation, solver = trial.form, trial.formulation, designer.effort.solver
    controller, hint, stretched = rounded(trial, designer.spec), trial.solution.certificate, None
    claims = Claims(formulation, controller)
    if trial.rate.excess is not None or formulation.plan.lean:
        stretched = controller.contraction, float(trial.value(trial.rate.excess or 0))
    assert hint is not None
    # The trial's certificate usually survives the rounding of P and K.
    decrease = claims.decrease(form, stretched).verify(hint)
    if not decrease.proved:
        decrease = claims.decrease(form := designer.conditioned(form), stretched).solve(solver)
    certificate = _certificate(decrease, "V decreases as the condition asks")

    controller = replace(controller, level=_highest_level(claims, solver))
    if designer.objection(form, controller):
        controller = replace(controller, level=min(controller.level, 1.0))
    if (objection := designer.objection(form, controller)) is not None:
        raise ProofFailure(objection)
    if stretched is not None:
        controller = with_claims(controller, *stretched, formulation.plan.stretch)
    claims, contains = Claims(formulation, controller), None
    limits = _certificate(claims.limits().solve(solver), "H and the limits hold")
    if (program := claims.contains()) is not None:
        contains = _certificate(program.solve(solver), "design.contains is certified")
    member, samples, transform, rows = designer.evidence(form)
    proof = Proof(
        formulation.plan, member, samples, transform, certificate, limits, contains, stretched, rows
    )
    check_all_but_programs(designer.spec, designer.data, controller, proof)
    return controller, proof


def _certificate(solution: sm.Solution, claim: str) -> sm.Certificate:
    if not solution.proved or solution.certificate is None:
        raise ProofFailure(f"it is not shown that {claim} ({solution.status}: {solution.reason})")
    return solution.certificate


def _highest_level(claims: Claims, solver: str) -> float:
    """A little under the highest level at which the states and inputs stay in their boxes."""
    program = sm.Program(claims.formulation.indeterminates)
    inverse_level = program.scalar("1 / level")
    claims.require_boxes(program, inverse_level)
    program.minimize(inverse_level)
    best = program.solve(solver, tolerance=2e-5, prove=False)
    if best.value is None:
        raise ProofFailure(f"no level keeps the inputs in their box: {best.reason}")
    return float(f"{0.9999 / best.value:.6g}")
