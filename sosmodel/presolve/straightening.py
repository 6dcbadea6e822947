"""Choosing a shear and frames together, so that a tilted problem looks like an upright one."""

import logging

import numpy as np

from sosmodel.errors import ModelError
from sosmodel.polynomials.bases import monomial_count
from sosmodel.presolve.axes import Framed, upright_axes
from sosmodel.presolve.frames import Frames, Framing
from sosmodel.presolve.outlines import Outline
from sosmodel.statements.arguments import Parameters
from sosmodel.statements.model import Model
from sosmodel.statements.options import Passes

_log = logging.getLogger(__name__)
# The axes are found about a centre and the centre along the axes, so each round improves both.
_ROUNDS = 4
# A shear costs sparsity and symmetry. So it must stretch a frame this often, and save this many
# bits in the monomials of the highest degree.
_LEAST_STRETCH, _WORTHWHILE_BITS = 8, 12
_MOST_TERMS = 3_000_000  # that sheared polynomials may have, before like terms are collected


def straightened(first: Frames, passes: Passes, parameters: Parameters) -> Frames:
    """Frames after a shear, if the constraints are tilted in the `first` frames; else those."""
    frames = first
    try:
        for _ in range(_ROUNDS if _is_affordable(first.shear.model) else 0):
            if not (images := upright_axes(_framed(frames, parameters))):
                break
            frames = Framing(frames.shear.then(images), passes, parameters).natural()
    except ModelError as error:  # Sheared, the numbers would overflow floats or memory.
        _log.info("the problem stays tilted: %s", error)
        return first
    return frames if frames is not first and _is_worthwhile(first, frames) else first


def _is_affordable(model: Model) -> bool:
    """A shear makes every polynomial dense."""
    terms = 0
    for constraint in (c for c in model.constraints if len(c.indeterminates) > 1):
        dense = monomial_count(len(constraint.indeterminates), constraint.matrix.degree)
        terms += dense * max(len(constraint.upper), dense)
    return 0 < terms <= _MOST_TERMS


def _framed(frames: Frames, parameters: Parameters) -> list[Framed]:
    model, parts = frames.shear.model, []
    for constraint in (c for c in model.constraints if c.indeterminates):
        symbols = tuple(sorted(constraint.indeterminates, key=model.places.__getitem__))
        frame = frames.of[constraint.name]
        outline = Outline.of(constraint, symbols, parameters).about(frame.centre)
        parts.append(Framed(outline, frame.sizes[[model.places[x] for x in symbols]]))
    return parts


def _is_worthwhile(before: Frames, after: Frames) -> bool:
    """Whether some constraint's new frame is a long and thin shape, seen from its old frame."""
    shear, model = after.shear, after.shear.stated
    if not shear.images:
        return False
    matrix = np.array(shear.matrix, dtype=float)
    for constraint in model.constraints:
        own = [k for k, x in enumerate(shear.symbols) if x in constraint.indeterminates]
        if not own:
            continue
        places = [model.places[shear.symbols[k]] for k in own]
        old, new = (frames.of[constraint.name].sizes[places] for frames in (before, after))
        with np.errstate(all="ignore"):
            seen = matrix[np.ix_(own, own)] * np.exp2(new - old[:, None])
            stretch = np.linalg.cond(seen) if np.isfinite(seen).all() else 1.0
        degree = 2 * (constraint.with_order().order or 0)
        if stretch >= _LEAST_STRETCH and degree * np.log2(stretch) >= _WORTHWHILE_BITS:
            return True
    return False
