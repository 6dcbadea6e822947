"""Integrals over balls, and means under Gaussians."""

from collections.abc import Sequence

import sympy as sp

from sosmodel.errors import ModelError
from sosmodel.polynomials.bases import Symbols, as_symbols
from sosmodel.polynomials.blocks import as_symmetric
from sosmodel.polynomials.integrals import Moment, ball_moment, gaussian_moment, integral
from sosmodel.polynomials.matrix import MatrixLike, PolyMatrix, from_terms


def ball_integral(
    p: MatrixLike, symbols: Symbols, radius: MatrixLike = 1, centre: MatrixLike | None = None
) -> PolyMatrix:
    """Return the exact integral of each entry of `p` over a ball. It may hold pi.

    Parameters
    ----------
    p
        A polynomial or a matrix, which may hold unknowns.
    symbols
        The indeterminates in which the ball lies.
    radius, centre
        By default the ball is the unit ball about the origin.

    Examples
    --------
    >>> sm.ball_integral(x**2, [x, y])
    PolyMatrix(pi/4)
    """
    indeterminates = as_symbols(symbols)
    size = _known(radius, (1, 1), "the radius", indeterminates)[0, 0]
    if size.is_nonpositive:
        raise ModelError(f"the radius must be positive, got {size}")
    return _about(p, indeterminates, centre, ball_moment(size))


def gaussian_mean(
    p: MatrixLike,
    symbols: Symbols,
    mean: MatrixLike | None = None,
    covariance: MatrixLike | None = None,
) -> PolyMatrix:
    """Return the exact mean of each entry of `p`, if some indeterminates are Gaussian.

    Parameters
    ----------
    p
        A polynomial or a matrix, which may hold unknowns.
    symbols
        The indeterminates that are random.
    mean, covariance
        By default they are 0 and the identity.

    Examples
    --------
    >>> sm.gaussian_mean(x**4 + x * y, [x, y])
    PolyMatrix(3)
    """
    indeterminates = as_symbols(symbols)
    spread = sp.eye(len(indeterminates))
    if covariance is not None:
        name = "the covariance"
        spread = _known(as_symmetric(covariance, name), spread.shape, name, indeterminates)
    if spread.is_positive_semidefinite is False:
        raise ModelError("the covariance is not positive semidefinite")
    return _about(p, indeterminates, mean, gaussian_moment(spread))


def _about(
    p: MatrixLike, symbols: Sequence[sp.Symbol], centre: MatrixLike | None, moment: Moment
) -> PolyMatrix:
    matrix = PolyMatrix(p)
    if centre is not None:
        point = _known(centre, (len(symbols), 1), "the centre or mean", symbols)
        matrix = matrix.subs({x: x + c for x, c in zip(symbols, point, strict=True)})
    return from_terms(integral(matrix.terms, symbols, moment), matrix.shape, matrix.is_scalar)


def _known(
    value: MatrixLike, shape: tuple[int, int], name: str, symbols: Sequence[sp.Symbol]
) -> sp.Matrix:
    matrix = PolyMatrix(value)
    if matrix.shape != shape:
        raise ModelError(f"{name} must have the shape {shape}, got {matrix.shape}")
    if matrix.terms.variable.any() or {sp.I, *symbols} & set(matrix.terms.symbols):
        raise ModelError(f"{name} must be real, and free of unknowns and of what is integrated")
    return matrix[:, :].to_sympy(exact=True)
