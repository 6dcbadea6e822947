"""From a spec and data to a proved controller or an explained refusal."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

import sosmodel as sm
from koopman_app.conditions.decrease import Decrease
from koopman_app.conditions.formulation import at_point, printed_plan
from koopman_app.data.dataset import Dataset
from koopman_app.data.lifted import typical_step
from koopman_app.data.logs import load_data
from koopman_app.errors import InputError, ProofFailure
from koopman_app.results.result import Result
from koopman_app.spec.spec import Spec
from koopman_app.synthesis.designer import Designer, Effort, Refusal, Trial
from koopman_app.synthesis.diagnosis import data_refusal, last_refusal, pointwise_refusal
from koopman_app.synthesis.goals import AsPrinted, Contracts, Fits
from koopman_app.synthesis.lemma_designer import LemmaDesigner
from koopman_app.synthesis.proving import certified, failure_of
from koopman_app.synthesis.rows.designer import RowDesigner
from koopman_app.synthesis.rows.diagnosis import row_refusal
from koopman_app.synthesis.rows.start import row_designer
from koopman_app.synthesis.search import RegionSearch, equations_of, require_affordable

_SEARCH_SHARE = 0.85  # of a time limit; the rest is for the proof


def design(
    spec: Spec,
    data: Dataset | None = None,
    *,
    solver: str = "auto",
    progress: Callable[[str], None] | None = None,
    time_limit: float | None = None,
) -> Result:
    """Design a controller from `data`, by default the spec's files. The dynamics are never read.

    The result is "certified" only if its controller is proved in exact arithmetic, and "infeasible"
    or "inconsistent" only with exact evidence. Its `reason` then says what to try. `progress` is
    told each step. Shortly before `time_limit` seconds, the search stops and the best set so far
    is proved. Bad input raises InputError.
    """
    if time_limit is not None and not (isinstance(time_limit, int | float) and time_limit > 0):
        raise InputError(f"a time limit is a positive number of seconds, got {time_limit!r}")
    deadline = sm.Deadline(time_limit, progress)
    effort = Effort(solver, deadline.share(_SEARCH_SHARE))
    try:
        data = checked_data(spec, data, solver)
        designer = designer_for(spec, data, effort)
        if isinstance(designer, Refusal):
            result = refused(spec, data, designer)
        else:
            result = conclude(designer, _trials(designer))
    except sm.ModelError as error:
        raise InputError(str(error)) from None
    return replace(result, seconds=time.monotonic() - deadline.started)


def checked_data(spec: Spec, data: Dataset | None, solver: str) -> Dataset:
    """Read the data, and refuse at once what would only fail later."""
    if solver.lower() != "auto":
        program = sm.Program()
        program.require(program.scalar("t") >= 1)
        if (probe := program.solve(solver)).status != "solved":
            raise InputError(probe.reason)
    if "denominator" in spec.source.get("design", {}):
        verdict = sm.certify(spec.design.denominator, strict=True)
        if not verdict.proved:
            raise InputError(
                f"design.denominator must be strictly SOS, and is not shown to be: {verdict.reason}"
            )
    return (load_data(spec) if data is None else data).within(spec.system, spec.data.outside)


def designer_for(spec: Spec, data: Dataset, effort: Effort) -> Designer | Refusal:
    """The designer for the spec's kind of bound, or what is wrong with the data."""
    if spec.row_residual is not None:
        return row_designer(spec, data, spec.row_residual, effort)
    designer = LemmaDesigner(spec, data, effort)
    if spec.design.condition == "global" and len(designer.samples):
        require_affordable(equations_of(designer.form(printed_plan(spec))))
    return data_refusal(designer.consistent) or designer


def refused(spec: Spec, data: Dataset, refusal: Refusal) -> Result:
    """The result for a refusal. One whose evidence `Result.verify` rejects is inconclusive."""
    result = Result(refusal.status, refusal.reason, spec, data, witness=refusal.witness)
    if refusal.status == "inconclusive" or (failure := failure_of(result)) is None:
        return result
    reason = f"It seems {refusal.status}, but the evidence fails its check: {failure}."
    return Result("inconclusive", reason, spec, data)


def conclude(designer: Designer, outcome: Sequence[Trial] | Refusal) -> Result:
    """The result for a refusal, or for the first of these solved trials that can be proved."""
    spec, data = designer.spec, designer.data
    for trial in [] if isinstance(outcome, Refusal) else outcome:
        try:
            return certified(designer, trial)
        except ProofFailure as failure:
            reason = f"A controller was found but not proved: {failure}."
            outcome = Refusal("inconclusive", f"{reason} Try another objective or degree.")
    assert isinstance(outcome, Refusal)
    return refused(spec, data, outcome)


def slow_decay(designer: Designer) -> float:
    """A hundredth of a typical step, which hardly limits the set as a rule."""
    if isinstance(designer, LemmaDesigner):
        return float(f"{typical_step(designer.consistent) / 100:.1g}")
    data, centre = designer.data, designer.spec.system.states.equilibrium
    steps = np.abs(data.x_next - data.x).mean(axis=0) / np.abs(data.x - centre).mean(axis=0)
    return float(f"{np.clip(steps.min(), 1e-6, 1) / 500:.1g}")


def _trials(designer: Designer) -> list[Trial] | Refusal:
    """Solved trials, the best first, or why there is none."""
    request, failures = designer.spec.design, list[Trial]()
    slow = request.contraction or 1 - slow_decay(designer)
    if isinstance(designer, LemmaDesigner) and request.condition == "global":
        trials = _global_trials(designer, failures)
    elif isinstance(designer, LemmaDesigner) and (refusal := pointwise_refusal(designer)):
        return refusal
    else:
        if isinstance(designer, LemmaDesigner) and request.contraction is None:
            slow = _slow_enough(designer)
        search = RegionSearch(designer, slow)
        trials, failures = search.candidates(), search.failures
    if trials:
        return trials
    if designer.effort.deadline.has_passed:
        return Refusal("inconclusive", "The time limit passed before any set was found. Raise it.")
    if isinstance(designer, LemmaDesigner):
        at_one_point = pointwise_refusal(designer) if request.condition == "global" else None
        return at_one_point or last_refusal(designer, failures)
    assert isinstance(designer, RowDesigner)
    return row_refusal(designer, failures, slow)


def _global_trials(designer: LemmaDesigner, failures: list[Trial]) -> list[Trial]:
    request, form = designer.spec.design, designer.form(printed_plan(designer.spec))
    designer.effort.deadline.progress(f"solving condition (10) with alpha = {request.alpha}")
    if not (trial := designer.run(form, AsPrinted(request.rho, request.objective == "rate"))):
        failures.append(trial)
        return []
    if request.objective != "region":
        return [trial]
    rho = request.rho or max(
        2 * float(trial.value(trial.rate.rho)), 100 / typical_step(designer.consistent)
    )
    largest = designer.run(form, Fits(form.formulation, 1 - 1 / rho, maximise=True))
    return [largest, trial] if largest else [trial]


def _slow_enough(designer: LemmaDesigner) -> float:
    """A contraction that the condition meets at the equilibrium, with room."""
    origin = Decrease(at_point(designer.spec), designer.consistent, designer.samples, None)
    for share in (1, 0.1, 0.01):
        decay = float(f"{share * slow_decay(designer):.1g}")
        if designer.run(origin, Contracts(1 - 2 * decay), exploring=True):
            break
    return 1 - decay
