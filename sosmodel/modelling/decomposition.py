"""A certificate in SymPy: Gram matrices and explicit squares."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import sympy as sp
from flint import fmpq, fmpq_mat, fmpz

from sosmodel.arrays import Objects
from sosmodel.evidence.certificate import Element, Part
from sosmodel.exact import floats
from sosmodel.modelling.notebook import with_few_digits
from sosmodel.polynomials.conversion import sympy_rational
from sosmodel.polynomials.latex import latex
from sosmodel.polynomials.matrix import PolyMatrix
from sosmodel.statements.model import Constraint

_SHOWN_DIGITS = 3
_LONGEST_FACTORED = 2**64  # SymPy would search a longer number for squares, slowly and in vain.


@dataclass(frozen=True)
class Square:
    """``weight * root**2 * factor``, or with matrices ``weight * root.T * factor * root``.

    The weight is positive, and the factor is 1 or one of the set's inequalities.
    """

    weight: sp.Expr
    root: sp.Expr | sp.Matrix
    factor: sp.Expr | sp.Matrix

    def expression(self) -> sp.Expr | sp.Matrix:
        """The term in SymPy."""
        if not self.root.is_Matrix:
            return sp.Mul(self.weight, self.root**2, self.factor)
        return self.weight * self.root.T * self.factor * self.root

    def weighted_root(self) -> sp.Expr | sp.Matrix:
        """``sqrt(weight) * root``."""
        if not self.weight.is_Rational or self.weight.p * self.weight.q < _LONGEST_FACTORED:
            return sp.sqrt(self.weight) * self.root
        times = partial(sp.Mul, sp.sqrt(self.weight, evaluate=False), evaluate=False)
        if self.root.is_Matrix:
            return self.root.applyfunc(lambda entry: entry and times(entry))
        return times(self.root)


@dataclass(frozen=True, repr=False)
class Decomposition:
    """A sum of `squares`, plus a (multiplier, equality) product for each of `multiples`.

    Each square has a `weight`, a `root`, and the `factor` of the set that it multiplies.

    Examples
    --------
    >>> [(square.weight, square.root) for square in sm.certify(x**2 + 4).decomposition().squares]
    [(4, 1), (1, x)]
    """

    squares: tuple[Square, ...]
    multiples: tuple[tuple[sp.Expr | sp.Matrix, sp.Expr], ...]
    shape: tuple[int, int] | None

    def expression(self) -> sp.Expr | sp.Matrix:
        """The sum in SymPy, not expanded."""
        terms = [square.expression() for square in self.squares]
        terms += [multiplier * equality for multiplier, equality in self.multiples]
        if self.shape is None:
            return sp.Add(*(term[0, 0] if term.is_Matrix else term for term in terms))
        return sum(terms, sp.zeros(*self.shape))

    def __repr__(self) -> str:
        """With a few digits for each long number, and then marked as rounded."""
        text, is_rounded = self._written(partial(sp.sstr, full_prec=False), "({})", "*", "**2")
        return f"{text} (rounded)" if is_rounded else text

    def _latex(self, _printer: object = None) -> str:
        text, is_rounded = self._written(latex, r"\left({}\right)", " ", "^{2}")
        return rf"{text} \quad \text{{(rounded)}}" if is_rounded else text

    def _repr_latex_(self) -> str:
        return rf"$\displaystyle {self._latex()}$"

    def _written(
        self, write: Callable[[sp.Expr], str], brackets: str, times: str, squared: str
    ) -> tuple[str, bool]:
        """Each term as a product of its factors."""
        roundings = []

        def factor(value: sp.Expr | sp.Matrix, power: str = "") -> str:
            value = value[0, 0] if value.is_Matrix and value.shape == (1, 1) else value
            short, is_rounded = with_few_digits(value, _SHOWN_DIGITS)
            roundings.append(is_rounded)
            is_bare = short.is_Symbol or short.is_Matrix or not (power or short.is_Add)
            return (write(short) if is_bare else brackets.format(write(short))) + power

        terms = []
        for square in self.squares:
            parts = [] if square.weight == 1 else [factor(square.weight)]
            if square.root.is_Matrix and square.root.shape != (1, 1):
                transposed = [factor(square.root.T)]
                middle = [] if square.factor == 1 else [factor(square.factor)]
                parts += [*transposed, *middle, factor(square.root)]
            else:
                parts += [] if square.root == 1 else [factor(square.root, squared)]
                parts += [] if square.factor == 1 else [factor(square.factor)]
            terms.append(times.join(parts) or "1")
        terms += [times.join(map(factor, pair)) for pair in self.multiples]
        return " + ".join(terms) or "0", any(roundings)


def _monomial(offsets: Sequence[sp.Expr], element: Element) -> sp.Expr:
    return sp.Mul(*(offsets[k] for k in element.factors))


def _number(value: fmpq, exact: bool) -> sp.Expr:
    return sympy_rational(value) if exact else sp.Float(float(value))


def plain_gram(
    offsets: Sequence[sp.Expr], constraint: Constraint, parts: Sequence[Part], exact: bool
) -> tuple[sp.Matrix, sp.Matrix]:
    """All plain blocks as one Gram matrix, and its basis of monomials in the `offsets`."""
    plain = [part for part in parts if part.factor == 0]
    elements = {element for part in plain for element in part.basis}
    place = {
        e: k
        for k, e in enumerate(sorted(elements, key=lambda e: (e.row, len(e.factors), e.factors)))
    }
    gram = np.full((len(place),) * 2, fmpq(0), dtype=object)
    for part in plain:
        where = np.array([place[element] for element in part.basis], dtype=np.int64)
        np.add.at(gram, np.ix_(where, where), part.matrix)
    basis = sp.zeros(len(place), constraint.matrix.shape[0])
    for element, k in place.items():
        basis[k, element.row] = _monomial(offsets, element)
    return sp.Matrix(*gram.shape, [_number(value, exact) for value in gram.flat]), basis


def decompose(
    offsets: Sequence[sp.Expr],
    constraint: Constraint,
    parts: Sequence[Part],
    factors: Sequence[PolyMatrix],
    margin: fmpq | None,
    exact: bool,
) -> Decomposition:
    """Factorise each Gram matrix. A strict constraint's margin becomes a square of its own."""
    size, is_scalar = constraint.matrix.shape[0], constraint.matrix.is_scalar
    squares, multiples = [], []
    if margin is not None:
        units = [Part(0, (Element(row, 0, ()),), np.array([margin])) for row in range(size)]
        parts = [*parts, *units]
    for part in parts:
        factor = factors[part.factor]
        monomials = [_monomial(offsets, element) for element in part.basis]
        condition = factor[0, 0].to_sympy() if factor.shape == (1, 1) else factor.to_sympy()
        if constraint.domain.is_equality(part.factor):
            half = _placed(
                part, [_number(v, exact) / 2 for v in part.entries], monomials, (size, size)
            )
            multiples.append(((half + half.T)[0, 0] if is_scalar else half + half.T, condition))
            continue
        for weight, row in (pivots if exact else _eigenpairs)(part.matrix):
            root = _placed(part, row, monomials, (factor.shape[0], size))
            squares.append(
                Square(weight, root[0, 0] if is_scalar and len(root) == 1 else root, condition)
            )
    return Decomposition(tuple(squares), tuple(multiples), None if is_scalar else (size, size))


