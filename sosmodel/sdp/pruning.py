"""The diagonal-consistency pass. Lossless.

An equation that sets a sum of diagonal entries, all with one sign, to zero makes each of them
zero, and with it the whole row and column of its PSD block. Only signs are read, which are exact,
and the pass works on the final equations, so it is sound with decision variables and on sets.
"""

import numpy as np

from sosmodel.sdp.problem import SDP, Cone, Reduction, reduce_sdp, selection


def prune(sdp: SDP) -> Reduction:
    """Remove the unknowns that must be zero, and the equations that then say nothing."""
    cone, entries = sdp.cone, sdp.A.tocoo()
    row, col, sign = entries.row, entries.col, np.sign(entries.data)
    first, second = cone.lines
    live_lines = np.ones(int(cone.sizes.sum()), dtype=bool)
    live = np.ones(cone.dimension, dtype=bool)
    while True:
        count = np.bincount(row, minlength=len(sdp.b))
        balance = np.bincount(row, sign * cone.diagonal[col], minlength=len(sdp.b))
        lone_free = (count[row] == 1) & (col < cone.free)
        zero = col[(sdp.b[row] == 0) & ((np.abs(balance) == count)[row] | lone_free)]
        if not len(zero):
            break
        live[zero] = False
        live_lines[first[zero[zero >= cone.free] - cone.free]] = False
        live[cone.free :] = live_lines[first] & live_lines[second]
        row, col, sign = row[live[col]], col[live[col]], sign[live[col]]
    block_of = np.repeat(np.arange(len(cone.sizes)), cone.sizes)
    sizes = np.bincount(block_of[live_lines], minlength=len(cone.sizes))
    smaller = Cone(int(live[: cone.free].sum()), sizes[sizes > 0])
    return reduce_sdp(
        sdp, selection((count > 0) | (sdp.b != 0)), selection(live).T.tocsr(), smaller
    )


def impossible_equation(sdp: SDP) -> int | None:
    """An equation whose sides must differ in sign, such as ``0 = 1`` or ``Q11 + Q22 = -3``."""
    entries = sdp.A.tocoo()
    against = sdp.cone.diagonal[entries.col] & (
        np.sign(entries.data) != np.sign(sdp.b[entries.row])
    )
    helpers = np.bincount(entries.row[~against], minlength=len(sdp.b))
    found = np.flatnonzero((helpers == 0) & (sdp.b != 0))
    return int(found[0]) if len(found) else None
