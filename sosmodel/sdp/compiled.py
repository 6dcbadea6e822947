"""A program on its way to an SDP: normal form, relaxation and instance, each kept for reuse."""

import logging
import time
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial

import sympy as sp

from sosmodel.arrays import Objects
from sosmodel.errors import ModelError
from sosmodel.memory import without_collection
from sosmodel.polynomials.conversion import Scalar, monomial_expressions
from sosmodel.presolve.centring import Point
from sosmodel.presolve.equations import Elimination
from sosmodel.presolve.frames import Frames, Framing, Spread
from sosmodel.presolve.normal_form import NormalForm
from sosmodel.presolve.shear import Shear
from sosmodel.presolve.straightening import natural_frames
from sosmodel.reductions.layout import Layout
from sosmodel.reductions.passes import full_layouts, stages
from sosmodel.sdp.instance import Instance
from sosmodel.sdp.problem import SDP
from sosmodel.sdp.relaxation import Relaxation, Screen
from sosmodel.sdp.sizes import Sizes
from sosmodel.statements.arguments import Parameters, exact_parameters
from sosmodel.statements.groups import fixed_centre, stated_group
from sosmodel.statements.model import Constraint, Model
from sosmodel.statements.options import Passes

_log = logging.getLogger(__name__)


class CompiledProgram:
    """A program reduced to an SDP, up to the values of its parameters.

    Print it for the sizes before and after each pass. New values keep its frames, bases and
    pattern for as long as its coefficients stay within a factor of 2 of those that chose them.

    Examples
    --------
    >>> program = sm.Program([x])
    >>> constraint = program.require_sos(x**4 + x**2)
    >>> program.compile().bases(constraint)["Newton polytope"]
    [[x, x**2]]
    """

    def __init__(
        self,
        model: Model,
        passes: Passes,
        defaults: Mapping[sp.Symbol, Scalar | None],
        frames: Frames | None = None,
    ) -> None:
        """Compile a model. It takes the `frames` of a like model that needed no shear."""
        if model.has_products:
            raise ModelError(
                "this program has products of unknowns, so it is no SDP: it can only be solved"
            )
        if strangers := [symbol for symbol in passes.centre or () if symbol not in model.places]:
            raise ModelError(f"the centre names {strangers[0]}, which is not an indeterminate")
        self.model, self.passes, self._defaults = model, passes, defaults
        self._group = stated_group(model, passes.substitutions)
        self._elimination = Elimination(model, enabled=passes.is_ours and self._group is None)
        self._unsheared = Shear(self._elimination.model, {})
        self._may_shear = passes.is_ours and self._group is None and not model.has_stated_basis
        # Terms that are dropped would change the pattern that a lossy pass reads.
        self._seeks_signs = passes.symmetry is True and not (passes.restriction or passes.is_open)
        self._given = frames and replace(frames, shear=self._unsheared)
        self._last: Instance | None = None
        self._framed: Instance | None = None  # the last one for which frames were chosen

    @property
    def sizes(self) -> list[Sizes]:
        """The program's size as stated and after each pass.

        Pruning reads the coefficients, so it is listed only if every parameter has a value.
        """
        if any(value is None for value in self._defaults.values()):
            return list(Relaxation(self._elimination.model, self.passes).sizes)
        instance = self.instance(exact_parameters(self._defaults))
        return [*instance.relaxation.sizes, *instance.sizes]

    @property
    def sdp(self) -> SDP:
        """The SDP that a solver gets: minimise ``c'x + offset`` with ``A x = b``, x in `cone`."""
        return self.instance(exact_parameters(self._defaults)).reduction.sdp

    def bases(self, constraint: Constraint) -> dict[str, list[list[sp.Expr]]]:
        """For each stage up to pruning, the monomials that each row of a constraint may square.

        These are the squares that multiply no condition, about the constraint's centre.
        """
        if constraint not in self.model.constraints:
            raise ModelError(f"this program has no {constraint}")
        instance = self.instance(exact_parameters(self._defaults))
        model, index = instance.form.model, self.model.constraints.index(constraint)
        offsets, layouts = instance.form.offsets(constraint.name), full_layouts(model)
        found = {"as stated": layouts, **dict(stages(model, layouts, self.passes))}
        return {name: _row_bases(of_stage[index], offsets) for name, of_stage in found.items()}

    def __repr__(self) -> str:
        lines = list(map(str, self.sizes))
        if (last := self._last) is not None:
            shear = last.frames.shear
            lines += [f"{form} takes the place of {x}" for x, form in shear.inverse.items()]
            centres = ((name, frame.centre) for name, frame in last.frames.of.items())
            lines += [f"{name!r} is about {shear.old_point(c)}" for name, c in centres if c]
        return "\n".join(lines)

    def other_frames(
        self, first: Instance, lowest: Mapping[str, Point], spreads: Mapping[str, Spread]
    ) -> Iterator[Frames]:
        """What to try if the natural frames fail; see `Framing`. Last come those with no shear."""
        frames, parameters = first.frames, first.parameters
        framing = Framing(frames.shear, self.passes, parameters)
        yield from framing.others(frames, lowest)
        yield framing.weighted(frames, spreads)
        if frames.shear.images:
            framing = Framing(self._unsheared, self.passes, parameters)
            frames = framing.natural()
            yield frames
            yield from framing.others(frames, lowest)

    def instance(self, parameters: Parameters, screen: Screen | None = None) -> Instance:
        """The SDP for these values of the parameters."""
        if self._last is not None and self._last.parameters == parameters:
            return self._last
        started = time.monotonic()
        framed = self._framed
        if framed is not None and framed.is_like(parameters):
            self._last = Instance(
                framed.form, framed.relaxation, framed.frames, parameters, started
            )
        else:
            frames = self._given or natural_frames(
                self._unsheared, self.passes, parameters, may_shear=self._may_shear
            )
            self._last = self._framed = self.variant(parameters, frames, {}, started, screen)
        _log.info("compiled in %.3f s: %s", self._last.seconds, self._last.sizes[-1])
        return self._last

    def modulo_equations(self, instance: Instance) -> Instance:
        """Return the SDP with bases reduced by the sets' equations. It is for rays alone."""
        started = time.monotonic()
        relaxation = Relaxation(instance.form.model, self.passes, self._group, modulo=True)
        return Instance(instance.form, relaxation, instance.frames, instance.parameters, started)

    @without_collection()
    def variant(
        self,
        parameters: Parameters,
        frames: Frames,
        transforms: Mapping[str, Objects],
        started: float | None = None,
        screen: Screen | None = None,
    ) -> Instance:
        """The SDP in these frames, and with these congruences."""
        last, started = self._last, started or time.monotonic()
        frames = self._symmetric(frames)
        try:
            if last is not None and not transforms and last.frames.has_model_of(frames):
                return Instance(last.form, last.relaxation, frames, parameters, started)
            form = NormalForm(self._elimination, frames, transforms, signs=self._seeks_signs)
            relaxation = Relaxation(form.model, self.passes, self._group, screen=screen)
            return Instance(form, relaxation, frames, parameters, started)
        except OverflowError:
            raise ModelError(
                "the coefficients span more than the range of a float (1e308)"
            ) from None

    def _symmetric(self, frames: Frames) -> Frames:
        """Move the centres to where the stated group leaves them, unless the user chose."""
        if self._group is None or self.passes.centre is not None or self.model.has_stated_basis:
            return frames
        fixed = partial(fixed_centre, self._group, self.model)
        moved = {
            c.name: replace(frames.of[c.name], centre=fixed(frames.of[c.name].centre))
            for c in self.model.constraints
            if c.indeterminates
        }
        return replace(
            frames, of={**frames.of, **moved}, unknowns=fixed(frames.unknowns), pieces={}
        )


def _row_bases(layout: Layout, offsets: list[sp.Expr]) -> list[list[sp.Expr]]:
    rows: list[dict[sp.Expr, None]] = [{} for _ in range(layout.subject.size)]
    for block in (block for block in layout.blocks if not block.factor):
        factors = [offsets[k] for k in block.variables]
        monomials = monomial_expressions(factors, block.basis.exponents)
        for row, monomial in zip(block.basis.rows, monomials, strict=True):
            rows[row][monomial] = None
    return list(map(list, rows))
