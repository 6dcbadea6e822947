"""Choosing the point about which a certificate's monomials are taken. Lossless and exact.

Far from the origin, powers of x cancel each other beyond what floats resolve, and no scaling
helps. The centre is where the terms below the highest degree vanish as far as they can, as in
Tschirnhaus's substitution: the middle of a box or a ball, or the mean of a polynomial's roots.
"""

from collections.abc import Callable, Sequence
from fractions import Fraction
from math import ceil

import numpy as np
from scipy import sparse

from sosmodel.arrays import Bools, Floats, positions
from sosmodel.errors import ModelError
from sosmodel.polynomials.variables import Parameter
from sosmodel.reductions.layout import Keys, Layout, Support
from sosmodel.reductions.passes import full_layouts
from sosmodel.sdp.scaling import indeterminate_scales
from sosmodel.statements.model import Centre, Model, as_centre

_WORTHWHILE_BITS = 10  # Less cancellation is harmless, and moving may cost sparsity.
_MAX_INDETERMINATES = 1000  # The fit is dense in them.
_Choice = Callable[[Layout], Sequence[Support]]


def choose_centre(model: Model, layouts: Sequence[Layout]) -> Centre:
    """A rational point that removes much cancellation from the model's full layouts, if any.

    An indeterminate that multiplies an unknown stays: such programs, as for a Lyapunov function,
    tend to rely on zeros at the origin. All stay if a constraint has a stated basis.
    """
    if not layouts or model.has_stated_basis:
        return ()
    movable = np.ones(len(model.indeterminates), dtype=bool)
    for layout in layouts:
        for support in (layout.subject, *layout.factors):
            used = support.monomials[np.unique(support.monomial[_is_open(support)])]
            movable[support.variables[used.any(axis=0)]] = False
    if not 0 < movable.sum() <= _MAX_INDETERMINATES:
        return ()
    try:
        return _best_candidate(model, layouts, movable)
    except ModelError:  # Moved, the model would overflow floats or memory.
        return ()


def _best_candidate(model: Model, layouts: Sequence[Layout], movable: Bools) -> Centre:
    if centre := _candidate(model, layouts, movable, (_sets, _subject)):
        return centre
    if not any(map(_sets, layouts)) or any(c.domain.equalities for c in model.constraints):
        return ()
    # A loose set, such as x >= 0, says little about where the polynomial is of interest.
    centre = _candidate(model, layouts, movable, (_subject,))
    return centre if centre and _is_inside(full_layouts(model.about(centre))) else ()


def _candidate(
    model: Model, layouts: Sequence[Layout], movable: Bools, choices: Sequence[_Choice]
) -> Centre:
    """The fitted point, if it is many of the moved model's own typical sizes from the origin."""
    point = _fit(model, layouts, movable, choices)
    if not point.any() or (np.abs(point) < _sizes(layouts) / 3).all():
        return ()
    # A second fit doubles the digits. That shows a simple centre exactly, and so keeps the zero
    # coefficients and the rational roots that a proof may need.
    moved = model.about(as_centre(map(Fraction, point)))
    correction = _fit(moved, full_layouts(moved), movable, choices)
    fine = [Fraction(a) + Fraction(b) for a, b in zip(point, correction, strict=True)]
    sizes = _sizes(full_layouts(model.about(as_centre(_simplified(v, 1e-30) for v in fine))))
    degree = max((2 * b.degree for lay in layouts for b in lay.blocks if not b.factor), default=0)
    if degree * np.log2(1 + np.abs(point) / sizes).max() <= _WORTHWHILE_BITS:
        return ()
    return as_centre(map(_simplified, fine, sizes / 100))


def _simplified(value: Fraction, error: float) -> Fraction:
    """The simple rational that this evidently is, or else one within `error` of it."""
    simple = value.limit_denominator(10**9)
    if abs(simple - value) < 1e-22 * (1 + abs(value)):
        return simple
    return value.limit_denominator(ceil(1 / error))


