"""The tolerances that several files share. None can make a proof or a refusal: the checker does."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tolerances:
    """Shared tolerances. Unless a field says otherwise, it is for the scaled SDP, of size 1."""

    # The optimum.
    aim: float = 2e-7
    """The default relative distance from the optimum."""
    overshoot: float = 5.0
    """A distance up to this multiple of the aim ends the search."""
    optimality: float = 1e-5
    """A relative distance that still counts as solved, where no better one is found."""
    back_off: float = 1e-2
    """The most, relatively, that a proof may give up with default settings."""
    floor: float = 1e-2
    """An objective below this share of the data's size is judged against that share."""
    finest_floor: float = 1e-14
    """The same for a small SDP with default settings, where extended precision is cheap."""
    solver_floor: float = 1e-6
    """The least such share that a solver in doubles is asked for."""
    dual_feasibility: float = 1e-6
    """How far outside its cone a dual point may be, and still estimate the optimum."""

    price: float = 1e-10
    """A multiplier is added if its dual slack is below minus this share of its terms."""

    # "Solved" without a proof.
    feasibility: float = 1e-8
    """The largest residual, or negative eigenvalue."""
    growth: float = 100.0
    """A large point may miss by more, up to this factor."""
    coefficient: float = 1e-5
    """The largest error in a coefficient, relative to its own terms."""
    strict_margin: float = 1e-6
    """The least margin of a strict constraint."""
    clearance: float = 100.0
    """A point whose eigenvalues exceed its residual this often is taken to be inside the cone."""
    violation: float = 1e-6
    """How negative a constraint may be at a point, relative to the sum of its terms' sizes."""

    # What is worth handing to the checker.
    point_hint: float = 1e-4
    """The largest residual of a point."""
    ray_hint: float = 1e-3
    """The largest error of a ray, for each unit that it gains."""
    eigenvalue_hint: float = 1e-9
    """The most negative eigenvalue."""
    face_hint: float = 1e-7
    """The largest residual of a point on a guessed face."""
    vanishing: tuple[float, ...] = (1e-13, 1e-9, 1e-6)
    """Sizes below which a diagonal entry of a dual slack may have to be exactly zero."""
    nearly_zero: float = 1e-12
    """A local minimum below this share of its terms' sizes may be a counterexample."""
    kernel: float = 1e-4
    """Eigenvalues below this share of the largest may belong to a kernel."""

    # Minimisers.
    attained: float = 1e-5
    """How near, relatively, the value at a minimiser is to the bound."""
    membership: float = 1e-25
    """Newton's method must bring a point this near its set, in the frame's sizes."""
    strictly_inside: float = 1e-6
    """How far a minimiser keeps from the boundary of a strict condition, in the same sizes."""

    # The native solver.
    solver_feasibility: float = 1e-10
    """The residual that it aims for."""
    solver_ray: float = 1e-11
    """The error of a ray at which it stops."""
    rounding: float = 1e-14
    """What is no more than the rounding of doubles."""
    rank: float = 1e-12
    """Equations count as dependent below this."""
    inconsistent: float = 1e-9
    """Dependent equations count as contradictory above this."""


TOLERANCES = Tolerances()
