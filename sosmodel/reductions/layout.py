"""A constraint as the passes see it: its support, and the blocks of its certificate.

For a matrix F the certificate is that of the scalar ``y' F(x) y``, so a basis element is a
monomial in x times one y_row:

    y' F y = sum of Gram forms + sum of (Gram form * g_j) + sum of (free polynomial * h_k).
"""

from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Self

import numpy as np
import sympy as sp

from sosmodel.arrays import Bools, Ints, triangle, triangle_size
from sosmodel.check import Monomial
from sosmodel.deadline import check_time
from sosmodel.memory import require_memory
from sosmodel.polynomials.bases import exponents_of_degree, monomial_count
from sosmodel.polynomials.ideals import Ideal
from sosmodel.polynomials.powers import Powers, Weights, stacked
from sosmodel.polynomials.terms import Terms, family_templates, numbered

_BYTES_PER_GRAM_ENTRY = 400  # through matching, the exact table and the rounded certificate
# Enough to estimate the number of equations, in a fraction of a second.
_SAMPLED_PRODUCTS = 2_000_000
_full_basis = lru_cache(maxsize=32)(exponents_of_degree)


class Keys:
    """Additive 64-bit fingerprints: the key of a product is the sum of its factors' keys.

    They let integer sorting match monomials in any number of variables. Among a million
    monomials, two share a key with a chance near 1e-7. No proof rests on them.
    """

    def __init__(self, indeterminates: int, rows: int) -> None:
        random = _random_words(indeterminates + rows)
        self.of_variable, self.of_row = random[:indeterminates], random[indeterminates:]


@lru_cache(maxsize=32)
def _random_words(count: int) -> Ints:
    return np.random.default_rng(0).integers(-(2**63), 2**63 - 1, count)


@dataclass(frozen=True, eq=False)
class Support:
    """The terms of a polynomial matrix, with unknown polynomials written out in Gram entries.

    Term k has ``monomials[monomial[k]]``, which is in the indeterminates `variables`, and
    its coefficient is ``weight[k]`` times that of term ``source[k]`` of `terms`.
    """

    terms: Terms
    size: int
    variables: Ints
    monomials: Powers
    monomial: Ints
    variable: Ints
    source: Ints
    weight: Ints

    @classmethod
    def of(cls, terms: Terms, size: int, places: dict[sp.Symbol, int]) -> "Support":
        """The support of these terms; `places` numbers the program's indeterminates."""
        templates = family_templates(terms)
        present = {s for part in (terms, *(t for *_, t in templates)) for s in part.symbols}
        symbols = numbered(sorted(filter(places.__contains__, present), key=places.__getitem__))
        of_terms = terms.powers(symbols)
        plain = np.flatnonzero(terms.variable >= 0)
        tables = [of_terms]
        parts: list[tuple[Ints, ...]] = [
            (terms.monomial[plain], terms.variable[plain], plain, np.ones_like(plain))
        ]
        for which, first_entry, template in templates:
            used, local = np.unique(terms.monomial[which], return_inverse=True)
            count, offset = len(template), sum(map(len, tables))
            first, second = np.divmod(np.arange(len(used) * count), count)
            tables.append(of_terms[used[first]] * template.powers(symbols)[second])
            parts.append(
                (
                    (offset + count * local[:, None] + template.monomial).ravel(),
                    (first_entry[:, None] + template.variable).ravel(),
                    which.repeat(count),
                    np.tile(template.numerator.astype(np.int64), len(which)),
                )
            )
        monomial, variable, source, weight = map(np.concatenate, zip(*parts, strict=True))
        monomials, renumbered = stacked(tables).unique()
        variables = np.array([places[symbol] for symbol in symbols], dtype=np.int64)
        return cls(
            terms, size, variables, monomials, renumbered[monomial], variable, source, weight
        )

    def with_terms(self, terms: Terms) -> "Support":
        """The support of other terms that have the same `Terms.pattern`."""
        if terms is self.terms:
            return self
        stated = terms.variable[self.source]
        return replace(self, terms=terms, variable=np.where(stated < 0, self.variable, stated))

    @cached_property
    def row(self) -> Ints:
        """The row of each term."""
        return self.terms.row[self.source]

    @cached_property
    def col(self) -> Ints:
        """The column of each term."""
        return self.terms.col[self.source]

    @cached_property
    def degrees(self) -> Ints:
        """The total degree of each of `monomials`."""
        return self.monomials.degrees

    @cached_property
    def degree(self) -> int:
        """The highest total degree."""
        return int(self.degrees[self.monomial].max(initial=0))

    @cached_property
    def pattern(self) -> Ints:
        """The distinct (monomial, row, col) triples."""
        shape = (max(len(self.monomials), 1), self.size, self.size)
        flat = np.unique(np.ravel_multi_index((self.monomial, self.row, self.col), shape))
        return np.column_stack(np.unravel_index(flat, shape))

    @cached_property
    def factors(self) -> list[Monomial]:
        """Each of `monomials` as the numbers of its indeterminates."""
        return self.monomials.renamed(self.variables).factors()

    def measure(self, per_variable: Weights) -> Weights:
        """For each of `monomials`, the sum over its factors of a value per indeterminate."""
        return self.monomials.measure(per_variable[self.variables])


