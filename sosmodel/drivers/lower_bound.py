"""A lower bound on a polynomial, and the points that attain it."""

from dataclasses import dataclass, field, fields
from typing import Unpack

import sympy as sp

from sosmodel.drivers.certify import program_for
from sosmodel.modelling.solution import Solution, findings_of
from sosmodel.polynomials.blocks import as_symmetric, eye
from sosmodel.polynomials.matrix import MatrixLike
from sosmodel.polynomials.variables import symbol_of
from sosmodel.search.extraction import minimizers
from sosmodel.statements.domains import Statement, statements
from sosmodel.statements.options import BoundOptions, Sparsity


@dataclass(frozen=True, eq=False, repr=False)
class LowerBound(Solution):
    """A `Solution` whose `value` is a lower bound.

    Attributes
    ----------
    exact_value
        The bound as a rational number, if it is proved.
    minimizers
        Points of the set, rounded to floats, at which the polynomial comes within a relative 1e-5
        of the bound; near zero, within at most 1e-5. There may be others.
    """

    exact_value: sp.Rational | None = None
    minimizers: list[dict[sp.Symbol, float]] = field(default_factory=list)

    @property
    def attained(self) -> bool:
        """Whether a minimiser shows that the bound is the minimum. If false, that is unknown."""
        return bool(self.minimizers)

    def prove(self) -> "LowerBound":
        """Attempt the proof that ``prove=False`` put off. The bound may move by the tolerance."""
        return self if (again := super().prove()) is self else _as_bound(again)


def lower_bound(
    p: MatrixLike,
    on: Statement = (),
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
    program.require_sos(matrix - shift, on, order, name="p minus its bound")
    program.maximize(bound)
    return _as_bound(program.solve(sparsity=sparsity, **options))


def _as_bound(solution: Solution) -> LowerBound:
    known = {part.name: getattr(solution, part.name) for part in fields(solution)}
    findings = findings_of(solution)
    if solution.status == "unbounded":
        known["reason"] = "the set is empty (proved exactly), so every number is a lower bound"
    if findings is None or solution.value is None:
        return LowerBound(**known)
    points = minimizers(findings, solution.value)
    known["reason"] += f"; the bound {'is' if points else 'may not be'} attained"
    bound = symbol_of(findings.compiled.model.declarations[0].start)
    exact = solution[bound] if solution.proved else None
    return LowerBound(**known, exact_value=exact, minimizers=points)
