"""Declaring the indeterminates, parameters and decision variables of a program."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import sympy as sp

from sosmodel.arrays import Ints, packing, triangle_size
from sosmodel.errors import ModelError
from sosmodel.memory import require_memory
from sosmodel.polynomials import variables
from sosmodel.polynomials.arrays_of_unknowns import allow_matrix_inequalities
from sosmodel.polynomials.bases import (
    Degree,
    Monomials,
    Symbols,
    as_symbols,
    degree_range,
    exponents_of,
    exponents_of_degree,
)
from sosmodel.polynomials.blocks import as_shape
from sosmodel.polynomials.conversion import Scalar, monomial_expressions
from sosmodel.polynomials.matrix import (
    MatrixLike,
    PolyMatrix,
    from_terms,
    matrix_of,
    with_constants_multiplied,
    with_recipe,
)
from sosmodel.polynomials.powers import Powers
from sosmodel.polynomials.recipes import Recipe
from sosmodel.polynomials.terms import BYTES_PER_TERM, unknown_terms
from sosmodel.polynomials.variables import (
    Declaration,
    Parameter,
    declarations_of,
    is_symbol,
    split_products,
)
from sosmodel.statements.arguments import as_indeterminates, require_flag
from sosmodel.statements.model import Constraint, zero_constraint

allow_matrix_inequalities()


class _PolynomialParameter(NamedTuple):
    """A polynomial, and the parameter that is the coefficient of each of its monomials."""

    polynomial: PolyMatrix
    coefficients: dict[sp.Expr, Parameter]


class Unknowns:
    """The declaring half of `Program`. Every name is used once.

    A polynomial takes either a `degree` (the highest, or a (lowest, highest) pair) in `symbols`
    (by default all indeterminates), or the user's own `basis` of monomials.
    """

    def __init__(self, indeterminates: Symbols = ()) -> None:
        self.indeterminates = as_indeterminates(indeterminates)
        self._known = set(self.indeterminates)
        self._names = {str(symbol) for symbol in self.indeterminates}
        self._declarations: dict[Declaration, None] = {}  # in order
        self._definitions: list[Constraint] = []
        self._named: dict[str, PolyMatrix] = {}
        self._parameters: dict[Parameter, Scalar | None] = {}
        self._polynomial_parameters: dict[str, _PolynomialParameter] = {}

    def parameter(self, name: str, value: Scalar | None = None) -> sp.Symbol:
        """A number that `solve` takes, so that it can change without compiling again."""
        symbol = Parameter(self._claim(name), real=True)
        self._parameters[symbol] = value
        self._known.add(symbol)
        return symbol

    def polynomial_parameter(
        self,
        name: str,
        degree: Degree | None = None,
        value: MatrixLike | None = None,
        *,
        symbols: Symbols | None = None,
        basis: Monomials | None = None,
    ) -> PolyMatrix:
        """A polynomial that `solve` takes, so that it can change without compiling again.

        It has monomials as `polynomial` has them, and by default this `value`.

        >>> program = sm.Program([x])
        >>> p = program.polynomial_parameter("p", degree=2)
        >>> _ = program.require_sos(p)
        >>> [program.solve(parameters={p: x**2 + b * x + 1}).status for b in (1, 3)]
        ['solved', 'infeasible']
        """
        monomials = monomial_expressions(*self._basis(name, degree, symbols, basis))
        self._claim(name)
        coefficients = {m: self.parameter(f"{name}[{k}]") for k, m in enumerate(monomials)}
        polynomial = PolyMatrix(sp.Add(*(c * m for m, c in coefficients.items())))
        polynomial = polynomial.named(name)
        self._polynomial_parameters[name] = _PolynomialParameter(polynomial, coefficients)
        if value is not None:
            self._parameters |= self._parameter_values(name, value)
        return polynomial

    def scalar(self, name: str) -> sp.Symbol:
        """A real unknown, as a SymPy symbol."""
        number = self._declare(name).start
        self._name(name, matrix_of(np.array([[number]]), is_scalar=True))
        return variables.symbol_of(number)

    def scalars(self, name: str, count: int) -> list[sp.Symbol]:
        """Declare `count` real unknowns, and return them as SymPy symbols."""
        numbers = self._declare(name, (count,)).numbers
        self._name(name, matrix_of(numbers[:, None]))
        return list(map(variables.symbol_of, numbers.tolist()))

    def matrix(self, name: str, rows: int | tuple[int, int], cols: int | None = None) -> PolyMatrix:
        """An unknown real matrix with a shape, or with so many `rows` and `cols`."""
        shape = as_shape(rows, cols)
        return self._name(name, matrix_of(self._declare(name, shape).numbers.reshape(shape)))

    def symmetric_matrix(self, name: str, size: int) -> PolyMatrix:
        """An unknown symmetric matrix."""
        start = self._declare(name, symmetric=size).start
        return self._name(name, matrix_of(start + packing(size)))

    def hermitian_matrix(self, name: str, size: int) -> PolyMatrix:
        """An unknown complex matrix that equals its conjugate transpose."""
        parts = self.matrix(name, size, size)
        return self._name(name, (parts + parts.T + (parts - parts.T) * PolyMatrix(sp.I)) / 2)

    def psd_matrix(self, name: str, size: int) -> PolyMatrix:
        """An unknown positive semidefinite matrix."""
        start = self._declare(name, symmetric=size, cone=True).start
        return self._name(name, matrix_of(start + packing(size)))

    def polynomial(
        self,
        name: str,
        degree: Degree | None = None,
        *,
        symbols: Symbols | None = None,
        basis: Monomials | None = None,
    ) -> PolyMatrix:
        """A polynomial with unknown coefficients."""
        matrix = self.polynomial_matrix(name, (1, 1), degree, symbols=symbols, basis=basis)
        return self._name(name, matrix[0, 0])

    def polynomial_matrix(
        self,
        name: str,
        shape: tuple[int, int],
        degree: Degree | None = None,
        *,
        symbols: Symbols | None = None,
        basis: Monomials | None = None,
        symmetric: bool = False,
    ) -> PolyMatrix:
        """A matrix of polynomials with unknown coefficients."""
        require_flag("symmetric", symmetric)
        shape = as_shape(shape)
        if symmetric and shape[0] != shape[1]:
            raise ModelError(f"the symmetric matrix {name} must be square, got shape {shape}")
        used, exponents = self._basis(name, degree, symbols, basis)
        count = len(exponents)
        numbers: Ints
        if symmetric:
            start = self._declare(name, (count,), symmetric=shape[0], basis=(used, exponents)).start
            numbers = (
                start
                + triangle_size(shape[0]) * np.arange(count)[:, None, None]
                + packing(shape[0])
            )
        else:
            own_shape = (count,) if shape == (1, 1) else (count, *shape)
            numbers = self._declare(name, own_shape, basis=(used, exponents)).numbers
            numbers = numbers.reshape(count, *shape)
        monomial, rows, cols = np.indices(numbers.shape).reshape(3, -1)
        terms = unknown_terms(rows, cols, numbers.ravel())
        terms = replace(terms, symbols=used, monomials=Powers.of(exponents), monomial=monomial)
        return self._name(name, from_terms(terms, shape))

    def sos_polynomial(
        self,
        name: str,
        degree: Degree | None = None,
        *,
        symbols: Symbols | None = None,
        basis: Monomials | None = None,
    ) -> PolyMatrix:
        """An unknown sum of squares of an even `degree`, or of polynomials over `basis`."""
        return self._name(name, self._sos_family(name, (), degree, symbols, basis)[0, 0])

    def sos_polynomials(
        self,
        name: str,
        count: int,
        degree: Degree | None = None,
        *,
        symbols: Symbols | None = None,
        basis: Monomials | None = None,
    ) -> PolyMatrix:
        """A column of `count` independent sums of squares, each as from `sos_polynomial`."""
        return self._name(name, self._sos_family(name, (count,), degree, symbols, basis))

    def _sos_family(
        self,
        name: str,
        shape: tuple[int, ...],
        degree: Degree | None,
        symbols: Symbols | None,
        basis: Monomials | None,
    ) -> PolyMatrix:
        if degree is not None:
            low, high = degree_range(degree)
            if low % 2 or high % 2:
                raise ModelError(f"the sum of squares {name} needs an even degree, got {degree}")
            degree = (low // 2, high // 2)
        used, exponents = self._basis(name, degree, symbols, basis)
        size = len(exponents)
        family = self._declare(name, shape, symmetric=size, cone=True, basis=(used, exponents))
        return matrix_of(-(family.start + np.arange(shape[0] if shape else 1))[:, None])

    def _basis(
        self, name: str, degree: Degree | None, symbols: Symbols | None, basis: Monomials | None
    ) -> tuple[tuple[sp.Symbol, ...], Ints]:
        used = self.indeterminates if symbols is None else as_symbols(symbols)
        if strangers := [symbol for symbol in used if symbol not in self.indeterminates]:
            raise ModelError(f"unknown symbol {strangers[0]}: not an indeterminate of this program")
        if basis is not None and degree is None:
            exponents = exponents_of(basis, used)
        elif degree is not None and basis is None:
            exponents = exponents_of_degree(len(used), degree)
        else:
            raise ModelError(f"give {name} either a degree or a basis")
        if not len(exponents):
            raise ModelError(f"the basis of {name} is empty")
        present = np.flatnonzero(exponents.any(axis=0))
        return tuple(used[index] for index in present), exponents[:, present]

    def _name(self, name: str, unknown: PolyMatrix) -> PolyMatrix:
        """The unknown, which now prints by its name and can be looked up by it."""
        self._named[name] = with_recipe(unknown, Recipe("name", (name,), 1, is_pointwise=True))
        return self._named[name]

    def _claim(self, name: str) -> str:
        if not isinstance(name, str) or not name:
            raise ModelError(f"a name must be a non-empty string, got {name!r}")
        if name in self._names:
            raise ModelError(f"the name {name!r} is already used in this program")
        self._names.add(name)
        return name

    def _parameter_values(self, key: object, value: MatrixLike) -> dict[Parameter, Scalar]:
        """The value of each scalar parameter that a symbol, a polynomial or a name stands for."""
        for name, (polynomial, coefficients) in self._polynomial_parameters.items():
            if key is polynomial or (isinstance(key, str) and key == name):
                given = PolyMatrix(value)
                if given.shape != (1, 1) or given.terms.variable.any():
                    raise ModelError(
                        f"the parameter {name} takes a known polynomial, got {value!r}"
                    )
                known = sp.Add.make_args(given[0, 0].to_sympy(exact=True))
                values = dict.fromkeys(coefficients.values(), sp.S.Zero)
                for term in filter(None, known):
                    number, monomial = term.as_independent(*self.indeterminates, as_Add=False)
                    if monomial not in coefficients:
                        raise ModelError(f"the parameter {name} has no term in {monomial}")
                    values[coefficients[monomial]] += number
                return values
        for symbol in self._parameters:
            if symbol.name == str(key):
                return {symbol: value}
        raise ModelError(f"{key} is not a parameter of this program")

    def _declare(
        self,
        name: str,
        shape: tuple[int, ...] = (),
        *,
        symmetric: int | None = None,
        cone: bool = False,
        basis: tuple[tuple[sp.Symbol, ...], Ints | None] = ((), None),
    ) -> Declaration:
        sizes = [*shape, *([] if symmetric is None else [symmetric])]
        if not all(isinstance(size, int | np.integer) and size > 0 for size in sizes):
            raise ModelError(f"the sizes of {name} must be positive integers, got {sizes}")
        entries = float(np.prod(shape, dtype=float)) * (symmetric or 1) ** 2
        require_memory(entries * BYTES_PER_TERM, f"{name}, with {entries:,.0f} entries,")
        declaration = variables.declare(
            self._claim(name),
            shape,
            symmetric=symmetric or 0,
            cone=cone,
            symbols=basis[0],
            basis=basis[1],
        )
        self._declarations[declaration] = None
        return declaration

    def _owned(self, matrix: PolyMatrix) -> PolyMatrix:
        """The matrix, after checking that every symbol in it belongs to this program."""
        if sp.I in matrix.terms.symbols:
            raise ModelError("this must be real, and has an imaginary part; write re(...)")
        for generator in matrix.terms.symbols:
            parts = [generator] if is_symbol(generator) else generator.free_symbols
            for symbol in parts:
                if symbol not in self._known:
                    twin = (
                        " (one with that name has other assumptions)"
                        if str(symbol) in self._names
                        else ""
                    )
                    raise ModelError(
                        f"unknown symbol {symbol}: not an indeterminate, parameter or decision "
                        f"variable of this program{twin}"
                    )
        if not matrix.terms.declarations <= self._declarations.keys():
            numbers = np.setdiff1d(split_products(matrix.terms.variable), [0])
            for alias in sorted(declarations_of(numbers), key=lambda d: d.start):
                if alias.stands_for and alias not in self._declarations:
                    self._define(alias)
            if foreign := [d.numbers for d in declarations_of(numbers) - self._declarations.keys()]:
                name = variables.label(int(numbers[np.isin(abs(numbers), np.hstack(foreign))][0]))
                raise ModelError(f"unknown symbol {name}: a decision variable of another program")
        return with_constants_multiplied(matrix)

    def _define(self, alias: Declaration) -> None:
        """Take in an unknown that stands for a product, with its equation."""
        product = self._owned(matrix_of(np.array([[alias.stands_for]])))
        self._declarations[alias] = None
        difference = matrix_of(alias.numbers[:, None]) - product
        self._definitions.append(zero_constraint(f"the meaning of {alias.name}", difference))
