"""Scaling of equations and unknowns, by powers of two. Lossless and exact."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sosmodel.arrays import Bools, Floats, Ints
from sosmodel.sdp.pruning import unforced
from sosmodel.sdp.reduction import Reduction

_BALANCING_SWEEPS = 8  # each halves the imbalance in bits
_HIDDEN_BITS = 10  # a coefficient this far below its equation's largest counts as tiny
_NOISE_BITS = 40  # A term this far below the others of its unknown has no say in the scales.
_CLEAR_GAIN = 0.2  # bits
_MAX_FITTED_BANDS = 2000  # the fit is a dense solve of this size
_BALANCED = 0.25  # bits; a smaller step is lost in rounding to powers of two
_RIDGE = 1e-6  # only differences of sizes are decided, so the fit is singular without it


@dataclass(frozen=True, eq=False)
class Structure:
    """What scaling needs to know about the source of an SDP.

    Equation k belongs to the two matrix rows ``bands[k]``, and its monomial has the size
    ``2 ** levels[k]``. `declared` marks the user's unknowns, as against a certificate's own.
    """

    bands: Ints
    levels: Floats
    declared: Bools


def scale(reduction: Reduction, structure: Structure) -> Reduction:
    """Bring equations, unknowns, right-hand side and objective to a size near 1.

    Rows of the constraints are balanced against the user's unknowns and the constant terms. Every
    PSD block is only ever scaled by a diagonal congruence.
    """
    sdp, bands = reduction.sdp, structure.bands[reduction.equations]
    cone, entries = sdp.cone, sdp.A.tocoo()
    levels = structure.levels[reduction.equations] - np.log2(reduction.row_scale)
    # A unit is a free unknown, one line of a block, or, last, the right-hand side.
    first, second = (np.append(np.arange(cone.free), cone.free + side) for side in cone.entry_rows)
    units = cone.free + int(cone.sizes.sum()) + 1
    leading = (first == second)[entries.col]
    row, col = entries.row[leading], entries.col[leading]
    size = np.log2(np.abs(entries.data[leading]))

    constant, declared = np.flatnonzero(sdp.b), reduction.marked(structure.declared)[col]
    constant_size = np.log2(np.abs(sdp.b[constant]))
    equations = np.append(row[declared], constant)
    band_scale = _balance(
        np.append(size[declared], constant_size) + levels[equations],
        bands[equations],
        np.append(first[col[declared]], np.full(len(constant), units - 1)),
        int(bands.max(initial=-1)) + 1,
        units,
    )
    row_scale = (levels + band_scale[bands].sum(axis=1)).round()
    row_scale -= _largest(constant_size + row_scale[constant], 0 * constant, 1).round()
    half = -(_largest(size + row_scale[row], first[col], units) / 2).round()
    with np.errstate(all="ignore"):  # `scaled` names an overflow.
        col_scale = np.exp2(half[first] + half[second])
        top = np.abs(sdp.c * col_scale).max(initial=0)
        weight = float(np.exp2(-np.round(np.log2(top)))) if top else 1.0
        return reduction.scaled(np.exp2(row_scale), col_scale, weight)


def shrink_small_lines(reduction: Reduction) -> Reduction:
    """Scale down the block rows that pruning would remove, if the tiny coefficients were zero.

    On a small part of its box, a polynomial's highest Chebyshev coefficients are that tiny.
    """
    sdp, entries = reduction.sdp, reduction.sdp.table[:-1].tocoo()
    cone = sdp.cone
    row = entries.row
    col = entries.col
    count = len(sdp.b)
    size = np.log2(np.abs(entries.data))
    top = _largest(size, row, count)
    is_large, is_constant = size > top[row] - _HIDDEN_BITS, col == cone.dimension
    is_fitted = is_large & ~is_constant
    large = sparse.coo_array(
        (entries.data[is_fitted], (row[is_fitted], col[is_fitted])), sdp.A.shape
    )
    is_zero = ~np.isin(np.arange(count), row[is_large & is_constant])
    _, live_lines, is_used = unforced(large, is_zero, cone)
    drop = _largest((size - top[row])[~is_large], row[~is_large], count)
    chosen = is_fitted & np.append(cone.diagonal, False)[col] & (is_zero & ~is_used)[row]
    half = np.zeros(len(live_lines))
    np.minimum.at(half, cone.entry_rows[0][col[chosen] - cone.free], drop[row[chosen]] // 2)
    columns = np.append(np.zeros(cone.free), half[cone.entry_rows[0]] + half[cone.entry_rows[1]])
    lift = top - _largest(size + np.append(columns, 0)[col], row, count)
    return reduction.scaled(np.exp2(lift.round()), np.exp2(columns), 1.0)


def _largest(values: Floats, group: Ints, count: int) -> Floats:
    """The largest value in each group, or 0 for an empty one."""
    top = np.full(count, -np.inf)
    np.maximum.at(top, group, values)
    return np.where(np.isfinite(top), top, 0.0)


def _balance(size: Floats, bands: Ints, unit: Ints, band_count: int, unit_count: int) -> Floats:
    """Ruiz's method, from the user's own units unless those hide a term from the solver.

    It has many fixed points. The other start is a fit that no change of units can move.
    """
    shape = (unit_count, band_count or 1, band_count or 1)
    pairs, pair = np.unique(np.ravel_multi_index((unit, *bands.T), shape), return_inverse=True)
    (unit, left, right), size = np.unravel_index(pairs, shape), _largest(size, pair, len(pairs))

    def balanced(total: Floats) -> tuple[Floats, Floats]:
        for _ in range(_BALANCING_SWEEPS):
            scaled = size + total[left] + total[right]
            scaled -= _largest(scaled, unit, unit_count)[unit]
            step = _largest(np.tile(scaled, 2), np.append(left, right), band_count) / 2
            total = total - step
            if np.abs(step).max(initial=0) < _BALANCED:
                break
        return total, scaled[left == right]

    stated, before = balanced(np.zeros(band_count))
    if before.min(initial=0) > -_HIDDEN_BITS:
        return stated
    terms = np.stack([left, unit])[:, left == right]
    fitted, after = balanced(_fit(size[left == right], *terms, band_count=band_count) / 2)
    heard = np.maximum(before, after) > -_NOISE_BITS
    if not heard.all():
        kept = size[left == right][heard]
        fitted, after = balanced(_fit(kept, *terms[:, heard], band_count=band_count) / 2)
    # The user's units stay, unless the fit helps the terms on the whole, or rescues one cheaply.
    gains = (after - before)[heard]
    rescues = gains.max() > _HIDDEN_BITS + 2 * max(-gains.min(), 0)
    return fitted if gains.mean() > _CLEAR_GAIN or rescues else stated


def _fit(size: Floats, band: Ints, unit: Ints, *, band_count: int) -> Floats:
    """The scales that make each unit's sizes on the diagonals most alike, in least squares.

    The diagonal bounds all other entries, whose sizes may be mere rounding.
    """
    if not 1 < band_count <= _MAX_FITTED_BANDS or not len(size):
        return np.zeros(band_count)
    counts = np.maximum(np.bincount(unit), 1)
    meets = sparse.csr_array((np.ones(len(size)), (unit, band)), (len(counts), band_count))
    spread = np.diag(meets.sum(axis=0)) - (meets.T @ (meets / counts[:, None])).toarray()
    centred = size - (np.bincount(unit, size) / counts)[unit]
    pull = np.bincount(band, centred, band_count)
    return np.asarray(np.linalg.solve(spread + _RIDGE * np.eye(band_count), -pull))
