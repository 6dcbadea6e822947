"""The sets on which a constraint must hold, and the relations that describe them."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from operator import mul
from typing import TypeAlias

import numpy as np
import sympy as sp

from sosmodel.errors import ModelError
from sosmodel.memory import require_memory
from sosmodel.polynomials.blocks import vstack
from sosmodel.polynomials.hermitian import as_real_symmetric
from sosmodel.polynomials.matrix import (
    MatrixLike,
    PolyMatrix,
    Relation,
    as_array,
    from_terms,
    with_constants_multiplied,
    with_recipe,
)
from sosmodel.polynomials.rounded import without_floats
from sosmodel.polynomials.sizes import require_readable
from sosmodel.polynomials.terms import BYTES_PER_TERM
from sosmodel.polynomials.variables import alias_of, declarations_of, is_complex, is_product
from sosmodel.statements.squares import AtMostZero

Statement: TypeAlias = Relation | AtMostZero | sp.logic.boolalg.Boolean | Iterable["Statement"]
"""A relation such as ``g >= 0``, ``Eq(h, 0)`` or ``psd(G)``, a conjunction, or a list of them."""

_ONE = PolyMatrix(1)


def psd(matrix: MatrixLike) -> Relation:
    """Return the statement that a symmetric or Hermitian `matrix` is positive semidefinite.

    It can stand in `on=`, or in `Program.require`.

    Examples
    --------
    >>> sm.certify(1 - x, on=sm.psd([[1, x], [x, 1]])).proved
    True
    """
    return Relation(as_real_symmetric(matrix, "the argument of psd()"), ">>")


def statements(on: Statement) -> list[Statement]:
    """One statement, or any iterable of them, as a list. A set is put in a fixed order."""
    if isinstance(on, set | frozenset):
        return sorted(on, key=str)
    return list(on) if isinstance(on, Iterable) and not isinstance(on, str | PolyMatrix) else [on]


def is_conjunction(statement: Statement) -> bool:
    """Whether a statement is an And: SymPy's own, or one that `parse` has kept as written."""
    return getattr(statement, "func", None) is sp.And


def relations(statement: Statement) -> list[Relation]:
    """The relations in a statement. What Python or SymPy may have misread is refused."""
    if isinstance(statement, Relation):
        if statement.was_tested:
            raise ModelError(
                "an equation was used as a truth value, as in a == b == c or with `and`, which "
                "drops the rest: state each equation in a list"
            )
        if statement.sense == "==" and sp.I in statement.expression.terms.symbols:
            return [Relation(vstack(*statement.expression.as_real_imag()), "==")]
        return [statement]
    if isinstance(statement, AtMostZero):
        raise ModelError("a bound on sum_squares belongs in require(), and describes no set")
    if statement is sp.true:
        return []
    if statement is sp.false:
        raise ModelError(
            "SymPy evaluated a relation to false. It does so for Eq(matrix, number): compare an "
            "entry, or two matrices. To state what is impossible, write PolyMatrix(-1) >= 0."
        )
    if isinstance(statement, bool | np.bool_):
        raise ModelError(
            f"got Python's {statement}: == and != compare SymPy expressions at once. Write "
            "sympy.Eq(a, b), or where it is taken sympy.Ne(a, b)."
        )
    if isinstance(statement, sp.Eq):
        left, right = _without_moduli(statement.lhs, statement.rhs)
        return relations(PolyMatrix(left) == right)
    if isinstance(statement, sp.Ge | sp.Gt | sp.Le | sp.Lt):
        strict = isinstance(statement, sp.Gt | sp.Lt)
        more, less = _without_moduli(statement.gts, statement.lts)
        return [Relation(PolyMatrix(more) - less, ">" if strict else ">=")]
    if is_conjunction(statement):
        return relations(statement.args)  # type: ignore[union-attr]
    if isinstance(statement, list | tuple):
        return [relation for part in statement for relation in relations(part)]
    raise ModelError(f"expected a relation such as g >= 0, Eq(h, 0) or psd(G), got {statement}")


