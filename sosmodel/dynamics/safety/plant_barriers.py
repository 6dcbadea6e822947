"""Safety for a map, or for a field with functions or pieces: one barrier, on a box."""

import itertools
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np
import sympy as sp
from flint import fmpq, fmpq_mpoly

from sosmodel import check
from sosmodel.arrays import Floats
from sosmodel.deadline import Deadline
from sosmodel.dynamics.conditions import Condition, Piece, Requirement
from sosmodel.dynamics.flow import Coordinates, Flow, as_floats, power_of_two
from sosmodel.dynamics.plants.pieces import enclosed_pieces
from sosmodel.dynamics.plants.plant import Plant
from sosmodel.dynamics.safety.local_runs import frame_for, local_run
from sosmodel.dynamics.safety.premises import linear_pairs
from sosmodel.dynamics.safety.simulation import Simulation
from sosmodel.evidence.certificate import Certificate
from sosmodel.goals.goal import (
    Fact,
    from_matrix,
    in_ring,
    multiple,
    product,
    ring_of,
    to_checker,
)
from sosmodel.goals.guarded import guarded
from sosmodel.modelling.program import Program, first_certificate
from sosmodel.polynomials.conversion import rational
from sosmodel.polynomials.matrix import PolyMatrix
from sosmodel.polynomials.terms import numbered
from sosmodel.proving.polynomial.putinar import fits
from sosmodel.rounding import significant
from sosmodel.search.effort import Effort

_DEGREES = (2, 4, 6, 8)
_WIDTHS = (1.6, 1.2, 3.0)  # of a box, over that of the simulations. A wider one has larger errors.
_LEAST_WIDTH = 0.05  # in units, for a state that hardly moves
_KEPT = (fmpq(7, 8), fmpq(1, 2), fmpq(63, 64))  # the shares of B that a map's step may have to keep
_RATES = (1 / 4, 1.0, 1 / 32)  # at which B may fall, over the field's typical rate
_FOR_A_PROGRAM = 0.25  # of the time that is left
_WITHOUT_A_START = 0.3  # of the time, if none is found. The rest may show that there is none.
_SLOPE_STEP = 1e-6  # in units, for a difference quotient


class ProvedBarrier(NamedTuple):
    """A claim, with a proof against each of its faults."""

    claim: check.Barrier
    proofs: list[check.Proof]


