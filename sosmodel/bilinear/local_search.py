"""A local search that keeps to feasible points: linearised steps, each followed by an exact one.

Replacing each product by its tangent gives an ordinary program, whose optimum proposes a step. The
following side takes it, within a trust region. With that side fixed again, what is left is exact,
and its optimum is the next point. With a radius of 0 this is plain alternation, so small steps are
always safe; the tangent is what lets both sides move at once.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from flint import fmpq

from sosmodel.arrays import Floats, unique_rows
from sosmodel.bilinear.multipliers import ExplicitMultipliers
from sosmodel.bilinear.rough import Iterate, TrustRegion, solve_roughly, step_within
from sosmodel.bilinear.sides import Sides
from sosmodel.bilinear.subproblems import Restriction, tangent
from sosmodel.deadline import check_time
from sosmodel.polynomials.balls import estimated
from sosmodel.polynomials.matrix import PolyMatrix, from_terms
from sosmodel.polynomials.unknowns import Values
from sosmodel.presolve.frames import Frames
from sosmodel.presolve.shear import Shear
from sosmodel.presolve.straightening import natural_frames
from sosmodel.sdp.compiled import CompiledProgram
from sosmodel.sdp.instance import Instance
from sosmodel.search.effort import Effort
from sosmodel.statements.arguments import Parameters
from sosmodel.statements.model import Model
from sosmodel.statements.options import Passes


@dataclass(frozen=True)
class _Settings:
    """The tuning numbers of the local search, each with its reason."""

    first_radius: float = 1.0
    """Multipliers may halve or double at first."""
    widest: float = 8.0
    """Beyond this radius the tangent says nothing."""
    narrowest: float = 1e-3
    """If steps this short fail, the point is as good as stationary."""
    widening: float = 2.0
    """The radius grows by this factor after a step that gained most of what it promised."""
    narrowing: float = 0.35
    """It shrinks by this one after a step that gained little."""
    most_of_it: float = 0.7
    little: float = 0.25
    """Those two shares of the promised gain, as is usual for trust regions."""
    settled: float = 1e-4
    """Without a stated tolerance, a step that promises less of the objective ends the search."""
    accuracy: float = 0.1
    """Each program is solved to this share of that tolerance."""
    slight: float = 1e-2
    """A term below this share of its polynomial's largest has no say in the frames."""
    most_steps: int = 200
    """A search that still gains after so many is creeping, or has no optimum."""
    restoring_steps: int = 15
    """Steps towards a first feasible point; then another start has a better chance."""
    restoring_narrowing: float = 0.85
    """Those steps shrink slowly: long ones get anywhere, and short ones make the tangent true."""


_SETTINGS = _Settings()


