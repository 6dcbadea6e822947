"""Reading back: whether the statement that the checker gets is the one that the user wrote.

The checker shows that a statement is true, and cannot show that it was meant. So before any
verdict, both are evaluated at a few points: what was written by SymPy, and the checked statement
by itself. Each relation must have the same value, be undefined at the same points, and have the
same truth; and so must each whole statement. One point tells two polynomials apart. The others are
for the signs that roots, absolute values and connectives depend on, and for poles and ties.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import islice, product
from typing import NamedTuple

import numpy as np
import sympy as sp

from sosmodel import check
from sosmodel.arrays import Objects, object_array
from sosmodel.polynomials.balls import precise
from sosmodel.polynomials.matrix import Relation
from sosmodel.proving.reading.point_values import Truth, may_agree
from sosmodel.proving.reading.tree_values import TreeValues
from sosmodel.proving.reading.written_values import WrittenValues, from_sympy
from sosmodel.statements.domains import Statement

_MOST_POINTS, _LEAST_POINTS = 16, 2  # generic ones; the first have every pattern of four signs
_EFFORT = 3000  # terms times points, which takes a few hundredths of a second
_ROUND_POINTS = 0.4  # as many again have only 0, 1 and -1, where poles and ties are most often
_DENOMINATOR = 97  # of a generic coordinate; a prime that is in no formula's numbers as a rule
_SIZES = (10, 300)  # of its numerator, so that coordinates lie on both sides of 1


class Misread(Exception):
    """The checked statement is not the one that was written. The message says where they differ."""


class Translation(NamedTuple):
    """`pairs` of a written statement and its tree, which has these `leaves` in these `symbols`."""

    symbols: Sequence[sp.Symbol]
    leaves: Mapping[str, check.Polynomial]
    pairs: Sequence[tuple[Statement, check.Tree]]

    def points(self, special: Iterable[Sequence[sp.Expr]] = ()) -> list[Sequence[sp.Expr]]:
        """Some special points, such as a counterexample, and then the sample points."""
        terms = sum(map(len, self.leaves.values()))
        count = min(max(_EFFORT // terms, _LEAST_POINTS), _MOST_POINTS)
        return [*special, *_sample_points(len(self.symbols), count)]


class Comparison:
    """Both sides of a translation at some points. Each method raises Misread if they differ."""

    def __init__(self, written: WrittenValues, read: TreeValues, places: Sequence[object]) -> None:
        self.written, self.read, self._places = written, read, places

    def require_same(self, statement: Statement, tree: check.Tree) -> None:
        """Compare a statement with its tree: the truth, and for one relation the value too."""
        self.require_truths(statement, self.read.truths(tree))
        relation = tree[1] if tree[0] == "not" and isinstance(statement, sp.Ne) else tree
        if not _is_one_relation(statement) or relation[0] in ("and", "or"):
            return
        gap, read = self.written.gap(statement), self.read.gap(relation)
        forms = [gap, gap * -1]
        if isinstance(statement, sp.Rel) and statement.has(sp.Abs):  # Both sides may be squared.
            squares = (sp.Pow(side, 2, evaluate=False) for side in statement.args)
            squared = self.written.gap(sp.Ge(*squares, evaluate=False))
            forms += [squared, squared * -1]
        if not any(all(map(may_agree, form, read)) for form in forms):
            self.require_values(statement, gap, read)

    def require_truths(self, statement: object, read: Sequence[Truth]) -> None:
        """Compare a statement's truths with those of what it was read as."""
        pairs = zip(self.written.truths(statement), read, strict=True)
        self._require(statement, (a is b or Truth.UNCLEAR in (a, b) for a, b in pairs))

    def require_members(self, statement: Statement, read: Sequence[Truth]) -> None:
        """Compare a set with what it was read as. A point is in it only where it is true."""
        pairs = zip(self.written.truths(statement), read, strict=True)
        agreements = (
            (a is Truth.TRUE) == (b is Truth.TRUE) or Truth.UNCLEAR in (a, b) for a, b in pairs
        )
        self._require(statement, agreements)

    def require_values(self, what: object, written: Objects, read: Objects) -> None:
        """Compare the values of a term with those of what it was read as."""
        self._require(what, map(may_agree, written, read))

    def _require(self, what: object, agreements: Iterable[bool]) -> None:
        for place, agrees in zip(self._places, agreements, strict=True):
            if not agrees:
                shown = what.expression if isinstance(what, Relation) else what
                raise Misread(
                    f"the checked statement is not what was written: {str(shown)[:200]} differs "
                    f"from it at {place}. This is a bug in sosmodel"
                )


@contextmanager
def read_back(
    translation: Translation,
    special: Iterable[Sequence[sp.Expr]] = (),
    angles: Mapping[sp.Symbol, tuple[int, int]] | None = None,
) -> Iterator[Comparison]:
    """Compare each pair of a translation, and yield the comparison for more. Raises Misread.

    The first points are the `special` ones. Each of the `angles` was written as itself, and was
    read as the two variables with these numbers: its sine and its cosine.
    """
    points = [list(point) for point in translation.points(special)]
    turns: dict[sp.Symbol, list[sp.Expr]] = {}
    for angle, (sine, cosine) in (angles or {}).items():
        slopes = [point[sine] for point in points]  # tan(angle / 2), so that both are rational
        turns[angle] = [2 * sp.atan(t) for t in slopes]
        for point, t in zip(points, slopes, strict=True):
            point[sine], point[cosine] = 2 * t / (1 + t * t), (1 - t * t) / (1 + t * t)
    with precise():
        columns = [column_of(values) for values in zip(*points, strict=True)]
        named = dict(zip(translation.symbols, columns, strict=True))
        named |= {angle: column_of(values) for angle, values in turns.items()}
        comparison = Comparison(
            WrittenValues(named, len(points)),
            TreeValues(columns, translation.leaves),
            [_Place(translation.symbols, point) for point in points],
        )
        for statement, tree in translation.pairs:
            comparison.require_same(statement, tree)
        yield comparison


def column_of(values: Iterable[sp.Expr]) -> Objects:
    """Real SymPy numbers as a column."""
    return object_array(map(from_sympy, values))


class _Place(NamedTuple):
    """A point, which is put into words only if a message needs that."""

    symbols: Sequence[sp.Symbol]
    values: Sequence[sp.Expr]

    def __str__(self) -> str:
        pairs = islice(zip(self.symbols, self.values, strict=True), 10)
        return ", ".join(f"{x} = {value}" for x, value in pairs)


def _is_one_relation(statement: Statement) -> bool:
    if isinstance(statement, Relation):
        return statement.sense == ">>" or statement.expression.shape == (1, 1)
    return isinstance(statement, sp.Rel) and not any(side.is_Matrix for side in statement.args)


def _sample_points(variables: int, count: int) -> Iterator[list[sp.Expr]]:
    random = np.random.default_rng(0)
    patterns = [[1] * variables, [-1] * variables]
    if 2**variables <= count:
        patterns = [list(signs) for signs in product((1, -1), repeat=variables)] * count
    else:
        patterns += random.choice((1, -1), (count, variables)).tolist()
    for signs in patterns[:count]:
        tops = random.integers(*_SIZES, variables) * signs
        yield [sp.Rational(top, _DENOMINATOR) for top in tops.tolist()]
    rounds = [
        [0] * variables,
        [1] * variables,
        *random.integers(-1, 2, (count, variables)).tolist(),
    ]
    for point in dict.fromkeys(map(tuple, rounds[: int(_ROUND_POINTS * count)])):
        yield list(map(sp.Integer, point))
