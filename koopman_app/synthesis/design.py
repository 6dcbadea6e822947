"""From a spec and data to a proved controller or an explained refusal."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace

import sosmodel as sm
from koopman_app.conditions.formulation import formulate, printed_plan
from koopman_app.data.dataset import Dataset
from koopman_app.data.lifted import typical_step
from koopman_app.data.logs import load_data
from koopman_app.errors import InputError
from koopman_app.identification.pushes import advice_on_pushes
from koopman_app.results.result import Result
from koopman_app.spec.spec import Spec, is_given
from koopman_app.synthesis.designer import Designer, Problem, Trial, require_affordable
from koopman_app.synthesis.diagnosis import data_refusal, last_refusal, pointwise_refusal
from koopman_app.synthesis.goals import WithinLimits, as_printed
from koopman_app.synthesis.lemma_designer import LemmaDesigner
from koopman_app.synthesis.proving import conclude
from koopman_app.synthesis.refusal import OUT_OF_TIME, Refusal
from koopman_app.synthesis.rows.start import row_designer
from koopman_app.synthesis.sample_trials import SampleTrials
from koopman_app.synthesis.search import search_regions
from koopman_app.synthesis.settings import SETTINGS

# For the largest set, rho is at least this multiple of one that is known to work, and 1 / rho at
# most this share of a typical step. The rate then hardly limits the set.
_RHO_ROOM = 2
_SLOW_STEPS = 100


@sm.literal_floats()
def design(
    spec: Spec,
    data: Dataset | None = None,
    *,
    solver: str = "auto",
    progress: Callable[[str], None] | None = None,
    time_limit: float | None = None,
) -> Result:
    """Design a controller from samples. The spec's dynamics are never read.

    Parameters
    ----------
    spec
        The plant's names and limits, the residual bound, and what is asked for.
    data
        The samples; by default those in the spec's files.
    solver
        "auto", "native", "matrix-free", "clarabel", "scs" or "mosek".
    progress
        A function that is told each step, in words.
    time_limit
        Shortly before so many seconds, the search stops and the best set so far is proved.

    Returns
    -------
    Result
        It is "certified" only if `Result.verify` accepts its controller, and "infeasible" or
        "inconsistent" only with exact evidence. Without a controller, its `reason` says what to
        try. Bad input raises InputError.

    Examples
    --------
    >>> result = ka.design(spec, ka.sample(spec, 60))
    >>> result.status
    'certified'
    """
    if time_limit is not None and not (isinstance(time_limit, int | float) and time_limit > 0):
        raise InputError(f"a time limit is a positive number of seconds, got {time_limit!r}")
    deadline = sm.Deadline(time_limit, progress)
    search_deadline = deadline.share(SETTINGS.search_share)
    try:
        problem = Problem(spec, checked_data(spec, data, solver), solver, search_deadline)
        if spec.design.condition == "global":
            result = conclude(problem, global_trials(problem))
        else:
            result = _with_advice_on_pushes(_design_on_a_region(problem), problem)
    except sm.ModelError as error:
        raise InputError(str(error)) from None
    return replace(result, seconds=time.monotonic() - deadline.started)


def checked_data(spec: Spec, data: Dataset | None, solver: str) -> Dataset:
    """Return the samples within the boxes, after refusing at once what would only fail later."""
    if solver.lower() != "auto":
        program = sm.Program()
        program.require(program.scalar("t") >= 1)
        probe = program.solve(solver)
        if not probe:
            raise InputError(probe.reason)
    if is_given(spec, "design.denominator"):
        verdict = sm.certify(spec.design.denominator, strict=True)
        if not verdict.proved:
            raise InputError(
                f"design.denominator must be strictly SOS, and is not shown to be: {verdict.reason}"
            )
    if data is None:
        data = load_data(spec)
    return data.within(spec.system, spec.data.outside)


def designer_for(problem: Problem) -> Designer | Refusal:
    """The designer for the spec's kind of bound, or why the data give no bound for each row."""
    if problem.spec.row_residual is None:
        return LemmaDesigner(problem)
    return row_designer(problem, problem.spec.row_residual)


def _design_on_a_region(problem: Problem) -> Result:
    designer = designer_for(problem)
    if isinstance(designer, Refusal):
        return conclude(problem, designer)
    refusal = designer.refusal_from_data() or designer.refusal_at_a_point()
    return conclude(designer.problem, refusal or search_regions(designer))


def _with_advice_on_pushes(result: Result, problem: Problem) -> Result:
    """A burst that the bound must cover explains a refusal, and else a high floor."""
    if not (advice := advice_on_pushes(problem.spec, problem.data)):
        return result
    if result.controller is None:
        return replace(result, reason=f"{result.reason} {advice}.")
    return replace(result, data=replace(result.data, notes=(*result.data.notes, advice)))


def global_trials(problem: Problem) -> Sequence[Trial] | Refusal:
    """Solve condition (10). Return the solved trials, the best first, or why there is none."""
    spec = problem.spec
    trials = SampleTrials(problem)
    formulation = formulate(spec, printed_plan(spec))
    if len(trials.samples):
        require_affordable(trials.as_printed(formulation).equations)
    if refusal := data_refusal(trials.consistent):
        return refusal

    problem.deadline.progress(f"solving condition (10) with alpha = {spec.design.alpha}")
    first = trials.solve(formulation, as_printed, problem.solver)
    if not first and problem.deadline.has_passed:
        return OUT_OF_TIME
    if not first:
        return pointwise_refusal(trials) or last_refusal(trials, [first])
    if spec.design.objective != "region":
        return [first]

    working_rho = float(first.value(first.terms.rate.rho))
    slow_rho = max(_RHO_ROOM * working_rho, _SLOW_STEPS / typical_step(trials.consistent))
    goal = WithinLimits(1 - 1 / (spec.design.rho or slow_rho), maximise=True)
    largest = trials.solve(formulation, goal, problem.solver)
    return [largest, first] if largest else [first]
