"""The way in: the user's field, sets and functions, as the checker's exact data."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import reduce
from itertools import count, islice
from operator import add, mul
from typing import SupportsFloat, TypeAlias

import numpy as np
import sympy as sp

from sosmodel import check
from sosmodel.arrays import Floats
from sosmodel.deadline import check_time
from sosmodel.enclosures.circle import Circles, recast_angles
from sosmodel.errors import ModelError, require_ordered
from sosmodel.polynomials.bases import Symbols
from sosmodel.polynomials.conversion import Scalar, as_expression, sympy_rational
from sosmodel.polynomials.matrix import MatrixLike, PolyMatrix
from sosmodel.proving.formula import Formula, with_poles
from sosmodel.proving.reading.question import conjuncts
from sosmodel.proving.reading.read_back import Comparison, Translation, read_back
from sosmodel.proving.reading.reader import FormulaReader, Node, TreeWriter, polynomials_in
from sosmodel.proving.vacuity import Condition
from sosmodel.statements.arguments import as_indeterminates
from sosmodel.statements.assumptions import has_gaps
from sosmodel.statements.domains import Statement

Field: TypeAlias = Sequence[Scalar | PolyMatrix] | sp.MatrixBase | PolyMatrix | sp.Expr
_TRIGONOMETRIC = (sp.sin, sp.cos, sp.tan)
_MOST_PARTS = 10_000  # An intersection of n unions has 2**n, and each needs its own proof.


class Reading:
    """The states of a field or a map, and all that is read in terms of them.

    Each of the `angles` is replaced by its sine and its cosine. That gives the `variables`, and
    each state's `groups` of them. The `symbols` are those and the `constants`.
    """

    def __init__(
        self,
        field: Field,
        states: Symbols,
        *,
        angles: Collection[sp.Symbol] = (),
        constants: Sequence[sp.Symbol] = (),
    ) -> None:
        require_ordered(field, "field's entries")
        self.states, self.constants = as_indeterminates(states), tuple(constants)
        for symbol in set(self.states) & set(constants):
            raise ModelError(f"{symbol} is both a state and an uncertain constant")
        for state in filter(has_gaps, self.states):
            raise ModelError(
                f"the state {state} is assumed to leave out some numbers, as an integer does, but "
                "a solution passes through all that lie between; give it a plain symbol"
            )
        self.rates = rates = _entries(field)
        if not self.states or len(rates) != len(self.states):
            raise ModelError(
                f"the field needs one entry for each state; it has {len(rates)} for "
                f"{len(self.states)} states"
            )
        self._angles = [x for x in self.states if x in angles]
        self._circles = recast_angles(self._angles)
        groups = [self._variables_of(x) for x in self.states]
        self.variables = tuple(variable for group in groups for variable in group)
        self.symbols = (*self.variables, *self.constants)
        numbers = count()
        self.groups = [tuple(next(numbers) for _ in group) for group in groups]
        names = [name for of_state in self.names for name in of_state[1:] or of_state]
        self._writer = TreeWriter(self.symbols, [*names, *map(str, constants)])
        # All that has been read, beside what it was read as, for `read_back`.
        self._pairs: list[tuple[Statement, check.Tree]] = []
        self._functions: list[tuple[sp.Expr, check.Quotients]] = []
        self._terms: list[tuple[sp.Expr, check.Tree]] = []
        self._sets: list[tuple[Statement, list[list[check.Quotients]]]] = []

    def __getstate__(self) -> dict[str, object]:
        """A copy is for showing an answer, and needs nothing of the reading."""
        reading = ("_writer", "_pairs", "_functions", "_terms", "_sets", "_in_floats")
        return {name: value for name, value in vars(self).items() if name not in reading}

    @property
    def names(self) -> list[list[str]]:
        """Each state's name, and after an angle's those of its sine and its cosine."""
        named = ((str(x), x in self._angles) for x in self.states)
        return [[x, f"sin_{x}", f"cos_{x}"] if is_angle else [x] for x, is_angle in named]

    @property
    def leaves(self) -> Mapping[str, check.Polynomial]:
        """The polynomial of each text in the trees that were read."""
        return self._writer.leaves

    @property
    def stored_names(self) -> list[list[str]]:
        """The `names`, and after them those of the constants."""
        return [*self.names, *([str(a)] for a in self.constants)]

    def term(self, term: sp.Expr, what: str) -> check.Tree:
        """Read any term that `prove` takes."""
        tree = self._tree(_AngleReader(self._circles).function(term), what)
        self._terms.append((term, tree))
        return tree

    def polynomial(self, p: MatrixLike, what: str) -> check.Polynomial:
        """Read a polynomial in the states, and in the sines and cosines of the angles."""
        is_matrix = isinstance(p, sp.MatrixBase | np.ndarray | list | tuple)
        expression = as_expression(PolyMatrix(p) if is_matrix else p)
        quotients = self._quotients(expression, what)
        if any(powers for _, powers in quotients.parts):
            raise ModelError(f"{what} must be a polynomial, got {expression}")
        for constant in expression.free_symbols & set(self.constants):
            raise ModelError(f"{what} must not depend on the uncertain constant {constant}")
        return quotients.cleared()[0]

    def union(self, statement: Statement, what: str) -> list[list[check.Quotients]]:
        """Read a set as a union of parts, in each of which some relations all hold."""
        conditions = self.conditions(statement, what)
        parts = [
            with_poles([*case.conditions, *case.provisos], case.poles)
            for case in self._cases([condition.tree for condition in conditions], what)
        ]
        self._sets.append(([condition.written for condition in conditions], parts))
        return parts

    def conditions(self, statement: Statement, what: str) -> list[Condition]:
        """Read the statements that all hold on a set."""
        found = []
        for written in conjuncts(statement):
            reader = _AngleReader(self._circles)
            node = ("or",) if written is sp.false else reader.statement(written)
            found.append(Condition(self._tree(node, what), written))
            self._pairs += [(part, self._writer.tree(read)) for part, read in reader.comparisons]
        return found

    def formula(self) -> Formula:
        """A formula in the variables that has no conditions yet, and the leaves that were read."""
        symbols = tuple(map(sp.Symbol, self._writer.names))
        return Formula(symbols, check.FALSE, (), self._writer.leaves)

    @contextmanager
    def read_back(self) -> Iterator[Comparison]:
        """Compare all that was read with what was written, and yield the comparison for more.

        Raises Misread if they differ.
        """
        translation = Translation(self.symbols, self._writer.leaves, self._pairs)
        numbers = zip(self.states, self.groups, strict=True)
        angles = {state: (pair[0], pair[1]) for state, pair in numbers if len(pair) == 2}
        with read_back(translation, angles=angles) as both:
            for term, quotients in self._functions:
                both.require_values(term, both.written.values(term), both.read.quotients(quotients))
            for term, tree in self._terms:
                both.require_values(term, both.written.values(term), both.read.values(tree))
            for statement, parts in self._sets:
                both.require_members(statement, both.read.union(parts))
            yield both

    def in_states(self, expression: sp.Expr) -> sp.Expr:
        """An expression in the `variables`, written in the states."""
        return self._circles.restore(expression)

    def expression(self, p: check.Polynomial) -> sp.Expr:
        """A polynomial of the checker's, written in the states."""
        terms = (sp.Mul(sympy_rational(c), *(self.symbols[k] for k in m)) for m, c in p.items())
        return self.in_states(sp.Add(*terms))

    def in_words(self, point: Iterable[SupportsFloat], digits: int = 6) -> str:
        """A value for each state, and perhaps each constant, as a message shows them."""
        pairs = zip((*self.states, *self.constants), point, strict=False)
        return "(" + ", ".join(f"{x} = {float(value):.{digits}g}" for x, value in pairs) + ")"

    def states_at(self, points: Floats) -> Floats:
        """The states and constants along a path, from a row of the symbols for each point."""
        columns = []
        for variables in self.groups:
            if len(variables) == 1:
                columns.append(points[:, variables[0]])
            else:
                columns.append(np.unwrap(np.arctan2(*points[:, variables].T)))
        return np.column_stack([*columns, points[:, len(self.variables) :]])

    def _variables_of(self, state: sp.Symbol) -> tuple[sp.Symbol, ...]:
        if state in self._angles:
            return self._circles.sin[state], self._circles.cos[state]
        return (state,)

    def _quotients(self, term: sp.Expr, what: str) -> check.Quotients:
        """Read a sum of quotients. A pole that they hide is kept, as a part ``0 / pole``."""
        tree = self._tree(_AngleReader(self._circles).function(term), what)
        case, *others = self._cases([("==", tree, "0")], what)
        if others:
            raise ModelError(f"{what} has the term {term}: Abs, Min and Max are not taken there")
        relations = with_poles(case.conditions, case.poles)
        parts = [part for relation in relations for part in relation.parts if any(part)]
        self._functions.append((term, quotients := check.Quotients(parts, "==")))
        return quotients

    def _tree(self, node: Node, what: str) -> check.Tree:
        for symbol in (symbol for p in polynomials_in(node) for symbol in p.indeterminates):
            if symbol not in self.symbols:
                raise ModelError(
                    f"{what} has the symbol {symbol}, which is no state; give it a value, or a "
                    "range in `uncertain`"
                )
        return self._writer.tree(node)

    def _cases(self, conditions: Sequence[check.Tree], what: str) -> list[check.Case]:
        """The checker's cases in which the conditions hold."""
        leaves = self._writer.leaves
        found = check.cases_of(len(self.symbols), lambda t: leaves[str(t)], check.FALSE, conditions)
        try:
            cases = list(islice(found, _MOST_PARTS + 1))
        except check.NotProved as fault:
            raise ModelError(f"{what} cannot be split into parts: {fault}") from None
        if len(cases) > _MOST_PARTS:
            raise ModelError(f"{what} is a union of more than {_MOST_PARTS:,} parts")
        functions = {
            definition.function for case in cases for definition in case.definitions.values()
        }
        if kinds := sorted(
            {function if isinstance(function, str) else "a root" for function in functions}
        ):
            raise ModelError(
                f"{what} has a non-polynomial term or an irrational number ({', '.join(kinds)}). "
                "Only quotients of rational polynomials are taken here, in the states and in the "
                "sines and cosines of the angles"
            )
        return cases


