"""The way in: claims, sets and functions, from SymPy to the checker's trees.

A tree is the statement as it was written, and the checker makes the variables, conditions and cases
from it. What this file gets wrong, `read_back` is there to catch.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import TypeAlias

import sympy as sp
from flint import fmpq
from sympy.utilities.iterables import sift

from sosmodel import check
from sosmodel.deadline import check_time
from sosmodel.errors import ModelError
from sosmodel.evidence.saving import plain_names
from sosmodel.goals.goal import factors_of, from_matrix, in_ring, ring_of, to_checker
from sosmodel.polynomials.conversion import as_expression
from sosmodel.polynomials.matrix import MatrixLike, PolyMatrix, Relation
from sosmodel.polynomials.rounded import without_floats
from sosmodel.polynomials.sizes import require_degree, require_readable
from sosmodel.polynomials.terms import numbered, require_expandable
from sosmodel.polynomials.variables import is_complex
from sosmodel.statements.domains import Statement, entrywise, relations

Node: TypeAlias = PolyMatrix | str | tuple["Node", ...]
"""A tree of the checker's, whose polynomials are not yet written as text."""

_HIGHEST_ROOT = 100  # A float such as 0.3333 as an exponent would ask for a root of order 10,000.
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
_ZERO, _ONE = PolyMatrix(0), PolyMatrix(1)


