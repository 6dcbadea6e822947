"""Refusing a formula that is too large, before any work is done on it."""

import math

import sympy as sp

from sosmodel.errors import Oversized

MAX_DEGREE = 10_000  # far above any that can be solved, and low enough to expand
MAX_BITS = 1_000_000  # of a number that a power or an exponent makes: 300,000 digits
_MAX_NODES = 5_000_000  # A dense quartic in 40 variables has one million.
_MAX_DEPTH = 400  # SymPy recurses, and Python stops that at about twice this depth.
_MAX_PRODUCTS = 8_000_000  # of two short terms, in one product or power; about ten seconds
# A term of this degree, or with a coefficient of this many bits, costs twice a short one.
_LONG_DEGREE, _LONG_BITS = 200, 4000


def require_readable(expression: sp.Basic) -> None:
    """Raise Oversized if an expression is too long or too deep, or has too large an exponent.

    SymPy shares equal parts, so a short loop can build an expression that no walk ever finishes.
    This walk visits each shared part once.
    """
    counted: dict[int, tuple[sp.Basic, int]] = {}  # It holds each node, so that no id is reused.

    def nodes(node: sp.Basic, depth: int) -> int:
        if node.is_Float and abs(node._mpf_[2]) > MAX_BITS:
            raise Oversized(f"a float is beyond the limit of 2**±{MAX_BITS:,}")
        if not node.args:
            return 1
        if id(node) in counted:
            return counted[id(node)][1]
        if depth > _MAX_DEPTH:
            raise Oversized(f"an expression is nested deeper than the limit of {_MAX_DEPTH}")
        if node.is_Pow and node.exp.is_Rational:
            require_degree(abs(node.exp.p) // node.exp.q)
        total = 1
        for part in node.args:
            total += 1 if part.is_Symbol else nodes(part, depth + 1)
        counted[id(node)] = node, total
        return total

    if nodes(expression, 0) > _MAX_NODES:
        raise Oversized(
            f"written out, an expression has more than the limit of {_MAX_NODES:,} parts"
        )


def require_degree(degree: int) -> None:
    """Raise Oversized if a power or a degree is above the limit."""
    if degree > MAX_DEGREE:
        raise Oversized(f"a power or a degree is above the limit of {MAX_DEGREE}")


def require_products(count: float, degree: int, bits: int) -> None:
    """Raise Oversized if so many products of terms, which reach this size, would take too long."""
    require_degree(degree)
    if bits > MAX_BITS:
        raise Oversized(f"a coefficient would have more than the limit of {MAX_BITS:,} bits")
    if count * (1 + degree / _LONG_DEGREE + bits / _LONG_BITS) > _MAX_PRODUCTS:
        raise Oversized(
            f"too large to expand: a product or power of degree {degree:,} takes more than the "
            f"limit of {_MAX_PRODUCTS:,} products of short terms"
        )


def require_power(terms: int, symbols: int, degree: int, bits: int, power: int) -> None:
    """Raise Oversized if this power of a polynomial with these sizes is too large to expand."""
    require_degree(power)
    products = 0
    for done in range(power if terms > 1 else 0):
        choices = math.comb(terms + done - 1, done)
        monomials = math.comb(symbols + degree * done, symbols)
        products += terms * min(choices, monomials)
        if products > _MAX_PRODUCTS:
            break
    require_products(products, degree * power, (bits + (terms - 1).bit_length()) * power)
