"""Trials under a bound for each row."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import compress

import numpy as np

import sosmodel as sm
from koopman_app.arrays import Floats, Ints, norms
from koopman_app.conditions.decrease import require_decrease
from koopman_app.conditions.formulation import Plan, formulate
from koopman_app.conditions.row_decrease import RowDecrease, RowProof
from koopman_app.data.dataset import Dataset
from koopman_app.errors import ProofFailure
from koopman_app.identification.coverage import uncovered
from koopman_app.identification.estimate import Estimator, Fit, Unsupported
from koopman_app.paper.condition10 import Rate
from koopman_app.results.controller import Controller
from koopman_app.results.proof import Form
from koopman_app.spec.spec import Spec
from koopman_app.synthesis.designer import TOLERANCE, Designer, Effort, Trial
from koopman_app.synthesis.goals import Contracts, Goal
from koopman_app.synthesis.rounded import rounded

_HARMLESS = 0.03  # A bound this small is not worth another fit.
_GRID = 2  # Boxes are rounded up to this many sizes an octave, so that fits can be shared.
_ROOM_AT_LEAST, _ROOM_TO_SPARE = 2, 12
_CAP = 50
_INPUT_SHARES, _CURVED = (0.6, 0.35, 0.2), 0.1


class RowDesigner(Designer):
    """With an `estimator`, smaller regions get bounds of their own beside the `whole` one."""

    def __init__(
        self, spec: Spec, data: Dataset, effort: Effort, whole: Fit, estimator: Estimator | None
    ) -> None:
        super().__init__(spec, data, effort)
        self._fits, self._boxes = {1.0: [whole]}, set[bytes]()
        self._whole, self._estimator = whole.assumption.bound.system, estimator
        self.sides = self._whole.states.sides
        self.steps = norms((data.x_next - data.x).T) / np.sqrt(len(data))

    def input_shares(self) -> Iterator[float]:
        """Narrower input limits, for as long as a row's bound rivals the effect of an input."""
        n, fit = len(self.sides), self._fits[1.0][0]
        for share in _INPUT_SHARES if self._estimator else ():
            bound, reach = fit.assumption.bound, self._whole.inputs.sides.max(axis=1)
            gains = np.abs(fit.hull.centre[:, len(bound.system.lifting) :][:, : len(reach)])
            effect, doubt = (v.T @ (1 / self.sides[:, 0]) for v in (gains, bound.weights[:, n:]))
            self._fits[share] = []
            if (doubt > _CURVED * effect).any():
                self._fit(self.sides, share)
            if not self._fits[share]:
                return
            yield share
            fit = self._fits[share][0]

    def form(self, plan: Plan) -> RowDecrease:
        """With the bound that is least on this region, of those whose box holds it."""
        sides = plan.sides
        for wanted in (sides, np.sqrt(sides * self.sides)) if self._estimator else ():
            if self._doubt(self._best(plan), sides) > _HARMLESS:
                self._fit(wanted, plan.inputs)
        best = self._best(plan)
        bound = best.assumption.bound
        formulation = formulate(replace(self.spec, system=bound.system), plan)
        return RowDecrease(formulation, bound, best.hull.centre, best.hull.spread)

    def run(self, form: Form, goal: Goal, *, exploring: bool = False) -> Trial:
        """A solution that would leave the samples gets an objection."""
        formulation, program = form.formulation, sm.Program(form.formulation.indeterminates)
        H, L = program.symmetric_matrix("H", formulation.size), formulation.gain(program)
        assert isinstance(form, RowDecrease)
        widths, is_sized = formulation.sides.mean(axis=1), not isinstance(goal, Contracts)
        goal = replace(goal, least=np.diag(widths**2)) if isinstance(goal, Contracts) else goal
        rate = self.stretched(form, goal(program, H, L))
        own, blocks = form.stated(program, H, L, rate if is_sized else rate._replace(excess=None))
        require_decrease(program, formulation, sm.symmetric_blocks(blocks))
        # Beside a tiny weight, S would grow until doubles fail. This cap costs little of the decay.
        size = sm.congruence(H, np.diag(1 / widths)).trace() * (_CAP / (1 - rate.contraction))
        units = np.append(widths, form.bound.system.inputs.sides.mean(axis=1))
        program.require([own.S[j, j] <= size * unit**2 for j, unit in enumerate(units)], name="cap")
        solution = program.solve(
            self.solver(exploring),
            tolerance=TOLERANCE,
            time_limit=self.effort.deadline.time_limit,
            prove=False,
        )
        trial = Trial(form, solution, H, L, rate)
        if not (solution and is_sized):
            return trial
        try:
            return replace(trial, objection=self.objection(form, rounded(trial, self.spec)))
        except ProofFailure as failure:
            return replace(trial, objection=f"{failure}.")

    def stretched(self, form: Form, rate: Rate) -> Rate:
        """With an offset, V must fall faster than is claimed, and the rest pays for the excess."""
        assert isinstance(form, RowDecrease)
        rate, request, plan = super().stretched(form, rate), self.spec.design, form.formulation.plan
        if not form.bound.offset.any():
            return rate
        is_asked = request.contraction is not None or request.objective == "rate"
        decay, floor = (1 - rate.contraction) * (faster := 1.25 if is_asked else 5), request.floor
        if isinstance(decay, float):
            # The state settles near offset / decay. That is kept small where it costs little.
            offset = (form.bound.offset / plan.sides.mean(axis=1)).max() * plan.stretch
            least = min(_ROOM_AT_LEAST * offset / np.sqrt(floor), 0.5)
            decay = float(f"{max(decay * 1.001, least):.4g}")
            floor = float(
                f"{np.clip((_ROOM_TO_SPARE * offset / decay) ** 2, 1e-4 * floor, floor):.3g}"
            )
        return Rate(None, 1 - decay, 0.98 * floor * decay * (1 - 1 / faster))

    def objection(self, form: Form, controller: Controller) -> str | None:
        """An estimated bound counts only near the samples."""
        return None if self._estimator is None else uncovered(controller, self.data)

    def evidence(self, form: Form) -> tuple[Floats, Ints, None, RowProof]:
        """All is in the rows."""
        assert isinstance(form, RowDecrease)
        fits = self._fits[form.formulation.plan.inputs]
        fit = next(fit for fit in fits if fit.assumption.bound is form.bound)
        rows = RowProof(fit.assumption, fit.hull.polytopes.caps, fit.hull.supports)
        return fit.hull.member, np.zeros(0, dtype=int), None, rows

    def _best(self, plan: Plan) -> Fit:
        fits, sides = self._fits[plan.inputs], plan.sides
        reaches = (fit.assumption.bound.system.states.sides * (1 + 1e-9) for fit in fits)
        holding = compress(fits, ((sides <= reach).all() for reach in reaches))
        return min(holding, key=lambda fit: self._doubt(fit, sides), default=fits[0])

    def _fit(self, sides: Floats, inputs: float) -> None:
        assert self._estimator is not None
        sizes = np.minimum(np.ceil(_GRID * np.log2(sides / self.sides) - 1e-6), 0)
        shares = np.vstack([2 ** (sizes / _GRID), np.full((len(self._whole.inputs), 2), inputs)])
        if shares.min() == 1 or shares.tobytes() in self._boxes:
            return
        self._boxes.add(shares.tobytes())
        box, centre = self._whole.box, self._whole.equilibrium[:, None]
        with suppress(Unsupported):
            narrow = np.where(shares < 1, centre + shares * (box - centre), box)
            self._fits[inputs].append(self._estimator.fit(narrow))

    def _doubt(self, fit: Fit, sides: Floats) -> float:
        """The errors at a far corner of the region, in typical steps."""
        bound, reach = fit.assumption.bound, sides.max(axis=1)
        x, u = bound.system.states.equilibrium + reach, bound.system.inputs.box[:, 1]
        w = np.nan_to_num(np.abs(bound.system.regressors(x[None], u[None])[0]))
        corner = np.append(reach, bound.system.inputs.sides.max(axis=1))
        errors = bound.at(corner[None])[0] + 10 * bound.offset + fit.hull.spread @ w
        return float((errors / np.maximum(self.steps, np.finfo(float).tiny)).sum())
