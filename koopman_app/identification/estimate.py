"""Estimating a bound for each row on a box: fit it, widen it, and try it on other samples."""

from dataclasses import dataclass, replace

import numpy as np

from koopman_app.conditions.row_bound import RowBound
from koopman_app.conditions.sensors import regressor_noise, trusted
from koopman_app.data.arrays import norms, root_mean_square
from koopman_app.data.dataset import Dataset
from koopman_app.data.lifted import LiftedData
from koopman_app.identification.hull import Hull, find_hull
from koopman_app.identification.terms import candidates_for, choose_terms, lifting_of
from koopman_app.results.assumption import Assumption, held_out, worst_share
from koopman_app.results.schema import Support
from koopman_app.rounding import at_least
from koopman_app.spec.residual import RowResidual
from koopman_app.spec.spec import Spec
from sosmodel.support import Bools, Floats, Ints

# A row's bound is widened by at least this, and so that no held-out sample uses more than that.
_MARGIN, _MOST_USED = 1.2, 0.9
_MOST_WIDENING = 4  # a bound that held-out samples exceed by more has missed something
_SAMPLES_A_SIGNAL = 15  # for each state and input; fewer cannot support a bound
_ERRORS = 3  # A slope or offset of this many standard errors may hide in the data.
_LEAST_WEIGHT, _LEAST_OFFSET = 1e-4, 1e-7  # of a row's typical step
_FOR_CHOOSING = 4000  # samples; more would not change which terms are chosen
_FLOOR_DISTANCE = 0.1  # of the box
_LEAST_STEP = 1e-6  # of a state's range
_TINY = 1e-12  # keeps a division by a singular value or a distance finite
_BATCH = 100  # the violated samples that join the linear program in one round
_VIOLATED = 1.001  # a sample within this ratio is covered by scaling the bound at the end
_NEAR = 0.1  # of the box; without noise, samples weigh ever more down to this distance
_NEAR_WITH_NOISE = 10  # noise does not shrink with the distance, so all samples weigh much the same
_SURELY_ABOVE = 1e-3  # keeps the reported share above the true one, which is computed in floats


class Unsupported(Exception):
    """The samples in a box do not support a bound. The message says what is missing."""


@dataclass(frozen=True, eq=False)
class Fit:
    """An assumption and the hull of its models. `drift` is each row's clear constant error."""

    assumption: Assumption
    hull: Hull
    drift: Floats


