"""The Newton-polytope pass. Lossless.

If p is a sum of squares, the exponents of every square lie in half the convex hull of p's
exponents (Reznick, 1978). Each row of a matrix gets the basis of its own diagonal entry. A term
counts as present whatever its decision variables turn out to be, which keeps the pass sound.
On a set, multipliers can cancel any term, so such constraints are left to the pruning pass.

Linear programs decide the polytope. Where it would take many, a quicker rule ends the work. That
keeps a subset of the polytope's points, and is lossless too (Seiler, Zheng and Balas, 2013).
"""

from dataclasses import replace
from fractions import Fraction
from functools import lru_cache

import numpy as np

from sosmodel.arrays import Bools, Ints, join, positions, unique_rows
from sosmodel.deadline import check_time
from sosmodel.polynomials.bases import exponents_between
from sosmodel.polynomials.powers import EXPONENT
from sosmodel.reductions.layout import Basis, Block, Keys, Layout

_MIDPOINT_PAIRS = 2_000_000  # beyond this, linear programs decide the rest more cheaply
_MOST_PAIRS = 10_000_000  # of monomials, for the quicker rule; they take about a second
_MOST_ROWS = 6000  # of all linear programs for one polytope; about a twentieth of a second
_ROWS_A_CALL = 200  # Calling the solver costs as much as this many rows.
_SEPARATED = 1e-9  # a smaller gap is the linear program's rounding


def newton_polytope(layout: Layout) -> Layout:
    """Keep, for each row, the monomials in half the Newton polytope of its diagonal entry."""
    if any(block.factor for block in layout.blocks):
        return layout
    return layout.with_blocks([_reduced(layout, block) for block in layout.blocks])


def _reduced(layout: Layout, block: Block) -> Block:
    if block.is_number:
        return block
    subject = layout.subject
    local = subject.monomials.renamed(positions(block.variables, subject.variables))
    # The terms in this block's variables alone span a face of the polytope.
    on_face = local.degrees == subject.degrees
    monomial, row, col = subject.pattern.T
    bases = [
        half_polytope(
            local[monomial[on_diagonal]].dense(len(block.variables)), block.degree, quickly=True
        )
        for on_diagonal in ((row == k) & (col == k) & on_face[monomial] for k in block.rows)
    ]
    rows = block.rows.repeat([len(basis) for basis in bases])
    return replace(block, chosen=Basis(np.vstack(bases), rows, np.zeros_like(rows)))


def half_polytope(support: Ints, max_degree: int, *, quickly: bool = False) -> Ints:
    """The integer points, up to a total degree, whose double is in the hull of `support`.

    To find them `quickly`, some that no sum of squares can use may be left out.
    """
    if not support.size:
        return support[:1]
    points = unique_rows(support.astype(EXPONENT))[0]
    return _half_polytope(points.tobytes(), points.shape[1], max_degree, quickly)


@lru_cache(maxsize=64)
def _half_polytope(packed: bytes, variables: int, max_degree: int, quickly: bool) -> Ints:
    support = np.frombuffer(packed, dtype=EXPONENT).reshape(-1, variables).astype(np.int64)
    degrees = support.sum(axis=1)
    candidates = exponents_between(
        -(-support.min(axis=0) // 2),
        support.max(axis=0) // 2,
        -(-int(degrees.min()) // 2),
        min(int(degrees.max()) // 2, max_degree),
    )
    doubled = 2 * candidates.astype(np.int64)
    kept = np.ones(len(candidates), dtype=bool)
    programs_left = _MOST_ROWS // (len(support) + _ROWS_A_CALL) if quickly else len(candidates)
    for index in (k for k in np.flatnonzero(~_evidently_inside(doubled, support)) if kept[k]):
        check_time()
        programs_left -= 1
        if programs_left < 0 and (usable := _usable(candidates[kept], support)) is not None:
            return np.asarray(candidates[kept][usable])
        if (normal := _separating_normal(doubled[index], support)) is not None:
            # Only this exact comparison removes a monomial, so rounding in the LP cannot.
            kept &= doubled @ normal <= (support @ normal).max()
    return candidates[kept]


def _usable(candidates: Ints, support: Ints) -> Bools | None:
    """Those whose square is a term, or a product of two others; None if there are too many pairs.

    Any other has a zero on the Gram matrix's diagonal. Two factors of a square have like parities.
    """
    weights = Keys(candidates.shape[1], 0).of_variable
    keys, parity = candidates @ weights, unique_rows(candidates % 2)[1]
    if (np.bincount(parity) ** 2).sum() > _MOST_PAIRS:
        return None
    first, second = join(parity, parity)
    first, second, order = first[first < second], second[first < second], np.argsort(2 * keys)
    middle = positions(2 * keys[order], keys[first] + keys[second])
    first, second, middle = first[middle >= 0], second[middle >= 0], order[middle[middle >= 0]]
    is_term = np.isin(2 * keys, support @ weights)
    while True:
        check_time()
        usable = is_term | (np.bincount(middle, minlength=len(keys)) > 0)
        if (is_left := usable[first] & usable[second]).all():
            return np.asarray(usable)
        first, second, middle = first[is_left], second[is_left], middle[is_left]


def _evidently_inside(points: Ints, support: Ints) -> Bools:
    """The points that the support reaches in simple ways, which spares most linear programs."""
    weights = Keys(points.shape[1], 0).of_variable
    keys, known = points @ weights, np.unique(support @ weights)
    inside = positions(known, keys) >= 0
    pure = (support > 0).sum(axis=1) == 1
    reach = support[pure].max(axis=0, initial=0)
    if reach.all() and not support.any(axis=1).all():
        inside |= (points / reach).sum(axis=1) <= 1 + 1e-12  # the simplex of 1 and pure powers
    while 0 < (~inside).sum() * len(known) <= _MIDPOINT_PAIRS:
        midpoints = (positions(known, 2 * keys[~inside, None] - known) >= 0).any(axis=1)
        if not midpoints.any():
            break
        inside[~inside] = midpoints
        known = np.union1d(known, keys[inside])
    return inside


def _separating_normal(point: Ints, support: Ints) -> Ints | None:
    """An integer direction in which the point lies beyond the support, if there is one."""
    from scipy.optimize import linprog  # slow to import, and seldom needed

    gaps = np.column_stack([support - point, np.ones(len(support))])
    best = linprog(
        np.append(np.zeros(len(point)), -1.0),
        A_ub=gaps,
        b_ub=np.zeros(len(support)),
        bounds=[(-1, 1)] * len(point) + [(0, 1)],
    )
    if best.x is None or best.x[-1] < _SEPARATED:
        return None
    return np.array([round(Fraction(value) * 2**40) for value in best.x[:-1]], dtype=np.int64)
