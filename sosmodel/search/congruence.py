"""Finding the constant congruence that suits each matrix constraint, from a rough solve.

Path following balances the primal and the dual at a matrix W. Summed over the monomials, W shows
which combinations of a constraint's rows are large and which cancel.
"""

from collections import defaultdict

import numpy as np

from sosmodel.arrays import Floats, Objects, packing
from sosmodel.exact import rationals
from sosmodel.reductions.layout import Layout
from sosmodel.sdp.instance import Instance
from sosmodel.solvers.native import NATIVE

_ROUGH = 1e-6  # by which the rough solve lowers the complementarity


def has_matrices(instance: Instance) -> bool:
    """Whether any constraint has rows that a congruence could mix."""
    constraints = instance.relaxation.model.constraints
    return any(c.kind in ("sos", "lmi") and c.matrix.shape[0] > 1 for c in constraints)


def better_transforms(instance: Instance) -> dict[str, Objects]:
    """The instance's own transforms, each followed by the one that makes its W the identity."""
    relaxation, reduction = instance.relaxation, instance.reduction
    weights = reduction.columns.rounded @ np.append(NATIVE.weights(reduction.sdp, _ROUGH), 0)
    transforms = dict(instance.form.transforms)
    for constraint, layout, starts in zip(
        relaxation.model.constraints, relaxation.layouts, relaxation.block_starts, strict=True
    ):
        if constraint.kind in ("sos", "lmi") and layout.subject.size > 1:
            sizes = instance.frames.of[constraint.name].sizes
            step = rationals(_whitening(*_row_weights(layout, starts, weights, sizes)))
            transforms[constraint.name] = step @ transforms.get(
                constraint.name, np.eye(len(step), dtype=object)
            )
    return transforms


def _row_weights(
    layout: Layout, starts: list[int], weights: Floats, sizes: Floats
) -> tuple[Floats, list[set[int]]]:
    """W summed over the monomials, and the monomials that each row uses."""
    count = layout.subject.size
    total, used = np.zeros((count, count)), defaultdict(set)
    for block, start in zip(layout.blocks, starts, strict=True):
        if block.factor == 0:
            keys, rows = block.measure(layout.keys.of_variable), block.basis.rows
            gram, level = weights[start + packing(block.size)], np.exp2(2 * block.measure(sizes))
            i, j = np.nonzero(keys[:, None] == keys)
            np.add.at(total, (rows[i], rows[j]), gram[i, j] * level[i])
            for k in np.flatnonzero(gram.diagonal()):
                used[rows[k]].add(int(keys[k]))
    return total, [used[row] for row in range(count)]


def _whitening(weights: Floats, monomials: list[set[int]]) -> Floats:
    """A T with ``T W T'`` near I, which adds to a row only rows with no other monomials."""
    units = np.sqrt(np.where(weights.diagonal() > 0, weights.diagonal(), 1))
    weights, transform = weights / units / units[:, None], np.eye(len(weights))
    order = sorted(np.flatnonzero(weights.diagonal() > 0), key=lambda row: len(monomials[row]))
    for k, row in enumerate(order):
        earlier = [other for other in order[:k] if monomials[other] <= monomials[row]]
        shares = np.linalg.lstsq(weights[np.ix_(earlier, earlier)], weights[earlier, row])[0]
        transform[row, earlier] = -shares
        rest = transform[row] @ weights @ transform[row]
        transform[row] /= np.sqrt(max(rest, np.finfo(float).eps))
    # Short numbers keep the certificate short, and a power of two on the diagonal the inverse.
    transform = transform / units
    transform *= (np.exp2(np.log2(transform.diagonal()).round()) / transform.diagonal())[:, None]
    mantissas, exponents = np.frexp(transform)
    return np.asarray(np.ldexp(np.round(mantissas * 2**30), exponents - 30))
