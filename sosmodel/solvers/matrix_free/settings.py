"""The tuning numbers of the matrix-free solver. They decide its speed, and never a verdict."""

from dataclasses import dataclass


@dataclass(frozen=True)
class LagrangianSettings:
    """Sizes are in the solver's own scaling, in which the diagonal of x is about 1."""

    # The rounds, each of which moves the centre.
    most_rounds: int = 200
    """Five times what a hard problem takes."""
    patience: int = 25
    """So many rounds without halving the error are a stall."""
    first_penalty: float = 0.3
    """The penalty times the cost's norm. A round then changes x by less than its size."""
    growth: float = 2.0
    """The penalty grows by this factor after a round whose subproblem was solved."""
    retreat: float = 0.7
    """It shrinks by this one after any other round."""
    most_penalty: float = 3e4
    """The penalty times the slack's norm. Beyond this, eigenvalues lose digits that x needs."""
    round_accuracy: float = 0.2
    """A subproblem is solved when its residual is this share of how far x has moved."""

    # The scaling.
    imbalance: float = 1.5
    """The blocks are scaled again when a diagonal entry of x is this factor away from 1."""
    least_diagonal: float = 1e-3
    """A share of the mean, for an entry that is 0 so far and may not stay so."""
    most_rescaling: float = 100.0
    """An entry is scaled by at most this factor in one round."""

    # Ending strictly inside both cones.
    gap_share: float = 0.3
    """Each side's margin may cost this share of the gap that is asked for."""
    first_margin: float = 1e-2
    """Without an objective, x is first asked to have this margin; it halves with each round."""
    dual_margins: tuple[float, ...] = (1e-2, 3e-3, 1e-3, 3e-4, 1e-4, 1e-5)
    """Shares of the largest cost, at which a point inside the dual cone is looked for in turn."""
    dual_steps: int = 4
    """Newton steps for each of those."""
    dual_lack: float = 0.9
    """A point that lacks less than this share of its margin will do."""
    dual_rounds: int = 8
    """More rounds for the multipliers alone, if a thin dual cone makes their margin dear."""

    # Newton's method.
    newton_steps: int = 3
    """In one round. Moving the centre gains more than further steps would."""
    direction_accuracy: float = 0.1
    """Conjugate gradients stop at this share of the residual."""
    most_products: int = 60
    """Or after so many products, which together cost a few eigendecompositions."""
    regularisation: float = 1e-4
    """Times the residual, this is added to the Hessian, which may be singular."""
    overshoot: float = 0.3
    """A step may end at a rising slope of this share of the falling one that it began with."""
    most_cuts: int = 12
    """Of one step's length."""
    cut: tuple[float, float] = (0.1, 0.7)
    """The least and the most share of a step that is kept when it is cut."""


LAGRANGIAN = LagrangianSettings()
