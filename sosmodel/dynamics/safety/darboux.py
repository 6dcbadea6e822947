"""Polynomials whose rate is a multiple of themselves, by linear algebra and factoring.

Such a Darboux polynomial keeps its sign along solutions. If the multiple, its cofactor, is 0, it
is a first integral, and keeps its value.
"""

import math
from collections.abc import Sequence
from itertools import combinations_with_replacement
from typing import NamedTuple

from flint import fmpq, fmpq_mat, fmpq_mpoly

from sosmodel.deadline import check_time
from sosmodel.dynamics.flow import Flow
from sosmodel.goals.goal import degree_of, factors_of, size_first
from sosmodel.polynomials.bases import monomial_count

_MOST_MONOMIALS = 260  # Exact linear algebra on this many takes a few tenths of a second.
_HIGHEST_DEGREE = 6
_MOST_IN_A_DETERMINANT = 6  # monomials: conics in the plane, or planes in up to five variables


class Eigenspace(NamedTuple):
    """Polynomials with ``p' = cofactor * p`` for one number, in the order of their degrees."""

    cofactor: fmpq
    basis: list[fmpq_mpoly]


def all_monomials(flow: Flow, variables: Sequence[int], degree: int) -> list[fmpq_mpoly]:
    """List the monomials in some variables up to a degree, the lowest first."""
    generators, one = [flow.ring.gen(k) for k in variables], flow.ring.constant(1)
    return [
        math.prod(factors, start=one)
        for total in range(degree + 1)
        for factors in combinations_with_replacement(generators, total)
    ]


def eigenspaces(flow: Flow, variables: Sequence[int]) -> list[Eigenspace]:
    """The Darboux polynomials with a rational number as cofactor, up to an affordable degree."""
    degrees = range(1, _HIGHEST_DEGREE + 1)
    fitting = [d for d in degrees if monomial_count(len(variables), d) <= _MOST_MONOMIALS]
    space = _closed_part(flow, all_monomials(flow, variables, max(fitting, default=0)))
    rates = [flow.rate(p) for p in space]
    both = _coefficients([*space, *rates]).rref()[0]
    count = len(space)
    action = fmpq_mat([[both[i, count + j] for j in range(count)] for i in range(count)])
    found = []
    for cofactor, _ in action.charpoly().roots():
        defects = [rate - cofactor * p for p, rate in zip(space, rates, strict=True)]
        found.append(Eigenspace(cofactor, kernel(space, defects)))
    return sorted(found, key=lambda space: (space.cofactor != 0, degree_of(space.basis[0])))


def kernel(basis: Sequence[fmpq_mpoly], images: Sequence[fmpq_mpoly]) -> list[fmpq_mpoly]:
    """A basis of what a linear map takes to 0, given its images. Early ones use early members."""
    check_time()
    reduced, rank = _coefficients(images).rref()
    pivots = [next(j for j in range(len(basis)) if reduced[i, j]) for i in range(rank)]
    found = []
    for j in (j for j in range(len(basis)) if j not in pivots):
        used = (reduced[i, j] * basis[pivot] for i, pivot in enumerate(pivots) if reduced[i, j])
        found.append(basis[j] - sum(used))
    return found


def invariant_surfaces(flow: Flow, variables: Sequence[int]) -> list[fmpq_mpoly]:
    """Darboux polynomials of low degree, with any cofactor.

    Each divides the determinant of the monomials and their repeated rates (Pereira, Annales de
    l'Institut Fourier 51, 2001, on extactic curves).
    """
    found = []
    for degree in (1, 2):
        if 1 < monomial_count(len(variables), degree) <= _MOST_IN_A_DETERMINANT:
            rows = [[flow.rate(p) for p in all_monomials(flow, variables, degree)[1:]]]
            while len(rows) < len(rows[0]):
                rows.append([flow.rate(p) for p in rows[-1]])
            factors = factors_of(_determinant(rows))[1]
            found += [p for p, _ in factors if not flow.rate(p) % p]
    return found


def _closed_part(flow: Flow, space: list[fmpq_mpoly]) -> list[fmpq_mpoly]:
    """The largest subspace that holds the rates of all its members."""
    while True:
        # A combination of the rates that equals one of the members is a member itself.
        zeros = [0 * p for p in space]
        closed = [p for p in kernel([*zeros, *space], [*space, *map(flow.rate, space)]) if p]
        if len(closed) == len(space):
            return space
        space = closed


def _coefficients(polynomials: Sequence[fmpq_mpoly]) -> fmpq_mat:
    """A column for each polynomial, and a row for each monomial that occurs."""
    columns = [p.to_dict() for p in polynomials]
    rows = {m: i for i, m in enumerate(dict.fromkeys(m for column in columns for m in column))}
    matrix = fmpq_mat(max(len(rows), 1), len(columns))
    for j, column in enumerate(columns):
        for monomial, value in column.items():
            matrix[rows[monomial], j] = value
    return matrix


def _determinant(rows: list[list[fmpq_mpoly]]) -> fmpq_mpoly:
    """The determinant up to its sign, by Bareiss's elimination, whose divisions are exact."""
    previous = rows[0][0].context().constant(1)
    while rows:
        rows = sorted(rows, key=lambda row: not row[0])
        (pivot, *top), *others = rows
        if not pivot:
            return pivot
        size_first(len(pivot) * sum(len(p) for row in others for p in row), degree_of(pivot))
        rows = [
            [(pivot * p - first * q) / previous for p, q in zip(rest, top, strict=True)]
            for first, *rest in others
        ]
        previous = pivot
    return previous
