"""From a spec and data to a proved controller or an explained refusal."""

import time
from collections.abc import Callable, Sequence

import sosmodel as sm
from koopman_app.errors import InputError, ProofFailure
from koopman_app.inputs.dataset import Dataset
from koopman_app.inputs.lifted import typical_step
from koopman_app.inputs.logs import load_data
from koopman_app.inputs.spec import Spec
from koopman_app.paper.variants import at_point, formulate, printed_plan
from koopman_app.results.result import Result
from koopman_app.synthesis.consistent_set import ConsistentSet
from koopman_app.synthesis.diagnosis import Refusal, data_refusal, last_refusal, pointwise_refusal
from koopman_app.synthesis.goals import AsPrinted, Contracts, Fits
from koopman_app.synthesis.proving import certify
from koopman_app.synthesis.search import RegionSearch, require_affordable
from koopman_app.synthesis.trial import Synthesis, Trial


def design(
    spec: Spec,
    data: Dataset | None = None,
    *,
    solver: str = "auto",
    progress: Callable[[str], None] | None = None,
) -> Result:
    """Design a controller from `data`, by default the spec's files. The dynamics are never read.

    The result is "certified" only if its controller is proved in exact arithmetic, and "infeasible"
    or "inconsistent" only with exact evidence. Its `reason` then says what to try. `progress` is
    told each step. Bad input raises InputError.
    """
    started = time.perf_counter()
    try:
        synthesis = prepare(spec, data, solver, progress)
        return conclude(
            synthesis, data_refusal(synthesis.consistent) or _trials(synthesis), started
        )
    except sm.ModelError as error:
        raise InputError(str(error)) from None


def prepare(
    spec: Spec, data: Dataset | None, solver: str, progress: Callable[[str], None] | None
) -> Synthesis:
    """Read the data, and refuse at once what would only fail later."""
    if solver.lower() != "auto":
        program = sm.Program()
        program.require(program.scalar("t") >= 1)
        if (probe := program.solve(solver)).status != "solved":
            raise InputError(probe.reason)
    data = (load_data(spec) if data is None else data).within(spec.system, spec.data.outside)
    synthesis = Synthesis(spec, ConsistentSet(spec, data), solver, progress or (lambda _: None))
    if spec.design.condition == "global" and len(synthesis.samples):
        require_affordable(synthesis.equations(formulate(spec, printed_plan(spec))))
    if "denominator" in spec.source.get("design", {}):
        verdict = sm.certify(spec.design.denominator, strict=True)
        if not verdict.proved:
            raise InputError(
                f"design.denominator must be strictly SOS, and is not shown to be: {verdict.reason}"
            )
    return synthesis


def conclude(synthesis: Synthesis, outcome: Sequence[Trial] | Refusal, started: float) -> Result:
    """The result for a refusal, or for the first of these solved trials that can be proved."""
    spec, data = synthesis.spec, synthesis.consistent.data
    for trial in [] if isinstance(outcome, Refusal) else outcome:
        try:
            controller, proof = certify(synthesis, trial)
        except ProofFailure as failure:
            reason = f"A controller was found but not proved: {failure}."
            outcome = Refusal("inconclusive", f"{reason} Try another objective or degree.")
            continue
        solver, seconds = trial.solution.solver, time.perf_counter() - started
        return Result("certified", None, spec, data, controller, proof, None, solver, seconds)
    assert isinstance(outcome, Refusal)
    seconds = time.perf_counter() - started
    return Result(
        outcome.status, outcome.reason, spec, data, None, None, outcome.witness, None, seconds
    )


def slow_contraction(synthesis: Synthesis) -> float:
    """A contraction that hardly limits the set: a hundredth of a typical step, or less."""
    origin = at_point(synthesis.spec)
    for share in (1e-2, 1e-3, 1e-4):
        decay = float(f"{share * typical_step(synthesis.consistent):.1g}")
        if synthesis.run(origin, Contracts(1 - 2 * decay), exploring=True).solution:
            break
    return 1 - decay


def _trials(synthesis: Synthesis) -> list[Trial] | Refusal:
    """Solved trials, the best first, or why there is none."""
    spec, request = synthesis.spec, synthesis.spec.design
    if request.condition == "global":
        formulation = formulate(spec, printed_plan(spec))
        synthesis.progress(f"solving condition (10) with alpha = {request.alpha}")
        trial = synthesis.run(formulation, AsPrinted(request.rho, request.objective == "rate"))
        if not trial.solution:
            return pointwise_refusal(synthesis) or last_refusal(synthesis, [trial])
        if request.objective != "region":
            return [trial]
        rho = request.rho or max(
            2 * float(trial.value(trial.rate.rho)), 100 / typical_step(synthesis.consistent)
        )
        largest = synthesis.run(formulation, Fits(formulation, 1 - 1 / rho, maximise=True))
        return [largest, trial] if largest.solution else [trial]

    if (refusal := pointwise_refusal(synthesis)) is not None:
        return refusal
    search = RegionSearch(synthesis, request.contraction or slow_contraction(synthesis))
    return search.candidates() or last_refusal(synthesis, search.failures)
