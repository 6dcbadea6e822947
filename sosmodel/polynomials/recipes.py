"""How an expression was built: for printing, and to tell if a witness holds at any degree."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from sosmodel.polynomials.terms import Terms
from sosmodel.polynomials.variables import Declaration

LONG = "long"
"""The operation of a recipe that was given up, since nobody would read it."""
_MOST_STEPS = 300
# The value of these at a point depends only on their operands' values there.
_POINTWISE = frozenset(
    {"name", "+", "-", "negated", "*", "/", "**", "T", "trace", "index", "blocks", "kron", "sum"}
)


class Recipe(NamedTuple):
    """An `operation` on `operands`: other recipes, matrices that have none, or plain values.

    It has so many `steps` in all. It `is_pointwise` if each unknown polynomial enters only by its
    value at the same point, and is not differentiated, integrated or evaluated elsewhere.
    """

    operation: str
    operands: tuple[object, ...]
    steps: int
    is_pointwise: bool


class Built(Protocol):
    """A matrix that may have a recipe."""

    @property
    def recipe(self) -> Recipe | None:
        """How it was built."""

    @property
    def terms(self) -> Terms:
        """Its terms."""


def recipe_of(operation: str, matrices: Sequence[Built], *details: object) -> Recipe:
    """For an operation on some matrices. The `details`, such as symbols or indices, follow them."""
    is_so = all(map(is_pointwise, matrices))
    if operation not in _POINTWISE:
        is_so = is_so and not any(map(_has_unknown_polynomial, matrices))
    parts = [m if m.recipe is None or m.recipe.operation == LONG else m.recipe for m in matrices]
    steps = 1 + sum(part.steps if isinstance(part, Recipe) else 1 for part in parts)
    if steps > _MOST_STEPS:
        return Recipe(LONG, (), 1, is_so)
    return Recipe(operation, (*parts, *details), steps, is_so)


def is_pointwise(matrix: Built) -> bool:
    """As for a recipe. Without one, nothing is known of how an unknown polynomial got in."""
    recipe = matrix.recipe
    return not _has_unknown_polynomial(matrix) if recipe is None else recipe.is_pointwise


def _has_unknown_polynomial(matrix: Built) -> bool:
    return any(map(_is_polynomial, matrix.terms.declarations))


def _is_polynomial(declaration: Declaration) -> bool:
    return declaration.basis is not None or any(map(_is_polynomial, declaration.factors))
