"""Decision variables and parameters.

A decision variable is an integer, so that thousands cost nothing until SymPy asks for one.
0 stands for the constant 1. A positive number is a scalar unknown. A negative number is a whole
SOS polynomial of a family, which keeps sums over many multipliers short. A product of two scalar
unknowns has a number too, so all arithmetic treats it as one more unknown. A product of more is one
of two, of which one is an alias: a scalar unknown that a program ties to the rest by an equation.

Each process counts from a random point of its own, and a pickle carries the declarations that it
needs, so unknowns keep their identity between processes. A declaration lives for as long as a
program, a matrix or a symbol holds it.
"""

import math
import os
from bisect import bisect_right, insort
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from functools import cached_property, cmp_to_key
from threading import Lock
from typing import ClassVar, Self
from weakref import WeakValueDictionary

import numpy as np
import sympy as sp

from sosmodel.arrays import Bools, Ints, triangle, triangle_size
from sosmodel.errors import ModelError

_COUNTER_BITS = 34  # of an unknown's number count within one process
# Are random, so that the unknowns of two processes differ; together they fit int64.
_PROCESS_BITS = 28
_PRODUCTS = 2 ** (_COUNTER_BITS + _PROCESS_BITS)  # The numbers of products begin here.
_in_sympy_order = cmp_to_key(sp.Basic.compare)


class DecisionVariable(sp.Symbol):  # type: ignore[misc]
    """A SymPy symbol for one scalar unknown. Two are equal only if they are the same unknown."""

    __slots__ = ("declaration", "number")
    number: int
    declaration: "Declaration"
    _op_priority = 10.001  # above an expression's, so that `__radd__` is asked; below a matrix's

    times_matrix: ClassVar[
        Callable[["DecisionVariable", np.ndarray | sp.MatrixBase], object] | None
    ] = None

    def __new__(cls, name: str, number: int, declaration: "Declaration") -> Self:
        """Bypass SymPy's cache, which would merge unknowns that share a name."""
        symbol: Self = sp.Symbol.__xnew__(cls, name)
        symbol.number = number
        symbol.declaration = declaration
        return symbol

    def __getnewargs_ex__(self) -> tuple[tuple[str, int, "Declaration"], dict[str, object]]:
        return (self.name, self.number, self.declaration), {}

    def _hashable_content(self) -> tuple[object, ...]:
        return (*super()._hashable_content(), self.number)

    def __mul__(self, other: object) -> object:
        """With a square matrix, the product can stand in a matrix inequality."""
        is_matrix = type(other) is np.ndarray or type(other) is sp.Matrix
        shape: tuple[int, ...] = getattr(other, "shape", ()) if is_matrix else ()
        if len(shape) == 2 and shape[0] == shape[1] and (times := type(self).times_matrix):
            return times(self, other)
        return super().__mul__(other)

    def __radd__(self, other: sp.Expr) -> sp.Expr:
        """Extend a sum of other unknowns. SymPy would collect and sort all of them again."""
        if type(other) is sp.Add and set(map(type, terms := other.args)) == {DecisionVariable}:
            place = bisect_right(terms, _in_sympy_order(self), key=_in_sympy_order)
            if self != terms[place - 1]:
                return other._new_rawargs(*terms[:place], self, *terms[place:])
        return super().__radd__(other)


class Parameter(sp.Symbol):  # type: ignore[misc]
    """A SymPy symbol for a number that is given when the program is solved."""

    __slots__ = ()


def is_coefficient(generator: sp.Expr) -> bool:
    """Whether this is a number by solving time: pi, sqrt(2) or a function of parameters."""
    if type(generator) is sp.Symbol:  # by far the most common, and asked very often
        return False
    return all(isinstance(symbol, Parameter) for symbol in generator.free_symbols)


