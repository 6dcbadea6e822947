"""From solved trials to a `Result`. Every verdict here is that of `Result.verify`."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import sosmodel as sm
from koopman_app.lab.conditions.formulation import Formulation
from koopman_app.lab.errors import ProofFailure
from koopman_app.lab.results.controller import Controller
from koopman_app.lab.results.proof import Claims, Proof
from koopman_app.lab.results.result import Result
from koopman_app.lab.search.designer import Problem, Trial
from koopman_app.lab.search.refusal import Refusal
from koopman_app.lab.search.rounded import rounded, with_claims
from sosmodel.support import significant

# The highest level is found to this accuracy, and the one that is claimed is a little lower, so
# that its proof has room.
_LEVEL_TOLERANCE = 2e-5
_LEVEL_SHARE = 0.9999
_LEVEL_DIGITS = 6


def conclude(problem: Problem, outcome: Sequence[Trial] | Refusal) -> Result:
    """The result for a refusal, or for the first of some solved trials that can be proved."""
    if isinstance(outcome, Refusal):
        return _refused(problem, outcome)
    problem.deadline.progress("proving the result")
    failure = None
    for candidate in _candidates(problem, outcome):
        failure = candidate if isinstance(candidate, ProofFailure) else _failure_of(candidate)
        if failure is None and isinstance(candidate, Result):
            return candidate
    reason = f"A controller was found but not proved: {failure}. Try another objective or degree."
    return Result("inconclusive", reason, problem.spec, problem.data)


def _refused(problem: Problem, refusal: Refusal) -> Result:
    """The result for a refusal. One whose evidence `Result.verify` rejects is inconclusive."""
    spec, data = problem.spec, problem.data
    result = Result(refusal.status, refusal.reason, spec, data, witness=refusal.witness)
    if refusal.status == "inconclusive" or (failure := _failure_of(result)) is None:
        return result
    reason = f"It seems {refusal.status}, but the evidence fails its check: {failure}."
    return Result("inconclusive", reason, spec, data)


def _failure_of(result: Result) -> ProofFailure | None:
    """Why `Result.verify` rejects a result's verdict; None if it accepts it."""
    try:
        result.verify(result.status)
    except ProofFailure as failure:
        return failure
    return None


def _candidates(problem: Problem, trials: Sequence[Trial]) -> Iterator[Result | ProofFailure]:
    """Unchecked results for each trial, the cheapest first; or why one could not be made."""
    for trial in trials:
        for solution in _solutions(trial.solution):
            try:
                yield from _results(problem, replace(trial, solution=solution))
            except ProofFailure as failure:
                yield failure


def _solutions(solution: sm.Solution) -> Iterator[sm.Solution]:
    """The points to round a controller from, the cheapest first."""
    if solution.solver == "native" and not solution.proved:
        yield solution  # Its points are well inside the cone, as a rule.
    # The exact point has room to be rounded, and true zeros where the structure forces them.
    yield solution.prove()


def _results(problem: Problem, trial: Trial) -> Iterator[Result]:
    """The trial's rounded controller with its own certificate of decrease, then with a new one."""
    if trial.solution.certificate is None:
        raise ProofFailure(trial.solution.reason)
    formulation = trial.decrease.formulation
    controller = _at_highest_level(problem, formulation, rounded(trial, problem.spec))
    stretched = None
    if trial.terms.rate.excess is not None or formulation.plan.lean:
        stretched = controller.contraction, float(trial.value(trial.terms.rate.excess))
        controller = with_claims(controller, *stretched, trial.floor, trial.plan.stretch)

    claims = Claims(formulation, controller)
    limits = _certificate(claims.limits(), problem, "H and the limits hold")
    contains = None
    if (program := claims.contains()) is not None:
        contains = _certificate(program, problem, "design.contains is certified")
    proof = Proof(
        **vars(trial.models),
        plan=trial.plan,
        decrease=trial.solution.certificate,  # It usually survives the rounding of P and K.
        limits=limits,
        contains=contains,
        stretched=stretched,
    )
    solver = trial.solution.solver
    result = Result("certified", None, problem.spec, problem.data, controller, proof, solver=solver)
    yield result

    program = claims.decrease(trial.decrease, stretched)
    again = _certificate(program, problem, "V decreases as the condition asks")
    yield replace(result, proof=replace(proof, decrease=again))


def _certificate(program: sm.Program, problem: Problem, claim: str) -> sm.Certificate:
    solution = program.solve(problem.solver)
    if not solution.proved or solution.certificate is None:
        raise ProofFailure(f"it is not shown that {claim} ({solution.status}: {solution.reason})")
    return solution.certificate


def _at_highest_level(
    problem: Problem, formulation: Formulation, controller: Controller
) -> Controller:
    """The controller, a little under the highest level at which x and u stay in their boxes."""
    claims = Claims(formulation, controller)
    candidate = claims.candidate()
    program = candidate.program
    inverse_level = program.scalar("1 / level")
    claims.require_boxes(candidate, inverse_level)
    program.minimize(inverse_level)
    best = program.solve(problem.solver, tolerance=_LEVEL_TOLERANCE, prove=False)
    if best.value is None:
        raise ProofFailure(f"no level keeps the inputs in their box: {best.reason}")
    level = significant(_LEVEL_SHARE / best.value, _LEVEL_DIGITS)
    # An estimated bound counts only where there are samples, and the trial kept the level 1 there.
    return replace(controller, level=min(level, 1.0) if problem.spec.from_data else level)
