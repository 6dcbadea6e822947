"""A point of the homogeneous self-dual embedding, and how good it is."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sosmodel.arrays import Floats
from sosmodel.solvers.native.newton import Direction, NewtonSystem
from sosmodel.solvers.native.settings import PATH
from sosmodel.solvers.native.standard_form import StandardForm, Step
from sosmodel.solvers.protocol import Settings, Start


@dataclass(frozen=True)
class Iterate:
    """A point of the embedding, with its residuals."""

    form: StandardForm
    x: Floats
    y: Floats
    s: Floats
    tau: float = 1.0
    kappa: float = 1.0

    @classmethod
    def first(cls, form: StandardForm) -> "Iterate":
        """The point on the central path at which every solve begins."""
        return cls(form, form.blocks.identity, np.zeros(len(form.b)), form.blocks.identity)

    @classmethod
    def near(cls, form: StandardForm, start: Start) -> "Iterate":
        """A point between a like SDP's solution and the `first` (Skajaa, Andersen and Ye, 2013).

        It is the first itself if that SDP has another shape.
        """
        first, cone = cls.first(form), form.stated_sdp.cone
        if (len(start.x), len(start.y)) != (cone.dimension, len(form.stated_sdp.b)):
            return first
        places = form.blocks.places + cone.free - form.sdp.cone.free
        sides = form.swapped(start.x[places], (start.slack / cone.multiplicity)[places])
        x, s = (PATH.warmth * side + (1 - PATH.warmth) * first.x for side in sides)
        if not (form.blocks.is_definite(x) and form.blocks.is_definite(s)):
            return first
        y = PATH.warmth * form.own_y(start.x, start.y)
        return cls(form, x, y, s, kappa=float(x @ s) / max(form.blocks.order, 1))

    @cached_property
    def primal_residual(self) -> Floats:
        """``tau b - A(x)``, less any skew term."""
        return self.tau * self.form.b - self.form.image(self.x, self.y)

    @cached_property
    def dual_residual(self) -> Floats:
        """``tau c - A'y - s``."""
        return np.asarray(self.tau * self.form.c - self.form.adjoint(self.y) - self.s)

    @property
    def mu(self) -> float:
        """The mean complementarity."""
        return float(self.x @ self.s + self.tau * self.kappa) / (self.form.blocks.order + 1)

    @cached_property
    def infeasibility(self) -> tuple[float, float]:
        """The largest primal and dual residual of the solution that this point stands for."""
        primal, dual = self._largest(self.primal_residual, self.dual_residual)
        return primal / self.tau, dual / self.tau

    def _largest(self, rows: Floats, blocks: Floats) -> tuple[float, float]:
        """The largest of such residuals that are the stated primal's, and that are its dual's."""
        of_primal, of_dual = self.form.swapped(0.0, blocks)
        return (
            max(largest(self.form.by_row(rows, 0.0)), largest(of_primal)),
            max(largest(self.form.by_row(0.0, rows)), largest(of_dual)),
        )

    def missed(self, *, dual: bool) -> tuple[Floats, Floats]:
        """The two residuals, with zeros where they are not of this side of the stated SDP."""
        rows, blocks = self.primal_residual, self.dual_residual
        sides = (0 * rows, rows) if dual else (rows, 0 * rows)
        of_blocks = self.form.swapped(0 * blocks, blocks)[dual]
        return np.asarray(self.form.by_row(*sides)), np.asarray(of_blocks)

    def gap(self, settings: Settings) -> float:
        """The relative error in the objective, counting what the residuals may hide."""
        hidden = abs(self.y @ self.primal_residual) + abs(self.x @ self.dual_residual)
        value = self.form.objectives(self.x, self.y)[0] / self.tau + self.form.offset
        return float((self.x @ self.s + hidden) / self.tau**2 / max(abs(value), settings.floor))

    @cached_property
    def ray_errors(self) -> tuple[float, float]:
        """How far the dual is from proving infeasibility, and the primal from unboundedness."""
        form = self.form
        cost, gain = form.objectives(self.x, self.y)
        missed = self.dual_residual - self.tau * form.c
        primal, dual = self._largest(self.primal_residual - self.tau * form.b, missed)
        may_be_clear = gain > PATH.clear_gain * largest(self.y) and not form.has_dual_equations
        if may_be_clear and form.blocks.is_definite(missed + self.s / 2):
            dual = 0.0
        return dual / gain if gain > 0 else np.inf, primal / -cost if cost < 0 else np.inf

    def moved(
        self, system: NewtonSystem, way: Direction, ds: Floats, primal: float, dual: float
    ) -> "Iterate":
        """The point after steps of these lengths, on the stated SDP's two sides."""
        along_x, along_s = self.form.swapped(primal, dual)
        return replace(
            self,
            x=self.x + along_x * system.scaling.unscale_primal(way.x),
            y=self.y + self.form.by_row(dual, primal) * way.y,
            s=self.s + along_s * ds,
        )


def largest(vector: Step) -> float:
    """The largest size of an entry; 0 for an empty vector."""
    return abs(vector) if isinstance(vector, float) else float(np.abs(vector).max(initial=0))
