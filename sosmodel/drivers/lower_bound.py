"""A lower bound on a polynomial, and the points that attain it."""

import math
from dataclasses import dataclass, field, fields
from typing import Any, Unpack

import sympy as sp

from sosmodel.drivers.certify import program_for
from sosmodel.drivers.extraction import Extraction
from sosmodel.modelling.solution import Solution
from sosmodel.polynomials.blocks import as_symmetric, eye
from sosmodel.polynomials.matrix import PolyMatrix
from sosmodel.search.options import BoundOptions, Effort, Sparsity
from sosmodel.search.solving import solve_about
from sosmodel.statements.domains import statements
from sosmodel.statements.model import Constraint


@dataclass(frozen=True, eq=False, repr=False)
class LowerBound(Solution):
    """A `Solution` whose `value` is a lower bound.

    Attributes
    ----------
    exact_value
        The bound as a rational number, if it is proved.
    minimizers
        Points of the set at which the polynomial comes within a relative 1e-5 of the bound, as
        checked by evaluation; near zero, within at most 1e-5. There may be others.
    """

    exact_value: sp.Rational | None = None
    minimizers: list[dict[sp.Symbol, float]] = field(default_factory=list)

    @property
    def attained(self) -> bool:
        """Whether a minimiser shows that the bound is the minimum. If false, that is unknown."""
        return bool(self.minimizers)


def lower_bound(
    p: Any,
    on: Any = (),
    order: int | None = None,
    sparsity: Sparsity = None,
    **options: Unpack[BoundOptions],
) -> LowerBound:
    """The largest t for which ``p - t`` has a certificate; for a matrix, ``p - t I``.

    "infeasible" means that this order gives no bound, and "unbounded" that the set is empty. The
    arguments are those of `Program.require_sos` and `Program.solve`.
    """
    matrix, on = as_symmetric(p, "the matrix"), statements(on)
    program = program_for(matrix, on)
    bound = program.scalar("lower bound")
    shift = bound if matrix.is_scalar else bound * eye(matrix.shape[0])
    constraint = program.require_sos(matrix - shift, on, order, name="p minus its bound")
    program.maximize(bound)
    solution = program.solve(sparsity=sparsity, **options)
    first, near_miss = _as_bound(solution, matrix, constraint, bound)
    if near_miss is None:
        return first
    # About a minimiser nothing cancels, so the bound comes out to more digits.
    assert solution._evidence.instance is not None
    effort = Effort.of(options).after(solution.solve_seconds)
    again = solve_about(solution._evidence.instance, near_miss, effort)
    if again is None:
        return first
    return max(first, _as_bound(again, matrix, constraint, bound)[0], key=_merit)


def _as_bound(
    solution: Solution, matrix: PolyMatrix, constraint: Constraint, bound: sp.Symbol
) -> tuple[LowerBound, dict[sp.Symbol, float] | None]:
    """The solution with its minimisers; if it has none, also a point that narrowly misses."""
    known = {part.name: getattr(solution, part.name) for part in fields(solution)}
    if solution.status == "unbounded":
        known["reason"] = "the set is empty, so every number is a lower bound"
    if solution.status != "solved":
        return LowerBound(**known), None
    extraction = Extraction(matrix, constraint, solution)
    points = extraction.minimizers()
    known["reason"] += f"; the bound {'is' if points else 'may not be'} attained"
    exact = solution[bound] if solution.proved else None
    result = LowerBound(**known, exact_value=exact, minimizers=points)
    return result, None if points else extraction.near_miss()


def _merit(bound: LowerBound) -> tuple[bool, bool, float]:
    return bound.proved, bound.attained, -math.inf if bound.value is None else bound.value
