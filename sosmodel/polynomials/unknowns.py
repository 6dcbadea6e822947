"""Changing the unknowns in some terms: to others, to numbers, or to a tangent at a point."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np
from flint import fmpq

from sosmodel.arrays import Ints, Objects, join
from sosmodel.deadline import check_time
from sosmodel.polynomials.conversion import over_common_denominator
from sosmodel.polynomials.terms import SECONDS_PER_TERM, Terms, concatenate, expand_families
from sosmodel.polynomials.variables import declarations_of, is_product, product_of, split_products

Values: TypeAlias = Mapping[int, fmpq]
"""Exact values for some scalar unknowns, by their numbers."""


class LinearChange(NamedTuple):
    """Each unknown in `old` becomes the sum of its `shares` times the unknowns in `new`.

    The three arrays have one entry for each summand. The new unknown 0 is the constant 1.
    """

    old: Ints
    new: Ints
    shares: Objects

    @classmethod
    def fixing(cls, values: Values) -> "LinearChange":
        """The change that gives these values to their unknowns."""
        old = np.fromiter(values, dtype=np.int64)
        return cls(old, np.zeros_like(old), np.fromiter(values.values(), dtype=object))


def changed(terms: Terms, change: LinearChange, sides: tuple[int, ...] = (0, 1)) -> Terms:
    """The terms after a change of unknowns; not collected.

    In a product of two unknowns, only the factors on these `sides` change. A single unknown is on
    side 0.
    """
    terms = expand_families(terms)
    factors = np.array(split_products(terms.variable))
    for side in sides:
        is_used = np.isin(change.old, factors[side])
        if not is_used.any():
            continue
        staying = np.setdiff1d(factors[side], change.old)
        old = np.append(change.old[is_used], staying)
        new = np.append(change.new[is_used], staying)
        numerators, denominator = over_common_denominator(change.shares[is_used])
        numerators = np.append(numerators, np.full(len(staying), denominator, dtype=object))
        term, summand = join(factors[side], old)
        check_time(len(term) * SECONDS_PER_TERM)
        terms = terms.take(term, terms.numerator[term] * numerators[summand])
        terms = replace(terms, denominator=terms.denominator * denominator)
        factors = factors[:, term]
        factors[side] = new[summand]
    variable = product_of(*factors)
    return replace(terms, variable=variable, declarations=declarations_of(np.unique(variable)))


def linearised(terms: Terms, point: Values) -> Terms:
    """The terms with ``a0 b + a b0 - a0 b0`` for each product a b; not collected."""
    in_product = is_product(terms.variable)
    if not in_product.any():
        return terms
    products, fixing = terms.take(in_product), LinearChange.fixing(point)
    first, second, both = (changed(products, fixing, sides) for sides in ((0,), (1,), (0, 1)))
    both = replace(both, numerator=-both.numerator)
    return concatenate([terms.take(~in_product), first, second, both])