class LocalSearch:
    """Searches a `stated` model that is in its normal form, with its multipliers written out.

    It `has_settled` once its `improvements` have ended at a point that is as good as stationary.
    """

    def __init__(
        self,
        stated: Model,
        sides: Sides,
        start: Values,
        passes: Passes,
        parameters: Parameters,
        effort: Effort,
    ) -> None:
        self.multipliers = ExplicitMultipliers(stated)
        self.has_settled = False
        self._stated = stated
        self._model = self.multipliers.model
        self._leading = sides.leading
        added = (number for d in self.multipliers.unknowns for number in d.numbers.tolist())
        self._following = sides.following.union(added)
        self._passes = replace(passes, centre={})
        self._parameters = parameters
        self._with_products = {c.name for c in stated.constraints if c.has_products}
        self._frames = self._natural_frames(Restriction.of(stated, start, sides.leading).model)
        self._settled = effort.tolerance or _SETTINGS.settled
        self._effort = replace(effort, tolerance=_SETTINGS.accuracy * self._settled, prove=False)

    def restriction(self, point: Values) -> tuple[Restriction, CompiledProgram]:
        """The ordinary program that is left when the following side is fixed at a point."""
        restriction = Restriction.of(self._model, point, self._following)
        return restriction, self._compiled(restriction.model)

    def point_at(self, start: Values) -> Iterate | None:
        """A feasible point with the start's own leading side, and then one step on."""
        found = self._completed(start, self._leading)
        return found and (self._exact_step(found.point) or found)

    def point_near(self, start: Values) -> Iterate | None:
        """A feasible point with another leading side, if a few solves give one."""
        if not self.multipliers.unknowns and (found := self._exact_step(start)):
            return found
        # Where the following side is 0, the tangent takes the leading one from the start only in
        # products. So a Lyapunov function is sought afresh, on the start's own sublevel set.
        frozen = tangent(self._model, {**start, **dict.fromkeys(self._following, fmpq(0))})
        found = solve_roughly(self._instance(replace(frozen, objective=None)), self._effort)
        return found and self._exact_step(found.point)

    def improvements(self, best: Iterate) -> Iterator[Iterate]:
        """Ever better feasible points, until the objective settles."""
        radius = _SETTINGS.first_radius
        for _ in range(_SETTINGS.most_steps):
            self._follow(best.point)
            proposal = self._tangent_step(TrustRegion(best.point, self._following, radius))
            promised = 0.0 if proposal is None else best.cost - proposal.cost
            worthwhile = self._settled * abs(best.cost) * min(radius, 1)
            if proposal is not None and promised <= worthwhile:
                self.has_settled = True
                return
            found = None if proposal is None else self._exact_step(proposal.point)
            gained = 0.0 if found is None else best.cost - found.cost
            if found is not None and gained > 0:
                best = found
                yield best
            if gained <= _SETTINGS.little * promised:
                radius *= _SETTINGS.narrowing
            elif gained >= _SETTINGS.most_of_it * promised:
                radius = min(radius * _SETTINGS.widening, _SETTINGS.widest)
            if radius < _SETTINGS.narrowest:  # With no proposal, it is the solver that has failed.
                self.has_settled = proposal is not None
                return

    def restored(self, start: Values) -> Iterate | None:
        """A feasible point, by steps that miss the tangent's equations as little as may be.

        No exact step follows these to set the leading side right, so it has a trust region too.
        """
        point, radius = self._with_multipliers(start), _SETTINGS.first_radius
        for _ in range(_SETTINGS.restoring_steps):
            if found := self._exact_step(point):
                return found
            region = TrustRegion(point, self._following | self._leading, radius)
            if proposal := self._tangent_step(region, elastic=self._with_products):
                point = proposal.point
            radius *= _SETTINGS.restoring_narrowing
        return None

    def _with_multipliers(self, start: Values) -> Values:
        """The start, with the following side that misses the equations least."""
        restriction = Restriction.of(self._model, start, self._leading)
        instance = self._instance(restriction.model)
        found = step_within(TrustRegion({}, (), 0), instance, self._effort, self._with_products)
        zeros = dict.fromkeys(self._following, fmpq(0))
        return {**zeros, **start, **(found.point if found else {}), **restriction.values}

    def _tangent_step(self, region: TrustRegion, elastic: Collection[str] = ()) -> Iterate | None:
        instance = self._instance(tangent(self._model, region.point))
        return step_within(region, instance, self._effort, elastic)

    def _exact_step(self, point: Values) -> Iterate | None:
        return self._completed(point, self._following)

    def _completed(self, point: Values, side: Collection[int]) -> Iterate | None:
        """The best point that agrees with this one on one side."""
        restriction = Restriction.of(self._model, point, side)
        found = solve_roughly(self._instance(restriction.model), self._effort)
        return found and found._replace(point={**found.point, **restriction.values})

    def _instance(self, model: Model) -> Instance:
        check_time()
        return self._compiled(model).instance(self._parameters)

    def _compiled(self, model: Model) -> CompiledProgram:
        return CompiledProgram(model, self._passes, {}, self._frames)

    def _follow(self, point: Values) -> None:
        """Take the frames of the sets at a point, which the programs' own terms no longer show.

        A term that is slight in the present frame is left out. It may be the solver's noise, and
        the sizes that balanced it would hide all that matters.
        """
        model = Restriction.of(self._stated, point, self._leading).model
        constraints = (
            c.mapped(partial(self._main_terms, sizes=self._frames.of[c.name].sizes))
            for c in model.constraints
        )
        self._frames = self._natural_frames(replace(model, constraints=tuple(constraints)))

    def _main_terms(self, matrix: PolyMatrix, sizes: Floats) -> PolyMatrix:
        terms = estimated(matrix.terms, self._parameters)
        levels = terms.powers(self._stated.places).measure(sizes)[terms.monomial]
        weights = np.abs(terms.floats) * np.exp2(levels)
        _, group = unique_rows(np.column_stack([terms.variable, terms.row, terms.col]))
        largest = np.zeros(len(terms))
        np.maximum.at(largest, group, weights)
        kept = terms.take(weights >= _SETTINGS.slight * largest[group])
        return from_terms(kept, matrix.shape, matrix.is_scalar)

    def _natural_frames(self, model: Model) -> Frames:
        return natural_frames(Shear(model, {}), self._passes, self._parameters, may_shear=False)
