"""A point of the homogeneous self-dual embedding, and how good it is."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sosmodel.arrays import Floats
from sosmodel.solvers.native.newton import Direction, NewtonSystem
from sosmodel.solvers.native.settings import PATH
from sosmodel.solvers.native.standard_form import StandardForm
from sosmodel.solvers.protocol import Settings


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

    @cached_property
    def primal_residual(self) -> Floats:
        """``tau b - A(x)``."""
        return self.tau * self.form.b - self.form.apply(self.x)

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
        return largest(self.primal_residual) / self.tau, largest(self.dual_residual) / self.tau

    def gap(self, settings: Settings) -> float:
        """The relative error in the objective, counting what the residuals may hide."""
        hidden = abs(self.y @ self.primal_residual) + abs(self.x @ self.dual_residual)
        value = self.form.c @ self.x / self.tau + self.form.offset
        return float((self.x @ self.s + hidden) / self.tau**2 / max(abs(value), settings.floor))

    @cached_property
    def ray_errors(self) -> tuple[float, float]:
        """How far y is from proving infeasibility, and x from proving unboundedness."""
        form = self.form
        farkas = descent = np.inf
        gain = float(form.b @ self.y)
        if gain > 0:
            slack = -form.adjoint(self.y)
            has_gain = gain > PATH.clear_gain * largest(self.y)
            is_clear = has_gain and form.blocks.is_definite(slack - self.s / 2)
            farkas = 0.0 if is_clear else largest(slack - self.s) / gain
        fall = -float(form.c @ self.x)
        if fall > 0:
            descent = largest(form.apply(self.x)) / fall
        return farkas, descent

    def moved(
        self, system: NewtonSystem, way: Direction, ds: Floats, primal: float, dual: float
    ) -> "Iterate":
        """The point after steps of these lengths."""
        x = self.x + primal * system.scaling.unscale_primal(way.x)
        return replace(self, x=x, y=self.y + dual * way.y, s=self.s + dual * ds)


def largest(vector: Floats) -> float:
    """The largest size of an entry; 0 for an empty vector."""
    return float(np.abs(vector).max(initial=0))
