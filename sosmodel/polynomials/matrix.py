"""The polynomial matrix, and the relations that comparing two of them gives."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce, wraps
from numbers import Integral
from typing import TYPE_CHECKING, Literal, TypeAlias, cast

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike, DTypeLike

from sosmodel.arrays import Floats, Ints, Objects, join, object_array
from sosmodel.errors import HasQuotient, ModelError, require_ordered
from sosmodel.polynomials import calculus
from sosmodel.polynomials.conversion import (
    Scalar,
    as_expression,
    terms_from_array,
    terms_to_sympy,
)
from sosmodel.polynomials.integrals import antiderivative
from sosmodel.polynomials.latex import latex
from sosmodel.polynomials.one_by_one import OneByOne
from sosmodel.polynomials.recipes import Recipe, is_pointwise, recipe_of
from sosmodel.polynomials.rounded import with_floats_held, without_floats
from sosmodel.polynomials.sizes import require_degree
from sosmodel.polynomials.sums import PendingSum, terms_of
from sosmodel.polynomials.terms import (
    Terms,
    all_pairs,
    collect,
    concatenate,
    expand_families,
    family_templates,
    for_a_product,
    indeterminates_of,
    products,
    real_and_imaginary,
    require_expandable,
    unknown_terms,
)

# SymPy would take a matrix for a float or an array, and round it.
if TYPE_CHECKING:
    _NotForSympify = object
else:
    from sympy.core.sympify import CantSympify as _NotForSympify

_Index: TypeAlias = "int | slice | Sequence[int] | np.ndarray"

_MAX_PRINTED_TERMS = 400  # SymPy takes seconds to print more, and nobody reads them

_Operator: TypeAlias = "Callable[[PolyMatrix, MatrixLike], PolyMatrix]"


def _or_in_sympy(
    operation: Callable[[sp.Expr, sp.Expr], sp.Expr],
) -> Callable[[_Operator], _Operator]:
    """Let an operator hand a quotient over to SymPy. `Program.require_sos` takes the result."""

    def decorate(method: _Operator) -> _Operator:
        @wraps(method)
        def with_quotients(self: PolyMatrix, other: MatrixLike) -> PolyMatrix:
            try:
                return method(self, other)
            except HasQuotient:
                result = operation(_in_sympy(self), _in_sympy(other))
                is_one = isinstance(result, sp.MatrixBase) and result.shape == (1, 1)
                return cast(PolyMatrix, result[0, 0] if is_one else result)

        return with_quotients

    return decorate


class PolyMatrix(_NotForSympify):
    """An immutable matrix of polynomials with exact coefficients, which may hold unknowns.

    ``PolyMatrix(value)`` takes a number, a SymPy expression or matrix, a NumPy array or a nested
    list; a flat sequence is a column. Any of these may stand on either side of an operator.
    Arithmetic never rounds: 0.1 is a tenth, and a long float is the binary number that it is.

    ``*`` and ``@`` are both the matrix product, as in SymPy, and ``*`` also scales by a 1 x 1
    matrix. ``>>`` and ``<<`` state matrix inequalities; ``>=``, ``<=`` and ``==`` state relations
    between entries. With a quotient as the other operand, the result is a SymPy expression.

    Examples
    --------
    >>> F = sm.PolyMatrix([[1, x], [0, y]])
    >>> F.T @ F
    PolyMatrix([[1, x], [x, x**2 + y**2]])
    """

    __slots__ = ("_held", "is_scalar", "recipe", "shape")
    # These make NumPy and SymPy hand mixed operations over to this class.
    __array_ufunc__ = None
    _op_priority = 100.0
    _iterable = False

    _held: Terms | PendingSum
    shape: tuple[int, int]
    is_scalar: bool
    recipe: Recipe | None

    def __init__(self, value: MatrixLike) -> None:
        if isinstance(value, PolyMatrix):
            self._held = value._held  # noqa: SLF001
            self.shape, self.is_scalar, self.recipe = value.shape, value.is_scalar, value.recipe
            return
        entries = as_array(value)
        self.is_scalar, self.recipe = entries.ndim == 0, None
        if entries.ndim > 2:
            raise ModelError(f"a matrix has two dimensions, got shape {entries.shape}")
        if entries.ndim < 2:
            entries = entries.reshape(-1, 1)
        self._held, self.shape = _terms_of(entries), (entries.shape[0], entries.shape[1])

    @property
    def terms(self) -> Terms:
        """The collected terms."""
        return terms_of(self._held)

    def __reduce__(self) -> tuple[Callable[..., PolyMatrix], tuple[object, ...]]:
        return _of, (self.terms, self.shape, self.is_scalar)

    def _with(self, terms: Terms) -> PolyMatrix:
        return _of(terms, self.shape, self.is_scalar)

    def named(self, name: str) -> PolyMatrix:
        """The same matrix, which a program prints by this name.

        >>> program = sm.Program()
        >>> A, P = sm.PolyMatrix([[-1, 2], [0, -3]]).named("A"), program.symmetric_matrix("P", 2)
        >>> _ = program.require(A.T @ P + P @ A << -sm.eye(2), name="decay")
        >>> print(str(program).splitlines()[-1].strip())
        decay: -I >> A.T*P + P*A
        """
        if not isinstance(name, str) or not name:
            raise ModelError(f"a name must be a non-empty string, got {name!r}")
        return with_recipe(self, Recipe("name", (name,), 1, is_pointwise(self)))

    @property
    def indeterminates(self) -> tuple[sp.Symbol, ...]:
        """The indeterminates that occur, sorted by name."""
        return tuple(sp.ordered(indeterminates_of(self.terms)))

    @property
    def degree(self) -> int:
        """The highest total degree in the indeterminates; 0 for the zero matrix."""
        terms = self.terms
        degrees = terms.degrees()
        for which, _, template in family_templates(terms):
            degrees[which] += template.monomials.degrees.max()
        return int(degrees.max(initial=0))

    @property
    def is_zero(self) -> bool:
        """Whether every entry is identically zero."""
        terms = expand_families(self.terms)
        if any(symbol.is_number for symbol in terms.symbols):  # such as sqrt(2)**2 - 2
            return not any(terms_to_sympy(terms, self.shape).expand().values())
        return not len(terms)

    @property
    def T(self) -> PolyMatrix:
        """The transpose."""
        terms = self.terms.moved(self.terms.col, self.terms.row)
        return built(_of(terms, (self.shape[1], self.shape[0]), self.is_scalar), "T", [self])

    @property
    def H(self) -> PolyMatrix:
        """The conjugate transpose."""
        return self.conjugate().T

    def as_real_imag(self) -> tuple[PolyMatrix, PolyMatrix]:
        """The real and the imaginary part. Unknowns and plain symbols are real."""
        real, imaginary = map(collect, real_and_imaginary(self.terms))
        return self._with(real), self._with(imaginary)

    def conjugate(self) -> PolyMatrix:
        """The complex conjugate of each entry."""
        real, imaginary = self.as_real_imag()
        return real - imaginary * PolyMatrix(sp.I)

    def trace(self) -> PolyMatrix:
        """The sum of the diagonal of a square matrix."""
        if self.shape[0] != self.shape[1]:
            raise ModelError(f"the trace needs a square matrix, got shape {self.shape}")
        diagonal = self.terms.take(self.terms.row == self.terms.col)
        total = from_terms(diagonal.moved(0 * diagonal.row, 0 * diagonal.col), (1, 1), True)
        return built(total, "trace", [self])

    def diff(self, *symbols: sp.Symbol | int | tuple[sp.Symbol, int]) -> PolyMatrix:
        """The entrywise derivative by each symbol in turn. As in SymPy, a count may follow one."""
        steps: list[sp.Symbol] = []
        items: list[sp.Symbol] = [
            part for item in symbols for part in (item if type(item) is tuple else [item])
        ]
        for before, item in zip([0, *items], items, strict=False):
            is_count = isinstance(item, Integral) and not isinstance(before, Integral)
            steps += [steps.pop()] * int(item) if is_count and item >= 0 else [item]
        derivative = self._with(reduce(calculus.differentiate, steps, self.terms))
        return built(derivative, "diff", [self], steps)

    def integrate(self, *limits: sp.Symbol | tuple[sp.Symbol, Scalar, Scalar]) -> PolyMatrix:
        """The exact entrywise integral over each ``(x, low, high)`` in turn, innermost first.

        A limit may be a polynomial in other symbols. A bare symbol gives an antiderivative.
        """
        result = self
        for limit in limits:
            symbol, *ends = limit if isinstance(limit, tuple | list | sp.Tuple) else [limit]
            if len(ends) not in (0, 2):
                raise ModelError(f"integrate takes (x, low, high) or a symbol, got {limit}")
            result = self._with(antiderivative(result.terms, symbol))
            if ends:
                result = result.subs(symbol, ends[1]) - result.subs(symbol, ends[0])
        return built(result, "integrate", [self], limits)

    def _eval_Integral(self, *limits: object, **assumptions: object) -> sp.Integral:
        """For ``sympy.integrate``, which then does the work, more slowly than `integrate`."""
        return sp.Integral(self.to_sympy(exact=True), *limits, **assumptions)

    def jacobian(self, symbols: Sequence[sp.Symbol]) -> PolyMatrix:
        """The Jacobian of a vector; for a scalar, its gradient as a row."""
        if 1 not in self.shape:
            raise ModelError(f"the Jacobian needs a vector, got shape {self.shape}")
        require_ordered(symbols, "symbols")
        parts = [calculus.differentiate(self.terms, symbol) for symbol in symbols]
        columns = [
            part.moved(part.row + part.col, 0 * part.col + k) for k, part in enumerate(parts)
        ]
        slopes = from_terms(concatenate(columns), (max(self.shape), len(columns)))
        return built(slopes, "jacobian", [self], list(symbols))

    def hessian(self, symbols: Sequence[sp.Symbol]) -> PolyMatrix:
        """The matrix of a polynomial's second derivatives by these symbols.

        >>> sm.PolyMatrix(x**2 * y).hessian([x, y])
        PolyMatrix([[2*y, 2*x], [2*x, 0]])
        """
        if self.shape != (1, 1):
            raise ModelError(f"the Hessian needs a scalar, got shape {self.shape}")
        return self.jacobian(symbols).jacobian(symbols)

    def chop(self, tolerance: float = 1e-9) -> PolyMatrix:
        """The matrix without the terms whose coefficient is below this share of the largest.

        It is for reading. A proof is about the whole polynomial, and in other units the terms that
        go may be the largest.

        >>> sm.PolyMatrix(x**2 + x / 10**12 + 3).chop()
        PolyMatrix(x**2 + 3)
        """
        if not 0 <= tolerance <= 1:
            raise ModelError(f"the tolerance of chop is a share from 0 to 1, got {tolerance!r}")
        terms = expand_families(self.terms)
        sizes = np.abs(terms.floats)
        return self._with(collect(terms.take(sizes >= tolerance * sizes.max(initial=0))))

    def coefficient(self, monomial: MatrixLike) -> PolyMatrix:
        """The matrix, free of indeterminates, that multiplies this monomial."""
        wanted = PolyMatrix(monomial)
        found = self._with(calculus.coefficient(self.terms, wanted.terms))
        return built(found, "coefficient", [self, wanted])

    def coefficients(self) -> PolyMatrix:
        """The coefficients that are not 0, as a column: entry by entry, the lowest degree first.

        >>> sm.PolyMatrix(3 * x**2 + 5 * y - 1).coefficients().T
        PolyMatrix([[-1, 5, 3]])
        """
        terms, count = calculus.coefficients(self.terms, self.indeterminates)
        return built(from_terms(terms, (count, 1)), "coefficients", [self])

    def at(self, points: MatrixLike, symbols: Sequence[sp.Symbol] | None = None) -> PolyMatrix:
        """A polynomial's exact values, as a column with one entry for each row of `points`.

        The columns are those of the `symbols`. By default these are the ones that its unknown
        polynomial was declared in; or without one its `indeterminates`.

        >>> sm.PolyMatrix(x * y + 1).at([[1, 2], [3, 4]]).T
        PolyMatrix([[3, 13]])
        """
        table = PolyMatrix(points)
        if symbols is None:
            declared = {d.symbols for d in self.terms.declarations if d.symbols}
            is_clear = len(declared) == 1 and set(min(declared)) >= set(self.indeterminates)
            if declared and not is_clear:
                raise ModelError("give at() the symbols that its columns stand for, in their order")
            symbols = min(declared, default=self.indeterminates)
        require_ordered(symbols, "symbols")
        if self.shape != (1, 1) or table.shape[1] != len(symbols):
            raise ModelError(
                f"at() takes a scalar, and a column for each of {list(symbols)}; got the shapes "
                f"{self.shape} and {table.shape}"
            )
        terms = calculus.at_points(self.terms, table.terms, table.shape[0], symbols)
        return built(from_terms(terms, (table.shape[0], 1)), "at", [self, table])

    def subs(
        self, values: Mapping[sp.Symbol, Scalar] | sp.Symbol, value: MatrixLike | None = None
    ) -> PolyMatrix:
        """Substitute exactly and simultaneously: ``subs({x: y + 1})`` or ``subs(x, y + 1)``.

        With a quotient for a value, the result is a SymPy expression.
        """
        mapping = dict(values) if value is None else {values: value}
        try:
            return built(
                self._with(calculus.substitute(self.terms, mapping)), "subs", [self], mapping
            )
        except HasQuotient:
            images = {symbol: _in_sympy(image) for symbol, image in mapping.items()}
            return cast(PolyMatrix, _in_sympy(self).xreplace(images))

    def evaluate(self, point: Mapping[sp.Symbol, ArrayLike] | None = None) -> Floats:
        """Float values. Arrays in `point` broadcast, and the matrix's two axes come last."""
        values = calculus.evaluate(self.terms, self.shape, point or {})
        return values[..., 0, 0][()] if self.is_scalar else values

    def to_sympy(self, *, exact: bool = False) -> sp.Expr | sp.Matrix:
        """The expanded SymPy expression (for a scalar) or matrix.

        If floats went in, the coefficients are rounded to floats, unless `exact`.
        """
        matrix = terms_to_sympy(
            replace(self.terms, inexact=False) if exact else self.terms, self.shape
        )
        if self.is_scalar:
            return matrix[0, 0]
        return OneByOne(matrix) if self.shape == (1, 1) else matrix

    def __getitem__(self, key: _Index | tuple[_Index, _Index]) -> PolyMatrix:
        """Index rows and columns by integers, slices or lists. One index walks a vector."""
        if not isinstance(key, tuple):
            key = (
                (0, key) if self.shape[0] == 1 else (key, 0 if self.shape[1] == 1 else slice(None))
            )
        rows, cols = (np.arange(size)[index] for size, index in zip(self.shape, key, strict=True))
        terms, lines = self.terms, (np.atleast_1d(rows), np.atleast_1d(cols))
        if rows.size * self.shape[1] <= cols.size * self.shape[0]:  # The rows narrow it more.
            which, row = terms.within(0, lines[0])
            among, col = join(terms.col[which], lines[1])
            row = row[among]
        else:
            which, col = terms.within(1, lines[1])
            among, row = join(terms.row[which], lines[0])
            col = col[among]
        terms = collect(terms.take(which[among]).moved(row, col))
        part = _of(terms, (rows.size, cols.size), rows.ndim == cols.ndim == 0)
        if self.shape == part.shape == (1, 1):
            return with_recipe(part, self.recipe)
        is_plain = all(isinstance(k, Integral) or (type(k) is slice and not k.step) for k in key)
        return built(part, "index", [self], key if is_plain else "some entries")

    def __iter__(self) -> Iterator[PolyMatrix]:
        """The entries, row by row, as in SymPy."""
        return (self[index] for index in np.ndindex(self.shape))

    def __neg__(self) -> PolyMatrix:
        opposite = self._with(replace(self.terms, numerator=-self.terms.numerator))
        return built(opposite, "negated", [self])

    def __pos__(self) -> PolyMatrix:
        return self

    @_or_in_sympy(operator.add)
    def __add__(self, other: MatrixLike) -> PolyMatrix:
        if _outranks(other):
            return NotImplemented
        other = PolyMatrix(other)
        if self.shape != other.shape:
            for matrix, zero in ((self, other), (other, self)):
                if zero.is_scalar and not len(zero.terms):
                    return matrix
            for vector, scalar in ((self, other), (other, self)):
                if scalar.is_scalar and 1 in vector.shape:  # No identity could be meant.
                    spread = scalar * np.ones(vector.shape, dtype=int)
                    return built(vector + spread, "+", [self, other])
            raise ModelError(
                f"cannot add shapes {self.shape} and {other.shape}; "
                "multiply a scalar by an identity or a matrix of ones first"
            )
        is_scalar = self.is_scalar and other.is_scalar
        total = _of(PendingSum(self._held, other._held), self.shape, is_scalar)
        return built(total, "+", [self, other])

    @_or_in_sympy(operator.add)
    def __radd__(self, other: MatrixLike) -> PolyMatrix:
        first = PolyMatrix(other)
        total = self + first
        is_zero = not len(first.terms)  # Python's `sum` begins with 0.
        return with_recipe(total, self.recipe) if is_zero else built(total, "+", [first, self])

    @_or_in_sympy(operator.sub)
    def __sub__(self, other: MatrixLike) -> PolyMatrix:
        if _outranks(other):
            return NotImplemented
        other = PolyMatrix(other)
        return built(self + -other, "-", [self, other])

    @_or_in_sympy(lambda matrix, other: other - matrix)
    def __rsub__(self, other: MatrixLike) -> PolyMatrix:
        return PolyMatrix(other) - self

    @_or_in_sympy(operator.mul)
    def __mul__(self, other: MatrixLike) -> PolyMatrix:
        return _times(self, other)

    @_or_in_sympy(lambda matrix, other: other * matrix)
    def __rmul__(self, other: MatrixLike) -> PolyMatrix:
        return _times(other, self)

    @_or_in_sympy(operator.mul)
    def __matmul__(self, other: MatrixLike) -> PolyMatrix:
        other = PolyMatrix(other)
        if self.shape[1] != other.shape[0]:
            raise ModelError(f"cannot multiply shapes {self.shape} and {other.shape}")
        first, second = for_a_product(self.terms, other.terms)
        left, right = join(first.col, second.row)
        terms = products(first.take(left), second.take(right))
        shape = (self.shape[0], other.shape[1])
        product = from_terms(terms.moved(terms.row, second.col[right]), shape)
        return built(product, "*", [self, other])

    @_or_in_sympy(lambda matrix, other: other * matrix)
    def __rmatmul__(self, other: MatrixLike) -> PolyMatrix:
        # As in NumPy, a flat sequence on the left is a row.
        return (PolyMatrix(other).T if as_array(other).ndim == 1 else PolyMatrix(other)) @ self

    @_or_in_sympy(operator.truediv)
    def __truediv__(self, divisor: MatrixLike) -> PolyMatrix:
        number = as_expression(divisor)
        if number.is_zero:
            raise ModelError("division by zero")
        inverse = PolyMatrix(1 / with_floats_held(number))
        scale = _of(replace(inverse.terms, inexact=number.has(sp.Float)), (1, 1), True)
        return built(self * scale, "/", [self, PolyMatrix(number)])

    def __rtruediv__(self, dividend: MatrixLike) -> PolyMatrix:
        return PolyMatrix(dividend) / self

    def __pow__(self, power: int) -> PolyMatrix:
        if power < 0 or power != int(power) or self.shape[0] != self.shape[1]:
            raise ModelError(f"non-polynomial term: a {self.shape} matrix to the power {power}")
        require_degree(int(power))
        if self.shape == (1, 1):
            require_expandable(self.terms, int(power))
        result = PolyMatrix(1 if self.is_scalar else np.eye(self.shape[0], dtype=int))
        for _ in range(int(power)):
            result = result * self
        return built(result, "**", [self], int(power))

    def _entrywise_minus(self, other: MatrixLike, *, reverse: bool = False) -> PolyMatrix:
        given = PolyMatrix(other)
        is_spread = given.shape == (1, 1) != self.shape
        difference = self - (given * np.ones(self.shape, dtype=int) if is_spread else given)
        if reverse:
            return built(-difference, "-", [given, self])
        return built(difference, "-", [self, given])

    def __ge__(self, other: MatrixLike) -> Relation:
        if _outranks(other):
            return NotImplemented
        return Relation(self._entrywise_minus(other), ">=")

    def __le__(self, other: MatrixLike) -> Relation:
        if _outranks(other):
            return NotImplemented
        return Relation(self._entrywise_minus(other, reverse=True), ">=")

    def __gt__(self, other: MatrixLike) -> Relation:
        return Relation(self._entrywise_minus(other), ">")

    def __lt__(self, other: MatrixLike) -> Relation:
        return Relation(self._entrywise_minus(other, reverse=True), ">")

    def __eq__(self, other: object) -> Relation:  # type: ignore[override]
        if other is None or isinstance(other, str):
            return NotImplemented
        return Relation(self._entrywise_minus(other), "==")

    def __hash__(self) -> int:
        """Hash by identity, so that an unknown can be a key, as in ``start={V: V0}``."""
        return id(self)

    def __rshift__(self, other: MatrixLike) -> Relation:
        return Relation(self - other, ">>")

    def __lshift__(self, other: MatrixLike) -> Relation:
        return Relation(PolyMatrix(other) - self, ">>")

    __rlshift__ = __rshift__
    __rrshift__ = __lshift__

    def __float__(self) -> float:
        if self.shape != (1, 1):
            raise TypeError(f"a matrix of shape {self.shape} is no number")
        return float(np.ravel(self.evaluate())[0])

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        """A constant in floats. Anything else stays one object, as does a scalar in a list."""
        is_constant = not (
            self.terms.variable.any() or self.indeterminates or sp.I in self.terms.symbols
        )
        wants_numbers = is_constant and not self.is_scalar if dtype is None else dtype != np.object_
        if wants_numbers:
            return np.asarray(self.evaluate(), dtype=dtype)
        return object_array([self]).reshape(())

    def __repr__(self) -> str:
        if len(self.terms) > _MAX_PRINTED_TERMS:
            return f"PolyMatrix({self.shape[0]} x {self.shape[1]}, {len(self.terms):,} terms)"
        value = self.to_sympy()
        return f"PolyMatrix({value if self.is_scalar else value.tolist()})"

    def _latex(self, _printer: object = None) -> str:
        return matrix_latex(self)

    def _repr_latex_(self) -> str:
        return rf"$\displaystyle {self._latex()}$"


