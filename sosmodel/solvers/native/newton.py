"""The Newton system at one iterate: one factorisation, and refined solves with it."""

from dataclasses import dataclass

import numpy as np

from sosmodel.arrays import Floats
from sosmodel.deadline import check_time
from sosmodel.solvers.native.blocks import Scaling
from sosmodel.solvers.native.factors import Method, methods
from sosmodel.solvers.native.standard_form import StandardForm

_GOOD_ENOUGH = 1e-12  # a relative residual that a more careful factorisation would not improve


@dataclass(frozen=True)
class Direction:
    """A step in y, and in x and s as the scaling sees them."""

    x: Floats
    y: Floats
    s: Floats


class NewtonSystem:
    """Solves ``A(dx) = p``, ``A'dy + ds = d`` and ``dx + ds = t``, the last in scaled space.

    The first equation also has the form's skew term in dy.
    """

    def __init__(
        self, form: StandardForm, x: Floats, s: Floats, previous: "NewtonSystem | None"
    ) -> None:
        self.form, self.scaling = form, Scaling(form.blocks, x, s)
        # The cheapest factor that works is used, and one that failed is not tried again.
        self.methods: list[Method] = methods(form) if previous is None else previous.methods
        self._factorise()

    def _factorise(self) -> None:
        check_time()
        while (factor := self.methods[0](self.form, self.scaling)) is None:
            if len(self.methods) == 1:
                raise np.linalg.LinAlgError("the Schur complement is singular")
            self.methods = self.methods[1:]
        self._factor = factor

    def _image(self, scaled: Floats, y: Floats) -> Floats:
        return self.form.image(self.scaling.unscale_primal(scaled), y)

    def solve(self, primal: Floats, dual: Floats, total: Floats, accuracy: float) -> Direction:
        """The direction, with `dual` given in scaled space and the first equation to `accuracy`."""
        while True:
            error, x, y = self._refine(primal, total - dual, accuracy)
            if error <= max(10 * accuracy, _GOOD_ENOUGH) or len(self.methods) == 1:
                return Direction(x, y, total - x)
            self.methods = self.methods[1:]
            self._factorise()

    def _refine(self, primal: Floats, x: Floats, accuracy: float) -> tuple[float, Floats, Floats]:
        """Conjugate gradients on the true operator, which the factor only preconditions.

        With a skew term they run on the symmetric form. That is indefinite, which does no harm
        while the factor is nearly its inverse.
        """
        coupling, y = self.form.coupling, np.zeros(len(primal))
        signs = 1.0 if coupling is None else coupling.signs
        residual = primal - self._image(x, y)
        best = (np.inf if len(primal) else 0.0, x, y)
        search, previous, stalls = y, np.inf, 0
        for _ in range(self._factor.refinements):
            guess = self._factor.solve(residual)
            energy = float(signs * residual @ guess)
            search = guess + energy / previous * search
            change = self.scaling.scale_dual(self.form.adjoint(search))
            curvature = self.form.signed_square(change)
            if coupling is not None:
                curvature += float(signs * search @ (coupling.skew @ search))
            if not abs(curvature) > 0:
                break
            step = float(signs * residual @ search) / curvature
            x = x + step * change
            y = y + step * search
            previous = energy
            residual = primal - self._image(x, y)
            error = float(np.abs(residual).max())
            stalls = 0 if error < best[0] / 2 else stalls + 1
            best = min(best, (error, x, y), key=lambda entry: entry[0])
            if (
                error <= accuracy
                or stalls == 3
                or not (energy if coupling is None else abs(energy)) > 0
            ):
                break
        return best
