"""The image form of some blocks of an SDP: each is an affine function of free unknowns.

In the kernel form, a block is an unknown, and equations tie its entries to the rest. A matrix
inequality of size n then takes n (n + 1) / 2 equations, however few unknowns it has. But an
equation with an entry of its own only defines that entry. Solving for those leaves

    minimise c'x + d'u   subject to   A x + B u = b,   x PSD,   F0 + F u PSD,

where u has the free unknowns and the blocks' other entries. With y for the equations and Z for the
last constraint, optimality asks for

    [A   0 ] [x]   [ 0   B] [y]   [ b]          [c ]   [A'  0 ] [y]
    [0  -F'] [Z] + [-B'  0] [u] = [-d]   and    [F0] - [0  -F ] [u]   PSD.

So the image blocks trade places with their duals, and the whole is a standard SDP but for a
skew-symmetric term. Without equations it is just the dual SDP.
"""

import numpy as np
from scipy import sparse

from sosmodel.arrays import Bools, Floats, Ints, triangle_size
from sosmodel.sdp.problem import SDP, Cone, diagonal_matrix


class ImageForm:
    """An SDP with the `chosen` blocks in image form.

    Attributes
    ----------
    sdp
        The standard SDP. Its first `equations` rows are for y, and the others for u.
    skew
        The skew-symmetric term.
    is_image
        Which of its entries belong to Z.
    """

    def __init__(self, stated: SDP, chosen: Bools) -> None:
        self.stated_sdp, cone = stated, stated.cone
        self.is_image = chosen.repeat(triangle_size(cone.sizes))
        is_kernel = np.append(np.zeros(cone.free, dtype=bool), ~self.is_image)
        self._defining, self._defined, self._pivots = _definitions(stated, is_kernel)
        self._kept = _without(np.ones(len(stated.b), dtype=bool), self._defining)
        self._unknowns = _without(~is_kernel, self._defined)
        self.equations = len(self._kept)

        # The stated vector is `_constant + _linear @ u`, with zeros for the blocks in kernel form.
        self._constant = np.zeros(cone.dimension)
        self._constant[self._defined] = stated.b[self._defining] / self._pivots
        of_unknowns = sparse.csr_array(stated.A[:, self._unknowns])
        solved = diagonal_matrix(-1 / self._pivots) @ of_unknowns[self._defining]
        identity = diagonal_matrix(np.ones(len(self._unknowns)))
        places = _selection(np.append(self._defined, self._unknowns), cone.dimension)
        self._linear = sparse.csr_array(places.T @ sparse.vstack([solved, identity]))

        blocks, weights = slice(cone.free, None), cone.multiplicity
        kernel = stated.A[self._kept] @ diagonal_matrix(1.0 * is_kernel)
        image = -(self._linear.T @ diagonal_matrix(weights))
        matrix = sparse.csr_array(sparse.vstack([kernel, image], format="csr")[:, blocks])
        matrix.eliminate_zeros()
        self.sdp = SDP(
            matrix,
            np.append(stated.b[self._kept], -(stated.c @ self._linear)),
            np.where(is_kernel, stated.c, weights * self._constant)[blocks],
            Cone(0, cone.sizes),
            stated.offset + float(stated.c @ self._constant),
        )
        B = of_unknowns[self._kept].tocoo()
        places = np.stack([B.row, self.equations + B.col])
        entries = np.append(B.data, -B.data), np.hstack([places, places[::-1]])
        self.skew = sparse.csr_array(entries, shape=(matrix.shape[0],) * 2)

    def stated(self, x: Floats, y: Floats, *, ray: bool) -> tuple[Floats, Floats]:
        """The stated SDP's primal and dual vector, from a pair of points or rays of `sdp`."""
        stated, free = self.stated_sdp, self.stated_sdp.cone.free
        primal = self._linear @ y[self.equations :] + (0 if ray else self._constant)
        primal[free:] += np.where(self.is_image, 0, x)
        dual = np.zeros(len(stated.b))
        dual[self._kept] = y[: self.equations]
        slack = stated.cone.multiplicity[self._defined] * x[self._defined - free]
        dual[self._defining] = ((0 if ray else stated.c[self._defined]) - slack) / self._pivots
        return primal, dual

    def rows_of(self, primal: Floats, dual: Floats) -> Floats:
        """The y of `sdp` for a pair of points of the stated SDP."""
        return np.append(dual[self._kept], primal[self._unknowns])


def smaller_as_images(sdp: SDP) -> Bools:
    """The blocks of the constraints that have fewer unknowns in image form than equations.

    Blocks with entries of their own belong to one constraint if they share an equation. The others,
    such as multipliers and the user's matrices, go along with any constraint that they enter.
    """
    from scipy.sparse.csgraph import connected_components  # slow to import

    cone, blocks = sdp.cone, touched(sdp.A, sdp.cone).astype(float)
    entries = triangle_size(cone.sizes)
    defining, defined, _ = _definitions(sdp, np.zeros(cone.dimension, dtype=bool))
    is_owner = np.zeros(len(entries), dtype=bool)
    is_owner[np.searchsorted(cone.starts, defined, side="right") - 1] = True
    owned = blocks[np.flatnonzero(is_owner)]
    count, label = connected_components(sparse.block_array([[None, owned], [owned.T, None]]))
    of_owner, of_equation = label[: owned.shape[0]], label[owned.shape[0] :]

    enters = sparse.csr_array(blocks @ _selection(of_equation, count)).sign()
    shares = np.where(is_owner, 0, entries / np.maximum(enters.sum(axis=1), 1))
    unknowns = np.bincount(of_owner, entries[is_owner], count) + shares @ enters
    # Each definition saves an equation, and the unknown that it defines.
    saved = 2 * np.bincount(of_equation[defining], minlength=count)
    return np.asarray(enters @ (1.0 * (unknowns < saved)) > 0)


def touched(matrix: sparse.csr_array, cone: Cone) -> sparse.csr_array:
    """For each block, the equations that it enters."""
    entries = matrix[:, cone.free :].tocoo()
    block = np.repeat(np.arange(len(cone.sizes)), triangle_size(cone.sizes))[entries.col]
    shape = (len(cone.sizes), matrix.shape[0])
    return sparse.csr_array((np.ones(len(block), dtype=bool), (block, entries.row)), shape)


def _definitions(sdp: SDP, is_kernel: Bools) -> tuple[Ints, Ints, Floats]:
    """The equations without `is_kernel` entries that define an entry; those; their coefficients.

    The largest coefficient is taken, so that the entry's function has no large ones.
    """
    entries = sdp.A.tocoo()
    row, col = entries.row, entries.col
    is_private = (np.bincount(col)[col] == 1) & (col >= sdp.cone.free) & (entries.data != 0)
    is_barred = np.bincount(row[is_kernel[col]], minlength=len(sdp.b)) > 0
    fits = np.flatnonzero(is_private & ~is_barred[row])
    fits = fits[np.argsort(-np.abs(entries.data[fits]), kind="stable")]
    best = fits[np.unique(row[fits], return_index=True)[1]]
    return row[best], col[best], entries.data[best]


def _without(marked: Bools, places: Ints) -> Ints:
    left = marked.copy()
    left[places] = False
    return np.flatnonzero(left)


def _selection(places: Ints, width: int) -> sparse.csr_array:
    """The matrix whose row k has a 1 at ``places[k]``."""
    starts = np.arange(len(places) + 1)
    return sparse.csr_array((np.ones(len(places)), places, starts), shape=(len(places), width))