MatrixLike: TypeAlias = PolyMatrix | Scalar | sp.MatrixBase | np.ndarray | Sequence["MatrixLike"]
"""Whatever `PolyMatrix` takes."""


@dataclass(frozen=True, eq=False)
class Relation:
    """``expression <sense> 0``; ``>>`` is the semidefinite order, and the rest are entrywise."""

    expression: PolyMatrix
    sense: Literal[">=", ">", "==", ">>"]
    # In a == b == c, Python finds a == b false and hands over that equation alone.
    was_tested: bool = field(default=False, init=False, repr=False)

    def __bool__(self) -> bool:
        if self.sense != "==":
            raise TypeError("an inequality has no truth value; pass it to Program.require")
        holds = self.expression.is_zero
        object.__setattr__(self, "was_tested", not holds)
        return holds


def _outranks(other: object) -> bool:
    """Whether the other operand handles the operation, by SymPy's rule; sum_squares does."""
    return getattr(other, "_op_priority", 0) > PolyMatrix._op_priority  # noqa: SLF001


def _in_sympy(value: MatrixLike) -> sp.Expr | sp.Matrix:
    """An operand without floats, which SymPy would round. One entry is a scalar."""
    if isinstance(value, PolyMatrix):
        converted = value.to_sympy(exact=True)
    else:
        entries = as_array(value)
        exact = [without_floats(as_expression(entry)) for entry in entries.flat]
        converted = (
            sp.Matrix(exact).reshape(*entries.shape) if entries.ndim == 2 else sp.Matrix(exact)
        )
    return converted[0, 0] if getattr(converted, "shape", None) == (1, 1) else converted


