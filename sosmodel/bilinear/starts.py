"""Where a local search begins: the user's values, and a central point for all other unknowns."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from flint import fmpq

from sosmodel.bilinear.rough import solve_roughly
from sosmodel.bilinear.sides import Sides, unknowns_in
from sosmodel.bilinear.subproblems import convex_part
from sosmodel.errors import ModelError
from sosmodel.polynomials.conversion import rational
from sosmodel.polynomials.unknowns import Values
from sosmodel.polynomials.variables import declaration_of
from sosmodel.sdp.compiled import CompiledProgram
from sosmodel.search.effort import Effort
from sosmodel.statements.arguments import Parameters
from sosmodel.statements.model import Constraint, Model
from sosmodel.statements.options import Passes

# A symmetry of these few constraints is none of the whole program's.
_PASSES = Passes(symmetry=False)
# Multiples of the leading side. Most often a start fails because its sublevel set is too large.
_SCALES = tuple(fmpq(16) ** power for power in (1, 2, 3, 4, 5, 6, -1, -2, 8, 12))
_SCATTERED = 12  # random starts, ever further away; each costs three solves
_RESTORED_EVERY = 4  # of those gets a search for a feasible point, which costs ten times as much


class Start(NamedTuple):
    """A point to begin from, and whether to search for a feasible one if it is not next to one."""

    point: Values
    is_worth_restoring: bool = False


def start_point(model: Model, start: Sequence[Constraint], parameters: Parameters) -> Values:
    """A point that meets the equations in `start`, and if it can, the constraints without products.

    Raises ModelError if no values of the unknowns meet those equations.
    """
    convex = convex_part(model).constraints
    point = point_meeting(model, [*convex, *start], parameters)
    if point is not None:
        return point
    given = point_meeting(model, start, parameters)
    if given is None:
        faults = (c.name for c in start if point_meeting(model, [c], parameters) is None)
        raise ModelError(
            f"{next(faults, 'the start')} is no value that the unknown can take: check its degree, "
            "its symbols, and for a sum of squares its sign"
        )
    central = point_meeting(model, convex, parameters) or given
    return {**central, **{number: given[number] for number in started(start)}}


def point_meeting(
    model: Model, constraints: Sequence[Constraint], parameters: Parameters
) -> Values | None:
    """Values for a model's unknowns that are well inside some ordinary constraints."""
    part = replace(model, constraints=tuple(constraints), objective=None)
    found = solve_roughly(CompiledProgram(part, _PASSES, {}).instance(parameters), Effort())
    return None if found is None else found.point


def started(start: Sequence[Constraint]) -> set[int]:
    """The scalar unknowns that the user's start says anything about."""
    return {number for equation in start for number in unknowns_in(equation.matrix.terms)}


def other_starts(start: Values, sides: Sides) -> Iterator[Start]:
    """The start, and what to try if no feasible point is found from it."""
    yield Start(start)
    for scale in _SCALES:
        yield Start({**start, **{number: scale * start[number] for number in sides.leading}})
    yield Start(start, is_worth_restoring=True)
    random = np.random.default_rng(0)
    for spread in range(1, 1 + _SCATTERED):
        point = _scattered(start, sides.leading | sides.following, spread, random)
        yield Start(point, is_worth_restoring=spread % _RESTORED_EVERY == 0)


def _scattered(
    start: Values, unknowns: Collection[int], spread: float, random: np.random.Generator
) -> Values:
    """The start with noise on the free unknowns among these: `spread` times their size, or 1."""
    point = dict(start)
    for number in sorted(unknowns):
        if not declaration_of(number).cone:
            size = abs(float(start[number])) or 1.0
            point[number] += rational(float(np.float16(spread * random.normal())) * size)
    return point
