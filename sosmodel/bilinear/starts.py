"""Where a local search begins: the user's values, and a central point for all other unknowns."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

import numpy as np
from flint import fmpq

from sosmodel.bilinear.sides import Sides, unknowns_in
from sosmodel.bilinear.subproblems import convex_part, values_in, with_aliases
from sosmodel.errors import ModelError
from sosmodel.exact import rationals
from sosmodel.polynomials.conversion import rational
from sosmodel.polynomials.unknowns import Values
from sosmodel.polynomials.variables import declaration_of
from sosmodel.sdp.compiled import CompiledProgram
from sosmodel.search import residuals
from sosmodel.search.effort import Effort
from sosmodel.solvers import choose_backends
from sosmodel.statements.arguments import Parameters
from sosmodel.statements.model import Constraint, Model
from sosmodel.statements.options import Passes

# A symmetry of these few constraints is none of the whole program's.
_PASSES = Passes(symmetry=False)
# Multiples of the leading side. Most often a start fails because its sublevel set is too large.
_SCALES = tuple(fmpq(16) ** power for power in (1, 2, 3, 4, 5, 6, -1, -2, 8, 12))
_SCATTERED = 12  # random starts, ever further away
_FEASIBLE = 1e-8  # the violation of a scaled SDP that a point may have


def start_point(model: Model, start: Sequence[Constraint], parameters: Parameters) -> Values:
    """A point that meets the equations in `start`, and if it can, the constraints without products.

    Raises ModelError if no values of the unknowns meet those equations.
    """
    convex = convex_part(model).constraints
    point = point_meeting(model, [*convex, *start], parameters)
    if point is not None:
        return with_aliases(model, point)
    given = point_meeting(model, start, parameters)
    if given is None:
        faults = (c.name for c in start if point_meeting(model, [c], parameters) is None)
        raise ModelError(
            f"{next(faults, 'the start')} is no value that the unknown can take: check its degree, "
            "its symbols, and for a sum of squares its sign"
        )
    central = point_meeting(model, convex, parameters) or given
    return with_aliases(model, {**central, **{k: given[k] for k in started(start)}})


def point_meeting(
    model: Model, constraints: Sequence[Constraint], parameters: Parameters
) -> Values | None:
    """Values for a model's unknowns that are well inside some ordinary constraints."""
    part = replace(model, constraints=tuple(constraints), objective=None)
    instance = CompiledProgram(part, _PASSES, {}).instance(parameters)
    reduction, effort = instance.reduction, Effort()
    backend = choose_backends(effort.solver, reduction.sdp)[0]
    x = effort.run(backend, reduction.sdp, reduction.weight).x
    if x is None or not residuals.violation(reduction.sdp, x) <= _FEASIBLE:
        return None
    return values_in(instance.certificate(reduction.original(rationals(x)), exact=False), model)


def started(start: Sequence[Constraint]) -> set[int]:
    """The scalar unknowns that the user's start says anything about."""
    return {number for equation in start for number in unknowns_in(equation.matrix.terms)}


def other_starts(start: Values, sides: Sides) -> Iterator[Values]:
    """What to try if no feasible point is found from the start."""
    for scale in _SCALES:
        yield {**start, **{number: scale * start[number] for number in sides.leading}}
    random = np.random.default_rng(0)
    for spread in range(1, 1 + _SCATTERED):
        yield _scattered(start, sides.leading | sides.following, spread, random)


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
