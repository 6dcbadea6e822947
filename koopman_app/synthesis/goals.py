"""What a trial asks of H and L, besides the decrease of V."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

import sosmodel as sm
from koopman_app.arrays import Floats
from koopman_app.conditions.decrease import require_input_limits, state_limits
from koopman_app.conditions.formulation import Formulation
from koopman_app.paper.condition10 import Entry, Rate
from koopman_app.results.proof import held_corners

Goal = Callable[[sm.Program, sm.PolyMatrix, sm.PolyMatrix], Rate]
"""Given the program, H and L, it adds what it wants and returns the rate."""


@dataclass(frozen=True)
class Contracts:
    """Any H and L with this contraction. The condition is homogeneous, so H >= I loses nothing.

    Nor does another `least` matrix, which may suit the units better.
    """

    contraction: Entry
    least: Floats | None = None

    def __call__(self, program: sm.Program, H: sm.PolyMatrix, L: sm.PolyMatrix) -> Rate:
        """State the goal."""
        least = sm.eye(H.shape[0]) if self.least is None else self.least
        program.require(H >> least, name="H >= I")
        return Rate(contraction=self.contraction)


@dataclass(frozen=True)
class AsPrinted:
    """Condition (10) with H >= I, and rho fixed, free, or as small as it can be."""

    fixed: float | None
    minimise: bool

    def __call__(self, program: sm.Program, H: sm.PolyMatrix, L: sm.PolyMatrix) -> Rate:
        """State the goal."""
        program.require(H >> sm.eye(H.shape[0]), name="H >= I")
        rho = program.scalar("rho") if self.fixed is None else self.fixed
        if self.minimise:
            program.minimize(rho)
        return Rate(rho=rho)


@dataclass
class Fits:
    """{V <= 1} keeps within the limits and holds an ellipsoid of states, ``x' W^-1 x <= 1``.

    The ellipsoid holds design.contains, and W is at least each matrix in `floors`. With
    `maximise`, its volume is the objective.
    """

    formulation: Formulation
    contraction: Entry
    floors: Sequence[Floats] = ()
    maximise: bool = False

    def __call__(self, program: sm.Program, H: sm.PolyMatrix, L: sm.PolyMatrix) -> Rate:
        """State the goal."""
        formulation, widths = self.formulation, self.formulation.sides.mean(axis=1)
        require_input_limits(program, formulation, H, L, 1)
        program.require([size <= room for size, room in state_limits(formulation, H)], name="box")
        self.W = H
        if len(widths) < formulation.size:
            # z = Z x, so H >= Z W Z' puts the ellipsoid of W inside {V <= 1}.
            self.W, Z = program.symmetric_matrix("W", len(widths)), formulation.lifted
            Z = sm.PolyMatrix(formulation.spec.system.jacobian) if Z is None else Z
            program.require_sos(H - Z @ self.W @ Z.T, formulation.domain, name="ellipsoid")
        program.require(
            [self.W >> floor for floor in [*floors_of(formulation), *self.floors]], name="floor"
        )
        if self.maximise:
            # Measured in a wider box, the value is free of units and never near 0, so a relative
            # tolerance suits it.
            program.maximize(sm.log_det(sm.congruence(self.W, np.diag(0.8 / widths))))
        if not formulation.is_global:
            return Rate(contraction=self.contraction)
        least = program.scalar("least eigenvalue")
        program.require(H >> least * sm.eye(H.shape[0]), name="least")
        return Rate(rho=least / (1 - self.contraction))


@dataclass
class Keeps:
    """As `Fits`, and W is at least the largest possible `share` of this matrix."""

    formulation: Formulation
    contraction: Entry
    wanted: Floats

    def __call__(self, program: sm.Program, H: sm.PolyMatrix, L: sm.PolyMatrix) -> Rate:
        """State the goal."""
        rate = (fits := Fits(self.formulation, self.contraction))(program, H, L)
        self.share = program.scalar("share")
        program.require(fits.W >> sm.PolyMatrix(self.wanted) * self.share, name="share")
        program.maximize(self.share)
        return rate


def floors_of(formulation: Formulation) -> list[Floats]:
    """To hold design.contains, with room for the level's being rounded down."""
    return [1.001 * np.outer(c, c).astype(float) for c in held_corners(formulation)]
