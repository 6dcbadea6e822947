"""Choosing a shear and frames together, so that a tilted problem looks like an upright one."""

import numpy as np
import sympy as sp

from sosmodel.errors import ModelError, unless_too_large
from sosmodel.polynomials.bases import monomial_count
from sosmodel.presolve.axes import Framed, is_cone, upright_axes
from sosmodel.presolve.frames import Frames, Framing
from sosmodel.presolve.outlines import CoefficientSummary
from sosmodel.presolve.shear import Shear
from sosmodel.statements.arguments import Parameters
from sosmodel.statements.model import Model
from sosmodel.statements.options import Passes

# The axes are found about a centre and the centre along the axes, so each round improves both.
_ROUNDS = 4
# A shear costs sparsity and symmetry. So it must stretch a frame this often, and save this many
# bits in the monomials of the highest degree.
_LEAST_STRETCH, _WORTHWHILE_BITS = 8, 12
# An orthant has axes of its own. Along them, pruning sees the zeros that a proof needs.
_LEAST_STRETCH_IN_A_CONE = 300
_MOST_DERIVATIVES, _MOST_TERMS = 5_000_000, 3_000_000  # Either takes a few seconds at most.


def natural_frames(
    unsheared: Shear, passes: Passes, parameters: Parameters, *, may_shear: bool
) -> Frames:
    """The frames that suit a model, after a shear if that is allowed and worthwhile."""
    frames = Framing(unsheared, passes, parameters).natural()
    if not may_shear:
        return frames
    upright = straightened(frames, passes, parameters)
    return upright if is_worthwhile(frames, upright) else frames


def straightened(first: Frames, passes: Passes, parameters: Parameters) -> Frames:
    """Frames after a shear, if the constraints are tilted in the `first` frames; else those."""
    frames = first
    with unless_too_large("a shear"):
        for _ in range(_ROUNDS if _is_small(first.shear.model) else 0):
            if not (images := upright_axes(_framed(frames, parameters))):
                break
            shear = frames.shear.then(images)
            if _terms_after(shear) > _MOST_TERMS:
                raise ModelError("it would make too many terms")
            frames = Framing(shear, passes, parameters).natural()
    return frames if frames.shear.images else first


def _is_small(model: Model) -> bool:
    """Whether there is anything to shear, and the dense table of derivatives is affordable."""
    entries = 0
    for constraint in (c for c in model.constraints if len(c.indeterminates) > 1):
        terms = len(constraint.upper) + sum(len(g.terms) for g in constraint.domain.factors)
        entries += terms * len(constraint.indeterminates) ** 2
    return 0 < entries <= _MOST_DERIVATIVES


def _terms_after(shear: Shear) -> float:
    """How many terms the sheared constraints have at most, before like terms are collected."""
    symbols = list(shear.images)
    widths = np.array([len(sp.Add.make_args(form)) for form in shear.images.values()])
    total = 0.0
    for constraint in shear.stated.constraints:
        for terms in (constraint.upper, *(g.terms for g in constraint.domain.factors)):
            powers = terms.exponents(symbols)[terms.monomial]
            expansions = (widths.astype(float) ** powers).prod(axis=1)
            dense = monomial_count(len(shear.symbols), int(powers.sum(axis=1).max(initial=0)))
            total += np.minimum(expansions, dense).sum()
    return total


def _framed(frames: Frames, parameters: Parameters) -> list[Framed]:
    model, parts = frames.shear.model, []
    # One constraint stands for all that share its frame.
    chosen = {(frames.of[c.name], c.indeterminates): c for c in model.constraints}
    for (frame, held), constraint in chosen.items():
        if not held:
            continue
        symbols = tuple(sorted(held, key=model.places.__getitem__))
        outline = CoefficientSummary.of(constraint, symbols, parameters).about(frame.centre)
        parts.append(Framed(outline, frame.sizes[[model.places[x] for x in symbols]]))
    return parts


def is_worthwhile(before: Frames, after: Frames) -> bool:
    """Whether a shear pays in an SDP: some new frame is long and thin, seen from the old one."""
    shear, model = after.shear, after.shear.stated
    if not shear.images:
        return False
    matrix = np.array(shear.matrix, dtype=float)
    for constraint in model.constraints:
        held = [k for k, x in enumerate(shear.symbols) if x in constraint.indeterminates]
        if not held:
            continue
        places = [model.places[shear.symbols[k]] for k in held]
        old, new = (frames.of[constraint.name].sizes[places] for frames in (before, after))
        with np.errstate(all="ignore"):
            seen = matrix[np.ix_(held, held)] * np.exp2(new - old[:, None])
            stretch = np.linalg.cond(seen) if np.isfinite(seen).all() else 1.0
        degree = 2 * (constraint.with_order().order or 0)
        cones = sum(is_cone(g.terms) for g in constraint.domain.factors[1:])
        least = _LEAST_STRETCH if cones < len(held) else _LEAST_STRETCH_IN_A_CONE
        if stretch >= least and degree * np.log2(stretch) >= _WORTHWHILE_BITS:
            return True
    return False
