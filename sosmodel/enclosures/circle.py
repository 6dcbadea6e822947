"""Sines and cosines of angles, recast exactly as polynomials on the unit circle."""

from collections.abc import Mapping
from dataclasses import dataclass

import sympy as sp

from sosmodel.errors import ModelError
from sosmodel.polynomials.bases import Symbols, as_symbols
from sosmodel.polynomials.conversion import Scalar, as_expression
from sosmodel.polynomials.matrix import MatrixLike, PolyMatrix
from sosmodel.polynomials.rounded import without_floats

_HIGHEST_MULTIPLE = 1000  # It becomes the degree, and SymPy takes a second to write that out.


@dataclass(frozen=True)
class Circles:
    """The answer of `recast_angles`. Call it on an expression, to rewrite that as a polynomial.

    Attributes
    ----------
    sin, cos
        The new indeterminates, for each angle.

    Examples
    --------
    >>> circle = sm.recast_angles(x)
    >>> circle(sp.sin(2 * x)) == 2 * circle.sin[x] * circle.cos[x]
    True
    """

    sin: Mapping[sp.Symbol, sp.Symbol]
    cos: Mapping[sp.Symbol, sp.Symbol]

    @property
    def symbols(self) -> tuple[sp.Symbol, ...]:
        """The sine and the cosine of each angle in turn."""
        return tuple(symbol for angle in self.sin for symbol in (self.sin[angle], self.cos[angle]))

    @property
    def domain(self) -> tuple[sp.Eq, ...]:
        """The circles' equations, for `on=`."""
        return tuple(sp.Eq(self.sin[angle] ** 2 + self.cos[angle] ** 2, 1) for angle in self.sin)

    def __call__(self, expression: Scalar | sp.MatrixBase) -> sp.Expr | sp.Matrix:
        """Rewrite an expression or matrix in the new symbols. Sums of whole angles work."""
        if isinstance(expression, sp.MatrixBase):
            return expression.applyfunc(self)
        exact = without_floats(as_expression(expression))
        arguments = (function.args[0] for function in exact.atoms(sp.sin, sp.cos))
        terms = (term for argument in arguments for term in sp.Add.make_args(argument))
        if any(t.free_symbols and abs(t.as_coeff_Mul()[0]) > _HIGHEST_MULTIPLE for t in terms):
            raise ModelError(f"a multiple of an angle is above the limit of {_HIGHEST_MULTIPLE:,}")
        result = sp.expand_trig(exact).xreplace(self._images())
        if left := [angle for angle in self.sin if result.has(angle)]:
            raise ModelError(
                f"{left[0]} must occur only in sines and cosines of its whole multiples: "
                f"{expression}"
            )
        return sp.expand(result)

    def diff(self, p: MatrixLike, symbol: sp.Symbol) -> PolyMatrix:
        """The derivative of a recast polynomial with respect to an angle or any other symbol."""
        matrix = PolyMatrix(p)
        if symbol not in self.sin:
            return matrix.diff(symbol)
        sin, cos = self.sin[symbol], self.cos[symbol]
        return matrix.diff(sin) * PolyMatrix(cos) - matrix.diff(cos) * PolyMatrix(sin)

    def restore(self, expression: sp.Expr | sp.Matrix) -> sp.Expr | sp.Matrix:
        """A SymPy expression or matrix in terms of the angles again."""
        return expression.xreplace({symbol: term for term, symbol in self._images().items()})

    def _images(self) -> dict[sp.Expr, sp.Symbol]:
        return {sp.sin(a): s for a, s in self.sin.items()} | {
            sp.cos(a): c for a, c in self.cos.items()
        }


def recast_angles(angles: Symbols) -> Circles:
    """Put one angle, or each of several, on a unit circle. Nothing is approximated.

    Parameters
    ----------
    angles
        A symbol, or a sequence of them.

    Returns
    -------
    Circles
        It rewrites expressions, and its `domain` has the circles' equations.

    Examples
    --------
    >>> circle = sm.recast_angles(x)
    >>> bound = sm.lower_bound(circle(sp.sin(x) + sp.cos(x)), on=circle.domain)
    >>> round(bound.value, 4)
    -1.4142
    """
    symbols = as_symbols(angles)
    return Circles(
        *({a: sp.Dummy(f"{name}_{a}", real=True) for a in symbols} for name in ("s", "c"))
    )
