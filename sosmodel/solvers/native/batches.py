"""Linear algebra on stacks of shape (count, n, n).

NumPy calls LAPACK once for each matrix, which for the smallest ones costs far more than the
arithmetic. So those have closed forms here.
"""

from contextlib import suppress

import numpy as np

from sosmodel.arrays import Floats

_MANY = 16  # From this count on, a closed form or a cheap test beats LAPACK.
_MILD = 1e-6  # Eigenvalues that span no more than this are accurate enough to be rooted.


def product(left: Floats, right: Floats) -> Floats:
    """The matrix products."""
    if left.shape[-1] == 1:
        return left * right
    if left.shape[-1] > 3 or len(left) < 8 * _MANY:
        return left @ right
    return np.asarray(np.einsum("jib,kjb->kib", left.T.copy(), right.T.copy()).T)


def cholesky(batch: Floats) -> Floats:
    """The lower factors. Raises LinAlgError unless all are definite."""
    if batch.shape[-1] > 1:
        return np.linalg.cholesky(batch)
    if not batch.min() > 0:
        raise np.linalg.LinAlgError("a block is not positive")
    return np.sqrt(batch)


def eigh(batch: Floats) -> tuple[Floats, Floats]:
    """Eigenvalues in rising order, and eigenvectors as columns."""
    if batch.shape[-1] == 1:
        return batch[:, 0], np.ones_like(batch)
    if batch.shape[-1] > 2 or len(batch) < _MANY:
        return np.linalg.eigh(batch)
    a, b, c = batch[:, 0, 0], batch[:, 1, 0], batch[:, 1, 1]
    middle = (a + c) / 2
    radius = np.hypot((a - c) / 2, b)
    angle = np.arctan2(2 * b, a - c) / 2
    cos, sin = np.cos(angle), np.sin(angle)
    values = np.column_stack([middle - radius, middle + radius])
    return values, np.column_stack([-sin, cos, cos, sin]).reshape(-1, 2, 2)


def singular(batch: Floats) -> tuple[Floats, Floats]:
    """Singular values, and right singular vectors as columns.

    Near the central path the values are alike, so their squares lose nothing.
    """
    squares, vectors = eigh(product(batch.mT, batch))
    if (squares[:, 0] > _MILD * squares[:, -1]).all():
        return np.sqrt(squares), vectors
    _, values, rotation = np.linalg.svd(batch)
    return values, rotation.mT


def least_eigenvalue(batch: Floats, ceiling: float) -> float:
    """The least of them all, or the ceiling if that is less."""
    if batch.shape[-1] == 1:
        return float(batch.min(initial=ceiling))
    if len(batch) >= _MANY:
        diagonal = np.einsum("kii->ik", batch).copy()
        lows = diagonal.min(axis=0)
        ceiling = float(lows.min(initial=ceiling))
        # No eigenvalue is further below the diagonal than the norm of the other entries.
        spread = np.einsum("kij,kij->k", batch, batch) - (diagonal**2).sum(axis=0)
        batch = batch[~(lows - np.sqrt(np.abs(spread)) >= ceiling)]
    if batch.shape[-1] > _MANY and ceiling < np.inf:
        with suppress(np.linalg.LinAlgError):  # This test costs a tenth of the eigenvalues.
            np.linalg.cholesky(batch - ceiling * np.eye(batch.shape[-1]))
            return ceiling
    values = eigh(batch)[0] if batch.shape[-1] == 2 else np.linalg.eigvalsh(batch)
    return float(values[:, 0].min(initial=ceiling))
