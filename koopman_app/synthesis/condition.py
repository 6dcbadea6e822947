"""A spec's condition as a program that anyone can read, change and solve."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace

import sympy as sp

import sosmodel as sm
from koopman_app.conditions.decrease import require_decrease
from koopman_app.conditions.formulation import Plan, printed_plan
from koopman_app.data.dataset import Dataset
from koopman_app.errors import InputError
from koopman_app.paper.condition10 import Blocks, Multipliers, Rate, decrease_latex
from koopman_app.results.proof import Form
from koopman_app.results.result import Result
from koopman_app.spec.spec import Spec
from koopman_app.synthesis.design import checked_data, conclude, designer_for, slow_decay
from koopman_app.synthesis.designer import Designer, Effort, Refusal, Trial
from koopman_app.synthesis.diagnosis import data_refusal, pointwise_refusal
from koopman_app.synthesis.goals import AsPrinted, Fits
from koopman_app.synthesis.lemma_designer import LemmaDesigner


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
        The unknowns; u = L H^-1 xi / d. `rho` is None unless the condition is global, and the
        multipliers are None under a bound for each row.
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
        self._designer = designer = _designer(spec, checked_data(spec, data, "auto"))
        self._form = form = _form(designer, region)
        formulation = form.formulation
        self.z, self.d, self.domain = formulation.z, formulation.d, formulation.domain

        self.program = program = sm.Program(formulation.indeterminates)
        self.H, self.L = program.symmetric_matrix("H", formulation.size), formulation.gain(program)
        rate = self._state_goal()
        self.rho, self.contraction = rate.rho, None if formulation.is_global else rate.contraction
        self._rate = designer.stretched(form, rate)
        multipliers, self.blocks = form.stated(program, self.H, self.L, self._rate)
        named = multipliers._asdict()
        self.tau, self.g_x, self.g_u = map(named.get, Multipliers._fields)
        self.blocks = self.blocks if vary is None else vary(self)
        self.F = sm.symmetric_blocks(self.blocks)
        self.decrease = require_decrease(program, formulation, self.F)

    def result(self, solution: sm.Solution) -> Result:
        """The `Result` that a solution of `program` gives, with the proof and exports of `design`.

        Its claims are proved from the unvaried condition, so no change to the program can forge
        one. If they do not follow, it is a refusal whose `reason` says why.
        """
        designer, started = self._designer, time.monotonic()
        refusal = None
        if isinstance(designer, LemmaDesigner):
            refusal = data_refusal(designer.consistent)
            refusal = refusal or (None if solution else pointwise_refusal(designer))
        if refusal is None and not solution:
            refusal = Refusal(
                "inconclusive",
                f"This program is {solution.status}: {solution.reason}. Nothing was found that "
                "rules out the spec's condition at other degrees, or without your changes.",
            )
        trial = Trial(self._form, solution, self.H, self.L, self._rate)
        result = conclude(designer, refusal or [trial])
        return replace(result, seconds=time.monotonic() - started + solution.solve_seconds)

    def _state_goal(self) -> Rate:
        formulation, decay = self._form.formulation, slow_decay(self._designer)
        request, unknowns = formulation.spec.design, (self.program, self.H, self.L)
        is_region = request.objective == "region"
        if formulation.is_global and not is_region:
            return AsPrinted(request.rho, request.objective == "rate")(*unknowns)
        if formulation.is_global:
            contraction = 1 - (1 / request.rho if request.rho else decay)
        else:
            contraction = self.program.parameter("contraction", request.contraction or 1 - decay)
        if is_region or request.contains is not None or formulation.spec.row_residual is not None:
            return Fits(formulation, contraction, maximise=is_region)(*unknowns)
        self.program.require_sos(self.H, strict=True, name="H > 0")
        return Rate(contraction=contraction)

    def _latex(self, _printer: object = None) -> str:
        """For ``sympy.latex``: the paper's F in its letters, before any variation."""
        spec = self._designer.spec
        return str(sp.latex(self.F)) if spec.row_residual else decrease_latex(spec.design.condition)

    def _repr_latex_(self) -> str:
        return f"$${self._latex()}$$"

    def __repr__(self) -> str:
        return repr(self.program)


def _designer(spec: Spec, data: Dataset) -> Designer:
    """The paper's condition can be read even for data that it would refuse."""
    if spec.row_residual is None and (designer := LemmaDesigner(spec, data, Effort())).samples.size:
        return designer
    if isinstance(found := designer_for(spec, data, Effort()), Refusal):
        raise InputError(found.reason)
    return found


def _form(designer: Designer, region: Sequence[float] | None) -> Form:
    request = designer.spec.design
    widths = None if region is None else tuple(map(float, region))
    if request.condition == "global":
        return designer.form(replace(printed_plan(designer.spec), region=widths))
    if widths is not None and not (len(widths) == len(designer.sides) and min(widths) > 0):
        raise InputError("a region is one positive half-width for each state")
    degree = request.degree or 0
    multipliers = 2 * bool(degree and request.denominator.free_symbols)
    widths = widths or tuple(designer.sides.min(axis=1).tolist())
    try:
        return designer.form(Plan(degree, multipliers, 3, widths))
    except sm.ModelError as error:
        raise InputError(f"system.lifting: {error}") from None
