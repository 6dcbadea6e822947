"""What a field asks of a Lyapunov function, in the local coordinates of an equilibrium."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import sympy as sp
from flint import fmpq, fmpq_mpoly, fmpq_mpoly_ctx

from sosmodel import check
from sosmodel.arrays import Floats
from sosmodel.dynamics.attraction.equilibrium import Chart
from sosmodel.dynamics.conditions import Condition, Piece
from sosmodel.dynamics.flow import Flow, at_origin, in_floats
from sosmodel.dynamics.plants.pieces import DUST, enclosed_pieces
from sosmodel.dynamics.plants.plant import Plant
from sosmodel.dynamics.system import System
from sosmodel.goals.goal import Fact, Goal, degree_of, in_ring, multiple, to_checker
from sosmodel.goals.rewriting import Rewriter
from sosmodel.polynomials.bases import monomial_count

# The places of the first facts in `check.Attraction.faults`: the set that a premise is about, how
# it fails there, and for the decrease also that V does not fall.
WITHIN, FAILS, NOT_FALLING = range(3)
_LEAST_DENOMINATOR = fmpq(1, 2**10)  # as a part of its value at the equilibrium


class Clearance(NamedTuple):
    """A polynomial that must not be negative where ``V <= 1``.

    That rules out a fault: it cancels the `margin` times the `positive` facts, and the `terms`.
    """

    p: fmpq_mpoly
    positive: tuple[int, ...]
    margin: fmpq
    terms: Sequence[check.Term] = ()


@dataclass(frozen=True, eq=False)
class LocalModel:
    """The `stated` system about the `chart`'s point. Its `pieces` have no dust, if it `had_dust`.

    That is a constant which is left of an irrational number. The pieces' variables are the local
    states, and for a plant also its constants and errors.
    """

    chart: Chart
    stated: check.System | check.Plant
    pieces: Sequence[Piece]
    clearances: Sequence[Clearance]
    had_dust: bool

    @classmethod
    def of_system(cls, system: System, flow: Flow, chart: Chart) -> "LocalModel":
        """The exact model of a quotient of polynomials."""
        frame, stated = chart.frame, system.stated
        ring = frame.ring
        circles = [frame.local(in_ring(h, ring)) for h, _ in stated.circles()]
        facts = [Fact(ring.constant(0), ">=")] * 3 + [Fact(h, "==") for h in circles]
        goal = Goal(flow.symbols, tuple(facts), NOT_FALLING, ())
        rewriter = Rewriter(goal)
        rewriter.step(goal, frame.restored_proof)
        conditions = [Condition(h, (k,), is_equation=True) for k, h in enumerate(circles, 3)]
        field = frame.local_flow(flow).field
        piece = Piece(field, conditions, [], {}, {}, frame.images, rewriter)
        poles = (frame.local(in_ring(base, ring)) for base in stated.denominators())
        steady = replace(piece, field=[rate - at_origin(rate) for rate in field])
        had_dust = any(map(at_origin, field))
        return cls(chart, stated, [steady], list(map(_off_the_pole, poles)), had_dust)

    @classmethod
    def of_plant(cls, plant: Plant, box: check.Box, chart: Chart) -> "LocalModel":
        """The model of a plant on a box. Raises NotProved if the box is too large for it."""
        stated, frame = plant.stated(box), chart.frame
        found = enclosed_pieces(stated, plant.frame(frame), NOT_FALLING + 1)
        pieces = [_without_dust(piece, stated.dimension) for piece in found]
        pairs = zip(found, pieces, strict=True)
        had_dust = any((a.field, a.sectors) != (b.field, b.sectors) for a, b in pairs)
        beyond = (fault.facts[0].p for fault in stated.outside([]))
        within = [
            Clearance(-frame.local(in_ring(p, frame.ring)), (FAILS,), fmpq(1)) for p in beyond
        ]
        return cls(chart, stated, pieces, within, had_dust)

    @property
    def is_map(self) -> bool:
        """Whether a piece's field is the next state, and no rate."""
        return isinstance(self.stated, check.Plant) and self.stated.is_map

    @cached_property
    def live_pieces(self) -> list[Piece]:
        """Those that are not known to be empty."""
        return [piece for piece in self.pieces if piece.refutation is None]

    @property
    def ring(self) -> fmpq_mpoly_ctx:
        """The context of the pieces' polynomials."""
        return self.live_pieces[0].field[0].context()

    @cached_property
    def symbols(self) -> tuple[sp.Symbol, ...]:
        """One for each variable of the pieces, for a program."""
        return tuple(sp.Dummy(f"z{k}") for k in range(self.ring.nvars()))

    @property
    def circles(self) -> list[Condition]:
        """The angles' equations, with their numbers in every fault but that of the decrease."""
        frame = self.chart.frame
        local = (frame.local(in_ring(h, frame.ring)) for h, _ in self.stated.circles())
        return [Condition(h, (k,), is_equation=True) for k, h in enumerate(local, FAILS + 1)]

    def least_order(self, degree: int) -> int:
        """For the decrease of a V of this degree. Its multiplier vanishes at the equilibrium."""
        of_field = max(degree_of(f) for piece in self.live_pieces for f in piece.field)
        of_fall = degree * of_field if self.is_map else degree - 1 + of_field
        return max((of_fall + 1) // 2, degree // 2 + 1)

    def monomials(self, degree: int) -> int:
        """How many of at most this degree the largest piece has."""
        constants = len(self.stated.uncertain) if isinstance(self.stated, check.Plant) else 0
        errors = max(len(piece.sectors) for piece in self.live_pieces)
        return monomial_count(self.stated.dimension + constants + errors, degree)

    def rooms(self, V: fmpq_mpoly) -> "Rooms":
        """For a local V, how samples meet the premises."""
        return Rooms(self, V)


class Rooms:
    """By how much the premises hold at samples: negative where one fails. It proves nothing."""

    def __init__(self, model: LocalModel, V: fmpq_mpoly) -> None:
        self._count, self._random = model.ring.nvars(), np.random.default_rng(0)
        wide = partial(in_ring, ring=model.ring)
        clearances = [wide(to_checker(clearance.p)) for clearance in model.clearances]
        self._clearances = in_floats([model.ring.constant(1), *clearances])
        V, self._pieces = wide(to_checker(V)), []
        for piece in model.live_pieces:
            others = model.ring.gens()[len(piece.field) :]
            if model.is_map:
                fall = V - V.compose(*piece.field, *others)
            else:
                fall = -sum(V.derivative(k) * rate for k, rate in enumerate(piece.field))
            conditions = (c.p for c in piece.conditions if not c.is_equation)
            sectors = in_floats([0 * V, *(sector.p for sector in piece.sectors.values())])
            self._pieces.append((list(piece.sectors), sectors, in_floats([fall, *conditions])))

    def at(self, points: Floats) -> Floats:
        """For rows of local states. Each constant and each error is at an end, chosen at random."""
        signs = self._random.choice((-1.0, 1.0), (len(points), self._count))
        signs[:, : points.shape[1]] = points
        rooms = self._clearances.values_at(signs)[:, 1:].min(axis=1, initial=np.inf)
        for errors, sectors, functions in self._pieces:
            full = signs.copy()
            full[:, errors] = 0
            full[:, errors] = signs[:, errors] * np.sqrt(sectors.values_at(full)[:, 1:].clip(0))
            values = functions.values_at(full)
            rooms = np.where((values[:, 1:] >= 0).all(axis=1), np.fmin(rooms, values[:, 0]), rooms)
        return np.asarray(rooms)


def _off_the_pole(pole: fmpq_mpoly) -> Clearance:
    first = at_origin(pole)
    vanishing = multiple(FAILS, pole.context().constant(-1 / first))
    return Clearance(pole / first - _LEAST_DENOMINATOR, (), _LEAST_DENOMINATOR, [vanishing])


def _without_dust(piece: Piece, states: int) -> Piece:
    def clean(p: fmpq_mpoly) -> fmpq_mpoly:
        kept = {m: c for m, c in p.terms() if any(m[:states]) or abs(c) > DUST}
        return p.context().from_dict(kept)

    sectors = {k: sector._replace(p=clean(sector.p)) for k, sector in piece.sectors.items()}
    return replace(piece, field=list(map(clean, piece.field)), sectors=sectors)
