"""From a solved trial to a controller in floats, and a proof about that very controller."""

from collections.abc import Iterator
from dataclasses import replace

import sosmodel as sm
from koopman_app.errors import ProofFailure
from koopman_app.results.proof import Claims, Form, Proof
from koopman_app.results.result import Result
from koopman_app.synthesis.designer import Designer, Trial
from koopman_app.synthesis.rounded import rounded, with_claims


def certified(designer: Designer, trial: Trial) -> Result:
    """The trial's controller at its highest level, once `Result.verify` accepts it.

    Raises the last ProofFailure if it accepts no candidate.
    """
    designer.effort.deadline.progress("proving the result")
    failure = None
    for solution in _solutions(trial.solution):
        try:
            for result in _candidates(designer, replace(trial, solution=solution)):
                if (failure := failure_of(result)) is None:
                    return result
        except ProofFailure as error:
            failure = error
    assert failure is not None
    raise failure


def failure_of(result: Result) -> ProofFailure | None:
    """Why `Result.verify` rejects a result's verdict; None if it accepts it."""
    try:
        result.verify(result.status)
    except ProofFailure as failure:
        return failure
    return None


def _solutions(solution: sm.Solution) -> Iterator[sm.Solution]:
    """The points to round a controller from, the cheapest first."""
    if solution.solver == "native" and not solution.proved:
        yield solution  # Its points are well inside the cone, as a rule.
    # The exact point has room to be rounded, and true zeros where the structure forces them.
    if not (exact := solution.prove()):
        raise ProofFailure(exact.reason)
    yield exact


def _candidates(designer: Designer, trial: Trial) -> Iterator[Result]:
    """The rounded controller with the trial's own certificate of decrease, and with a new one."""
    formulation, solver = trial.formulation, designer.effort.solver
    controller = rounded(trial, designer.spec)
    stretched = None
    if trial.rate.excess is not None or formulation.plan.lean:
        stretched = controller.contraction, float(trial.value(trial.rate.excess or 0))

    level = _highest_level(Claims(formulation, controller), solver)
    controller = replace(controller, level=level)
    if designer.objection(trial.form, controller):
        controller = replace(controller, level=min(level, 1.0))
    if (objection := designer.objection(trial.form, controller)) is not None:
        raise ProofFailure(objection)
    if stretched is not None:
        controller = with_claims(controller, *stretched, formulation.plan.stretch)

    claims = Claims(formulation, controller)
    limits = _certificate(claims.limits().solve(solver), "H and the limits hold")
    contains = None
    if (program := claims.contains()) is not None:
        contains = _certificate(program.solve(solver), "design.contains is certified")

    def result(form: Form, decrease: sm.Certificate) -> Result:
        member, samples, transform, rows = designer.evidence(form)
        proof = Proof(
            formulation.plan,
            member,
            samples,
            transform,
            decrease,
            limits,
            contains,
            stretched,
            rows,
        )
        spec, data = designer.spec, designer.data
        return Result(
            "certified", None, spec, data, controller, proof, solver=trial.solution.solver
        )

    # The trial's certificate usually survives the rounding of P and K.
    assert trial.solution.certificate is not None
    yield result(trial.form, trial.solution.certificate)
    form = designer.conditioned(trial.form)
    again = claims.decrease(form, stretched).solve(solver)
    yield result(form, _certificate(again, "V decreases as the condition asks"))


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
