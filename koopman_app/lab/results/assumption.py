"""A bound for each row as a proof rests on it: the assumption, and the check of what it says."""

from dataclasses import dataclass, replace

import numpy as np

from koopman_app.lab.conditions.row_bound import Hull, Polytopes, RowBound
from koopman_app.lab.conditions.sensors import trusted
from koopman_app.lab.data.arrays import ratio
from koopman_app.lab.data.dataset import Dataset
from koopman_app.lab.data.lifted import LiftedData
from koopman_app.lab.data.record import Record
from koopman_app.lab.errors import ProofFailure
from koopman_app.lab.results.schema import Support
from koopman_app.lab.spec.residual import RowResidual
from koopman_app.lab.spec.spec import Spec, is_given
from koopman_app.lab.spec.system import System
from sosmodel.support import Floats, at_least

# The margin and the counts describe the fit, and no guarantee rests on them. This much room lets
# another machine's rounding agree.
_ROUNDING = 1e-6


@dataclass(frozen=True, eq=False)
class Assumption:
    """What a certificate takes for granted about the plant. Print it for the statement in words.

    Attributes
    ----------
    bound
        The bound: its `weights` and `offset`, each row's `terms`, and the `system` with the box,
        the equilibrium, the lifting and the memory that it is about.
    support
        For an estimated bound, how many samples were `fitted` and `held_out`, the `margin` by which
        it was widened, the `worst` share of it that a held-out sample uses, and how many of the
        `judged` samples `exceeded` it before it was widened to hold for all. Else None.
    member
        A model that fits the samples within the bound.
    hull
        If the bound is assumed only for some model, the certificate covers all that fit, and this
        shows where they lie. Else None.
    """

    bound: RowBound
    support: Support | None
    member: Floats
    hull: Hull | None = None

    @property
    def model(self) -> Floats | None:
        """The model whose prediction errors the bound is about; None if there is a hull."""
        return self.member if self.hull is None else None

    def __str__(self) -> str:
        system, support = self.bound.system, self.support
        if support is None:
            return "The plant obeys residual.weights and residual.offset on the boxes, as stated."
        spans = ", ".join(
            f"{name} in [{low:.6g}, {high:.6g}]"
            for name, (low, high) in zip(system.names, system.box, strict=True)
        )
        if support.judged is None:
            trial = (
                f"{support.held_out:,} other samples use at most "
                f"{at_least(100 * support.worst, 2):g}% of it"
            )
        elif support.tried is not None:
            trial = (
                f"it also held for {support.held_out:,} more. Of {support.judged:,} that took no "
                f"part in that, {support.exceeded:,} exceeded it, which is the estimate of its "
                "risk. It was then widened as far as needed to hold for every sample there"
            )
        else:
            trial = (
                f"it also holds for {support.held_out:,} more. Of {support.judged:,} that took no "
                f"part in that, {support.exceeded:,} exceed it"
            )
        pushes = f" It leaves out {len(support.pushes):,} pushed samples." if support.pushes else ""
        return (
            f"The residual bound is an ESTIMATED assumption, for {spans}. It was fitted to "
            f"{support.fitted:,} samples there and widened by {support.margin - 1:.0%} or more; "
            f"{trial}.{pushes} Between the samples it is not proved."
        )


def controlled(spec: Spec, assumption: Assumption | None) -> Spec:
    """The spec as a controller sees it: about the assumption's equilibrium, and with its memory."""
    if assumption is None:
        return spec
    modelled = assumption.bound.system
    if modelled.memory is None and np.array_equal(modelled.rest, spec.system.equilibrium):
        return spec
    return replace(spec, system=spec.system.resting_at(modelled.rest).remembering(modelled.memory))


def record_of(assumption: Assumption, data: Dataset) -> Record:
    """The samples as an estimated assumption has used them."""
    support = assumption.support
    assert support is not None
    return Record(assumption.bound.system, data, support.pushes, support.warm_up)


def shares_used(polytopes: Polytopes, model: Floats) -> Floats:
    """For each sample, the largest share of a row's bound that it uses, beyond the noise."""
    beyond = np.maximum(polytopes.errors(model) - polytopes.noise, 0)
    return np.asarray(ratio(beyond, polytopes.residuals).max(axis=1))


def prediction_errors(record: Record, bound: RowBound, model: Floats) -> Floats:
    """The size of a model's error in each row, for each of a record's samples."""
    lifted = LiftedData(bound.system, record.whole, "state")
    return np.asarray(np.abs(lifted.successors - lifted.regressors @ model.T))


def prediction_shares(record: Record, bound: RowBound, model: Floats, noise: Floats) -> Floats:
    """Each sample's error in each row beyond the noise, over its bound; NaN outside the box."""
    whole, system = record.whole, bound.system
    errors = prediction_errors(record, bound, model) - noise
    allowed = bound.at(system.deviations(whole.x, whole.u))
    is_inside = trusted(system.box, whole, np.zeros(len(system.states)))
    return np.where(is_inside[:, None], ratio(errors, allowed), np.nan)


def judgement(record: Record, bound: RowBound, model: Floats, noise: Floats) -> Floats:
    """For each sample in the box that was kept for judging, the share of the bound that it uses."""
    shares = prediction_shares(record, bound, model, noise).max(axis=1)
    return np.asarray(shares[record.is_usable & ~record.is_seen & ~np.isnan(shares)])


