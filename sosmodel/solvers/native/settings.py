"""The tuning numbers of the path following. They decide its speed, and never a verdict."""

from dataclasses import dataclass


@dataclass(frozen=True)
class PathSettings:
    """A step is a multiple of Newton's direction, so 1 is a full one."""

    # Where to begin.
    warmth: float = 0.99999
    """The share of a like SDP's solution in the first point."""
    last_gap: float = 0.5
    """From such a start, the last step aims at this share of the gap that is asked for."""

    # When to stop.
    max_iterations: int = 150
    """Five times what a hard problem takes."""
    progress: float = 0.8
    """An iteration is idle unless some error falls to this share of its record."""
    patience: int = 6
    """So many idle iterations in a row are a stall."""
    patience_when_far: int = 10
    """The same while the best point is far off, where the first steps are often short."""
    lost_error: float = 30.0
    """Near the end, an idle point this many times worse than the best has lost its digits."""
    far_error: float = 1e5
    """A point is far off at this multiple of the errors that are asked for."""
    feasibility_share: float = 1e-2
    """Without an objective, the residual aims at this share of the usual one, for rounding."""
    dual_share: float = 0.1
    """The dual residual aims at this share of the gap, since it may hide as much."""
    likely_ray: float = 1e-6
    """A solve that has not converged also hands over a ray with this error."""
    clear_gain: float = 1e-9
    """A ray well inside its cone is taken at once if it gains this share of its size."""

    # Each step.
    least_centring: float = 1e-3
    """The least share of the complementarity that a step aims at."""
    least_step_share: float = 0.8
    """A short step goes this share of the way to the boundary, since the centre is far."""
    most_step_share: float = 0.98
    """A long step goes this share of that way."""
    longest_step: float = 2.0
    """A boundary this far off does not limit a full step, so it is not looked for further."""
    correctors: int = 2
    """Gondzio's correctors in a step. Each costs a solve, far less than a factorisation."""
    long_step: float = 0.8
    """A step this long needs no corrector."""
    corrector_gain: float = 1.02
    """A corrector is kept if it lengthens the step by this factor."""
    ambition: tuple[float, float] = (1.5, 0.1)
    """A corrector aims at this multiple of the step, plus this much (Gondzio, 1996)."""
    direction_accuracy: float = 1e-3
    """A direction may miss the equations by this share of the residual."""
    inside_accuracy: float = 1e-4
    """From a feasible point, it may miss them by this share of the complementarity."""
    predictor_slack: float = 100
    """A predictor only sets the centring, so it may be this many times less accurate."""
    inside_predictor_slack: float = 1e4
    """The same factor from a feasible point, where the accuracy itself is finer."""

    # Becoming feasible.
    projection_room: float = 1.5
    """A projection onto the equations is taken if the boundary is this many steps away."""
    restore_at: tuple[float, float] = (3e-3, 1e-6)
    """The gaps at which feasibility is restored: early, and once more if that fails."""
    restore_before: float = 4
    """The first try comes at this multiple of the gap that is asked for, at the latest."""
    restoring_steps: int = 7
    """More steps than these mean that no feasible point is inside the cone."""
    dual_restoring_steps: int = 3
    """So many more are spent on the dual's equations. If it has an interior, one or two do."""
    restoring_share: float = 0.9
    """A restoring step goes this share of the way to the boundary."""
    last_restoring_share: float = 0.995
    """A step that ends the solve may go this share of that way."""
    shift_share: float = 2 / 3
    """The same share for the steps that move a dual point into its cone."""


PATH = PathSettings()
