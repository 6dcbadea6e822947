"""The constraint that V decreases, and its form under the paper's bound.

A proof may state the matrix F as ``T F T'``, less the block row of rho. Both steps lose nothing,
for any constant invertible T. Stored certificates are about that form, so it is part of the file
format.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

import sosmodel as sm
from koopman_app.conditions.formulation import Formulation
from koopman_app.conditions.regional import Multipliers, Rate
from koopman_app.data.arrays import exact_samples, integers
from koopman_app.data.lifted import typical_step
from koopman_app.paper.condition10 import Blocks, Entry
from koopman_app.paper.lemma1 import Sigma, data_matrices
from sosmodel.support import Floats, Ints, Objects


@dataclass(frozen=True, eq=False)
class Decrease(ABC):
    """That V decreases for all plants which the data and one kind of residual bound allow."""

    formulation: Formulation

    @abstractmethod
    def stated(
        self, program: sm.Program, H: sm.PolyMatrix, L: sm.PolyMatrix, rate: Rate
    ) -> tuple[dict[str, sm.PolyMatrix], Blocks]:
        """Declare the multipliers. Return them by name, and the blocks of F as they are printed."""

    def require(
        self, program: sm.Program, H: sm.PolyMatrix, L: sm.PolyMatrix, rate: Rate
    ) -> sm.Constraint:
        """Declare the multipliers, and require that V decreases at this rate."""
        _, blocks = self.stated(program, H, L, rate)
        return self.require_sos(program, sm.symmetric_blocks(blocks))

    def require_sos(self, program: sm.Program, F: sm.PolyMatrix) -> sm.Constraint:
        """Require a matrix F to be SOS on the condition's set."""
        basis = "lean" if self.formulation.is_bordered else None
        return program.require_sos(F, self.formulation.domain, basis=basis, name="decrease")

    @cached_property
    def equations(self) -> int:
        """How many equations the constraint has, at most. That decides the cost of a solve."""
        return self.require(*self.formulation.new_program(), Rate()).equations


@dataclass(frozen=True, eq=False)
class SampleDecrease(Decrease):
    """The decrease under the paper's bound, with multipliers for some `samples` of `sigma`.

    `transform` is the congruence T, or None for the matrix as it is printed.
    """

    sigma: Sigma
    samples: Ints
    transform: Floats | None = None

    def stated(
        self, program: sm.Program, H: sm.PolyMatrix, L: sm.PolyMatrix, rate: Rate
    ) -> tuple[dict[str, sm.PolyMatrix], Blocks]:
        """Declare tau, g_x and g_u. Return them, and the blocks of F without the congruence."""
        multipliers = self.formulation.multipliers(program, len(self.samples))
        return multipliers._asdict(), self._blocks(H, L, multipliers, rate)

    def require(
        self, program: sm.Program, H: sm.PolyMatrix, L: sm.PolyMatrix, rate: Rate
    ) -> sm.Constraint:
        """Declare the multipliers, and require that V decreases, in the form with `transform`."""
        W = None
        if rate.rho is not None and self.transform is not None:
            W = self._split_rate(program, H, rate.rho)
            rate = Rate()
        multipliers = self.formulation.multipliers(program, len(self.samples))
        return self.require_sos(program, self.matrix(H, L, multipliers, rate, W))

    def matrix(
        self, H: sm.PolyMatrix, L: sm.PolyMatrix, multipliers: Multipliers, rate: Rate,
        W: sm.PolyMatrix | None = None,
    ) -> sm.PolyMatrix:  # fmt: skip
        """Exactly ``T F T'``. With a matrix W, the last block of F is first lowered by W d."""
        T = self.transform
        if T is None:
            return sm.symmetric_blocks(self._blocks(H, L, multipliers, rate))
        # F is linear in the N_i, and T is cheap to apply to their factors. So they come last.
        n = H.shape[0]
        data_size = n + self.sigma.regressors.shape[1]
        blocks = self.formulation.blocks(H, L, sm.zeros(data_size), multipliers, rate)
        if W is not None:
            blocks[-1][0] -= W * self.formulation.d
        corner = data_corner(T, data_size)
        N, denominator = transformed_data_matrices(self.sigma, self.samples, n, corner)
        M = sm.weighted_sum(multipliers.tau / denominator, N)
        padded = sm.block_diag(M, sm.zeros(len(T) - len(corner)))
        return sm.congruence(sm.symmetric_blocks(blocks), T) - padded

    @cached_property
    def equations(self) -> int:
        """How many equations the constraint has, at most. One sample shows that as well as all."""
        small = replace(self, samples=self.samples[:1])
        return small.require(*self.formulation.new_program(), Rate()).equations

    def _blocks(
        self, H: sm.PolyMatrix, L: sm.PolyMatrix, multipliers: Multipliers, rate: Rate
    ) -> Blocks:
        M = self.sigma.M(multipliers.tau, self.samples, H.shape[0])
        return self.formulation.blocks(H, L, M, multipliers, rate)

    def _split_rate(self, program: sm.Program, H: sm.PolyMatrix, rho: Entry) -> sm.PolyMatrix:
        """Declare an unknown W with ``[[W, H], [H, rho I]] >= 0``.

        If the rest of F is SOS then so is F, since d is. W = H^2 / rho makes the rest a constant
        congruence of F, with one block row less.
        """
        n = H.shape[0]
        step = 2.0 ** round(np.log2(typical_step(self.sigma)))
        scaled = program.symmetric_matrix("W / step", n)
        corner = sm.symmetric_blocks([[scaled, H], [rho * sm.eye(n) * step]])
        program.require(sm.psd(corner), name="rate")
        return sm.PolyMatrix(scaled * step)


def transformed_data_matrices(
    sigma: Sigma, samples: Ints, rows: int, transform: Floats
) -> tuple[Objects, int]:
    """``T N_i T'`` for some samples, exactly: as integers, and their denominator."""
    radii, v, of_samples = exact_samples(sigma.radii[samples], sigma.vectors(rows)[samples])
    T, of_transform = integers(transform)
    E = T[:, :rows] @ T[:, :rows].T
    return data_matrices(radii, v @ T.T, E), (of_samples * of_transform) ** 2


def data_corner(transform: Floats, size: int) -> Floats:
    """The part of T that meets data matrices of this size, less its trailing rows of zeros."""
    columns = transform[:, :size]
    return columns[: np.flatnonzero(columns.any(axis=1))[-1] + 1]