@dataclass(frozen=True, eq=False)
class Declaration:
    """Consecutive scalar unknowns with one name.

    With a `cone`, they are the packed upper triangles of PSD matrices of that size. With a `basis`
    of exponents over `symbols`, they are the coefficients of polynomials, monomial by monomial.
    With both, they are a family: member i is ``b' Q_i b``, and has the number ``-(start + i)``.
    With two `factors`, they are the products of each unknown of one with each of the other.
    An alias is one unknown that `stands_for` a product, which its `origin` declares.
    """

    name: str
    start: int
    count: int
    shape: tuple[int, ...]
    symmetric: int = 0
    cone: bool = False
    symbols: tuple[sp.Symbol, ...] = ()
    basis: Ints | None = field(default=None, repr=False)
    factors: tuple["Declaration", ...] = field(default=(), repr=False)
    stands_for: int = 0
    origin: "Declaration | None" = field(default=None, repr=False)

    @cached_property
    def aliases(self) -> dict[int, "Declaration"]:
        """Those that were made for these products."""
        return {}

    @cached_property
    def products(self) -> dict["Declaration", "Declaration"]:
        """The products with itself and with later declarations that have been formed."""
        return {}

    @property
    def numbers(self) -> Ints:
        """The numbers of its unknowns."""
        return np.arange(self.start, self.start + self.count)

    @property
    def is_family(self) -> bool:
        """Whether these are the Gram matrices of SOS polynomials."""
        return self.cone and self.basis is not None

    def label(self, number: int) -> str:
        """The printed name of one unknown, such as ``H[0,1]``."""
        outer, inner = divmod(number - self.start, max(triangle_size(self.symmetric), 1))
        index = [int(i) for i in np.unravel_index(outer, self.shape)] if self.shape else []
        if self.symmetric:
            index += [int(side[inner]) for side in triangle(self.symmetric)]
        return f"{self.name}[{','.join(map(str, index))}]" if index else self.name

    def __reduce__(self) -> tuple[Callable[..., "Declaration"], tuple[object, ...]]:
        return _adopt, (
            {attribute.name: getattr(self, attribute.name) for attribute in fields(self)},
        )


class _Registry:
    """Finds the living declaration that a number belongs to. It keeps none of them alive."""

    def __init__(self) -> None:
        self._living = WeakValueDictionary[int, Declaration]()
        self._starts: list[int] = []  # in order; some may be those of declarations that have died
        self.restart()

    def restart(self) -> None:
        """Count from a new random point, as each process must."""
        self.lock = Lock()
        process = int.from_bytes(os.urandom(4)) % 2**_PROCESS_BITS
        self.following = (process << _COUNTER_BITS) + 1

    def before(self, number: int) -> Declaration | None:
        """The last living declaration that starts at or below a number."""
        for place in reversed(range(bisect_right(self._starts, number))):
            if (found := self._living.get(self._starts[place])) is not None:
                return found
        return None

    def add(self, new: Declaration) -> Declaration:
        """Return the one object that stands for this declaration in this process."""
        if len(self._starts) > 2 * len(self._living):
            self._starts = [start for start in self._starts if start in self._living]
        old = self.before(new.start + new.count - 1)
        if old is not None and old.start + old.count > new.start:
            if (old.name, old.start, old.count) == (new.name, new.start, new.count):
                return old
            raise ModelError(f"{new.name} and {old.name}, from two processes, share their numbers")
        self._living[new.start] = new
        insort(self._starts, new.start)
        return new


_registry = _Registry()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_registry.restart)


def _adopt(state: dict[str, object]) -> Declaration:
    declaration = object.__new__(Declaration)
    vars(declaration).update(state)
    with _registry.lock:
        return _registry.add(declaration)


def declare(
    name: str,
    shape: tuple[int, ...] = (),
    *,
    symmetric: int = 0,
    cone: bool = False,
    symbols: tuple[sp.Symbol, ...] = (),
    basis: Ints | None = None,
) -> Declaration:
    """New unknowns: an array of this shape, of scalars or of symmetric matrices."""
    count = int(math.prod(shape) * (triangle_size(symmetric) if symmetric else 1))
    with _registry.lock:
        start = _registry.following
        _registry.following += count
        return _registry.add(
            Declaration(name, start, count, shape, symmetric, cone, symbols, basis)
        )


def declaration_of(number: int) -> Declaration:
    """The declaration of a scalar unknown or of a family's member. The caller must hold it."""
    with _registry.lock:
        found = _registry.before(abs(number))
    assert found is not None
    assert abs(number) < found.start + found.count
    return found


def declarations_of(numbers: Ints) -> frozenset[Declaration]:
    """The distinct declarations behind some numbers, of which 0 has none."""
    found, place = [], 0
    ordered = np.sort(np.abs(numbers[numbers != 0]))
    while place < len(ordered):
        found.append(declaration_of(int(ordered[place])))
        place = int(ordered.searchsorted(found[-1].start + found[-1].count))
    return frozenset(found)


def is_product(numbers: Ints) -> Bools:
    """Which of these numbers stand for a product of two unknowns."""
    return np.asarray(numbers >= _PRODUCTS)