class FormulaReader:
    """Reads statements and terms.

    Attributes
    ----------
    comparisons
        Each scalar relation that was read, with the node that it became.
    bases
        Those of the powers with a variable exponent. Such a power is read as ``exp(y log b)``,
        which is right only where b is positive.
    """

    def __init__(self) -> None:
        self.comparisons: list[tuple[sp.Rel | Relation, Node]] = []
        self.bases: list[sp.Expr] = []

    def statement(self, statement: Statement) -> Node:
        """Read relations that are joined by any connectives. All members of a list hold."""
        check_time()
        if isinstance(statement, list | tuple):
            return _all(map(self.statement, statement))
        if isinstance(statement, sp.Rel) and not any(side.is_Matrix for side in statement.args):
            self.comparisons.append((statement, node := self._comparison(statement)))
            return node
        if not isinstance(statement, sp.logic.boolalg.BooleanFunction):
            return _all(map(self._relation, relations(statement)))
        operands = [self.statement(operand) for operand in statement.args]
        match statement.func, operands:
            case sp.And, _:
                return ("and", *operands)
            case sp.Or, _:
                return ("or", *operands)
            case sp.Not, [inner]:
                return ("not", inner)
            case sp.Implies, [premise, conclusion]:
                return ("or", ("not", premise), conclusion)
            case sp.Equivalent, _:
                return ("or", ("and", *operands), ("not", ("or", *operands)))
            case sp.Xor, _:
                return _odd(operands)
            case sp.ITE, [test, then, otherwise]:  # If both agree, the test need not be defined.
                branches = ("and", test, then), ("and", ("not", test), otherwise)
                return ("or", *branches, ("and", then, otherwise))
        raise ModelError(f"{type(statement).__name__} is not taken here; use And, Or and Not")

    def function(self, p: MatrixLike) -> Node:
        """Read a scalar function."""
        if not isinstance(p, sp.Expr) or p.is_Matrix:
            return PolyMatrix(p)
        require_readable(p)
        return self._term(p)

    def is_polynomial(self, node: sp.Expr) -> bool:
        """Whether only sums, products and natural powers lead to a term's symbols and numbers."""
        if node.is_Symbol or node.is_Number:
            return True
        if node.is_Add or node.is_Mul or isinstance(node, sp.re | sp.im | sp.conjugate):
            return all(map(self.is_polynomial, node.args))
        if not node.is_Pow:
            return not isinstance(node, sp.Function | sp.NumberSymbol | sp.Min | sp.Max)
        base, exponent = node.args
        if not exponent.is_Number or exponent < 0 or exponent % 1:
            return False
        is_square = isinstance(base, sp.Abs) and not exponent % 2  # |u|**2 is u times its conjugate
        return self.is_polynomial(base.args[0] if is_square else base)

    def polynomial(self, node: sp.Expr) -> PolyMatrix:
        """Multiply out a term that `is_polynomial`."""
        return PolyMatrix(node)

    def _comparison(self, relation: sp.Rel) -> Node:
        sides = relation.args
        if 0 not in sides and all(map(self._is_modulus, sides)):
            # Squared, it needs neither cases nor a root. Beside 0 that would only hide the slope.
            sides = tuple(sp.Pow(without_floats(side), 2) for side in sides)
        left, right = map(self.function, sides)
        if isinstance(relation, sp.Le | sp.Lt):
            left, right = right, left
        if not isinstance(relation, sp.Eq | sp.Ne):
            return (relation.rel_op.replace("<", ">"), left, right)
        equation: Node = ("==", left, right)
        if isinstance(left, PolyMatrix) and isinstance(right, PolyMatrix):
            is_complex_valued = sp.I in (*left.terms.symbols, *right.terms.symbols)
            if is_complex_valued:
                equation = ("and", *(("==", part, _ZERO) for part in (left - right).as_real_imag()))
        return ("not", equation) if isinstance(relation, sp.Ne) else equation

    def _is_modulus(self, side: sp.Expr) -> bool:
        """Whether a side is a product of absolute values of polynomials, and of numbers >= 0."""
        return all(
            (factor.is_Number and factor >= 0)
            or (isinstance(factor, sp.Abs) and self.is_polynomial(factor.args[0]))
            for factor in sp.Mul.make_args(side)
        )

    def _relation(self, relation: Relation) -> Node:
        matrix = relation.expression
        if relation.sense == ">>":
            lines = range(matrix.shape[0])
            rows: list[Node] = [("row", *(self._entry(matrix[i, j]) for j in lines)) for i in lines]
            self.comparisons.append((relation, node := ("psd", *rows)))
            return node
        nodes: list[Node] = []
        for entry in matrix if relation.sense == "==" else entrywise(relation):
            nodes.append((relation.sense, self._entry(entry), _ZERO))
            self.comparisons.append((Relation(entry, relation.sense), nodes[-1]))
        return _all(nodes)

    def _entry(self, entry: PolyMatrix) -> Node:
        """An entry of a matrix. One with a constant such as pi is read as any other term."""
        is_rational = not any(symbol.is_number for symbol in entry.terms.symbols)
        return entry if is_rational else self.function(as_expression(entry))

    def _term(self, node: sp.Expr) -> Node:
        check_time()
        if self.is_polynomial(node):
            return self.polynomial(node)
        if node.is_Add or node.is_Mul:
            simple, rest = sift(node.args, self.is_polynomial, binary=True)
            others = [self._term(operand) for operand in rest]
            first = [self.polynomial(node.func(*simple, evaluate=False))] if simple else []
            return ("+" if node.is_Add else "*", *first, *others)
        if node.is_Pow:
            return self._power(*node.args)
        if node.func is sp.log and len(node.args) == 2:
            top, bottom = (("log", self._term(operand)) for operand in node.args)
            return ("*", top, ("^", bottom, "-1"))
        if node.func is sp.Abs and has_complex_part(node):
            return self._power(node, sp.S.One)
        if node.func in _OPERATIONS:
            return (_OPERATIONS[node.func], *map(self._term, node.args))
        return self._in_other_terms(node)

    def _power(self, base: sp.Expr, exponent: sp.Expr) -> Node:
        if not exponent.is_Number:
            self.bases.append(base)
            return ("exp", ("*", self._term(exponent), ("log", self._term(base))))
        exact = without_floats(exponent)
        if not exact.is_Rational or exact.q > _HIGHEST_ROOT:
            raise ModelError(
                f"the exponent {exponent} is a root of order above the limit of {_HIGHEST_ROOT}; "
                "write it as a fraction, such as Rational(1, 3)"
            )
        require_degree(abs(exact.p))
        if base.func is sp.Abs and (exact % 2 == 0 or has_complex_part(base)):
            square = sp.Pow(base, 2, evaluate=False)
            if self.is_polynomial(square):
                return ("^", self.polynomial(square), str(exact / 2))
        if isinstance(node := self._term(base), PolyMatrix):
            require_expandable(node.terms, abs(exact.p) // exact.q)
        return ("^", node, str(exact))

    def _in_other_terms(self, node: sp.Expr) -> Node:
        """The constants and functions that the checker has no name for."""
        if node is sp.pi:
            return ("*", PolyMatrix(4), ("atan", _ONE))
        if node is sp.E:
            return ("exp", _ONE)
        if node is sp.GoldenRatio:
            return self._term((1 + sp.sqrt(5)) / 2)
        if node.func is sp.tan:
            sine, cosine = (self._term(f(*node.args, evaluate=False)) for f in (sp.sin, sp.cos))
            return ("*", sine, ("^", cosine, "-1"))
        if node.func in (sp.sinh, sp.cosh):
            argument, half = self._term(node.args[0]), PolyMatrix(sp.S.Half)
            falling: Node = ("exp", ("*", -_ONE, argument))
            weight = half if node.func is sp.cosh else -half
            return ("+", ("*", half, ("exp", argument)), ("*", weight, falling))
        if node.func is sp.tanh:  # In this form its argument occurs once, however deep the nesting.
            rising: Node = ("exp", ("*", PolyMatrix(2), self._term(node.args[0])))
            return ("+", _ONE, ("*", PolyMatrix(-2), ("^", ("+", _ONE, rising), "-1")))
        raise ModelError(
            f"the term {node} is not taken here. Use + - * /, powers, Abs, Min, Max, exp, log, "
            "sin, cos, tan and atan"
        )


def has_complex_part(node: sp.Basic) -> bool:
    """Whether an expression holds i, or a symbol that ranges over the complex numbers."""
    return node.has(sp.I) or any(map(is_complex, node.free_symbols))


def _all(nodes: Iterable[Node]) -> Node:
    listed = list(nodes)
    return listed[0] if len(listed) == 1 else ("and", *listed)


def _odd(operands: Sequence[Node]) -> Node:
    """The statement that an odd number of these are true. By halves, it stays shallow."""
    if len(operands) == 1:
        return operands[0]
    half = len(operands) // 2
    return ("xor", _odd(operands[:half]), _odd(operands[half:]))


def polynomials_in(node: Node) -> Iterator[PolyMatrix]:
    """The leaves of a tree."""
    check_time()
    if isinstance(node, PolyMatrix):
        yield node
    elif isinstance(node, tuple):
        for operand in node:
            yield from polynomials_in(operand)


class TreeWriter:
    """Writes nodes as the checker's trees, in the `names` of some symbols.

    `leaves` has the polynomial of each text, so that the checker need not parse it again.
    """

    def __init__(self, symbols: Sequence[sp.Symbol], names: Sequence[str] = ()) -> None:
        self.names = plain_names(names or map(str, symbols))
        self.leaves: dict[str, check.Polynomial] = {"0": {}, "1": {(): fmpq(1)}}
        self._places, self._ring = numbered(symbols), ring_of(len(symbols))
        # By identity, since == states an equation. Each matrix is held, so that no id is reused.
        self._texts: dict[int, tuple[PolyMatrix, str]] = {}

    def tree(self, node: Node) -> check.Tree:
        """The tree with each polynomial as text."""
        check_time()
        match node:
            case str():
                return node
            case PolyMatrix():
                if id(node) not in self._texts:
                    self._texts[id(node)] = node, self.leaf(from_matrix(node, self._places))
                return self._texts[id(node)][1]
            case ("^", PolyMatrix() as base, str(exponent)) if re.fullmatch("-[0-9]+", exponent):
                return self._reciprocal(base, -int(exponent))
        operands = [self.tree(operand) for operand in node]
        if node[0] != "*":
            return tuple(operands)
        factors = (tree[1:] if tree[:1] == ("*",) else [tree] for tree in operands[1:])
        return ("*", *(factor for listed in factors for factor in listed))

    def _reciprocal(self, base: PolyMatrix, power: int) -> check.Tree:
        """One over a power of a polynomial, by its factors, so that equal ones are seen to be."""
        if base.is_zero:
            raise ModelError("a denominator is zero")
        content, factors = factors_of(in_ring(from_matrix(base, self._places), self._ring))
        below = [("^", self.leaf(to_checker(factor)), str(-k * power)) for factor, k in factors]
        if content == 1 and len(below) == 1:
            return below[0]
        return ("*", *([] if content == 1 else [self.leaf({(): content**-power})]), *below)

    def leaf(self, polynomial: check.Polynomial) -> str:
        """Write a polynomial as a leaf."""
        text = check.write_polynomial(polynomial, self.names)
        self.leaves[text] = {monomial: fmpq(value) for monomial, value in polynomial.items()}
        return text
