"""The SDPA sparse file format, as CSDP, SDPA and DSDP read it."""

import numpy as np
from scipy import sparse

from sosmodel.arrays import starts_of
from sosmodel.errors import ModelError
from sosmodel.sdp.image import ImageForm
from sosmodel.sdp.problem import SDP


def sdpa_text(sdp: SDP, sense: int, root: int | None = None) -> str:
    """The SDP as ``maximise <F0, X>`` subject to ``<Fk, X> = c_k`` and X positive semidefinite.

    If its dual has fewer equations in that form, the file has the dual. A leading comment turns the
    file's optimum into the program's, which is `sense` times the SDP's, or for log_det, `root`
    times the logarithm of that.
    """
    if not len(sdp.b) or not sdp.cone.dimension:
        raise ModelError("the program has no equation left to export")
    if not np.diff(sdp.A.indptr).all():  # CSDP refuses a file with an empty equation.
        raise ModelError(
            "the program is infeasible, as an equation has no unknown; solve() names it"
        )
    image = ImageForm(sdp, np.ones(len(sdp.cone.sizes), dtype=bool))
    lengths = np.diff(image.sdp.A.indptr)
    is_dual = not image.equations and 0 < len(lengths) < len(sdp.b) and lengths.all()
    written, sign = (image.sdp, sense) if is_dual else (sdp, -sense)
    optimum = f"{sense * float(written.offset)!r} + {sign} * optimum"
    value = optimum if root is None else f"{root} * log({optimum})"
    return "\n".join([f'" objective of the program = {value}', *_lines(written), ""])


def _lines(sdp: SDP) -> list[str]:
    """A last, diagonal block has the scalar blocks, and each free variable as a difference."""
    cone = sdp.cone
    is_scalar = cone.sizes == 1
    matrices, scalars = cone.sizes[~is_scalar].tolist(), int(is_scalar.sum())
    diagonal = scalars + 2 * cone.free
    sizes = matrices + ([-diagonal] if diagonal else [])

    # For each line of a block: the number of its block in the file, and its own number there.
    block = np.where(is_scalar, len(sizes), np.cumsum(~is_scalar)).repeat(cone.sizes)
    first = np.where(is_scalar, np.cumsum(is_scalar), 1) - starts_of(cone.sizes)
    line = first.repeat(cone.sizes) + np.arange(len(block))
    positive = scalars + 1 + 2 * np.arange(cone.free)
    rows, cols = cone.entry_rows
    places = np.vstack(
        [
            np.column_stack([np.full(cone.free, len(sizes)), positive, positive]),
            np.column_stack([block[rows], line[rows], line[cols]]),
        ]
    )

    table = sparse.vstack([sparse.csr_array(-sdp.c[None]), sdp.A]).tocoo()
    indices = np.column_stack([table.row, places[table.col]])
    values, is_free = table.data / cone.multiplicity[table.col], table.col < cone.free
    indices = np.vstack([indices, indices[is_free] + [0, 0, 1, 1]])
    values = np.append(values, -values[is_free])
    order = np.argsort(indices[:, 0], kind="stable")
    entries = zip(indices[order].tolist(), values[order].tolist(), strict=True)
    return [
        str(len(sdp.b)),
        str(len(sizes)),
        " ".join(map(str, sizes)),
        " ".join(map(repr, sdp.b.tolist())),
        *(f"{k} {number} {i} {j} {value!r}" for (k, number, i, j), value in entries),
    ]
