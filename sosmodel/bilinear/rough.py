"""Rough solves of the local search's programs. They only guide it, and are never checked."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sosmodel.arrays import Bools, Floats, Ints
from sosmodel.bilinear.subproblems import values_in
from sosmodel.exact import rationals
from sosmodel.polynomials.unknowns import Values
from sosmodel.sdp.instance import Instance
from sosmodel.sdp.problem import SDP, Cone
from sosmodel.search import residuals
from sosmodel.search.effort import Effort
from sosmodel.solvers import choose_backends

_FEASIBLE = 1e-8  # the violation of a scaled SDP that a point may have; a proof can mend that much
_NEARLY_FEASIBLE = 1e-4  # the same for a step, which is only a proposal
_FIRM = 100.0  # the price of missing an ordinary constraint, where one with products costs 1
_ROOM = 1e-4  # of a scaled matrix, by which it may grow in a direction where it is singular


class Iterate(NamedTuple):
    """Values for all unknowns, and the `cost` there: the objective, as one that is minimised."""

    point: Values
    cost: float


@dataclass(frozen=True)
class TrustRegion:
    """How far some `unknowns` may move from a `point`.

    A semidefinite matrix stays between its value over and times ``1 + radius``, which no change of
    coordinates affects. Any other unknown may change each constraint by `radius` times that
    constraint's own size, in the units of the normal form.
    """

    point: Values
    unknowns: Collection[int]
    radius: float


def solve_roughly(instance: Instance, effort: Effort) -> Iterate | None:
    """The solver's optimum, if that seems feasible."""
    x = _solved(instance.reduction.sdp, instance, effort, _FEASIBLE)
    return None if x is None else _iterate(instance, x)


def step_within(
    region: TrustRegion, instance: Instance, effort: Effort, elastic: Collection[str] = ()
) -> Iterate | None:
    """The optimum within a trust region.

    If some constraints are named as `elastic`, the cost is instead by how much they are missed.
    """
    sdp = instance.reduction.sdp
    is_held, centre = _in_sdp(region, instance)
    units = _units(instance)
    if elastic:
        is_soft = np.array([c.name in elastic for c in instance.form.model.constraints])
        sdp = _elastic(sdp, np.where(is_soft[_owners(instance)], 1.0, _FIRM))
        slacks = (0, len(sdp.c) - len(centre))
        is_held, centre = np.pad(is_held, slacks), np.pad(centre, slacks)
    bounded, floor = _bounded(sdp, is_held, centre, units, region.radius)
    x = _solved(bounded, instance, effort, _NEARLY_FEASIBLE)
    if x is None:
        return None
    x = x[: len(floor)] + floor
    found = _iterate(instance, x[: len(instance.reduction.sdp.c)])
    return found._replace(cost=float(sdp.c @ x)) if elastic else found


def _solved(sdp: SDP, instance: Instance, effort: Effort, tolerance: float) -> Floats | None:
    backend = choose_backends(effort.solver, sdp)[0]
    x = effort.run(backend, sdp, instance.reduction.weight).x
    return x if x is not None and residuals.violation(sdp, x) <= tolerance else None


def _iterate(instance: Instance, x: Floats) -> Iterate:
    reduction = instance.reduction
    certificate = instance.certificate(reduction.original(rationals(x)), exact=False)
    cost = float(reduction.sdp.c @ x + reduction.sdp.offset) / reduction.weight
    return Iterate(values_in(certificate, instance.form.elimination.stated), cost)


def _in_sdp(region: TrustRegion, instance: Instance) -> tuple[Bools, Floats]:
    """Which of the SDP's unknowns a trust region holds, and their values at its centre."""
    numbers = np.sort(np.fromiter(region.unknowns, dtype=np.int64))  # A set's order would vary.
    values = np.array([float(region.point[number]) for number in numbers.tolist()])
    rows = instance.reduction.stated_columns[instance.relaxation.columns_of(numbers)].toarray()
    is_held = rows[:, :-1].any(axis=0)
    held = rows[:, :-1][:, is_held]
    units = np.abs(held).max(axis=1, initial=0)  # The user's unknowns may have any sizes.
    units[units == 0] = 1
    centre = np.zeros(len(is_held))
    centre[is_held] = np.linalg.lstsq(held / units[:, None], (values - rows[:, -1]) / units)[0]
    return is_held, centre


def _units(instance: Instance) -> Floats:
    """For each free unknown, the least change that matches the known terms of some constraint."""
    sdp = instance.reduction.sdp
    owner = _owners(instance)
    sizes = np.zeros(owner.max(initial=0) + 1)
    np.maximum.at(sizes, owner, np.abs(sdp.b))
    entries = sdp.A[:, : sdp.cone.free].tocoo()
    size = sizes[owner[entries.row]]
    units = np.full(sdp.cone.free, np.inf)
    np.minimum.at(units, entries.col[size > 0], (size / np.abs(entries.data))[size > 0])
    return np.where(np.isfinite(units), units, 1.0)


def _owners(instance: Instance) -> Ints:
    """The constraint that each equation of the SDP belongs to."""
    starts = instance.relaxation.first_equation
    return np.searchsorted(starts, instance.reduction.equations, side="right") - 1


def _elastic(sdp: SDP, weights: Floats) -> SDP:
    """The SDP that minimises a weighted sum of the amounts by which the equations are missed."""
    count = len(sdp.b)
    identity = sparse.eye_array(count)
    matrix = sparse.hstack([sdp.A, identity, -identity], format="csr")
    cone = Cone(sdp.cone.free, np.append(sdp.cone.sizes, np.ones(2 * count, dtype=np.int64)))
    return SDP(matrix, sdp.b, np.append(0 * sdp.c, np.tile(weights, 2)), cone)


def _bounded(
    sdp: SDP, is_held: Bools, centre: Floats, units: Floats, radius: float
) -> tuple[SDP, Floats]:
    """The SDP with a trust region, in unknowns that count from the floor that is returned too."""
    cone = sdp.cone
    free = np.flatnonzero(is_held[: cone.free])
    blocks = [k for k in range(len(cone.sizes)) if is_held[cone.block(k)].any()]
    entries = np.concatenate([free[:0], *(np.unique(cone.block(k)) for k in blocks)])

    floor = np.zeros(cone.dimension)
    floor[entries] = centre[entries] / (1 + radius)
    ceiling = centre[entries] * (1 + radius) + radius * _ROOM * cone.diagonal[entries]

    reach = radius * units[free]

    # Each bound is an equation with a slack of its own.
    identity = sparse.eye_array(cone.dimension, format="csr")
    bounds = sparse.vstack([identity[entries], identity[free], -identity[free]])
    limits = np.concatenate([ceiling - floor[entries], reach + centre[free], reach - centre[free]])
    slacks = sparse.eye_array(len(limits))
    sizes = np.concatenate([cone.sizes, cone.sizes[blocks], np.ones(2 * len(free), dtype=np.int64)])
    return replace(
        sdp,
        A=sparse.block_array([[sdp.A, None], [bounds, slacks]], format="csr"),
        b=np.append(sdp.b - sdp.A @ floor, limits),
        c=np.append(sdp.c, np.zeros(len(limits))),
        cone=Cone(cone.free, sizes),
        offset=sdp.offset + float(sdp.c @ floor),
    ), floor
