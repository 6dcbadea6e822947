"""A spec's condition as a program that anyone can read, change and solve."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace

import sosmodel as sm
from koopman_app.errors import InputError
from koopman_app.inputs.dataset import Dataset
from koopman_app.inputs.lifted import typical_step
from koopman_app.inputs.spec import Spec
from koopman_app.paper.condition import Blocks, Rate, decrease_latex
from koopman_app.paper.variants import Formulation, Plan, formulate, printed_plan
from koopman_app.results.conditioned import Decrease, require_decrease
from koopman_app.results.result import Result
from koopman_app.synthesis.design import conclude, prepare
from koopman_app.synthesis.diagnosis import Refusal, data_refusal, pointwise_refusal
from koopman_app.synthesis.goals import AsPrinted, Fits, floors_of
from koopman_app.synthesis.trial import Trial


class Condition:
    """The spec's condition on these data, as printed, in an ordinary `sosmodel.Program`.

    Add to `program`, solve it as you like, and pass the solution to `result`. Every sample gets a
    multiplier; `Dataset.take` picks fewer.

    Parameters
    ----------
    data
        By default the spec's files.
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
        The unknowns; u = L H^-1 xi / d. `rho` is None unless the condition is global.
    contraction
        A parameter of the program, by default the spec's or a slow one. None if it is global.
    z, d, domain
        The lifted state and the denominator, in the program's indeterminates, and their set.
    blocks, F, decrease
        The matrix as the upper triangle of its blocks, as a whole, and as a constraint.
    """

    def __init__(
        self,
        spec: Spec,
        data: Dataset | None = None,
        *,
        region: Sequence[float] | None = None,
        vary: Callable[["Condition"], Blocks] | None = None,
    ) -> None:
        self._synthesis = prepare(spec, data, "auto", None)
        sigma, formulation = self._synthesis.consistent, _formulation(spec, region)
        if not len(sigma.informative):
            raise InputError("every sample is at the equilibrium")
        self._form = Decrease(formulation, sigma, sigma.informative, None)
        self.z, self.d, self.domain = formulation.z, formulation.d, formulation.domain

        self.program = program = sm.Program(formulation.indeterminates)
        self.H, self.L = program.symmetric_matrix("H", formulation.size), formulation.gain(program)
        self._rate = self._state_goal(formulation)
        self.rho = self._rate.rho
        self.contraction = None if formulation.is_global else self._rate.contraction
        multipliers = formulation.multipliers(program, len(sigma.informative))
        self.tau, self.g_x, self.g_u = multipliers
        self.blocks = formulation.blocks(
            sigma, sigma.informative, self.H, self.L, multipliers, self._rate
        )
        self.blocks = self.blocks if vary is None else vary(self)
        self.F = sm.symmetric_blocks(self.blocks)
        self.decrease = require_decrease(program, formulation, self.F)

    def result(self, solution: sm.Solution) -> Result:
        """The `Result` that a solution of `program` gives, with the proof and exports of `design`.

        Its claims are proved from the unvaried condition, so no change to the program can forge
        one. If they do not follow, it is a refusal whose `reason` says why.
        """
        synthesis = self._synthesis
        outcome: list[Trial] | Refusal | None = data_refusal(synthesis.consistent)
        if outcome is None and solution:
            outcome = [Trial(self._form, solution, self.H, self.L, self._rate)]
        elif outcome is None:
            outcome = pointwise_refusal(synthesis) or Refusal(
                "inconclusive",
                f"This program is {solution.status}: {solution.reason}. No point was found that "
                "rules out the spec's condition at other degrees, or without your changes.",
            )
        result = conclude(synthesis, outcome, time.perf_counter())
        return replace(result, seconds=result.seconds + solution.solve_seconds)

    def _state_goal(self, formulation: Formulation) -> Rate:
        spec, decay = (
            formulation.spec,
            float(f"{typical_step(self._synthesis.consistent) / 100:.1g}"),
        )
        request, is_region = spec.design, spec.design.objective == "region"
        if formulation.is_global and not is_region:
            return AsPrinted(request.rho, request.objective == "rate")(self.program, self.H, self.L)
        if formulation.is_global:
            contraction = 1 - (1 / request.rho if request.rho else decay)
        else:
            contraction = self.program.parameter("contraction", request.contraction or 1 - decay)
        if not is_region and request.contains is None:
            self.program.require_sos(self.H, strict=True, name="H > 0")
            return Rate(contraction=contraction)
        return Fits(formulation, contraction, floors_of(spec), is_region)(
            self.program, self.H, self.L
        )

    def _latex(self, _printer: object = None) -> str:
        """For ``sympy.latex``: F in the paper's letters, before any variation."""
        return decrease_latex(self._synthesis.spec.design.condition)

    def _repr_latex_(self) -> str:
        return f"$${self._latex()}$$"

    def __repr__(self) -> str:
        return repr(self.program)


def _formulation(spec: Spec, region: Sequence[float] | None) -> Formulation:
    request = spec.design
    widths = None if region is None else tuple(map(float, region))
    if request.condition == "global":
        return formulate(spec, replace(printed_plan(spec), region=widths))
    degree = request.degree or 0
    multipliers = 2 * bool(degree and request.denominator.free_symbols)
    widths = tuple(spec.system.states.reach.tolist()) if widths is None else widths
    try:
        return formulate(spec, Plan(degree, multipliers, 3, widths))
    except sm.ModelError as error:
        raise InputError(f"system.lifting: {error}") from None