class System(Reading):
    """``x' = f(x)`` with a quotient of polynomials for each state, as the checker has it: `stated`.

    A state that is in a sine, cosine or tangent, in the field or in the `others`, is an angle.
    """

    def __init__(self, field: Field, states: Symbols, others: Sequence[object] = ()) -> None:
        require_ordered(field, "field's entries")
        super().__init__(field, states, angles=_in_trigonometric([*_entries(field), *others]))
        rates = [self._quotients(rate, "the field") for rate in self.rates]
        self.stated = check.System(self.groups, rates)

    def where_defined(self) -> list[Condition]:
        """The conditions that every state meets: each angle's circle, and that it is no pole."""
        angles = zip(self.stated.circles(), self._angles, strict=True)
        found = [
            Condition(("==", self._writer.leaf(circle.p), "0"), f"sin({a})**2 + cos({a})**2 = 1")
            for circle, a in angles
        ]
        for pole in self.stated.denominators():
            tree = ("defined", ("^", self._writer.leaf(pole), "-1"))
            found.append(Condition(tree, f"the need for {self.expression(pole)} not to be 0"))
        return found


class _AngleReader(FormulaReader):
    """Reads the sine and the cosine of an angle as two variables."""

    def __init__(self, circles: Circles) -> None:
        super().__init__()
        self._circles = circles

    def is_polynomial(self, node: sp.Expr) -> bool:
        is_of_angles = node.func in (sp.sin, sp.cos) and node.has(*self._circles.sin)
        return is_of_angles or super().is_polynomial(node)

    def polynomial(self, node: sp.Expr) -> PolyMatrix:
        if not node.has(*self._circles.sin):
            return PolyMatrix(node)
        if node.is_Add or node.is_Mul:  # Part by part, since SymPy cannot be stopped.
            check_time()
            return reduce(add if node.is_Add else mul, map(self.polynomial, node.args))
        return PolyMatrix(self._circles(node))


def _entries(field: Field) -> list[sp.Expr]:
    if isinstance(field, PolyMatrix):
        field = field.to_sympy(exact=True)
    if isinstance(field, sp.MatrixBase):
        if 1 not in field.shape:
            raise ModelError(f"the field must be a vector, got a matrix of shape {field.shape}")
        return list(field)
    if not isinstance(field, list | tuple | np.ndarray):
        return [as_expression(field)]
    return [entry for row in field for entry in _entries(row)]


def _in_trigonometric(things: Sequence[object]) -> set[sp.Symbol]:
    """The symbols in any sine, cosine or tangent of these expressions, relations and lists."""
    found: set[sp.Symbol] = set()
    for thing in things:
        if isinstance(thing, list | tuple | set | frozenset):
            found |= _in_trigonometric(list(thing))
        elif isinstance(thing, sp.Basic):
            found.update(*(call.free_symbols for call in thing.atoms(*_TRIGONOMETRIC)))
    return found
