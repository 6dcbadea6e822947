"""The checker. It needs only Python's standard library, and it never rounds.

Usage: python -m sosmodel.check FILE, or python check.py FILE with a copy of this file alone.
It prints what a file from an answer's `save` establishes and exits with 0, or else exits with 1.
A file may ask for work in proportion to its length; --unlimited before FILE lifts that limit.

Only whole numbers and fractions occur. Whatever is not a known step of a proof is rejected.
The package proves its own answers with the first six parts of this file. Part seven reads files.
To trust a file, read part seven and the parts that its format needs:

    format   what it states                                          parts
    1        a program                                               1, 2
    11       a program whose constraints conflict at some points     1, 2
    2        an inequality of quotients                              1, 3
    3, 8     a region of attraction                                  1, 3, 6
    4        safety, for solutions that meet no pole                 1, 3, 6
    7        safety, and that no solution meets a pole               1, 3, 6
    5        a formula, where all of its terms are defined           1, 3, 4, 5
    6        a formula, wherever its defined terms decide it         1, 3, 4, 5
    9, 10    a region, and safety, for a map or a field of formulas  1, 3, 4, 5, 6
"""

import json
import os
import re
import sys
import traceback
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from contextvars import ContextVar
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal, Inexact
from fractions import Fraction
from functools import lru_cache, partial, reduce
from io import TextIOWrapper
from itertools import combinations_with_replacement, groupby, product
from math import factorial, isqrt, lcm, prod
from operator import mul
from typing import NamedTuple, TypeAlias, TypeVar

Monomial: TypeAlias = tuple[int, ...]  # the numbers of its symbols, in order and with repeats
Polynomial: TypeAlias = dict[Monomial, Fraction]
Place: TypeAlias = tuple[int, int, Monomial]  # a row, a column and a monomial
Matrix: TypeAlias = dict[Place, Fraction]
Interval: TypeAlias = tuple[Fraction, Fraction]
Box: TypeAlias = dict[int, Interval]
_Kind = TypeVar("_Kind")
_SENSES = (">=", ">", "==")


class NotProved(Exception):
    """The evidence does not establish the claim. The message says where it fails."""


class Part(NamedTuple):
    """What multiplies one factor: 1 for the number 0, or else that condition of the set.

    `entries` is the upper triangle of Q, row by row, and a basis element (row, slot, monomial)
    stands for ``y[row] * monomial`` in row `slot` of B. For an equality, `entries` has the
    coefficients of ``y[row] * y[slot] * monomial`` in m.
    """

    factor: int
    basis: Sequence[Place]
    entries: Sequence[Fraction]


def require(condition: object, fault: str) -> None:
    """Raise NotProved with this fault unless the condition holds."""
    if not condition:
        raise NotProved(fault)


# Long loops tell this function their steps first, so that it can stop the checker by raising.
# A step is one product of two short terms.
METER: ContextVar[Callable[[int], None]] = ContextVar("meter", default=lambda _steps: None)


def _spend(steps: int) -> None:
    METER.get()(steps)


def _length(value: Fraction) -> int:
    """A product of two numbers costs about the product of their lengths, in steps."""
    return 1 + (value.numerator.bit_length() + value.denominator.bit_length()) // 1000


