"""One piece of a plant on a box, as a polynomial field plus errors with proved bounds.

Each function is replaced by its Taylor polynomial and a sharp remainder. An entry of the field is
then ``F(z) + e``, and what is proved of the error is ``e**2 <= sum of w[j] * z[j]**2``. So it
vanishes at the centre. A search treats e as one more variable, and sees only polynomials.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import sympy as sp
from flint import fmpq, fmpq_mpoly

from sosmodel import check
from sosmodel.dynamics.conditions import Condition, Piece
from sosmodel.dynamics.flow import Coordinates, at_origin, power_of_two
from sosmodel.dynamics.plants.series import Series
from sosmodel.goals.goal import (
    Definition,
    Fact,
    Goal,
    exponents,
    in_ring,
    multiple,
    product,
    ring_of,
    square_times,
    support,
    to_checker,
)
from sosmodel.goals.rewriting import DENIAL, Rewriter, Role
from sosmodel.goals.term_signs import by_linear_facts
from sosmodel.polynomials.conversion import rational
from sosmodel.proving.functions.expansions import expand_sharply

_BITS = 48  # of a coefficient of F and of a bound; what rounding moves goes into the error
DUST = fmpq(1, 2**60)  # in local units; such a constant is from an irrational number
_LEAST_SHARE = fmpq(1, 256)  # of the largest weight in a bound; far smaller ones spoil its scaling
_MOST_FOR_QUINTIC = 2  # states and constants. With more, or in a map, F is cubic to save time.
_MOST_TERMS = 500  # of a function's expansion; one in many variables gets a lower order


def states_to_bound(pieces: Sequence[check.Fault], states: int, first_value: int) -> list[int]:
    """The states that need a range: all but those in which the errors are only linear."""
    needed: set[int] = set()
    monomials: list[check.Monomial] = []
    for piece in pieces:
        needed.update(k for d in piece.definitions.values() for m in d.argument for k in m)
        for p, sense in piece.facts:
            below = {k for m in p if len(m) > 1 and _has_value(m, first_value, states) for k in m}
            needed |= below
            if below or any(k in piece.definitions for m in p for k in m):
                monomials += p
                needed.update(k for m in p for k in m if sense != "==")
    free = ([k for k in m if k < states and k not in needed] for m in monomials)
    several = {k for factors in free if len(factors) > 1 for k in factors}
    return sorted(k for k in needed | several if k < states)


def _has_value(monomial: check.Monomial, first_value: int, states: int) -> bool:
    return any(first_value <= k < first_value + states for k in monomial)


def enclosed_pieces(plant: check.Plant, frame: Coordinates, leading: int) -> list[Piece]:
    """For the faults of `plant.moving` with so many `leading` facts.

    The `frame` is for the states and the constants. Raises NotProved if the box is too large.
    """
    degree = 3 if plant.is_map or plant.first_value > _MOST_FOR_QUINTIC else 5
    faults = plant.moving([check.Fact({}, ">=")] * leading)
    return [_Enclosing(plant, frame, fault, leading).piece(degree) for fault in faults]


class _Enclosing:
    """The steps from a fault's facts to those of a piece. None of them cites a leading fact."""

    def __init__(
        self, plant: check.Plant, frame: Coordinates, fault: check.Fault, leading: int
    ) -> None:
        self._plant, self._frame, self._fault, self._leading = plant, frame, fault, leading
        self._ring = ring = ring_of(fault.variables)
        self._local_ring = ring_of(plant.first_value + plant.dimension)
        definitions = {
            k: Definition(function, in_ring(argument, ring), in_ring(sign, ring))
            for k, (function, argument, sign) in fault.definitions.items()
        }
        facts = tuple(Fact(in_ring(p, ring), sense) for p, sense in fault.facts)
        symbols = tuple(sp.Dummy() for _ in range(fault.variables))
        self._rewriter = Rewriter(Goal(symbols, facts, 0, (), definitions))
        self._first_equation = leading + 2 * len(plant.uncertain)
        self._first_end = self._first_equation + plant.dimension
        self._images = list(ring.gens())
        self._reach: dict[int, fmpq] = {}

    def piece(self, degree: int) -> Piece:
        plant, facts = self._plant, self._fault.facts
        if (proof := by_linear_facts(self._rewriter.goal)) is not None:
            return Piece.ruled_out(proof)
        self._expand(degree + 3)  # Even, as the checker needs; the next term is bounded as it is.
        pairs = zip(self._frame.centre, self._frame.scale, self._images, strict=False)
        self._change({k: centre + scale * x for k, (centre, scale, x) in enumerate(pairs)})
        series = Series(self._fault, self._images[: plant.first_value], plant.dimension, degree)
        conditions = [self._between(self._leading + 2 * k) for k in range(len(plant.uncertain))]
        for number in range(self._first_end + 2 * len(plant.box), len(facts)):
            proviso = self._rewriter.goal.facts[number].p
            if self._least(-proviso) > 0:
                return Piece.ruled_out(self._rewriter.back(check.Charged({}, [product([number])])))
            if not self._least(proviso) > 0:
                conditions.append(self._proviso(number, series))
        field, sectors, exact = [], {}, {}
        for k in range(plant.dimension):
            entry, sector = self._entry(k, series)
            field.append(self._narrow(entry))
            if sector is None:
                exact[plant.first_value + k] = self._first_equation + k
            else:
                sectors[plant.first_value + k] = sector
        box = [self._between(self._first_end + 2 * k) for k in range(len(plant.box))]
        return Piece(field, conditions, box, sectors, exact, self._images, self._rewriter)

    def _expand(self, highest: int) -> None:
        """Put in each function's polynomial and remainder, the outermost first."""
        plant, known = self._plant, self._fault.definitions
        ranges = {**plant.box, **dict(enumerate(plant.uncertain, plant.dimension))}
        box = check.enclosed(ranges, known)
        point = check.enclosed({k: (x, x) for k, x in enumerate(self._frame.centre)}, known)
        for k, (low, high) in ranges.items():
            centre = self._frame.centre[k]
            self._reach[k] = max(centre - low, high - centre) / self._frame.scale[k]
        for k in sorted(known, reverse=True):
            terms = len(known[k].argument)
            orders = range(highest, 2, -2)
            order = next((n for n in orders if math.comb(terms + n, n) <= _MOST_TERMS), 2)
            expand_sharply(self._rewriter, k, box, point, order)
            self._reach[k] = max(abs(at_origin(p)) for p, _ in self._rewriter.goal.facts[-2:])

    def _change(self, images: dict[int, fmpq_mpoly]) -> None:
        """The checker's step `Change`. No image may hold a variable that is changed after it."""
        rewriter, changed = self._rewriter, list(self._ring.gens())
        for k, image in images.items():
            changed[k] = self._images[k] = image
            if image != self._ring.gen(k):
                rewriter.step(rewriter.goal, partial(check.Change, k, to_checker(image)))
        facts = tuple(Fact(p.compose(*changed), sense) for p, sense in rewriter.goal.facts)
        rewriter.goal = replace(rewriter.goal, facts=facts, definitions={})

    def _between(self, first: int) -> Condition:
        """The product of a range's two ends."""
        low, high = self._rewriter.goal.facts[first : first + 2]
        return Condition(self._narrow(low.p * high.p), (first, first + 1))

    def _proviso(self, number: int, series: Series) -> Condition:
        """A proviso; if it has a function, one that follows from it and has none."""
        p = self._rewriter.goal.facts[number].p
        if self._fault.definitions.keys().isdisjoint(support(p)):
            return Condition(self._narrow(p), (number,))
        weaker = _short(series.of(self._fault.facts[number].p))
        weaker += _above(self._size(p - weaker))
        proof = check.Charged({}, [product([number]), product([DENIAL])])
        return Condition(self._narrow(weaker), (self._rewriter.lemma(weaker, proof, Role.HIDDEN),))

    def _entry(self, k: int, series: Series) -> tuple[fmpq_mpoly, Condition | None]:
        """The k-th entry of the local field, and the bound on its error if it has one."""
        number, y = self._first_equation + k, self._plant.first_value + k
        equation, e = self._rewriter.goal.facts[number].p, self._ring.gen(y)
        scale, origin = self._frame.scale[k], self._frame.centre[k] if self._plant.is_map else 0
        bottom = equation.derivative(y)
        top = bottom * e - equation
        if bottom.is_constant() and self._fault.definitions.keys().isdisjoint(support(top)):
            entry = (top / bottom - origin) / scale
            self._change({y: origin + scale * (entry + e)})
            return entry, None
        entry = _short((series.solved(self._fault.facts[number].p, k) - origin) / scale)
        sign = 1 if at_origin(bottom) > 0 else -1
        least = self._least(sign * bottom)
        check.require(least > 0, "a denominator is not seen to keep its sign on the box")
        parts = self._parts(sign * (top - bottom * (origin + scale * entry)))
        unit = _above(sum(bound for _, _, bound in parts) / (scale * least)) if parts else fmpq(1)
        self._change({y: origin + scale * (entry + unit * e)})
        sector = self._sector(number, sign, sign * scale * unit * bottom, parts, e)
        return entry + unit * e, sector

    def _parts(self, rest: fmpq_mpoly) -> list[tuple[fmpq_mpoly, fmpq_mpoly, fmpq]]:
        """Write a polynomial as a sum of ``z * g``, each with a bound on g. One z is a number."""
        parts = []
        for k in sorted(range(self._plant.dimension), key=self._reach.__contains__):
            factor, rest = divmod(rest, self._ring.gen(k))
            if factor:
                parts.append((self._ring.gen(k), factor, self._size(factor)))
        size, one = self._size(rest), self._ring.constant(1)
        if size > DUST:
            parts.append((one, rest, size))
        least = max((bound for _, _, bound in parts), default=0) * _LEAST_SHARE
        parts = [(z, g, _above(max(bound, least))) for z, g, bound in parts]
        if 0 < size <= DUST:  # With a tiny z, the bound all but vanishes at the centre.
            z = power_of_two(min(math.sqrt(size), float(size / least) if least else 1.0))
            parts.append((z * one, rest / z, _above(size / z)))
        return parts

    def _sector(
        self,
        equation: int,
        sign: int,
        slope: fmpq_mpoly,
        parts: Sequence[tuple[fmpq_mpoly, fmpq_mpoly, fmpq]],
        e: fmpq_mpoly,
    ) -> Condition:
        """From ``slope * e = sum of z * g``, learn that e**2 is at most a mean of the z**2.

        Multiply by e. Each ``2 z g e`` is at most ``bound * (z**2 + e**2)``, and the slope is at
        least the sum of the bounds.
        """
        total = sum((bound for _, _, bound in parts), fmpq(0)) or self._least(slope) / 2
        terms = [
            multiple(equation, -sign * e),
            square_times([self._evident(slope - total)], e, fmpq(1)),
        ]
        for z, g, bound in parts:
            terms.append(square_times([self._evident(bound - g)], z + e, fmpq(1, 4)))
            terms.append(square_times([self._evident(bound + g)], z - e, fmpq(1, 4)))
        sector = sum((bound / total * z * z for z, _, bound in parts), -e * e)
        proof = check.Identity((DENIAL,), total / (2 if parts else 1), {}, terms)
        return Condition(self._narrow(sector), (self._rewriter.lemma(sector, proof, Role.HIDDEN),))

    def _evident(self, p: fmpq_mpoly) -> int:
        """Learn ``p >= 0``, which the sizes of its terms show."""
        return self._rewriter.lemma(p, check.Charged({}, [product([DENIAL])]), Role.HIDDEN)

    def _least(self, p: fmpq_mpoly) -> fmpq:
        """A lower bound on the box; -1 if a variable has no range."""
        if not self._reach.keys() >= set(support(p)):
            return fmpq(-1)
        return at_origin(p) - self._size(p - at_origin(p))

    def _size(self, p: fmpq_mpoly) -> fmpq:
        """The sum of the terms' largest sizes on the box."""
        sizes = self._ring.from_dict(dict(zip(exponents(p), map(abs, p.coeffs()), strict=True)))
        return sizes(*(self._reach.get(k, fmpq(0)) for k in range(self._ring.nvars())))

    def _narrow(self, p: fmpq_mpoly) -> fmpq_mpoly:
        """A polynomial with no remainder in it, in the ring of the others."""
        return in_ring(to_checker(p), self._local_ring)


def _short(p: fmpq_mpoly) -> fmpq_mpoly:
    """With each coefficient rounded, and without the dust."""
    kept = {m: _rounded(c) for m, c in p.terms() if abs(c) > DUST}
    return p.context().from_dict(kept)


def _rounded(value: fmpq) -> fmpq:
    mantissa, exponent = math.frexp(float(value))
    return rational(math.ldexp(round(mantissa * 2**_BITS), exponent - _BITS))


def _above(value: fmpq) -> fmpq:
    """A short number a little above a positive one."""
    return _rounded(value * (1 + fmpq(1, 2 ** (_BITS // 2))))
