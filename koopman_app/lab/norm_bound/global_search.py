"""Solving condition (10) itself, which has no region to search for."""

from collections.abc import Sequence

from koopman_app.lab.conditions.formulation import formulate, printed_plan
from koopman_app.lab.data.lifted import typical_step
from koopman_app.lab.norm_bound.diagnosis import data_refusal, last_refusal, pointwise_refusal
from koopman_app.lab.norm_bound.sample_trials import SampleTrials
from koopman_app.lab.search.designer import Problem, Trial, require_affordable
from koopman_app.lab.search.goals import WithinLimits, as_printed
from koopman_app.lab.search.refusal import OUT_OF_TIME, Refusal

# For the largest set, rho is at least this multiple of one that is known to work, and 1 / rho at
# most this share of a typical step. The rate then hardly limits the set.
_RHO_ROOM = 2
_SLOW_STEPS = 100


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