def _sizes(layouts: Sequence[Layout]) -> Floats:
    return np.exp2(indeterminate_scales(layouts, len(layouts[0].keys.of_variable))[:, 0])


def _sets(layout: Layout) -> Sequence[Support]:
    return layout.factors[1:]


def _subject(layout: Layout) -> Sequence[Support]:
    return [layout.subject]


def _is_open(support: Support) -> Bools:
    """The terms whose coefficient holds an unknown or a parameter."""
    terms = support.terms
    parametric = terms.exponents([s for s in terms.symbols if s.has(Parameter)]).sum(axis=1) > 0
    return np.asarray((support.variable != 0) | parametric[terms.monomial[support.source]])


def _fit(
    model: Model, layouts: Sequence[Layout], movable: Bools, choices: Sequence[_Choice]
) -> Floats:
    """Least squares, one degree at a time, each in the directions that are still undecided.

    Along those directions the higher degrees do not change, so each step is linear.
    """
    point, directions = np.zeros(len(movable)), np.eye(len(movable))[:, movable]
    step = point
    for choose in choices:
        for depth in range(max((s.degree for lay in layouts for s in choose(lay)), default=0)):
            if not directions.size:
                return point
            if step.any():
                layouts = full_layouts(model.about(as_centre(map(Fraction, point))))
            parts = [_equations(s, lay.keys, depth) for lay in layouts for s in choose(lay)]
            slopes = sparse.csr_array(sparse.vstack([part[0] for part in parts]))
            values = np.concatenate([part[1] for part in parts])
            spread, axes = np.linalg.eigh(directions.T @ (slopes.T @ slopes @ directions))
            decided, axes = spread > 1e-10, directions @ axes
            pull = axes[:, decided].T @ (slopes.T @ values)
            step, directions = -axes[:, decided] @ (pull / spread[decided]), axes[:, ~decided]
            if not np.isfinite(step).all():
                return np.zeros(len(movable))
            point = point + step
    return point


def _equations(support: Support, keys: Keys, depth: int) -> tuple[sparse.csr_array, Floats]:
    """The slope and value of each coefficient ``depth + 1`` degrees below its entry's highest."""
    is_open, count = _is_open(support), len(keys.of_variable)
    entry = support.row * support.size + support.col
    key = support.measure(keys.of_variable)[support.monomial] + entry
    known = np.flatnonzero(~is_open & (support.coefficients != 0))
    coefficients = support.coefficients[known]
    degree, top = support.degrees[support.monomial[known]], np.zeros(support.size**2, dtype=int)
    np.maximum.at(top, entry[known], degree)
    upper = np.flatnonzero(degree == top[entry[known]] - depth)
    powers = sparse.coo_array(support.monomials[support.monomial[known[upper]]])
    term, variable = upper[powers.row], support.variables[powers.col]
    lowered = key[known[term]] - keys.of_variable[variable]
    wanted = np.setdiff1d(lowered, key[is_open])
    row, found = positions(wanted, lowered), positions(wanted, key[known])
    kept = row >= 0
    row, slope = row[kept], (powers.data * coefficients[term])[kept]
    norms = np.zeros(len(wanted))
    np.maximum.at(norms, row, np.abs(slope))
    values = np.bincount(found[found >= 0], coefficients[found >= 0], len(wanted))
    slopes = sparse.csr_array((slope / norms[row], (row, variable[kept])), (len(wanted), count))
    with np.errstate(over="ignore"):
        return slopes, values / norms


def _is_inside(layouts: Sequence[Layout]) -> bool:
    """Whether the origin is in every set, as far as the conditions' diagonals show."""
    for layout in layouts:
        for support in _sets(layout):
            constant = (support.degrees[support.monomial] == 0) & (support.row == support.col)
            known = np.flatnonzero(constant & ~_is_open(support))
            if (np.bincount(support.row[known], support.coefficients[known]) < 0).any():
                return False
    return True
