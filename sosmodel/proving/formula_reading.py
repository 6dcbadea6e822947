"""Claims with roots, functions and connectives, from SymPy to the checker's trees.

Nothing is translated here. The tree is the claim as it was written, and the checker makes the
variables, conditions and cases from it.
"""

from collections.abc import Iterator, Sequence
from typing import TypeAlias

import sympy as sp

from sosmodel import check
from sosmodel.deadline import check_time
from sosmodel.errors import ModelError
from sosmodel.polynomials.conversion import as_expression, without_floats
from sosmodel.polynomials.matrix import MatrixLike, PolyMatrix, Relation
from sosmodel.polynomials.sizes import require_degree, require_readable
from sosmodel.polynomials.variables import is_complex
from sosmodel.proving.reading import Converter
from sosmodel.statements.domains import Statement, entrywise, relations

Node: TypeAlias = PolyMatrix | str | tuple["Node", ...]
"""A tree of the checker's, whose polynomials are not yet written as text."""

_HIGHEST_ROOT = 100  # A float such as 0.3333 as an exponent would ask for a root of order 2**54.
_OPERATIONS = {
    sp.Abs: "abs",
    sp.Min: "min",
    sp.Max: "max",
    sp.exp: "exp",
    sp.log: "log",
    sp.sin: "sin",
    sp.cos: "cos",
    sp.atan: "atan",
}
_ONE, _FOUR = PolyMatrix(1), PolyMatrix(4)


class FormulaReader:
    """Reads statements and terms, and collects the `bases` of powers with a variable exponent.

    Such a power is read as ``exp(y log b)``, which is right only where b is positive.
    """

    def __init__(self) -> None:
        self.bases: list[sp.Expr] = []

    def statement(self, statement: Statement) -> Node:
        """Relations, joined by any connectives. A list means that all its members hold."""
        check_time()
        if isinstance(statement, list | tuple):
            return ("and", *map(self.statement, statement))
        if isinstance(statement, sp.And | sp.Or | sp.Not):
            return (type(statement).__name__.lower(), *map(self.statement, statement.args))
        if isinstance(statement, sp.Implies):
            premise, conclusion = map(self.statement, statement.args)
            return ("or", ("not", premise), conclusion)
        if isinstance(statement, sp.Xor | sp.Equivalent | sp.ITE):
            return self.statement(sp.to_nnf(statement, simplify=False))
        if isinstance(statement, sp.Rel) and not any(side.is_Matrix for side in statement.args):
            return self._comparison(statement)
        return ("and", *map(self._relation, relations(statement)))

    def function(self, p: MatrixLike) -> Node:
        """A scalar function."""
        if not isinstance(p, sp.Expr) or p.is_Matrix:
            return PolyMatrix(p)
        require_readable(p)
        return self._term(p)

    def _comparison(self, relation: sp.Rel) -> Node:
        left, right = map(self.function, relation.args)
        if isinstance(relation, sp.Ne):
            return ("not", ("==", left, right))
        if isinstance(relation, sp.Le | sp.Lt):
            left, right = right, left
        return (relation.rel_op.replace("<", ">"), left, right)

    def _relation(self, relation: Relation) -> Node:
        matrix = relation.expression
        if relation.sense == ">>":
            lines = range(matrix.shape[0])
            rows: list[Node] = [("row", *(matrix[i, j] for j in lines)) for i in lines]
            return ("psd", *rows)
        entries = matrix if relation.sense == "==" else entrywise(relation)
        terms = (self.function(as_expression(entry)) for entry in entries)
        return ("and", *((relation.sense, term, PolyMatrix(0)) for term in terms))

    def _term(self, node: sp.Expr) -> Node:
        check_time()
        if _is_polynomial(node):
            return PolyMatrix(node)
        if node.is_Add or node.is_Mul:
            plain = [without_floats(own) for own in node.args if _is_polynomial(own)]
            others = [self._term(own) for own in node.args if not _is_polynomial(own)]
            first = [PolyMatrix(node.func(*plain))] if plain else []
            return ("+" if node.is_Add else "*", *first, *others)
        if node.is_Pow:
            return self._power(*node.args)
        if node.func is sp.log and len(node.args) == 2:
            top, bottom = (("log", self._term(own)) for own in node.args)
            return ("*", top, ("^", bottom, "-1"))
        if node.func in _OPERATIONS:
            return (_OPERATIONS[node.func], *map(self._term, node.args))
        return self._in_other_terms(node)

    def _power(self, base: sp.Expr, exponent: sp.Expr) -> Node:
        if not exponent.is_Number:
            self.bases.append(base)
            return ("exp", ("*", self._term(exponent), ("log", self._term(base))))
        exact = sp.Rational(exponent)
        if exact.q > _HIGHEST_ROOT:
            raise ModelError(
                f"the exponent {exponent} is a root of order above the limit of {_HIGHEST_ROOT}; "
                "write it as a fraction, such as Rational(1, 3)"
            )
        require_degree(abs(exact.p))
        return ("^", self._term(base), str(exact))

    def _in_other_terms(self, node: sp.Expr) -> Node:
        """The constants and functions that the checker has no name for."""
        if node is sp.pi:
            return ("*", _FOUR, ("atan", _ONE))
        if node is sp.E:
            return ("exp", _ONE)
        if node is sp.GoldenRatio:
            return self._term(node.rewrite(sp.sqrt))
        if isinstance(node, sp.tan):
            angle = self._term(node.args[0])
            return ("*", ("sin", angle), ("^", ("cos", angle), "-1"))
        if isinstance(node, sp.sinh | sp.cosh | sp.tanh):
            return self._term(node.rewrite(sp.exp))
        if isinstance(node, sp.re) and node.args[0].is_Symbol and not is_complex(node.args[0]):
            return self._term(node.args[0])  # SymPy writes exp(re(x)) for Abs(exp(x)).
        raise ModelError(
            f"the term {node} is not taken here. Use + - * /, powers, Abs, Min, Max, exp, log, "
            "sin, cos, tan and atan"
        )


def _is_polynomial(node: sp.Expr) -> bool:
    """Whether only sums, products and natural powers lead to its symbols and rational numbers."""
    if node.is_Add or node.is_Mul:
        return all(map(_is_polynomial, node.args))
    if node.is_Pow:
        return bool(node.exp.is_Integer and node.exp >= 0 and _is_polynomial(node.base))
    return not isinstance(node, sp.Function | sp.NumberSymbol | sp.Min | sp.Max)


def polynomials_in(node: Node) -> Iterator[PolyMatrix]:
    """The leaves of a tree."""
    if isinstance(node, PolyMatrix):
        yield node
    elif isinstance(node, tuple):
        for operand in node:
            yield from polynomials_in(operand)


def as_tree(node: Node, converter: Converter, names: Sequence[str]) -> check.Tree:
    """The tree with each polynomial as text."""
    if isinstance(node, PolyMatrix):
        return check.write_polynomial(converter.polynomial(node), names)
    if isinstance(node, str):
        return node
    if node[0] == "and" and len(node) == 2:
        return as_tree(node[1], converter, names)
    return tuple(as_tree(operand, converter, names) for operand in node)
