"""The diagonal-consistency pass. Lossless.

An equation that sets a sum of diagonal entries, all with one sign, to zero makes each of them
zero, and with it the whole row and column of its PSD block. Only signs are read, which are exact,
and the pass works on the final equations, so it is sound with decision variables and on sets.
"""

import numpy as np
from scipy import sparse

from sosmodel.arrays import Bools, Ints
from sosmodel.deadline import check_time
from sosmodel.sdp.problem import SDP, Cone
from sosmodel.sdp.reduction import Reduction


def prune(reduction: Reduction, unsure: Ints) -> Reduction:
    """Remove the unknowns that must be zero, and the equations that then say nothing.

    The source's equations in `unsure` have an entry whose sign is not known.
    """
    sdp = reduction.sdp
    cone, is_zero = sdp.cone, (sdp.b == 0) & ~np.isin(reduction.equations, unsure)
    live, live_lines, is_used = unforced(sdp.A.tocoo(), is_zero, cone)
    block_of = np.repeat(np.arange(len(cone.sizes)), cone.sizes)
    sizes = np.bincount(block_of[live_lines], minlength=len(cone.sizes))
    smaller = Cone(int(live[: cone.free].sum()), sizes[sizes > 0])
    return reduction.selected(is_used | (sdp.b != 0), live, smaller)


def without_free(reduction: Reduction, columns: Ints) -> Reduction:
    """Return the reduction with the free ones among these unknowns set to zero."""
    cone, equations = reduction.sdp.cone, np.ones(len(reduction.equations), dtype=bool)
    live = ~np.isin(np.arange(cone.dimension), columns[columns < cone.free])
    return reduction.selected(equations, live, Cone(int(live[: cone.free].sum()), cone.sizes))


def without_repeats(reduction: Reduction, inexact: Ints) -> Reduction:
    """Drop the equations that set an unknown to zero, as an earlier one does already."""
    sdp, kept = reduction.sdp, np.ones(len(reduction.equations), dtype=bool)
    lone = np.flatnonzero((sdp.b == 0) & (np.diff(sdp.A.indptr) == 1))
    lone = lone[~np.isin(reduction.equations[lone], inexact)]
    if len(lone) < 2:
        return reduction
    kept[np.delete(lone, np.unique(sdp.A[lone].indices, return_index=True)[1])] = False
    return reduction.selected(kept, np.ones(sdp.cone.dimension, dtype=bool), sdp.cone)


def unforced(entries: sparse.coo_array, is_zero: Bools, cone: Cone) -> tuple[Bools, Bools, Bools]:
    """The unknowns and block rows that the zero equations leave, and the equations with some."""
    row = entries.row
    col = entries.col
    sign = np.sign(entries.data)
    first, second = cone.entry_rows
    live_lines = np.ones(int(cone.sizes.sum()), dtype=bool)
    live = np.ones(cone.dimension, dtype=bool)
    while True:
        check_time()
        count = np.bincount(row, minlength=len(is_zero))
        balance = np.bincount(row, sign * cone.diagonal[col], minlength=len(is_zero))
        lone_free = (count[row] == 1) & (col < cone.free)
        zero = col[is_zero[row] & ((np.abs(balance) == count)[row] | lone_free)]
        if not len(zero):
            return live, live_lines, count > 0
        live[zero] = False
        live_lines[first[zero[zero >= cone.free] - cone.free]] = False
        live[cone.free :] = live_lines[first] & live_lines[second]
        row, col, sign = row[live[col]], col[live[col]], sign[live[col]]


def impossible_equations(sdp: SDP) -> Ints:
    """The equations whose sides must differ in sign, such as ``0 = 1`` or ``Q11 + Q22 = -3``."""
    entries = sdp.A.tocoo()
    against = sdp.cone.diagonal[entries.col] & (
        np.sign(entries.data) != np.sign(sdp.b[entries.row])
    )
    helpers = np.bincount(entries.row[~against], minlength=len(sdp.b))
    return np.flatnonzero((helpers == 0) & (sdp.b != 0))
