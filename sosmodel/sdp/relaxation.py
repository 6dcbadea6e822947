"""From a model to the pattern of an SDP, and from the SDP's vector back to a certificate."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from sosmodel.arrays import Bools, Ints, Objects, ranges
from sosmodel.deadline import check_time
from sosmodel.evidence.certificate import Assignment, Certificate, Element, Part
from sosmodel.evidence.feasibility import left_over
from sosmodel.polynomials.terms import Terms, expand_families
from sosmodel.reductions.layout import Block
from sosmodel.reductions.passes import full_layouts, stages
from sosmodel.reductions.permutations import find_permutations
from sosmodel.reductions.quotient import multiplier_parts, remainders
from sosmodel.sdp.gram import match, unknown_count
from sosmodel.sdp.problem import Cone
from sosmodel.sdp.sizes import Sizes
from sosmodel.statements.arguments import Parameters
from sosmodel.statements.groups import Group
from sosmodel.statements.model import Model
from sosmodel.statements.options import Passes

Screen = Callable[[int, int], None]  # It is told a block's equations, at least, and its size.
_SLOW_TO_MATCH = 1000  # a larger block is checked against the memory before it is matched
_SECONDS_PER_ENTRY = 7e-7  # to match it, and to put it in the matrix


@dataclass(frozen=True, eq=False)
class Entries:
    """``[[A, -b], [c', d]]``: entry k is ``weight[k]`` times term ``source[k]`` of `tables`.

    It is `direct` unless it comes of rewriting a monomial modulo an ideal.
    """

    row: Ints
    col: Ints
    source: Ints
    weight: Ints | Objects
    direct: Bools
    tables: tuple[Terms, ...]
    shape: tuple[int, int]


class Relaxation:
    """A model's certificates as an SDP, up to the values of its coefficients.

    With `modulo`, bases are reduced by the sets' equations. Beside the stated `group`, the
    `guesses` that were found may be symmetries. `screen` may refuse a huge block before
    its coefficients are matched.
    """

    def __init__(
        self, model: Model, passes: Passes, group: Group | None = None, *, modulo: bool = False,
        screen: Screen | None = None,
    ) -> None:  # fmt: skip
        self.model, self.passes, self.group = model, passes, group
        self.layouts = full_layouts(model)
        is_sought = passes.symmetry and not passes.restriction and group is None
        self.guesses = find_permutations(self.layouts) if is_sought else []
        found = [guess.permutation for guess in self.guesses]
        # A quotient ring may single out an indeterminate. That beats one swap, and no more.
        moved = {k for p in found for k, image in enumerate(p.targets) if k != image}
        keeping = group.generators if group else found * (len(moved) > 2)
        self.sizes = [self._sizes_of("as stated")]
        if modulo:
            self.layouts = [
                layout if layout.is_listed else remainders(layout) for layout in self.layouts
            ]
        for name, layouts in stages(model, self.layouts, passes, [p.targets for p in keeping]):
            self.layouts = layouts
            self.sizes.append(self._sizes_of(name))
        firsts = [layout for k, layout in enumerate(self.layouts) if layout.pattern == k]
        for layout in firsts:
            layout.require_room()
            may_split = group or self.guesses or layout.ideal or passes.cone != "sos"
            largest = max((block.size for block in layout.blocks), default=0)
            if screen and largest > _SLOW_TO_MATCH and not may_split:
                screen(layout.least_equations(), largest)
        check_time(sum(layout.entries for layout in self.layouts) * _SECONDS_PER_ENTRY)
        self._place_unknowns()
        matched = {layout.pattern: match(layout) for layout in firsts}
        self.matchings = [matched[layout.pattern] for layout in self.layouts]
        self.first_equation = np.cumsum([0, *(len(m.keys) for m in self.matchings)])
        self.entries = self._entries()

    @property
    def margins(self) -> Ints:
        """The columns of the strict constraints' margins."""
        numbers = [c.margin.start for c in self.model.constraints if c.margin is not None]
        return self.columns_of(np.array(numbers, dtype=np.int64))

    @cached_property
    def bands(self) -> Ints:
        """For each equation, its row and column, counted on through all constraints."""
        offsets = np.cumsum([0, *(layout.subject.size for layout in self.layouts)])
        shifted = (m.rows + offset for m, offset in zip(self.matchings, offsets, strict=False))
        return np.concatenate([np.zeros((0, 2), dtype=np.int64), *shifted])

    @property
    def degrees(self) -> Ints:
        """For each line of each PSD block, the degree of its monomial."""
        degrees: list[Ints] = [np.zeros(0, dtype=np.int64)]
        for d in (d for d in self.model.declarations if d.cone):
            of_basis = (
                np.zeros(d.symmetric, dtype=np.int64) if d.basis is None else d.basis.sum(axis=1)
            )
            degrees += [of_basis] * int(np.prod(d.shape))
        blocks = (block for layout in self.layouts for block in layout.blocks if not block.free)
        return np.concatenate([*degrees, *(block.basis.exponents.sum(axis=1) for block in blocks)])

    @property
    def plain_columns(self) -> Bools:
        """The entries of the Gram matrices that multiply no condition."""
        return self._block_columns(plain=True)

    @property
    def gram_columns(self) -> Bools:
        """The entries of all Gram matrices, as against those of LMIs."""
        marked = self._block_columns(plain=False)
        for declaration in self.model.declarations:
            marked[self.columns_of(declaration.numbers)] = declaration.is_family
        return marked

    def columns_of(self, numbers: Ints) -> Ints:
        """The SDP's column for each scalar unknown; for 0, the right-hand side's."""
        owner = np.searchsorted(self._first_number, numbers, side="right") - 1
        return np.asarray(self._first_column[owner] + numbers - self._first_number[owner])

    def certificate(self, x: Objects) -> Certificate:
        """The certificate that an exact vector of the SDP stands for."""
        values = {d.name: x[self.columns_of(d.numbers)] for d in self.model.declarations}
        parts = {
            constraint.name: tuple(
                Part(block.factor, elements, x[start : start + unknown_count(block)]).trimmed(
                    block.free
                )
                for block, elements, start in zip(layout.blocks, bases, starts, strict=True)
            )
            for constraint, layout, bases, starts in zip(
                self.model.constraints, self.layouts, self._elements, self.block_starts, strict=True
            )
        }
        return Certificate(values, parts)

    def completed(self, certificate: Certificate, parameters: Parameters) -> Certificate:
        """The certificate with the multipliers of the equations that it was matched modulo."""
        assignment = Assignment(self.model.declarations, certificate)
        parts = dict(certificate.parts)
        for constraint, layout in zip(self.model.constraints, self.layouts, strict=True):
            if layout.ideal is not None:
                rest = left_over(self.model, constraint, assignment, parameters)[0]
                parts[constraint.name] += multiplier_parts(layout.ideal, rest)
        return replace(certificate, parts=parts)

    @cached_property
    def _elements(self) -> list[list[tuple[Element, ...]]]:
        once = cache(elements_of)
        return [list(map(once, layout.blocks)) for layout in self.layouts]

    def _block_columns(self, *, plain: bool) -> Bools:
        marked = np.zeros(self.cone.dimension, dtype=bool)
        for constraint, layout, starts in zip(
            self.model.constraints, self.layouts, self.block_starts, strict=True
        ):
            for block, start in zip(layout.blocks, starts, strict=True):
                chosen = block.factor == 0 if plain else constraint.kind == "sos"
                marked[start : start + unknown_count(block)] = chosen
        return marked

    def _sizes_of(self, stage: str) -> Sizes:
        declared = self.model.declarations
        blocks = [block for layout in self.layouts for block in layout.blocks]
        sizes = [d.symmetric for d in declared if d.cone for _ in range(int(np.prod(d.shape)))]
        free = sum(d.count for d in declared if not d.cone) + sum(b.size for b in blocks if b.free)
        return Sizes(stage, (*sizes, *(block.size for block in blocks if not block.free)), free)

    def _place_unknowns(self) -> None:
        """Lay out the SDP's vector: the free unknowns, then the PSD blocks, the user's first."""
        declarations, last = self.model.declarations, self.sizes[-1]
        self.cone = Cone(last.free, np.array(last.blocks, dtype=np.int64))
        following = {True: 0, False: last.free}

        def place(count: int, free: bool) -> int:
            following[free] += count
            return following[free] - count

        columns = [place(d.count, not d.cone) for d in declarations]
        starts = np.array([0, *(d.start for d in declarations)])
        order = np.argsort(starts)
        self._first_number = starts[order]
        self._first_column = np.array([self.cone.dimension, *columns])[order]
        self.declared = np.zeros(self.cone.dimension, dtype=bool)
        self.declared[: following[True]] = self.declared[last.free : following[False]] = True
        self.block_starts = [
            [place(unknown_count(block), block.free) for block in layout.blocks]
            for layout in self.layouts
        ]

    def _entries(self) -> Entries:
        none: Ints = np.zeros(0, dtype=np.int64)
        rows, cols, sources, weights = [none], [none], [none], [none]
        tables: list[Terms] = []
        direct: list[Bools] = [np.zeros(0, dtype=bool)]
        filled = 0
        for index, (layout, matching) in enumerate(zip(self.layouts, self.matchings, strict=True)):
            stated = [part.terms for part in (layout.subject, *layout.factors)]
            offsets = filled + np.cumsum([0, *map(len, stated)])
            tables, filled = tables + stated, offsets[-1]
            rows.append(self.first_equation[index] + matching.equation)
            weights.append(matching.weight)
            direct.append(matching.direct)
            counts = np.array([unknown_count(block) for block in layout.blocks], dtype=np.int64)
            columns = ranges(np.array(self.block_starts[index], dtype=np.int64), counts)
            subject, products = layout.subject, matching.products
            col = np.append(self.columns_of(subject.variable), columns[products.unknown])
            source = np.append(offsets[0] + subject.source, offsets[1] + products.term)
            cols.append(col[matching.term])
            sources.append(source[matching.term])
        count = int(self.first_equation[-1])
        if (objective := self.model.objective) is not None:
            cost = expand_families(objective.expression.terms)
            tables.append(cost)
            rows.append(np.full(len(cost), count))
            cols.append(self.columns_of(cost.variable))
            sources.append(filled + np.arange(len(cost)))
            weights.append(np.full(len(cost), objective.sense))
            direct.append(np.ones(len(cost), dtype=bool))
        row, col, source, weight = map(np.concatenate, (rows, cols, sources, weights))
        shape = (count + 1, self.cone.dimension + 1)
        return Entries(row, col, source, weight, np.concatenate(direct), tuple(tables), shape)


def elements_of(block: Block) -> tuple[Element, ...]:
    """A block's basis, as a certificate holds it."""
    basis = block.basis
    return tuple(map(Element, basis.rows.tolist(), basis.slots.tolist(), block.factors))
