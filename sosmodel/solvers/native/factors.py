"""Factorisations of the Schur complement, from the cheapest to the most accurate."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import blas, lapack

from sosmodel.arrays import Floats
from sosmodel.solvers.native.blocks import Scaling
from sosmodel.solvers.native.standard_form import StandardForm

_REGULARISATIONS = (0.0, 1e-14, 1e-12, 1e-10, 1e-8, 1e-6)
_SINGLE_FROM = 600
_QR_OPERATIONS = 4e9


@dataclass(frozen=True)
class Factor:
    """An approximate inverse, and how many refinements it is worth."""

    solve: Callable[[Floats], Floats]
    refinements: int = 25


Method = Callable[[StandardForm, Scaling], Factor | None]


def methods(form: StandardForm) -> list[Method]:
    """What to try, in order. Single precision halves the memory traffic, the bottleneck."""
    if form.is_sparse:
        return [_sparse]
    single: list[Method] = (
        [partial(_cholesky, precision=np.float32)] if len(form.b) >= _SINGLE_FROM else []
    )
    affordable = len(form.b) ** 2 * len(form.c) <= _QR_OPERATIONS
    return [
        *single,
        partial(_cholesky, precision=np.float64),
        *([_orthogonal] if affordable else []),
    ]


def _substitute(lower: Floats, rhs: Floats) -> Floats:
    if not rhs.any():
        return rhs
    trsv, size = blas.get_blas_funcs("trsv", [lower]), np.abs(rhs).max()
    half = trsv(lower, rhs / size, lower=True)
    return np.asarray(trsv(lower, half, lower=True, trans=True).astype(float) * size)


def _cholesky(form: StandardForm, scaling: Scaling, precision: type[np.floating]) -> Factor | None:
    is_single = precision is np.float32
    schur = form.schur(scaling.weights(), precision)
    diagonal = np.abs(schur.diagonal()) + np.finfo(precision).tiny
    for shift in [0.0] if is_single else _REGULARISATIONS:
        shifted = schur.copy()
        np.fill_diagonal(shifted, diagonal * (1 + shift))
        lower, failed = lapack.get_lapack_funcs("potrf", [shifted])(
            shifted.T, lower=True, clean=False, overwrite_a=True
        )
        if not failed and np.isfinite(lower.diagonal()).all():
            return Factor(partial(_substitute, lower), 4 if is_single else Factor.refinements)
    return None


def _orthogonal(form: StandardForm, scaling: Scaling) -> Factor:
    """The Cholesky factor by QR, which does not square the condition number."""
    upper = np.asarray(np.linalg.qr(scaling.scale_rows(form.dense()).T, mode="r"))
    return Factor(partial(_substitute, upper.T))


def _sparse(form: StandardForm, scaling: Scaling) -> Factor | None:
    fronts = form.sparse_factor(scaling.weights())
    return None if fronts is None else Factor(fronts.solve)
