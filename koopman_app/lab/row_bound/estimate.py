"""Estimating a bound for each row on a box: fit it, widen it, and try it on other samples."""

from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np

from koopman_app.lab.conditions.row_bound import Polytopes, RowBound
from koopman_app.lab.conditions.sensors import noise_of, trusted
from koopman_app.lab.data.arrays import ratio, root_mean_square
from koopman_app.lab.data.lifted import LiftedData
from koopman_app.lab.data.record import Record, held_out
from koopman_app.lab.results.assumption import Assumption, judgement, prediction_errors, shares_used
from koopman_app.lab.results.schema import Support
from koopman_app.lab.row_bound.hull import find_hull
from koopman_app.lab.row_bound.terms import candidates_for, choose_terms, lifting_of, linear_terms
from koopman_app.lab.spec.residual import RowResidual
from koopman_app.lab.spec.system import System
from koopman_app.paper.samples import TINY, norms
from sosmodel.support import Bools, Floats, at_least

# A row's bound is widened by at least this, and so that no held-out sample uses more than that.
_MARGIN, _MOST_USED = 1.2, 0.9
_MOST_WIDENING = 4  # a bound that held-out samples exceed by more has missed something
_SAMPLES_A_SIGNAL = 12  # for each state and input; fewer cannot support a bound
_ERRORS = 3  # A slope or offset of this many standard errors may hide in the data.
_CLEAR = 6  # standard errors, from which on a constant shows that the equilibrium is elsewhere
_LEAST_WEIGHT, _LEAST_OFFSET = 1e-4, 1e-7  # of a row's typical step
_FOR_CHOOSING = 4000  # samples; more would not change which terms are chosen
_FLOOR_DISTANCE = 0.1  # of the box
_LEAST_STEP = 1e-6  # of a state's range
_SMALL = 1e-12  # keeps a division by a singular value or a distance finite
_BATCH = 100  # the violated samples that join the linear program in one round
_VIOLATED = 1.001  # a sample within this ratio is covered by scaling the bound at the end
_NEAR = 0.1  # of the box; without noise, samples weigh ever more down to this distance
_NEAR_WITH_NOISE = 10  # noise does not shrink with the distance, so all samples weigh much the same
_SURELY_COVERED = 1 + 1e-6  # so that another machine's rounding finds each sample within the bound
_RINGS = 6  # of equally many samples about the equilibrium, in which the usual error is measured
_USUAL = 0.75  # the quantile of the errors in a ring that stands for their size
_DISTURBANCE_MARGIN = 1.15  # In a log of some thousand rows, chance moves that size by a tenth.
_SURELY_ABOVE = 1e-3  # keeps the reported share above the true one, which is computed in floats


Terms: TypeAlias = Literal["linear", "stated", "monomials"]


class Unsupported(Exception):
    """The samples in a box do not support a bound. The message says what is missing."""


@dataclass(frozen=True, eq=False)
class Fit:
    """An `assumption`, and where the models lie that a proof must cover under it.

    They are within `spread` of `centre`. `drift` is each row's clear constant error, and `misses`
    its typical error.
    """

    assumption: Assumption
    centre: Floats
    spread: Floats
    drift: Floats
    misses: Floats

    @property
    def bound(self) -> RowBound:
        """The bound on the residuals."""
        return self.assumption.bound


