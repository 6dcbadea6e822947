"""The shape of a certificate as a value, which users can choose, combine and extend."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress, product
from typing import Literal, TypeAlias, get_args

import sympy as sp

from sosmodel.errors import ModelError
from sosmodel.polynomials.matrix import PolyMatrix
from sosmodel.statements.arguments import require_choice, require_whole

BuiltIn = Literal["correlative", "chordal", "newton", "quotient", "term", "signs"]
_CHOOSING = get_args(BuiltIn)[:4]  # These choose a basis anew, so nothing may come before them.


@dataclass(frozen=True)
class Multiplier:
    """One term of a certificate: a sum of squares over `monomials`, times `factor`.

    Attributes
    ----------
    factor
        1, a condition of the set, or a product of them.
    is_free
        The factor is an equation, so this is any polynomial over `monomials`.
    monomials
        The basis. For a matrix each belongs to one of its `rows`, so some repeat.

    Examples
    --------
    >>> def show(matrix, multipliers):
    ...     print([(own.factor.to_sympy(), own.monomials) for own in multipliers])
    ...     return multipliers
    >>> sm.certify(2 - x, on=[1 - x**2 >= 0], form=sm.Form(show), centre={}).proved
    [(1, (1, x)), (1 - x**2, (1,))]
    True
    """

    factor: PolyMatrix = field(compare=False)
    is_free: bool
    monomials: tuple[sp.Expr, ...]
    rows: tuple[int, ...]
    slots: tuple[int, ...] = field(repr=False)
    number: int = field(repr=False)

    def where(self, keep: Callable[[sp.Expr], bool]) -> "Multiplier":
        """Return the multiplier with only the monomials that pass a test."""
        kept = list(map(keep, self.monomials))
        columns = (self.monomials, self.rows, self.slots)
        monomials, rows, slots = (tuple(compress(values, kept)) for values in columns)
        return replace(self, monomials=monomials, rows=rows, slots=slots)

    def over(self, monomials: Sequence[sp.Expr | int]) -> "Multiplier":
        """Return the multiplier with these monomials, for each of its rows."""
        places = dict.fromkeys(zip(self.rows, self.slots, strict=True))
        triples = [(m, *place) for place, m in product(places, monomials)]
        listed, rows, slots = (tuple(triple[k] for triple in triples) for k in range(3))
        return replace(self, monomials=listed, rows=rows, slots=slots)


Step: TypeAlias = BuiltIn | Callable[[PolyMatrix, list[Multiplier]], Iterable[Multiplier]]


@dataclass(frozen=True, init=False)
class Form:
    """The steps that shape one constraint's certificate, in place of the program's passes.

    It starts from Putinar's, with `products` as in `Program.require_sos`. A step is a function
    from the constraint's matrix and its list of `Multiplier` to a new list, or one of
    "correlative", "chordal", "newton", "quotient", "term" and "signs". The first four must come
    first, in that order. ``first + second`` runs one form after another.

    A function sees the problem about its centre, so there x stands for x less that point;
    ``centre={}`` keeps the origin. Whatever it returns, only the checker can make a proof.

    Examples
    --------
    >>> form = sm.Form("newton", "signs")
    >>> sm.certify(x**4 + y**4 + 1, form=form).proved
    True
    """

    steps: tuple[Step, ...]
    products: int

    def __init__(self, *steps: Step, products: int = 1) -> None:
        require_whole("products", products, 1)
        for step in (step for step in steps if not callable(step)):
            require_choice("a step that is no function", step, get_args(BuiltIn))
        choosing = tuple(name for name in _CHOOSING if name in steps)
        if steps[: len(choosing)] != choosing or any(
            s in _CHOOSING for s in steps[len(choosing) :]
        ):
            raise ModelError(f"the steps {', '.join(choosing)} come first, once and in that order")
        object.__setattr__(self, "steps", steps)
        object.__setattr__(self, "products", products)

    def __add__(self, other: "Form") -> "Form":
        return Form(*self.steps, *other.steps, products=max(self.products, other.products))


def products_of(products: int, form: Form | None) -> int:
    """How many constraints may be multiplied, by the keyword or the form. Both are checked."""
    require_whole("products", products, 1)
    if not isinstance(form, Form | None):
        raise ModelError(f"form takes a Form, as in Form(my_step); got {form!r}")
    return max(products, form.products if form else 1)
