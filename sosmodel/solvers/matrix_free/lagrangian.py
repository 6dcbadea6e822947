"""The rounds of the augmented Lagrangian method, which end strictly inside both cones.

Each round finds the x that minimises ``<c, x> + |x - centre|**2 / (2 * penalty)`` among the
feasible ones, and makes that the next centre (Zhao, Sun and Toh, SIAM J. Optim. 20, 2010). A proof
needs a point inside the cone, so x stands for ``x + margin * identity``.
"""

import logging
import math

import numpy as np

from sosmodel.arrays import Floats
from sosmodel.deadline import Deadline
from sosmodel.solvers.matrix_free.dual import inside_dual, towards
from sosmodel.solvers.matrix_free.newton import Subproblem
from sosmodel.solvers.matrix_free.scaled import ScaledForm
from sosmodel.solvers.matrix_free.settings import LAGRANGIAN
from sosmodel.solvers.native.iterate import largest
from sosmodel.solvers.native.standard_form import StandardForm
from sosmodel.solvers.protocol import Answer, Settings, Stop
from sosmodel.tolerances import TOLERANCES

_log = logging.getLogger(__name__)


def minimise(form: StandardForm, settings: Settings, most_work: float) -> Answer:
    """Take rounds until the gap is closed, or the progress, the time or the work ends."""
    method, deadline = _Method(form, settings), Deadline(settings.seconds)
    record, idle, stop = math.inf, 0, Stop.ITERATION_LIMIT
    for _ in range(LAGRANGIAN.most_rounds):
        left = deadline.left
        if method.round():
            stop = Stop.CONVERGED
            break
        record, idle = (method.error, 0) if method.error < record / 2 else (record, idle + 1)
        if idle > LAGRANGIAN.patience or method.work > most_work or math.isnan(method.error):
            stop = Stop.STALLED
            break
        if deadline.left < left - deadline.left:  # Another such round would end too late.
            stop = Stop.TIME_LIMIT
            break
        method.adapt()
    x = method.primal()
    y = method.dual(deadline) if stop is Stop.CONVERGED else method.y
    return Answer(stop.value, form.primal(x), form.dual(y), iterations=method.rounds, stop=stop)


class _Method:
    """The state between rounds. The `error` is the larger of the residual and the move of x."""

    def __init__(self, form: StandardForm, settings: Settings) -> None:
        self._form, self._settings = form, settings
        self._identity = form.blocks.identity
        self._is_optimising = largest(form.c) > TOLERANCES.rounding
        self._scaled = ScaledForm(form.blocks, form.combined(), form.c, np.ones_like(form.c))
        self._x, self.y = np.zeros_like(form.c), np.zeros_like(form.b)
        self._penalty = LAGRANGIAN.first_penalty
        self._margin = 0.0 if self._is_optimising else LAGRANGIAN.first_margin
        self._was_solved = self._is_dual_settled = False
        self.rounds, self.work, self.error = 0, 0.0, math.inf

    def round(self, *, may_settle: bool = True) -> bool:
        """Solve one subproblem roughly, and return whether the answer is good enough."""
        scaled, centre, margin = self._scaled, self._x, self._margin
        # Without an objective, a round is a projection, which needs no multiplier from the last.
        sigma = self._penalty / _norm(scaled.c) if self._is_optimising else 0.0
        b = self._form.b - margin * scaled.apply(self._identity)
        problem = Subproblem(scaled, centre - sigma * scaled.slack(self.y), b)
        # What the slack lacks of its cone is the move of x over sigma. This move is negligible.
        settled = may_settle * sigma * self._allowance / math.sqrt(self._form.blocks.order)
        for _ in range(LAGRANGIAN.newton_steps):
            problem.step(enough=margin / 8)
            moved, residual = _norm(problem.x - centre), problem.error
            is_inside = residual < margin / 2  # Then it stays so when the residual is removed.
            self._is_dual_settled = moved < settled or not self._is_optimising
            is_accurate = residual < LAGRANGIAN.round_accuracy * moved
            self._was_solved = is_inside or (is_accurate and not self._is_dual_settled)
            if self._was_solved:
                break
        self._x = problem.x
        if self._is_optimising:
            self.y = self.y + problem.move / sigma
        self.rounds, self.work = self.rounds + 1, self.work + problem.work
        self.error = max(residual, moved * self._is_optimising)
        _log.debug(
            "%d: residual %.0e, move %.0e, work %.0f", self.rounds, residual, moved, self.work
        )
        if (listener := self._settings.on_iteration) is not None:
            listener(self.rounds, self._form.c @ self._x + self._form.offset, moved, residual)
        return is_inside and self._is_dual_settled

    def adapt(self) -> None:
        """Choose the next round's scaling, margin and penalty."""
        self._rescale()
        if not self._is_optimising:
            self._margin /= 2
            return
        slack, cost = self._scaled.slack(self.y), _norm(self._scaled.c)
        self._margin = self._allowance / max(float(slack @ self._identity), cost)
        if not self._was_solved:
            self._penalty *= LAGRANGIAN.retreat
        elif not self._is_dual_settled:
            most = LAGRANGIAN.most_penalty * cost / max(_norm(slack), TOLERANCES.rounding * cost)
            self._penalty = min(LAGRANGIAN.growth * self._penalty, most)

    def primal(self) -> Floats:
        """The point with its margin, moved onto the equations; in the form's own scaling."""
        scaled = self._scaled
        x = self._form.blocks.symmetric([self._x]) + self._margin * self._identity
        move, _ = scaled.solve(
            lambda y: scaled.apply(scaled.adjoint(y)),
            self._form.b - scaled.apply(x),
            TOLERANCES.rounding,
            LAGRANGIAN.most_products,
        )
        return np.asarray(scaled.weights * (x + scaled.adjoint(move)))

    def dual(self, deadline: Deadline) -> Floats:
        """Optimal multipliers, moved into their cone if it has an inside."""
        b = self._form.b
        if not self._is_optimising or (inside := inside_dual(self._scaled, len(b))) is None:
            return self.y
        wanted = self._allowance
        best, loss = towards(inside, self.y, self._scaled, b, wanted / 2)
        for _ in range(LAGRANGIAN.dual_rounds):
            if loss <= wanted or deadline.has_passed:
                break
            self._is_dual_settled = False
            self.adapt()
            self.round(may_settle=False)
            y, _ = towards(inside, self.y, self._scaled, b, wanted / 2)
            if b @ y > b @ best:
                best, loss = y, float(b @ (self.y - y))
        return best

    @property
    def _allowance(self) -> float:
        """What a margin may cost of the objective."""
        value = abs(float(self._scaled.c @ self._x) + self._form.offset)
        return LAGRANGIAN.gap_share * self._settings.gap * max(value, self._settings.floor)

    def _rescale(self) -> None:
        """Bring the diagonal of x near 1. Rounds move x by about its norm, in any entry alike."""
        diagonal = np.maximum(self._x[self._identity > 0], 0)
        diagonal += LAGRANGIAN.least_diagonal * diagonal.mean()
        if not diagonal.all() or max(diagonal.max(), 1 / diagonal.min()) <= LAGRANGIAN.imbalance:
            return
        most = LAGRANGIAN.most_rescaling
        factors = self._scaled.congruence(diagonal.clip(1 / most, most))
        self._scaled = self._scaled.rescaled(factors)
        self._x = self._x / factors


def _norm(vector: Floats) -> float:
    return float(np.linalg.norm(vector))
