"""Facial reduction: recognising a rational face of the cone that holds a feasible point."""

from collections.abc import Iterator

import numpy as np
from flint import fmpq_mat, fmpz_mat

from sosmodel.arrays import Floats, Objects, object_array
from sosmodel.deadline import check_time
from sosmodel.exact import floats
from sosmodel.sdp.reduction import Reduction
from sosmodel.search.rounding.linear import is_consistent
from sosmodel.solvers import long_floats
from sosmodel.solvers.extended import Round
from sosmodel.tolerances import TOLERANCES

_SEPARATION = 1e2  # the ratio of two eigenvalues that may part the kernel from the rest
_MAX_BLOCK = 100  # lattice reduction is too slow for a larger one
# To which a kernel is taken to be known; coarse ones give short vectors.
_PRECISIONS = (1e3, 1e5, 1e7, 1e10)
_SIGNIFICANT = 4.0  # the least gap in the lengths of a reduced basis that is no accident
_PERSISTENT = 30.0  # a vector whose image grew less than this in the last step stays in the span
_NOISE = 1e-13  # of the largest eigenvalue; doubles give no smaller one


def rational_faces(reduction: Reduction, x: Floats) -> Iterator[Reduction]:
    """The reduction confined to faces that a feasible point of greatest rank suggests.

    These are guesses. A wrong one only leads to a certificate that fails verification.
    """
    cone = reduction.sdp.cone
    blocks = [cone.block(index) for index in range(len(cone.sizes))]
    spectra = [np.linalg.eigh(x[places]) for places in blocks]
    # Kernels are simplest in the user's own coordinates, before scaling.
    column_sizes = abs(reduction.columns.rounded).max(axis=0).toarray().ravel()
    units = [np.exp2(np.round(np.log2(column_sizes[places.diagonal()]) / 2)) for places in blocks]
    for threshold in _thresholds(np.concatenate([np.zeros(0), *(values for values, _ in spectra)])):
        spans = []
        for unit, (values, vectors) in zip(units, spectra, strict=True):
            if (span := _complement(vectors[:, values < threshold], unit)) is None:
                break
            spans.append(span)
        else:
            face = reduction.on_face(spans)
            if has_solutions(face):
                yield face


def has_solutions(face: Reduction) -> bool:
    """Whether a face's equations can be met exactly, which a guess that is only near cannot."""
    return is_consistent(face.exact.matrix.take(np.arange(len(face.sdp.b))))


class FaceWatcher:
    """Finds the face that rounds of extended precision converge to, however long its numbers are.

    Measure integer vectors by the inverse of the iterate. Those in the face keep their length from
    round to round, and all others grow without end, so lattice reduction comes to find the former.
    """

    def __init__(self) -> None:
        self._reduced: list[tuple[Objects, Floats]] = []

    def face(self, found: Round) -> list[Objects] | None:
        """For each block, the short vectors of the last round that are still short."""
        spans = []
        for (vectors, images), step in zip(self._reduced, found.steps, strict=False):
            lengths = np.linalg.norm(np.linalg.solve(step, images), axis=0)
            spans.append(vectors[:, lengths < _PERSISTENT * np.linalg.norm(images, axis=0)])
        self._reduced = list(map(_reduced, found.roots))
        return spans if any(span.shape[1] < len(span) for span in spans) else None


def _reduced(root: Objects) -> tuple[Objects, Floats]:
    """Integer columns V for which the columns of ``R^-1 V`` are short, and those images."""
    check_time()
    inverse = long_floats.inverse(root)
    singular = np.abs(floats(root)).max() * np.abs(floats(inverse)).max()
    bits = int(np.log2(singular * len(root) ** 2)) + 20
    rounded = long_floats.rational(inverse.T.ravel(), bits, relative=True)
    lattice = fmpq_mat(*root.shape, rounded.tolist()).numer_denom()[0]
    vectors = np.array(lattice.lll(transform=True)[1].tolist(), dtype=object).T
    return vectors, floats(long_floats.product(inverse, vectors))


def _thresholds(values: Floats) -> list[float]:
    """Levels within the two highest wide gaps among the small eigenvalues."""
    top = max(float(values.max(initial=0)), 1.0)
    levels = np.append(np.sort(np.maximum(values, _NOISE * top)), top)
    is_gap = (levels[1:] > _SEPARATION * levels[:-1]) & (levels[:-1] < TOLERANCES.kernel * top)
    return [float(np.sqrt(levels[k] * levels[k + 1])) for k in np.flatnonzero(is_gap)[::-1][:2]]


def _complement(kernel: Floats, units: Floats) -> Objects | None:
    """Columns of integers that are orthogonal to a numerical kernel.

    Lattice reduction finds the integer vectors that are much shorter than chance allows. If the
    kernel is irrational they are orthogonal to its conjugates too, as a rational point must be.
    """
    size, rank = kernel.shape
    if rank in (0, size):
        return np.eye(size, dtype=object)[:, rank:]
    if size > _MAX_BLOCK:
        return None
    best, clearest = None, _SIGNIFICANT
    for unit in (units / units.min(), np.ones(size)):
        directions = np.linalg.qr(kernel / unit[:, None])[0]
        for precision in _PRECISIONS:
            check_time()
            lattice = np.hstack([100 * np.eye(size), np.round(100 * precision * directions)])
            rows = np.array(fmpz_mat(lattice.astype(np.int64).tolist()).lll().tolist(), dtype=float)
            rows = rows[np.argsort(np.linalg.norm(rows, axis=1))]
            lengths = np.linalg.norm(rows, axis=1)
            jumps = (lengths[1:] / lengths[:-1])[: size - rank]
            if jumps.max() > clearest:
                best = rows[: jumps.argmax() + 1, :size].T / 100 * (unit.max() / unit[:, None])
                clearest = jumps.max()
    return None if best is None else object_array(map(int, best.flat)).reshape(best.shape)
