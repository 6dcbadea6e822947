"""Short decimal values for some unknowns of a solved program, and a proof for those values."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from flint import fmpq

from sosmodel.bilinear.candidates import Task
from sosmodel.bilinear.sides import unknowns_in
from sosmodel.bilinear.solving import BilinearProgram
from sosmodel.bilinear.subproblems import Restriction, values_in
from sosmodel.check import NotProved
from sosmodel.deadline import check_time
from sosmodel.evidence.certificate import Certificate
from sosmodel.evidence.feasibility import verify
from sosmodel.polynomials.matrix import PolyMatrix, matrix_of
from sosmodel.polynomials.unknowns import Values
from sosmodel.polynomials.variables import declaration_of
from sosmodel.rounding import short_fraction
from sosmodel.sdp.compiled import CompiledProgram
from sosmodel.search.strategy import improve_proof, seek_proof
from sosmodel.statements.model import Constraint, Model, zero_constraint

# Of the objective, in units of the last digit. At an optimum there is no room for any rounding.
_BACK_OFFS = (0.1, 0.3, 1.0, 3.0, 10.0, 30.0, 100.0)
_MOST_BACK_OFF = 0.5
_MOST_RESTARTS = 3


class Shortening:
    """For the unknowns with these `numbers`, from a task's `certificate`."""

    def __init__(self, task: Task, certificate: Certificate, numbers: Sequence[int]) -> None:
        self._task, self._numbers = task, numbers
        self._best, self._cost = values_in(certificate, task.model), task.cost(certificate)

    def to(self, digits: int) -> Certificate | None:
        """The best certificate that is found with so many significant digits."""
        for point, model in self._with_room(digits):
            for short in self._roundings(point, self._numbers, digits):
                if (certificate := self._solved(self._task.model, short, point)) is not None:
                    return certificate
            if model is not None and (fixed := self._in_turn(model, point, digits)) is not None:
                return self._solved(self._task.model, fixed, point)
        return None

    def _with_room(self, digits: int) -> Iterator[tuple[Values, Model | None]]:
        """Points ever further from the optimum, each with the program that it is well inside."""
        task, objective = self._task, self._task.model.objective
        if objective is None:
            yield self._best, task.model
            return
        yield self._best, None
        for share in (share * 10.0**-digits for share in _BACK_OFFS):
            if share > _MOST_BACK_OFF:
                return
            limit = short_fraction(self._cost + share * (abs(self._cost) or 1), digits + 3)
            room = PolyMatrix(limit) - objective.sense * objective.expression
            cut = Constraint("the objective's bound", "entrywise", room)
            model = replace(task.model, constraints=(*task.model.constraints, cut), objective=None)
            if model.has_products:  # Its central path has such points.
                inside = self._solved(task.model, {}, self._best, tolerance=share)
            else:
                inside = self._solved(model, {}, self._best)
            if inside is not None:
                yield values_in(inside, task.model), None if model.has_products else model

    def _roundings(
        self, point: Values, numbers: Sequence[int], digits: int
    ) -> Iterator[dict[int, fmpq]]:
        """First without the values that are below the last digit of their unknown's largest."""
        largest: dict[int, float] = {}
        owners = {k: declaration_of(k).start for k in self._numbers}
        for k, owner in owners.items():
            largest[owner] = max(largest.get(owner, 0), abs(float(point[k])))
        short = {k: short_fraction(float(point[k]), digits) for k in numbers}
        slight = [k for k in numbers if 0 < abs(float(short[k])) * 10**digits < largest[owners[k]]]
        if slight:
            yield short | dict.fromkeys(slight, fmpq(0))
        yield short

    def _in_turn(self, model: Model, point: Values, digits: int) -> dict[int, fmpq] | None:
        """Round a few at a time, the largest first, and let the others make up for it.

        A value that earlier ones have left no freedom goes first, and the rounding begins again.
        """
        fixed: dict[int, fmpq] = {}
        start, order = point, sorted(self._numbers, key=lambda k: -abs(point[k]))
        pending, first = [order], list[int]()
        while pending:
            numbers = pending.pop()
            for short in self._roundings(point, numbers, digits):
                if (certificate := self._solved(model, fixed | short, point)) is not None:
                    fixed, point = fixed | short, values_in(certificate, model)
                    break
            else:
                if len(numbers) > 1:
                    pending += [numbers[len(numbers) // 2 :], numbers[: len(numbers) // 2]]
                elif numbers[0] in first or len(first) == _MOST_RESTARTS:
                    return None
                else:
                    first += numbers
                    fixed, point = {}, start
                    pending = list(filter(None, [[k for k in order if k not in first], first[:]]))
        return fixed

    def _solved(
        self, model: Model, fixed: Mapping[int, fmpq], near: Values, tolerance: float | None = None
    ) -> Certificate | None:
        """A checked certificate with some values fixed. A local search starts `near` a point."""
        check_time()
        restriction = Restriction.of(model, fixed, fixed)
        task = replace(self._task, model=restriction.model)
        task = replace(task, effort=replace(task.effort, tolerance=tolerance))
        if task.model.has_products:
            found = BilinearProgram(task, _start(task.model, {**near, **fixed})).solve().certificate
        else:
            state = seek_proof(
                CompiledProgram(task.model, task.passes, {}), task.effort, task.parameters
            )
            if state.proof is not None:
                improve_proof(state)
            found = None if state.proof is None else state.proof.certificate
        try:
            return found and verify(model, restriction.restore(found), task.parameters)
        except NotProved:  # A semidefinite unknown was rounded out of its cone.
            return None


def _start(model: Model, point: Values) -> list[Constraint]:
    """A level is left out: at its optimum there is no room for the rounding."""
    levels = set() if model.objective is None else unknowns_in(model.objective.expression.terms)
    kept = (d for d in model.declarations if d.count > 1 or d.start not in levels)
    free = [d.numbers for d in kept if not (d.cone or d.stands_for)]
    return [
        zero_constraint(
            f"start {k}", matrix_of(numbers[:, None]) - [point[n] for n in numbers.tolist()]
        )
        for k, numbers in enumerate(free)
    ]
