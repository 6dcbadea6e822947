"""Block-diagonal symmetric matrices as flat vectors, and their Nesterov-Todd scaling."""

import math
from collections.abc import Iterable
from itertools import accumulate

import numpy as np

from sosmodel.arrays import Floats, triangle
from sosmodel.sdp.problem import Cone
from sosmodel.solvers.native import batches

SPREAD = 2.0  # Complementary products within this factor of their mean count as centred.


class Blocks:
    """The shape of a flat vector that holds whole matrices, those of one size side by side."""

    def __init__(self, cone: Cone) -> None:
        self.shapes = [places.shape for places in cone.batches.values()]
        self.places = np.concatenate(
            [np.zeros(0, dtype=np.int64), *(places.ravel() for places in cone.batches.values())]
        )
        self.identity = cone.diagonal[self.places].astype(float)
        self.order = int(cone.sizes.sum())
        ends = [0, *accumulate(map(math.prod, self.shapes))]
        self._parts = list(zip(map(slice, ends, ends[1:]), self.shapes, strict=True))
        places = self.split(np.arange(ends[-1], dtype=float))
        self._mirror = _flat(batch.mT for batch in places).astype(np.int64)

    def split(self, vector: Floats) -> list[Floats]:
        """Views of shape (count, n, n), one for each size."""
        return [vector[part].reshape(shape) for part, shape in self._parts]

    def symmetric(self, parts: Iterable[Floats]) -> Floats:
        """The symmetric part of these batches."""
        vector = _flat(parts)
        vector += vector.take(self._mirror)
        vector *= 0.5
        return vector

    def least_eigenvalue(self, vector: Floats, ceiling: float = np.inf) -> float:
        """The least eigenvalue over all blocks, or the ceiling if that is less."""
        for batch in self.split(vector):
            ceiling = batches.least_eigenvalue(batch, ceiling)
        return ceiling

    def is_definite(self, vector: Floats) -> bool:
        """Whether every block has a Cholesky factor."""
        try:
            for batch in self.split(vector):
                batches.cholesky(batch)
        except np.linalg.LinAlgError:
            return False
        return True

    def symmetric_product(self, first: Floats, second: Floats) -> Floats:
        """``(A B + B A) / 2``, block by block."""
        return self.symmetric(map(batches.product, self.split(first), self.split(second)))


def _flat(parts: Iterable[Floats]) -> Floats:
    return np.concatenate(list(parts) or [np.zeros(0)], axis=None, dtype=float)


class Scaling:
    """The R with ``R^-1 X R^-T = R' S R = Lambda`` diagonal. `point` is that Lambda."""

    def __init__(self, blocks: Blocks, x: Floats, s: Floats) -> None:
        self.blocks = blocks
        self.factors: list[Floats] = []
        spectra = []
        for primal, dual in zip(blocks.split(x), blocks.split(s), strict=True):
            root = batches.cholesky(primal)
            values, rotation = batches.singular(batches.product(batches.cholesky(dual).mT, root))
            self.factors.append(batches.product(root, rotation) / np.sqrt(values)[:, None, :])
            spectra.append(values)
        self._transposes = [factor.mT.copy() for factor in self.factors]
        self.mean = _flat(v[:, :, None] + v[:, None, :] for v in spectra) / 2
        self.point = self.mean * blocks.identity
        self._geometric_mean = np.sqrt(_flat(v[:, :, None] * v[:, None, :] for v in spectra))

    def weights(self) -> list[Floats]:
        """The batches of ``W = R R'``."""
        return list(map(batches.product, self.factors, self._transposes))

    def scale_dual(self, s: Floats) -> Floats:
        """``R' S R``."""
        return self._between(self._transposes, s, self.factors)

    def unscale_primal(self, x: Floats) -> Floats:
        """``R X R'``."""
        return self._between(self.factors, x, self._transposes)

    def _between(self, left: list[Floats], vector: Floats, right: list[Floats]) -> Floats:
        halves = map(batches.product, left, self.blocks.split(vector))
        return self.blocks.symmetric(map(batches.product, halves, right))

    def scale_rows(self, rows: Floats) -> Floats:
        """``R' A_k R`` for each row, packed so that inner products are kept."""
        parts, start = [], 0
        for factor in self.factors:
            batch = rows[:, start : start + factor.size].reshape(-1, *factor.shape)
            start += factor.size
            i, j = triangle(factor.shape[-1])
            packed = (factor.mT @ batch @ factor)[:, :, i, j] * np.where(i == j, 1, np.sqrt(2))
            parts.append(packed.reshape(len(rows), -1))
        return np.hstack(parts)

    def centrality(self, dx: Floats, ds: Floats, mu: float) -> Floats:
        """The change in ``dx + ds`` that pulls a trial point's outlying products towards mu."""
        pulls = []
        for batch in self.blocks.split(
            self.blocks.symmetric_product(self.point + dx, self.point + ds)
        ):
            values, vectors = batches.eigh(batch)
            change = np.maximum(values.clip(mu / SPREAD, mu * SPREAD) - values, -SPREAD * mu)
            pulls.append(batches.product(vectors * change[:, None, :], vectors.mT))
        return self.blocks.symmetric(pulls) / self.mean

    def longest_step(self, direction: Floats, limit: float = np.inf) -> float:
        """The largest t up to the limit for which ``Lambda + t * direction`` stays in the cone."""
        ceiling = float(np.divide(-1, limit))
        low = self.blocks.least_eigenvalue(direction / self._geometric_mean, ceiling)
        return -1 / low if low < 0 else np.inf
