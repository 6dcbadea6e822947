"""The choices that turn a spec's condition into one SOS program: degrees, a region and a lean."""

from dataclasses import dataclass

import numpy as np

from koopman_app.spec.spec import Spec
from sosmodel.support import Floats


@dataclass(frozen=True)
class Plan:
    """The degrees and the region of one program.

    Attributes
    ----------
    degree, multiplier_degree, enclosure_degree
        The degree of the gain L, of the multipliers, and of the polynomials that enclose the
        lifting. The global condition has no enclosure.
    region
        How far each state may be above the equilibrium. The global condition has none.
    low
        How far each state may be below it, for a lopsided set. By default it is `region`.
    lean, stretch
        The vector q and the step length a of `lopsided`, for a lopsided set.
    inputs
        The share of the input box that a search allows. A proof has it in its assumption's box.
    """

    degree: int
    multiplier_degree: int
    enclosure_degree: int = 0
    region: tuple[float, ...] | None = None
    low: tuple[float, ...] | None = None
    lean: tuple[float, ...] | None = None
    stretch: float = 1.0
    inputs: float = 1.0

    @property
    def sides(self) -> Floats:
        """How far the region reaches below and above the equilibrium, for each state."""
        return np.column_stack([self.low or self.region or (), self.region or ()])


def printed_plan(spec: Spec) -> Plan:
    """The degrees of Theorem 1."""
    return Plan(2 * spec.design.alpha - 1, 2 * spec.design.alpha)
