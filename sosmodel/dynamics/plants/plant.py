"""The way in for a map, or for a field that is no quotient of polynomials."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, reduce
from typing import TypeAlias

import numpy as np
import sympy as sp
from flint import fmpq
from sympy.core.assumptions import check_assumptions

from sosmodel import check
from sosmodel.arrays import Floats
from sosmodel.dynamics.flow import Coordinates, Flow, in_floats
from sosmodel.dynamics.plants.series import Series
from sosmodel.dynamics.system import Field, Reading
from sosmodel.errors import ModelError
from sosmodel.goals.goal import in_ring, ring_of
from sosmodel.polynomials.bases import Symbols
from sosmodel.polynomials.conversion import Scalar, as_expression, rational, sympy_rational
from sosmodel.polynomials.rounded import without_floats
from sosmodel.statements.assumptions import has_gaps

Ranges: TypeAlias = Mapping[sp.Symbol, tuple[Scalar, Scalar]]
_MOST_PIECES = 256  # Each is a constraint of the search; four saturations have this many.
_NEAR_DEGREE = 3  # A sine first bends in this degree, which shows the size of its argument.
_SHORT_STEP = 1e-6  # of a state's unit; an equilibrium that moves less may just be rounded
_IN_FLOATS = {"+": np.add, "*": np.multiply, "min": np.minimum, "max": np.maximum}


class Plant(Reading):
    """``x' = f(x, a)``, or the map f, with each of the `constants` a in its range."""

    def __init__(self, field: Field, states: Symbols, uncertain: Ranges, *, is_map: bool) -> None:
        super().__init__(field, states, constants=_symbols_of(uncertain))
        self.is_map = is_map
        self.ranges = [_range_of(a, ends) for a, ends in uncertain.items()]
        self.trees = tuple(self.term(rate, "the field") for rate in self.rates)
        self._leaves = dict(self.leaves)
        if _pieces(self.trees) > _MOST_PIECES:
            raise ModelError(
                f"Abs, Min and Max cut the field into more than the limit of {_MOST_PIECES} pieces"
            )

    def stated(self, box: check.Box) -> check.Plant:
        """The plant as the checker has it, with a range for some of the states."""
        return check.Plant(self.trees, self._leaf, self.is_map, self.ranges, box)

    @property
    def within_ranges(self) -> list[sp.Rel]:
        """The relations that say where each constant is."""
        ends = zip(self.constants, self.ranges, strict=True)
        return [
            relation(a, sympy_rational(end), evaluate=False)
            for a, pair in ends
            for relation, end in zip((sp.Ge, sp.Le), pair, strict=True)
        ]

    def frame(self, of_states: Coordinates) -> Coordinates:
        """Coordinates for the states and the constants, in which each range is from -1 to 1."""
        return Coordinates(
            [*of_states.centre, *((low + high) / 2 for low, high in self.ranges)],
            [*of_states.scale, *((high - low) / 2 for low, high in self.ranges)],
        )

    def pieces_at(self, point: Sequence[fmpq]) -> list[check.Fault]:
        """The checker's cases, which hold no ranges but that point and the constants' middles.

        Raises NotProved unless the field is defined and has slopes there.
        """
        stated = self.stated({k: (x, x) for k, x in enumerate(point)})
        middles = [((low + high) / 2,) * 2 for low, high in self.ranges]
        return list(stated._replace(uncertain=middles).moving([]))

    def near(self, point: Sequence[fmpq]) -> Flow:
        """The Taylor polynomial at a point of the field, or of a map's step. Raises NotProved."""
        count, ring = len(point), ring_of(len(point))
        frame = Coordinates(point, [fmpq(1)] * count)
        images = [z + x for z, x in zip(ring.gens(), point, strict=True)]
        images += [ring.constant((low + high) / 2) for low, high in self.ranges]
        equations = 2 * len(self.ranges)
        for piece in self.pieces_at(point):
            series = Series(piece, images, count, _NEAR_DEGREE)
            provisos = piece.facts[equations + 3 * count :]
            if all(series.at_centre(p) >= 0 for p, _ in provisos):
                break
        values = (series.solved(piece.facts[equations + k].p, k) for k in range(count))
        pairs = zip(map(frame.restored, values), ring.gens(), strict=True)
        return Flow([value - x if self.is_map else value for value, x in pairs])

    def values_at(self, points: Floats) -> Floats:
        """The field in floats, for rows of the states and the constants."""
        return np.column_stack([self._values(tree, points) for tree in self.trees])

    def nominal_rates(self, points: Floats) -> Floats:
        """The field or the step for rows of the states, with each constant in the middle."""
        middles = [float(low + high) / 2 for low, high in self.ranges]
        values = self.values_at(np.hstack([points, np.tile(middles, (len(points), 1))]))
        return values - points if self.is_map else values

    def moving_constant(self, point: Floats, units: Floats) -> sp.Symbol | None:
        """A constant for whose ends an equilibrium seems to move, by more than rounding does."""
        middle = np.append(point, [float(low + high) / 2 for low, high in self.ranges])
        steps = np.eye(len(point), len(middle)) * units[:, None] * _SHORT_STEP
        there = self.values_at(middle[None])
        usual = np.abs(self.values_at(middle + steps) - there).max(axis=0)
        for k, (constant, ends) in enumerate(zip(self.constants, self.ranges, strict=True)):
            points = np.tile(middle, (2, 1))
            points[:, len(point) + k] = list(map(float, ends))
            if (np.abs(self.values_at(points) - there) > usual).any():
                return constant
        return None

    def _leaf(self, text: object) -> check.Polynomial:
        return self._leaves[str(text)]

    def _values(self, tree: check.Tree, points: Floats) -> Floats:
        if isinstance(tree, str):
            return self._in_floats[tree](points)[:, 0]
        if tree[0] == "^":
            return np.asarray(self._values(tree[1], points) ** float(fmpq(str(tree[2]))))
        operands = [self._values(operand, points) for operand in tree[1:]]
        if tree[0] in _IN_FLOATS:
            return reduce(_IN_FLOATS[str(tree[0])], operands)
        return np.asarray(getattr(np, "arctan" if tree[0] == "atan" else str(tree[0]))(*operands))

    @cached_property
    def _in_floats(self) -> dict[str, Callable[[Floats], Floats]]:
        ring = ring_of(len(self.symbols))
        return {text: in_floats([in_ring(p, ring)]).values_at for text, p in self._leaves.items()}


