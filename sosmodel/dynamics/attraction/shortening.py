"""A region's Lyapunov function with short decimal coefficients, proved again."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from flint import fmpq, fmpq_mpoly

from sosmodel import check
from sosmodel.deadline import Deadline
from sosmodel.dynamics.attraction.linearisation import Quadratic
from sosmodel.dynamics.attraction.lyapunov import LyapunovProgram, ProvedRegion, Template
from sosmodel.dynamics.attraction.starts import Dynamics
from sosmodel.goals.goal import in_ring, to_checker
from sosmodel.rounding import short_fraction
from sosmodel.search.effort import Effort

# V is raised by these shares, in units of the last digit. At the optimum, rounding has no room.
_BACK_OFFS = (1, 3, 10, 30, 100, 300, 1000)
_LEVEL_TOLERANCE = 1e-3  # of the size, which is bisected


class Recollection(NamedTuple):
    """What is needed to prove a region again, as plain data. V is in the start's coordinates."""

    start: Quadratic
    template: Template
    V: check.Polynomial
    shape: check.Polynomial
    box: check.Box

    @classmethod
    def of(cls, found: ProvedRegion) -> "Recollection":
        """From a region that was found."""
        system = found.claim.system
        box = system.box if isinstance(system, check.Plant) else {}
        return cls(found.start, found.template, to_checker(found.V), found.claim.shape, box)


def shortened(
    dynamics: Dynamics, region: Recollection, digits: int, deadline: Deadline
) -> ProvedRegion | None:
    """The largest region that is found whose V has so many digits, in the user's units."""
    frame = region.start.chart.frame
    model = dynamics.model(region.start.chart, region.box)
    shape = frame.local(in_ring(region.shape, frame.ring))
    for V in _roundings(region, digits):
        program = LyapunovProgram(region.start, model, shape, region.template, V)
        found = program.solve_if_feasible(Effort(tolerance=_LEVEL_TOLERANCE, deadline=deadline))
        if isinstance(found, ProvedRegion):
            return found
    return None


def _roundings(region: Recollection, digits: int) -> Iterator[fmpq_mpoly]:
    """For ever smaller sets: first without the terms that are below the last digit, then with."""
    frame, largest = region.start.chart.frame, max(map(abs, region.V.values()))
    for share in (share * 10.0**-digits for share in _BACK_OFFS if share <= 10**digits):
        short: check.Polynomial = {}
        for monomial, value in region.V.items():
            unit = math.prod((frame.scale[k] for k in monomial), start=fmpq(1))
            short[monomial] = unit * short_fraction(float(value / unit) * (1 + share), digits)
        main = {m: value for m, value in short.items() if abs(value) * 10**digits >= largest}
        yield from (in_ring(p, frame.ring) for p in ([short] if main == short else [main, short]))
