"""A goal as a linear program in its monomials (Sherali and Tuncbilek, 1992), with exact bounds.

The variables are mapped onto [-1, 1]. So what a rough dual solution leaves over can be charged to
the bound, and only monomials in unbounded variables must cancel exactly.
"""

import math
from collections.abc import Iterator
from itertools import combinations, combinations_with_replacement, product
from typing import NamedTuple

import numpy as np
from flint import fmpq, fmpq_mpoly
from scipy import sparse

from sosmodel import check
from sosmodel.arrays import Floats
from sosmodel.deadline import check_time, current_deadline
from sosmodel.exact import ExactMatrix, floats, rationals
from sosmodel.goals.goal import (
    Goal,
    composed,
    degree_of,
    exponents,
    multiple,
    square_times,
    support,
)
from sosmodel.polynomials.conversion import rational
from sosmodel.proving.points.of_goals import bounds_of
from sosmodel.proving.polynomial.putinar import Bound
from sosmodel.search.rounding.linear import correct

_MOST_ROWS = 2500  # of bound products; a larger linear program is too slow to solve at every node
_MOST_EXTRA_TERMS = 4000  # in the products of linear conditions, which tighten and are not needed
_PENALTY = 1e5  # on missing a row, so that an empty part gives a high bound and no failure
_TANGENT_ROUNDS = 4  # each halves the distance to the parabola, and later ones gain little
_BELOW_PARABOLA = 1e-6  # a square that is further below its true value gets a tangent
_IDLE_WEIGHT = 1e-4  # of a condition without a price, so that its terms still break ties


class _Row(NamedTuple):
    """`p` is the `facts` times `factor`, which is squared unless one of them is an equation."""

    p: fmpq_mpoly
    facts: tuple[int, ...]
    factor: fmpq_mpoly
    is_equation: bool


class TooLarge(Exception):
    """The degrees call for too many products of bounds."""


