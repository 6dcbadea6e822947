"""Polynomials that may never be negative along a run. Each is only a guess, until it is a cut."""

import math
from collections.abc import Iterator, Sequence

from flint import fmpq_mpoly

from sosmodel.dynamics.flow import Flow
from sosmodel.dynamics.safety.darboux import Eigenspace, kernel
from sosmodel.dynamics.safety.simulation import Simulation
from sosmodel.goals.goal import Fact, degree_of, factors_of
from sosmodel.goals.rewriting import solved_for
from sosmodel.polynomials.conversion import rational
from sosmodel.simple_fractions import simplest_within

_MOST_OF_A_KIND = 24  # Darboux polynomials; the products of a few make any number more
_SNAP = 1e-3  # relative; a least value this near to a short fraction is taken to be that
_SHORT = 20  # the largest denominator of such a fraction
_LOOSENESS = 0.05  # relative, of any other bound: samples miss the very least value


def stated(start: Sequence[Fact], end: Sequence[Fact]) -> list[fmpq_mpoly]:
    """What holds at the start, what would rule out the end, and the factors of those."""
    whole = [p for p, _ in (*start, *end)]
    return [*whole, *(factor for p in whole for factor, _ in factors_of(p)[1])]


def of_the_field(flow: Flow, variables: Sequence[int]) -> list[fmpq_mpoly]:
    """The variables, and the factors of their rates."""
    factors = [factor for k in variables for factor, _ in factors_of(flow.field[k])[1]]
    return [*map(flow.ring.gen, variables), *factors]


def irreducible(spaces: Sequence[Eigenspace]) -> list[fmpq_mpoly]:
    """The simplest Darboux polynomials that are no products of others."""
    members = sorted((p for space in spaces for p in space.basis), key=_complexity)
    return [p for p in members if _is_irreducible(p)][:_MOST_OF_A_KIND]


def zero_at_start(spaces: Sequence[Eigenspace], start: Sequence[Fact]) -> list[fmpq_mpoly]:
    """Darboux polynomials that the start's equations make 0. None follows from the others."""
    equations = [p for p, sense in start if sense == "=="]
    if not equations:
        return []
    zeros = [p for _, basis in spaces for p in kernel(basis, _reduced(basis, equations))]
    found: list[fmpq_mpoly] = []
    for p in sorted(zeros, key=_complexity):
        if len(found) < _MOST_OF_A_KIND and _reduced([p], found)[0]:
            found.append(p)
    return found


def bounded(polynomials: Sequence[fmpq_mpoly], simulation: Simulation) -> Iterator[fmpq_mpoly]:
    """Each polynomial and its negative, less a number that simulations seem never to pass."""
    for p in (signed for guess in polynomials for signed in (guess, -guess)):
        least = simulation.least(p)
        if not math.isfinite(least):
            continue
        size = max(abs(least), 1)
        bound = simplest_within(least, _SNAP * size)
        if bound.denominator > _SHORT:
            bound = simplest_within(least - _LOOSENESS * size, _LOOSENESS * size / 2)
        yield p - rational(bound)


def _reduced(
    polynomials: Sequence[fmpq_mpoly], equations: Sequence[fmpq_mpoly]
) -> list[fmpq_mpoly]:
    """Each less multiples of the equations, by one linear map. It often takes their ideal to 0."""
    found, left = list(polynomials), sorted(equations, key=_complexity)
    while left:
        h = left.pop(0)
        if (variable := solved_for(h)) is not None:
            images = list(h.context().gens())
            images[variable] -= h / h.derivative(variable)
            found, left = ([p.compose(*images) for p in group] for group in (found, left))
        elif h:
            found, left = ([p % h for p in group] for group in (found, left))
    return found


def _is_irreducible(p: fmpq_mpoly) -> bool:
    return [power for _, power in factors_of(p)[1]] == [1]


def _complexity(p: fmpq_mpoly) -> tuple[int, int]:
    return degree_of(p), len(p)