def product_of(left: Ints, right: Ints) -> Ints:
    """The number of each product of two: each is a scalar unknown, a product or the constant."""
    first, second = np.minimum(left, right), np.maximum(left, right)
    if not first.any():
        return np.asarray(second)
    numbers = second.copy()
    pending = np.flatnonzero(first)
    while len(pending):
        a, b = declaration_of(int(first[pending[0]])), declaration_of(int(second[pending[0]]))
        i, j = first[pending] - a.start, second[pending] - b.start
        inside = (i >= 0) & (i < a.count) & (j >= 0) & (j < b.count)
        which = pending[inside]
        if b.factors:
            pairs, pair = np.unique([first[which], second[which]], axis=1, return_inverse=True)
            found = [_long_product(_factors(p) + _factors(q)) for p, q in pairs.T.tolist()]
            numbers[which] = np.array(found)[pair.ravel()]
        else:
            numbers[which] = _products(a, b).start + i[inside] * b.count + j[inside]
        pending = pending[~inside]
    return np.asarray(numbers)


def split_products(numbers: Ints) -> tuple[Ints, Ints]:
    """The two unknowns of each product. Any other number comes back as it is, with 0 beside it."""
    first, second = numbers.copy(), np.zeros_like(numbers)
    for products in declarations_of(numbers[is_product(numbers)]):
        a, b = products.factors
        inside = (numbers >= products.start) & (numbers < products.start + products.count)
        i, j = np.divmod(numbers[inside] - products.start, b.count)
        first[inside], second[inside] = a.start + i, b.start + j
    return first, second


def alias_of(product: int) -> int:
    """The number of the scalar unknown that stands for a product."""
    origin, name = declaration_of(product), f"({label(product)})"
    with _registry.lock:
        if product not in origin.aliases:
            alias = Declaration(name, _registry.following, 1, (), stands_for=product, origin=origin)
            _registry.following += 1
            origin.aliases[product] = _registry.add(alias)
        return origin.aliases[product].start


def _factors(number: int) -> list[int]:
    """The declared unknowns whose product this is."""
    if number < _PRODUCTS:
        product = declaration_of(number).stands_for
        return _factors(product) if product else [number]
    return [k for side in split_products(np.array([number])) for k in _factors(int(side[0]))]


def _long_product(factors: list[int]) -> int:
    """One factor times an alias for the rest. It is from the declaration that occurs least often.

    So V(k) is linear in V and in the aliases, and the factors' order plays no part.
    """
    owners = [declaration_of(k).start for k in factors]
    first, *rest = sorted(factors, key=lambda k: (owners.count(declaration_of(k).start), k))
    other = rest[0] if len(rest) == 1 else alias_of(_long_product(rest))
    return int(product_of(np.array([first]), np.array([other]))[0])


def _products(a: Declaration, b: Declaration) -> Declaration:
    with _registry.lock:
        if b not in a.products:
            start, count = _PRODUCTS + _registry.following, a.count * b.count
            _registry.following += count
            products = Declaration(f"{a.name}*{b.name}", start, count, (count,), factors=(a, b))
            a.products[b] = _registry.add(products)
        return a.products[b]


def label(number: int) -> str:
    """The printed name of a scalar unknown or an unknown polynomial."""
    owner = declaration_of(number)
    if owner.factors:
        return "*".join(label(int(factor[0])) for factor in split_products(np.array([number])))
    if number < 0:
        return owner.name + (f"[{-number - owner.start}]" if owner.shape else "")
    return owner.label(number)


def symbol_of(number: int) -> sp.Expr:
    """The SymPy form of a scalar unknown or a product of two, or 1 for the number 0."""
    if number >= _PRODUCTS:
        return sp.Mul(*(symbol_of(int(factor[0])) for factor in split_products(np.array([number]))))
    if not number:
        return sp.S.One
    owner = declaration_of(number)
    if owner.stands_for:
        return symbol_of(owner.stands_for)
    return DecisionVariable(label(number), number, owner)


def is_complex(symbol: sp.Basic) -> bool:
    """Whether this symbol ranges over the complex numbers. A plain one is real."""
    return bool(symbol.is_Symbol and symbol.is_complex and symbol.is_real is None)


def is_symbol(value: object) -> bool:
    """Whether this is a symbol, or the real or imaginary part of a complex one."""
    if isinstance(value, sp.re | sp.im):
        return is_complex(value.args[0])
    return isinstance(value, sp.Symbol | sp.Indexed)


def coordinates(symbol: sp.Symbol) -> tuple[sp.Symbol, ...]:
    """The real indeterminates that a symbol stands for."""
    return (sp.re(symbol), sp.im(symbol)) if is_complex(symbol) else (symbol,)
