"""Scaling of indeterminates, constraints and unknowns, by powers of two. Lossless and exact."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sosmodel.arrays import Bools, Floats, Ints, join, unique_rows
from sosmodel.reductions.layout import Layout, Support
from sosmodel.sdp.problem import SDP, Reduction, diagonal_matrix, reduce_sdp

_SET_WEIGHT = 4.0
_NEGLIGIBLE_BITS = 3.0
_SIMILAR_BITS = 8
_MAX_BITS = 400  # A scaled monomial must stay well within the range of floats.
_BALANCING_SWEEPS = 8


def indeterminate_scales(layouts: Sequence[Layout], count: int) -> Ints:
    """Guesses at log2 of each indeterminate's typical size: one column a guess, the best first.

    A good size makes the terms of each polynomial alike in magnitude. The constraints and their
    sets may disagree, as with a loose bounding ball, so each also gets a guess of its own. The
    last resort is the size of the farthest root, which the smaller ones can hide.
    """
    subjects = [(layout.subject, 1.0) for layout in layouts]
    sets = [(factor, _SET_WEIGHT) for layout in layouts for factor in layout.factors[1:]]
    guesses = [_fit(subjects + sets, count)]
    others = [_fit(subjects, count), _fit(sets, count)] if sets else []
    for guess in [*others, np.zeros(count, dtype=np.int64)]:
        if all((guess != earlier).any() for earlier in guesses):
            guesses.append(guess)
    farthest = _farthest_roots(sets, _farthest_roots(subjects, guesses[0]))
    if all(are_far_apart(layouts, np.maximum(farthest, earlier), earlier) for earlier in guesses):
        guesses.append(farthest)
    limit = _MAX_BITS // _degree(layouts)
    return np.clip(np.column_stack(guesses), -limit, limit)


def _degree(layouts: Sequence[Layout]) -> int:
    return max([2, *(layout.subject.degree for layout in layouts)])


def are_far_apart(layouts: Sequence[Layout], first: Ints, second: Ints) -> bool:
    """Whether two guesses weigh some term so differently that a solver could miss it under one."""
    return bool(_degree(layouts) * np.abs(first - second).max(initial=0) > _SIMILAR_BITS)


def _farthest_roots(supports: list[tuple[Support, float]], default: Ints) -> Ints:
    """log2 of the size of the largest root on each axis, by the Newton polygon."""
    farthest = np.full(len(default), -np.inf)
    for support, _ in supports:
        on_axis = (np.count_nonzero(support.monomials, axis=1) <= 1)[support.monomial]
        known = np.flatnonzero(on_axis & (support.variable == 0) & (support.row == support.col))
        if not len(known) or not len(support.variables):
            continue
        size, power = support.magnitudes()[known], support.degrees[support.monomial[known]]
        axis = support.variables[support.monomials.argmax(axis=1)][support.monomial[known]]
        line = support.row[known] * len(default) + axis
        order = np.lexsort((-power, line))
        leaders = order[np.unique(line[order], return_index=True)[1]]
        # A constant term belongs to every axis of its entry.
        constants = np.flatnonzero(power == 0)
        which, constant = join(support.row[known[leaders]], support.row[known[constants]])
        top = np.append(leaders[np.searchsorted(line[leaders], line)], leaders[which])
        other = np.append(np.arange(len(known)), constants[constant])
        top, other = top[power[other] < power[top]], other[power[other] < power[top]]
        np.maximum.at(farthest, axis[top], (size[other] - size[top]) / (power[top] - power[other]))
    return np.where(np.isfinite(farthest), farthest.round(), default).astype(np.int64)


def _fit(supports: list[tuple[Support, float]], count: int) -> Ints:
    """Least squares on the coefficients' logarithms, heeding less those far below the rest."""
    tables, sizes, groups, weights = [], [], [], []
    for support, weight in supports:
        # Unknown polynomials have no size of their own, so they tell nothing. Nor does an
        # unknown that multiplies only constants.
        plain = np.flatnonzero(support.terms.variable[support.source] >= 0)
        varying = support.variable[plain[support.degrees[support.monomial[plain]] > 0]]
        plain = plain[np.isin(support.variable[plain], varying)]
        places = np.column_stack([support.variable, support.row, support.col])[plain]
        group = unique_rows(places)[1]
        members = np.bincount(group)[group]
        plain, group, members = plain[members > 1], group[members > 1], members[members > 1]
        local = sparse.csr_array(support.monomials)[support.monomial[plain]]
        columns = support.variables[local.indices]
        tables.append(sparse.csr_array((local.data, columns, local.indptr), (len(plain), count)))
        sizes.append(support.magnitudes()[plain])
        groups.append(np.column_stack([np.full(len(group), len(tables)), group]))
        weights.append(weight / members)
    if not sum(map(len, sizes)) or not count:
        return np.zeros(count, dtype=np.int64)
    labels = np.concatenate(groups)
    exponents = sparse.csr_array(sparse.vstack(tables), dtype=float)
    return _robust_slope(
        exponents, np.concatenate(sizes), unique_rows(labels)[1], np.concatenate(weights)
    )