class BarrierSearch:
    """For a `question` whose barrier and box are still to be found."""

    def __init__(self, plant: Plant, question: check.Barrier) -> None:
        self._plant, self._question = plant, question
        at_rest = Flow([ring_of(len(plant.symbols)).constant(0)] * len(plant.symbols))
        domain = list(map(check.facts_of, question.domain))
        ranges = question.plant.within([]).facts
        self._ends = list(map(check.facts_of, question.unsafe))
        self._simulated: list[tuple[Coordinates, Simulation]] = []
        for start in map(check.facts_of, question.initial):
            runs = [check.Run(at_rest.system, domain, start, ranges, end) for end in self._ends]
            frame = frame_for(at_rest, runs)
            run, field = local_run(runs[0], frame, at_rest), _LocalField(plant, frame)
            self._simulated.append((frame, Simulation(at_rest, run, field, is_map=plant.is_map)))

    def path(self) -> tuple[int, Floats] | None:
        """The number of a part of the unsafe set that a simulation seems to reach, and the path."""
        for (frame, simulation), (k, end) in itertools.product(
            self._simulated, enumerate(self._ends)
        ):
            local = [check.Fact(to_checker(frame.local(in_ring(p, frame.ring))), s) for p, s in end]
            if (path := simulation.path_to(local)) is not None:
                return k, frame.restored_points(path)
        return None

    def barrier(self, deadline: Deadline) -> ProvedBarrier | None:
        """Ever higher degrees, each on some boxes and with some rates."""
        plant, settings = self._plant, list(self._settings())
        if not any(len(simulation.starts) for _, simulation in self._simulated):
            deadline = deadline.share(_WITHOUT_A_START)
        typical = max((simulation.typical_rate for _, simulation in self._simulated), default=1.0)
        rates = _KEPT if plant.is_map else [power_of_two(typical * share) for share in _RATES]
        for degree, rate, setting in itertools.product(_DEGREES, rates, settings):
            share = deadline.share(_FOR_A_PROGRAM)
            if fits(len(plant.symbols), degree // 2 + 1, share.left):
                deadline.progress(f"a barrier of degree {degree}")
                search = partial(_BarrierProgram.found, setting, degree, rate, share)
                if (found := guarded(share, search)) is not None:
                    return found
        return None

    def _settings(self) -> Iterator["_Setting"]:
        """Boxes about the simulations, and no box at all."""
        count = len(self._plant.states)
        paths = (frame.restored_points(s.reached)[:, :count] for frame, s in self._simulated)
        points = np.concatenate([np.zeros((0, count)), *paths])
        if not (len(points) and np.isfinite(points).all()):
            points = np.zeros((1, count))
        units = as_floats(self._simulated[0][0].scale)[:count] if self._simulated else 1.0
        reach = np.maximum(np.ptp(points, axis=0) / 2, _LEAST_WIDTH * units)
        scale = list(map(power_of_two, reach))
        middles = zip((points.min(axis=0) + points.max(axis=0)) / 2, scale, strict=True)
        centre = [round(32 * c / float(unit)) * unit / 32 for c, unit in middles]
        frame = self._plant.frame(Coordinates(centre, scale))
        for width in _WIDTHS:
            sides = (rational(significant(width * side, 2)) for side in reach)
            box = {k: (centre[k] - side, centre[k] + side) for k, side in enumerate(sides)}
            with suppress(check.NotProved):  # The field is not defined on all of it.
                yield _Setting(self._question._replace(plant=self._plant.stated(box)), frame)
        with suppress(check.NotProved):
            first = self._simulated[0][0] if self._simulated else frame
            of_states = Coordinates(first.centre[:count], first.scale[:count])
            yield _Setting(self._question, self._plant.frame(of_states))


class _LocalField:
    """A plant in floats, in a frame of its states and constants. The constants stay as they are."""

    def __init__(self, plant: Plant, frame: Coordinates) -> None:
        self._plant, self._frame = plant, frame

    def values_at(self, points: Floats) -> Floats:
        plant, variables = self._plant, self._frame.restored_points(points)
        changes, count = np.zeros_like(points), len(plant.states)
        changes[:, :count] = plant.values_at(variables) - plant.is_map * variables[:, :count]
        return changes / as_floats(self._frame.scale)

    def jacobians_at(self, points: Floats) -> Floats:
        steps, here = _SLOPE_STEP * np.eye(points.shape[1]), self.values_at(points)
        return np.stack([self.values_at(points + step) - here for step in steps], 2) / _SLOPE_STEP


class _Setting:
    """A claim on one box with no barrier yet, and the plant's `pieces` for each part of the domain.

    Raises NotProved if the box is too large for those.
    """

    def __init__(self, claim: check.Barrier, frame: Coordinates) -> None:
        self.claim, self.frame = claim, frame
        self.pieces = [
            enclosed_pieces(claim.plant, frame, 2 + len(check.facts_of(part)))
            for part in claim.domain
        ]


class _Premise(NamedTuple):
    """The requirement for one fault. That of a step has a `piece`, and none if that is empty."""

    requirement: Requirement | None
    piece: Piece | None = None
    is_start: bool = False
    leading: int = 0


class _BarrierProgram:
    """B is at least 0 at the start, and at most -1 on the unsafe set and outside the box.

    A map's step keeps the share `rate` of it. Without steps, ``B' + rate * B`` is at least 1.
    """

    def __init__(self, setting: _Setting, degree: int, rate: fmpq) -> None:
        self._setting, self._rate, self._plant = setting, rate, setting.claim.plant
        self._ring = ring_of(self._plant.first_value + self._plant.dimension)
        self._symbols = tuple(sp.Dummy(f"z{k}") for k in range(self._ring.nvars()))
        self._states = self._symbols[: self._plant.dimension]
        self._program = Program(self._symbols)
        self._B = self._program.polynomial("B", degree, symbols=self._states)
        self._premises = list(self._stated())

    @classmethod
    def found(
        cls, setting: _Setting, degree: int, rate: fmpq, deadline: Deadline
    ) -> ProvedBarrier | None:
        program = cls(setting, degree, rate)
        certificate = first_certificate(program._program, Effort(deadline=deadline))
        return None if certificate is None else program._proved(certificate)

    def _stated(self) -> Iterator[_Premise]:
        """In the order of the checker's faults."""
        claim, B = self._setting.claim, self._B
        faults = claim.faults()
        for domain, pieces in zip(claim.domain, self._setting.pieces, strict=True):
            for k in range(len(claim.initial) + len(claim.unsafe) + len(claim.plant.box)):
                is_start, known = k < len(claim.initial), self._known(next(faults).facts, 1)
                yield _Premise(self._require(B if is_start else -B - 1, known), None, is_start)
            leading = 2 + len(check.facts_of(domain))
            for piece in pieces:
                known = self._known(next(faults).facts[:leading], 2)
                known += [*piece.conditions, *piece.box, *piece.sectors.values()]
                step = None if piece.refutation else self._require(self._surplus(piece), known)
                yield _Premise(step, piece, leading=leading)

    def _surplus(self, piece: Piece) -> PolyMatrix:
        is_map, share = self._plant.is_map, PolyMatrix(self._rate) * self._B
        change = piece.change(self._B, self._symbols, is_map=is_map)
        return change - share if is_map else change + share - 1

    def _known(self, facts: Sequence[check.Fact], first: int) -> list[Condition]:
        """The facts from the `first` on in local coordinates, and products of the linear ones."""
        local = {k: Fact(self._local(facts[k].p), facts[k].sense) for k in range(first, len(facts))}
        known = [Condition(p, (k,), sense == "==") for k, (p, sense) in local.items()]
        inequalities = [fact for fact in local.values() if fact.sense != "=="]
        for pair in linear_pairs(inequalities):
            numbers = tuple(first + list(local.values()).index(fact) for fact in pair)
            known.append(Condition(pair[0].p * pair[1].p, numbers))
        return known

    def _local(self, p: check.Polynomial) -> fmpq_mpoly:
        frame = self._setting.frame
        return in_ring(to_checker(frame.local(in_ring(p, frame.ring))), self._ring)

    def _require(self, p: PolyMatrix, known: Sequence[Condition]) -> Requirement:
        return Requirement(self._program, self._symbols, p, known)

    def _proved(self, certificate: Certificate) -> ProvedBarrier:
        frame, value = self._setting.frame, self._program.substitute(certificate, self._B)
        B = frame.restored(in_ring(from_matrix(value, numbered(self._symbols)), frame.ring))
        claim = self._setting.claim._replace(B=to_checker(B))
        pairs = zip(self._premises, claim.faults(), strict=True)
        return ProvedBarrier(claim, [self._proof(*pair, certificate) for pair in pairs])

    def _proof(
        self, premise: _Premise, fault: check.Fault, certificate: Certificate
    ) -> check.Proof:
        """The fact 0 is about B's sign. In a step, the fact 1 says that B falls."""
        requirement, piece, is_start, leading = premise
        if piece is not None and piece.refutation is not None:
            return piece.refutation
        assert requirement is not None
        one, (centre, terms) = fmpq(1), requirement.terms(certificate)
        if piece is None:
            positive, more = ((0,), []) if is_start else ((), [product([0])])
            return self._setting.frame.restored_proof(
                check.Identity(positive, one, centre, [*terms, *more])
            )
        rewriter = piece.with_facts(fault.facts[:leading])
        facts = rewriter.goal.facts
        terms += piece.cancelling(facts[1].p, facts, centre)
        if self._plant.is_map:
            return rewriter.back(
                check.Identity((1,), one, centre, [*terms, product([0], self._rate)])
            )
        terms += [product([1]), multiple(0, rewriter.goal.ring.constant(-self._rate))]
        return rewriter.back(check.Identity((), one, centre, terms))