def _symbols_of(uncertain: Ranges) -> tuple[sp.Symbol, ...]:
    if not (isinstance(uncertain, Mapping) and all(isinstance(a, sp.Symbol) for a in uncertain)):
        raise ModelError(f"uncertain takes a range for each symbol, as {{a: (1, 2)}}: {uncertain}")
    return tuple(uncertain)


def _range_of(symbol: sp.Symbol, ends: tuple[Scalar, Scalar]) -> tuple[fmpq, fmpq]:
    if not isinstance(ends, tuple | list | np.ndarray) or len(ends) != 2:
        raise ModelError(f"the range of {symbol} must be a pair (low, high), got {ends}")
    low, high = (without_floats(as_expression(end)) for end in ends)
    if not (low.is_Rational and high.is_Rational and low < high):
        raise ModelError(
            f"the range of {symbol} needs two rational ends, the lower one first; got {tuple(ends)}"
        )
    # SymPy may have simplified the field by what the symbol is assumed to be.
    if has_gaps(symbol) or not all(check_assumptions(end, symbol) for end in (low, high)):
        raise ModelError(f"the range of {symbol} has values that its assumptions rule out")
    return rational(low), rational(high)


def _pieces(trees: Sequence[check.Tree]) -> int:
    """The number of ways to choose an operand of each Abs, Min and Max."""
    nodes, pending = set(), list(trees)
    while pending:
        if isinstance(node := pending.pop(), tuple) and node not in nodes:
            nodes.add(node)
            pending += node[1:]
    return math.prod(max(len(n) - 1, 2) for n in nodes if n[0] in ("abs", "min", "max"))
