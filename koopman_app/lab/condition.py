"""A spec's condition as a program that anyone can read, change and solve."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace

import sympy as sp

import sosmodel as sm
from koopman_app.lab.conditions.decrease import Decrease
from koopman_app.lab.conditions.formulation import Candidate, Plan, formulate, printed_plan
from koopman_app.lab.conditions.regional import Multipliers, Rate, regional_latex
from koopman_app.lab.data.dataset import Dataset
from koopman_app.lab.design import checked_data, designer_for
from koopman_app.lab.errors import InputError
from koopman_app.lab.norm_bound.diagnosis import data_refusal, pointwise_refusal
from koopman_app.lab.norm_bound.sample_trials import SampleTrials
from koopman_app.lab.results.proof import Models
from koopman_app.lab.results.result import Result
from koopman_app.lab.search.conclusion import conclude
from koopman_app.lab.search.designer import Designer, Problem, Trial
from koopman_app.lab.search.goals import GoalTerms, WithinLimits, as_printed
from koopman_app.lab.search.refusal import AT_REST, Refusal, inconclusive
from koopman_app.lab.search.stages import least_degrees
from koopman_app.lab.spec.residual import RowResidual
from koopman_app.lab.spec.spec import Spec
from koopman_app.paper import condition10
from koopman_app.paper.condition10 import Blocks, Entry


class Condition:
    """The spec's condition on these data, as printed, in an ordinary `sosmodel.Program`.

    Add to `program`, solve it as you like, and pass the solution to `result`. Every sample gets a
    multiplier; `Dataset.take` picks fewer.

    Parameters
    ----------
    spec
        It names the condition, the degrees and the objective.
    data
        The samples; by default those in the spec's files.
    region
        For the regional and state conditions: half-widths about the equilibrium, by default those
        of the state box.
    vary
        Called with this object once it has its `blocks`. It returns the blocks to require instead.

    Attributes
    ----------
    program
        With the spec's objective. For "rate" under the regional and state conditions it has none:
        bisect on `contraction`.
    H, L, tau, g_x, g_u, rho
        The unknowns; u = L H^-1 xi / d. `rho` is None unless the condition is global, and the
        multipliers are None under a bound for each row.
    contraction
        A parameter of the program, by default the spec's or a slow one. None if it is global.
    z, d, domain
        The lifted state and the denominator, in the program's indeterminates, and their set.
    blocks, F, decrease
        The matrix as the upper triangle of its blocks, as a whole, and as a constraint.

    Examples
    --------
    >>> condition = ka.Condition(spec, data)
    >>> _ = condition.program.require(condition.H == 1)
    >>> condition.result(condition.program.solve()).status
    'certified'
    """

    program: sm.Program
    H: sm.PolyMatrix
    L: sm.PolyMatrix
    blocks: Blocks
    tau: sm.PolyMatrix | None = None
    g_x: sm.PolyMatrix | None = None
    g_u: sm.PolyMatrix | None = None
    rho: Entry | None = None
    contraction: Entry | None = None

    @sm.literal_floats()
    def __init__(
        self,
        spec: Spec,
        data: Dataset | None = None,
        *,
        region: Sequence[float] | None = None,
        vary: Callable[["Condition"], Blocks] | None = None,
    ) -> None:
        problem = Problem(spec, checked_data(spec, data, "auto"))
        # The paper's condition can be read even for data that it would refuse.
        self._trials = SampleTrials(problem) if not isinstance(spec.bound, RowResidual) else None
        if self._trials is not None and not len(self._trials.samples):
            raise InputError(AT_REST.reason)
        if spec.design.condition == "global":
            candidate = self._global_goal(problem, region)
        else:
            candidate = self._goal_on_region(problem, region)
        _, self.program, self.H, self.L = candidate
        multipliers, self.blocks = self._decrease.stated(candidate, self._rate)
        self.tau, self.g_x, self.g_u = map(multipliers.get, Multipliers._fields)
        if vary is not None:
            self.blocks = vary(self)
        self.F = sm.symmetric_blocks(self.blocks)
        self.decrease = self._decrease.require_sos(self.program, self.F)

    @sm.literal_floats()
    def result(self, solution: sm.Solution) -> Result:
        """Turn a solution of `program` into a `Result`, with the proof and exports of `design`.

        Its claims are proved from the unvaried condition, so no change to the program can forge
        one. If they do not follow, it is a refusal whose `reason` says why.
        """
        started = time.monotonic()
        result = conclude(self._problem, self._refusal(solution) or self._solved(solution))
        return replace(result, seconds=time.monotonic() - started + solution.solve_seconds)

    def _global_goal(self, problem: Problem, region: Sequence[float] | None) -> Candidate:
        """Declare H and L for condition (10), with the paper's goal or that of a largest set."""
        spec, trials = problem.spec, self._trials
        assert trials is not None
        if region is not None:
            raise InputError("the global condition takes no region")
        formulation = formulate(spec, printed_plan(spec))
        decrease = trials.as_printed(formulation)
        self._set_up(problem, decrease, trials.models(decrease))

        decay = 1 / spec.design.rho if spec.design.rho else trials.slow_decay
        is_largest = spec.design.objective == "region"
        goal = WithinLimits(1 - decay, maximise=True) if is_largest else as_printed
        candidate = formulation.candidate()
        self.rho = goal(candidate).rate.rho
        self._rate = Rate(rho=self.rho)
        return candidate

    def _goal_on_region(self, problem: Problem, region: Sequence[float] | None) -> Candidate:
        """Declare H and L for the regional or the state condition, with the spec's goal."""
        if problem.spec.design.memory is None:  # H and L are about the spec's own states.
            static = replace(problem.spec.design, memory=False)
            problem = replace(problem, spec=replace(problem.spec, design=static))
        designer = designer_for(problem)
        if isinstance(designer, Refusal):
            raise InputError(designer.reason)
        plan = _plan(designer, region)
        try:
            decrease = designer.decrease(plan)
        except sm.ModelError as error:
            raise InputError(f"system.lifting: {error}") from None
        self._set_up(designer.problem, decrease, designer.models(plan))

        request = problem.spec.design
        candidate = decrease.formulation.candidate()
        slow = request.contraction or 1 - designer.slow_decay()
        self.contraction = candidate.program.parameter("contraction", slow)
        is_largest = request.objective == "region"
        if (
            is_largest
            or request.contains is not None
            or isinstance(problem.spec.bound, RowResidual)
        ):
            WithinLimits(self.contraction, maximise=is_largest)(candidate)
            designer.restrict(candidate)
        else:
            candidate.program.require_sos(candidate.H, strict=True, name="H > 0")

        self._rate = designer.stretched(plan, Rate(contraction=self.contraction))
        return candidate

    def _set_up(self, problem: Problem, decrease: Decrease, models: Models) -> None:
        self._problem = problem
        self._decrease = decrease
        self._models = models
        self.z = decrease.formulation.z
        self.d = decrease.formulation.d
        self.domain = decrease.formulation.domain

    def _refusal(self, solution: sm.Solution) -> Refusal | None:
        """Why there is no controller: the data, the spec's own condition, or just this program."""
        trials = self._trials
        if trials is not None and (refusal := data_refusal(trials.consistent)):
            return refusal
        if solution:
            return None
        if trials is not None and (refusal := pointwise_refusal(trials)):
            return refusal
        return inconclusive(
            f"This program is {solution.status}: {solution.reason}. Nothing was found that "
            "rules out the spec's condition at other degrees, or without your changes.",
        )

    def _solved(self, solution: sm.Solution) -> list[Trial]:
        """The solution as a trial of the printed matrix, and then of the one that solves best."""
        candidate = Candidate(self._decrease.formulation, self.program, self.H, self.L)
        printed = Trial(self._decrease, self._models, solution, candidate, GoalTerms(self._rate))
        if self._trials is None:
            return [printed]
        decrease = self._trials.conditioned(candidate.formulation)
        return [printed, replace(printed, decrease=decrease, models=self._trials.models(decrease))]

    def _latex(self, _printer: object = None) -> str:
        """For ``sympy.latex``: the matrix in the paper's letters, before any variation."""
        spec = self._problem.spec
        if isinstance(spec.bound, RowResidual):
            return str(sp.latex(self.F))
        if spec.design.condition == "global":
            return condition10.LATEX
        return regional_latex(with_Z=spec.design.condition == "state")

    def _repr_latex_(self) -> str:
        return f"$${self._latex()}$$"

    def __repr__(self) -> str:
        return repr(self.program)


def _plan(designer: Designer, region: Sequence[float] | None) -> Plan:
    """The least degrees on a symmetric region, by default the largest."""
    widths = tuple(map(float, designer.sides.min(axis=1) if region is None else region))
    if len(widths) != len(designer.sides) or not min(widths) > 0:
        raise InputError("a region is one positive half-width for each state")
    return replace(least_degrees(designer.spec.design), region=widths)
