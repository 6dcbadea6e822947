"""A centre and sizes for each constraint, which put its indeterminates on about [-1, 1].

Every constraint says "for all x" on its own, so each has a frame of its own.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import sympy as sp

from sosmodel.arrays import Bools, Floats, Ints
from sosmodel.errors import ModelError, unless_too_large
from sosmodel.evidence.points import contains
from sosmodel.polynomials.bases import movable_in
from sosmodel.polynomials.variables import Declaration
from sosmodel.presolve.centring import Point, exact_centre, rough_centre, short_centre
from sosmodel.presolve.interior import step_inside
from sosmodel.presolve.likeness import classes
from sosmodel.presolve.outlines import CoefficientSummary, Table
from sosmodel.presolve.samples import substituted_points
from sosmodel.presolve.shear import Shear
from sosmodel.presolve.units import fit_sizes, typical_sizes
from sosmodel.simple_fractions import simplest_within
from sosmodel.statements.arguments import Parameters
from sosmodel.statements.model import Constraint, Model
from sosmodel.statements.options import Passes

_WORTHWHILE_BITS = 8  # Less cancellation is harmless, and moving may cost sparsity.
_DEVIATIONS = 2  # standard deviations, which a frame about a measure holds
_WIDER = 1.01  # times a fitted size; a range that ends at 0 then holds it, whatever the rounding
_MOST_AT_REST = 30  # coordinates; each costs a substitution
_MAX_MOVED = 1000  # The fit is dense in the indeterminates.
_MAX_BITS = 2000  # Scaled monomials must stay within the range of floats, from end to end.


@dataclass(frozen=True, eq=False)
class Frame:
    """A centre, and log2 of the size about it of each of the program's indeterminates."""

    centre: Point
    sizes: Floats


class Spread(NamedTuple):
    """Where a dual point puts its weight: a value for each of one constraint's indeterminates."""

    mean: Floats
    deviation: Floats


@dataclass(frozen=True, eq=False)
class Frames:
    """A frame for each constraint by name, and the centre of the unknown polynomials.

    The polynomials in `pieces` have their own. All are in the new indeterminates of the `shear`.
    """

    of: Mapping[str, Frame]
    unknowns: Point
    shear: Shear
    pieces: Mapping[Declaration, Point] = field(default_factory=dict)

    @property
    def centres(self) -> list[Point]:
        """The centres of the unknown polynomials, and of the constraints."""
        return [self.unknowns, *self.pieces.values(), *(f.centre for f in self.of.values())]

    def centre_of(self, polynomial: Declaration) -> Point:
        """The point that an unknown polynomial is written about."""
        return self.pieces.get(polynomial, self.unknowns)

    def has_model_of(self, other: "Frames") -> bool:
        """Whether the two differ in their sizes alone, and so give the same normal form."""
        return self.centres == other.centres and self.shear.images == other.shear.images

    def resembles(self, other: "Frames") -> bool:
        """Whether the two would give a solver much the same problem."""
        pairs = zip(self.of.values(), other.of.values(), strict=True)
        return self.has_model_of(other) and all(
            np.allclose(a.sizes, b.sizes, atol=0.5) for a, b in pairs
        )


