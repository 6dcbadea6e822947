"""The nearest point of the semidefinite cone, and its derivative."""

from typing import NamedTuple

import numpy as np

from sosmodel.arrays import Floats
from sosmodel.solvers.native import batches
from sosmodel.solvers.native.blocks import Blocks

# From this rank on, the derivative's products outweigh all else, and take single precision. That
# is ample for a direction of Newton's method.
_SINGLE_FROM = 8


class _Spectra(NamedTuple):
    """A batch's eigenvectors, and the `few` of them on the smaller side of 0.

    If that `is_negative`, the projection is the matrix plus a part of low rank; else it is such a
    part alone. The `weights` are the divided differences of that part, by one of the few and any.
    """

    vectors: Floats
    few: Floats
    weights: Floats
    is_negative: bool


class Projection:
    """The projection of symmetric blocks onto the cone: `point`, with the eigenvalue `highest`."""

    def __init__(self, blocks: Blocks, z: Floats) -> None:
        self._blocks = blocks
        self._spectra: list[_Spectra] = []
        self.point = np.empty_like(z)
        self.highest = -np.inf
        for batch, projected in zip(blocks.split(z), blocks.split(self.point), strict=True):
            self._project(batch, projected)

    @property
    def rank(self) -> int:
        """The most eigenvectors that the derivative needs of any block."""
        return max(int(spectrum.few.shape[-1]) for spectrum in self._spectra)

    def differentiate(self, change: Floats) -> Floats:
        """Overwrite a symmetric change with one whose symmetric part is that of the projection."""
        for batch, spectrum in zip(self._blocks.split(change), self._spectra, strict=True):
            turned = (
                spectrum.few.mT @ batch.astype(spectrum.few.dtype, copy=False)
            ) @ spectrum.vectors
            low_rank = _outer(spectrum.few, (spectrum.weights * turned) @ spectrum.vectors.mT)
            if spectrum.is_negative:
                batch -= low_rank
            else:
                batch[...] = low_rank
        return change

    def _project(self, batch: Floats, projected: Floats) -> None:
        values, vectors = batches.eigh(batch)
        self.highest = max(self.highest, float(values.max()))
        size = values.shape[1]
        negative, positive = (int(signs.sum(axis=1).max()) for signs in (values < 0, values > 0))
        is_negative = negative <= positive
        side = slice(negative) if is_negative else slice(size - positive, size)
        lengths = np.maximum(-values if is_negative else values, 0)
        few = np.ascontiguousarray(vectors[:, :, side])
        projected[...] = _outer(few, (few * lengths[:, None, side]).mT)
        if is_negative:
            projected += batch
        sizes = np.abs(values) + np.finfo(float).tiny
        weights = lengths[:, side, None] + lengths[:, None, :]
        weights /= sizes[:, side, None] + sizes[:, None, :]
        # A pair with only one of the few stands for its mirror image too.
        weights *= 2
        weights[:, :, side] /= 2
        if few.shape[-1] >= _SINGLE_FROM:
            vectors, few, weights = (array.astype(np.float32) for array in (vectors, few, weights))
        self._spectra.append(_Spectra(vectors, few, weights, is_negative))


def _outer(columns: Floats, rows: Floats) -> Floats:
    """The matrix products. For a rank of 1, NumPy's own would not call BLAS."""
    return columns * rows if columns.shape[-1] == 1 else columns @ rows
