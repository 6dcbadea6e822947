"""The bilinear program for a region of attraction, and the checker's proofs from its solution."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
import sympy as sp
from flint import fmpq, fmpq_mpoly

from sosmodel import check
from sosmodel.dynamics.attraction.linearisation import Quadratic
from sosmodel.dynamics.attraction.models import FAILS, NOT_FALLING, WITHIN, LocalModel
from sosmodel.dynamics.conditions import Piece, Requirement
from sosmodel.dynamics.flow import at_origin, power_of_two
from sosmodel.dynamics.plants.pieces import DUST
from sosmodel.evidence.certificate import Certificate
from sosmodel.evidence.feasibility import WORK
from sosmodel.goals.goal import as_matrix, from_matrix, identity, in_ring, product, to_checker
from sosmodel.goals.rewriting import DENIAL, Rewriter, Role
from sosmodel.modelling.program import Program, solve_from
from sosmodel.polynomials.conversion import rational, sympy_rational
from sosmodel.polynomials.matrix import PolyMatrix, Relation
from sosmodel.polynomials.terms import numbered
from sosmodel.sdp.compiled import CompiledProgram
from sosmodel.search.effort import Effort
from sosmodel.search.strategy import seek_proof
from sosmodel.statements.model import Model
from sosmodel.statements.options import Passes

# The theorem's premises are strict. These margins are small enough to cost the region 0.1% or so.
LEAST_CURVATURE = fmpq(1, 2**14)  # of V, in units in which the first region is about a unit ball
_LEAST_DECAY = fmpq(1, 2**14)  # of V, as a part of the linearisation's
_LOWEST_FLOOR = 2.0**-400  # for a piece without dust, whose proof still needs one above 0


class Template(NamedTuple):
    """V's `degree`, and the `order` of its decrease.

    V is to fall by a small multiple of itself; or with a `flatness` k above 1, of ``|z|**(2 k)``.
    """

    degree: int
    order: int
    flatness: int = 1


class ProvedRegion(NamedTuple):
    """A claim with a proof for each premise, and how it was found.

    V is in the coordinates of the `start` from which it was sought, with this `template`.
    """

    claim: check.Attraction
    proofs: list[check.Proof]
    start: Quadratic
    template: Template
    V: fmpq_mpoly
    reason: str


class LyapunovProgram:
    """The program for V and the largest level of a local `shape` in ``V <= 1``.

    Without a shape, it makes V small at the ends of the start's axes, and so the volume large.
    The program leaves out the field's dust. The proof pays for that with a floor. A `known` V
    leaves only the level to be found.
    """

    def __init__(
        self,
        start: Quadratic,
        model: LocalModel,
        shape: fmpq_mpoly | None,
        template: Template,
        known: fmpq_mpoly | None = None,
    ) -> None:
        self._start, self._model, self._shape, self._template = start, model, shape, template
        self._frame, self._clock = start.chart.frame, 1 / power_of_two(start.decay)
        self._states = model.symbols[: model.stated.dimension]
        self._squares = sum(z * z for z in self._frame.ring.gens())
        self._program = Program(model.symbols)
        if known is None:
            self._V = V = self._program.polynomial("V", (2, template.degree), symbols=self._states)
        else:
            self._V = V = self._matrix(known)
        if shape is None:
            self._program.minimize(sum(map(V.subs, self._axes())))
        else:
            self._size = self._program.scalar("size")
            self._program.maximize(self._size)
            self._within = self._require(1 - V, first=self._matrix(shape) <= self._size)
        self._positive = self._require(V - self._matrix(LEAST_CURVATURE * self._squares))
        self._falling = {piece: self._fall(piece) for piece in model.live_pieces}
        # A denominator's sign may need the multiplier that the decrease has; a box does not.
        order = template.degree // 2 + isinstance(model.stated, check.System)
        self._clear = [
            self._require(self._matrix(clearance.p), order=order, first=V <= 1)
            for clearance in model.clearances
        ]

    def solve(self, first: fmpq_mpoly | None, effort: Effort) -> ProvedRegion | str:
        """The best region that a local search from this V proves in time, or why there is none."""
        start = {} if first is None else {self._V: self._matrix(first)}
        solution = solve_from(self._program, start, effort)
        if not solution or (certificate := solution.certificate) is None:
            return solution.reason
        V, frame = self._value(certificate, self._V), self._frame
        stated = to_checker(frame.restored(V))
        weights = [LEAST_CURVATURE / unit**2 for unit in frame.scale]
        claim = check.Attraction(
            self._model.stated, frame.centre, weights, stated, fmpq(0), stated, fmpq(1)
        )
        within: check.Proof = identity([FAILS], [product([WITHIN])])
        if self._shape is not None:
            size = at_origin(self._value(certificate, self._size))
            claim = claim._replace(shape=to_checker(frame.restored(self._shape)), size=size)
            within = check.Identity((FAILS,), fmpq(1), *self._within.terms(certificate))
        positive = check.Identity((FAILS,), fmpq(1), *self._positive.terms(certificate))
        floors, falling = zip(*self._falling_proofs(claim, certificate), strict=True)
        proofs = [*map(frame.restored_proof, (within, positive)), *falling]
        for clearance, requirement in zip(self._model.clearances, self._clear, strict=True):
            centre, terms = requirement.terms(certificate)
            terms += clearance.terms
            proof = check.Identity(clearance.positive, clearance.margin, centre, terms)
            proofs.append(frame.restored_proof(proof))
        claim = claim._replace(floor=max(floors))
        return ProvedRegion(claim, proofs, self._start, self._template, V, solution.reason)

    def solve_if_feasible(self, effort: Effort) -> ProvedRegion | str:
        """For a known V. One solve first shows if there is any level, before that is bisected."""
        stated = self._program.constraints.values()
        others = tuple(c for c in stated if not c.has_products)
        compiled = CompiledProgram(Model(self._model.symbols, (), others, None), Passes(), {})
        if seek_proof(compiled, effort, {}).proof is None:
            return "V is not shown to meet the premises"
        return self.solve(None, effort)

    def _axes(self) -> Iterator[dict[sp.Symbol, sp.Expr]]:
        """The points at which the start is 1, both ways along each of some conjugate axes."""
        axes = np.linalg.inv(np.linalg.cholesky(self._start.P))
        for point in self._start.chart.local_points(np.vstack([axes, -axes])).astype(np.float32):
            values = (sympy_rational(rational(float(z))) for z in point)
            yield dict(zip(self._states, values, strict=True))

    def _require(
        self, p: PolyMatrix, *, order: int = 1, first: Relation | None = None
    ) -> Requirement:
        circles = self._model.circles
        return Requirement(self._program, self._states, p, circles, order=order, first=first)

    def _fall(self, piece: Piece) -> Requirement:
        V, symbols = self._V, self._model.symbols
        change = piece.change(V, symbols, is_map=self._model.is_map)
        last, rise = (change, change - V) if self._model.is_map else (V, change)
        if self._template.flatness > 1:
            last = self._matrix(self._squares**self._template.flatness)
        fall = -self._clock * rise - _LEAST_DECAY * last
        conditions, order = [*piece.conditions, *piece.sectors.values()], self._template.order
        return Requirement(self._program, symbols, fall, conditions, order=order, first=V <= 1)

    def _falling_proofs(
        self, claim: check.Attraction, certificate: Certificate
    ) -> Iterator[tuple[fmpq, check.Proof]]:
        """For each piece, the floor that it needs and the proof that V falls above that."""
        model, leading = self._model, list[check.Fact]()
        if model.had_dust or isinstance(model.stated, check.Plant):
            leading = next(islice(claim.faults(), 2, None)).facts[: NOT_FALLING + 1]
        for piece in model.pieces:
            if piece.refutation is not None:
                yield fmpq(0), piece.refutation
                continue
            rewriter = piece.with_facts(leading)
            facts = rewriter.goal.facts
            centre, terms = self._falling[piece].terms(certificate)
            terms.append(product([NOT_FALLING], self._clock))
            total = _LEAST_DECAY * facts[FAILS].p + self._clock * facts[NOT_FALLING].p
            terms += piece.cancelling(total, facts, centre)
            if model.had_dust:
                charged = check.Charged(centre, [*terms, product([FAILS], _LEAST_DECAY)])
                floor = self._floor(rewriter, piece, charged, certificate)
                yield floor, rewriter.back(charged)
            else:
                positive = self._positive_facts(rewriter)
                yield fmpq(0), rewriter.back(check.Identity(positive, _LEAST_DECAY, centre, terms))

    def _positive_facts(self, rewriter: Rewriter) -> tuple[int, ...]:
        """The facts whose product V falls by. V is 0 at the centre, so the point is not there."""
        if self._template.flatness == 1:
            return (FAILS,)
        denial = len(rewriter.goal.facts)
        elsewhere = check.Nonzero(identity([denial + 1], [product([denial])]))
        away = rewriter.strict_lemma(self._squares, elsewhere, Role.HIDDEN)
        return (away,) * self._template.flatness

    def _floor(
        self, rewriter: Rewriter, piece: Piece, charged: check.Charged, certificate: Certificate
    ) -> fmpq:
        """Learn a range for each variable. Above this floor, V's decay then outweighs the dust."""
        ring = rewriter.goal.ring
        near = in_ring(to_checker(1 - LEAST_CURVATURE * self._squares), ring)
        centre, terms = self._positive.terms(certificate)
        # Here each circle comes one place later.
        terms = [term._replace(facts=tuple(k + 1 for k in term.facts)) for term in terms]
        proof = check.Identity((DENIAL,), fmpq(1), centre, [*terms, product([WITHIN])])
        rewriter.lemma(near, proof, Role.HIDDEN)
        box = check.ranges(_stated(rewriter))
        ends = (box.get(k, (fmpq(0), fmpq(0))) for k in range(ring.nvars()))
        reach = [max(-low, high, fmpq(0)) for low, high in ends]
        for error, sector in piece.sectors.items():
            square = ring.gen(error) ** 2
            mean = in_ring(to_checker(sector.p), ring) + square
            most = power_of_two(2 * float(mean(*reach) + DUST))
            bounded = check.Charged({}, [product(sector.facts), product([DENIAL])])
            rewriter.lemma(most - square, bounded, Role.HIDDEN)
        facts = _stated(rewriter)
        shortfall = -check.least_left(facts, charged, check.ranges(facts), WORK)
        return power_of_two(max(2 * float(shortfall / _LEAST_DECAY), _LOWEST_FLOOR))

    def _matrix(self, p: fmpq_mpoly) -> PolyMatrix:
        return as_matrix(p, self._states)

    def _value(self, certificate: Certificate, unknown: PolyMatrix) -> fmpq_mpoly:
        value = self._program.substitute(certificate, unknown)
        return in_ring(from_matrix(value, numbered(self._model.symbols)), self._frame.ring)


def _stated(rewriter: Rewriter) -> list[check.Fact]:
    return [check.Fact(to_checker(p), sense) for p, sense in rewriter.goal.facts]