class Framing:
    """Chooses frames for a shear's model, with these values of its parameters."""

    def __init__(self, shear: Shear, passes: Passes, parameters: Parameters) -> None:
        self._shear, model = shear, shear.model
        self._model, self._passes, self._parameters = model, passes, parameters
        self._framed = [c for c in model.constraints if passes.scale and c.indeterminates]
        self._part = cache(partial(_Part, model, passes=passes, parameters=parameters))

    @property
    def _parts(self) -> list["_Part"]:
        return list(map(self._part, self._framed))

    def natural(self) -> Frames:
        """Frames from the sets and the coefficients. Where those are silent, from the others."""
        model, stated = self._model, self._passes.centre
        widest = self._sampled() if stated is None else Frame(dict(stated), self._plain.sizes)
        frames = dict.fromkeys(
            (c.name for c in model.constraints), replace(widest, centre=dict(stated or {}))
        )
        is_set = widest.sizes != 0
        order = {constraint: k for k, constraint in enumerate(self._framed)}

        def rank(members: list[Constraint]) -> tuple[bool, bool, int]:
            return *self._part(members[0]).silence, order[members[0]]

        pending = sorted(classes(self._framed), key=rank, reverse=True)
        while pending:
            members = pending.pop()
            part = self._part(members[0])
            frame = part.natural(widest)
            if frame.centre and not part.has_set:  # The others' digits give other centres.
                pending += [[constraint] for constraint in members[:0:-1]]
                members = members[:1]
            frames |= {constraint.name: frame for constraint in members}
            wider = (frame.sizes != widest.sizes) & (~is_set | (frame.sizes > widest.sizes))
            chosen = {model.indeterminates[k] for k in np.flatnonzero(wider)}
            centre = {x: c for x, c in widest.centre.items() if x not in chosen}
            centre |= {x: c for x, c in frame.centre.items() if x in chosen}
            widest = Frame(centre, np.where(wider, frame.sizes, widest.sizes))
            is_set = is_set | wider
        return Frames(frames, widest.centre, self._shear, self._pieces(frames, widest.centre))

    def others(self, first: Frames, lowest: Mapping[str, Point]) -> Iterator[Frames]:
        """Frames that hold the points where constraints are tight; about those; about centres.

        About a zero, passes see the coefficients that must vanish. About a minimiser, nothing
        cancels. `lowest` has the lowest point that a search found for some constraints.
        """
        if self._passes.centre is not None:
            return
        lowest = {name: self._shear.new_point(point) for name, point in lowest.items()}
        pinned = substituted_points(self._model, self._parameters, pinned=True)[:1]
        centres = {part.constraint.name: part.own_centre() for part in self._parts}
        wide, tight, central = (dict(first.of) for _ in range(3))
        for part in self._parts:
            name = part.constraint.name
            zeros = filter(part.is_zero_at, [centres[name], *centres.values()])
            if (point := next(zeros, None)) is None:
                point = next(filter(part.holds, pinned), lowest.get(name))
            if name in lowest:
                wide[name] = part.covering(first.of[name], lowest[name])
            if point is not None:
                tight[name] = part.near(point, first.of[name])
            central[name] = part.about(centres[name], first.of[name].sizes)
        yield replace(first, of=wide)
        yield replace(first, of=tight, unknowns=pinned[0] if pinned else first.unknowns)
        yield replace(first, of=central)

    def weighted(self, first: Frames, spreads: Mapping[str, Spread]) -> Frames:
        """Frames that hold the weight of a dual point, which was found in the `first` frames.

        With unknown polynomials, the coefficients may say little of where a constraint is tight,
        as for a bound on an attractor. The dual is a measure on just those points.
        """
        frames, unknowns = dict(first.of), first.unknowns
        for part in (part for part in self._parts if part.constraint.name in spreads):
            name = part.constraint.name
            frames[name] = part.holding(first.of[name], spreads[name])
            unknowns = frames[name].centre if len(spreads) == 1 else unknowns
        return replace(first, of=frames, unknowns=unknowns)

    def _pieces(self, frames: Mapping[str, Frame], common: Point) -> dict[Declaration, Point]:
        """Polynomials that are used about just one other centre, as a spline's pieces are."""
        centres: dict[Declaration, list[Point]] = defaultdict(list)
        for constraint in self._framed:
            for declaration in constraint.matrix.terms.declarations:
                centres[declaration].append(frames[constraint.name].centre)
        polynomials = [d for d in self._model.declarations if d.symbols and d in centres]
        return {
            d: first
            for d in polynomials
            if len(polynomials) > 1
            and (first := centres[d][0]) != common
            and all(centre == first for centre in centres[d])
        }

    @property
    def _plain(self) -> Frame:
        return Frame({}, np.zeros(len(self._model.indeterminates)))

    def _sampled(self) -> Frame:
        """The box around the points that the user substituted."""
        frame = self._plain
        points = substituted_points(self._model, self._parameters) if self._passes.scale else []
        for x in {x for point in points for x in point}:
            values = [point[x] for point in points if x in point]
            middle, reach = (max(values) + min(values)) / 2, (max(values) - min(values)) / 2
            if reach:
                frame.sizes[self._model.places[x]] = np.log2(float(reach))
            if abs(middle) > reach:
                frame.centre[x] = middle
        return frame


