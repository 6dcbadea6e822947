"""The constraint that V decreases, and its form under the paper's bound.

A proof may state the matrix F as ``T F T'``, less the block row of rho. Both steps lose nothing,
for any constant invertible T. Stored certificates are about that form, so it is part of the file
format.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

import sosmodel as sm
from koopman_app.lab.conditions.formulation import Candidate, Formulation
from koopman_app.lab.conditions.regional import Multipliers, Rate
from koopman_app.lab.data.lifted import LiftedSigma, typical_step
from koopman_app.paper.condition10 import Blocks, Entry
from koopman_app.paper.lemma1 import data_matrices
from koopman_app.paper.samples import exact_samples
from sosmodel.support import Floats, Ints, Objects, integers

Stated: TypeAlias = tuple[dict[str, sm.PolyMatrix], Blocks]
"""A condition's multipliers by name, and the blocks of its matrix F as they are printed."""


@dataclass(frozen=True, eq=False)
class Decrease(ABC):
    """The constraint that V decreases for all plants that the data and a residual bound allow."""

    formulation: Formulation

    @abstractmethod
    def stated(self, candidate: Candidate, rate: Rate) -> Stated:
        """Declare the multipliers. Return them by name, and the blocks of F as they are printed."""

    def require(self, candidate: Candidate, rate: Rate) -> sm.Constraint:
        """Declare the multipliers, and require that V decreases at this rate."""
        _, blocks = self.stated(candidate, rate)
        return self.require_sos(candidate.program, sm.symmetric_blocks(blocks))

    def require_sos(self, program: sm.Program, F: sm.PolyMatrix) -> sm.Constraint:
        """Require a matrix F to be SOS on the condition's set."""
        basis = "lean" if self.formulation.is_bordered else None
        return program.require_sos(F, self.formulation.domain, basis=basis, name="decrease")

    @cached_property
    def equations(self) -> int:
        """How many equations the constraint has, at most. That decides the cost of a solve."""
        return self.require(self.formulation.candidate(), Rate()).equations


@dataclass(frozen=True, eq=False)
class SampleDecrease(Decrease):
    """The decrease under the paper's bound, with multipliers for some `samples` of `sigma`.

    `transform` is the congruence T, or None for the matrix as it is printed.
    """

    sigma: LiftedSigma
    samples: Ints
    transform: Floats | None = None

    def stated(self, candidate: Candidate, rate: Rate) -> Stated:
        """Declare tau, g_x and g_u. Return them, and the blocks of F without the congruence."""
        formulation, program, H, L = candidate
        multipliers = formulation.multipliers(program, len(self.samples))
        M = self.sigma.M(multipliers.tau, self.samples, formulation.size)
        return multipliers._asdict(), formulation.blocks(H, L, M, multipliers, rate)

    def require(self, candidate: Candidate, rate: Rate) -> sm.Constraint:
        """Declare the multipliers, and require that V decreases, in the form with `transform`."""
        if self.transform is None:
            return super().require(candidate, rate)
        formulation, program, H, L = candidate
        W = None
        if rate.rho is not None:
            W = self._split_rate(program, H, rate.rho)
            rate = Rate()
        multipliers = formulation.multipliers(program, len(self.samples))
        return self.require_sos(program, self.matrix(H, L, multipliers, rate, W))

    def matrix(
        self, H: sm.PolyMatrix, L: sm.PolyMatrix, multipliers: Multipliers, rate: Rate,
        W: sm.PolyMatrix | None = None,
    ) -> sm.PolyMatrix:  # fmt: skip
        """Exactly ``T F T'``. With a matrix W, the last block of F is first lowered by W d."""
        T = self.transform
        assert T is not None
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
        return small.require(self.formulation.candidate(), Rate()).equations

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
    sigma: LiftedSigma, samples: Ints, rows: int, transform: Floats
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
