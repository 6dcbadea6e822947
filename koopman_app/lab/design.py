"""From a spec and data to a proved controller or an explained refusal."""

import time
from collections.abc import Callable
from dataclasses import replace

import sosmodel as sm
from koopman_app.lab.data.dataset import Dataset
from koopman_app.lab.errors import InputError
from koopman_app.lab.norm_bound import stages as norm_stages
from koopman_app.lab.norm_bound.designer import LemmaDesigner
from koopman_app.lab.norm_bound.global_search import global_trials
from koopman_app.lab.results.result import Result
from koopman_app.lab.row_bound import stages as row_stages
from koopman_app.lab.row_bound.designer import RowDesigner
from koopman_app.lab.row_bound.pushes import advice_on_pushes
from koopman_app.lab.row_bound.start import row_designer
from koopman_app.lab.search.conclusion import conclude
from koopman_app.lab.search.designer import Problem
from koopman_app.lab.search.refusal import Refusal
from koopman_app.lab.search.settings import SETTINGS
from koopman_app.lab.spec.residual import RowResidual
from koopman_app.lab.spec.spec import Spec, is_given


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
        from koopman_app.lab.data.logs import load_data  # pandas is slow to import

        data = load_data(spec)
    return data.within(spec.system, spec.data.outside)


def designer_for(problem: Problem) -> LemmaDesigner | RowDesigner | Refusal:
    """The designer for the spec's kind of bound, or why the data give no bound for each row."""
    if not isinstance(problem.spec.bound, RowResidual):
        return LemmaDesigner(problem)
    return row_designer(problem, problem.spec.bound)


def _design_on_a_region(problem: Problem) -> Result:
    designer = designer_for(problem)
    if isinstance(designer, Refusal):
        return conclude(problem, designer)
    if isinstance(designer, LemmaDesigner):
        return conclude(designer.problem, norm_stages.search(designer))
    return conclude(designer.problem, row_stages.search(designer))


def _with_advice_on_pushes(result: Result, problem: Problem) -> Result:
    """A burst that the bound must cover explains a refusal, and else a high floor."""
    if not (advice := advice_on_pushes(problem.spec, problem.data)):
        return result
    if result.controller is None:
        return replace(result, reason=f"{result.reason} {advice}.")
    return replace(result, data=replace(result.data, notes=(*result.data.notes, advice)))
