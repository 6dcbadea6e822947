"""The sets on which a constraint must hold, and the relations that describe them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import sympy as sp

from sosmodel.errors import ModelError
from sosmodel.polynomials.blocks import as_symmetric
from sosmodel.polynomials.matrix import PolyMatrix, Relation
from sosmodel.polynomials.variables import label


def psd(matrix: Any) -> Relation:
    """The statement that a symmetric matrix is positive semidefinite, for `on=` or `require`."""
    return Relation(as_symmetric(matrix, "the argument of psd()"), ">>")


def statements(on: Any) -> list[Any]:
    """One statement, or any iterable of them, as a list."""
    return list(on) if isinstance(on, Iterable) and not isinstance(on, str | PolyMatrix) else [on]


def relations(statement: Any) -> list[Relation]:
    """The relations in a statement, a conjunction or a list of statements."""
    if isinstance(statement, Relation):
        return [statement]
    if statement is True or statement is sp.true:
        return []
    if statement is sp.false:
        return [Relation(PolyMatrix(-1), ">=")]
    if statement is False:
        raise ModelError(
            "got Python's False: == compares SymPy expressions, so write sympy.Eq(a, b)"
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
    """The set where every inequality is positive semidefinite and every equality is zero."""

    inequalities: tuple[PolyMatrix, ...] = ()
    equalities: tuple[PolyMatrix, ...] = ()

    @property
    def factors(self) -> tuple[PolyMatrix, ...]:
        """What a certificate's blocks multiply: 1, the inequalities, then the equalities."""
        return (PolyMatrix(1), *self.inequalities, *self.equalities)

    def subs(self, values: Mapping[Any, Any]) -> "Domain":
        """The set after a substitution in all its conditions."""
        sides = (self.inequalities, self.equalities)
        return Domain(*(tuple(g.subs(values) for g in side) for side in sides))


def as_domain(on: Any, indeterminates: Sequence[sp.Symbol]) -> Domain:
    """The set that `on` describes. A strict inequality stands for its closure."""
    on = statements(on)
    found = relations(on)
    if any(statement is sp.true for statement in on):
        # SymPy turns x >= 0 into True for a positive symbol; the assumption gives it back.
        found += [PolyMatrix(x) >= 0 for x in indeterminates if x.is_nonnegative]
        found += [PolyMatrix(x) <= 0 for x in indeterminates if x.is_nonpositive]
    inequalities, equalities = [], []
    for relation in found:
        if len(unknowns := relation.expression.terms.variable.nonzero()[0]):
            name = label(int(relation.expression.terms.variable[unknowns[0]]))
            raise ModelError(
                f"the set depends on the decision variable {name}, which would be multiplied by "
                "another. Make it a parameter and use bisect()."
            )
        if relation.sense == ">>":
            inequalities.append(as_symmetric(relation.expression, "a matrix inequality"))
        elif relation.sense == "==":
            equalities += list(relation.expression)
        else:
            inequalities += list(entrywise(relation))
    return Domain(
        tuple(g for g in inequalities if not g.is_zero),
        tuple(h for h in equalities if not h.is_zero),
    )


def entrywise(relation: Relation) -> PolyMatrix:
    """The vector that an inequality is about. On a matrix, ``>=`` could mean two things."""
    if 1 not in relation.expression.shape:
        raise ModelError(
            "an inequality between matrices is ambiguous: write A >> B or psd(A - B) for the "
            "semidefinite order, or compare single rows"
        )
    return relation.expression
