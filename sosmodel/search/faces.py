"""Facial reduction: recognising a rational face of the cone that holds a feasible point."""

from collections.abc import Iterator

import numpy as np
from flint import fmpz_mat

from sosmodel.arrays import Floats
from sosmodel.sdp.problem import Reduction, restrict

_SEPARATION = 1e2
_KERNEL_BELOW = 1e-4
_MAX_BLOCK = 80
_PRECISIONS = (1e3, 1e5, 1e7, 1e10)
_SIGNIFICANT = 4.0


def rational_faces(reduction: Reduction, x: Floats) -> Iterator[Reduction]:
    """The reduction confined to faces that a feasible point of greatest rank suggests.

    These are guesses. A wrong one only leads to a certificate that fails verification.
    """
    cone = reduction.sdp.cone
    blocks = [cone.block(index) for index in range(len(cone.sizes))]
    spectra = [np.linalg.eigh(x[places]) for places in blocks]
    # Kernels are simplest in the user's own coordinates, before scaling.
    column_sizes = abs(reduction.columns).max(axis=0).toarray().ravel() if blocks else x
    units = [np.exp2(np.round(np.log2(column_sizes[places.diagonal()]) / 2)) for places in blocks]
    for threshold in _thresholds(np.concatenate([np.zeros(0), *(values for values, _ in spectra)])):
        spans = []
        for unit, (values, vectors) in zip(units, spectra, strict=True):
            if (span := _complement(vectors[:, values < threshold], unit)) is None:
                break
            spans.append([span])
        else:
            yield reduction.then(restrict(reduction.sdp, spans))


def _thresholds(values: Floats) -> list[float]:
    """Levels within the two highest wide gaps among the small eigenvalues."""
    top = max(float(values.max(initial=0)), 1.0)
    levels = np.append(np.sort(np.maximum(values, 1e-13 * top)), top)
    is_gap = (levels[1:] > _SEPARATION * levels[:-1]) & (levels[:-1] < _KERNEL_BELOW * top)
    return [float(np.sqrt(levels[k] * levels[k + 1])) for k in np.flatnonzero(is_gap)[::-1][:2]]


def _complement(kernel: Floats, units: Floats) -> Floats | None:
    """Columns of integers times powers of two that are orthogonal to a numerical kernel.

    Lattice reduction finds the integer vectors that are much shorter than chance allows. If the
    kernel is irrational they are orthogonal to its conjugates too, as a rational point must be.
    """
    size, rank = kernel.shape
    if rank in (0, size):
        return np.eye(size)[:, rank:]
    if size > _MAX_BLOCK:
        return None
    best, clearest = None, _SIGNIFICANT
    for unit in (units / units.min(), np.ones(size)):
        directions = np.linalg.qr(kernel / unit[:, None])[0]
        for precision in _PRECISIONS:
            lattice = np.hstack([100 * np.eye(size), np.round(100 * precision * directions)])
            rows = np.array(fmpz_mat(lattice.astype(np.int64).tolist()).lll().tolist(), dtype=float)
            rows = rows[np.argsort(np.linalg.norm(rows, axis=1))]
            lengths = np.linalg.norm(rows, axis=1)
            jumps = (lengths[1:] / lengths[:-1])[: size - rank]
            if jumps.max() > clearest:
                best, clearest = (
                    rows[: jumps.argmax() + 1, :size].T / 100 / unit[:, None],
                    jumps.max(),
                )
    if best is None:
        return None
    return np.asarray(best / np.exp2(np.round(np.log2(np.abs(best).max(axis=0)))))
