"""The decrease of V under a bound for each row. This condition is not in the paper."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import sympy as sp

import sosmodel as sm
from koopman_app.lab.conditions.decrease import Decrease, Stated
from koopman_app.lab.conditions.formulation import Candidate
from koopman_app.lab.conditions.lopsided import most_lean
from koopman_app.lab.conditions.regional import Rate
from koopman_app.lab.conditions.row_bound import RowBound
from koopman_app.lab.conditions.sensors import magnitudes
from koopman_app.lab.data.arrays import ABOVE_LONG_SUM
from koopman_app.paper.condition10 import Blocks, Entry
from sosmodel.support import Floats

# With so few bits, another machine's last digits do not change the program. Stored proofs depend on
# the value.
_SLOPE_BITS = 20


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


@dataclass(frozen=True, eq=False)
class RowDecrease(Decrease):
    """The decrease for all models within `spread` of `centre`, and all residuals within `bound`."""

    bound: RowBound
    centre: Floats
    spread: Floats

    @cached_property
    def slopes(self) -> Floats:
        """E with ``|(theta_i - centre_i)' w| <= E_i |(x, u)|`` on the region, where z = Z x."""
        formulation = self.formulation
        n, m = self.bound.system.measured, len(self.bound.system.inputs)
        reach = formulation.plan.sides.max(axis=1)
        widths = dict.fromkeys(formulation.indeterminates, 1.0)
        widths |= zip(formulation.arguments, reach.tolist(), strict=True)
        Z = magnitudes(formulation.Z.to_sympy(exact=True).expand(), widths)

        of_z, of_u, of_both = np.hsplit(self.spread, [len(Z), len(Z) + m])
        slopes = np.hstack([of_z @ Z, of_u + of_both.reshape(n, m, -1) @ (Z @ reach)])
        mantissas, exponents = np.frexp(slopes * ABOVE_LONG_SUM)
        return np.asarray(np.ldexp(np.ceil(mantissas * 2**_SLOPE_BITS), exponents - _SLOPE_BITS))

    def stated(self, candidate: Candidate, rate: Rate) -> Stated:
        """Declare and constrain G, S and C. Return them, and the blocks of `row_blocks`.

        Without an `excess` in the rate, the bound's offset is left out.
        """
        formulation, program, H, L = candidate
        T = formulation.T
        C = H
        if formulation.plan.lean:  # A constant in this corner keeps the SDP small.
            C = program.symmetric_matrix("C", H.shape[0])
            program.require_sos(T @ H @ T.T - C, formulation.domain, name="C below")
        G, S = self._error_multipliers(program, rate)
        multipliers = RowMultipliers(G, S, C)
        return multipliers._asdict(), row_blocks(
            H=H, L=L, multipliers=multipliers, contraction=rate.contraction,
            Theta=self.bound.system.with_memory_rows(self.centre), z=formulation.z, Z=formulation.Z,
            T=T,
        )  # fmt: skip

    def _error_multipliers(
        self, program: sm.Program, rate: Rate
    ) -> tuple[sm.PolyMatrix, sm.PolyMatrix]:
        """Declare the diagonal matrices G and S, tied together by `sharing_matrix`.

        A row's error has these parts: its residual, its model's error for each of (x, u), and the
        offset. Each part gets a share of that row's entry of G.
        """
        n, signals = self.bound.weights.shape
        residual_shares = program.matrix("residual shares", n, 1)
        S = program.matrix("S", signals, 1)
        G = residual_shares
        for j in range(signals):
            sizes, shares = self.bound.weights[:, j], residual_shares
            rows = np.flatnonzero(self.slopes[:, j])
            if len(rows):
                model_shares = program.matrix(f"model shares {j}", len(rows), 1)
                G += np.eye(n, dtype=int)[:, rows] @ model_shares
                sizes = np.append(sizes, self.slopes[rows, j])
                shares = sm.vstack(residual_shares, model_shares)
            # The sum of size^2 / share is at most 1 / S_j.
            matrix = sharing_matrix(
                limit=S[j, 0], sizes=sm.PolyMatrix(sizes) * S[j, 0], shares=shares
            )
            program.require(sm.psd(matrix), name=f"sharing {j}")

        rows = np.flatnonzero(self.bound.offset)
        if rate.excess is not None and len(rows):
            offset_shares = program.matrix("offset shares", len(rows), 1)
            G += np.eye(n, dtype=int)[:, rows] @ offset_shares
            over_s = 1 + most_lean(sp.Rational(self.formulation.plan.stretch))
            offsets = sm.PolyMatrix(self.bound.offset[rows]) * over_s
            matrix = sharing_matrix(limit=rate.excess, sizes=offsets, shares=offset_shares)
            program.require(sm.psd(matrix), name="sharing the excess")
        exact_rows = [0] * (len(self.bound.system.states) - n)
        return sm.block_diag(*G, *exact_rows), sm.block_diag(*S)