def _of(terms: Terms | PendingSum, shape: tuple[int, int], is_scalar: bool = False) -> PolyMatrix:
    matrix = object.__new__(PolyMatrix)
    matrix._held, matrix.shape, matrix.is_scalar, matrix.recipe = terms, shape, is_scalar, None
    return matrix


def with_recipe(matrix: PolyMatrix, recipe: Recipe | None) -> PolyMatrix:
    """The same matrix, which prints in this way."""
    copy = PolyMatrix(matrix)
    copy.recipe = recipe
    return copy


def built(
    result: PolyMatrix, operation: str, operands: Sequence[PolyMatrix], *details: object
) -> PolyMatrix:
    """The result of an operation, which remembers it."""
    return with_recipe(result, recipe_of(operation, operands, *details))


def from_terms(terms: Terms, shape: tuple[int, int], is_scalar: bool = False) -> PolyMatrix:
    """The matrix with these terms, which need not be collected."""
    return _of(collect(terms), shape, is_scalar)


def matrix_of(numbers: Ints, is_scalar: bool = False) -> PolyMatrix:
    """The matrix whose entries are the unknowns with these numbers."""
    rows, cols = np.indices(numbers.shape).reshape(2, -1)
    shape = (numbers.shape[0], numbers.shape[1])
    return from_terms(unknown_terms(rows, cols, numbers.ravel()), shape, is_scalar)


