"""The way in: the user's field, sets and functions, as the checker's exact data."""

from collections.abc import Iterable, Sequence
from itertools import count
from typing import SupportsFloat, TypeAlias

import numpy as np
import sympy as sp

from sosmodel import check
from sosmodel.arrays import Floats
from sosmodel.enclosures.circle import recast_angles
from sosmodel.errors import ModelError
from sosmodel.polynomials.bases import Symbols
from sosmodel.polynomials.conversion import Scalar, as_expression, sympy_rational
from sosmodel.polynomials.matrix import MatrixLike, PolyMatrix
from sosmodel.proving.reading import Converter, Written, alternatives, as_written, assumed_signs
from sosmodel.statements.arguments import as_indeterminates
from sosmodel.statements.domains import Statement

Field: TypeAlias = Sequence[Scalar | PolyMatrix] | sp.MatrixBase | PolyMatrix | sp.Expr
_TRIGONOMETRIC = (sp.sin, sp.cos, sp.tan)


class System:
    """``x' = f(x)`` as the user gave it, and as the checker has it: `stated`.

    A state that is in a sine, cosine or tangent, in the field or in the `others`, is an angle.
    The `variables` are the states, with each angle replaced by its sine and its cosine.
    """

    def __init__(self, field: Field, states: Symbols, others: Sequence[object] = ()) -> None:
        self.states = as_indeterminates(states)
        rates = _entries(field)
        if not self.states or len(rates) != len(self.states):
            raise ModelError(
                f"the field needs one entry for each state; it has {len(rates)} for "
                f"{len(self.states)} states"
            )
        turning = _in_trigonometric([*rates, *others])
        self._angles = [x for x in self.states if x in turning]
        self._circles = recast_angles(self._angles)
        groups = [self._variables_of(x) for x in self.states]
        self.variables = tuple(variable for group in groups for variable in group)
        self._converter = Converter(self.variables)
        numbers = count()
        numbered = [tuple(next(numbers) for _ in group) for group in groups]
        self.stated = check.System(numbered, [self._quotients(rate) for rate in rates])

    @property
    def names(self) -> list[list[str]]:
        """Each state's name, and after an angle's those of its sine and its cosine."""
        named = ((x.name, x in self._angles) for x in self.states)
        return [[x, f"sin_{x}", f"cos_{x}"] if is_angle else [x] for x, is_angle in named]

    @property
    def signs(self) -> list[check.Quotients]:
        """What the states' assumptions, such as ``positive=True``, say."""
        return self._converter.relations(assumed_signs(self.variables))

    def polynomial(self, p: MatrixLike, what: str) -> check.Polynomial:
        """A polynomial in the states, and in the sines and cosines of those that are angles."""
        matrix = PolyMatrix(self._recast(p.to_sympy() if isinstance(p, PolyMatrix) else p))
        self._require_known([matrix], what)
        return self._converter.polynomial(matrix)

    def union(self, statement: Statement, what: str) -> list[list[check.Quotients]]:
        """A set as a union of parts, in each of which some relations all hold."""
        parts = alternatives(self._recast_set(statement))
        return [self._relations(part, what) for part in parts]

    def in_states(self, expression: sp.Expr) -> sp.Expr:
        """An expression in the `variables`, written in the states."""
        return self._circles.restore(expression)

    def expression(self, p: check.Polynomial) -> sp.Expr:
        """A polynomial of the checker's, written in the states."""
        terms = (sp.Mul(sympy_rational(c), *(self.variables[k] for k in m)) for m, c in p.items())
        return self.in_states(sp.Add(*terms))

    def in_words(self, point: Iterable[SupportsFloat], digits: int = 6) -> str:
        """A value for each state, as a message shows them."""
        pairs = zip(self.states, point, strict=True)
        return "(" + ", ".join(f"{x} = {float(value):.{digits}g}" for x, value in pairs) + ")"

    def states_at(self, points: Floats) -> Floats:
        """The states along a path, from a row of the variables for each of its points."""
        columns = []
        for own in self.stated.states:
            if len(own) == 1:
                columns.append(points[:, own[0]])
            else:
                columns.append(np.unwrap(np.arctan2(*points[:, own].T)))
        return np.column_stack(columns)

    def _variables_of(self, state: sp.Symbol) -> tuple[sp.Symbol, ...]:
        if state in self._angles:
            return self._circles.sin[state], self._circles.cos[state]
        return (state,)

    def _quotients(self, rate: sp.Expr) -> check.Quotients:
        """An entry of the field. A pole that its quotients hide is kept, as a part ``0 / pole``."""
        found = self._relations([as_written(self._recast(rate), "==")], "the field")
        return check.Quotients([part for own in found for part in own.parts], "==")

    def _relations(self, written: Sequence[Written], what: str) -> list[check.Quotients]:
        self._require_known([p for own in written for p in own.polynomials], what)
        return self._converter.relations(written)

    def _require_known(self, polynomials: Sequence[PolyMatrix], what: str) -> None:
        for symbol in (symbol for p in polynomials for symbol in p.indeterminates):
            if symbol not in self.variables:
                raise ModelError(
                    f"{what} has the symbol {symbol}, which is no state; give it a value, or make "
                    "it a state whose entry in the field is 0"
                )

    def _recast_set(self, statement: Statement) -> Statement:
        if not self._angles:
            return statement
        if isinstance(statement, list | tuple):
            return [self._recast_set(own) for own in statement]
        if not isinstance(statement, sp.Basic):
            return statement
        relations = statement.atoms(sp.Rel)
        recast = {r: r.func(*map(self._recast, r.args), evaluate=False) for r in relations}
        return statement.xreplace(recast)

    def _recast(self, p: MatrixLike) -> MatrixLike:
        if not isinstance(p, sp.Expr) or not p.has(*self._angles):
            return p
        return self._circles(p.replace(sp.tan, lambda angle: sp.sin(angle) / sp.cos(angle)))


def _entries(field: Field) -> list[sp.Expr]:
    if isinstance(field, PolyMatrix):
        field = field.to_sympy()
    if isinstance(field, sp.MatrixBase):
        if 1 not in field.shape:
            raise ModelError(f"the field must be a vector, got a matrix of shape {field.shape}")
        return list(field)
    if not isinstance(field, list | tuple | np.ndarray):
        return [as_expression(field)]
    return [entry for own in field for entry in _entries(own)]


def _in_trigonometric(things: Sequence[object]) -> set[sp.Symbol]:
    """The symbols in any sine, cosine or tangent of these expressions, relations and lists."""
    found: set[sp.Symbol] = set()
    for thing in things:
        if isinstance(thing, list | tuple):
            found |= _in_trigonometric(thing)
        elif isinstance(thing, sp.Basic):
            found.update(*(call.free_symbols for call in thing.atoms(*_TRIGONOMETRIC)))
    return found
