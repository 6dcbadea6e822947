"""The SDPA sparse file format, as CSDP, SDPA and DSDP read it."""

import numpy as np
from scipy import sparse

from sosmodel.arrays import starts_of
from sosmodel.errors import ModelError
from sosmodel.sdp.problem import SDP


def sdpa_text(sdp: SDP, sense: int, root: int | None = None) -> str:
    """The SDP as ``maximise <F0, X>`` subject to ``<Fk, X> = c_k`` and X positive semidefinite.

    Free variables are differences of two entries of a last, diagonal block. A leading comment
    turns the file's optimum into the program's, which is `sense` times the SDP's, or for
    log_det, `root` times the logarithm of that.
    """
    cone = sdp.cone
    if not len(sdp.b) or not cone.dimension:
        raise ModelError("the program has no equation left to export")
    if not np.diff(sdp.A.indptr).all():  # CSDP refuses a file with an empty equation.
        raise ModelError(
            "the program is infeasible, as an equation has no unknown; solve() names it"
        )
    optimum = f"{sense * float(sdp.offset)!r} + {-sense} * optimum"
    table = sparse.vstack([sparse.csr_array(-sdp.c[None]), sdp.A]).tocoo()
    block_of = np.repeat(np.arange(len(cone.sizes)), cone.sizes)
    first_line = starts_of(cone.sizes)
    sizes = cone.sizes.tolist() + ([-2 * cone.free] if cone.free else [])
    lines = [
        '" objective of the program = ' + (optimum if root is None else f"{root} * log({optimum})"),
        str(len(sdp.b)),
        str(len(sizes)),
        " ".join(map(str, sizes)),
        " ".join(map(repr, sdp.b.tolist())),
    ]
    values = (table.data / cone.multiplicity[table.col]).tolist()
    for matrix, place, value in zip(table.row.tolist(), table.col.tolist(), values, strict=True):
        if place < cone.free:
            for k, signed in ((2 * place + 1, value), (2 * place + 2, -value)):
                lines.append(f"{matrix} {len(sizes)} {k} {k} {signed!r}")
        else:
            i, j = (side[place - cone.free] for side in cone.entry_rows)
            before = first_line[block_of[i]] - 1
            lines.append(f"{matrix} {block_of[i] + 1} {i - before} {j - before} {value!r}")
    return "\n".join(lines) + "\n"