class Linearised:
    """The program for one goal. It serves for the subject, and for each variable in turn."""

    def __init__(self, goal: Goal) -> None:
        import highspy  # slow to import

        self._goal, (box, self._ends) = goal, bounds_of(goal)
        count, self._one = len(goal.symbols), goal.ring.constant(1)
        self.is_bounded = np.array([{(k, 0), (k, 1)} <= self._ends.keys() for k in range(count)])
        self.centre, self.reach = np.array([self._frame(k, *box[k]) for k in range(count)]).T
        images = [
            c + r * x for x, c, r in zip(goal.ring.gens(), self.centre, self.reach, strict=True)
        ]
        self._facts = {k: composed(goal.facts[k].p, images) for k in (goal.claim, *goal.usable)}
        occurring = (m for p in self._facts.values() for m in exponents(p))
        self._curved = list(dict.fromkeys(m for m in occurring if sum(m) > 1))
        self.curving = sorted({k for m in self._curved for k, power in enumerate(m) if power})
        if sum(math.prod(power + 1 for power in m) for m in self._curved) > _MOST_ROWS:
            raise TooLarge

        self._lp = highspy.Highs()
        self._lp.setOptionValue("output_flag", False)
        self._lp.setOptionValue("presolve", "off")
        self._lp.addCol(_PENALTY, 0, np.inf, 0, [], [])
        self._columns: dict[tuple[int, ...], int] = {(0,) * count: 0}  # The miss takes this place.
        self._rows: list[_Row] = []
        self._sizes: list[float] = []
        self._table([*goal.ring.gens(), self._facts[goal.claim]])
        self._add([self._row((k,)) for k in goal.usable])
        self._stated = len(self._rows)
        self._add(list(self._products()))
        self._add(list(self._envelopes()))

    def bound(self) -> Bound | None:
        """Bound the subject from below, after a few rounds of tangents to the squares."""
        subject = -self._facts[self._goal.claim]
        for rounds_left in reversed(range(_TANGENT_ROUNDS)):
            if self._solve(subject) is None:
                return None
            if not (rounds_left and (cuts := list(self._tangents()))):
                break
            self._add(cuts)
        found = self._exact(subject)
        mean = floats(self.centre) + floats(self.reach) * self._point
        return found and Bound(
            found[0], found[1].centre, found[1].terms, mean, self._branching_scores(subject), True
        )

    def end(self, variable: int, sign: int, beyond: float) -> tuple[fmpq, check.Charged] | None:
        """A number below ``sign * variable``, if one is found above `beyond`."""
        c, r = self.centre[variable], self.reach[variable]
        p = sign * (c + r * self._goal.ring.gen(variable))
        value = self._solve(p)
        return None if value is None or value <= beyond else self._exact(p)

    def _frame(self, k: int, low: float, high: float) -> tuple[fmpq, fmpq]:
        if self.is_bounded[k]:
            lines = (self._goal.facts[self._ends[k, side]].p for side in (0, 1))
            a, b = (-sum(p.coeffs()[1:], fmpq(0)) / p.leading_coefficient() for p in lines)
            return (a + b) / 2, abs(b - a) / 2 or fmpq(1, 2**40)
        if math.isfinite(high - low) and high > low:
            return rational(float(np.float32(low + high)) / 2), rational(
                float(np.float32(high - low)) / 2
            )
        return fmpq(0), fmpq(1)

    def _row(self, facts: tuple[int, ...], factor: fmpq_mpoly | None = None) -> _Row:
        check_time()
        factor = self._one if factor is None else factor
        is_equation = any(self._goal.facts[k].sense == "==" for k in facts)
        p = math.prod((self._facts[k] for k in facts), start=factor if is_equation else factor**2)
        return _Row(p, facts, factor, is_equation)

    def _products(self) -> Iterator[_Row]:
        """Linear conditions times the variables or bounds, for as long as they are few."""
        goal, ends = self._goal, set(self._ends.values())
        linear = [k for k in goal.usable if degree_of(self._facts[k]) == 1 and k not in ends]
        equations = [k for k in linear if goal.facts[k].sense == "=="]
        others = [k for k in linear if k not in equations]
        curving = [k for k in self.curving if self.is_bounded[k]]
        rows = (
            (self._row((h,), goal.ring.gen(k)) for h in equations for k in curving),
            (
                self._row((g, self._ends[k, side]))
                for g in others
                for k in curving
                for side in (0, 1)
            ),
            map(self._row, combinations(others, 2)),
        )
        room = _MOST_EXTRA_TERMS
        for kind in rows:  # A part of one kind would cost as much, and gain little.
            of_fact = []
            for row in kind:
                room -= len(row.p)
                if room < 0:
                    return
                if self.is_bounded[support(row.p)].all():
                    of_fact.append(row)
            yield from of_fact

    def _envelopes(self) -> Iterator[_Row]:
        """For each monomial the products of its variables' bounds, and tangents to the squares."""
        for powers in [m for m in self._columns if sum(m) > 1]:
            sides = [
                combinations_with_replacement(
                    [f for s in (0, 1) if (f := self._ends.get((k, s))) is not None], n
                )
                for k, n in enumerate(powers)
                if n
            ]
            if sum(powers) == 2 or powers in self._curved:
                yield from (self._row(sum(facts, ())) for facts in product(*sides))
            if sum(powers) == max(powers) == 2:
                x = self._goal.ring.gen(powers.index(2))
                yield from (self._row((), x - fmpq(a, 2)) for a in range(-2, 3))

    def _tangents(self) -> Iterator[_Row]:
        for powers, column in self._columns.items():
            if sum(powers) == max(powers) == 2:
                k = powers.index(2)
                at = self._point[k]
                if self._values[column] < at**2 - _BELOW_PARABOLA:
                    yield self._row((), self._goal.ring.gen(k) - rational(float(np.float32(at))))

    def _table(self, polynomials: list[fmpq_mpoly]) -> sparse.csr_array:
        """Tabulate the polynomials' coefficients. New monomials get columns."""
        columns = self._columns
        known = len(columns)
        places = [columns.setdefault(m, len(columns)) for p in polynomials for m in exponents(p)]
        if new := list(columns)[known:]:
            limits = np.where(np.array(new)[:, ~self.is_bounded].any(axis=1), np.inf, 1.0)
            self._lp.addVars(len(new), -limits, limits)
        values = [float(c) for p in polynomials for c in p.coeffs()]
        starts = np.cumsum([0, *map(len, polynomials)])
        return sparse.csr_array((values, places, starts), (len(polynomials), len(columns)))

    def _add(self, rows: list[_Row]) -> None:
        rows = [row for row in rows if row.p]
        rows += [_Row(-row.p, row.facts, -row.factor, True) for row in rows if row.is_equation]
        if not rows:
            return
        table = self._table([row.p for row in rows])
        sizes = abs(table).max(axis=1).toarray().ravel()
        table.data /= sizes.repeat(np.diff(table.indptr))
        constants = table[:, [0]].toarray().ravel()
        table = sparse.hstack(
            [sparse.csr_array(np.ones((len(rows), 1))), table[:, 1:]], format="csr"
        )
        self._lp.addRows(
            len(rows),
            -constants,
            np.full(len(rows), np.inf),
            table.nnz,
            table.indptr[:-1],
            table.indices,
            table.data,
        )
        self._rows += rows
        self._sizes += sizes.tolist()

    def _solve(self, p: fmpq_mpoly) -> float | None:
        costs = self._table([p]).toarray().ravel()
        size, constant = np.abs(costs[1:]).max() or 1.0, costs[0]
        costs = np.append(_PENALTY, costs[1:] / size)
        self._lp.changeColsCost(len(costs), np.arange(len(costs), dtype=np.int32), costs)
        check_time()
        # HiGHS counts its limit from its first run.
        self._lp.setOptionValue("time_limit", self._lp.getRunTime() + current_deadline().left)
        self._lp.run()
        if self._lp.modelStatusToString(self._lp.getModelStatus()) != "Optimal":
            return None
        solution = self._lp.getSolution()
        self._values = np.array(solution.col_value)
        self._point = self._values[1 : 1 + len(self.centre)]
        self._duals = np.maximum(solution.row_dual, 0) * size / self._sizes
        return float(constant + size * (costs @ self._values))

    def _exact(self, p: fmpq_mpoly) -> tuple[fmpq, check.Charged] | None:
        """The last solve's bound on p: a number that the terms show to be below it."""
        used = np.flatnonzero(self._duals)
        rows, weights = [self._rows[j] for j in used], rationals(self._duals[used])
        if not self.is_bounded.all():
            parts = [*(row.p for row in rows), -p]
            loose = [
                (self._columns[m], j, c)
                for j, part in enumerate(parts)
                for m, c in zip(exponents(part), part.coeffs(), strict=True)
                if np.array(m)[~self.is_bounded].any()
            ]
            if loose:
                places, cols, values = (np.array(v) for v in zip(*loose, strict=True))
                places = np.unique(places, return_inverse=True)[1]
                table = ExactMatrix(places, cols, values, (places.max() + 1, len(parts)))
                if (fitted := correct(table, np.append(weights, fmpq(1)))) is None:
                    return None
                weights = fitted[:-1]
        if any(w < 0 and not row.is_equation for row, w in zip(rows, weights, strict=True)):
            return None
        rest = p - sum((w * row.p for row, w in zip(rows, weights, strict=True)), 0 * p)
        value = sum(
            -abs(c) if any(m) else c for m, c in zip(exponents(rest), rest.coeffs(), strict=True)
        )
        back = [x / r for x, r in zip(self._goal.ring.gens(), self.reach, strict=True)]
        terms = [
            multiple(row.facts[0], w * factor)
            if row.is_equation
            else square_times(row.facts, factor, w)
            for row, w in zip(rows, weights, strict=True)
            for factor in [row.factor if row.factor.is_constant() else row.factor.compose(*back)]
        ]
        centre = {k: c for k, c in enumerate(self.centre) if c}
        return rational(math.nextafter(float(value), -math.inf)), check.Charged(centre, terms)

    def _branching_scores(self, subject: fmpq_mpoly) -> Floats:
        """For each variable, the error of its monomials, as far as the bound depends on them."""
        table = self._table([subject, *(row.p for row in self._rows[: self._stated])])
        weights = np.append(
            1,
            self._duals[: self._stated]
            + _IDLE_WEIGHT * abs(table[[0]]).max() / self._sizes[: self._stated],
        ) @ abs(table)
        powers = np.array(list(self._columns))
        errors = np.abs(self._values - (self._point**powers).prod(axis=1)) * (
            powers.sum(axis=1) > 1
        )
        return np.asarray(weights * errors @ (powers > 0))
