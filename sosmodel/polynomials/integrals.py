"""Exact integrals of terms: between limits, over a ball, and against a Gaussian."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache

import numpy as np
import sympy as sp
from flint import fmpq

from sosmodel.arrays import join, object_array, unique_rows
from sosmodel.polynomials.calculus import require_indeterminate
from sosmodel.polynomials.conversion import over_common_denominator, terms_from_array
from sosmodel.polynomials.powers import EXPONENT, Powers
from sosmodel.polynomials.terms import Terms, collect, expand_families, products

Moment = Callable[[tuple[int, ...]], sp.Expr]
"""The integral of the monomial with these exponents."""


def antiderivative(terms: Terms, symbol: sp.Symbol) -> Terms:
    """The one that vanishes where the indeterminate is 0."""
    require_indeterminate(symbol, "integrate")
    terms = expand_families(terms)
    symbols = tuple(dict.fromkeys([symbol, *terms.symbols]))
    exponents = terms.exponents(symbols) + np.eye(1, len(symbols), dtype=EXPONENT)
    shares, denominator = over_common_denominator(fmpq(1, int(k)) for k in exponents[:, 0])
    return collect(
        replace(
            terms,
            symbols=symbols,
            monomials=Powers.of(exponents),
            numerator=terms.numerator * shares[terms.monomial],
            denominator=terms.denominator * denominator,
        )
    )


def integral(terms: Terms, symbols: Sequence[sp.Symbol], moment: Moment) -> Terms:
    """Each monomial in these indeterminates replaced by its moment."""
    for symbol in symbols:
        require_indeterminate(symbol, "integrate")
    terms = expand_families(terms)
    powers, power_of = unique_rows(terms.exponents(symbols))
    values = terms_from_array(object_array(moment(tuple(p)) for p in powers.tolist())[:, None])
    stays = np.array([symbol not in symbols for symbol in terms.symbols], dtype=bool)
    left, right = join(power_of[terms.monomial], values.row)
    rest = replace(terms, monomials=terms.monomials.only(stays))
    return collect(products(rest.take(left), values.take(right)))


def ball_moment(radius: sp.Expr) -> Moment:
    """For a ball about the origin (Folland, How to integrate a polynomial over a sphere, 2001)."""

    def moment(powers: tuple[int, ...]) -> sp.Expr:
        if any(power % 2 for power in powers):
            return sp.S.Zero
        halves = [sp.Rational(power + 1, 2) for power in powers]
        size = radius ** (sum(powers) + len(powers))
        return size * math.prod(map(sp.gamma, halves)) / sp.gamma(sum(halves) + 1)

    return moment


def gaussian_moment(covariance: sp.Matrix) -> Moment:
    """For a Gaussian with mean 0, by ``E[x_i f] = sum of covariance_ij E[df/dx_j]``."""

    def lowered(powers: tuple[int, ...], k: int) -> tuple[int, ...]:
        return (*powers[:k], powers[k] - 1, *powers[k + 1 :])

    @cache
    def moment(powers: tuple[int, ...]) -> sp.Expr:
        if sum(powers) % 2 or not any(powers):
            return sp.Integer(not any(powers))
        i = powers.index(max(powers))
        rest = lowered(powers, i)
        parts = (k * covariance[i, j] * moment(lowered(rest, j)) for j, k in enumerate(rest) if k)
        return sp.expand(sp.Add(*parts))

    return moment