class Estimator:
    """Fits on any box within the samples' range."""

    def __init__(self, spec: Spec, data: Dataset, stated: RowResidual) -> None:
        self._data, self._stated, self._is_stated = data, stated, "lifting" in spec.source["system"]
        self._candidates = candidates_for(spec.system, self._is_stated)
        self._lifted = LiftedData(self._candidates.system, data, "state")
        self._points = np.hstack([data.x, data.u]) - spec.system.equilibrium

    def fit(self, box: Floats) -> Fit:
        """Estimate a bound for each row on this box. Raises Unsupported if the samples cannot."""
        system, stated, n = self._candidates.system, self._stated, self._data.x.shape[1]
        inside, other = trusted(box, self._data, stated.sensor_noise), held_out(len(self._data))
        fitted, held = inside & ~other, inside & other
        least = _SAMPLES_A_SIGNAL * len(box)
        if fitted.sum() < least or held.sum() < least / 4:
            raise Unsupported(
                f"Only {inside.sum():,} samples lie in the box; record {2 * least} or more."
            )
        widths = np.abs(box - system.equilibrium[:, None]).max(axis=1)
        points, regressors = self._points[fitted] / widths, self._lifted.regressors[fitted]
        steps = self._lifted.successors[fitted] - regressors[:, :n]
        # The model's error grows with the distance from the equilibrium, and noise does not.
        is_noisy = stated.sensor_noise + stated.noise > 0
        weights = 1 / (norms(points) + (_NEAR_WITH_NOISE if is_noisy.any() else _NEAR))
        few = slice(None, None, -(-len(points) // _FOR_CHOOSING))
        terms = choose_terms(self._candidates, regressors[few], steps[few], weights[few], is_noisy)
        lifting, kept = lifting_of(self._candidates, terms | self._is_stated)
        system, terms, regressors = (
            system.narrowed(box, lifting),
            terms[:, kept],
            regressors[:, kept],
        )

        member, hidden, drift = np.eye(*terms.shape), np.zeros((n, len(box) + 1)), np.zeros(n)
        linear = np.r_[:n, len(lifting) : len(lifting) + len(box) - n]
        for i, own in enumerate(terms):
            member[i, own] += _regress(regressors[:, own], steps[:, i], weights)[0][:-1]
            hidden[i], drift[i] = _hidden(regressors, steps[:, i], weights, own, linear)
        least_shares = np.append(np.full(len(box), _LEAST_WEIGHT), _LEAST_OFFSET)
        hidden = np.maximum(
            hidden * np.append(widths, 1), least_shares * _typical(steps, widths[:n])
        )
        noise = (
            stated.sensor_noise
            + stated.noise
            + np.abs(member) @ regressor_noise(system, stated.sensor_noise)
        )

        def misses(which: Bools) -> Floats:
            predicted = self._lifted.regressors[which][:, kept] @ member.T
            return np.asarray(np.abs(self._lifted.successors[which] - predicted))

        def beyond_noise(which: Bools) -> Floats:
            return np.asarray(np.maximum(misses(which) - noise, 0))

        errors = beyond_noise(fitted)
        if stated.offset is not None:
            errors = np.maximum(errors - stated.offset / _MOST_WIDENING, 0)
        sizes = np.array(
            [
                _tightest(points, e, h, stated.offset is None)
                for e, h in zip(errors.T, hidden, strict=True)
            ]
        )
        bound = RowBound(system, terms, sizes[:, :-1] / widths, sizes[:, -1])
        bound = self._widened(bound, held, beyond_noise(held))
        if stated.offset is None:
            # The noise may explain an error, but so may a disturbance: the samples cannot tell.
            masked = np.minimum(misses(inside).max(axis=0), noise)
            bound = replace(bound, offset=bound.offset + masked)
        if (hull := find_hull(bound, self._data, stated, member)) is None:
            raise Unsupported(
                "The samples do not pin the model down. Record more, with less noise."
            )
        worst = worst_share(hull.polytopes, member, other[inside]).max()
        support = Support(
            fitted=int(fitted.sum()),
            held_out=int(held.sum()),
            margin=_MARGIN,
            worst=at_least(worst + _SURELY_ABOVE, 2),
        )
        return Fit(Assumption(bound, support), hull, drift)

    def _widened(self, bound: RowBound, held: Bools, errors: Floats) -> RowBound:
        offset = self._stated.offset
        if offset is not None:
            errors = np.maximum(errors - offset * _MOST_USED, 0)
        with np.errstate(all="ignore"):
            used = np.where(errors > 0, errors / bound.at(self._points[held]), 0)
        factors = np.maximum(_MARGIN, used.max(axis=0) / _MOST_USED)
        if factors.max() > _MOST_WIDENING:
            sample, row = np.unravel_index(used.argmax(), used.shape)
            raise Unsupported(
                f"The bound on the next {bound.system.names[row]} fails its validation: "
                f"{self._data.origins[np.flatnonzero(held)[sample]]}, which was held out, is "
                f"{used.max():.2g} times over it. Check that sample, or record more like it."
            )
        offset = bound.offset * factors if offset is None else offset
        return replace(bound, weights=bound.weights * factors[:, None], offset=offset)


def _typical(steps: Floats, widths: Floats) -> Floats:
    """Each row's typical step, as a column. A state that never moves has one too."""
    return np.asarray(np.maximum(root_mean_square(steps), _LEAST_STEP * widths)[:, None])


def _regress(regressors: Floats, targets: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """Coefficients with a constant last, their standard errors, and the residuals."""
    table = np.column_stack([regressors, np.ones(len(targets))]) * weights[:, None]
    units = np.maximum(norms(table.T), np.finfo(float).tiny)
    left, values, right = np.linalg.svd(table / units, full_matrices=False)
    inverse = right.T / np.maximum(values, _TINY) / units[:, None]
    coefficients = inverse @ (left.T @ (targets * weights))
    residuals = targets * weights - table @ coefficients
    return (
        coefficients,
        norms(inverse) * norms(residuals) / np.sqrt(len(targets)),
        residuals / weights,
    )


def _hidden(
    regressors: Floats, steps: Floats, weights: Floats, own: Bools, linear: Ints
) -> tuple[Floats, float]:
    """The slopes and constant that a row's residual may hide; that constant, if it is clear."""
    columns = np.union1d(np.flatnonzero(own), linear)
    coefficients, errors, residuals = _regress(regressors[:, columns], steps, weights)
    places = np.append(np.searchsorted(columns, linear), -1)
    left_out = np.append(~own[linear], True) * np.abs(coefficients[places])
    is_clear = abs(coefficients[-1]) > max(6 * errors[-1], np.abs(residuals).mean())
    return left_out + _ERRORS * errors[places], float(coefficients[-1]) * is_clear


def _tightest(points: Floats, errors: Floats, least: Floats, has_offset: bool) -> Floats:
    """Weights and an offset, at least `least`, whose root sum of squares covers the errors.

    They minimise the mean of (bound / distance)^2. The offset counts at the distance of the floor,
    so it is taken only for errors that do not shrink towards the equilibrium.
    """
    from scipy.optimize import linprog  # slow to import

    squares = np.column_stack([points**2, np.full(len(points), float(has_offset))])
    least = least * np.append(np.ones(points.shape[1]), has_offset)
    unit, distances = max(errors.max(), least.max()), (points**2).sum(axis=1) + _TINY
    costs = np.append((points**2 / distances[:, None]).mean(axis=0), _FLOOR_DISTANCE**-2)
    needed, sizes = (errors / unit) ** 2, (least / unit) ** 2
    active = np.zeros(0, dtype=int)
    for _ in range(20):  # Samples join as they are violated.
        with np.errstate(all="ignore"):
            ratios = np.nan_to_num(needed / (squares @ sizes))
        worst = np.argsort(-ratios)[: min(_BATCH, (ratios > _VIOLATED).sum())]
        if not len(new := np.setdiff1d(worst, active)):
            break
        active = np.union1d(active, new)
        lower = np.column_stack([(least / unit) ** 2, np.full(len(least), np.inf)])
        scales = distances[active]
        answer = linprog(
            costs, -squares[active] / scales[:, None], -needed[active] / scales, bounds=lower
        )
        if not answer.success:
            raise Unsupported("The plant moves while at the equilibrium, beyond residual.offset.")
        sizes = np.maximum(answer.x, lower[:, 0])
    with np.errstate(all="ignore"):
        return np.asarray(
            unit * np.sqrt(sizes * np.nan_to_num(needed / (squares @ sizes)).max(initial=1))
        )
