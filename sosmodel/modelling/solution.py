"""What solving a program gives back."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
import sympy as sp

from sosmodel.arrays import Floats, Ints, positions
from sosmodel.checker.certificate import Assignment, Certificate
from sosmodel.checker.verifier import NotProved, verify
from sosmodel.errors import ModelError
from sosmodel.modelling.decomposition import Decomposition, decompose, plain_gram
from sosmodel.polynomials.calculus import fix_variables
from sosmodel.polynomials.matrix import PolyMatrix, from_terms
from sosmodel.polynomials.variables import DecisionVariable
from sosmodel.statements.model import Constraint, Model

if TYPE_CHECKING:
    from sosmodel.sdp.instance import Instance

Status = Literal["solved", "infeasible", "unbounded", "inconclusive"]


@dataclass(frozen=True, eq=False)
class Evidence:
    """What a solution needs to answer questions. `exact` is the verifier's output.

    `overlooked` is a point at which a solver's values were found to fail, and
    `rests_on_scaling` marks a dual ray that was checked in floats alone.
    """

    model: Model
    parameters: Mapping[sp.Symbol, sp.Expr]
    instance: Instance | None = None
    dual: Floats | None = None
    exact: Certificate | None = None
    prove: Callable[[], Solution] | None = None
    overlooked: Mapping[sp.Symbol, sp.Rational] | None = None
    rests_on_scaling: bool = False

    def moments(self, constraint: Constraint, variables: Ints, exponents: Ints) -> Floats:
        """A dual matrix for each row of exponents, about the centre; NaN where unknown."""
        if self.dual is None or self.instance is None:
            raise ModelError("this solution has no dual: no solver gave one that passed the check")
        compiled, index = self.instance.compiled, self.model.constraints.index(constraint)
        keys = compiled.layouts[index].keys
        wanted = (
            (exponents @ keys.of_variable[variables])[..., None, None]
            + keys.of_row[:, None]
            + keys.of_row
        )
        found = positions(compiled.matchings[index].keys, wanted)
        return -np.append(self.dual, np.nan)[
            np.where(found < 0, -1, compiled.first_equation[index] + found)
        ]


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """A checked verdict on a program.

    Attributes
    ----------
    status
        "solved": the constraints pass a numerical check, and a dual point confirms the optimum.
        "infeasible" and "unbounded" rest on evidence that `reason` names. All else, a solver's
        crash included, is "inconclusive".
    value
        The objective. When proved, it is rounded towards the safe side.
    proved
        The values satisfy every constraint, as checked in exact arithmetic. Only ever true when
        solved.
    gap
        The estimated distance of `value` from the optimum: relative, or near zero in a unit of at
        most 1.
    certificate
        When solved, what `Program.verify` needs to check the values again.
    """

    status: Status
    reason: str
    value: float | None = None
    proved: bool = False
    block_sizes: tuple[int, ...] = ()
    solver: str | None = None
    gap: float | None = None
    iterations: int = 0
    compile_seconds: float = 0.0
    solve_seconds: float = 0.0
    certificate: Certificate | None = None
    _evidence: Evidence = field(kw_only=True)

    def __getitem__(self, expression: Any) -> Any:
        """The SymPy value of an expression or matrix: rational if proved, else in floats."""
        if not isinstance(expression, sp.Basic | sp.MatrixBase):
            return self.substitute(expression).to_sympy()
        # A SymPy expression need not be affine or polynomial, as in 1 / t.
        unknowns = list(expression.atoms(DecisionVariable))
        values = self.substitute(unknowns or [0]).to_sympy()
        images = dict(zip(unknowns, values, strict=False)) | dict(self._evidence.parameters)
        return sp.sympify(expression.xreplace(images))

    def substitute(self, expression: Any) -> PolyMatrix:
        """Like ``solution[expression]``, but as a PolyMatrix, to evaluate or to use again."""
        matrix = PolyMatrix(expression)
        terms = replace(fix_variables(matrix.terms, self._assignment), inexact=not self.proved)
        fixed = from_terms(terms, matrix.shape, matrix.is_scalar)
        return fixed.subs(self._evidence.parameters) if self._evidence.parameters else fixed

    def prove(self) -> Solution:
        """Attempt the proof that ``prove=False`` put off. The values may move by the tolerance."""
        if self._evidence.prove is None:
            return self
        proved = self._evidence.prove()
        if not proved.proved:
            return self
        evidence = replace(proved._evidence, dual=self._evidence.dual)
        return replace(
            proved,
            gap=self.gap,
            iterations=self.iterations,
            solve_seconds=self.solve_seconds,
            _evidence=evidence,
        )

    def gram(self, constraint: Constraint | None = None) -> tuple[sp.Matrix, sp.Matrix]:
        """(Q, b), where ``b.T * Q * b`` is the constraint less its terms from the set.

        `constraint` defaults to the first SOS constraint, here and in the other methods.
        """
        chosen = self._constraint(constraint)
        return plain_gram(self._offsets(), chosen, self._parts().parts[chosen.name], self.proved)

    def decomposition(self, constraint: Constraint | None = None) -> Decomposition:
        """The constraint as weighted squares. If proved with rational data, it is exact."""
        chosen = self._constraint(constraint)
        parts = self._parts().parts[chosen.name]
        factors = [self.substitute(factor) for factor in chosen.domain.factors]
        margin = self._parts().values[chosen.margin.name][0] if chosen.margin else None
        return decompose(self._offsets(), chosen, parts, factors, margin, self.proved)

    def squares(self, constraint: Constraint | None = None) -> list[Any]:
        """Polynomials q with ``p = sum(q**2)``; for a matrix, rows with ``F = sum(q.T * q)``.

        On a set these are the squares that multiply no condition; see `decomposition`.
        """
        return [
            sp.sqrt(s.weight) * s.root
            for s in self.decomposition(constraint).squares
            if s.factor == 1
        ]

    def moments(self, monomials: Sequence[Any], constraint: Constraint | None = None) -> Floats:
        """The constraint's dual: a pseudo-moment for each monomial, a matrix if it is one.

        When infeasible, these are the moments of the ray. NaN marks a moment that the reduced
        program does not determine.
        """
        chosen, places = self._constraint(constraint), self._evidence.model.places
        column, instance = PolyMatrix(list(monomials)), self._evidence.instance
        terms = column.terms
        if len(terms) != len(monomials) or not set(terms.symbols) <= places.keys():
            raise ModelError("moments() takes monomials in the program's indeterminates")
        if instance is not None and instance.compiled.centre:
            terms = column.subs(self._evidence.model.shifted(instance.compiled.centre)).terms
        variables = np.array([places[symbol] for symbol in terms.symbols], dtype=np.int64)
        parts = self._evidence.moments(chosen, variables, terms.monomials)[terms.monomial]
        values = np.zeros((len(monomials), *chosen.matrix.shape))
        np.add.at(values, terms.row, terms.floats[:, None, None] * parts)
        return values[:, 0, 0] if chosen.matrix.is_scalar else values

    def __bool__(self) -> bool:
        """Whether the status is "solved", so that ``if certify(p):`` means what it says."""
        return self.status == "solved"

    def __repr__(self) -> str:
        value = "" if self.value is None else f", value {self.value:.9g}"
        return f"<{type(self).__name__}: {self.status}{value}; {self.reason}>"

    @cached_property
    def _assignment(self) -> Assignment:
        return Assignment(self._evidence.model.declarations, self._parts())

    def _parts(self) -> Certificate:
        if self.certificate is None:
            raise ModelError(f"this solution has no values: it is {self.status}, {self.reason}")
        return self._evidence.exact or self.certificate

    def _offsets(self) -> list[sp.Expr]:
        return self._evidence.model.offsets(self._parts().centre)

    def _constraint(self, constraint: Constraint | None) -> Constraint:
        constraints = self._evidence.model.constraints
        for candidate in constraints:
            if candidate is constraint or (constraint is None and candidate.kind == "sos"):
                return candidate
        raise ModelError(f"the solved program has no {constraint or 'SOS constraint'}")

    def _holding(self, certificate: Certificate, exact: Certificate | None = None) -> Self:
        """This solution with values, which are proved if the verifier returned `exact`."""
        evidence = replace(self._evidence, exact=exact)
        solution = replace(
            self, certificate=certificate, proved=exact is not None, _evidence=evidence
        )
        objective = evidence.model.objective
        if objective is None:
            return solution
        if objective.log_det is not None:
            sign, logarithm = np.linalg.slogdet(
                np.atleast_2d(solution.substitute(objective.log_det).evaluate())
            )
            return replace(solution, value=float(logarithm) if sign > 0 else -math.inf)
        reached = solution[objective.expression[0, 0]]
        value = float(reached)
        if solution.proved and objective.sense * (reached - sp.Rational(value)) > 0:
            value = math.nextafter(value, objective.sense * math.inf)
        return replace(solution, value=value)


def verified_solution(
    model: Model, certificate: Certificate, parameters: Mapping[Any, Any]
) -> Solution:
    """The verdict of the rigorous check alone."""
    evidence = Evidence(model, parameters)
    try:
        exact = verify(model, certificate, parameters)
    except NotProved as fault:
        return Solution("inconclusive", str(fault), _evidence=evidence)
    solution = Solution("solved", "proved feasible in exact arithmetic", _evidence=evidence)
    return solution._holding(certificate, exact)