def matrix_latex(matrix: PolyMatrix) -> str:
    """The matrix in LaTeX, or only its shape if it is too long to read."""
    if len(matrix.terms) > _MAX_PRINTED_TERMS:
        rows, cols = matrix.shape
        return rf"\left[{rows} \times {cols}\text{{ polynomial matrix}}\right]"
    return latex(matrix.to_sympy())


def with_constants_multiplied(matrix: PolyMatrix) -> PolyMatrix:
    """Return the matrix with terms such as ``sqrt(2)**2 - 2`` cancelled."""
    same = _of(calculus.multiply_constants(matrix.terms), matrix.shape, matrix.is_scalar)
    return with_recipe(same, matrix.recipe)


def _terms_of(entries: Objects) -> Terms:
    """Entries that are polynomials already keep their terms, and never pass through SymPy."""
    if entries.dtype != object or PolyMatrix not in set(map(type, entries.flat)):
        return terms_from_array(entries)
    others, parts = entries.copy(), []
    for (row, col), entry in np.ndenumerate(entries):
        if isinstance(entry, PolyMatrix):
            if entry.shape != (1, 1):
                raise ModelError(f"an entry has the shape {entry.shape}; for blocks, use block()")
            parts.append(entry.terms.moved(entry.terms.row + row, entry.terms.col + col))
            others[row, col] = 0
    return collect(concatenate([terms_from_array(others), *parts]))


