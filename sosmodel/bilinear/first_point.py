"""Where the central path is entered: at the start, with Gram matrices of a fitting size."""

from typing import NamedTuple

import numpy as np

from sosmodel.arrays import Bools, Floats
from sosmodel.bilinear.compiling import CompiledProducts

_MODEST = 0.3  # of a constraint's terms: what a multiplier adds to them at first
_INSIDE = 0.01  # of that, by which a semidefinite unknown that has a start moves into its cone


class FirstPoint(NamedTuple):
    """Values for u and for x, which is definite; and the `usual` size of each entry of x.

    An entry of u `is_stated` if the user's start has it.
    """

    u: Floats
    x: Floats
    usual: Floats
    is_stated: Bools


def first_point(
    compiled: CompiledProducts, start: Floats, is_given: Bools, is_stated: Bools
) -> FirstPoint:
    """`start` has a value for each column of the relaxation. Those that are not given may change.
    Some of the others are stated by the user.

    A line of a block gets the size at which it matters in some equation, beside the terms that the
    start puts in that row of its constraint.
    """
    problem, places, lines = compiled.problem, compiled.places, compiled.lines
    cone, count = problem.cone, len(compiled.bands)
    is_copy = np.isin(places, lines)
    copies = lines.searchsorted(places[is_copy])
    u = np.where(is_copy & ~is_given[places], 0, start[places])

    sizes = np.zeros(compiled.bands.max(initial=0) + 1)
    left, right = compiled.bands.T
    np.maximum.at(sizes, left[left == right], problem.functions.sizes_at(u)[:count][left == right])
    sizes[sizes == 0] = sizes.max(initial=0) or 1
    weights = 1 / np.sqrt(sizes[left] * sizes[right])

    effects = np.zeros(cone.dimension)
    entries = problem.A[:count].tocoo()
    np.maximum.at(effects, entries.col, np.abs(entries.data) * weights[entries.row])
    slopes = np.abs(problem.functions.jacobian(u)[:count, is_copy]) * weights[:, None]
    effects[copies] = slopes.max(axis=0, initial=0) / _MODEST
    usual = np.where(cone.diagonal, 1 / np.where(effects > 0, effects, 1), 0)

    x = np.where(is_given[lines], start[lines] + _INSIDE * usual, usual)
    u[is_copy] = x[copies]
    return FirstPoint(u, x, np.where(cone.diagonal, np.maximum(usual, x), 0), is_stated[places])
