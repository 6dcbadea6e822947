"""The standard form of an SDP that has blocks in image form, and whose free unknowns stay sparse.

`sosmodel.sdp.image` has the equations. The solver treats them as a standard SDP, but for the skew
term, and for what it calls primal: that is still the stated SDP's side.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from sosmodel.arrays import Floats
from sosmodel.sdp.image import ImageForm
from sosmodel.sdp.problem import diagonal_matrix
from sosmodel.solvers.native.indefinite import Coupling
from sosmodel.solvers.native.standard_form import StandardForm, Step
from sosmodel.solvers.protocol import Answer


class MixedForm(StandardForm):
    """A row of this form is for one of the stated SDP's equations, or for one of its unknowns."""

    has_dual_equations = True

    def __init__(self, image: ImageForm, *, is_sparse: bool) -> None:
        self._image, self.is_sparse = image, is_sparse
        super().__init__(image.sdp, independent=not image.skew.nnz)
        self.stated_sdp = image.stated_sdp
        self._rows = self._order[self.used]
        self._is_unknown = self._rows >= image.equations
        self._is_image = image.is_image[self.blocks.places]
        self._dual_b = np.where(self._is_unknown, 0, self.b)
        self._primal_c = np.where(self._is_image, 0, self.c)

    def _squared_norms(self) -> Floats:
        skew = self._image.skew
        return np.asarray(super()._squared_norms() + skew.multiply(skew).sum(axis=1))

    @cached_property
    def coupling(self) -> Coupling | None:
        """The skew term, unless it is zero."""
        if not self._image.skew.nnz:
            return None
        scale = diagonal_matrix(self._row_scale)
        skew = (scale @ self._image.skew @ scale)[self._order][:, self._order]
        signs = np.where(self._order < self._image.equations, 1.0, -1.0)
        return Coupling(sparse.csr_array(skew), signs)

    @property
    def is_optimising(self) -> bool:
        """Whether the stated SDP has an objective."""
        return self._is_cost(self._primal_c) or self._is_cost(self.b - self._dual_b)

    def signed_square(self, blocks: Floats) -> float:
        """The squared norm; where there is a `coupling`, less twice that of the image blocks."""
        if self.coupling is None:
            return super().signed_square(blocks)
        return float(np.where(self._is_image, -blocks, blocks) @ blocks)

    def swapped(self, first: Step, second: Step) -> tuple[Step, Step]:
        """Exchange the two on the image blocks: from (x, s) to (primal, dual), or back."""
        return np.where(self._is_image, second, first), np.where(self._is_image, first, second)

    def by_row(self, of_equations: Step, of_unknowns: Step) -> Step:
        """Take the first on the rows of equations, and the second on the others."""
        return np.where(self._is_unknown, of_unknowns, of_equations)

    def objectives(self, x: Floats, y: Floats) -> tuple[float, float]:
        """The stated SDP's primal and dual objective, without their offset."""
        primal = self._primal_c @ x - (self.b - self._dual_b) @ y
        return float(primal), float(self._dual_b @ y - (self.c - self._primal_c) @ x)

    def stated(self, x: Floats, y: Floats, *, ray: bool = False) -> tuple[Floats, Floats]:
        """The stated SDP's primal and dual point, or rays."""
        return self._image.stated(*super().stated(x, y, ray=ray), ray=ray)

    def own_y(self, x: Floats, y: Floats) -> Floats:
        """This form's y for a primal and a dual point of the stated SDP."""
        return super().own_y(x, self._image.rows_of(x, y))

    def slack_at_zero(self) -> Floats:
        """The blocks of the stated SDP's dual slack, where its dual point is 0."""
        stated = self.stated_sdp
        slack = (stated.c / stated.cone.multiplicity)[stated.cone.free :]
        return np.asarray(slack[self.blocks.places])

    def evident_ray(self) -> Answer | None:
        """A direction of the unknowns that changes the objective alone."""
        if self._conflict is None:
            return None
        y = self._unordered(self._conflict)
        descent, farkas = self._image.stated(np.zeros(self.sdp.cone.dimension), y, ray=True)
        first = self._image.equations
        if self.sdp.b[:first] @ y[:first] > self.sdp.b[first:] @ y[first:]:
            return Answer("inconsistent equations", farkas=farkas)
        return Answer("an unconstrained variable", descent=descent)