def as_tried(bound: RowBound, support: Support) -> RowBound:
    """The bound as it was when the samples were judged by it."""
    if support.tried is None:
        return bound
    sizes = np.array(support.tried)
    if sizes.shape != (len(bound.offset), bound.weights.shape[1] + 1):
        raise ProofFailure("the bound that was tried has another shape than the bound")
    return replace(bound, weights=sizes[:, :-1], offset=sizes[:, -1])


def checked_hull(spec: Spec, data: Dataset, assumption: Assumption) -> tuple[Floats, Floats]:
    """Return the centre and the half-widths of a box around all models that a proof must cover.

    Raises ProofFailure if anything that the assumption says of the spec and the data is untrue.
    """
    stated, bound, support = spec.bound, assumption.bound, assumption.support
    if not isinstance(stated, RowResidual) or (support is not None) != spec.from_data:
        raise ProofFailure("the assumption is not of the kind that the spec asks for")
    is_within = _is_within_boxes(bound, controlled(spec, assumption).system)
    if not (is_within and _agrees(assumption, spec, stated)):
        raise ProofFailure("the assumption does not agree with the spec")
    caps = None if assumption.hull is None else assumption.hull.caps
    if caps is not None and caps.min() < 0:
        raise ProofFailure("a cap on the model is negative")
    record = None if support is None or support.judged is None else record_of(assumption, data)
    polytopes = Polytopes(bound, record.seen if record else data, stated, caps)
    if not polytopes.contains(assumption.member):
        raise ProofFailure("the stored model does not fit the data within the bound")
    if support is not None:
        _require_within_samples(bound, record.usable if record else data)
        _require_supported(polytopes, assumption.member, support)
        _require_judged(assumption, support, polytopes, record)
        if support.tried is not None:
            _require_every_sample(spec, assumption, polytopes, record_of(assumption, data))
    if assumption.hull is None:
        return assumption.member, 0 * assumption.member
    box = polytopes.box(assumption.hull.supports)
    if box is None:
        raise ProofFailure("the stored samples do not bound the models that fit")
    return box


def _is_within_boxes(bound: RowBound, system: System) -> bool:
    """Whether the bound's box lies in the spec's, with the equilibrium strictly inside."""
    low, high = bound.system.box.T
    is_inside = (system.box[:, 0] <= low) & (high <= system.box[:, 1])
    surrounds = (low < system.equilibrium) & (system.equilibrium < high)
    return bool((is_inside & surrounds).all())


def _agrees(assumption: Assumption, spec: Spec, stated: RowResidual) -> bool:
    """Whether the bound is a valid one, and is the spec's in all that the spec states."""
    bound, system = assumption.bound, assumption.bound.system
    if not ((bound.weights > 0).all() and (bound.offset >= 0).all()):
        return False
    if system.memory is not None:  # Its rows are read as those of a linear model.
        is_linear = system.lifting == system.states.symbols
        return is_linear and spec.design.memory is not False and assumption.model is not None
    if spec.design.memory or (
        is_given(spec, "system.lifting") and system.lifting != spec.system.lifting
    ):
        return False
    if stated.offset is None:
        return True
    # What the user vouches for is about some model, at the stated equilibrium.
    is_as_stated = assumption.model is None and controlled(spec, assumption) is spec
    if not (is_as_stated and np.array_equal(stated.offset, bound.offset)):
        return False
    if stated.weights is None:
        return True
    return bool(np.array_equal(stated.weights, bound.weights) and bound.terms.all())


def _require_within_samples(bound: RowBound, data: Dataset) -> None:
    low, high = bound.system.box.T
    points, room = np.hstack([data.x, data.u]), _ROUNDING * (high - low)
    if (low + room < points.min(axis=0)).any() or (high - room > points.max(axis=0)).any():
        raise ProofFailure("the estimated bound reaches beyond the samples")


def _require_supported(polytopes: Polytopes, member: Floats, support: Support) -> None:
    is_held_out = polytopes.is_held_out
    shares = shares_used(polytopes, member)
    if not (
        (support.fitted, support.held_out) == ((~is_held_out).sum(), is_held_out.sum())
        and shares[is_held_out].max(initial=0) <= support.worst
        and shares[~is_held_out].max(initial=0) * support.margin <= 1 + _ROUNDING
    ):
        raise ProofFailure("the samples do not support the bound as the result says")


def _require_every_sample(
    spec: Spec, assumption: Assumption, polytopes: Polytopes, record: Record
) -> None:
    if record.pushes and spec.data.pushes != "skip":
        raise ProofFailure("samples are left out as pushes, and the spec does not say so")
    shares = prediction_shares(record, assumption.bound, assumption.member, polytopes.noise)
    if (shares[record.is_usable] > 1).any():
        raise ProofFailure("a sample in the box exceeds the bound")


def _require_judged(
    assumption: Assumption, support: Support, polytopes: Polytopes, record: Record | None
) -> None:
    if record is None:  # as in format 2
        is_true = assumption.model is None and support.exceeded is None and not support.pushes
    else:
        tried = as_tried(assumption.bound, support)
        shares = judgement(record, tried, assumption.member, polytopes.noise)
        least, most = ((shares > 1 + room).sum() for room in (_ROUNDING, -_ROUNDING))
        is_true = support.judged == len(shares) and support.exceeded in range(least, most + 1)
    if not is_true:
        raise ProofFailure("the samples that were kept for judging do not say what the result says")
