"""A run in coordinates that suit floats, and an argument against it in the user's again."""

from collections.abc import Sequence

import numpy as np
from flint import fmpq

from sosmodel import check
from sosmodel.dynamics.flow import Coordinates, Flow, as_floats, balanced_sizes, power_of_two
from sosmodel.dynamics.sampling import points_meeting
from sosmodel.goals.goal import Fact, in_ring, to_checker
from sosmodel.polynomials.conversion import rational
from sosmodel.simple_fractions import simplest_within

_FAR = 8.0  # in units. A nearer start is not worth a shift, which fills in every polynomial
_ROUGHLY = 0.25  # in units; how well the centre is placed


def frame_for(flow: Flow, runs: Sequence[check.Run]) -> Coordinates:
    """For runs with one start: units that balance the terms, and a centre near that start."""
    first, count = runs[0], len(flow.field)
    ends = [fact for run in runs for fact in run.end]
    domain = [fact for part in first.domain for fact in part]
    polynomials = [p for p, _ in flow.facts([*first.start, *ends, *domain])]

    def about(centre: Sequence[fmpq]) -> Coordinates:
        shifted = Coordinates(centre, [fmpq(1)] * count)
        sizes = balanced_sizes(shifted.local_flow(flow), [shifted.local(p) for p in polynomials])
        return Coordinates(centre, [power_of_two(size) for size in sizes])

    frame = about([fmpq(0)] * count)
    start = [Fact(frame.local(p), sense) for p, sense in flow.facts(first.start)]
    points = frame.restored_points(points_meeting(start, count))
    if not len(points):
        return frame
    middle = np.median(points, axis=0)
    units = as_floats(about([rational(float(c)) for c in middle]).scale)
    units = np.maximum(units, points.std(axis=0))
    centre = [
        rational(simplest_within(c, _ROUGHLY * unit)) if abs(c) > _FAR * unit else fmpq(0)
        for c, unit in zip(middle, units, strict=True)
    ]
    return about(centre)


def local_run(run: check.Run, frame: Coordinates, local: Flow) -> check.Run:
    """The run in a frame, in which the system has the `local` flow."""

    def facts(stated: Sequence[check.Fact]) -> list[check.Fact]:
        return [
            check.Fact(to_checker(frame.local(in_ring(p, frame.ring))), sense)
            for p, sense in stated
        ]

    domain = [facts(part) for part in run.domain]
    return check.Run(local.system, domain, facts(run.start), facts(run.always), facts(run.end))


def restored(argument: check.Argument, frame: Coordinates) -> check.Argument:
    """An argument against a run, from one against its local form."""

    def polynomial(p: check.Polynomial) -> check.Polynomial:
        return to_checker(frame.restored(in_ring(p, frame.ring)))

    def proofs(local_proofs: Sequence[check.Proof]) -> list[check.Proof]:
        return [frame.restored_proof(proof) for proof in local_proofs]

    match argument:
        case check.Never(at_start, found):
            return check.Never(at_start, proofs(found))
        case check.Cut(p, sense, cofactor, found, fails, holds):
            premise = (polynomial(p), sense, polynomial(cofactor), proofs(found))
            return check.Cut(*premise, restored(fails, frame), restored(holds, frame))
        case check.Exit(p, fails, holds, leaves):
            cases = (restored(case, frame) for case in (fails, holds, leaves))
            return check.Exit(polynomial(p), *cases)
