"""Levels: the plain scalars of an objective that are factors of products, as a set's size is."""

import math
from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from sosmodel.bilinear.candidates import Candidate, Task
from sosmodel.bilinear.scalar_search import feasible_values
from sosmodel.bilinear.sides import Sides, unknowns_in, unknowns_of
from sosmodel.bilinear.subproblems import Restriction
from sosmodel.deadline import check_time
from sosmodel.evidence.certificate import Certificate
from sosmodel.polynomials.balls import coefficient_floats
from sosmodel.polynomials.conversion import rational
from sosmodel.polynomials.terms import expand_families
from sosmodel.polynomials.unknowns import Values
from sosmodel.polynomials.variables import declaration_of, label
from sosmodel.rounding import significant
from sosmodel.sdp.compiled import CompiledProgram
from sosmodel.search.strategy import seek_proof

_BISECTED = 1e-4  # relative, unless a tolerance is stated; each further digit costs three solves
_ROUGHLY = 0.5  # relative; a level to begin from need not be near its limit
_DIGITS = 7  # of a value that is tried; short numbers keep the certificate short


class Levels:
    """The levels of a task. The user's start says something about the `given` unknowns."""

    def __init__(self, task: Task, sides: Sides, given: Collection[int]) -> None:
        self._task, self._sides, self._given = task, sides, given
        self._gains = self._signs_that_gain()

    def bisected(self, start: Values) -> Iterator[Candidate]:
        """Bisect on an objective that is the one factor of all products, as if quasi-convex."""
        levels = self._gains
        if len(levels) != 1 or levels.keys() not in self._sides:
            return
        if Restriction.of(self._task.model, start, levels).model.has_products:  # A set has others.
            return
        how = f"{label(next(iter(levels)))} was found by bisection"
        relative = self._task.effort.tolerance or _BISECTED
        candidate, refused = None, list[float]()
        for _, certificate in self._along(self._task, levels, levels, start, relative, refused):
            candidate = Candidate(self._task.cost(certificate), partial(_same, certificate), how)
            yield candidate
        if candidate is not None and refused:
            yield candidate._replace(is_optimal=True)

    def suited(self, start: Values) -> Values:
        """The start, with values that suit it for those levels that the user left out.

        At 0, a level is often a stationary point: its set is empty, or a single point.
        """
        levels = {k: gain for k, gain in self._gains.items() if k not in self._given}
        if not levels:
            return start
        model = self._task.model
        constraints = tuple(c for c in model.constraints if levels.keys() & unknowns_of(c))
        part = replace(self._task, model=replace(model, constraints=constraints))
        found = self._along(part, levels, self._sides.leading, start, _ROUGHLY, [])
        points = [point for point, _ in found]
        return points[-1] if points else start

    def _signs_that_gain(self) -> dict[int, float]:
        objective, sides = self._task.model.objective, self._sides
        if objective is None:
            return {}
        terms = expand_families(objective.expression.terms)
        gains = -objective.sense * np.sign(coefficient_floats(terms, self._task.parameters))
        return {
            number: gain
            for number, gain in zip(terms.variable.tolist(), gains.tolist(), strict=True)
            if (number in sides.leading or {number} == sides.following == unknowns_in(terms))
            and _is_plain_scalar(number)
        }

    def _along(
        self,
        task: Task,
        levels: dict[int, float],
        side: Collection[int],
        start: Values,
        relative: float,
        refused: list[float],
    ) -> Iterator[tuple[Values, Certificate]]:
        """Ever better proved points, with one side at its start but for the `levels`.

        `refused` gets the levels above the best at which a solver sees no solution. Where it only
        fails, the search may have run away beyond what floats resolve.
        """
        proved: dict[float, tuple[Values, Certificate]] = {}

        def works(value: float) -> bool:
            check_time()
            if not math.isfinite(value):  # The search has run away from a huge start.
                return False
            short = rational(significant(value, _DIGITS) if relative > 10**-_DIGITS else value)
            point = {**start, **{k: short * int(gain) for k, gain in levels.items()}}
            task.show(", ".join(f"{label(k)} = {float(point[k]):.6g}" for k in levels))
            restriction = Restriction.of(task.model, point, {*side, *levels})
            compiled = CompiledProgram(replace(restriction.model, objective=None), task.passes, {})
            state = seek_proof(compiled, replace(task.effort, report=None), task.parameters)
            if state.proof is not None:
                proved[value] = point, restriction.restore(state.proof.certificate)
                refused[:] = [level for level in refused if level > value]
            elif state.refutation or any(a.answer.farkas is not None for a in state.attempts):
                refused.append(value)
            return state.proof is not None

        number, gain = next(iter(levels.items()))
        first = float(start[number]) * gain if number in self._given else 0.0
        for value in feasible_values(works, first or 1.0, relative):
            yield proved.pop(value)


def _same(certificate: Certificate) -> Certificate:
    return certificate


def _is_plain_scalar(number: int) -> bool:
    declaration = declaration_of(number)
    return not (declaration.cone or declaration.symmetric or declaration.symbols)