class Estimator:
    """Fits to a record's seen samples, on any box within their range.

    The `terms` are "linear"; or they are chosen among the system's "stated" lifting, or among
    "monomials". Unless an offset is stated, the bound is one on the fitted model's prediction
    errors, noise and all.
    """

    def __init__(self, record: Record, stated: RowResidual, terms: Terms) -> None:
        if not record.is_seen.any():
            raise Unsupported("The runs are too short for a memory to forget its start.")
        self.record, self._data, self._stated, self._terms = record, record.seen, stated, terms
        self._candidates = candidates_for(record.system, is_stated=terms != "monomials")
        self._lifted = LiftedData(self._candidates.system, self._data, "state")
        self._points = record.points[record.is_seen]
        self._is_noisy = stated.sensor_noise + stated.noise > 0

    def fit(self, box: Floats) -> Fit:
        """Estimate a bound for each row on this box. Raises Unsupported if the samples cannot."""
        stated, centre = self._stated, self.record.system.equilibrium
        margin = np.zeros(self._data.x.shape[1]) if stated.offset is None else stated.sensor_noise
        inside, other = trusted(box, self._data, margin), held_out(len(self._data))
        fitted, held = inside & ~other, inside & other
        least = _SAMPLES_A_SIGNAL * len(box)
        if fitted.sum() < least or held.sum() < least / 4:
            count = trusted(box, self.record.whole, margin).sum()
            raise Unsupported(f"Only {count:,} samples lie in the box; record {2 * least} or more.")
        spread = np.ptp(self._points[fitted], axis=0)
        if not spread.all():
            name = self.record.system.names[spread.argmin()]
            raise Unsupported(f"The samples of {name} in the box are all the same.")
        widths = np.abs(box - centre[:, None]).max(axis=1)
        points = self._points / widths
        system, terms, kept = self._chosen_terms(box, points, fitted)
        regressors = self._lifted.regressors[:, kept]
        steps = self._lifted.successors - regressors[:, : len(terms)]

        member, hidden, drift = self._regression(
            system, terms, regressors[fitted], steps[fitted], points[fitted]
        )
        least_shares = np.append(np.full(len(box), _LEAST_WEIGHT), _LEAST_OFFSET)
        typical = _typical(steps[fitted], widths[: len(terms)])
        hidden = np.maximum(hidden * np.append(widths, 1), least_shares * typical)

        misses = np.abs(self._lifted.successors - regressors @ member.T)
        noise = stated.sensor_noise + stated.noise
        if system.memory is None:  # What a memory makes of the noise is seen in the errors.
            noise = noise_of(system, stated, np.abs(member))
        if stated.offset is None:
            # The noise may explain an error, but so may a disturbance: the samples cannot tell.
            steady = np.minimum(misses[fitted].max(axis=0), noise)
            if self.record.is_log:
                steady = np.maximum(steady, _steady_part(points[fitted], misses[fitted]))
            errors, covered = misses, steady
        else:
            steady = 0 * noise
            errors, covered = np.maximum(misses - noise, 0), stated.offset / _MOST_WIDENING
        rows = zip(np.maximum(errors[fitted] - covered, 0).T, hidden, strict=True)
        sizes = np.array([_tightest(points[fitted], *row, stated.offset is None) for row in rows])
        bound = RowBound(system, terms, sizes[:, :-1] / widths, sizes[:, -1] + steady)
        tried = self._widened(bound, held, errors[held])
        bound = self._covering(tried, member, 0 * noise if stated.offset is None else noise)
        return self._judged(bound, tried, member, drift, root_mean_square(misses[inside]))

    def _weights(self, points: Floats) -> Floats:
        """The model's error grows with the distance from the equilibrium, and noise does not."""
        near = _NEAR_WITH_NOISE if self._is_noisy.any() or self.record.is_log else _NEAR
        return np.asarray(1 / (norms(points) + near))

    def _chosen_terms(
        self, box: Floats, points: Floats, fitted: Bools
    ) -> tuple[System, Bools, Bools]:
        """The system with the lifting in use, each row's terms, and which regressors it has."""
        system = self._candidates.system
        if self._terms == "linear":
            terms = linear_terms(system)
        else:
            few = np.flatnonzero(fitted)[:: -(-fitted.sum() // _FOR_CHOOSING)]
            regressors = self._lifted.regressors[few]
            steps = self._lifted.successors[few] - regressors[:, : system.measured]
            weights = self._weights(points[few])
            terms = choose_terms(self._candidates, regressors, steps, weights, self._is_noisy)
        lifting, kept = lifting_of(self._candidates, terms | (self._terms == "stated"))
        return system.narrowed(box, lifting), terms[:, kept], kept

    def _regression(
        self, system: System, terms: Bools, regressors: Floats, steps: Floats, points: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """The model; the slopes and the constant that each row may hide; its clear constant."""
        n, weights = len(system.states), self._weights(points)
        linear = np.r_[:n, len(system.lifting) + np.arange(len(system.inputs))]
        member, curved = np.eye(*terms.shape), points[:, :0]
        if self._terms == "linear":  # Else curvature would pass for a constant.
            left, right = np.triu_indices(points.shape[1])
            curved = points[:, left] * points[:, right]
        hidden, drift = np.zeros((len(terms), len(linear) + 1)), np.zeros(len(terms))
        for i, used in enumerate(terms):
            member[i, used] += _regress(regressors[:, used], steps[:, i], weights)[0][:-1]
            columns = np.union1d(np.flatnonzero(used), linear)
            table = np.hstack([regressors[:, columns], curved])
            coefficients, errors, residuals = _regress(table, steps[:, i], weights)
            places = np.append(np.searchsorted(columns, linear), -1)
            left_out = np.append(~used[linear], True) * np.abs(coefficients[places])
            hidden[i] = left_out + _ERRORS * errors[places]
            # Errors that grow with the distance bend the constant, and noise only blurs it.
            bent = np.abs(residuals).mean() * (1 - _steady_share(points, residuals))
            if abs(coefficients[-1]) > max(_CLEAR * errors[-1], bent):
                drift[i] = coefficients[-1]
        if self.record.is_log:  # Its signals move together, and the loop is kept to how they do.
            hidden[:, :-1] = 0
        return member, hidden, drift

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

    def _covering(self, bound: RowBound, member: Floats, noise: Floats) -> RowBound:
        """The bound, widened until no sample in its box contradicts it, beyond the `noise`.

        A disturbance that struck far from the equilibrium may as well strike near it. So in a log,
        the offset also takes each error as far as errors do not grow with the distance.
        """
        record, offset = self.record, bound.offset
        errors = (prediction_errors(record, bound, member) - noise)[record.is_usable]
        points = record.points[record.is_usable]
        if self._stated.offset is None and record.is_log:
            distances = norms(points / np.diff(bound.system.box)[:, 0])
            offset = np.maximum(offset, _DISTURBANCE_MARGIN * _largest_at_rest(distances, errors))
        is_inside = trusted(bound.system.box, record.usable, np.zeros(len(bound.system.states)))
        slopes = replace(bound, offset=0 * offset).at(points[is_inside])
        errors = errors[is_inside] * _SURELY_COVERED
        if self._stated.offset is None:
            factors = ratio(errors, slopes + offset).max(axis=0, initial=1)
            return replace(bound, weights=bound.weights * factors[:, None], offset=offset * factors)
        if ((errors > offset) & (slopes == 0)).any():
            raise Unsupported("The plant moves while at the equilibrium, beyond residual.offset.")
        factors = ratio(np.maximum(errors - offset, 0), slopes).max(axis=0, initial=1)
        return replace(bound, weights=bound.weights * factors[:, None])

    def _judged(
        self, bound: RowBound, tried: RowBound, member: Floats, drift: Floats, misses: Floats
    ) -> Fit:
        """The fit, with what the held-out and the judged samples said of the bound as `tried`."""
        record, stated = self.record, self._stated
        hull, box = None, (member, 0 * member)
        if stated.offset is not None:
            if (found := find_hull(bound, self._data, stated, member)) is None:
                raise Unsupported(
                    "The samples do not pin the model down. Record more, with less noise."
                )
            hull, box = found
        polytopes = Polytopes(bound, self._data, stated, None if hull is None else hull.caps)
        is_held_out = polytopes.is_held_out
        shares = judgement(record, tried, member, polytopes.noise)
        support = Support(
            fitted=int((~is_held_out).sum()),
            held_out=int(is_held_out.sum()),
            margin=_MARGIN,
            worst=at_least(shares_used(polytopes, member)[is_held_out].max() + _SURELY_ABOVE, 2),
            judged=len(shares),
            exceeded=int((shares > 1).sum()),
            tried=np.column_stack([tried.weights, tried.offset]).tolist(),
            pushes=record.pushes,
            warm_up=record.warm_up,
        )
        return Fit(Assumption(bound, support, member, hull), *box, drift, misses)


def _steady_share(points: Floats, errors: Floats) -> Floats:
    """The share of the errors near the equilibrium that does not shrink towards it."""
    distances = (points**2).sum(axis=1)
    near = distances <= np.median(distances)
    table = np.column_stack([np.ones(near.sum()), distances[near]])
    squares = ratio(errors[near], np.abs(errors).max(axis=0)) ** 2
    at_rest = np.linalg.lstsq(table, squares)[0][0]
    return np.asarray(np.sqrt(np.clip(at_rest / (squares.mean(axis=0) + _SMALL), 0, 1)))


def _steady_part(points: Floats, errors: Floats) -> Floats:
    """Each row's largest error at rest. Few samples are that near, so the nearer half speaks."""
    distances = norms(points)
    largest = errors[distances <= np.median(distances)].max(axis=0)
    return np.asarray(largest * _steady_share(points, errors))


def _largest_at_rest(distances: Floats, errors: Floats) -> Floats:
    """Each row's largest error, with each scaled down by as much as errors grow up to its place."""
    rings = np.array_split(errors[np.argsort(distances)], _RINGS)
    usual = np.array([np.quantile(np.abs(ring), _USUAL, axis=0) for ring in rings])
    growth = np.maximum(ratio(usual, usual[0]), 1)
    # What has grown already within the nearer rings is still shrinking in the nearest.
    shrinking = np.median(growth[: _RINGS // 2], axis=0)
    return np.asarray(
        (np.array([ring.max(axis=0) for ring in rings]) / growth).max(axis=0) / shrinking
    )


def _typical(steps: Floats, widths: Floats) -> Floats:
    """Each row's typical step, as a column. A state that never moves has one too."""
    return np.asarray(np.maximum(root_mean_square(steps), _LEAST_STEP * widths)[:, None])


def _regress(regressors: Floats, targets: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """Coefficients with a constant last, their standard errors, and the residuals."""
    table = np.column_stack([regressors, np.ones(len(targets))]) * weights[:, None]
    units = np.maximum(norms(table.T), TINY)
    left, values, right = np.linalg.svd(table / units, full_matrices=False)
    inverse = right.T / np.maximum(values, _SMALL) / units[:, None]
    coefficients = inverse @ (left.T @ (targets * weights))
    residuals = targets * weights - table @ coefficients
    return (
        coefficients,
        norms(inverse) * norms(residuals) / np.sqrt(len(targets)),
        residuals / weights,
    )


def _tightest(points: Floats, errors: Floats, least: Floats, has_offset: bool) -> Floats:
    """Weights and an offset, at least `least`, whose root sum of squares covers the errors.

    They minimise the mean of (bound / distance)^2. The offset counts at the distance of the floor,
    so it is taken only for errors that do not shrink towards the equilibrium.
    """
    from scipy.optimize import linprog  # slow to import

    squares = np.column_stack([points**2, np.full(len(points), float(has_offset))])
    least = least * np.append(np.ones(points.shape[1]), has_offset)
    unit, distances = max(errors.max(), least.max()), (points**2).sum(axis=1) + _SMALL
    costs = np.append((points**2 / distances[:, None]).mean(axis=0), _FLOOR_DISTANCE**-2)
    needed, sizes = (errors / unit) ** 2, (least / unit) ** 2
    active = np.zeros(0, dtype=int)
    for _ in range(20):  # Samples join as they are violated.
        with np.errstate(all="ignore"):
            ratios = np.nan_to_num(needed / (squares @ sizes))
        worst = np.argsort(-ratios)[: min(_BATCH, (ratios > _VIOLATED).sum())]
        new = np.setdiff1d(worst, active)
        if not len(new):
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
