"""Gram parametrisation: matching the coefficients of a constraint with those of its certificate."""

from dataclasses import dataclass, replace

import numpy as np

from sosmodel.arrays import Bools, Ints, Objects, join, object_array, triangle_size
from sosmodel.check import Monomial
from sosmodel.deadline import check_time
from sosmodel.polynomials.ideals import Ideal
from sosmodel.polynomials.powers import Weights
from sosmodel.reductions.layout import Block, Layout
from sosmodel.reductions.products import Products


def unknown_count(block: Block) -> int:
    """The number of scalar unknowns in a block."""
    return block.size if block.free else int(triangle_size(block.size))


@dataclass(frozen=True, eq=False)
class Matching:
    """The equations ``certificate - constraint = 0``, one for each monomial of ``y' F y``.

    The terms are those of the subject, and then the `products`. Entry k adds ``weight[k]`` times
    the coefficient of ``term[k]`` to ``equation[k]``. Modulo an ideal, the equations have the
    `irreducible` monomials, and an entry is `direct` only if its term has that very monomial.
    """

    keys: Ints
    rows: Ints
    term: Ints
    equation: Ints
    weight: Ints | Objects
    direct: Bools
    products: Products
    layout: Layout
    irreducible: list[Monomial] | None = None

    def measure(self, per_variable: Weights) -> Weights:
        """For each equation, the sum over its monomial's factors of a value per indeterminate."""
        subject, sums = self.layout.subject, np.zeros(len(self.keys), dtype=per_variable.dtype)
        if self.irreducible is not None:
            return _summed(self.irreducible, per_variable)
        if per_variable.any():
            stated = subject.measure(per_variable)[subject.monomial]
            sums[self.equation] = np.append(stated, self.products.measure(per_variable))
        return sums

    def monomials(self, equations: Ints) -> list[Monomial]:
        """The monomials whose coefficients some equations match."""
        if self.irreducible is not None:
            return [self.irreducible[k] for k in equations]
        subject, terms = self.layout.subject, np.zeros(len(self.keys), dtype=np.int64)
        terms[self.equation] = self.term
        count = len(subject.source)
        return [
            subject.factors[subject.monomial[k]] if k < count else self.products.factors(k - count)
            for k in terms[equations].tolist()
        ]


def match(layout: Layout) -> Matching:
    """Write the equations of a layout. The result's `rows` has the place of each in F."""
    check_time()
    subject, products = layout.subject, Products(layout, layout.blocks)
    keys = layout.subject_keys()
    distinct, equation = np.unique(np.append(keys, products.key), return_inverse=True)
    stated, produced = equation[: len(keys)], equation[len(keys) :]
    rows = np.zeros((len(distinct), 2), dtype=np.int64)
    rows[stated, 0], rows[stated, 1], rows[produced] = subject.row, subject.col, products.rows
    weight = np.append(
        -subject.weight * np.where(subject.row == subject.col, 1, 2),
        np.where(products.first == products.second, 1, 2),
    )
    terms, direct = np.arange(len(weight)), np.ones(len(weight), dtype=bool)
    matching = Matching(distinct, rows, terms, equation, weight, direct, products, layout)
    return matching if layout.ideal is None else _modulo(matching, layout.ideal)


def _modulo(plain: Matching, ideal: Ideal) -> Matching:
    """Each equation is shared out among the monomials of its remainder."""
    remainders = list(map(ideal.remainder, plain.monomials(np.arange(len(plain.keys)))))
    old = np.repeat(np.arange(len(remainders)), list(map(len, remainders)))
    monomials, fingerprints = [m for remainder in remainders for m in remainder], plain.layout.keys
    keys = _summed(monomials, fingerprints.of_variable)
    keys += fingerprints.of_row[plain.rows[old]].sum(axis=1)
    distinct, first, new = np.unique(keys, return_index=True, return_inverse=True)
    term, share = join(plain.equation, old)
    shares = object_array(value for remainder in remainders for value in remainder.values())
    return replace(
        plain,
        keys=distinct,
        rows=plain.rows[old[first]],
        term=term,
        equation=new[share],
        weight=shares[share] * plain.weight[term].astype(object),
        direct=(keys == plain.keys[old])[share],
        irreducible=[monomials[k] for k in first],
    )


def _summed(monomials: list[Monomial], per_variable: Weights) -> Weights:
    sums = np.zeros(len(monomials), dtype=per_variable.dtype)
    owner = np.repeat(np.arange(len(monomials)), list(map(len, monomials)))
    np.add.at(sums, owner, per_variable[[k for monomial in monomials for k in monomial]])
    return sums
