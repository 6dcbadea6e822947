"""From a model to an SDP, and from the SDP's vector back to a certificate."""

from __future__ import annotations

import logging
import time
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from sosmodel.arrays import Ints, Objects, ranges
from sosmodel.checker.certificate import Certificate, Element, Part
from sosmodel.errors import ModelError
from sosmodel.polynomials.conversion import as_expression
from sosmodel.polynomials.terms import Terms
from sosmodel.presolve.centring import choose_centre
from sosmodel.reductions.layout import Block
from sosmodel.reductions.passes import full_layouts, layout_passes
from sosmodel.sdp.gram import match, unknown_count
from sosmodel.sdp.instance import Instance
from sosmodel.sdp.problem import SDP, Cone
from sosmodel.sdp.scaling import indeterminate_scales
from sosmodel.sdp.sizes import Sizes
from sosmodel.search.options import Passes
from sosmodel.statements.model import Centre, Model, as_centre

_log = logging.getLogger(__name__)


def exact_parameters(values: Mapping[Any, Any]) -> dict[sp.Symbol, sp.Expr]:
    """The values as exact SymPy numbers, or a ModelError that names one that is missing."""
    exact = {}
    for symbol, value in values.items():
        if value is None:
            raise ModelError(
                f"the parameter {symbol} has no value; pass parameters={{{symbol}: ...}}"
            )
        number = as_expression(value)
        if not (number.is_number and number.is_real):
            raise ModelError(f"the parameter {symbol} must be a finite real number, got {value}")
        exact[symbol] = sp.Rational(number) if number.is_Float else number
    return exact


@dataclass(frozen=True, eq=False)
class Entries:
    """``[A, -b]``: entry k is ``weight[k]`` times the coefficient ``source[k]`` of `tables`."""

    row: Ints
    col: Ints
    source: Ints
    weight: Ints
    tables: tuple[Terms, ...]


class CompiledProgram:
    """A program reduced to an SDP, up to the values of its parameters.

    Print it for the sizes before and after each pass.
    """

    def __init__(self, model: Model, passes: Passes, defaults: Mapping[Any, Any]) -> None:
        started = time.perf_counter()
        self.model, self.passes, self._defaults = model, passes, defaults
        self.layouts = full_layouts(model)
        self.centre = self._choose_centre()
        self.centred = model.about(self.centre)
        if self.centre:
            self.layouts = full_layouts(self.centred)
        self._layout_sizes = [self._sizes_of("as stated")]
        for name, run in layout_passes(passes):
            self.layouts = [run(layout) if layout.blocks else layout for layout in self.layouts]
            self._layout_sizes.append(self._sizes_of(name))
        for layout in self.layouts:
            layout.require_room()
        self._place_unknowns()
        count = len(model.indeterminates)
        self.scales = (
            indeterminate_scales(self.layouts, count) if passes.scale else np.zeros((count, 1), int)
        )
        self.matchings = [match(layout, self.scales) for layout in self.layouts]
        self.first_equation = np.cumsum([0, *(len(m.keys) for m in self.matchings)])
        self.entries = self._entries()
        self._last: Instance | None = None
        self.seconds = time.perf_counter() - started
        _log.info("compiled in %.3f s: %s", self.seconds, self._layout_sizes[-1])

    @property
    def sizes(self) -> list[Sizes]:
        """The program's size as stated and after each pass.

        Pruning reads the coefficients, so it is listed only if every parameter has a value.
        """
        if any(value is None for value in self._defaults.values()):
            return list(self._layout_sizes)
        return [*self._layout_sizes, *self.instance(exact_parameters(self._defaults)).sizes]

    @property
    def sdp(self) -> SDP:
        """The SDP that a solver gets: minimise ``c'x + offset`` with ``A x = b``, x in `cone`."""
        return self.instance(exact_parameters(self._defaults)).reduction().sdp

    def __repr__(self) -> str:
        about = [f"about the point {self.centre}"] if self.centre else []
        return "\n".join([*map(str, self.sizes), *about])

    def instance(self, parameters: dict[sp.Symbol, sp.Expr]) -> Instance:
        """The SDP for these values of the parameters."""
        if self._last is None or self._last.parameters != parameters:
            self._last = Instance(self, parameters)
        return self._last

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
        return Certificate(values, parts, self.centre)

    @cached_property
    def _elements(self) -> list[list[tuple[Element, ...]]]:
        return [[_elements(block) for block in layout.blocks] for layout in self.layouts]

    def _choose_centre(self) -> Centre:
        passes, model = self.passes, self.model
        if passes.centre is None:
            return choose_centre(model, self.layouts) if passes.may_move else ()
        if strangers := [symbol for symbol in passes.centre if symbol not in model.places]:
            raise ModelError(f"the centre names {strangers[0]}, which is not an indeterminate")
        values = [as_expression(passes.centre.get(x, 0)) for x in model.indeterminates]
        if odd := [value for value in values if not (value.is_Rational or value.is_Float)]:
            raise ModelError(f"the centre takes rational numbers or floats, got {odd[0]}")
        return as_centre(values)

    def _sizes_of(self, stage: str) -> Sizes:
        declared = self.model.declarations
        blocks = [block for layout in self.layouts for block in layout.blocks]
        sizes = [d.symmetric for d in declared if d.cone for _ in range(int(np.prod(d.shape)))]
        free = sum(d.count for d in declared if not d.cone) + sum(b.size for b in blocks if b.free)
        return Sizes(stage, (*sizes, *(block.size for block in blocks if not block.free)), free)

    def _place_unknowns(self) -> None:
        """Lay out the SDP's vector: the free unknowns, then the PSD blocks, the user's first."""
        declarations, last = self.model.declarations, self._layout_sizes[-1]
        self.cone = Cone(last.free, np.array(last.blocks, dtype=np.int64))
        following = {True: 0, False: last.free}

        def place(count: int, free: bool) -> int:
            following[free] += count
            return following[free] - count

        columns = [place(d.count, not d.cone) for d in declarations]
        self._first_number = np.array([0, *(d.start for d in declarations)])
        self._first_column = np.array([self.cone.dimension, *columns])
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
        filled = 0
        for index, (layout, matching) in enumerate(zip(self.layouts, self.matchings, strict=True)):
            own = [part.terms for part in (layout.subject, *layout.factors)]
            offsets = filled + np.cumsum([0, *map(len, own)])
            tables, filled = tables + own, offsets[-1]
            rows.append(self.first_equation[index] + matching.equation)
            weights.append(matching.weight)
            cols.append(self.columns_of(layout.subject.variable))
            sources.append(offsets[0] + layout.subject.source)
            counts = np.array([unknown_count(block) for block in layout.blocks], dtype=np.int64)
            columns = ranges(np.array(self.block_starts[index], dtype=np.int64), counts)
            cols.append(columns[matching.products.unknown])
            sources.append(offsets[1] + matching.products.term)
        row, col, source, weight = map(np.concatenate, (rows, cols, sources, weights))
        return Entries(row, col, source, weight, tuple(tables))


def _elements(block: Block) -> tuple[Element, ...]:
    basis = block.basis
    factors = (tuple(block.variables.repeat(row).tolist()) for row in basis.exponents)
    return tuple(map(Element, basis.rows.tolist(), basis.slots.tolist(), factors))
