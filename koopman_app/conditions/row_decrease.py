"""A bound for each row as a proof rests on it: the assumption, the models' hull, the program."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import sympy as sp

import sosmodel as sm
from koopman_app.arrays import Bools, Floats, Ints
from koopman_app.conditions.decrease import require_decrease
from koopman_app.conditions.formulation import Formulation
from koopman_app.conditions.lopsided import most_lean
from koopman_app.conditions.row_bound import Polytopes, RowBound
from koopman_app.conditions.row_condition import RowMultipliers, row_blocks, sharing_matrix
from koopman_app.conditions.sensors import magnitudes
from koopman_app.data.dataset import Dataset
from koopman_app.errors import ProofFailure
from koopman_app.paper.condition10 import Blocks, Rate
from koopman_app.rounding import at_least
from koopman_app.spec.spec import Spec

_ROUND_UP = 1 + 1e-12
_STRETCHES = 40


class Support(NamedTuple):
    """What speaks for an estimated bound.

    It was fitted to `fitted` samples and widened by at least `margin`. The `held_out` ones use at
    most the share `worst` of it, beyond the noise.
    """

    fitted: int
    held_out: int
    margin: float
    worst: float


@dataclass(frozen=True, eq=False)
class Assumption:
    """What a certificate takes for granted about the plant. `support` is None if it was stated."""

    bound: RowBound
    support: Support | None

    def __str__(self) -> str:
        system, support = self.bound.system, self.support
        if support is None:
            return "The plant obeys residual.weights and residual.offset on the boxes, as stated."
        spans = ", ".join(
            f"{name} in [{low:.6g}, {high:.6g}]"
            for name, (low, high) in zip(system.names, system.box, strict=True)
        )
        return (
            f"The residual bound is an ESTIMATED assumption, for {spans}. It was fitted to "
            f"{support.fitted:,} samples there and widened by {support.margin - 1:.0%} or more; "
            f"{support.held_out:,} other samples use at most {at_least(100 * support.worst, 2):g}% "
            "of it. Between the samples it is not proved."
        )


@dataclass(frozen=True, eq=False)
class RowProof:
    """The assumption, and the `caps` and `supports` by which `Polytopes` bounds its models."""

    assumption: Assumption
    caps: Floats
    supports: list[Ints]


def held_out(count: int) -> Bools:
    """Which samples an estimate is not fitted to: whole stretches, as neighbours in a log agree."""
    return np.asarray(np.arange(count) * _STRETCHES // count % 4 == 3)


def worst_share(polytopes: Polytopes, model: Floats, which: Bools) -> Floats:
    """For each row, the most of its bound that these samples use, beyond the noise."""
    beyond = np.maximum(polytopes.errors(model) - polytopes.noise, 0)
    shares = beyond / np.maximum(polytopes.residuals, np.finfo(float).tiny)
    return np.asarray(shares[which].max(axis=0, initial=0))


def checked_hull(
    spec: Spec, data: Dataset, member: Floats, proof: RowProof
) -> tuple[Floats, Floats]:
    """The box around all models that fit, or ProofFailure if anything that is said is untrue."""
    stated, (bound, support) = spec.row_residual, (proof.assumption.bound, proof.assumption.support)
    if stated is None or (support is None) != (stated.weights is not None):
        raise ProofFailure("the assumption is not of the kind that the spec asks for")
    box, outer, points = bound.system.box, spec.system.box, np.hstack([data.x, data.u])
    if not (
        ((outer[:, 0] <= box[:, 0]) & (box[:, 1] <= outer[:, 1])).all()
        and ((box[:, 0] < spec.system.equilibrium) & (spec.system.equilibrium < box[:, 1])).all()
        and (bound.weights > 0).all()
        and min(bound.offset.min(), proof.caps.min()) >= 0
        and (stated.offset is None or np.array_equal(stated.offset, bound.offset))
        and (
            stated.weights is None
            or (np.array_equal(stated.weights, bound.weights) and bound.terms.all())
        )
        and ("lifting" not in spec.source["system"] or bound.system.lifting == spec.system.lifting)
    ):
        raise ProofFailure("the assumption does not agree with the spec")
    polytopes = Polytopes(bound, data, stated, proof.caps)
    if not polytopes.contains(member):
        raise ProofFailure("the stored model does not fit the data within the bound")
    if support is not None:
        other = held_out(len(data))[polytopes.samples]
        if (box[:, 0] < points.min(axis=0)).any() or (box[:, 1] > points.max(axis=0)).any():
            raise ProofFailure("the estimated bound reaches beyond the samples")
        if not (
            (support.fitted, support.held_out) == ((~other).sum(), other.sum())
            and worst_share(polytopes, member, other).max() <= support.worst
            and worst_share(polytopes, member, ~other).max() * support.margin <= 1 + 1e-6
        ):
            raise ProofFailure("the samples do not support the bound as the result says")
    if (hull := polytopes.hull(proof.supports)) is None:
        raise ProofFailure("the stored samples do not bound the models that fit")
    return hull


@dataclass(frozen=True, eq=False)
class RowDecrease:
    """The row condition for all models within `spread` of `centre`, and all residuals."""

    formulation: Formulation
    bound: RowBound
    centre: Floats
    spread: Floats

    @property
    def slopes(self) -> Floats:
        """E with ``|(theta_i - centre_i)' w| <= E_i |(x, u)|`` on the region, as z = Z x."""
        formulation, (n, d) = self.formulation, self.bound.weights.shape
        widths = dict.fromkeys(formulation.indeterminates, 1.0)
        reach = formulation.plan.sides.max(axis=1)
        widths |= zip(formulation.arguments, reach.tolist(), strict=True)
        Z = magnitudes(formulation.Z.to_sympy(exact=True).expand(), widths)
        of_z, of_u, of_both = np.hsplit(self.spread, [len(Z), len(Z) + d - n])
        slopes = np.hstack([of_z @ Z, of_u + of_both.reshape(n, d - n, -1) @ (Z @ reach)])
        return _shortened(slopes * _ROUND_UP)

    def stated(
        self, program: sm.Program, H: sm.PolyMatrix, L: sm.PolyMatrix, rate: Rate
    ) -> tuple[RowMultipliers, Blocks]:
        """Declare and constrain the multipliers, and return them with the blocks."""
        formulation, C, T = self.formulation, H, self.formulation.T
        if formulation.plan.lean:  # A constant in this corner keeps the SDP small.
            C = program.symmetric_matrix("C", H.shape[0])
            program.require_sos(T @ H @ T.T - C, formulation.domain, name="C below")
        multipliers = RowMultipliers(*self._shared(program, rate), C)
        return multipliers, row_blocks(
            H=H, L=L, multipliers=multipliers, contraction=rate.contraction,
            Theta=self.centre, z=formulation.z, Z=formulation.Z, T=T,
        )  # fmt: skip

    def require(
        self, program: sm.Program, H: sm.PolyMatrix, L: sm.PolyMatrix, rate: Rate
    ) -> sm.Constraint:
        """Require that V decreases. Without an `excess` in the rate, the offset is left out."""
        _, blocks = self.stated(program, H, L, rate)
        return require_decrease(program, self.formulation, sm.symmetric_blocks(blocks))

    def _shared(self, program: sm.Program, rate: Rate) -> tuple[sm.PolyMatrix, sm.PolyMatrix]:
        """G and S. A row's parts are its residual, its model's error for each of (x, u), and b."""
        D, E, (n, d) = self.bound.weights, self.slopes, self.bound.weights.shape
        G = residual = program.matrix("residual shares", n, 1)
        S = program.matrix("S", d, 1)

        def shares(name: str, sizes: Floats) -> tuple[sm.PolyMatrix, Floats, sm.PolyMatrix]:
            rows = np.flatnonzero(sizes)
            own = program.matrix(name, len(rows), 1)
            return own, sizes[rows], np.eye(n, dtype=int)[:, rows] @ own

        for j in range(d):
            sizes, divisors = D[:, j], residual
            if E[:, j].any():
                own, more, in_rows = shares(f"model shares {j}", E[:, j])
                G, sizes, divisors = G + in_rows, np.append(sizes, more), sm.vstack(residual, own)
            # The sum is at most 1 / S_j.
            matrix = sharing_matrix(
                limit=S[j, 0], sizes=sm.PolyMatrix(sizes) * S[j, 0], shares=divisors
            )
            program.require(sm.psd(matrix), name=f"sharing {j}")
        if rate.excess is not None and self.bound.offset.any():
            own, sizes, in_rows = shares("offset shares", self.bound.offset)
            over_s = 1 + most_lean(sp.Rational(self.formulation.plan.stretch))
            matrix = sharing_matrix(
                limit=rate.excess, sizes=sm.PolyMatrix(sizes) * over_s, shares=own
            )
            program.require(sm.psd(matrix), name="sharing the excess")
            G += in_rows
        return sm.block_diag(*G), sm.block_diag(*S)


def _shortened(values: Floats) -> Floats:
    """Rounded up to 20 bits, so that another machine's last bits do not change the program."""
    mantissas, exponents = np.frexp(values)
    return np.asarray(np.ldexp(np.ceil(mantissas * 2**20), exponents - 20))
