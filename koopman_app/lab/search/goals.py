"""What a trial asks of H and L, besides the decrease of V."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

import sosmodel as sm
from koopman_app.lab.conditions.formulation import Candidate, Formulation
from koopman_app.lab.conditions.limits import held_corners, require_input_limits, state_limits
from koopman_app.lab.conditions.regional import Rate
from koopman_app.paper.condition10 import Entry
from sosmodel.support import Floats

_ROOM_FOR_ROUNDING = 1.001  # The level is rounded down, and design.contains must stay inside.
# Measured in a box this much wider, log det W is free of units and never near 0. So a relative
# tolerance suits it.
_WIDER = 1.25
# Times the level. Without some limit, a plant that cannot be held would end with an ever smaller
# set, and not with a clear failure.
_HOPELESS_FLOOR = 100


@dataclass(frozen=True, eq=False)
class GoalTerms:
    """The expressions that a goal brought into a program.

    Attributes
    ----------
    rate
        The rate at which V must decrease.
    ellipsoid
        If the set has a size: the matrix W of an ellipsoid of states ``x' W^-1 x <= 1`` in it.
    share
        For `LargestShare`: the share that is maximised.
    """

    rate: Rate
    ellipsoid: sm.PolyMatrix | None = None
    share: Entry | None = None


Goal: TypeAlias = Callable[[Candidate], GoalTerms]
"""It adds constraints and an objective on H and L to their program, and returns the expressions."""


@dataclass(frozen=True)
class DecreaseOnly:
    """Any H and L with this contraction. The condition is homogeneous, so H >= I loses nothing.

    Nor does another `least` matrix in place of I, which may suit the units better.
    """

    contraction: Entry
    least: Floats | None = None

    def __call__(self, candidate: Candidate) -> GoalTerms:
        """Give H a scale."""
        least = sm.eye(candidate.formulation.size) if self.least is None else self.least
        candidate.program.require(candidate.H >> least, name="H >= I")
        return GoalTerms(Rate(contraction=self.contraction))


def as_printed(candidate: Candidate) -> GoalTerms:
    """The paper's own goal: H >= I, with rho fixed, free, or as small as it can be."""
    formulation, program, H, _ = candidate
    request = formulation.spec.design
    program.require(H >> sm.eye(formulation.size), name="H >= I")
    rho = program.scalar("rho") if request.rho is None else request.rho
    if request.objective == "rate":
        program.minimize(rho)
    return GoalTerms(Rate(rho=rho))


@dataclass(frozen=True)
class WithinLimits:
    """{V <= 1} keeps within the limits and holds an ellipsoid of states, ``x' W^-1 x <= 1``.

    The ellipsoid holds design.contains, and those of the matrices in `holding`. With `maximise`,
    its volume is the objective. A `floor` takes the place of the designer's own.
    """

    contraction: Entry
    holding: Sequence[Floats] = ()
    maximise: bool = False
    floor: float | None = None

    def __call__(self, candidate: Candidate) -> GoalTerms:
        """State the limits and the ellipsoid. Raises ProofFailure if V has a pole in the box."""
        formulation, program, H, _ = candidate
        require_input_limits(candidate, 1)
        program.require([size <= room for size, room in state_limits(formulation, H)], name="box")
        W = _ellipsoid(candidate)
        inner = [*corner_ellipsoids(formulation), *self.holding]
        program.require([W >> matrix for matrix in inner], name="floor")
        if self.maximise:
            widths = formulation.sides.mean(axis=1)
            program.maximize(sm.log_det(sm.congruence(W, np.diag(1 / _WIDER / widths))))
        if not formulation.is_global:
            return GoalTerms(Rate(contraction=self.contraction, floor=self.floor), W)
        least = program.scalar("least eigenvalue")
        program.require(H >> least * sm.eye(H.shape[0]), name="least")
        return GoalTerms(Rate(rho=least / (1 - self.contraction)), W)


@dataclass(frozen=True)
class LargestShare:
    """The set keeps within the limits, and its W is at least the largest share of `wanted`."""

    contraction: Entry
    wanted: Floats

    def __call__(self, candidate: Candidate) -> GoalTerms:
        """State the limits, and maximise the share."""
        terms = WithinLimits(self.contraction)(candidate)
        assert terms.ellipsoid is not None
        program = candidate.program
        share = program.scalar("share")
        program.require(terms.ellipsoid >> sm.PolyMatrix(self.wanted) * share, name="share")
        program.maximize(share)
        return replace(terms, share=share)


@dataclass(frozen=True)
class LeastFloor:
    """The set keeps within the limits and is `holding` some ellipsoids, with the least floor.

    The condition has this `contraction`, and its `surplus` of decay pays for the excess.
    """

    contraction: float
    surplus: float
    holding: Sequence[Floats] = ()

    def __call__(self, candidate: Candidate) -> GoalTerms:
        """State the limits, and minimise the floor."""
        terms = WithinLimits(self.contraction, self.holding)(candidate)
        program = candidate.program
        floor = program.scalar("least floor")
        program.require(floor <= _HOPELESS_FLOOR, name="hopeless")
        program.minimize(floor)
        return replace(terms, rate=Rate(None, self.contraction, floor * self.surplus, floor))


def corner_ellipsoids(formulation: Formulation) -> list[Floats]:
    """A matrix for each corner of design.contains. An ellipsoid above it holds that corner."""
    points = held_corners(formulation)
    return [_ROOM_FOR_ROUNDING * np.outer(corner, corner).astype(float) for corner in points]


def _ellipsoid(candidate: Candidate) -> sm.PolyMatrix:
    """H itself if V is quadratic in x. Else z = Z x, and ``H >= Z W Z'`` puts W in {V <= 1}."""
    formulation, program, H, _ = candidate
    system = formulation.spec.system
    if formulation.size == len(system.states):
        return H
    W = program.symmetric_matrix("W", len(system.states))
    Z = sm.PolyMatrix(system.jacobian) if formulation.lifted is None else formulation.lifted
    program.require_sos(H - Z @ W @ Z.T, formulation.domain, name="ellipsoid")
    return W
