"""Factorisations of the Schur complement, from the cheapest to the most accurate."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import blas

from sosmodel.arrays import Floats
from sosmodel.solvers.native.blocks import Scaling
from sosmodel.solvers.native.cholesky import SHIFTS, cholesky
from sosmodel.solvers.native.indefinite import pivoted
from sosmodel.solvers.native.standard_form import StandardForm
from sosmodel.solvers.native.threads import THREADED_FROM, all_threads

_SINGLE_FROM = 600  # equations; below, the refinements cost more than single precision saves
_SINGLE_REFINEMENTS = 12  # Together they cost about as much as a factor in double precision.
_QR_OPERATIONS = 4e9  # about half a second
_CHEAP_QR_OPERATIONS = 1e8  # about what the rest of a small step takes


@dataclass(frozen=True)
class Factor:
    """An approximate inverse, and how many refinements it is worth. The next one overwrites it."""

    solve: Callable[[Floats], Floats]
    refinements: int = 25


Method = Callable[[StandardForm, Scaling], Factor | None]


def methods(form: StandardForm) -> list[Method]:
    """What to try, in order. Single precision halves the memory traffic, the bottleneck."""
    if form.is_sparse:
        return [_sparse]
    if form.coupling is not None:
        return [_pivoted]
    single: list[Method] = (
        [partial(_cholesky, precision=np.float32)] if len(form.b) >= _SINGLE_FROM else []
    )
    affordable = _qr_operations(form) <= _QR_OPERATIONS
    return [
        *single,
        partial(_cholesky, precision=np.float64),
        *([_orthogonal] if affordable else []),
    ]


def cheap_methods(form: StandardForm, left: list[Method]) -> list[Method]:
    """Select among the methods that are `left` those that cost about a usual step."""
    if _qr_operations(form) <= _CHEAP_QR_OPERATIONS:
        return left
    return [method for method in left if method is not _orthogonal] or left


def _qr_operations(form: StandardForm) -> int:
    return len(form.b) ** 2 * len(form.c)


def _substitute(lower: Floats, rhs: Floats) -> Floats:
    if not rhs.any():
        return rhs
    trsv, size = blas.get_blas_funcs("trsv", [lower]), np.abs(rhs).max()
    half = trsv(lower, rhs / size, lower=True)
    return np.asarray(trsv(lower, half, lower=True, trans=True).astype(float) * size)


def _cholesky(form: StandardForm, scaling: Scaling, precision: type[np.floating]) -> Factor | None:
    is_single = precision is np.float32
    # The equations that are not in use get the identity, which spares a copy of the rest.
    matrix, used = form.schur(scaling.weights(), precision).T, form.used
    unused = np.flatnonzero(np.bincount(used, minlength=len(matrix)) == 0)
    matrix[unused] = matrix[:, unused] = 0
    matrix[unused, unused] = 1
    sizes = np.abs(matrix.diagonal()) + np.finfo(precision).tiny
    np.fill_diagonal(matrix, sizes)
    # Rather than take the largest shift, a dense factor gives way to the next method.
    with all_threads() if len(matrix) >= THREADED_FROM else nullcontext():
        if not cholesky(matrix, sizes, [0.0] if is_single else [0.0, *SHIFTS[:-1]]):
            return None

    def solve(rhs: Floats) -> Floats:
        return _substitute(matrix, np.bincount(used, rhs, len(matrix)).astype(float))[used]

    return Factor(solve, _SINGLE_REFINEMENTS if is_single else Factor.refinements)


def _pivoted(form: StandardForm, scaling: Scaling) -> Factor | None:
    assert form.coupling is not None
    signs, constant = form.coupling.signs, form.coupling.symmetric
    matrix = form.schur(scaling.weights()).T
    matrix *= signs
    matrix[constant.row, constant.col] = constant.data
    with all_threads() if len(matrix) >= THREADED_FROM else nullcontext():
        solve = pivoted(matrix, matrix.diagonal(), signs)
    return None if solve is None else Factor(lambda rhs: solve(signs * rhs))


def _orthogonal(form: StandardForm, scaling: Scaling) -> Factor:
    """The Cholesky factor by QR, which does not square the condition number."""
    upper = np.asarray(np.linalg.qr(scaling.scale_rows(form.dense()).T, mode="r"))
    return Factor(partial(_substitute, upper.T))


def _sparse(form: StandardForm, scaling: Scaling) -> Factor | None:
    fronts = form.sparse_factor(scaling.weights())
    return None if fronts is None else Factor(fronts.solve)
