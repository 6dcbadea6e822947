"""How monomials change when some indeterminates change sign, as bit masks."""

import numpy as np

from sosmodel.arrays import Ints
from sosmodel.polynomials.powers import Powers


def parities(monomials: Powers, variables: Ints) -> list[int]:
    """Each monomial as a bit mask of the indeterminates that have an odd power."""
    masks = [0] * len(monomials)
    rows, cols, powers = monomials.entries()
    for row, variable, odd in np.column_stack([rows, variables[cols], powers & 1]).tolist():
        masks[row] |= odd << variable
    return masks


class ParitySpan:
    """A subspace over GF(2), in echelon form."""

    def __init__(self, vectors: set[int]) -> None:
        self._by_pivot: dict[int, int] = {}
        self._pivots = 0
        for vector in sorted(vectors):
            if rest := self.remainder(vector):
                self._by_pivot[rest.bit_length()] = rest
                self._pivots |= 1 << rest.bit_length() - 1

    def remainder(self, vector: int) -> int:
        """The one member of the vector's coset that has no pivot bit."""
        while shared := vector & self._pivots:
            vector ^= self._by_pivot[shared.bit_length()]
        return vector
