"""The DSOS and SDSOS cones (Ahmadi and Majumdar, 2019). They can lose tightness."""

from itertools import combinations

import numpy as np

from sosmodel.arrays import Bools, Objects
from sosmodel.sdp.reduction import Reduction


def dominant_cone(reduction: Reduction, chosen: Bools, *, scaled: bool) -> Reduction:
    """Make the chosen blocks diagonally dominant (an LP), or if `scaled` sums of 2 x 2 blocks."""
    return reduction.restricted(
        [
            _spans(size, scaled) if take and size > 1 else [np.eye(size, dtype=object)]
            for size, take in zip(reduction.sdp.cone.sizes.tolist(), chosen, strict=True)
        ]
    )


def _spans(size: int, scaled: bool) -> list[Objects]:
    units = np.eye(size, dtype=object)
    pairs = [units[:, pair] for pair in combinations(range(size), 2)]
    if scaled:
        return pairs
    return [*units[:, :, None], *(p[:, :1] + sign * p[:, 1:] for p in pairs for sign in (1, -1))]