def as_array(value: MatrixLike) -> Objects:
    """The entries as they are, in an array with no axis for a scalar."""
    if isinstance(value, np.ndarray) and np.any(getattr(value, "mask", False)):
        raise ModelError("an array has masked entries, which have no value")
    if isinstance(value, np.ndarray):
        return np.asarray(value)
    if isinstance(value, sp.MatrixBase):
        return object_array(value).reshape(value.shape)
    if not isinstance(value, list | tuple):
        return object_array([value]).reshape(())
    rows = [list(row) if isinstance(row, list | tuple | np.ndarray) else None for row in value]
    if all(row is None for row in rows):
        return object_array(value)
    lengths = [1 if row is None else len(row) for row in rows]
    if None in rows or len(set(lengths)) > 1:
        raise ModelError(f"the rows of a matrix differ in length: {lengths}")
    return object_array(entry for row in value for entry in row).reshape(len(rows), -1)


def _times(first: MatrixLike, second: MatrixLike) -> PolyMatrix:
    left, right = PolyMatrix(first), PolyMatrix(second)
    if (1, 1) not in (left.shape, right.shape):
        if isinstance(first, np.ndarray) or isinstance(second, np.ndarray):
            raise ModelError("* between an array and a matrix is ambiguous; use @ for the product")
        return left @ right
    matrix, scalar = (right, left) if left.shape == (1, 1) else (left, right)
    terms = products(*all_pairs(*for_a_product(matrix.terms, scalar.terms)))
    product = from_terms(terms, matrix.shape, left.is_scalar and right.is_scalar)
    return built(product, "*", [left, right])
