"""The rigorous check. Every `proved` rests on this file, `psd` and exact polynomial arithmetic.

It reads the constraints as the user stated them, and nothing that the compiler or a solver made
of them. It expands them about the certificate's centre, multiplies the certificate out in
rationals, moves what is left over into the Gram matrices, and requires those to be positive
semidefinite.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from flint import fmpq

from sosmodel.arrays import packing, triangle, triangle_size
from sosmodel.checker.certificate import Assignment, Certificate, Element, Part
from sosmodel.checker.psd import is_psd
from sosmodel.polynomials.balls import coefficient_values
from sosmodel.polynomials.calculus import fix_variables
from sosmodel.polynomials.terms import Terms
from sosmodel.polynomials.variables import Declaration
from sosmodel.statements.model import Constraint, Model

# A term of y' F y: the two rows, in order, and the factors of its monomial, in order.
_Key = tuple[int, int, tuple[int, ...]]
_Term = tuple[int, int, tuple[int, ...], fmpq, fmpq]


class NotProved(Exception):
    """The certificate does not prove the program feasible; the message says where it fails."""


def verify(model: Model, certificate: Certificate, parameters: Mapping[Any, Any]) -> Certificate:
    """Raise NotProved, or return the certificate with its residual moved into the Gram matrices."""
    if len(certificate.centre) not in (0, len(model.indeterminates)):
        raise NotProved("the certificate's centre does not have one value for each indeterminate")
    model = model.about(certificate.centre)
    for declaration in model.declarations:
        _check_values(declaration, certificate)
    assignment = Assignment(model.declarations, certificate)
    parts = {}
    for constraint in model.constraints:
        if constraint.margin is not None and not certificate.values[constraint.margin.name][0] > 0:
            raise NotProved(f"{constraint.name!r} does not hold strictly")
        subject = _terms(fix_variables(constraint.upper, assignment), model, parameters)
        factors = [_terms(factor.terms, model, parameters) for factor in constraint.domain.factors]
        given = certificate.parts.get(constraint.name, ())
        parts[constraint.name] = _check_constraint(constraint, subject, factors, given)
    return replace(certificate, parts=parts)


def _check_values(declaration: Declaration, certificate: Certificate) -> None:
    values = certificate.values.get(declaration.name, np.zeros(0))
    if len(values) != declaration.count:
        raise NotProved(f"{declaration.name} has {len(values)} values, not {declaration.count}")
    if declaration.cone:
        size = declaration.symmetric
        if not all(map(is_psd, values.reshape(-1, triangle_size(size))[:, packing(size)])):
            raise NotProved(f"a matrix of {declaration.name} is not shown positive semidefinite")


def _terms(terms: Terms, model: Model, parameters: Mapping[Any, Any]) -> list[_Term]:
    """(row, col, factors, coefficient, bound on the coefficient's error) for each term."""
    values, errors = coefficient_values(terms, parameters)
    if any(error is None for error in errors):
        raise NotProved("an irrational coefficient cannot be bounded rigorously")
    symbols = sorted(set(terms.symbols) & model.places.keys(), key=model.places.__getitem__)
    places = np.array([model.places[symbol] for symbol in symbols], dtype=np.int64)
    monomials = [tuple(places.repeat(row).tolist()) for row in terms.exponents(symbols)]
    factors = (monomials[k] for k in terms.monomial)
    return list(zip(terms.row.tolist(), terms.col.tolist(), factors, values, errors, strict=True))


def _key(first: int, second: int, factors: tuple[int, ...]) -> _Key:
    return min(first, second), max(first, second), tuple(sorted(factors))


def _pairs(part: Part) -> Iterator[tuple[int, int, Element, Element]]:
    for i, j in zip(*(side.tolist() for side in triangle(len(part.basis))), strict=True):
        yield i, j, part.basis[i], part.basis[j]


def _products(part: Part, factor: list[_Term], free: bool) -> Iterator[tuple[_Key, fmpq, _Term]]:
    """The terms that a part adds to y' F y, each as (key, multiple, term of the factor)."""
    if free:
        for element, entry in zip(part.basis, part.entries, strict=True):
            for term in factor:
                yield _key(element.row, element.slot, element.factors + term[2]), entry, term
        return
    by_slots = defaultdict(list)
    for term in factor:
        by_slots[term[:2]].append(term)
    for (i, j, a, b), entry in zip(_pairs(part), part.entries, strict=True):
        multiple = entry if i == j else 2 * entry
        for term in by_slots[a.slot, b.slot]:
            yield _key(a.row, b.row, a.factors + b.factors + term[2]), multiple, term


def _check_constraint(
    constraint: Constraint,
    subject: list[_Term],
    factors: list[list[_Term]],
    parts: tuple[Part, ...],
) -> tuple[Part, ...]:
    residual: dict[_Key, fmpq] = defaultdict(fmpq)
    doubt: dict[_Key, fmpq] = defaultdict(fmpq)

    def add(key: _Key, multiple: Any, term: _Term) -> None:
        residual[key] += multiple * term[3]
        if term[4] and multiple:
            doubt[key] += abs(multiple) * term[4]

    for term in subject:
        add(term[:3], 1 if term[0] == term[1] else 2, term)
    last_gram = len(constraint.domain.inequalities)
    for part in parts:
        free, size = part.factor > last_gram, len(part.basis)
        fits = part.factor < len(factors) and len(part.entries) == (
            size if free else triangle_size(size)
        )
        plain_slots = part.factor > 0 or not any(element.slot for element in part.basis)
        if constraint.kind == "zero" or not fits or not plain_slots:
            raise NotProved(f"the certificate's shape does not fit {constraint.name!r}")
        for key, multiple, term in _products(part, factors[part.factor], free):
            add(key, -multiple, term)

    left_over = {key for key, value in residual.items() if value} | doubt.keys()
    homes = _homes(parts, left_over)
    if len(homes) < len(left_over):
        raise NotProved(f"a coefficient of {constraint.name!r} differs from the certificate's")
    exact = [part.entries.copy() for part in parts]
    lowered = [part.entries.copy() for part in parts]
    for key, (index, i, j) in homes.items():
        places = packing(len(parts[index].basis))
        for entries in (exact[index], lowered[index]):
            entries[places[i, j]] += residual[key] if i == j else residual[key] / 2
        if key in doubt:  # Whatever the error is, this much on the diagonal outweighs it.
            lowered[index][[places[i, i], places[j, j]]] -= doubt[key]
    for part, entries in zip(parts, lowered, strict=True):
        if part.factor <= last_gram and not is_psd(entries[packing(len(part.basis))]):
            raise NotProved(
                f"a Gram matrix of {constraint.name!r} is not shown positive semidefinite"
            )
    return tuple(replace(part, entries=entries) for part, entries in zip(parts, exact, strict=True))


def _homes(parts: tuple[Part, ...], keys: set[_Key]) -> dict[_Key, tuple[int, int, int]]:
    """For each key, the plain Gram entry with the largest diagonal neighbours that produces it."""
    homes: dict[_Key, tuple[int, int, int]] = {}
    room: dict[_Key, fmpq] = {}
    for index, part in enumerate(parts):
        if part.factor == 0 and keys:
            diagonal = part.entries[packing(len(part.basis)).diagonal()]
            for i, j, a, b in _pairs(part):
                key = _key(a.row, b.row, a.factors + b.factors)
                if key in keys and (key not in room or diagonal[i] * diagonal[j] > room[key]):
                    homes[key], room[key] = (index, i, j), diagonal[i] * diagonal[j]
    return homes