def _without_moduli(left: sp.Expr, right: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """Both sides squared, if they hold a modulus and neither can be negative."""

    def is_safe(side: sp.Expr) -> bool:
        factors = sp.Mul.make_args(side)
        return all(isinstance(f, sp.Abs) or (f.is_number and f.is_nonnegative) for f in factors)

    if not (is_safe(left) and is_safe(right)):
        return left, right
    return without_floats(left) ** 2, without_floats(right) ** 2


def on_circles(p: MatrixLike, on: Statement) -> MatrixLike:
    """Write 1 / z as conjugate(z), for each z that `on` keeps on the unit circle."""
    stated = [relation for relation in statements(on) if isinstance(relation, sp.Basic)]
    for relation in stated:
        require_readable(relation)
    if not any(relation.has(sp.Abs, sp.conjugate, sp.re) for relation in stated):
        return p
    entries = as_array(p)
    powers = {w for e in entries.flat if isinstance(e, sp.Expr) for w in e.atoms(sp.Pow)}
    images = {
        w: sp.conjugate(w.base) ** -w.exp
        for h in (r.expression for r in relations(on) if r.sense == "==")
        for w in powers
        if w.exp.is_negative
        and (is_complex(w.base) or is_complex(sp.conjugate(w.base)))
        and h.shape == (1, 1)
        and not h.is_zero
        and (h - h.coefficient(1) * (1 - abs(w.base) ** 2)).is_zero
    }
    swap = np.frompyfunc(lambda e: e.xreplace(images) if isinstance(e, sp.Expr) else e, 1, 1)
    return swap(entries) if images else p


@dataclass(frozen=True, eq=False)
class Domain:
    """The set where all `conditions` hold; each is a scalar, or with ``>>`` a symmetric matrix.

    Each of `products` lists some scalar inequalities, by their place in `factors`.
    """

    conditions: tuple[Relation, ...] = ()
    products: tuple[tuple[int, ...], ...] = ()

    @property
    def equalities(self) -> tuple[PolyMatrix, ...]:
        """The polynomials that vanish on the set."""
        return tuple(c.expression for c in self.conditions if c.sense == "==")

    @property
    def has_unknowns(self) -> bool:
        """Whether the set depends on unknowns, as ``V <= 1`` does."""
        return any(condition.expression.terms.variable.any() for condition in self.conditions)

    @cached_property
    def factors(self) -> tuple[PolyMatrix, ...]:
        """What a certificate's blocks multiply: 1, each condition, and then the products."""
        singles = (_ONE, *(condition.expression for condition in self.conditions))
        return singles + tuple(reduce(mul, (singles[k] for k in which)) for which in self.products)

    def with_products(self, count: int, degree: float) -> "Domain":
        """Add the products of 2 to `count` distinct inequalities, up to a degree.

        Only one in each may hold unknowns, since its multiplier is another.
        """
        scalars = [
            (k, c.expression.degree)
            for k, c in enumerate(self.conditions, start=1)
            if c.sense != "==" and c.expression.shape == (1, 1)
        ]
        unknown = {k for k, c in enumerate(self.conditions, 1) if c.expression.terms.variable.any()}
        products: list[tuple[int, ...]] = []
        level: list[tuple[tuple[int, ...], int]] = [((k,), cost) for k, cost in scalars]
        for _ in range(min(count, len(scalars)) - 1):
            level = [
                ((*which, k), used + cost)
                for which, used in level
                for k, cost in scalars
                if k > which[-1] and used + cost <= degree and len(unknown & {*which, k}) < 2
            ]
            products += [which for which, _ in level]
            size = 1000 * BYTES_PER_TERM * len(products)
            require_memory(size, f"{len(products):,} products of constraints")
        return replace(self, products=tuple(products))

    def with_intervals(self) -> "Domain":
        """Add the product of each indeterminate's two bounds, unless it is a condition already.

        Without it, a certificate's highest terms get no help from the set.
        """
        bounds: dict[sp.Expr, dict[bool, int]] = {}
        for k, condition in enumerate(self.conditions, start=1):
            g, terms = condition.expression, condition.expression.terms
            is_known = g.shape == (1, 1) and condition.sense != "==" and not terms.variable.any()
            if is_known and len(terms.symbols) == 1 and g.degree == 1:
                rises = bool(terms.numerator[terms.degrees().argmax()] > 0)
                bounds.setdefault(terms.symbols[0], {}).setdefault(rises, k)
        curved = {c.expression.terms.symbols for c in self.conditions if c.expression.degree == 2}
        pairs = (ends.values() for x, ends in bounds.items() if (x,) not in curved)
        return replace(self, products=tuple(tuple(sorted(p)) for p in pairs if len(p) == 2))

    def is_equality(self, factor: int) -> bool:
        """Whether this factor vanishes on the set, so that its multiplier is free."""
        return 0 < factor <= len(self.conditions) and self.conditions[factor - 1].sense == "=="

    def mapped(self, change: Callable[[PolyMatrix], PolyMatrix]) -> "Domain":
        """The set after one change to all its conditions."""
        changed = (replace(c, expression=change(c.expression)) for c in self.conditions)
        return Domain(tuple(changed), self.products)


def as_domain(on: Statement, subject: PolyMatrix, indeterminates: Sequence[sp.Symbol]) -> Domain:
    """The set that `on` describes, within the signs that the symbols are assumed to have."""
    on = statements(on)
    found = [condition for relation in relations(on) for condition in _conditions(relation)]
    inequalities = [condition for condition in found if condition.sense != "=="]
    equalities = [condition for condition in found if condition.sense == "=="]
    # Stored certificates name a condition by its place, so both of these orders are fixed.
    if any(statement is sp.true for statement in on):
        return Domain((*inequalities, *_assumed_signs(indeterminates), *equalities))
    signed = [x for x in indeterminates if x.is_nonnegative or x.is_nonpositive]
    if signed:
        used = {x for m in (subject, *(c.expression for c in found)) for x in m.indeterminates}
        signed = [x for x in signed if x in used]
    return Domain((*inequalities, *equalities, *_assumed_signs(signed)))


def _assumed_signs(symbols: Sequence[sp.Symbol]) -> list[Relation]:
    signed = [(x, 1) for x in symbols if x.is_nonnegative]
    signed += [(x, -1) for x in symbols if x.is_nonpositive]
    return [Relation(PolyMatrix(sign * x), ">" if x.is_nonzero else ">=") for x, sign in signed]


def _conditions(relation: Relation) -> list[Relation]:
    """A matrix inequality whole, or else each entry, less those that say nothing."""
    relation = Relation(_with_aliases(relation.expression), relation.sense)
    if relation.sense == ">>":
        parts = [as_real_symmetric(relation.expression, "a matrix inequality")]
    else:
        parts = list(relation.expression if relation.sense == "==" else entrywise(relation))
    if relation.sense == ">" and any(part.is_zero for part in parts):
        raise ModelError("the set has the condition 0 > 0")
    return [
        Relation(with_constants_multiplied(part), relation.sense)
        for part in parts
        if not part.is_zero
    ]


def _with_aliases(matrix: PolyMatrix) -> PolyMatrix:
    """With one unknown for each product, since a multiplier will be one more factor."""
    terms = matrix.terms
    numbers, which = terms.variable.copy(), is_product(terms.variable)
    if not which.any():
        return matrix
    numbers[which] = list(map(alias_of, numbers[which].tolist()))
    terms = replace(terms, variable=numbers, declarations=declarations_of(numbers))
    return with_recipe(from_terms(terms, matrix.shape, matrix.is_scalar), matrix.recipe)


def entrywise(relation: Relation) -> PolyMatrix:
    """The vector that an inequality is about. On a matrix, ``>=`` could mean two things."""
    if 1 not in relation.expression.shape:
        raise ModelError(
            "an inequality between matrices is ambiguous: write A >> B or psd(A - B) for the "
            "semidefinite order, or compare single rows"
        )
    return relation.expression
