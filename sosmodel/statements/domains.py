"""The sets on which a constraint must hold, and the relations that describe them."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import sympy as sp

from sosmodel.errors import ModelError
from sosmodel.polynomials.blocks import as_symmetric
from sosmodel.polynomials.matrix import MatrixLike, PolyMatrix, Relation, with_constants_multiplied
from sosmodel.polynomials.variables import label

Statement: TypeAlias = Relation | sp.logic.boolalg.Boolean | Iterable["Statement"]
"""A relation such as ``g >= 0``, ``Eq(h, 0)`` or ``psd(G)``, a conjunction, or a list of them."""

_ONE = PolyMatrix(1)


def psd(matrix: MatrixLike) -> Relation:
    """The statement that a symmetric matrix is positive semidefinite, for `on=` or `require`."""
    return Relation(as_symmetric(matrix, "the argument of psd()"), ">>")


def statements(on: Statement) -> list[Statement]:
    """One statement, or any iterable of them, as a list."""
    return list(on) if isinstance(on, Iterable) and not isinstance(on, str | PolyMatrix) else [on]


def relations(statement: Statement) -> list[Relation]:
    """The relations in a statement. What Python or SymPy may have misread is refused."""
    if isinstance(statement, Relation):
        if statement.was_tested:
            raise ModelError(
                "an equation was used as a truth value, as in a == b == c or with `and`, which "
                "drops the rest: state each equation in a list"
            )
        return [statement]
    if statement is sp.true:
        return []
    if statement is sp.false:
        raise ModelError(
            "SymPy evaluated a relation to false. It does so for Eq(matrix, number): compare an "
            "entry, or two matrices. To state what is impossible, write PolyMatrix(-1) >= 0."
        )
    if isinstance(statement, bool):
        raise ModelError(
            f"got Python's {statement}: == and != compare SymPy expressions at once. Write "
            "sympy.Eq(a, b); 'not equal' cannot be stated."
        )
    if isinstance(statement, sp.Eq):
        return [PolyMatrix(statement.lhs) == statement.rhs]
    if isinstance(statement, sp.Ge | sp.Gt | sp.Le | sp.Lt):
        strict = isinstance(statement, sp.Gt | sp.Lt)
        return [Relation(PolyMatrix(statement.gts) - statement.lts, ">" if strict else ">=")]
    if isinstance(statement, sp.And):
        return relations(statement.args)
    if isinstance(statement, list | tuple):
        return [relation for part in statement for relation in relations(part)]
    raise ModelError(f"expected a relation such as g >= 0, Eq(h, 0) or psd(G), got {statement}")


@dataclass(frozen=True, eq=False)
class Domain:
    """The set where all `conditions` hold; each is a scalar, or with ``>>`` a symmetric matrix."""

    conditions: tuple[Relation, ...] = ()

    @property
    def inequalities(self) -> tuple[PolyMatrix, ...]:
        """The matrices that are positive semidefinite on the set."""
        return tuple(c.expression for c in self.conditions if c.sense != "==")

    @property
    def equalities(self) -> tuple[PolyMatrix, ...]:
        """The polynomials that vanish on the set."""
        return tuple(c.expression for c in self.conditions if c.sense == "==")

    @cached_property
    def factors(self) -> tuple[PolyMatrix, ...]:
        """What a certificate's blocks multiply: 1, and then each condition."""
        return (_ONE, *(condition.expression for condition in self.conditions))

    def is_equality(self, factor: int) -> bool:
        """Whether this factor vanishes on the set, so that its multiplier is free."""
        return factor > 0 and self.conditions[factor - 1].sense == "=="

    def mapped(self, change: Callable[[PolyMatrix], PolyMatrix]) -> "Domain":
        """The set after one change to all its conditions."""
        return Domain(tuple(replace(c, expression=change(c.expression)) for c in self.conditions))


def as_domain(on: Statement, subject: PolyMatrix, indeterminates: Sequence[sp.Symbol]) -> Domain:
    """The set that `on` describes, within the signs that the symbols are assumed to have."""
    on = statements(on)
    found = [condition for relation in relations(on) for condition in _conditions(relation)]
    inequalities = [condition for condition in found if condition.sense != "=="]
    equalities = [condition for condition in found if condition.sense == "=="]
    # Stored certificates name a condition by its place, so both of these orders are fixed.
    if any(statement is sp.true for statement in on):
        return Domain((*inequalities, *_assumed_signs(indeterminates), *equalities))
    signed = [x for x in indeterminates if x.is_nonnegative or x.is_nonpositive]
    if signed:
        used = {x for m in (subject, *(c.expression for c in found)) for x in m.indeterminates}
        signed = [x for x in signed if x in used]
    return Domain((*inequalities, *equalities, *_assumed_signs(signed)))


def _assumed_signs(symbols: Sequence[sp.Symbol]) -> list[Relation]:
    signed = [(x, 1) for x in symbols if x.is_nonnegative]
    signed += [(x, -1) for x in symbols if x.is_nonpositive]
    return [Relation(PolyMatrix(sign * x), ">" if x.is_nonzero else ">=") for x, sign in signed]


def _conditions(relation: Relation) -> list[Relation]:
    """A matrix inequality whole, or else each entry, less those that say nothing."""
    if len(unknowns := relation.expression.terms.variable.nonzero()[0]):
        name = label(int(relation.expression.terms.variable[unknowns[0]]))
        raise ModelError(
            f"the set depends on the decision variable {name}, which would be multiplied by "
            "another. Make it a parameter and use bisect()."
        )
    if relation.sense == ">>":
        parts = [as_symmetric(relation.expression, "a matrix inequality")]
    else:
        parts = list(relation.expression if relation.sense == "==" else entrywise(relation))
    if relation.sense == ">" and any(part.is_zero for part in parts):
        raise ModelError("the set has the condition 0 > 0")
    return [
        Relation(with_constants_multiplied(part), relation.sense)
        for part in parts
        if not part.is_zero
    ]


def entrywise(relation: Relation) -> PolyMatrix:
    """The vector that an inequality is about. On a matrix, ``>=`` could mean two things."""
    if 1 not in relation.expression.shape:
        raise ModelError(
            "an inequality between matrices is ambiguous: write A >> B or psd(A - B) for the "
            "semidefinite order, or compare single rows"
        )
    return relation.expression