def multiplier_of(
    offsets: Sequence[sp.Expr], constraint: Constraint, parts: Sequence[Part], exact: bool
) -> sp.Expr | sp.Matrix:
    """The sum of some parts that multiply one scalar condition, without that condition."""
    total = sp.zeros(*constraint.matrix.shape)
    for part in parts:
        if constraint.domain.is_equality(part.factor):
            monomials = [_monomial(offsets, element) for element in part.basis]
            halves = [_number(value, exact) / 2 for value in part.entries]
            half = _placed(part, halves, monomials, total.shape)
            total += half + half.T
        else:
            gram, basis = plain_gram(offsets, constraint, [replace(part, factor=0)], exact)
            total += basis.T * gram * basis
    return total[0, 0].expand() if total.shape == (1, 1) else total.expand()


def _placed(
    part: Part,
    coefficients: Sequence[sp.Expr],
    monomials: Sequence[sp.Expr],
    shape: tuple[int, int],
) -> sp.Matrix:
    summands: dict[tuple[int, int], list[sp.Expr]] = defaultdict(list)
    for element, coefficient, monomial in zip(part.basis, coefficients, monomials, strict=True):
        summands[element.slot, element.row] += [coefficient * monomial] if coefficient else []
    return sp.Matrix(*shape, lambda i, j: sp.Add(*summands[int(i), int(j)]))


def pivots(gram: Objects) -> Iterator[tuple[sp.Expr, list[sp.Expr]]]:
    """The exact ``L D L'`` factorisation of a PSD matrix, one nonzero pivot at a time.

    Bareiss's form keeps the numbers whole, so that only the results need cancelling.
    """
    whole, denominator = fmpq_mat(*gram.shape, gram.ravel().tolist()).numer_denom()
    lower = [row[: k + 1] for k, row in enumerate(whole.tolist())]
    previous = fmpz(1)
    while lower:
        last = lower.pop()
        if not (pivot := last[-1]):
            continue
        row = [sympy_rational(fmpq(entry, pivot)) for entry in last]
        weight = sympy_rational(fmpq(pivot, previous * denominator))
        yield weight, row + [sp.S.Zero] * (len(gram) - len(row))
        lower = [
            [
                (pivot * entry - share * other) // previous
                for entry, other in zip(line, last, strict=False)
            ]
            for line, share in zip(lower, last, strict=False)
        ]
        previous = pivot


def _eigenpairs(gram: Objects) -> Iterator[tuple[sp.Expr, list[sp.Expr]]]:
    values, vectors = np.linalg.eigh(floats(gram.ravel()).reshape(gram.shape))
    for value, vector in zip(values[::-1], vectors.T[::-1], strict=True):
        if value > 0:
            yield sp.Float(value), [sp.Float(entry) for entry in vector]