@dataclass(frozen=True, eq=False)
class Basis:
    """Elements ``monomial * y_row``, with exponents over the variables of their block.

    In a Gram block, `slots` gives each element's row in the matrix G that the block multiplies.
    In a free block an element is ``monomial * y_row * y_slot``.
    """

    exponents: Ints
    rows: Ints
    slots: Ints

    def take(self, which: Ints | Bools) -> "Basis":
        """The selected elements."""
        return Basis(self.exponents[which], self.rows[which], self.slots[which])


@dataclass(frozen=True, eq=False)
class Block:
    """One Gram matrix, or with `free` one unrestricted polynomial, of a certificate.

    It multiplies ``factors[factor]`` of its layout. Until a pass chooses a basis it has all the
    monomials up to `degree` in `variables` on each of `rows`, and these are not listed.
    """

    factor: int
    free: bool
    variables: Ints
    degree: int
    rows: Ints
    slots: int
    chosen: Basis | None = field(default=None, repr=False)

    @cached_property
    def size(self) -> int:
        """The number of basis elements."""
        if self.chosen is not None:
            return len(self.chosen.rows)
        copies = triangle_size(len(self.rows)) if self.free else len(self.rows) * self.slots
        return int(copies) * monomial_count(len(self.variables), self.degree)

    @property
    def is_number(self) -> bool:
        """Whether it is one nonnegative number, as a linear program has thousands of."""
        return not self.free and not len(self.variables) and self.size == 1

    @cached_property
    def basis(self) -> Basis:
        """The basis elements."""
        if self.chosen is not None:
            return self.chosen
        exponents = _full_basis(len(self.variables), self.degree)
        if self.free:
            rows, slots = (self.rows[side] for side in triangle(len(self.rows)))
        else:
            rows = self.rows.repeat(self.slots)
            slots = np.tile(np.arange(self.slots), len(self.rows))
        count = len(exponents)
        return Basis(np.tile(exponents, (len(rows), 1)), rows.repeat(count), slots.repeat(count))

    @cached_property
    def factors(self) -> list[Monomial]:
        """Each element's monomial as the numbers of its indeterminates."""
        return [tuple(self.variables.repeat(row).tolist()) for row in self.basis.exponents]

    def on(self, which: Ints | Bools) -> "Block":
        """The block on some of its basis elements."""
        columns = (self.factor, self.free, self.variables, self.degree, self.rows, self.slots)
        return Block(*columns, self.basis.take(which))  # Some programs have 100,000 blocks.

    def measure(self, per_variable: Weights) -> Weights:
        """For each element, the sum over its monomial's factors of a value per indeterminate."""
        return np.asarray(self.basis.exponents @ per_variable[self.variables])


@dataclass(frozen=True, eq=False)
class Layout:
    """The upper triangle of a constraint, what its blocks multiply, and those blocks.

    ``factors[0]`` is the constant 1; the set's conditions follow, and last this many `products`.
    With an `ideal`, the identity is required only modulo it. The layouts of a model that have one
    `pattern` differ only in their coefficients and scalar unknowns.
    """

    subject: Support
    factors: tuple[Support, ...]
    blocks: tuple[Block, ...]
    keys: Keys
    products: int = 0
    pattern: int = 0
    ideal: Ideal | None = None

    @property
    def is_listed(self) -> bool:
        """Whether the user or a pass has chosen the blocks' bases."""
        return any(block.chosen is not None for block in self.blocks)

    def with_blocks(self, blocks: list[Block]) -> Self:
        """Return the constraint's layout with other blocks, less the empty ones."""
        return replace(self, blocks=tuple(block for block in blocks if block.size))

    def element_keys(self, block: Block) -> Ints:
        """The key of each basis element of a block."""
        keys = block.measure(self.keys.of_variable) + self.keys.of_row[block.basis.rows]
        return keys + self.keys.of_row[block.basis.slots] if block.free else keys

    def subject_keys(self) -> Ints:
        """The key of each term of ``y' F y``."""
        subject, of_row = self.subject, self.keys.of_row
        monomials = subject.measure(self.keys.of_variable)
        return np.asarray(monomials[subject.monomial] + of_row[subject.row] + of_row[subject.col])

    def least_equations(self) -> int:
        """The largest block alone has this many distinct products: a sample, so it is quick."""
        squares = [block for block in self.blocks if not block.free]
        if not squares:
            return 0
        keys = self.element_keys(max(squares, key=lambda block: block.size))
        products = np.sort(keys[:: 1 + len(keys) ** 2 // _SAMPLED_PRODUCTS, None] + keys, axis=None)
        return 1 + int(np.count_nonzero(np.diff(products)))

    @property
    def entries(self) -> int:
        """Estimate how many entries the blocks put in the SDP's matrix."""
        return sum(
            (b.size if b.free else triangle_size(b.size))
            * max(len(self.factors[b.factor].source) // b.slots**2, 1)
            for b in self.blocks
        )

    def require_room(self) -> None:
        """Raise ModelError if the Gram entries of these blocks would not fit in memory."""
        check_time()
        largest = max((block.size for block in self.blocks), default=0)
        require_memory(self.entries * _BYTES_PER_GRAM_ENTRY, f"a Gram matrix of size {largest:,}")
