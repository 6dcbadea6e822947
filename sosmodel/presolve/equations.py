"""Eliminating indeterminates by the linear equations of a constraint's set."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace

import sympy as sp
from flint import fmpq, fmpq_mat

from sosmodel.arrays import object_array
from sosmodel.check import Matrix, Monomial
from sosmodel.deadline import check_time
from sosmodel.evidence.certificate import Assignment, Certificate, Element, Part
from sosmodel.evidence.feasibility import as_matrix, left_over
from sosmodel.polynomials.calculus import shift
from sosmodel.polynomials.conversion import sympy_rational
from sosmodel.polynomials.matrix import PolyMatrix
from sosmodel.polynomials.variables import is_coefficient
from sosmodel.statements.arguments import Parameters
from sosmodel.statements.model import Constraint, Model


@dataclass(frozen=True)
class _Pivot:
    """An indeterminate less its `image` is the sum of these `shares` of the set's factors."""

    image: sp.Expr
    shares: Mapping[int, fmpq]


class Elimination:
    """The `model` in which those equations are solved, and so read 0 = 0."""

    def __init__(self, stated: Model, *, enabled: bool) -> None:
        self.stated = stated
        self._pivots = {c.name: _solved(c) if enabled else {} for c in stated.constraints}
        self.model = replace(stated, constraints=tuple(map(self._reduced, stated.constraints)))

    def images(self, constraint: str) -> dict[sp.Symbol, sp.Expr]:
        """Each eliminated indeterminate in terms of the others."""
        return {x: pivot.image for x, pivot in self._pivots[constraint].items()}

    def restore(self, certificate: Certificate, parameters: Parameters) -> Certificate:
        """The certificate with multipliers for the equations: the quotients of what is left."""
        model, parts = self.stated, dict(certificate.parts)
        assignment = Assignment(model.declarations, certificate)
        for constraint in (c for c in model.constraints if self._pivots[c.name]):
            rest = left_over(model, constraint, assignment, parameters)[0]
            centre = model.point(certificate.centre_of(constraint.name))
            multipliers: dict[int, Matrix] = defaultdict(lambda: defaultdict(fmpq))
            for x, pivot in self._pivots[constraint.name].items():
                image = as_matrix(shift(PolyMatrix(pivot.image).terms, centre), model, {})[0]
                for place, value in _divide(rest, model.places[x], image).items():
                    for factor, share in pivot.shares.items():
                        multipliers[factor][place] += share * value
            parts[constraint.name] += tuple(
                Part(
                    factor,
                    tuple(Element(*place) for place in entries),
                    object_array(entries.values()),
                )
                for factor, entries in multipliers.items()
            )
        return replace(certificate, parts=parts)

    def _reduced(self, constraint: Constraint) -> Constraint:
        if not (images := self.images(constraint.name)):
            return constraint
        return constraint.with_order().mapped(lambda matrix: matrix.subs(images))


def _solved(constraint: Constraint) -> dict[sp.Symbol, _Pivot]:
    factors = constraint.domain.factors
    linear = [
        k
        for k, h in enumerate(factors)
        if constraint.domain.is_equality(k)
        and h.degree == 1
        and not any(map(is_coefficient, h.terms.symbols))
    ]
    # The multipliers must be rational, and a stated basis names its own indeterminates.
    symbols = (symbol for part in (constraint.matrix, *factors) for symbol in part.terms.symbols)
    if not linear or constraint.basis is not None or any(s.is_number for s in symbols):
        return {}
    # Those that the constraint does not hold go first, which keeps it sparse.
    used = set(constraint.matrix.indeterminates)
    present = sp.ordered({x for k in linear for x in factors[k].indeterminates})
    columns = [*sorted(present, key=used.__contains__), sp.S.One]
    place = {x: column for column, x in enumerate(columns)}
    table = fmpq_mat(len(linear), len(columns) + len(linear))
    for row, k in enumerate(linear):
        terms = factors[k].terms
        table[row, len(columns) + row] = 1
        monomials = terms.powers(place)[terms.monomial].factors()
        for monomial, numerator in zip(monomials, terms.numerator, strict=True):
            table[row, monomial[0] if monomial else place[1]] = fmpq(numerator, terms.denominator)
    pivots = {}
    for row in table.rref()[0].tolist():
        nonzero = [k for k, entry in enumerate(row[: len(columns)]) if entry]
        if nonzero and nonzero[0] != place[1]:
            first, *others = nonzero
            image = sp.Add(*(-sympy_rational(row[k]) * columns[k] for k in others))
            shares = zip(linear, row[len(columns) :], strict=True)
            pivots[columns[first]] = _Pivot(image, {k: share for k, share in shares if share})
    return pivots


def _divide(rest: Matrix, pivot: int, image: Matrix) -> Matrix:
    """The quotient by the pivot less its image. `rest` is left with the remainder."""

    def lowered(monomial: Monomial) -> Monomial:
        at = monomial.index(pivot)
        return monomial[:at] + monomial[at + 1 :]

    quotient: Matrix = {}
    for power in range(max((m.count(pivot) for *_, m in rest), default=0), 0, -1):
        check_time()
        for row, col, monomial in [place for place in rest if place[2].count(pivot) == power]:
            value = quotient[row, col, lowered(monomial)] = rest.pop((row, col, monomial))
            for (*_, factors), coefficient in image.items():
                place = row, col, tuple(sorted(lowered(monomial) + factors))
                rest[place] = rest.get(place, 0) + value * coefficient
    return {place: value for place, value in quotient.items() if value}