def _weight(terms: Iterable[tuple[Monomial, Fraction]]) -> int:
    """A product of two sums of terms costs about the product of their weights, in steps."""
    return sum(_length(value) + len(monomial) // 50 for monomial, value in terms)


def _over(top: Fraction, bottom: Fraction | int) -> Fraction:
    """Divide exactly. Between two whole numbers, Python's own division would give a float."""
    if not (isinstance(top, int) and isinstance(bottom, int)):
        return top / bottom
    return Fraction(top, bottom) if top % bottom else top // bottom


# Part one: certificates.
#
# A symmetric matrix F(x) is positive semidefinite on the set {G_j(x) >= 0, h_k(x) = 0} if
#
#     y' F y  =  b' Q b  +  sum of <B_j' Q_j B_j, G_j>  +  sum of m_k h_k
#
# as polynomials in x and y, where every Q is positive semidefinite. A polynomial is the 1 x 1 case.
# A product of scalar G_j may count as one more of them.


def is_psd(matrix: Sequence[Sequence[Fraction]], work: int | None = None) -> bool:
    """Whether a symmetric matrix is positive semidefinite.

    With a limit on the `work`, a large and nearly singular one counts as not shown to be.
    """
    if len(matrix) == 1:
        return matrix[0][0] >= 0
    kept = [i for i, row in enumerate(matrix) if any(row)]
    upper = [[matrix[i][j] for j in kept[k:]] for k, i in enumerate(kept)]
    if any(row[0] <= 0 for row in upper):
        return False
    if len(upper) < 3:
        return len(upper) < 2 or upper[0][0] * upper[1][0] >= upper[0][1] ** 2
    if sum(_length(row[0]) for row in upper) < 8:  # With so few short numbers, that is quicker.
        return _eliminates(upper, work)
    for bits in (56, 240, 960):  # With 56, an entry is two of Python's digits.
        if _factorises(upper, bits, -1):
            return True
        if not _factorises(upper, bits, +1):
            return False
    return _eliminates(upper, work)


def _factorises(upper: list[list[Fraction]], bits: int, side: int) -> bool:
    """Whether Cholesky's method in integers succeeds, with the diagonal moved to one side.

    The diagonal is scaled to below 4**(bits + 1). Then all the rounding in one entry is below
    2**(bits + 4), and the move outweighs that of a whole row. So success after a move down shows
    that the matrix is definite, and failure after a move up shows that it is not semidefinite.
    """
    halves = [(r[0].numerator.bit_length() - r[0].denominator.bit_length()) // 2 for r in upper]
    width = (2 * bits + len(upper).bit_length()) // 8 + 2  # in bytes; it holds any inner product
    factor: list[list[int]] = [[] for _ in upper]
    columns: list[int] = []  # Each is one long number, so that a row takes one product for each.
    for i, row in enumerate(upper):
        _spend(len(row) * (i + 1) * bits // 1000)
        products = _digits(sum(map(mul, factor[i], columns)), len(row), width)
        rest = []
        for j, entry in enumerate(row, start=i):
            shift = 2 * bits - halves[i] - halves[j]
            scaled = (entry.numerator << max(shift, 0)) // (entry.denominator << max(-shift, 0))
            rest.append(int(scaled) - products[j - i])
        pivot = rest[0] + side * (len(upper) << bits + 4)
        if pivot <= 0:
            return False
        root = isqrt(pivot)
        column = [value // root for value in rest[1:]]
        if max(map(abs, column), default=0) >> bits + 2:  # Its square would outweigh a pivot.
            return False
        for line, value in zip(factor[i + 1 :], column, strict=True):
            line.append(value)
        columns.append(_long_number(column, width))
    return True


def _long_number(digits: Sequence[int], width: int) -> int:
    """The number with these digits of either sign, the highest first, in base 256**width."""
    half = 1 << 8 * width - 1
    raised = b"".join([(digit + half).to_bytes(width) for digit in digits])
    return int.from_bytes(raised) - int.from_bytes(half.to_bytes(width) * len(digits))


def _digits(number: int, count: int, width: int) -> list[int]:
    """The last `count` digits of a `_long_number`, if each is below half of the base in size."""
    half = 1 << 8 * width - 1
    raised = number + int.from_bytes(half.to_bytes(width) * count)
    text = (raised & (1 << 8 * width * count) - 1).to_bytes(width * count)
    return [int.from_bytes(text[k : k + width]) - half for k in range(0, len(text), width)]


def _eliminates(upper: list[list[Fraction]], work: int | None) -> bool:
    """Whether exact elimination, in Bareiss's form without fractions, meets no negative pivot."""
    scale, previous = lcm(*{int(entry.denominator) for row in upper for entry in row}), 1
    rows = [[entry.numerator * (scale // entry.denominator) for entry in row] for row in upper]
    if work is not None and len(rows) ** 4 * max(row[0] for row in rows).bit_length() > work:
        return False
    while rows:
        (pivot, *top), *rows = rows
        if pivot < 0 or (pivot == 0 and any(top)):
            return False
        if pivot:
            _spend(len(rows) ** 2 * (1 + pivot.bit_length() // 4000) ** 2)
            rows = [
                [(pivot * entry - top[i] * top[j]) // previous for j, entry in enumerate(row, i)]
                for i, row in enumerate(rows)
            ]
            previous = pivot
    return True


def _pairs(part: Part) -> Iterator[tuple[int, int]]:
    return combinations_with_replacement(range(len(part.basis)), 2)


def _place(first: int, second: int, monomial: Monomial) -> Place:
    ordered = tuple(sorted(monomial))
    return (first, second, ordered) if first <= second else (second, first, ordered)


def left_over(
    subject: Matrix, factors: Sequence[Matrix], free: Sequence[bool], parts: Iterable[Part]
) -> Matrix:
    """The coefficients of ``y' F y`` less the parts. `free` marks the factors that are zero."""
    rest = {(i, j, m): c if i == j else 2 * c for (i, j, m), c in subject.items() if i <= j}
    entries: list[dict[tuple[int, int], list[tuple[Monomial, Fraction]]]] = []
    for factor in factors:
        entries.append(defaultdict(list))
        for (i, j, monomial), value in factor.items():
            entries[-1][i, j].append((monomial, value))
    weights = [max(map(_weight, polynomial.values()), default=0) for polynomial in entries]

    def subtract(place: Place, value: Fraction) -> None:
        rest[place] = rest.get(place, 0) - value

    for part in parts:
        size = len(part.basis)
        require(0 <= part.factor < len(factors), "a part multiplies no condition of the set")
        count = size if free[part.factor] else size * (size + 1) // 2
        require(len(part.entries) == count, "a part's entries do not fit its basis")
        # Steps are counted for each entry, with its longest monomial and its longest number.
        longest = max(map(_length, part.entries), default=1)
        longest += max((len(monomial) for _, _, monomial in part.basis), default=0) // 25
        steps = longest * weights[part.factor]
        if free[part.factor]:
            for (row, slot, element_monomial), entry in zip(part.basis, part.entries, strict=True):
                _spend(steps)
                for monomial, value in entries[part.factor][0, 0]:
                    subtract(_place(row, slot, element_monomial + monomial), entry * value)
            continue
        for (i, j), entry in zip(_pairs(part), part.entries, strict=True):
            if i == j:
                _spend(steps * (size - i))
            (row, slot, left), (col, other, right) = part.basis[i], part.basis[j]
            if not entry:
                continue
            multiple = entry if i == j else entry + entry
            pair = left + right
            for monomial, value in entries[part.factor][slot, other]:
                subtract(_place(row, col, pair + monomial), multiple * value)
    return {place: value for place, value in rest.items() if value}


def absorb(
    rest: Matrix,
    free: Sequence[bool],
    parts: Sequence[Part],
    error_bound: Matrix | None = None,
    work: int | None = None,
) -> list[Part]:
    """Move what is left over into the plain Gram matrices, and require that all are PSD.

    Each coefficient of `rest` may be off by its `error_bound`, as with irrational data. The result
    has the parts for which the identity is exact.
    """
    error_bound = error_bound or {}
    grams = {k: _unpacked(part) for k, part in enumerate(parts) if not free[part.factor]}
    homes: dict[Place, tuple[Fraction, int, int, int]] = {}
    for k, gram in grams.items():
        if parts[k].factor != 0 or not (rest or error_bound):
            continue
        for i, j in _pairs(parts[k]):
            (row, slot, left), (col, other, right) = parts[k].basis[i], parts[k].basis[j]
            place = _place(row, col, left + right)
            if slot == other == 0 and (place in rest or place in error_bound):
                room = gram[i][i] * gram[j][j]  # Any home is sound, and the roomiest is best.
                if place not in homes or room > homes[place][0]:
                    homes[place] = (room, k, i, j)
    require(homes.keys() == rest.keys() | error_bound.keys(), "a coefficient is not matched")
    for place, value in rest.items():
        _, k, i, j = homes[place]
        grams[k][i][j] = grams[k][j][i] = grams[k][i][j] + (value if i == j else _over(value, 2))
    exact = [
        Part(part.factor, part.basis, [grams[k][i][j] for i, j in _pairs(part)])
        if k in grams
        else part
        for k, part in enumerate(parts)
    ]
    for place, size in error_bound.items():  # This much off the diagonal outweighs any such error.
        _, k, i, j = homes[place]
        grams[k][i][i] -= size
        grams[k][j][j] -= size
    for gram in grams.values():
        require(is_psd(gram, work), "a Gram matrix is not shown positive semidefinite")
    return exact


def _unpacked(part: Part) -> list[list[Fraction]]:
    gram = [list(part.entries[: len(part.basis)]) for _ in part.basis]
    for (i, j), entry in zip(_pairs(part), part.entries, strict=True):
        gram[i][j] = gram[j][i] = entry
    return gram


# Part two: relations, and what substituting in them gives.


class Relation(NamedTuple):
    """``matrix <sense> 0``, with the sense ">=", ">" or "=="; the order is the semidefinite."""

    matrix: Matrix
    size: int
    sense: str

    def at(self, images: Mapping[int, Polynomial]) -> "Relation":
        """The relation with these polynomials in place of some symbols."""
        matrix: Matrix = defaultdict(Fraction)
        for (i, j, monomial), coefficient in self.matrix.items():
            terms = {tuple(k for k in monomial if k not in images): coefficient}
            for image in (images[k] for k in monomial if k in images):
                terms = _times(terms, image)
            for term, value in terms.items():
                matrix[i, j, term] += value
        return self._replace(matrix={place: value for place, value in matrix.items() if value})

    def holds(self) -> bool:
        """Whether a relation between numbers is true."""
        require(not any(monomial for _, _, monomial in self.matrix), "a symbol has no value")
        require(self.sense in _SENSES, "a relation has no known sense")
        lines, zero = range(self.size), Fraction(0)
        rows = [[self.matrix.get((i, j, ()), zero) for j in lines] for i in lines]
        if self.sense == "==":
            return not any(map(any, rows))
        # A semidefinite matrix is definite if no pivot is zero.
        return is_psd(rows) and (self.sense == ">=" or _is_regular(rows))


def _is_regular(rows: list[list[Fraction]]) -> bool:
    while rows and rows[0][0]:
        (pivot, *top), *rows = rows
        _spend((len(rows) * _length(pivot)) ** 2)
        slopes = [_over(entry, pivot) for entry in top]
        rows = [[a - row[0] * b for a, b in zip(row[1:], slopes, strict=True)] for row in rows]
    return not rows


# Part three: proofs by cases, that no point meets some facts.


class Fact(NamedTuple):
    """``p <sense> 0``. Steps name facts by their place, and add new ones at the end."""

    p: Polynomial
    sense: str


class Term(NamedTuple):
    """Some facts times a sum of squares; or, with an equation among them, any polynomial."""

    facts: tuple[int, ...]
    basis: Sequence[Place]
    entries: Sequence[Fraction]


class Identity(NamedTuple):
    """``margin * (a product of strict facts) + terms = 0``. The bases count from the `centre`."""

    positive: tuple[int, ...]
    margin: Fraction
    centre: Mapping[int, Fraction]
    terms: Sequence[Term]


class Charged(NamedTuple):
    """The terms add up to less than 0, wherever the variables are in their `ranges`."""

    centre: Mapping[int, Fraction]
    terms: Sequence[Term]


class Split(NamedTuple):
    """Either ``-p > 0``, or ``p >= 0``."""

    p: Polynomial
    negative: "Proof"
    otherwise: "Proof"


class Cases(NamedTuple):
    """An equation divides into these factors, so one of them is 0."""

    equation: int
    factors: Sequence[Polynomial]
    proofs: Sequence["Proof"]


class Both(NamedTuple):
    """Two facts add up to 0, so the first is 0."""

    first: int
    second: int
    then: "Proof"


class Change(NamedTuple):
    """A variable becomes a multiple of itself plus a polynomial in the others."""

    variable: int
    image: Polynomial
    then: "Proof"


class Largest(NamedTuple):
    """Among the facts that cycling these variables keeps, the first variable can be the largest."""

    cycle: tuple[int, ...]
    then: "Proof"


class Nonzero(NamedTuple):
    """The origin fails a fact, so the squares of the undefined variables have a positive sum."""

    then: "Proof"


class Keep(NamedTuple):
    """A step that keeps only these facts, which may hold only the first `variables`."""

    facts: tuple[int, ...]
    variables: int
    then: "Proof"


class Taylor(NamedTuple):
    """A defined variable ``t = f(u)`` becomes a polynomial in ``u - centre``, plus a remainder.

    The variable then stands for the remainder, which lies within `bounds` wherever the other
    variables are in their `ranges`. If `is_sharp`, the remainder is the variable times the next
    power of ``u - centre``, as in Lagrange's form, and so is exactly 0 at the centre. If a
    coefficient is not exact, as for sin about 1, a tiny number is added to that power: the `dust`.
    """

    variable: int
    centre: Fraction
    coefficients: Sequence[Fraction]
    is_sharp: bool
    bounds: Interval
    then: "Proof"


Proof: TypeAlias = (
    Identity | Charged | Split | Cases | Both | Change | Largest | Nonzero | Keep | Taylor
)


class Definition(NamedTuple):
    """What a variable stands for: a function of a polynomial in the variables before it.

    The `function` is one of FUNCTIONS, or a whole number n for the power 1/n. So -1 is the
    reciprocal. Of the real roots, the one with the sign of the polynomial `sign` is meant.
    """

    function: str | int
    argument: Polynomial
    sign: Polynomial


Definitions: TypeAlias = Mapping[int, Definition]
FUNCTIONS = ("exp", "log", "sin", "cos", "atan")
_ONE: Polynomial = {(): 1}  # type: ignore[dict-item]  # It multiplies any kind of fraction.
_ZERO = 0 * _ONE[()]
_DENIAL = {">=": ">", ">": ">="}  # what holds for -p, if this does not for p


def _variable(k: int) -> Polynomial:
    return {(k,): _ONE[()]}


def _sum(parts: Iterable[Polynomial]) -> Polynomial:
    total: Polynomial = {}
    for monomial, value in (term for part in parts for term in part.items()):
        total[monomial] = total[monomial] + value if monomial in total else value
    return {monomial: value for monomial, value in total.items() if value}


def _times(left: Polynomial, right: Polynomial) -> Polynomial:
    total: Polynomial = {}
    weight = _weight(right.items())
    for m, a in left.items():
        _spend(_weight([(m, a)]) * weight)
        for n, b in right.items():
            monomial = tuple(sorted(m + n))
            total[monomial] = total[monomial] + a * b if monomial in total else a * b
    return {monomial: value for monomial, value in total.items() if value}


def _product(factors: Iterable[Polynomial]) -> Polynomial:
    return reduce(lambda total, factor: _times(factor, total), factors, _ONE)


def _negated(p: Polynomial) -> Polynomial:
    return {monomial: -value for monomial, value in p.items()}


def _composed(p: Polynomial, images: Mapping[int, Polynomial]) -> Polynomial:
    """Horner's rule in one variable after another, so no image may hold a later one."""
    for k, image in images.items():
        _spend(_weight(p.items()))
        rows: dict[int, Polynomial] = defaultdict(dict)
        for monomial, value in p.items():
            rows[monomial.count(k)][tuple(j for j in monomial if j != k)] = value
        p = {}
        for power in range(max(rows, default=0), -1, -1):
            p = _sum([_times(image, p), rows[power]])
    return p


def about(p: Polynomial, centre: Mapping[int, Fraction]) -> Polynomial:
    """The polynomial in variables that count from this point."""
    used = {k for monomial in p for k in monomial if k in centre}
    return _composed(p, {k: {(k,): _ONE[()], (): centre[k]} for k in used})


def _value(p: Polynomial, point: Mapping[int, Fraction]) -> Fraction:
    total = _ZERO
    for monomial, value in p.items():
        factors = [value, *(point[k] for k in monomial)]
        _spend(sum(map(_length, factors)) ** 2 // 100 + _length(total) ** 2)
        total += prod(factors)
    return total


def _holds(value: Fraction, sense: str) -> bool:
    return {">=": value >= 0, ">": value > 0, "==": value == 0}[sense]


def require_empty(
    facts: list[Fact],
    proof: Proof,
    count: int,
    work: int | None = None,
    definitions: Definitions | None = None,
) -> None:
    """Raise NotProved unless the proof shows that no point in `count` variables meets the facts.

    With `definitions`, that is shown only of the points where those variables have their values.
    """
    require(all(sense in _SENSES for _, sense in facts), "a fact has no known sense")
    pending = [(facts, proof, count, definitions or {})]  # A proof may be too deep to recurse.
    while pending:
        known, step, variables, defined = pending.pop()
        if isinstance(step, Identity):
            exact_parts(known, step, work)
        elif isinstance(step, Charged):
            least = least_left(known, step, ranges(known), work)
            require(least > 0, "what is left over is not shown to be positive")
        else:
            following = list(branches(known, step, variables, defined))
            pending += [(*branch, *after(step, variables, defined)) for branch in following]


def after(step: Proof, count: int, definitions: Definitions) -> tuple[int, Definitions]:
    """The number of variables after a step, and the definitions that still hold then.

    A definition survives a step only if its variable and its argument keep their values.
    """
    match step:
        case Split() | Cases() | Both() | Nonzero():  # They only add facts, so all survive.
            return count, definitions
        case Change() | Largest():  # They move the point, so none survives.
            return count, {}
        case Keep(_, left, _):  # An argument holds only earlier variables, which are kept too.
            return left, {k: defined for k, defined in definitions.items() if k < left}
        case Taylor(moved, _, coefficients, _, _, _):
            if not coefficients:  # The remainder is then the function itself.
                return count, definitions
            return count, {
                k: Definition(function, argument, sign)
                for k, (function, argument, sign) in definitions.items()
                if not any(moved in monomial for monomial in [(k,), *argument, *sign])
            }
    raise NotProved("that is no step of a proof")


def ranges(facts: Sequence[Fact]) -> Box:
    """The variables with two ends, by linear facts in one of them and by upright ellipsoids."""
    lows: dict[int, list[Fraction]] = defaultdict(list)
    highs: dict[int, list[Fraction]] = defaultdict(list)
    for p in [*(p for p, _ in facts), *(_negated(p) for p, sense in facts if sense == "==")]:
        _spend(_weight(p.items()))
        varying = [m for m in p if m]
        if len(varying) == 1 and len(m := varying[0]) == 1:
            (lows if p[m] > 0 else highs)[m[0]].append(_over(-p.get((), _ZERO), p[m]))
        elif all(m in ((m[0],), (m[0], m[0])) and p.get((m[0], m[0]), 0) < 0 for m in varying):
            axes = {m[0] for m in varying}
            middle = {k: _over(-p.get((k,), _ZERO), 2 * p[k, k]) for k in axes}
            top = p.get((), _ZERO) - sum(p[k, k] * c * c for k, c in middle.items())
            for k, c in middle.items():
                radius = _over(top, -p[k, k])
                if radius > 0:  # Its root, from above.
                    scale = int(radius.denominator) << 32
                    radius = _over(radius * scale, isqrt(int(radius.numerator) * scale << 32))
                lows[k].append(c - radius)
                highs[k].append(c + radius)
    return {k: (max(lows[k]), min(highs[k])) for k in lows.keys() & highs.keys()}


def least_left(
    facts: Sequence[Fact], proof: Charged, box: Box, work: int | None = None
) -> Fraction:
    """A number that minus the terms' sum reaches, wherever the variables are in the box."""
    rest, free, parts = _left_by(facts, {}, (), proof.centre, proof.terms)
    absorb({}, free, parts, None, work)
    reach = {
        k: max(proof.centre.get(k, 0) - low, high - proof.centre.get(k, 0), 0 * low)
        for k, (low, high) in box.items()
    }
    least = rest.pop((0, 0, ()), _ZERO)
    for (_, _, monomial), value in rest.items():
        require(reach.keys() >= set(monomial), "what is left over has an unbounded variable")
        least -= _value({monomial: abs(value)}, reach)
    return least


def exact_parts(facts: Sequence[Fact], proof: Identity, work: int | None = None) -> list[Part]:
    """Check an identity as `absorb` does, and return a part for each of its terms."""
    is_strict = proof.margin > 0 and all(facts[k].sense == ">" for k in proof.positive)
    require(is_strict, "an identity's product is not positive")
    left = _left_by(facts, {(): -proof.margin}, proof.positive, proof.centre, proof.terms)
    return absorb(*left, None, work)


def _left_by(
    facts: Sequence[Fact], scale: Polynomial, which: tuple[int, ...],
    centre: Mapping[int, Fraction], terms: Sequence[Term],
) -> tuple[Matrix, list[bool], list[Part]]:  # fmt: skip
    """A multiple of a product of facts less the terms, about the centre; and those as parts."""
    number = {cited: k for k, cited in enumerate(dict.fromkeys([(), *(t.facts for t in terms)]))}
    moved = {k: about(facts[k].p, centre) for k in {k for cited in (which, *number) for k in cited}}
    products = [_product([scale, *map(moved.__getitem__, which)])]
    products += [_product(map(moved.__getitem__, cited)) for cited in number]
    subject, *factors = ({(0, 0, m): c for m, c in p.items()} for p in products)
    free = [any(facts[k].sense == "==" for k in cited) for cited in number]
    parts = [Part(number[term.facts], term.basis, term.entries) for term in terms]
    return left_over(subject, factors, free, parts), free, parts


def branches(
    facts: list[Fact], step: Proof, count: int, definitions: Definitions | None = None
) -> Iterator[tuple[list[Fact], Proof]]:
    """Yield a step's branches. If a point meets the facts, some point meets a branch's."""
    match step:
        case Split(p, negative, otherwise):
            yield [*facts, Fact(_negated(p), ">")], negative
            yield [*facts, Fact(p, ">=")], otherwise
        case Cases(equation, factors, proofs):
            (h, sense), whole = facts[equation], _product(factors)
            is_factored = sense == "==" and _are_proportional(h, whole)
            require(is_factored, "the cases are not an equation's factors")
            yield from zip(([*facts, Fact(p, "==")] for p in factors), proofs, strict=True)
        case Both(first, second, then):
            require(not _sum([facts[first].p, facts[second].p]), "two facts do not cancel")
            yield [*facts, Fact(facts[first].p, "==")], then
        case Change(k, image, then):
            is_onto = [m for m in image if k in m] == [(k,)] and image[k,]
            require(is_onto, "a change of variables is not invertible")
            yield [Fact(_composed(p, {k: image}), sense) for p, sense in facts], then
        case Largest(cycle, then):
            require(len(set(cycle)) == len(cycle) > 1, "a cycle repeats a variable")
            turn = dict(zip(cycle, [*cycle[1:], cycle[0]], strict=True))
            kept, images = facts, facts
            for _ in cycle:
                _spend(sum(_weight(p.items()) + len(facts) // 10 for p, _ in facts))
                images = [Fact(_renamed(p, turn), sense) for p, sense in images]
                kept = [
                    f if g in facts else Fact({}, ">=") for f, g in zip(kept, images, strict=True)
                ]
            yield (
                [*kept, *(Fact({cycle[:1]: _ONE[()], (k,): -_ONE[()]}, ">=") for k in cycle[1:])],
                then,
            )
        case Nonzero(then):
            free = [k for k in range(count) if k not in (definitions or {})]
            origin = enclosed(dict.fromkeys(free, (Fraction(0), Fraction(0))), definitions or {})
            zeros = {k for k, ends in origin.items() if not any(ends)}
            left_of = ((p, {m for m in p if zeros.isdisjoint(m)}, sense) for p, sense in facts)
            fails = (
                not _holds(p.get((), Fraction(0)), sense)
                for p, monomials, sense in left_of
                if monomials <= {()}
            )
            require(any(fails), "the origin meets the facts")
            yield [*facts, Fact({(k, k): _ONE[()] for k in free}, ">")], then
        case Keep(which, left, then):
            kept = [facts[k] for k in which]
            _spend(sum(_weight(p.items()) for p, _ in kept))
            used = {k for p, _ in kept for monomial in p for k in monomial}
            require(max(used, default=0) < left <= count, "a fact that is kept loses a variable")
            yield kept, then
        case Taylor(k, centre, coefficients, is_sharp, (least, most), then):
            require(definitions and k in definitions, "that variable is not defined here")
            known = definitions or {}
            function, argument, sign = known[k]
            require(sign == _ONE, "a root with a sign has no expansion")
            within = span(argument, enclosed(ranges(facts), {j: known[j] for j in known if j < k}))
            low, high = remainder(function, within, centre, coefficients, is_sharp)
            require(_fraction(least) <= low and high <= _fraction(most), "a bound is too narrow")
            offset = _minus(argument, {(): centre})
            t = _variable(k)
            image = t if is_sharp else {}
            for coefficient in reversed(coefficients):
                image = _sum([_times(image, offset), {(): coefficient}])
            weight = dust(function, centre, coefficients) if is_sharp else _ONE[()]
            moved = {k: _sum([image, {(k,): weight}])}
            ends = [Fact(_minus(t, {(): least}), ">="), Fact(_minus({(): most}, t), ">=")]
            yield [*(Fact(_composed(p, moved), sense) for p, sense in facts), *ends], then
        case _:
            raise NotProved("that is no step of a proof")


def _are_proportional(p: Polynomial, q: Polynomial) -> bool:
    """Whether each is a multiple of the other, and neither is 0."""
    if not p or p.keys() != q.keys():
        return False
    monomial = next(iter(p))
    return _times(p, {(): q[monomial]}) == _times(q, {(): p[monomial]})


def _renamed(p: Polynomial, names: Mapping[int, int]) -> Polynomial:
    return {tuple(sorted(names.get(k, k) for k in monomial)): c for monomial, c in p.items()}


class Quotients(NamedTuple):
    """``sum of numerator / (product of base ** power) <sense> 0``."""

    parts: Sequence[tuple[Polynomial, Sequence[tuple[Polynomial, int]]]]
    sense: str

    def at(self, point: Mapping[int, Fraction]) -> Fraction | None:
        """The value of the sum at a point; None if a denominator is 0 there."""
        total = _ZERO
        for top, powers in self.parts:
            bases = dict(enumerate(_value(base, point) for base, _ in powers))
            if not all(bases.values()):
                return None
            monomial = tuple(k for k, (_, power) in enumerate(powers) for _ in range(power))
            _spend(_length(total) ** 2)
            total += _over(_value(top, point), _value({monomial: _ONE[()]}, bases))
        return total

    def cleared(self) -> tuple[Polynomial, list[Polynomial]]:
        """The sum times an even power of each base, and those bases."""
        bases: list[Polynomial] = []
        for base in (base for _, powers in self.parts for base, _ in powers):
            _spend(len(bases) + len(self.parts))
            if base not in bases:
                bases.append(base)
        table = [
            [sum(k for b, k in powers if b == base) for base in bases] for _, powers in self.parts
        ]
        highest = [max(column) for column in zip(*table, strict=True)]
        tops = []
        for (top, _), row in zip(self.parts, table, strict=True):
            lacking = zip(bases, highest, row, strict=True)
            factors = [base for base, wanted, present in lacking for _ in range(wanted - present)]
            tops.append(_times(top, _product(factors)) if factors else top)
        odd = [base for base, power in zip(bases, highest, strict=True) if power % 2]
        return reduce(lambda total, base: _times(base, total), odd, _sum(tops)), bases


def facts_of(relations: Sequence[Quotients]) -> list[Fact]:
    """Each relation without its denominators, and then that no denominator is 0."""
    cleared = [relation.cleared() for relation in relations]
    facts = [Fact(p, relation.sense) for (p, _), relation in zip(cleared, relations, strict=True)]
    return facts + [Fact(_product([b, b]), ">") for _, bases in cleared for b in bases]


class Claim(NamedTuple):
    """An inequality holds where the conditions do and no denominator is 0."""

    variables: int
    claim: Quotients
    conditions: Sequence[Quotients]

    def facts(self) -> list[Fact]:
        """The facts of a counterexample: the conditions, the denial, and each base's square."""
        negated = [(_negated(top), powers) for top, powers in self.claim.parts]
        return facts_of([*self.conditions, Quotients(negated, _DENIAL[self.claim.sense])])

    def require_false_at(self, point: Mapping[int, Fraction]) -> None:
        """Raise NotProved unless the point is in the set, is no pole, and fails the claim."""
        for relation, truth in [
            (self.claim, False),
            *((condition, True) for condition in self.conditions),
        ]:
            value = relation.at(point)
            is_right = value is not None and _holds(value, relation.sense) == truth
            require(is_right, "the point is no counterexample")


# Part four: enclosures of the functions that definitions name.

_BITS, _DIGITS = 128, 40  # of a value that is not rational
_DUST = Fraction(1, 2**80)  # far below what floats resolve, and far above those values' errors
_MAX_EXPONENT = 20_000  # Its exp has under 9,999 digits.


def _fraction(value: Fraction) -> Fraction:
    """Python's own kind of fraction, for the one that the package computes with."""
    return Fraction(int(value.numerator), int(value.denominator))


def _hull(values: Iterable[Fraction]) -> Interval:
    listed = list(values)
    return min(listed), max(listed)


def _around(value: Fraction, error: Fraction) -> Interval:
    """An interval of short numbers that holds ``value +- error``."""
    unit = Fraction(1, 1 << _BITS)
    return (value - error) // unit * unit, -((-value - error) // unit) * unit


def span(p: Polynomial, box: Box) -> Interval:
    """An interval that holds every value of a polynomial on a box."""
    used = {k for monomial in p for k in monomial}
    require(box.keys() >= used, "a function's argument has an unbounded variable")
    ends = {k: _hull(map(_fraction, box[k])) for k in used}
    middle = {k: (low + high) / 2 for k, (low, high) in ends.items()}
    rest = about({monomial: _fraction(c) for monomial, c in p.items()}, middle)
    value = Fraction(rest.pop((), 0))
    error = _value({m: abs(c) for m, c in rest.items()}, {k: ends[k][1] - middle[k] for k in used})
    return value - error, value + error


def enclosed(box: Box, definitions: Definitions) -> Box:
    """The box, with a range for each defined variable for which one can be found."""
    box = dict(box)
    for k, (function, argument, sign) in sorted(definitions.items()):
        with suppress(NotProved):  # Then it stays unbounded, which no step takes for a bound.
            least, most = span(sign, box)
            require(least > 0 or most < 0, "a root's sign is not known")
            is_mirrored = most < 0 and function in range(1, 1 + _MAX_POWER, 2)
            within = span(_negated(argument) if is_mirrored else argument, box)
            low, high = coefficient_on(function, 0, within)
            box[k] = (low, high) if least > 0 else (-high, -low)
        _spend(1)  # If the fault was the limit on the work, this raises it again.
    return box


def remainder(
    function: str | int,
    within: Interval,
    centre: Fraction,
    coefficients: Sequence[Fraction],
    is_sharp: bool,
) -> Interval:
    """Bounds for the variable of a `Taylor` step, by Taylor's theorem, for arguments `within`."""
    centre, order = _fraction(centre), len(coefficients)
    low, high = _hull([*within, centre]) if coefficients else within
    last = coefficient_on(function, order, (low, high))
    errors, reach = _errors(function, centre, coefficients), max(centre - low, high - centre)
    error = Fraction(sum(size * reach**k for k, size in enumerate(errors)))
    if not is_sharp:
        error += max(map(abs, last)) * reach**order
        return -error, error
    if not any(errors):
        return last
    # With d**order >= 0, the quotient (r * d**order + e) / (d**order + dust) is a mean of r and
    # of e / dust. Here r is Lagrange's factor, and e is what the coefficients miss.
    require(order % 2 == 0, "a sharp expansion of odd order has a coefficient that is not exact")
    return _hull([*last, -error / _DUST, error / _DUST])


def dust(function: str | int, centre: Fraction, coefficients: Sequence[Fraction]) -> Fraction:
    """What a sharp `Taylor` step adds to its power: 0 if the coefficients are exact.

    It is the same kind of fraction as the centre.
    """
    is_exact = not any(_errors(function, _fraction(centre), coefficients))
    return _over(0 * centre + int(not is_exact), _DUST.denominator)


def _errors(
    function: str | int, centre: Fraction, coefficients: Sequence[Fraction]
) -> list[Fraction]:
    return [
        max(abs(end - _fraction(given)) for end in coefficient_on(function, k, (centre, centre)))
        for k, given in enumerate(coefficients)
    ]


def coefficient_on(function: str | int, k: int, within: Interval) -> Interval:
    """An interval that holds the k-th derivative over k!, at all arguments `within`."""
    low, high = within
    _spend(k * _length(low) * _length(high) + k * k // 100)
    if function in ("sin", "cos", "atan"):
        # The value in the middle, and the distance from there times a bound on the slope.
        least, most = _coefficient_at(function, k, (low + high) / 2)
        if function == "atan":
            slope = 1 / max(Fraction(1), low, -high) ** (k + 1)
        else:
            slope = Fraction(1, factorial(k))
        return least - slope * (high - low) / 2, most + slope * (high - low) / 2
    if function == -1:
        require(low > 0 or high < 0, "a reciprocal's argument may be 0")
    elif isinstance(function, int) and k == 0:  # A root is defined only from 0 on.
        low, high = max(low, Fraction(0)), max(high, Fraction(0))
    elif function != "exp":
        require(low > 0, "the argument of a root or a logarithm may not be positive")
    # Each derivative of these functions is monotone.
    return _hull(end for x in (low, high) for end in _coefficient_at(function, k, x))


def _coefficient_at(function: str | int, k: int, x: Fraction) -> Interval:
    if function in ("sin", "cos"):  # Each derivative is a quarter turn further.
        turns = k + (function == "cos")
        scale = Fraction((-1) ** (turns // 2), factorial(k))
        return _hull(scale * end for end in _value_at("cos" if turns % 2 else "sin", x))
    if k == 0:
        return _value_at(function, x)
    if function == "exp":
        return _hull(end / factorial(k) for end in _value_at(function, x))
    if isinstance(function, int):
        binomial = prod((Fraction(1, function) - j) / (j + 1) for j in range(k))
        return _hull(binomial * end / x**k for end in _value_at(function, x))
    if function == "log":
        return _hull([-((-1 / x) ** k) / k])
    real, imaginary = Fraction(1), Fraction(0)  # of (x + i)**k, as atan' is that of 1/(x - i)
    for _ in range(k):
        real, imaginary = real * x - imaginary, real + imaginary * x
    return _hull([-((-1 / (1 + x * x)) ** k) * imaginary / k])


@lru_cache(maxsize=1024)
def _value_at(function: str | int, x: Fraction) -> Interval:
    """An interval that holds the value. It is a single point if the value is rational."""
    if isinstance(function, int):
        return (1 / x, 1 / x) if function == -1 else _root(x, function)
    if function in ("exp", "log"):
        return _by_decimal(function, x, ROUND_FLOOR), _by_decimal(function, x, ROUND_CEILING)
    if function == "atan" and abs(x) > 1:
        pairs = product(_value_at("atan", x / abs(x)), _value_at("atan", 1 / x))
        return _hull(2 * eighth_turn - rest for eighth_turn, rest in pairs)
    near = _around(x, Fraction(0))[0]  # No slope is above 1, so this costs at most x - near.
    term = {"sin": near, "cos": Fraction(1), "atan": near / (1 + near**2)}[function]
    total, n = Fraction(0), int(function != "cos")
    while abs(term) * (1 << _BITS) > 1:
        _spend(_length(term) ** 2)
        total += term
        if function == "atan":  # Euler's series. Each term is less than half of the last.
            term *= (n + 1) * near**2 / ((n + 2) * (1 + near**2))
        else:  # Taylor's series. Its remainder is at most the next term.
            term *= -(near**2) / ((n + 1) * (n + 2))
        n += 2
    return _around(total, 2 * abs(term) + x - near)


def _by_decimal(function: str, x: Fraction, rounding: str) -> Fraction:
    """A bound from one side. Both functions rise, and `decimal` rounds them to the nearest."""
    require(function == "log" or x < _MAX_EXPONENT, "exp of so large a number is not computed")
    context = Context(prec=_DIGITS, rounding=rounding, Emin=-9999, Emax=9999)
    argument = context.divide(x.numerator, x.denominator)
    value = context.exp(argument) if function == "exp" else context.ln(argument)
    if context.flags[Inexact]:
        value = context.next_minus(value) if rounding == ROUND_FLOOR else context.next_plus(value)
    return Fraction(value)


def _root(x: Fraction, n: int) -> Interval:
    scale = x.denominator << _BITS
    _spend((n * (_length(x) + 1)) ** 2)
    power = x.numerator * scale**n // x.denominator
    root = 1 << -(-power.bit_length() // n)
    while root**n > power:  # Newton's method, which comes down to the whole part of the root
        _spend(n * _length(x))
        root = ((n - 1) * root + power // root ** (n - 1)) // n
    return Fraction(root, scale), Fraction(root + (root**n < power), scale)


# Part five: formulas with roots, absolute values, functions and connectives, as cases of facts.

Tree: TypeAlias = str | tuple["Tree", ...]  # a polynomial, or an operation's name and its operands
Leaves: TypeAlias = Callable[[object], Polynomial]  # It reads the polynomials of a tree.
_Base: TypeAlias = tuple[tuple[Monomial, Fraction], ...]  # a polynomial that can be a key
_Quotient: TypeAlias = tuple[Polynomial, dict[_Base, int]]
FALSE: Tree = (">", "0", "0")  # As a claim, it says that no point meets the conditions.
_MAX_WAYS = 200_000  # for connectives to be true or false; all are held in memory
_ALPHA = -1  # the number of the variable that stands for an algebraic number


class AlgebraicPoint(NamedTuple):
    """Coordinates that are polynomials in one number: a root, `between` two ends, of `equation`.

    Each polynomial is the list of its coefficients, from the constant on.
    """

    coordinates: Sequence[Sequence[Fraction]]
    equation: Sequence[Fraction]
    between: Interval


class Case(NamedTuple):
    """One way for a formula to fail.

    There the `conditions` and the `denials` hold, and so do the `provisos` under which each term
    is real, and each Abs, Min or Max is the operand that was chosen. None of the `poles` is 0.
    """

    conditions: Sequence[Quotients]
    denials: Sequence[Quotients]
    provisos: Sequence[Quotients]
    poles: Sequence[Polynomial]
    definitions: Definitions

    def stated(self) -> list[Fact]:
        """The conditions, denials and provisos without denominators; then each pole's square."""
        relations = [*self.conditions, *self.denials, *self.provisos]
        facts = [Fact(relation.cleared()[0], relation.sense) for relation in relations]
        return facts + [Fact(_product([base, base]), ">") for base in self.poles]

    def facts(self) -> list[Fact]:
        """What is stated, and then what is true of the defined variables wherever they are real."""
        facts = self.stated()
        for k, (function, u, sign) in self.definitions.items():
            t = _variable(k)
            if function == -1:
                facts.append(Fact(_minus(_times(t, u), _ONE), "=="))
            elif isinstance(function, int):
                facts.append(Fact(_minus({(k,) * function: _ONE[()]}, u), "=="))
                facts.append(Fact(_times(t, sign), ">="))
            elif function == "exp":  # It lies above its tangent at 0.
                facts += [Fact(t, ">"), Fact(_minus(t, _sum([u, _ONE])), ">=")]
            elif function == "log":  # It lies below its tangent at 1.
                facts.append(Fact(_minus(u, _sum([t, _ONE])), ">="))
            elif function in ("sin", "cos"):
                facts.append(Fact(_minus(_ONE, _times(t, t)), ">="))
            _spend(len(self.definitions))
            for j, other in self.definitions.items():
                if function == "sin" and other == ("cos", u, sign):
                    facts.append(Fact(_minus({(k, k): _ONE[()], (j, j): _ONE[()]}, _ONE), "=="))
        return facts

    def require_met_at(self, point: AlgebraicPoint) -> None:
        """Raise NotProved unless all that is stated holds at the point."""
        coordinates, equation = map(_in_alpha, point.coordinates), _in_alpha(point.equation)
        low, high = (_value(equation, {_ALPHA: end}) for end in point.between)
        require(len(max(equation)) > 0 >= low * high, "the equation has no root between the ends")
        images, top = dict(enumerate(coordinates)), max(equation)

        def at_point(p: Polynomial) -> Polynomial:
            """Reduce p by the equation, so that what is 0 at the root is seen to be."""
            used = {k for monomial in p for k in monomial}
            p = _composed(p, {k: images[k] for k in used & images.keys()})
            while high := {m[len(top) :]: c for m, c in p.items() if m[: len(top)] == top}:
                p = _minus(p, _product([high, equation, {(): _over(_ONE[()], equation[top])}]))
            return p

        defined = {
            k: Definition(function, at_point(u), at_point(sign))
            for k, (function, u, sign) in self.definitions.items()
        }
        box = enclosed({_ALPHA: point.between}, defined)
        require(box.keys() >= defined.keys(), "a term is not shown to be real at the point")
        for p, sense in self.stated():
            is_met = all(_holds(end, sense) for end in span(at_point(p), box))
            require(is_met, "the point is no counterexample")


def _in_alpha(coefficients: Sequence[Fraction]) -> Polynomial:
    _spend(len(coefficients) ** 2 // 50)
    return {(_ALPHA,) * k: c for k, c in enumerate(coefficients) if c}


def cases_of(count: int, leaves: Leaves, claim: Tree, conditions: Sequence[Tree]) -> Iterator[Case]:
    """Wherever the conditions are true and the claim is false, one of these cases is met.

    The formula has `count` variables. A relation with an undefined term is neither true nor false,
    and connectives follow Kleene's logic: one false operand makes "and" false, and one true operand
    makes "or" true, whatever the others are. So each case needs only its own relations' terms.
    """

    def as_it_is(relation: Tree, truth: bool) -> list[list[Tree]]:
        return [[relation if truth else ("not", relation)]]

    holding = _ways(("and", *conditions), True, as_it_is)
    failing = _ways(claim, False, as_it_is)
    for met, denied in product(holding, failing):
        yield from cases_where_defined(count, leaves, ("not", ("and", *denied)), met)


def cases_where_defined(
    count: int, leaves: Leaves, claim: Tree, conditions: Sequence[Tree]
) -> Iterator[Case]:
    """Wherever all terms are defined, the conditions hold and the claim fails, one case is met."""
    whole = ("and", claim, *conditions)
    is_algebraic = not any(node[0] in FUNCTIONS for node in _nodes(whole))
    for terms in _translations(count, leaves, whole, is_algebraic):
        holding = _ways(("and", *conditions), True, terms.ways)
        failing = _ways(claim, False, terms.ways)
        for met, denied in product(holding, failing):
            _spend(1 + len(met) + len(denied))
            yield Case(met, denied, terms.provisos, [*map(dict, terms.poles)], terms.definitions)


def _translations(
    count: int, leaves: Leaves, tree: Tree, is_algebraic: bool
) -> Iterator["_Translation"]:
    """One for each way to choose an operand of every Abs, Min and Max in a tree."""
    pieces = [node for node in dict.fromkeys(_nodes(tree)) if node[0] in ("abs", "min", "max")]
    options = [range(2 if node[0] == "abs" else len(node) - 1) for node in pieces]
    require(all(options), "a min or a max has no operand")
    for choices in product(*options):
        yield _Translation(count, leaves, dict(zip(pieces, choices, strict=True)), is_algebraic)


def _ways(
    tree: Tree, truth: bool, of_relation: Callable[[Tree, bool], list[list[_Kind]]]
) -> list[list[_Kind]]:
    """Lists of relations, such that the statement has this truth just where all of one hold."""
    match tree:
        case ("not", inner):
            return _ways(inner, not truth, of_relation)
        case ("and" | "or" as name, *operands):
            options = [_ways(operand, truth, of_relation) for operand in operands]
            return _joined(options, (name == "and") == truth)
        case ("xor", left, right):
            ways = []
            for first in (True, False):
                both = [_ways(left, first, of_relation), _ways(right, first != truth, of_relation)]
                ways += _joined(both, True)
            return ways
    return of_relation(tree, truth)


def _nodes(tree: Tree) -> Iterator[tuple[Tree, ...]]:
    if isinstance(tree, tuple):
        _spend(1)
        yield tree
        yield from (node for operand in tree[1:] for node in _nodes(operand))


class _Translation:
    """Turns terms into quotients of polynomials, with one operand chosen for each Abs, Min or Max.

    Each root and each function becomes a variable. Equal ones become the same variable.
    """

    def __init__(
        self, count: int, leaves: Leaves, choices: Mapping[Tree, int], is_algebraic: bool
    ) -> None:
        self._count, self._leaves = count, leaves
        self._choices, self._is_algebraic = choices, is_algebraic
        self._values: dict[Tree, _Quotient] = {}
        self.definitions: dict[int, Definition] = {}
        self.provisos: list[Quotients] = []
        self.poles: dict[_Base, None] = {}  # a set, in a fixed order

    def ways(self, relation: Tree, truth: bool) -> list[list[Quotients]]:
        """Lists of quotients, such that a relation has this truth just where all of one hold."""
        match relation:
            case (">=" | ">" as sense, more, less):
                return [[_compared(self._summands(more), self._summands(less), sense, truth)]]
            case ("==", left, right):
                a, b = self._summands(left), self._summands(right)
                if truth:
                    return [[_compared(a, b, "==")]]
                return [[_compared(a, b, ">")], [_compared(b, a, ">")]]
            case ("psd", *rows):
                sums = self._sums_of_minors(rows)
                return _joined([[[_compared([e], [], ">=", truth)]] for e in sums], truth)
            case ("defined", term):  # It is true wherever it has a truth at all.
                self.value(term)
                return [[]] if truth else []
        raise NotProved(f"{str(relation)[:60]!a} is no statement")

    def _summands(self, tree: Tree) -> list[_Quotient]:
        is_sum = isinstance(tree, tuple) and tree[:1] == ("+",)
        return [self.value(term) for term in (tree[1:] if is_sum else [tree])]

    def value(self, tree: Tree) -> _Quotient:
        """A term as a polynomial over a product of powers."""
        _spend(1 + len(str(tree)) // 100)
        if tree not in self._values:
            self._values[tree] = self._new_value(tree)
        return self._values[tree]

    def _new_value(self, tree: Tree) -> _Quotient:
        match tree:
            case str():
                return self._leaves(tree), {}
            case ("+", *terms):
                return _added([*map(self.value, terms)])
            case ("*", *factors):
                return _multiplied([*map(self.value, factors)])
            case ("^", base, str(text)):
                exponent, value = _number(text), self.value(base)
                if exponent.denominator > 1:
                    value = self._root(value, _power(exponent.denominator))
                if exponent < 0:
                    value = self._reciprocal(value)
                return _multiplied([value] * _power(abs(exponent.numerator)))
            case ("abs", inner):
                return self._largest(tree, [self.value(inner), _opposite(self.value(inner))])
            case ("max", *operands):
                return self._largest(tree, [*map(self.value, operands)])
            case ("min", *operands):
                return _opposite(self._largest(tree, [_opposite(self.value(a)) for a in operands]))
            case (str(function), inner) if function in FUNCTIONS:
                argument = self._undivided(self.value(inner))
                if function == "log":
                    self.provisos.append(Quotients([(argument, [])], ">"))
                return self._defined(Definition(function, argument, _ONE)), {}
        raise NotProved(f"{str(tree)[:60]!a} is no term")

    def _largest(self, node: Tree, operands: list[_Quotient]) -> _Quotient:
        chosen = operands.pop(self._choices[node])
        self.provisos += [_compared([chosen], [other], ">=") for other in operands]
        return chosen

    def _reciprocal(self, value: _Quotient) -> _Quotient:
        top, powers = value
        scale = top[max(top)] if top else _ONE[()]  # Multiples of one base then are equal.
        bottom = _times({(): _over(_ONE[()], scale)}, _written_out(powers))
        if top.keys() == {()}:
            return bottom, {}
        base = tuple(sorted((monomial, _over(c, scale)) for monomial, c in top.items()))
        self.poles[base] = None
        return bottom, {base: 1}

    def _root(self, value: _Quotient, n: int) -> _Quotient:
        """The root of ``p / q**n`` is ``t / q``, where ``t**n = p`` and t has the sign of q."""
        top, powers = value if self._is_algebraic else (self._undivided(value), {})
        below = {base: -(-power // n) for base, power in powers.items()}
        p = _times(top, _written_out({base: -power % n for base, power in powers.items()}))
        sign = _written_out({base: power % 2 for base, power in below.items()})
        self.provisos.append(Quotients([(_times(p, sign) if n % 2 else p, [])], ">="))
        return self._defined(Definition(n, p, sign)), below

    def _undivided(self, value: _Quotient) -> Polynomial:
        """Put a variable for each reciprocal, since `Taylor` takes only polynomials."""
        top, powers = value
        for base, power in powers.items():
            top = _product([top, *[self._defined(Definition(-1, dict(base), _ONE))] * power])
        return top

    def _defined(self, new: Definition) -> Polynomial:
        _spend(len(self.definitions))
        same = (k for k, old in self.definitions.items() if old == new)
        k = next(same, self._count + len(self.definitions))
        self.definitions[k] = new
        return {(k,): self._leaves("1")[()]}  # 1 as the leaves' kind of fraction

    def _sums_of_minors(self, rows: Sequence[Tree]) -> Iterator[_Quotient]:
        """For each size, that of the principal minors, by Faddeev and LeVerrier's recursion.

        They are the coefficients of ``det(s I + A)``. So if none is negative, no eigenvalue is.
        """
        require(all(row[:1] == ("row",) for row in rows), "a matrix consists of rows")
        a = [[self._leaves(entry) for entry in row[1:]] for row in rows]
        require(a == [list(column) for column in zip(*a, strict=True)], "not symmetric")
        b, lines = a, range(len(a))
        for size in range(1, len(a) + 1):
            _spend(len(a) ** 3)
            total = {m: _over(c, size) for m, c in _sum(b[i][i] for i in lines).items()}
            yield total, {}
            rest = [[_minus(total if i == j else {}, b[i][j]) for j in lines] for i in lines]
            b = [[_sum(_times(r[k], rest[k][j]) for k in lines) for j in lines] for r in a]


def _compared(
    more: Sequence[_Quotient], less: Sequence[_Quotient], sense: str, truth: bool = True
) -> Quotients:
    """The relation between two sums, or its denial."""
    summands = [*more, *map(_opposite, less)] if truth else [*less, *map(_opposite, more)]
    parts = [(top, [(dict(base), k) for base, k in powers.items()]) for top, powers in summands]
    return Quotients(parts, sense if truth else _DENIAL[sense])


def _joined(options: list[list[list[_Kind]]], is_all: bool) -> list[list[_Kind]]:
    """The ways for all of some statements to hold, or for any, from the ways of each."""
    if not is_all:
        return [way for ways in options for way in ways]
    joined: list[list[_Kind]] = [[]]
    for ways in options:
        _spend(len(joined) * len(ways) * len(options))
        require(
            len(joined) * len(ways) <= _MAX_WAYS, f"it has over the limit of {_MAX_WAYS:,} cases"
        )
        joined = [old + new for old in joined for new in ways]
    return joined


def _written_out(powers: Mapping[_Base, int]) -> Polynomial:
    return _product(dict(base) for base, power in powers.items() for _ in range(power))


def _opposite(value: _Quotient) -> _Quotient:
    return _negated(value[0]), value[1]


def _added(terms: Sequence[_Quotient]) -> _Quotient:
    _spend(len(terms) * sum(len(powers) for _, powers in terms))
    common = {
        base: max(powers.get(base, 0) for _, powers in terms) for _, ps in terms for base in ps
    }
    lacking = ({base: k - powers.get(base, 0) for base, k in common.items()} for _, powers in terms)
    pairs = zip(terms, lacking, strict=True)
    return _sum(_times(top, _written_out(rest)) for (top, _), rest in pairs), common


def _multiplied(factors: Sequence[_Quotient]) -> _Quotient:
    powers: dict[_Base, int] = defaultdict(int)
    for base, power in (pair for _, powers in factors for pair in powers.items()):
        powers[base] = _power(powers[base] + power)
    return _product(top for top, _ in factors), dict(powers)


# Part six: differential equations and maps.


class Fault(NamedTuple):
    """The facts of a point at which a theorem's premise fails. It has so many `variables`."""

    facts: list[Fact]
    variables: int
    definitions: Definitions


def _require_none(faults: Iterable[Fault], proofs: Sequence[Proof], work: int | None) -> None:
    for (facts, count, definitions), proof in zip(faults, proofs, strict=True):
        require_empty(facts, proof, count, work, definitions)


class System(NamedTuple):
    """``x' = f(x)``, with a sum of quotients in the `field` for each of the `states`.

    A state is one variable; or it is an angle, and has two: its sine and its cosine.
    """

    states: Sequence[tuple[int, ...]]
    field: Sequence[Quotients]

    @property
    def dimension(self) -> int:
        """The number of variables."""
        return sum(map(len, self.states))

    def circles(self) -> list[Fact]:
        """The equations that the squares of each sine and cosine add up to 1."""
        angles = (state for state in self.states if len(state) == 2)
        one = _ONE[()]
        return [Fact({(s, s): one, (c, c): one, (): -one}, "==") for s, c in angles]

    def denominators(self) -> list[Polynomial]:
        """The factors of the field's denominators."""
        return Quotients(
            [({}, powers) for f in self.field for _, powers in f.parts], "=="
        ).cleared()[1]

    def rate(self, p: Polynomial) -> Polynomial:
        """The derivative of p along solutions, times an even power of each denominator.

        That factor is positive and the same for every p, so it only changes the clock.
        """
        parts = []
        for state, f in zip(self.states, self.field, strict=True):
            slope = _derivative(p, state[0])
            if len(state) == 2:
                sine: Polynomial = {state[:1]: _ONE[()]}
                cosine: Polynomial = {state[1:]: _ONE[()]}
                slope = _minus(_times(cosine, slope), _times(sine, _derivative(p, state[1])))
            parts += [(_times(slope, top), powers) for top, powers in f.parts]
        return Quotients(parts, "==").cleared()[0]

    def lyapunov_faults(self, V: Polynomial, floor: Fraction) -> Iterator[Fault]:
        """Where ``V <= 1``: V is above the floor and does not fall; or a denominator is 0."""
        rising = [Fact(_minus(V, {(): floor}), ">"), Fact(self.rate(V), ">=")]
        for facts in (rising, *([Fact(base, "==")] for base in self.denominators())):
            yield Fault([Fact(_minus(_ONE, V), ">="), *facts, *self.circles()], self.dimension, {})


class Plant(NamedTuple):
    """``x' = f(x, a)``; or if it `is_map`, the state after x is ``f(x, a)``.

    The variables are the states x, the constants a, and then the values y of the terms in the
    `field`. Each constant has any value within its range in `uncertain`. The `box` has ranges for
    some states. The field is only looked at there, so a claim shows that solutions keep to it.
    """

    field: Sequence[Tree]
    leaves: Leaves
    is_map: bool
    uncertain: Sequence[Interval]
    box: Box

    @property
    def dimension(self) -> int:
        """The number of states."""
        return len(self.field)

    @property
    def first_value(self) -> int:
        """The number of the first variable y."""
        return self.dimension + len(self.uncertain)

    @property
    def most_others(self) -> int:
        """A bound on the number of variables y and defined ones. A node defines at most two."""
        return self.dimension + 2 * len(list(_nodes(("+", *self.field))))

    def circles(self) -> list[Fact]:
        """There are none: an angle is a state like any other."""
        return []

    def change(self, p: Polynomial) -> Polynomial:
        """A function of the states, after one step; or without steps, its derivative."""
        require(all(k < self.dimension for m in p for k in m), "that is no function of the states")
        values = {k: self.first_value + k for k in range(self.dimension)}
        if self.is_map:
            return _renamed(p, values)
        return _sum(_times(_derivative(p, k), _variable(y)) for k, y in values.items())

    def within(self, facts: Sequence[Fact]) -> Fault:
        """Some facts about the states and constants, and then the ranges of the constants."""
        require(all(low <= high for low, high in self.uncertain), "a constant has no value")
        ends = _ends(dict(enumerate(self.uncertain, self.dimension)))
        return Fault([*facts, *ends], self.first_value, {})

    def outside(self, facts: Sequence[Fact]) -> Iterator[Fault]:
        """For each state of the box, these facts at a point beyond its range."""
        for k in sorted(self.box):
            require(0 <= k < self.dimension, "the box has a range for what is no state")
            (above, _), (below, _) = _ends({k: self.box[k]})
            require(self.box[k][0] <= self.box[k][1], "the box is empty")
            yield self.within([*facts, Fact(_negated(_times(above, below)), ">")])

    def moving(self, facts: Sequence[Fact]) -> Iterator[Fault]:
        """For each choice in Abs, Min and Max, these facts at a point of the box with y = f(x, a).

        After them come the constants' ranges, an equation for each y, the box and the provisos.
        Raises NotProved unless f is seen to be defined on the box. It is then continuous there.
        """
        count, known = self.first_value + self.dimension, self.within(facts).facts
        box = {**self.box, **dict(enumerate(self.uncertain, self.dimension))}
        for terms in _translations(count, self.leaves, ("+", *self.field), is_algebraic=False):
            equations = [
                Fact(_minus(_times(_variable(y), _written_out(powers)), top), "==")
                for y, (top, powers) in enumerate(map(terms.value, self.field), self.first_value)
            ]
            values = enclosed(box, terms.definitions)
            poles = [Definition(-1, dict(base), _ONE) for base in terms.poles]
            for function, argument, _ in (*terms.definitions.values(), *poles):
                coefficient_on(function, 1, span(argument, values))  # It has a slope throughout.
            provisos = [Fact(p.cleared()[0], p.sense) for p in terms.provisos]
            all_facts = [*known, *equations, *_ends(self.box), *provisos]
            yield Fault(all_facts, count + len(terms.definitions), terms.definitions)

    def lyapunov_faults(self, V: Polynomial, floor: Fraction) -> Iterator[Fault]:
        """Where ``V <= 1``: V does not fall, and is or ends above the floor; or the box is left."""
        inside, change = Fact(_minus(_ONE, V), ">="), self.change(V)
        last, rise = (change, _minus(change, V)) if self.is_map else (V, change)
        yield from self.moving([inside, Fact(_minus(last, {(): floor}), ">"), Fact(rise, ">=")])
        yield from self.outside([inside])


def _ends(box: Box) -> list[Fact]:
    """That each variable is above its lower end, and below its upper one."""
    sides = (
        side
        for k, (low, high) in sorted(box.items())
        for side in (_minus(_variable(k), {(): low}), _minus({(): high}, _variable(k)))
    )
    return [Fact(side, ">=") for side in sides]


def _derivative(p: Polynomial, k: int) -> Polynomial:
    _spend(_weight(p.items()))
    return {m[: m.index(k)] + m[m.index(k) + 1 :]: c * m.count(k) for m, c in p.items() if k in m}


def _minus(p: Polynomial, q: Polynomial) -> Polynomial:
    return _sum([p, _negated(q)])


class Attraction(NamedTuple):
    """Solutions that start where ``V <= 1`` stay there, and tend to the set where ``V <= floor``.

    Where ``V <= 1``, V is at least ``sum of weights[k] * (x[k] - at[k])**2``. So with a floor of 0
    they tend to `at`. The set where ``shape <= size`` is within the set where ``V <= 1``.

    Lyapunov's theorem: by the weights, the set where V <= 1 is compact. No denominator is 0 on it,
    and V falls on its edge, so solutions stay in it for all time. Where V is at least any level
    above the floor, V' has a negative maximum, so V passes below that level and stays there.

    For a map, each step lowers V or ends at the floor. If V tended to a level above the floor, then
    by continuity the step from a limit point would do neither.
    """

    system: System | Plant
    at: Sequence[Fraction]
    weights: Sequence[Fraction]
    V: Polynomial
    floor: Fraction
    shape: Polynomial
    size: Fraction

    def distance(self) -> Polynomial:
        """The weighted sum of squares."""
        offsets = (_sum([{(k,): _ONE[()], (): -c}]) for k, c in enumerate(self.at))
        pairs = zip(offsets, self.weights, strict=True)
        return _sum(_product([{(): weight}, offset, offset]) for offset, weight in pairs)

    def faults(self) -> Iterator[Fault]:
        """For each premise of the theorem, a point where it fails."""
        V, system = self.V, self.system
        for facts in (
            [Fact(_minus({(): self.size}, self.shape), ">="), Fact(_minus(V, _ONE), ">")],
            [Fact(_minus(_ONE, V), ">="), Fact(_minus(self.distance(), V), ">")],
        ):
            yield Fault([*facts, *system.circles()], system.dimension, {})
        yield from system.lyapunov_faults(V, self.floor)

    def require(self, proofs: Sequence[Proof], work: int | None = None) -> None:
        """Raise NotProved unless there is a proof against each of the `faults`."""
        require(len(self.at) == self.system.dimension, "a variable has no coordinate")
        require(all(weight > 0 for weight in self.weights), "a weight is not positive")
        require(0 <= self.floor < 1, "the floor is not in [0, 1)")
        point = dict(enumerate(self.at))  # Else the region may be empty, and the claim say nothing.
        is_state = not any(_value(circle, point) for circle, _ in self.system.circles())
        require(is_state and _value(self.V, point) < 1, "the region does not hold its point")
        _require_none(self.faults(), proofs, work)


class Never(NamedTuple):
    """No point can be the run's start, or else its end; by a proof for each part of the domain."""

    at_start: bool
    proofs: Sequence[Proof]


class Cut(NamedTuple):
    """``p' >= cofactor * p``. So ``p <sense> 0`` either `fails` at the start, or always `holds`.

    By Gronwall's inequality, p is at least its first value times a positive function of time.
    """

    p: Polynomial
    sense: str
    cofactor: Polynomial
    proofs: Sequence[Proof]
    fails: "Argument"
    holds: "Argument"


class Exit(NamedTuple):
    """``p > 0`` either `fails` at the start, or `holds` throughout, or the run `leaves` that set.

    In the last case, end the run when p is first 0. It was positive before, so ``p' <= 0`` there.
    A barrier that the field only touches has ``p' = 0``, and so does not rule this case out.
    """

    p: Polynomial
    fails: "Argument"
    holds: "Argument"
    leaves: "Argument"


Argument: TypeAlias = Never | Cut | Exit


class Run(NamedTuple):
    """A solution over a finite time, with the facts at its `start`, `always`, and at its `end`.

    At each moment it is also in one of the parts of the `domain`.
    """

    system: System
    domain: Sequence[Sequence[Fact]]
    start: Sequence[Fact]
    always: Sequence[Fact]
    end: Sequence[Fact]

    def where(self, facts: Sequence[Fact]) -> list[list[Fact]]:
        """For each part of the domain, all that is known at a moment with these facts."""
        return [[*part, *self.always, *facts] for part in self.domain]

    def shrinking(self, p: Polynomial, cofactor: Polynomial) -> list[Fact]:
        """The fact of a moment at which the premise of a `Cut` fails."""
        return [Fact(_minus(_times(cofactor, p), self.system.rate(p)), ">")]

    def failing(self, p: Polynomial, sense: str) -> "Run":
        """The run, if ``p <sense> 0`` is false at its start."""
        return self._replace(start=[*self.start, Fact(_negated(p), _DENIAL[sense])])

    def holding(self, p: Polynomial, sense: str) -> "Run":
        """The run, if ``p <sense> 0`` throughout."""
        return self._replace(always=[*self.always, Fact(p, sense)])

    def leaving(self, p: Polynomial) -> "Run":
        """The run until p, which is positive at its start, is first 0."""
        end = [Fact(p, "=="), Fact(_negated(self.system.rate(p)), ">=")]
        return self.holding(p, ">=")._replace(end=end)

    def require_none(self, argument: Argument, work: int | None = None) -> None:
        """Raise NotProved unless the argument shows that there is no such run."""
        pending = [(self, argument)]
        while pending:
            pending += Run._cases_left(*pending.pop(), work)

    def _cases_left(self, argument: Argument, work: int | None) -> list[tuple["Run", Argument]]:
        """Check an argument's first step, and return the runs that its other steps rule out."""

        def require_no_moment(facts: Sequence[Fact], proofs: Sequence[Proof]) -> None:
            for known, proof in zip(self.where(facts), proofs, strict=True):
                require_empty(known, proof, self.system.dimension, work)

        match argument:
            case Never(at_start, proofs):
                require_no_moment(self.start if at_start else self.end, proofs)
                return []
            case Cut(p, ">=" | ">" as sense, cofactor, proofs, fails, holds):
                require_no_moment(self.shrinking(p, cofactor), proofs)
                return [(self.failing(p, sense), fails), (self.holding(p, sense), holds)]
            case Exit(p, fails, holds, leaves):
                runs = [self.failing(p, ">"), self.holding(p, ">"), self.leaving(p)]
                return list(zip(runs, (fails, holds, leaves), strict=True))
        raise NotProved("that is no step of an argument")


class Clearance(NamedTuple):
    """A denominator stays above this `distance` in size, by an argument for each initial part.

    A solution that tends to a pole may have no limit, as a body that falls ever faster. But
    before that it comes within any positive distance, on an ordinary run. A distance of 0 is
    therefore only for the arguments that follow no solution: the domain has no such point at all.
    """

    distance: Fraction
    arguments: Sequence[Argument]


class Safety(NamedTuple):
    """No solution goes from the `initial` set to the `unsafe` set within the `domain`.

    Each set is a union of parts, in each of which some relations all hold. A solution ends
    where it meets a pole, so `require` alone says nothing of one that does.
    """

    system: System
    initial: Sequence[Sequence[Quotients]]
    unsafe: Sequence[Sequence[Quotients]]
    domain: Sequence[Sequence[Quotients]]

    def runs(self) -> list[Run]:
        """One for each part of the initial set with each part of the unsafe set."""
        poles = [Fact(_product([b, b]), ">") for b in self.system.denominators()]
        always, domain = [*self.system.circles(), *poles], list(map(facts_of, self.domain))
        _spend(len(self.initial) * len(self.unsafe))
        pairs = product(map(facts_of, self.initial), map(facts_of, self.unsafe))
        return [Run(self.system, domain, start, always, end) for start, end in pairs]

    def require(self, arguments: Sequence[Argument], work: int | None = None) -> None:
        """Raise NotProved unless there is an argument against each of the `runs`."""
        for run, argument in zip(self.runs(), arguments, strict=True):
            run.require_none(argument, work)

    def approaches(self, pole: Polynomial, distance: Fraction) -> list[Run]:
        """For each part of the initial set, the run to where a denominator is at most this size."""
        end = [Fact(_sum([{(): distance}, side]), ">=") for side in (pole, _negated(pole))]
        always, domain = self.system.circles(), list(map(facts_of, self.domain))
        return [Run(self.system, domain, facts_of(start), always, end) for start in self.initial]

    def require_no_pole(self, clearances: Sequence[Clearance], work: int | None = None) -> None:
        """Raise NotProved unless no solution from the initial set meets a pole in the domain."""
        for pole, (distance, arguments) in zip(self.system.denominators(), clearances, strict=True):
            follows_none = all(isinstance(argument, Never) for argument in arguments)
            require(distance > 0 or (distance == 0 and follows_none), "a pole is not kept off")
            for run, argument in zip(self.approaches(pole, distance), arguments, strict=True):
                run.require_none(argument, work)


class Barrier(NamedTuple):
    """No solution goes from the `initial` set to the `unsafe` set within the `domain`.

    B is not negative at the start, and is negative on the unsafe set. Where it is not negative, the
    state is in the plant's box, and so the field is defined. From there, a map's step does not make
    B negative: the claim follows by induction. Without steps, B' > 0 wherever B = 0. So at the last
    moment up to which B is not negative, it would rise.
    """

    plant: Plant
    initial: Sequence[Sequence[Quotients]]
    unsafe: Sequence[Sequence[Quotients]]
    domain: Sequence[Sequence[Quotients]]
    B: Polynomial

    def faults(self) -> Iterator[Fault]:
        """For each part of the domain and each premise of the theorem, a point where it fails."""
        plant, holds, fall = self.plant, Fact(self.B, ">="), _negated(self.plant.change(self.B))
        step = [holds, Fact(fall, ">")] if plant.is_map else [Fact(self.B, "=="), Fact(fall, ">=")]
        for domain in map(facts_of, self.domain):
            for part in map(facts_of, self.initial):
                yield plant.within([Fact(_negated(self.B), ">"), *domain, *part])
            for part in map(facts_of, self.unsafe):
                yield plant.within([holds, *domain, *part])
            yield from plant.outside([holds, *domain])
            yield from plant.moving([*step, *domain])

    def require(self, proofs: Sequence[Proof], work: int | None = None) -> None:
        """Raise NotProved unless there is a proof against each of the `faults`."""
        _require_none(self.faults(), proofs, work)


# Part seven: reading a file, and saying what it shows.

_NUMBER = r"[0-9]+(?:/[0-9]+)?"
NAME = r"[A-Za-z_][A-Za-z0-9_]*(?:\[[0-9,]+\])?"
_MAX_POWER = 99_999  # a monomial is held as a list of its factors
_MAX_BYTES = 2**30  # a file is held in memory whole
# What a file may cost: about two seconds, and for each character eight times what real proofs take.
_FREE_STEPS, _STEPS_FOR_A_CHARACTER = 500_000, 40
_STEPS_IN_A_FORMULA = 600  # for a character; a `Taylor` step is short to write and long to expand


def _typed(value: object, kind: type[_Kind]) -> _Kind:
    if type(value) is not kind:
        raise NotProved(f"expected a {kind.__name__}, and found {str(value)[:60]!a}")
    return value


def _fields(value: object, *keys: str) -> list[object]:
    require(_typed(value, dict).keys() == set(keys), f"expected just the keys {', '.join(keys)}")
    return [_typed(value, dict)[key] for key in keys]


def _number(text: object) -> Fraction:
    require(re.fullmatch(f"-?{_NUMBER}", _typed(text, str)), f"{text!a} is not a fraction")
    _spend((len(_typed(text, str)) // 300) ** 2)
    # Decimal reads and writes whole numbers of any length.
    return Fraction(*(int(Decimal(side)) for side in _typed(text, str).split("/")))


def _power(stored: object) -> int:
    power = _typed(stored, int)
    require(power <= _MAX_POWER, f"a power is above the limit of {_MAX_POWER:,}")
    _spend(abs(power) // 10)
    return power


def write_polynomial(terms: Polynomial, names: Sequence[str]) -> str:
    """A polynomial in the form that files use, such as ``3/4*x^2*y - 1``."""
    text = ""
    for monomial, value in sorted(terms.items(), key=lambda term: (-len(term[0]), term[0])):
        powers = ((names[k], len(list(run))) for k, run in groupby(monomial))
        factors = [name if power == 1 else f"{name}^{power}" for name, power in powers]
        top, bottom = (Decimal(abs(int(side))) for side in (value.numerator, value.denominator))
        if abs(value) != 1 or not factors:
            factors.insert(0, f"{top}" if bottom == 1 else f"{top}/{bottom}")
        text += (" - " if value < 0 else " + ") + "*".join(factors)
    return ("-" if text.startswith(" -") else "") + text[3:] or "0"


def _linked(stored: object, read: Callable[[object, Callable[[object], _Kind]], _Kind]) -> _Kind:
    """A proof from its steps. Each holds its inner steps, or names them by their places in a list.

    In such a list the inner steps come first, so that no depth of a proof nests the file.
    """
    steps = _typed(stored, list)
    if isinstance(steps[0], str):
        return read(steps, lambda inner: _linked(inner, read))
    unused: dict[int, _Kind] = {}
    for place, step in enumerate(steps):
        unused[place] = read(step, lambda inner: unused.pop(_typed(inner, int)))
    require(len(unused) == 1, "a step belongs to no proof")
    return unused[len(steps) - 1]


class _File:
    """A statement's symbols, with which its polynomials are read and written."""

    def __init__(self, indeterminates: object, unknowns: object) -> None:
        self.count = len(_typed(indeterminates, list))
        self.names: list[str] = [*_typed(indeterminates, list), *_typed(unknowns, list)]
        self.numbers = {name: k for k, name in enumerate(self.names)}
        require(len(self.numbers) == len(self.names), "a name is declared twice")
        require(all(re.fullmatch(NAME, name) for name in self.names), "a name is not valid")

    def polynomial(self, text: object) -> Polynomial:
        terms: Polynomial = defaultdict(Fraction)
        for term in _typed(text, str).replace(" - ", " + -").split(" + "):
            value, monomial = Fraction(-1 if term.startswith("-") else 1), []
            for factor in term.removeprefix("-").split("*"):
                if power := re.fullmatch(rf"({NAME})(?:\^([0-9]+))?", factor):
                    require(power[1] in self.numbers, f"{power[1]} is not declared")
                    monomial += [self.numbers[power[1]]] * _power(int(power[2] or 1))
                else:
                    _spend(_length(value) ** 2)
                    value *= _number(factor)
            terms[tuple(sorted(monomial))] += value
        return {monomial: value for monomial, value in terms.items() if value}

    def relation(self, stored: object) -> Relation:
        expression, sense = _fields(stored, "expression", "is")
        rows = [[expression]] if isinstance(expression, str) else _typed(expression, list)
        require(sense in (">= 0", "> 0", "== 0"), f"{sense!a} is not a relation")
        require(rows and all(len(_typed(r, list)) == len(rows) for r in rows), "not square")
        matrix = {
            (i, j, monomial): value
            for i, row in enumerate(rows)
            for j, entry in enumerate(row)
            for monomial, value in self.polynomial(entry).items()
        }
        require(all(matrix.get((j, i, m)) == c for (i, j, m), c in matrix.items()), "not symmetric")
        return Relation(matrix, len(rows), _typed(sense, str).removesuffix(" 0"))

    def point(self, stored: object, symbols: range) -> dict[int, Polynomial]:
        values = {self.numbers[name]: _number(v) for name, v in _typed(stored, dict).items()}
        require(all(k in symbols for k in values), "a value is given to the wrong kind of symbol")
        return {k: {(): value} if value else {} for k, value in values.items()}

    def part(self, stored: object, factors: list[Relation]) -> Part:
        """A list as its factor names a product of inequalities, which joins the `factors`."""
        factor, basis, entries = _fields(stored, "factor", "basis", "entries")
        if isinstance(factor, list):
            chosen = [factors[_typed(k, int)] for k in factor]
            require(all(g.size == 1 and g.sense != "==" for g in chosen), "not a valid product")
            polynomials = {
                k: {m: c for (_, _, m), c in g.matrix.items()} for k, g in enumerate(chosen)
            }
            factors.append(
                Relation({(0, 0, tuple(polynomials)): Fraction(1)}, 1, ">=").at(polynomials)
            )
            factor = len(factors) - 1
        elements = []
        for row, slot, text in _typed(basis, list):
            ((monomial, value),) = self.polynomial(text).items()
            require(value == 1, "a basis holds monomials")
            elements.append((_typed(row, int), _typed(slot, int), monomial))
        return Part(_typed(factor, int), elements, list(map(_number, _typed(entries, list))))

    def quotients(self, stored: object) -> Quotients:
        listed, sense = _fields(stored, "quotients", "is")
        require(sense in (">= 0", "> 0", "== 0"), f"{sense!a} is not a relation")
        parts = [
            (self.polynomial(top), [(self.polynomial(b), _power(k)) for b, k in powers])
            for top, powers in _typed(listed, list)
        ]
        is_positive = all(power > 0 for _, powers in parts for _, power in powers)
        require(is_positive, "a denominator's power is not positive")
        return Quotients(parts, _typed(sense, str).removesuffix(" 0"))

    def proof(self, stored: object) -> Proof:
        return _linked(stored, self._proof_step)

    def argument(self, stored: object) -> Argument:
        return _linked(stored, self._argument_step)

    def _proof_step(self, stored: object, inner: Callable[[object], Proof]) -> Proof:
        def numbers(values: object) -> tuple[int, ...]:
            return tuple(_typed(k, int) for k in _typed(values, list))

        def variables(values: object) -> tuple[int, ...]:
            require(set(numbers(values)) <= set(range(self.count)), "there is no such variable")
            return numbers(values)

        match stored:
            case ["Charged", centre, listed]:
                return Charged(*self._terms(centre, listed))
            case ["Identity", positive, margin, centre, listed]:
                return Identity(numbers(positive), _number(margin), *self._terms(centre, listed))
            case ["Split", p, negative, otherwise]:
                return Split(self.polynomial(p), inner(negative), inner(otherwise))
            case ["Cases", int(equation), list(factors), list(proofs)]:
                return Cases(equation, [*map(self.polynomial, factors)], [*map(inner, proofs)])
            case ["Both", int(first), int(second), then]:
                return Both(first, second, inner(then))
            case ["Change", variable, image, then]:
                return Change(variables([variable])[0], self.polynomial(image), inner(then))
            case ["Largest", cycle, then]:
                return Largest(variables(cycle), inner(then))
            case ["Nonzero", then]:
                return Nonzero(inner(then))
            case ["Keep", facts, int(left), then]:
                return Keep(numbers(facts), left, inner(then))
            case ["Taylor", int(k), centre, list(values), bool(is_sharp), [least, most], then]:
                expansion = (_number(centre), [*map(_number, values)], is_sharp)
                return Taylor(k, *expansion, (_number(least), _number(most)), inner(then))
        raise NotProved(f"{str(stored)[:60]!a} is no step of a proof")

    def _argument_step(self, stored: object, inner: Callable[[object], Argument]) -> Argument:
        match stored:
            case ["Never", bool(at_start), list(proofs)]:
                return Never(at_start, [*map(self.proof, proofs)])
            case ["Cut", p, ">=" | ">" as sense, cofactor, list(proofs), fails, holds]:
                premise = (self.polynomial(p), sense, self.polynomial(cofactor))
                return Cut(*premise, [*map(self.proof, proofs)], inner(fails), inner(holds))
            case ["Exit", p, fails, holds, leaves]:
                return Exit(self.polynomial(p), *map(inner, (fails, holds, leaves)))
        raise NotProved(f"{str(stored)[:60]!a} is no step of an argument")

    def _terms(self, centre: object, listed: object) -> tuple[dict[int, Fraction], list[Term]]:
        terms = []
        for facts, basis, entries in _typed(listed, list):
            as_part = {"factor": 0, "basis": [[0, 0, m] for m in basis], "entries": entries}
            terms.append(Term(tuple(_typed(k, int) for k in facts), *self.part(as_part, [])[1:]))
        return {k: c[()] for k, c in self.point(centre, range(self.count)).items() if c}, terms

    def show_quotients(self, relation: Quotients) -> str:
        """The relation as a person would write it, such as ``a/(b + c) - 3/2 >= 0``."""
        return f"{self.show_sum(relation)} {relation.sense} 0"

    def show_sum(self, relation: Quotients) -> str:
        text = ""
        for top, powers in filter(any, relation.parts):
            part = write_polynomial(top, self.names)
            if powers and (len(top) > 1 or "/" in part):
                part = f"({part})"
            for base, power in powers:
                bottom = write_polynomial(base, self.names)
                part += f"/{bottom}" if bottom in self.numbers else f"/({bottom})"
                part += f"^{power}" if power > 1 else ""
            text += f" + {part}"
        return text[3:].replace(" + -", " - ") or "0"

    def show(self, relation: Relation) -> str:
        lines = range(relation.size)
        terms: list[list[Polynomial]] = [[{} for _ in lines] for _ in lines]
        for (i, j, monomial), value in relation.matrix.items():
            terms[i][j][monomial] = value
        rows = [", ".join(write_polynomial(entry, self.names) for entry in row) for row in terms]
        if relation.size == 1:
            return f"{rows[0]} {relation.sense} 0"
        words = {">=": "positive semidefinite", ">": "positive definite", "==": "zero"}
        return f"[{'; '.join(rows)}] is {words[relation.sense]}"

    def show_statement(self, tree: Tree) -> str:
        """A formula, with brackets around each operand of a connective."""
        match tree:
            case ("and",):
                return "true"
            case ("or",):
                return "false"
            case ("and" | "or" | "xor" as name, *operands):
                return f" {name} ".join(f"({self.show_statement(inner)})" for inner in operands)
            case ("not", inner):
                return f"not ({self.show_statement(inner)})"
            case (">=" | ">" | "==" as sense, left, right):
                return f"{self.show_term(left)} {sense} {self.show_term(right)}"
            case ("psd", *rows):
                shown = "; ".join(", ".join(map(self.show_term, row[1:])) for row in rows)
                return f"[{shown}] is positive semidefinite"
            case ("defined", term):
                return f"{self.show_term(term)} is defined"
        raise NotProved(f"{str(tree)[:60]!a} is no statement")

    def show_term(self, tree: Tree) -> str:
        """A term, with brackets wherever it could be misread."""
        match tree:
            case str():
                return write_polynomial(self.polynomial(tree), self.names)
            case ("+", *terms):
                return " + ".join(map(self.show_term, terms)).replace(" + -", " - ") or "0"
            case ("*", *factors):
                above, below = [], ""
                for factor in factors:
                    if factor[0] == "^" and factor[2:] == ("-1",):
                        below += f"/{self._show_whole(factor[1])}"
                    else:
                        above.append(self._show_whole(factor))
                return ("*".join(above) or "1") + below
            case ("^", base, str(exponent)):
                shown = _number(exponent) if exponent.isdecimal() else f"({_number(exponent)})"
                return f"{self._show_whole(base)}^{shown}"
            case (str(name), *operands) if name in (*FUNCTIONS, "abs", "min", "max"):
                return f"{name}({', '.join(map(self.show_term, operands))})"
        raise NotProved(f"{str(tree)[:60]!a} is no term")

    def _show_whole(self, tree: Tree) -> str:
        """A term in brackets, unless it is a name, a whole number or a function's value."""
        text = self.show_term(tree)
        is_call = isinstance(tree, tuple) and tree[0] not in ("+", "*", "^")
        return text if is_call or text in self.numbers or text.isdecimal() else f"({text})"

    def show_point(self, point: Mapping[int, Polynomial]) -> str:
        return ", ".join(f"{self.names[k]} = {write_polynomial(v, ())}" for k, v in point.items())

    def prove(self, claim: Relation, on: list[Relation], stored: object) -> None:
        """Check one constraint. One between numbers needs no certificate."""
        if stored is None:
            require(claim.holds(), "a relation between numbers is false")
            return
        centre, gap, listed = _fields(stored, "centre", "margin", "parts")
        known = [Relation({(0, 0, ()): Fraction(1)}, 1, ">="), *on]
        parts, margin = [self.part(part, known) for part in _typed(listed, list)], _number(gap)
        require(margin > 0 if claim.sense == ">" else margin == 0, "the margin is wrong")
        require(claim.sense != "==" or not parts, "an identity has no parts")
        # The parts' monomials are in the indeterminates less the centre.
        shift = {
            k: {(k,): Fraction(1), **c} for k, c in self.point(centre, range(self.count)).items()
        }
        subject = claim.at(shift).matrix
        for k in range(claim.size):
            subject[k, k, ()] = subject.get((k, k, ()), Fraction(0)) - margin
        factors, free = [g.at(shift).matrix for g in known], [g.sense == "==" for g in known]
        absorb(left_over(subject, factors, free, parts), free, parts)


def establish(text: str, *, limited: bool = True) -> list[str]:
    """What a saved file establishes, in lines of text. Raises NotProved if it fails.

    If `limited`, it also fails once it has asked for far more work than its length accounts for.
    """
    limit, spent = _FREE_STEPS + _STEPS_FOR_A_CHARACTER * len(text), 0

    def meter(steps: int) -> None:
        nonlocal spent
        spent += steps
        if limited and spent > limit:
            raise NotProved(
                f"it takes more than the limit of {limit:,} steps for a file of this length; "
                "--unlimited lifts that"
            )

    def once(pairs: list[tuple[str, object]]) -> dict[str, object]:
        require(len(dict(pairs)) == len(pairs), "a key is given twice")
        return dict(pairs)

    before = METER.set(meter)
    try:
        stored = json.loads(text, object_pairs_hook=once)
        version, statement, evidence = _fields(stored, "format", "statement", "evidence")
        if version in (5, 6, 9, 10):
            limit = _FREE_STEPS + _STEPS_IN_A_FORMULA * len(text)
        readers: dict[int, Callable[[object, object], Iterator[str]]] = {
            1: _conclusions,
            2: _verdict,
            3: partial(_attraction, has_positive_size=False),
            4: _safety_until_a_pole,
            5: partial(_formula, needs_all_terms=True),
            6: partial(_formula, needs_all_terms=False),
            7: _safety,
            8: _attraction,
            9: partial(_attraction, read=_plant),
            10: _barrier,
            11: _conflict,
        }
        fault = f"the format is {version!a}; this reads 1 to {len(readers)}"
        require(_typed(version, int) in readers, fault)
        return list(readers[_typed(version, int)](statement, evidence))
    except (ArithmeticError, LookupError, RecursionError, TypeError, ValueError) as error:
        raise NotProved(f"the file is malformed: {error!a}") from None
    finally:
        METER.reset(before)


_Constraint: TypeAlias = tuple[str, Relation, list[Relation]]  # a name, a claim and its set


def _program(statement: object) -> tuple[_File, list[_Constraint], Polynomial | None]:
    """The symbols, the constraints and any objective."""
    *symbols, listed, objective = _fields(
        statement, "indeterminates", "unknowns", "constraints", "objective"
    )
    file, constraints = _File(*symbols), []
    for stored in _typed(listed, list):
        name, claim, on = _fields(stored, "name", "claim", "on")
        conditions = list(map(file.relation, _typed(on, list)))
        constraints.append((ascii(_typed(name, str)), file.relation(claim), conditions))
    return file, constraints, None if objective is None else file.polynomial(objective)


def _where(file: _File, conditions: Iterable[Relation]) -> str:
    return "".join(
        f"\n    {'and' if k else 'where'} {file.show(g)}" for k, g in enumerate(conditions)
    )


def _conflict(statement: object, evidence: object) -> Iterator[str]:
    """If a claim F holds at a point and X is PSD, then <X, F> >= 0; if F is definite, even > 0.

    For an equation it is 0 with any X. So a sum of these is no negative number.
    """
    file, constraints, _ = _program(statement)
    parts, lines, is_strict = [], [], False
    for stored in _typed(evidence, list):
        index, values, rows = _fields(stored, "constraint", "point", "weight")
        require(_typed(index, int) >= 0, "there is no such constraint")
        name, claim, conditions = constraints[_typed(index, int)]
        point = file.point(values, range(file.count))
        require(all(g.at(point).holds() for g in conditions), "a point is not in its set")
        X = [[*map(_number, _typed(row, list))] for row in _typed(rows, list)]
        is_symmetric = [list(column) for column in zip(*X, strict=True)] == X
        require(is_symmetric and len(X) == claim.size, "a weight has the wrong shape")
        require(claim.sense == "==" or is_psd(X), "a weight is not positive semidefinite")
        is_strict |= claim.sense == ">" and any(map(any, X))
        parts += [{m: X[i][j] * c} for (i, j, m), c in claim.at(point).matrix.items()]
        lines.append(f"  {name}{' at ' if point else ''}{file.show_point(point)}")
    total = _sum(parts)
    require(total.keys() <= {()}, "the unknowns do not cancel")
    require(total.get((), 0) < 0 or (is_strict and not total), "the sum is not negative")
    yield "Refuted: no values of the unknowns meet all of these:"
    yield from lines
    yield "The constraints say:"
    for name, claim, conditions in constraints:
        yield f"  {name}: {file.show(claim)}{_where(file, conditions)}"


def _conclusions(statement: object, evidence: object) -> Iterator[str]:
    file, constraints, goal = _program(statement)
    where = partial(_where, file)
    if "point" in _typed(evidence, dict):
        index, stored = _fields(evidence, "constraint", "point")
        require(_typed(index, int) >= 0, "there is no such constraint")
        name, claim, conditions = constraints[_typed(index, int)]
        point = file.point(stored, range(file.count))
        require(all(g.at(point).holds() for g in conditions), "the point is not in the set")
        require(not claim.at(point).holds(), "the constraint holds at the point")
        yield f"Refuted: {name} is false at {file.show_point(point) or 'every point'}. It says:"
        yield f"  {file.show(claim)}{where(conditions)}"
        return

    stored, certificates = _fields(evidence, "values", "certificates")
    values = file.point(stored, range(file.count, len(file.names)))
    require(len(values) == len(file.names) - file.count, "an unknown has no value")
    yield "Proved" + (f" for all real {', '.join(file.names[: file.count])}" if file.count else "")
    if values:
        yield f"with {file.show_point(values)}"
    for (name, claim, on), proof in zip(constraints, _typed(certificates, list), strict=True):
        fixed, conditions = claim.at(values), [g.at(values) for g in on]
        try:
            file.prove(fixed, conditions, proof)
        except NotProved as fault:
            raise NotProved(f"{name}: {fault}") from None
        yield f"  {name}: {file.show(fixed)}{where(conditions)}"
    if goal is not None:
        reached = Relation({(0, 0, m): c for m, c in goal.items()}, 1, "==").at(values).matrix
        value = write_polynomial({m: c for (_, _, m), c in reached.items()}, file.names)
        yield f"The objective is then {value}. That it is the best is not shown."


def _verdict(statement: object, evidence: object) -> Iterator[str]:
    symbols, stated, on = _fields(statement, "indeterminates", "claim", "on")
    file = _File(symbols, [])
    claim = Claim(file.count, file.quotients(stated), list(map(file.quotients, _typed(on, list))))
    require(claim.claim.sense != "==", "the claim is no inequality")
    if isinstance(evidence, dict):
        point = file.point(_fields(evidence, "point")[0], range(file.count))
        claim.require_false_at({k: value.get((), Fraction(0)) for k, value in point.items()})
        yield f"Refuted: this is false at {file.show_point(point)}."
    else:
        require_empty(claim.facts(), file.proof(evidence), file.count)
        yield f"Proved for all real {', '.join(file.names)} at which no denominator is 0:"
    yield f"  {file.show_quotients(claim.claim)}"
    for k, condition in enumerate(claim.conditions):
        yield f"  {'and' if k else 'where'} {file.show_quotients(condition)}"


def _formula(statement: object, evidence: object, *, needs_all_terms: bool) -> Iterator[str]:
    symbols, stated, on = _fields(statement, "indeterminates", "claim", "on")
    file, claim, conditions = _File(symbols, []), _tree(stated), _tree(_typed(on, list))
    names, split = file.names, cases_where_defined if needs_all_terms else cases_of
    cases = split(file.count, file.polynomial, claim, conditions)
    lines = [f"  {file.show_statement(claim)}"]
    for k, condition in enumerate(conditions):
        shown = file.show_statement(condition)
        shown = f"({shown})" if condition[0] in ("or", "xor") else shown
        lines.append(f"  {'and' if k else 'where'} {shown}")
    if isinstance(evidence, dict):
        index, values, equation, ends = _fields(evidence, "case", "point", "equation", "between")
        coordinates = [[*map(_number, _typed(value, list))] for value in _fields(values, *names)]
        low, high = map(_number, _typed(ends, list))
        point = AlgebraicPoint(coordinates, [*map(_number, _typed(equation, list))], (low, high))
        chosen = [case for k, case in enumerate(cases) if k == _typed(index, int)]
        require(chosen, "there is no such case")
        chosen[0].require_met_at(point)
        yield f"Refuted: this is false at {_show_point(names, point)}."
        yield from lines
        return
    for case, stored in zip(cases, _typed(evidence, list), strict=True):
        wider = _File(with_defined(names, len(case.definitions)), [])
        require_empty(case.facts(), wider.proof(stored), wider.count, None, case.definitions)
    listed = ", ".join(names)
    is_partial = any(map(may_be_undefined, _nodes(("and", claim, *conditions))))
    if needs_all_terms:
        yield f"Proved for all real {listed} at which all terms are real and defined:"
    elif claim == FALSE:
        yield f"Vacuous: there are no real {listed}"
        del lines[0]
    else:
        yield f"Proved for all real {listed}{' at which it is defined' if is_partial else ''}:"
    yield from lines
    if is_partial:
        yield "A root needs an argument >= 0, a logarithm one > 0, and a denominator is not 0."
    if is_partial and not needs_all_terms and any(n[0] in ("and", "or") for n in _nodes(claim)):
        yield 'One false part makes "and" false, and one true part "or" true, whatever the others.'


def may_be_undefined(node: tuple[Tree, ...]) -> bool:
    """Whether an operation is a logarithm, a root or a division."""
    return node[0] == "log" or (node[0] == "^" and not str(node[-1]).isdecimal())


def show_term(term: Tree, names: Sequence[str]) -> str:
    """A term in these variables, as the checker prints it."""
    return _File(list(names), []).show_term(term)


def with_defined(names: Sequence[str], count: int) -> list[str]:
    """The names, and after them t1, t2, ... for this many defined variables."""
    stem = "t"
    while any(re.fullmatch(f"{stem}[0-9]+", name) for name in names):
        stem += "t"
    return [*names, *(f"{stem}{k + 1}" for k in range(count))]


def _tree(stored: object) -> tuple[Tree, ...]:
    return tuple(
        operand if isinstance(operand, str) else _tree(operand) for operand in _typed(stored, list)
    )


def _show_point(names: Sequence[str], point: AlgebraicPoint) -> str:
    alpha = with_defined(names, 1)[-1:]  # It is the last name, as its number -1 says.
    values = [write_polynomial(_in_alpha(coordinate), alpha) for coordinate in point.coordinates]
    shown = ", ".join(f"{name} = {value}" for name, value in zip(names, values, strict=True))
    if all(len(coordinate) < 2 for coordinate in point.coordinates):
        return shown
    equation, (low, high) = write_polynomial(_in_alpha(point.equation), alpha), point.between
    return f"{shown}, for a root {alpha[0]} of {equation} between {low} and {high}"


class _Dynamics(NamedTuple):
    """A system, that in words, and the variables of its `states`, `sets` and `proofs`."""

    system: System | Plant
    lines: list[str]
    states: _File
    sets: _File
    proofs: _File


def _system(stored: object) -> _Dynamics:
    """An angle is [name, sine, cosine]."""
    states, field = _fields(stored, "states", "field")
    named = [
        [state] if isinstance(state, str) else _typed(state, list) for state in _typed(states, list)
    ]
    require(all(len(names) in (1, 3) for names in named), "an angle has a sine and a cosine")
    _File([name for names in named for name in names], [])  # An angle's own name is checked too.
    variables = [names[1:] or names for names in named]
    file = _File([name for names in variables for name in names], [])
    numbers = [tuple(file.numbers[name] for name in names) for names in variables]
    system = System(numbers, [file.quotients(f) for f in _typed(field, list)])
    lines = []
    for (name, *circle), f in zip(named, system.field, strict=True):
        lines.append(f"  {name}' = {file.show_sum(f)}")
        if circle:
            lines.append(f"    with {circle[0]} = sin({name}) and {circle[1]} = cos({name})")
    return _Dynamics(system, lines, file, file, file)


def _plant(stored: object) -> _Dynamics:
    """A proof names the field's values t1, t2, ..., and the defined variables follow those."""
    states, listed, is_map, *boxes = _fields(stored, "states", "field", "map", "uncertain", "box")
    uncertain, box = (
        {name: (_number(low), _number(high)) for name, (low, high) in _typed(ends, dict).items()}
        for ends in boxes
    )
    of_states, field = _File(states, []), _tree(listed)
    file = _File([*of_states.names, *uncertain], [])
    numbered = {of_states.numbers[name]: ends for name, ends in box.items()}
    plant = Plant(field, file.polynomial, _typed(is_map, bool), [*uncertain.values()], numbered)
    lines = [
        (f"  the next {name}" if is_map else f"  {name}'") + f" = {file.show_term(term)}"
        for name, term in zip(of_states.names, field, strict=True)
    ]
    lines += [f"    for any {name} from {low} to {high}" for name, (low, high) in uncertain.items()]
    of_proofs = _File(with_defined(file.names, plant.most_others), [])
    return _Dynamics(plant, lines, of_states, file, of_proofs)


def _attraction(
    statement: object,
    evidence: object,
    *,
    read: Callable[[object], _Dynamics] = _system,
    has_positive_size: bool = True,
) -> Iterator[str]:
    keys = ("system", "at", "weights", "lyapunov", "floor", "shape", "size")
    stored, at, weights, V, floor, shape, size = _fields(statement, *keys)
    system, equations, file, _, of_proofs = read(stored)
    claim = Attraction(
        system,
        [*map(_number, _typed(at, list))],
        [*map(_number, _typed(weights, list))],
        file.polynomial(V),
        _number(floor),
        file.polynomial(shape),
        _number(size),
    )
    require(claim.size > 0 or not has_positive_size, "the size is not positive")
    claim.require([*map(of_proofs.proof, _typed(evidence, list))])
    point = file.show_point({k: _sum([{(): c}]) for k, c in enumerate(claim.at)})
    name = "V"
    while re.search(rf"\b{name}\b", " ".join(equations)):  # A state may have that name.
        name += "_"
    yield "Proved for"
    yield from equations
    yield f"and {name} = {write_polynomial(claim.V, file.names)}:"
    yield f"Every solution that starts where {name} <= 1 stays there, and is attracted"
    if claim.floor:
        yield f"to the set where {write_polynomial(claim.distance(), file.names)} <= {floor},"
    yield f"{'which is about' if claim.floor else 'to'} the point {point}."
    yield f"{name} <= 1 holds wherever {write_polynomial(claim.shape, file.names)} <= {size}."


def _safety_claim(statement: object) -> tuple[_File, Safety, list[str]]:
    """The variables, the claim, and that in words."""
    stored, *unions = _fields(statement, "system", "initial", "unsafe", "domain")
    dynamics = _system(stored)
    sets, lines = _safety_sets(dynamics, unions)
    return dynamics.sets, Safety(_typed(dynamics.system, System), *sets), lines


def _safety_sets(
    dynamics: _Dynamics, unions: Sequence[object]
) -> tuple[list[list[list[Quotients]]], list[str]]:
    """The initial set, the unsafe set and the domain; and the whole claim in words."""
    file, equations = dynamics.sets, dynamics.lines
    sets = [
        [[*map(file.quotients, _typed(part, list))] for part in _typed(union, list)]
        for union in unions
    ]
    lines = ["Proved safe: no solution of", *equations]
    for words, union in zip(("goes from", "to", "while it stays"), sets, strict=True):
        parts = [" and ".join(map(file.show_quotients, part)) for part in union]
        if not (parts and all(parts)):  # A part with no condition is the whole space.
            lines.append(f"{words} {'anywhere' if parts else 'nowhere'}")
            continue
        parts = [f"({part})" if len(parts) > 1 else part for part in parts]
        lines += [f"{words} where", "  " + "\n  or ".join(parts)]
    return sets, lines


def _barrier(statement: object, evidence: object) -> Iterator[str]:
    stored, *unions = _fields(statement, "system", "initial", "unsafe", "domain")
    B, proofs = _fields(evidence, "barrier", "proofs")
    dynamics = _plant(stored)
    (initial, unsafe, domain), lines = _safety_sets(dynamics, unions)
    plant, barrier = _typed(dynamics.system, Plant), dynamics.states.polynomial(B)
    claim = Barrier(plant, initial, unsafe, domain, barrier)
    claim.require([*map(dynamics.proofs.proof, _typed(proofs, list))])
    yield from lines


def _safety_until_a_pole(statement: object, evidence: object) -> Iterator[str]:
    file, claim, lines = _safety_claim(statement)
    claim.require([*map(file.argument, _typed(evidence, list))])
    yield from lines
    if claim.system.denominators():
        yield "A solution may meet a pole of the field. Nothing is shown of it from then on."


def _safety(statement: object, evidence: object) -> Iterator[str]:
    file, claim, lines = _safety_claim(statement)
    runs, poles = _fields(evidence, "runs", "poles")
    clearances = [
        Clearance(_number(distance), [*map(file.argument, _typed(arguments, list))])
        for distance, arguments in _typed(poles, list)
    ]
    claim.require([*map(file.argument, _typed(runs, list))])
    claim.require_no_pole(clearances)
    yield from lines
    if clearances:
        yield "Nor does one from that start meet a pole of the field while it stays there."


def run_command(command: Callable[[], int]) -> int:
    """A command's exit code, such that no crash, code page or closed pipe reads as a verdict.

    Python itself exits with 1 after a crash, and that is a verdict here.
    """
    streams = [stream for stream in (sys.stdout, sys.stderr) if isinstance(stream, TextIOWrapper)]
    try:
        for stream in streams:
            stream.reconfigure(errors="backslashreplace")
        code = command()
        for stream in streams:
            stream.flush()
    except BrokenPipeError:  # The reader, such as `head`, has seen enough.
        for stream in streams:  # Python flushes them once more as it exits.
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        return 141
    except KeyboardInterrupt:
        return 130
    except SystemExit:
        raise
    except BaseException:  # A panic in a Rust library is not an Exception.
        with suppress(OSError):
            traceback.print_exc()
        return 70
    return code


def _check_file(arguments: Sequence[str]) -> int:
    limited = "--unlimited" not in arguments
    files = [argument for argument in arguments if argument != "--unlimited"]
    try:
        require(len(files) == 1, "usage: python -m sosmodel.check [--unlimited] FILE")
        with open(files[0], "rb") as file:
            is_short = os.fstat(file.fileno()).st_size <= _MAX_BYTES
            require(is_short or not limited, f"it is longer than the limit of {_MAX_BYTES:,} bytes")
            lines = establish(file.read().decode("utf-8-sig"), limited=limited)
    except (NotProved, OSError, UnicodeError) as fault:
        print(f"Not established: {fault}", file=sys.stderr)
        return 1
    print(*lines, sep="\n")
    return 0


def main(arguments: Sequence[str]) -> int:
    """Check one file, and return the exit code."""
    return run_command(lambda: _check_file(arguments))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
