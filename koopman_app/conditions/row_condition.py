"""The decrease of V under a bound for each row. This condition is not in the paper."""

from typing import NamedTuple

import sosmodel as sm
from koopman_app.paper.condition10 import Blocks, Entry
from sosmodel.support import Floats


class RowMultipliers(NamedTuple):
    """Diagonal G and S for the errors, and C below ``T H T'``."""

    G: sm.PolyMatrix
    S: sm.PolyMatrix
    C: sm.PolyMatrix


def row_blocks(
    *, H: sm.PolyMatrix, L: sm.PolyMatrix, multipliers: RowMultipliers, contraction: Entry,
    Theta: Floats, z: sm.PolyMatrix, Z: sm.PolyMatrix, T: sm.PolyMatrix,
) -> Blocks:  # fmt: skip
    """Wherever this is PSD, ``V+ <= contraction V + excess`` under u = L H^-1 x.

    That holds for x+ = Theta w + e, if ``e e' <= ((x, u)' S^-1 (x, u) + excess) G``. It is

        [ contraction H   (T H + N)'    Y' ]
        [ T H + N         T H T' - G    0  ]
        [ Y               0             S  ]

    after T times its first block row has lost the second, which cancels the terms of size H.
    T is I, unless the set is lopsided.
    """
    G, S, C = multipliers
    N = Theta @ sm.vstack(Z @ H, L, sm.kron(L, z)) - H
    Y = sm.vstack(H, L)
    fall = (contraction - 1) * T @ H @ T.T - N @ T.T - T @ N.T - G

    # fmt: off
    return [
        [fall,  T @ N.T + G,  T @ Y.T],
        [       C - G,        0      ],
        [                     S      ],
    ]
    # fmt: on


def sharing_matrix(*, limit: Entry, sizes: sm.PolyMatrix, shares: sm.PolyMatrix) -> sm.PolyMatrix:
    """This is PSD if ``sum of sizes_k^2 / shares_k <= limit``.

    Each row's error is a sum of parts. Each part gets a share of the row's entry in G, and is
    charged its square over that share: to S if it grows with a state or input, else to the excess.
    """
    return sm.symmetric_blocks([[limit, sizes.T], [sm.block_diag(*shares)]])
