"""The DSOS and SDSOS cones (Ahmadi and Majumdar, 2019). They can lose tightness."""

from itertools import combinations

import numpy as np

from sosmodel.arrays import Bools, Floats
from sosmodel.sdp.problem import SDP, Reduction, restrict


def dominant_cone(sdp: SDP, chosen: Bools, *, scaled: bool) -> Reduction:
    """Make the chosen blocks diagonally dominant (an LP), or if `scaled` sums of 2 x 2 blocks."""
    return restrict(
        sdp,
        [
            _spans(size, scaled) if take and size > 1 else [np.eye(size)]
            for size, take in zip(sdp.cone.sizes.tolist(), chosen, strict=True)
        ],
    )


def _spans(size: int, scaled: bool) -> list[Floats]:
    units = np.eye(size)
    pairs: list[Floats] = [units[:, pair] for pair in combinations(range(size), 2)]
    if scaled:
        return pairs
    sums = [pair @ np.array([[1.0], [sign]]) for pair in pairs for sign in (1.0, -1.0)]
    return [*units[:, :, None], *sums]
