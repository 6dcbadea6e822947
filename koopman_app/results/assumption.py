"""A bound for each row as a proof rests on it: the assumption, and the check of what it says."""

from dataclasses import dataclass

import numpy as np

from koopman_app.conditions.row_bound import Polytopes, RowBound
from koopman_app.data.dataset import Dataset
from koopman_app.errors import ProofFailure
from koopman_app.results.schema import Support
from koopman_app.rounding import at_least
from koopman_app.spec.residual import RowResidual
from koopman_app.spec.spec import Spec
from koopman_app.spec.system import System
from sosmodel.support import Bools, Floats, Ints

# A log is cut into this many segments, and every fourth is held out of the fit. Single samples
# would not do, since neighbours in a log agree.
_HOLD_OUT_SEGMENTS = 40
_HOLD_OUT_EVERY = 4
_MARGIN_ROUNDING = 1e-6  # The stated margin describes the fit, and no guarantee rests on it.


@dataclass(frozen=True, eq=False)
class Assumption:
    """What a certificate takes for granted about the plant. Print it for the statement in words.

    Attributes
    ----------
    bound
        The bound: its `weights` and `offset`, each row's `terms`, and the `system` with the box
        and the lifting that it is about.
    support
        For an estimated bound, how many samples were `fitted` and `held_out`, the `margin` by which
        it was widened, and the `worst` share of it that a held-out sample uses. Else None.
    """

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
    """Which of so many samples an estimate is not fitted to."""
    segment = np.arange(count) * _HOLD_OUT_SEGMENTS // count
    return np.asarray(segment % _HOLD_OUT_EVERY == _HOLD_OUT_EVERY - 1)


def worst_share(polytopes: Polytopes, model: Floats, which: Bools) -> Floats:
    """For each row, the most of its bound that these samples use, beyond the noise."""
    beyond = np.maximum(polytopes.errors(model) - polytopes.noise, 0)
    shares = beyond / np.maximum(polytopes.residuals, np.finfo(float).tiny)
    return np.asarray(shares[which].max(axis=0, initial=0))


def checked_hull(
    spec: Spec, data: Dataset, member: Floats, proof: RowProof
) -> tuple[Floats, Floats]:
    """Return the centre and the half-widths of a box around all models that fit.

    Raises ProofFailure if anything that the proof says about its assumption is untrue.
    """
    stated, bound, support = spec.row_residual, proof.assumption.bound, proof.assumption.support
    if stated is None or (support is not None) != spec.from_data:
        raise ProofFailure("the assumption is not of the kind that the spec asks for")
    if not _is_within_boxes(bound, spec.system) or not _agrees(bound, stated, spec):
        raise ProofFailure("the assumption does not agree with the spec")
    if proof.caps.min() < 0:
        raise ProofFailure("a cap on the model is negative")
    polytopes = Polytopes(bound, data, stated, proof.caps)
    if not polytopes.contains(member):
        raise ProofFailure("the stored model does not fit the data within the bound")
    if support is not None:
        _require_supported(polytopes, member, data, support)
    hull = polytopes.hull(proof.supports)
    if hull is None:
        raise ProofFailure("the stored samples do not bound the models that fit")
    return hull


def _is_within_boxes(bound: RowBound, system: System) -> bool:
    """Whether the bound's box lies in the spec's, with the equilibrium strictly inside."""
    low, high = bound.system.box.T
    is_inside = (system.box[:, 0] <= low) & (high <= system.box[:, 1])
    surrounds = (low < system.equilibrium) & (system.equilibrium < high)
    return bool((is_inside & surrounds).all())


def _agrees(bound: RowBound, stated: RowResidual, spec: Spec) -> bool:
    """Whether the bound is a valid one, and is the spec's in all that the spec states."""
    if not ((bound.weights > 0).all() and (bound.offset >= 0).all()):
        return False
    if stated.offset is not None and not np.array_equal(stated.offset, bound.offset):
        return False
    if "lifting" in spec.source["system"] and bound.system.lifting != spec.system.lifting:
        return False
    if stated.weights is None:
        return True
    return bool(np.array_equal(stated.weights, bound.weights) and bound.terms.all())


def _require_supported(
    polytopes: Polytopes, member: Floats, data: Dataset, support: Support
) -> None:
    low, high = polytopes.bound.system.box.T
    points = np.hstack([data.x, data.u])
    if (low < points.min(axis=0)).any() or (high > points.max(axis=0)).any():
        raise ProofFailure("the estimated bound reaches beyond the samples")
    is_held_out = held_out(len(data))[polytopes.samples]
    counts = (~is_held_out).sum(), is_held_out.sum()
    used_by_held_out = worst_share(polytopes, member, is_held_out).max()
    used_by_fitted = worst_share(polytopes, member, ~is_held_out).max()
    if not (
        (support.fitted, support.held_out) == counts
        and used_by_held_out <= support.worst
        and used_by_fitted * support.margin <= 1 + _MARGIN_ROUNDING
    ):
        raise ProofFailure("the samples do not support the bound as the result says")
