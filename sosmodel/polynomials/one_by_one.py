"""The SymPy form of a product such as ``V.jacobian(x) @ f``, which has one entry."""

import operator
from collections.abc import Callable

import sympy as sp


def _on_the_entry(name: str, operation: Callable[[sp.Expr, sp.Expr], sp.Basic]) -> object:
    """The matrix's method of this name, or with a scalar operand this operation on the entry."""

    def method(self: sp.Matrix, other: object) -> object:
        if self.shape == (1, 1) and not hasattr(other, "shape"):
            return operation(self[0, 0], other)
        return getattr(sp.Matrix, name)(self, other)

    return method


class OneByOne(sp.Matrix):  # type: ignore[misc]
    """A 1 x 1 matrix that acts as its entry wherever SymPy would refuse a matrix.

    It can be added to a scalar, compared with one, and turned into a float. Programs that index
    it as a matrix go on working.
    """

    __add__ = _on_the_entry("__add__", operator.add)
    __radd__ = _on_the_entry("__radd__", operator.add)
    __sub__ = _on_the_entry("__sub__", operator.sub)
    __rsub__ = _on_the_entry("__rsub__", lambda entry, other: other - entry)
    __lt__ = _on_the_entry("__lt__", operator.lt)
    __le__ = _on_the_entry("__le__", operator.le)
    __gt__ = _on_the_entry("__gt__", operator.gt)
    __ge__ = _on_the_entry("__ge__", operator.ge)

    def __float__(self) -> float:
        (entry,) = self
        return float(entry)
