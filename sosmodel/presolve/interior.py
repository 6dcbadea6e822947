"""A point well inside a convex set that has many sides, such as all models that fit some samples.

The least-squares centre of thin slabs may miss their intersection. About a point inside, every
condition is positive, so that pruning can read the signs of the equations.
"""

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import sympy as sp

from sosmodel.arrays import Floats
from sosmodel.polynomials.terms import Terms, numbered
from sosmodel.simple_fractions import simplest_within

_MOST_ENTRIES = 2_000_000  # of all conditions' Hessians
_STEPS = 200  # of Newton's method; a set a millionth of the size of its slabs takes about 60
_CENTRED = 0.25  # Newton's decrement; from here on, the method converges quadratically
_TIGHTENING = 0.9  # of the least slack, by which the conditions close in on a centred point
_ROUNDING = 1e-9  # of a Hessian; it is concave if no eigenvalue is above that
_FAR = 1e6  # sizes; a point that goes so far is on an unbounded set


class _Quadratics(NamedTuple):
    """The functions ``constant + slope @ z + z @ bend @ z / 2``, one for each first index."""

    constant: Floats
    slope: Floats
    bend: Floats

    def at(self, z: Floats) -> tuple[Floats, Floats]:
        """Their values and their gradients."""
        change = self.bend @ z
        return self.constant + (self.slope + change / 2) @ z, self.slope + change


def step_inside(
    inequalities: Sequence[Terms], symbols: Sequence[sp.Symbol], sizes: Floats
) -> dict[sp.Symbol, sp.Rational]:
    """A short way from 0 to the analytic centre of the concave quadratics among these.

    It is empty if 0 meets them all, or if they have no such centre. `sizes` are in bits.
    """
    simple = [g for g in inequalities if len(g) and not g.row.any() and g.degrees().max() <= 2]
    used = _linked([g for g in simple if (g.floats[g.degrees() == 0] < 0).any()], simple)
    chosen = [g for g in simple if used.intersection(g.symbols)]
    if not len(used) < len(chosen) <= _MOST_ENTRIES / max(len(used), 1) ** 2:
        return {}
    moved = [x for x in symbols if x in used]
    units = np.exp2(sizes[[x in used for x in symbols]])
    with np.errstate(all="ignore"):
        try:
            found = _analytic_centre(_concave(chosen, moved, units))
        except np.linalg.LinAlgError:
            return {}
    if found is None:
        return {}
    steps = zip(moved, found[0] * units, found[1] * units, strict=True)
    return {x: sp.Rational(simplest_within(Fraction(step), room)) for x, step, room in steps}


def _linked(first: Sequence[Terms], conditions: Sequence[Terms]) -> set[sp.Symbol]:
    """The symbols of the `first` conditions, and of all that a chain of conditions ties to them."""
    used = {x for g in first for x in g.symbols}
    while more := {x for g in conditions if used.intersection(g.symbols) for x in g.symbols} - used:
        used |= more
    return used


def _concave(conditions: Sequence[Terms], symbols: list[sp.Symbol], units: Floats) -> _Quadratics:
    """The concave ones in these units, each with its largest coefficient at 1."""
    count, places = len(symbols), numbered(symbols)
    forms = np.zeros((len(conditions), count + 1, count + 1))  # The last symbol is the number 1.
    for form, g in zip(forms, conditions, strict=True):
        factors = g.powers(places)[g.monomial].factors()
        first, second = np.array([(*monomial, count, count)[:2] for monomial in factors]).T
        form[first, second] = g.floats
    forms = (forms + forms.mT) * np.outer(np.append(units, 1), np.append(units, 1))
    forms /= np.abs(forms).max(axis=(1, 2), keepdims=True)
    forms = forms[np.linalg.eigvalsh(forms[:, :-1, :-1])[:, -1] <= _ROUNDING]
    return _Quadratics(forms[:, -1, -1] / 2, forms[:, -1, :-1], forms[:, :-1, :-1])


def _analytic_centre(g: _Quadratics) -> tuple[Floats, Floats] | None:
    """The centre, and how far its coordinates may all move within the set.

    Huard's method of centres: each condition is relaxed by an amount that then shrinks to 0.
    """
    z, relaxed = np.zeros(g.slope.shape[1]), -2 * g.constant.min(initial=0)
    for _ in range(_STEPS if relaxed > 0 else 0):
        values, gradients = g.at(z)
        weights = 1 / (values + relaxed)
        scaled = gradients * weights[:, None]
        hessian = scaled.T @ scaled - np.tensordot(weights, g.bend, 1)
        step = np.linalg.solve(hessian, scaled.sum(axis=0))
        decrement = np.sqrt(step @ scaled.sum(axis=0))
        if not np.abs(z).max() < _FAR:
            break
        if decrement > _CENTRED:
            z = z + _longest(g, z, step, relaxed) * step
        elif relaxed:
            relaxed = max(relaxed - _TIGHTENING * (values + relaxed).min(), 0.0)
        else:  # This box lies within Dikin's ellipsoid, which lies within the set.
            return z, 1 / (2 * len(z) * np.sqrt(hessian.diagonal()))
    return None


def _longest(g: _Quadratics, z: Floats, step: Floats, relaxed: float) -> float:
    """The share of a step, among the powers of two, at which the barrier is highest."""
    shares = 0.5 ** np.arange(-2, 12)
    barriers = [np.log(g.at(z + share * step)[0] + relaxed).sum() for share in shares]
    return float(shares[np.nan_to_num(barriers, nan=-np.inf).argmax()])
