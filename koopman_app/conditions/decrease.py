"""The form in which a proof states the decrease: ``T F T'``, less the block row of rho.

Both steps lose nothing, for any constant invertible T. Stored certificates are about this form, so
it is part of the file format.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp

import sosmodel as sm
from koopman_app.arrays import Floats, Ints
from koopman_app.conditions.formulation import Formulation
from koopman_app.conditions.lopsided import most_lean, side_of
from koopman_app.data.lifted import typical_step
from koopman_app.paper.condition10 import Blocks, Entry, Multipliers, Rate, input_limit_matrix
from koopman_app.paper.lemma1 import Sigma


@dataclass(frozen=True, eq=False)
class Decrease:
    """A condition on some of the samples, under the congruence `transform`; None is as printed."""

    formulation: Formulation
    sigma: Sigma
    samples: Ints
    transform: Floats | None

    def stated(
        self, program: sm.Program, H: sm.PolyMatrix, L: sm.PolyMatrix, rate: Rate
    ) -> tuple[Multipliers, Blocks]:
        """Declare the multipliers, and return them with the blocks as printed."""
        multipliers = self.formulation.multipliers(program, len(self.samples))
        return multipliers, self.formulation.blocks(
            self.sigma, self.samples, H, L, multipliers, rate
        )

    def require(
        self, program: sm.Program, H: sm.PolyMatrix, L: sm.PolyMatrix, rate: Rate
    ) -> sm.Constraint:
        """Declare the multipliers, and require that V decreases."""
        formulation, W = self.formulation, None
        if rate.rho is not None and self.transform is not None:
            W = self._split_rate(program, H, rate.rho)
        F = self.matrix(H, L, formulation.multipliers(program, len(self.samples)), rate, W)
        return require_decrease(program, formulation, F)

    def matrix(
        self, H: sm.PolyMatrix, L: sm.PolyMatrix, multipliers: Multipliers, rate: Rate,
        W: sm.PolyMatrix | None = None,
    ) -> sm.PolyMatrix:  # fmt: skip
        """Exactly ``T F T'``; with W, F is less ``d [[W, H], [H, rho I]]`` in its last corner."""
        formulation, sigma, T, n = self.formulation, self.sigma, self.transform, H.shape[0]
        if T is None:
            blocks = formulation.blocks(sigma, self.samples, H, L, multipliers, rate)
            return sm.symmetric_blocks(blocks)
        # F is linear in the N_i, and T is cheap to apply to their factors.
        no_data = multipliers._replace(tau=sm.zeros(1))
        blocks = formulation.blocks(sigma, self.samples[:1], H, L, no_data, rate)
        if W is not None:
            blocks = [row[:-1] for row in blocks[:-1]]
            blocks[-1][0] -= W * formulation.d
        corner = data_corner(T, n + sigma.regressors.shape[1])
        N, denominator = sigma.matrices(self.samples, n, corner)
        data = sm.weighted_sum(-multipliers.tau / denominator, N)
        padded = sm.block_diag(data, sm.zeros(len(T) - len(corner)))
        return sm.congruence(sm.symmetric_blocks(blocks), T) + padded

    def _split_rate(self, program: sm.Program, H: sm.PolyMatrix, rho: Entry) -> sm.PolyMatrix:
        """A new unknown W with ``[[W, H], [H, rho I]] >= 0``.

        If the rest of F is SOS then so is F, since d is. W = H^2 / rho makes the rest a constant
        congruence of F, with one block row less.
        """
        n, step = H.shape[0], 2.0 ** round(np.log2(typical_step(self.sigma)))
        scaled = program.symmetric_matrix("W / step", n)
        corner = sm.symmetric_blocks([[scaled, H], [rho * sm.eye(n) * step]])
        program.require(sm.psd(corner), name="rate")
        return sm.PolyMatrix(scaled * step)


def is_bordered(formulation: Formulation) -> bool:
    """Whether only one block row and column of F vary: with constant d and multipliers."""
    return bool(formulation.arguments) and not (
        formulation.plan.multiplier_degree or formulation.d.degree
    )


def require_decrease(
    program: sm.Program, formulation: Formulation, F: sm.PolyMatrix
) -> sm.Constraint:
    """Require F to be SOS on the condition's set."""
    return program.require_sos(
        F, formulation.domain, basis="lean" if is_bordered(formulation) else None, name="decrease"
    )


def require_input_limits(
    program: sm.Program, formulation: Formulation, H: sm.PolyMatrix, L: sm.PolyMatrix,
    inverse_level: Entry, on: Sequence[sp.Basic] | None = None,
) -> None:  # fmt: skip
    """Require every input to stay in its box on {V <= level}."""
    inputs, q, d = formulation.spec.system.inputs, formulation.q, formulation.d
    where, limits = formulation.domain if on is None else on, {}
    for j, (below, above) in enumerate(inputs.sides.tolist()):
        if not formulation.plan.lean:
            limits[f"input {j}"] = L[j, :], min(below, above)
        elif formulation.plan.degree or d.degree:  # u = s L H^-1 psi, and L is best where s is.
            s = 1 + q.T @ sm.PolyMatrix(formulation.arguments)
            limits[f"input {j}"] = s * L[j, :], min(below, above)
        else:
            for name, row, limit in (("above", L[j, :], above), ("below", -L[j, :], below)):
                limits[f"input {j} {name}"] = side_of(H=H * d, row=row, q=q, limit=limit), limit
    for name, (row, limit) in limits.items():
        matrix = input_limit_matrix(
            H=H, L_j=row, d=d, limit=sp.Rational(limit), inverse_level=inverse_level
        )
        units = np.diag([1 / limit] + [1 / unit(formulation)] * formulation.size)
        program.require_sos(sm.congruence(matrix, units), where, name=name)


def state_limits(
    formulation: Formulation, H: sm.PolyMatrix
) -> list[tuple[sm.PolyMatrix, sp.Rational]]:
    """Pairs (a, b): {V <= level} keeps to the box and the stretch if ``level a <= b`` for all."""
    q, identity, pairs = formulation.q, sm.eye(formulation.size), []
    for k, (below, above) in enumerate(formulation.sides.tolist()):
        axis = identity[k, :]
        ends = (
            [(axis, above), (-axis, below)]
            if formulation.plan.lean
            else [(axis, min(below, above))]
        )
        for row, limit in ends:
            side = side_of(H=identity, row=row, q=q, limit=limit)
            pairs.append((side @ H @ side.T, sp.Rational(limit) ** 2))
    if formulation.plan.lean:
        pairs.append((q.T @ H @ q, most_lean(sp.Rational(formulation.plan.stretch)) ** 2))
    return pairs


def unit(formulation: Formulation) -> float:
    """A power of two near the region's size."""
    region = formulation.plan.region
    return 1.0 if region is None else 2.0 ** (math.frexp(max(region))[1] - 1)


def data_corner(transform: Floats, size: int) -> Floats:
    """The part of T that meets data matrices of this size, less its trailing rows of zeros."""
    columns = transform[:, :size]
    return columns[: np.flatnonzero(columns.any(axis=1))[-1] + 1]
