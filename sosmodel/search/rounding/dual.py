"""From a solver's dual vector to rational ones for the checker."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from flint import fmpq
from scipy import sparse

from sosmodel.arrays import Floats, Objects
from sosmodel.evidence.independence import UNIT
from sosmodel.exact import floats, rationals
from sosmodel.sdp.problem import diagonal_matrix
from sosmodel.sdp.reduction import Reduction
from sosmodel.search.rounding.linear import correct, coupled_equations
from sosmodel.tolerances import TOLERANCES

_MOST_SOLVED = 30  # coupled equations; up to here, an exact solve is as quick as a factor in floats
_POWER_STEPS = 8  # They find the least eigenvalue to within the factor below.
_SHARE = 0.25  # of that eigenvalue, by which the root leaves the Gram matrix definite


def nearly_exact(
    reduction: Reduction, y: Objects
) -> tuple[Objects, Objects, sparse.csr_array] | None:
    """The arguments of `lower_bound_near`, unless an exact solve is quick or this cannot work.

    One correction in floats takes the residual from 1e-15 to about its square.
    """
    from scipy.sparse.linalg import splu  # slow to import

    sdp = reduction.sdp
    if sdp.cone.free <= _MOST_SOLVED or reduction.source.error_bound is not None:
        return None
    free = sdp.A[:, : sdp.cone.free]
    if coupled_equations(free.T) <= _MOST_SOLVED:
        return None
    scales = np.exp2(-np.frexp(np.sqrt(free.multiply(free).sum(axis=0)))[1].astype(float))
    free = free @ diagonal_matrix(scales)
    gram = sparse.csc_array(free.T @ free)
    cholesky = partial(
        splu, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
    )
    try:
        solve = cholesky(gram).solve
        vector = np.random.default_rng(0).normal(size=sdp.cone.free)
        for _ in range(_POWER_STEPS):
            vector = solve(vector / np.linalg.norm(vector))
        shift = np.full(sdp.cone.free, _SHARE / np.linalg.norm(vector))
        shifted = cholesky(sparse.csc_array(gram - diagonal_matrix(shift)))
    except RuntimeError:  # It is singular.
        return None
    if not (shifted.U.diagonal() > 0).all():
        return None
    root = sparse.csr_array(shifted.L @ diagonal_matrix(np.sqrt(shifted.U.diagonal())))
    root = sparse.csr_array((root * UNIT).rint().astype(np.int64))[shifted.perm_r]
    root.eliminate_zeros()
    missed = floats(reduction.exact.free_columns.T.apply(np.append(-y, fmpq(1))))
    return y + rationals(free @ solve(missed * scales)), rationals(scales), root


def dual_candidates(reduction: Reduction, y: Objects, *, ray: bool) -> Iterator[Objects]:
    """Vectors near y whose slack vanishes on the free unknowns, and on ever more of the block rows.

    A line must vanish where the primal can grow along it at no cost.
    """
    cone, last = reduction.sdp.cone, fmpq(0 if ray else 1)
    slack = _slack(reduction, y, ray)
    size = np.abs(floats(y)).max(initial=0) if ray else 1.0
    if cone.least_eigenvalue(slack) < -TOLERANCES.dual_feasibility * size:
        return
    tried = set()
    for level in (-np.inf, *TOLERANCES.vanishing):
        flat = slack[cone.diagonal] < level * size
        if int(flat.sum()) in tried:
            continue
        tried.add(int(flat.sum()))
        places = np.flatnonzero(
            np.append(np.ones(cone.free, bool), flat[cone.entry_rows[0]] | flat[cone.entry_rows[1]])
        )
        weights = np.append(-y, last)
        exact = correct(reduction.exact.coefficients(places).T, weights) if len(places) else weights
        if exact is not None:
            rounding = 10 * TOLERANCES.rounding * max(size, np.abs(floats(y)).max(initial=0))
            if cone.least_eigenvalue(_slack(reduction, -exact[:-1], ray)) > -rounding:
                yield -exact[:-1]


def _slack(reduction: Reduction, y: Objects, ray: bool) -> Floats:
    sdp = reduction.sdp
    return np.asarray((sdp.c * (not ray) - sdp.A.T @ floats(y)) / sdp.cone.multiplicity)
