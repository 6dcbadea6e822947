"""One run of the local search from one start, and the proofs of its points."""

import logging
from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from sosmodel.arrays import object_array
from sosmodel.bilinear.candidates import Candidate, Task, keeps
from sosmodel.bilinear.compiling import CompiledProducts
from sosmodel.bilinear.first_point import first_point
from sosmodel.bilinear.path import Path, Point
from sosmodel.bilinear.sides import Sides
from sosmodel.bilinear.starts import point_meeting
from sosmodel.bilinear.subproblems import Restriction, aliased, with_aliases
from sosmodel.check import NotProved
from sosmodel.evidence.certificate import Certificate
from sosmodel.evidence.feasibility import verify
from sosmodel.polynomials.blocks import eye
from sosmodel.polynomials.matrix import PolyMatrix, matrix_of
from sosmodel.polynomials.unknowns import Values
from sosmodel.presolve.equations import Elimination
from sosmodel.presolve.frames import Frames
from sosmodel.presolve.normal_form import NormalForm
from sosmodel.presolve.shear import Shear
from sosmodel.presolve.straightening import natural_frames
from sosmodel.sdp.compiled import CompiledProgram
from sosmodel.search.effort import Effort
from sosmodel.search.strategy import improve_proof, seek_proof
from sosmodel.solvers.native.threads import one_thread
from sosmodel.statements.model import Constraint, Model, zero_constraint
from sosmodel.statements.options import Passes

_log = logging.getLogger(__name__)
_HOW = "it was found by a local search"
_SETTLED = 1e-4  # of the objective, unless a tolerance is stated; each digit costs four steps
_MOST_FACES = 3  # Leaving out the rows that must be 0 may show more, but seldom twice.
_PROOF_TOLERANCE = 1e-5  # The point is only as good as the search, and this leaves a proof room.


class Run:
    """The central path from a `start`, in the coordinates that suit the model there.

    The start's values count for the leading side and for the `given` unknowns. The `proving`
    effort is for a point that does not round to a proof as it is.
    """

    def __init__(
        self, task: Task, sides: Sides, start: Values, given: Collection[int], proving: Effort
    ) -> None:
        if aliases := aliased(task.model):  # In other coordinates they would be other products.
            task = replace(task, passes=replace(task.passes, centre={}))
            start = with_aliases(task.model, start)
        self._task, self._proving = task, proving
        frames = _frames(task, Restriction.of(task.model, start, sides.leading))
        self._form = NormalForm(Elimination(task.model, enabled=False), frames, {})
        if any(frames.centres) or frames.shear.images:
            start = self._in_normal_form(start)
        self._compiled = compiled = CompiledProducts(
            self._form.model, start, frames, task.passes, task.parameters
        )
        multipliers = (d.numbers.tolist() for d in compiled.multipliers.unknowns)
        self._following = sides.following.union(*multipliers, aliases, *aliases.values())
        marks = (compiled.marked({*sides.leading, *given}), compiled.marked(given))
        self._first_point = partial(first_point, compiled, compiled.vector(start), *marks)

    def candidates(self) -> Iterator[Candidate]:
        """Ever better points that meet the constraints, in floats."""
        self._task.show("looking for a feasible point")
        compiled, tolerance = self._compiled, self._task.effort.tolerance or _SETTLED
        for _ in range(_MOST_FACES):
            path = Path(compiled.problem, self._first_point(), tolerance)
            yield from self._along(path)
            if not len(path.collapsed):
                return
            compiled.leave_out(path.collapsed)

    def _along(self, path: Path) -> Iterator[Candidate]:
        task, best = self._task, None
        with one_thread():
            for point in path.points():
                if best is None or point.cost < best.cost:
                    prove, again = partial(self._rounded, point), partial(self._solved_again, point)
                    best = Candidate(point.cost, prove, _HOW, solve_again=again)
                    yield best
                if (objective := task.model.objective) is not None:
                    task.show(f"a local search has reached {objective.stated_value(best.cost):.6g}")
        if best is not None and path.has_settled:
            yield best._replace(is_optimal=True)

    def _in_normal_form(self, start: Values) -> Values:
        form, declarations = self._form, self._task.model.declarations
        numbers = np.array([k for d in declarations for k in d.numbers.tolist()])
        values = PolyMatrix(object_array(map(start.__getitem__, numbers.tolist())))
        difference = form.in_new_unknowns(matrix_of(numbers[:, None]) - values)
        equations = [zero_constraint("the start", difference)]
        return point_meeting(form.model, equations, self._task.parameters) or start

    def _rounded(self, point: Point) -> Certificate | None:
        """A point is strictly inside its cones, so as a rule it is a proof as it is."""
        task = self._task
        task.show("proving the best point")
        try:
            certificate = self._compiled.certificate(point.u, point.x, self._following)
            if certificate is None:
                return None
            certificate = self._form.restore(certificate, task.parameters, exact=True)
            return verify(task.model, certificate, task.parameters)
        except NotProved as fault:
            _log.debug("a point does not round to a proof: %s", fault)
            return None

    def _solved_again(self, point: Point) -> Certificate | None:
        """Fix one factor of every product at a point, and prove the program that is left."""
        task, multipliers = self._task, self._compiled.multipliers
        values = self._compiled.point(point.u, point.x)
        restriction = Restriction.of(multipliers.model, values, self._following)
        compiled = CompiledProgram(restriction.model, replace(task.passes, centre={}), {})
        deadline = self._proving.deadline
        if deadline.has_passed:  # The other half is for an earlier point, should this one fail.
            deadline = deadline.overtime.share(0.5)
        tolerance = self._proving.tolerance or _PROOF_TOLERANCE
        effort = replace(self._proving, tolerance=tolerance, prove=True, deadline=deadline)
        state = seek_proof(compiled, effort, task.parameters)

        def restored() -> Certificate | None:
            if state.proof is None:
                return None
            certificate = multipliers.restore(restriction.restore(state.proof.exact))
            return self._form.restore(certificate, task.parameters, exact=True)

        first = restored()
        if first is None or keeps(task.cost(first), point.cost):
            return first
        improve_proof(state)
        return restored()


def _frames(task: Task, at_start: Restriction) -> Frames:
    """The frames of the ordinary program that is left at the start, for the whole model.

    Where an unknown set is about the origin, it alone gives the frame. A constraint's own terms at
    the start have no say: they are about to change, and some are only the start's rounding.
    """
    passes, ordinary = task.passes, at_start.model
    may_shear = passes.is_ours and not (passes.substitutions or ordinary.has_stated_basis)
    may_shear = may_shear and not aliased(task.model)

    def natural(model: Model, passes: Passes, *, may_shear: bool) -> Frames:
        return natural_frames(Shear(model, {}), passes, task.parameters, may_shear=may_shear)

    if not any(natural(ordinary, passes, may_shear=False).centres):
        pairs = zip(task.model.constraints, ordinary.constraints, strict=True)
        constraints = (_set_alone(c) if stated.domain.has_unknowns else c for stated, c in pairs)
        ordinary = replace(ordinary, constraints=tuple(constraints))
        passes = replace(passes, centre={})
    frames = natural(ordinary, passes, may_shear=may_shear)
    return replace(frames, shear=Shear(task.model, frames.shear.images))


def _set_alone(constraint: Constraint) -> Constraint:
    """The constraint with the identity for its matrix, if its set has all of its indeterminates."""
    alone = replace(constraint.with_order(), matrix=eye(constraint.matrix.shape[0]))
    return alone if alone.indeterminates == constraint.indeterminates else constraint