class _Part:
    """The frames of one constraint. Inside, vectors have an entry for each of its own symbols."""

    def __init__(
        self, model: Model, constraint: Constraint, passes: Passes, parameters: Parameters
    ) -> None:
        self.constraint, self._parameters = constraint, parameters
        self._symbols = tuple(sorted(constraint.indeterminates, key=model.places.__getitem__))
        self._places: Ints = np.array([model.places[x] for x in self._symbols])
        self._outline = CoefficientSummary.of(constraint, self._symbols, parameters)
        self._degree = max(2 * (constraint.with_order().order or 0), 2)
        self._is_stated = passes.centre is not None
        self._movable: Bools = np.full(len(self._symbols), len(self._symbols) <= _MAX_MOVED)
        for basis in constraint.basis or ():
            self._movable &= movable_in(basis)[self._places]

    @property
    def has_set(self) -> bool:
        """Whether there is a set, and it says where the polynomial is of interest."""
        return bool(self._outline.sets) and not self._is_loose

    @property
    def silence(self) -> tuple[bool, bool]:
        """Sorts the constraints that say most about their frame first."""
        return not self._outline.sets, not self._outline.known.symbols

    def natural(self, prior: Frame) -> Frame:
        """Choose a frame about the centre if that is far from 0, and else about 0."""
        if self._is_stated:
            return self.about(prior.centre, prior.sizes)
        if self.is_zero_at({}):  # As for a Lyapunov function, whose proof needs that zero.
            return self.about({}, prior.sizes)
        try:
            frame, is_far = self._centred(self._outline, prior)
            if is_far:
                return frame
            if self._is_loose:
                without_sets, is_far = self._centred(replace(self._outline, sets=()), prior)
                if is_far and self.holds(without_sets.centre):
                    return without_sets
        except ModelError:  # Moved, the numbers would overflow floats or memory.
            return self.about({}, prior.sizes)
        if not frame.centre:
            return frame
        # The frame about the origin must hold the set. A centre of the terms alone may be noise.
        plain, sizes = self.about({}, prior.sizes), self._reach(frame)
        in_sets = {x for terms in self._outline.sets for x in terms.symbols}
        bounded = self._places[[x in in_sets for x in self._symbols]]
        plain.sizes[bounded] = sizes[bounded]
        return plain

    def covering(self, frame: Frame, point: Point) -> Frame:
        """The frame, grown just enough to hold a point."""
        away = [abs(float(frame.centre.get(x, 0) - point.get(x, 0))) for x in self._symbols]
        sizes = np.log2(np.maximum(away, np.exp2(frame.sizes[self._places])))
        return self._frame(frame.centre, sizes, frame.sizes)

    def holding(self, frame: Frame, spread: Spread) -> Frame:
        """The frame about a short point near the mean, wide enough for most of the weight."""
        mean, deviation = spread.mean, np.nan_to_num(spread.deviation)
        sizes = np.maximum(_DEVIATIONS * deviation, np.exp2(frame.sizes[self._places]))
        steps = zip(self._symbols, mean.tolist(), sizes.tolist(), strict=True)
        centre = {
            x: frame.centre.get(x, 0) + sp.Rational(simplest_within(Fraction(step), size / 10))
            for x, step, size in steps
        }
        centre = frame.centre if self._is_stated else self._allowed(centre)
        return self._frame(centre, np.log2(sizes), frame.sizes)

    def own_centre(self) -> Point:
        """The exact centre of the constraint's own terms, however near the origin it is."""
        outline = replace(self._outline, sets=())
        with unless_too_large("the centre of the terms"):
            sizes = typical_sizes(outline, np.zeros(len(self._symbols)))
            return exact_centre(
                outline, self._movable, rough_centre(outline, self._movable, sizes), sizes
            )
        return {}

    def about(self, point: Point, prior: Floats) -> Frame:
        """The frame about a point, as far as the stated basis allows."""
        point = self._allowed(point)
        sizes = typical_sizes(self._outline.about(point), prior[self._places])
        return self._frame(point, sizes, prior)

    def near(self, point: Point, wide: Frame) -> Frame:
        """The frame of the dip at a point. Its higher terms give the sizes, within `wide`."""
        point = self._allowed(point)
        known = self._outline.about(point).known
        curved = known.take(known.monomials.degrees[known.monomial] > 1)
        limit = wide.sizes[self._places]
        sizes = fit_sizes(Table.of([curved], self._symbols), limit)[0]
        return self._frame(
            point, np.minimum(sizes, limit) if self._outline.sets else sizes, wide.sizes
        )

    def holds(self, point: Point) -> bool:
        """Whether the point is in the set."""
        return contains(self.constraint.domain, self._whole(point), self._parameters)

    def is_zero_at(self, point: Point) -> bool:
        """Whether a diagonal entry vanishes at this point of the set, whatever the unknowns are."""
        matrix = self.constraint.matrix
        if point:
            matrix = matrix.subs(self._whole(point))
        terms = matrix.terms
        stays = (terms.degrees() == 0) & (terms.row == terms.col)
        return len(np.unique(terms.row[stays])) < matrix.shape[0] and self.holds(point)

    def _centred(self, outline: CoefficientSummary, prior: Frame) -> tuple[Frame, bool]:
        """The frame about the outline's centre, and whether that is a zero or saves many digits."""
        start = self._allowed(prior.centre)
        outline = outline.about(start)
        sizes = typical_sizes(outline, prior.sizes[self._places])
        frame = self._frame(start, sizes, prior.sizes)

        def moved(step: Point) -> Frame:
            centre = {x: c for x in self._symbols if (c := start.get(x, 0) + step.get(x, 0))}
            return self._frame(centre, typical_sizes(outline.about(step), sizes), prior.sizes)

        rough = rough_centre(outline, self._movable, sizes)
        if (np.abs(rough) > np.exp2(sizes) / 3).any():
            near = moved(short_centre(self._symbols, rough, sizes))
            if self._is_far(near):  # The exact centre is costly, and only a far one needs it.
                frame = moved(exact_centre(outline, self._movable, rough, sizes))
            elif outline.sets:
                frame = near
        if len(outline.sets) > 1 and self._movable.all():
            frame = self._inside(frame)
        if outline.sets and (zero := self._zero_within(frame)):
            return self.about(zero, frame.sizes) if zero != frame.centre else frame, True
        return frame, self._is_far(frame)

    def _zero_within(self, frame: Frame) -> Point | None:
        """A zero at the centre, or with some of its coordinates at 0.

        So it is where states are at rest, and uncertain constants anywhere in their ranges.
        """
        if not frame.centre or self.is_zero_at(frame.centre):
            return frame.centre
        reach = dict(zip(self._symbols, _WIDER * np.exp2(frame.sizes[self._places]), strict=True))
        zero = {x: c for x, c in frame.centre.items() if abs(float(c)) > reach[x]}
        if not 0 < len(frame.centre) - len(zero) <= _MOST_AT_REST or not self.is_zero_at(zero):
            return None
        for x, c in frame.centre.items():
            if x not in zero and self.is_zero_at(zero | {x: c}):
                zero[x] = c
        return zero

    def _inside(self, frame: Frame) -> Frame:
        """The frame, moved into a convex set that its centre misses."""
        senses = (condition.sense for condition in self.constraint.domain.conditions)
        sets = self._outline.about(frame.centre).sets
        sides = [g for g, sense in zip(sets, senses, strict=True) if sense != "=="]
        if not (step := step_inside(sides, self._symbols, frame.sizes[self._places])):
            return frame
        centre = {x: frame.centre.get(x, 0) + step.get(x, 0) for x in self._symbols}
        return self.about(centre, frame.sizes)

    def _is_far(self, frame: Frame) -> bool:
        """Whether the frame saves many digits over one about the origin."""
        return bool(self._degree * (self._reach(frame) - frame.sizes).max() > _WORTHWHILE_BITS)

    @property
    def _is_loose(self) -> bool:
        """Whether the set, like x >= 0, says little about where the polynomial is of interest."""
        if not self._outline.sets or self.constraint.domain.equalities:
            return False
        return not fit_sizes(
            Table.of(self._outline.sets, self._symbols), np.zeros(len(self._symbols))
        )[1]

    def _reach(self, frame: Frame) -> Floats:
        """The sizes about the origin that cover a frame."""
        distances = np.array([abs(float(frame.centre.get(x, 0))) for x in self._symbols])
        sizes = frame.sizes.copy()
        sizes[self._places] = np.log2(distances + np.exp2(sizes[self._places]))
        return sizes

    def _allowed(self, point: Point) -> Point:
        free = self._movable | self._is_stated
        return {
            x: point[x] for x, may in zip(self._symbols, free, strict=True) if may and point.get(x)
        }

    def _whole(self, point: Point) -> Point:
        return {x: point.get(x, sp.S.Zero) for x in self._symbols}

    def _frame(self, centre: Point, sizes: Floats, prior: Floats) -> Frame:
        everywhere, limit = prior.copy(), _MAX_BITS / self._degree
        everywhere[self._places] = np.clip(sizes, -limit, limit)
        return Frame(centre, everywhere)