def _robust_slope(exponents: sparse.csr_array, size: Floats, group: Ints, prior: Floats) -> Ints:
    member = sparse.csr_array((np.ones(len(group)), (group, np.arange(len(group)))))
    scale = np.zeros(exponents.shape[1])
    weight = prior
    for _ in range(6):
        total = member @ weight
        sums = member @ diagonal_matrix(weight) @ exponents
        spread = exponents.T @ diagonal_matrix(weight) @ exponents
        spread = (spread - sums.T @ diagonal_matrix(1 / total) @ sums).toarray()
        centred = size - (member @ (weight * size) / total)[group]
        # The ridge leaves at 1 the indeterminates that the coefficients say nothing about.
        ridge = 1e-3 * np.diag(spread) + 1e-9
        scale = np.linalg.solve(spread + np.diag(ridge), -(exponents.T @ (weight * centred)))
        fitted = size + exponents @ scale
        below = np.minimum(fitted - (member @ (weight * fitted) / total)[group], 0)
        updated = prior / (1 + (below / _NEGLIGIBLE_BITS) ** 4)
        if np.allclose(updated, weight, rtol=0.2, atol=0):
            break
        weight = updated
    return np.asarray(np.round(scale), dtype=np.int64)


@dataclass(frozen=True, eq=False)
class Structure:
    """What scaling needs to know about an SDP's origin.

    Equation k belongs to the two matrix rows ``bands[k]``, and its monomial has the size
    ``2 ** levels[k]``. `declared` marks the user's unknowns, as against a certificate's own.
    """

    bands: Ints
    levels: Ints
    declared: Bools


def scale(sdp: SDP, structure: Structure) -> Reduction:
    """Bring equations, unknowns, right-hand side and objective to a size near 1.

    Rows of the constraints are balanced against the user's unknowns and the constant terms, as in
    Ruiz's method. Every PSD block is only ever scaled by a diagonal congruence.
    """
    cone, entries = sdp.cone, sdp.A.tocoo()
    # A unit is a free unknown, one line of a block, or, last, the right-hand side.
    first, second = (np.append(np.arange(cone.free), cone.free + side) for side in cone.lines)
    units = cone.free + int(cone.sizes.sum()) + 1
    leading = (first == second)[entries.col]
    row, col = entries.row[leading], entries.col[leading]
    size = np.log2(np.abs(entries.data[leading]))

    constant, declared = np.flatnonzero(sdp.b), structure.declared[col]
    equations = np.append(row[declared], constant)
    band_scale = _balance(
        np.append(size[declared], np.log2(np.abs(sdp.b[constant]))) + structure.levels[equations],
        structure.bands[equations],
        np.append(first[col[declared]], np.full(len(constant), units - 1)),
        int(structure.bands.max(initial=-1)) + 1,
        units,
    )
    row_scale = structure.levels + band_scale[structure.bands].sum(axis=1)
    row_scale -= _largest(
        np.log2(np.abs(sdp.b[constant])) + row_scale[constant], 0 * constant, 1
    ).round()
    half = -(_largest(size + row_scale[row], first[col], units) / 2).round()
    col_scale = np.exp2(half[first] + half[second])
    top = np.abs(sdp.c * col_scale).max(initial=0)
    weight = float(np.exp2(-np.round(np.log2(top)))) if top else 1.0
    return reduce_sdp(
        sdp, diagonal_matrix(np.exp2(row_scale)), diagonal_matrix(col_scale), cone, weight
    )


def _largest(values: Floats, group: Ints, count: int) -> Floats:
    """The largest value in each group, or 0 for an empty one."""
    top = np.full(count, -np.inf)
    np.maximum.at(top, group, values)
    return np.where(np.isfinite(top), top, 0.0)


def _balance(size: Floats, bands: Ints, unit: Ints, band_count: int, unit_count: int) -> Floats:
    size = size - _largest(size, unit, unit_count)[unit]
    total = np.zeros(band_count)
    left, right = bands.T
    for _ in range(_BALANCING_SWEEPS):
        step = _largest(np.tile(size, 2), np.append(left, right), band_count) / 2
        size = size - step[left] - step[right]
        size -= _largest(size, unit, unit_count)[unit]
        total -= step
        if np.abs(step).max(initial=0) < 0.25:
            break
    return total.round()
