"""Memories that make the next sample of a log predictable, by least prediction error.

A delay, a state that is not measured and noise all make the next sample depend on earlier ones. A
memory ``m+ = F m + G (x, u)`` carries what matters of them. For given F and G the best predictor is
a linear regression, so only those two are searched for (Golub and Pereyra's variable projection).
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np

from koopman_app.lab.data.arrays import root_mean_square
from koopman_app.lab.data.lifted import whiten
from koopman_app.lab.data.record import Record, filtered
from sosmodel.support import Floats, Ints

_MOST_EXTRA_STATES = 2  # beyond one to smooth each measured state
_LARGEST = 6  # states of a memory; the design's time grows with their fourth power
_WORTHWHILE = 0.99  # One more state must cut the errors to this share, in their geometric mean.
_FIRST_POLES = (0.0, 0.8)  # A new state starts as one signal's last value, or as its recent mean.
_SLOWEST_POLE = 0.98  # V can fall no faster than the memory forgets.
_STEPS = 20  # of Gauss and Newton, in each round
_ROUNDS = 2  # of weighing each row by its own error, which approaches the greatest likelihood
_MOST_SAMPLES = 6000  # more would hardly change the fit
_SETTLING = 50  # samples at the start of a run that the search leaves out
_START_FORGOTTEN = 0.1  # of the prediction error; the warm-up lasts until less is left of the start
_EXPLAINED = 0.35  # The past is the cause if it cuts a row's error to this share. Noise gives 0.87.
_MATTERS = 0.01  # of a row's typical step; a smaller error needs no explanation
_SAMPLES_A_TERM = 10  # of a regression, which else explains anything
_LAGS, _SMOOTH = 4, 0.01  # An input is smooth if so many samples predict all but this share of it.
_EXACT = 1e-9  # of a signal's size; a smaller error is rounding


def memories(record: Record, *, from_last_input: bool) -> Iterator[Record]:
    """The record with ever larger memories, for as long as one more state predicts better.

    With `from_last_input`, the first memory is just the last value of the inputs.
    """
    fit, system = _Fit(record), record.system
    if fit.used.sum() < _SETTLING:
        return
    if from_last_input:
        inputs = len(system.inputs)
        yield fit.in_plant_units(
            np.eye(inputs, inputs + len(system.names), inputs + system.measured)
        )
    if is_input_smooth(record):
        return
    matrix: Floats = np.zeros((0, len(system.names)))
    for _ in range(min(record.system.measured + _MOST_EXTRA_STATES, _LARGEST)):
        before = fit.cost(matrix)
        matrix = fit.improved(min(_extensions(matrix), key=fit.cost))
        if not fit.cost(matrix) < _WORTHWHILE * before:
            return
        yield fit.in_plant_units(matrix)


def delayed_rows(record: Record) -> Ints:
    """The states whose errors mostly follow from the input of the sample before."""
    return _explained_rows(record, record.data.u)


def hidden_rows(record: Record) -> Ints:
    """The states whose errors mostly follow from all of the sample before."""
    return _explained_rows(record, record.points)


def _explained_rows(record: Record, signals: Floats) -> Ints:
    """The errors are those of a cubic model, since curvature too can be told from the past."""
    data, later = record.data, np.flatnonzero(record.is_seen & (record.ages > 0))
    points = record.points[later]
    factors = np.column_stack([np.ones(len(later)), points]).T
    degree = 3 if len(later) > _SAMPLES_A_TERM * math.comb(len(factors) + 2, 3) else 1
    now = np.prod(list(combinations_with_replacement(factors, degree)), axis=1).T
    steps = (data.x_next - data.x)[later]
    plain = _unexplained(now, steps)
    with_past = _unexplained(np.hstack([now, signals[later - 1] - signals[later]]), steps)
    matters = plain > _MATTERS * root_mean_square(steps)
    return np.flatnonzero(matters & (with_past < _EXPLAINED * plain))


def is_input_smooth(record: Record) -> bool:
    """Whether an input nearly follows from the states and the last few samples.

    Many memories then fit alike, and differ for an input that moves faster, as a controller's may.
    """
    data, later = record.data, np.flatnonzero(record.is_seen & (record.ages >= _LAGS))
    points = record.points
    earlier = (points[later - lag] for lag in range(1, _LAGS + 1))
    table = np.column_stack([np.ones(len(later)), points[later, : data.x.shape[1]], *earlier])
    fresh = _unexplained(table, data.u[later]) if len(later) else 0
    return bool((fresh < _SMOOTH * data.u.std(axis=0)).any())


def _unexplained(table: Floats, targets: Floats) -> Floats:
    return root_mean_square(targets - table @ whiten(table, targets).model.T)


def _extensions(matrix: Floats) -> Iterator[Floats]:
    """[F G] with one more state, which follows one of the signals."""
    order = len(matrix)
    wider = np.insert(matrix, order, 0, axis=1)
    for pole in _FIRST_POLES:
        for signal in range(order + 1, wider.shape[1]):
            row = np.zeros(wider.shape[1])
            row[[order, signal]] = pole, 1 - pole
            yield np.vstack([wider, row])


class _Fit:
    """The prediction errors of a record for any [F G], in units of each signal's size."""

    def __init__(self, record: Record) -> None:
        self._record = record
        first, data = slice(_MOST_SAMPLES), record.data
        self._units = root_mean_square(record.points)
        self._signals = record.points[first] / self._units
        self._ages = record.ages[first]
        settling = min(_SETTLING, np.median(self._ages))
        self.used = record.is_seen[first] & (self._ages >= settling)
        self._steps = ((data.x_next - data.x) / self._units[: data.x.shape[1]])[first][self.used]

    def cost(self, matrix: Floats) -> float:
        """The geometric mean of the rows' errors."""
        return float(np.exp(np.log(self._errors(matrix)).mean()))

    def improved(self, matrix: Floats) -> Floats:
        """A matrix near this one whose cost is locally least."""
        from scipy.optimize import least_squares  # slow to import

        shape = matrix.shape

        def residuals(entries: Floats, sizes: Floats) -> Floats:
            if _slowest_pole(entries.reshape(shape)) > _SLOWEST_POLE:
                return np.full(self._steps.size, np.inf)  # The step is then shortened.
            return np.asarray(self._regress(entries.reshape(shape))[3] / sizes).ravel()

        def jacobian(entries: Floats, sizes: Floats) -> Floats:
            return (self._slopes(entries.reshape(shape)) / sizes[:, None]).reshape(-1, matrix.size)

        for _ in range(_ROUNDS):
            found = least_squares(
                residuals, matrix.ravel(), jacobian, args=(self._errors(matrix),), ftol=1e-4,
                max_nfev=_STEPS,
            )  # fmt: skip
            matrix = found.x.reshape(shape)
        return matrix

    def in_plant_units(self, matrix: Floats) -> Record:
        """The record with this memory, each state of which reaches 1."""
        order, n = len(matrix), self._steps.shape[1]
        sizes = np.abs(self._regress(matrix)[0][:, :order]).max(axis=0)
        feedback, drive = np.hsplit(matrix / sizes[:, None], [order])
        drive = drive / self._units
        memory = np.hstack([drive[:, :n], feedback * sizes, drive[:, n:]])
        forgotten = _START_FORGOTTEN * self._errors(matrix).min()
        pole = max(_slowest_pole(matrix), _EXACT)
        warm_up = order + math.ceil(math.log(forgotten) / math.log(pole))
        system = self._record.system.remembering(memory)
        return replace(self._record, system=system, warm_up=warm_up)

    def _errors(self, matrix: Floats) -> Floats:
        return np.asarray(np.maximum(root_mean_square(self._regress(matrix)[3]), _EXACT))

    def _regress(self, matrix: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """The memory beside the signals; then the regressors, their coefficients and the errors."""
        feedback, drive = np.hsplit(matrix, [len(matrix)])
        memory = filtered(feedback, self._signals @ drive.T, self._ages)
        signals = np.hstack([memory, self._signals])
        table = np.column_stack([signals, np.ones(len(signals))])[self.used]
        coefficients = np.linalg.lstsq(table, self._steps)[0]
        return signals, table, coefficients, self._steps - table @ coefficients

    def _slopes(self, matrix: Floats) -> Floats:
        """The slope of each error in each entry of the matrix, less what the regression offsets."""
        order = len(matrix)
        signals, table, coefficients, _ = self._regress(matrix)
        drive = np.einsum("ia,kj->kija", np.eye(order), signals).reshape(len(signals), -1, order)
        of_memory = filtered(matrix[:, :order], drive, self._ages)[self.used]
        slopes = -(of_memory @ coefficients[:order]).mT.reshape(len(table), -1)
        basis = np.linalg.qr(table)[0]
        slopes -= basis @ (basis.T @ slopes)
        return np.asarray(slopes.reshape(len(table), -1, matrix.size))


def _slowest_pole(matrix: Floats) -> float:
    return float(np.abs(np.linalg.eigvals(matrix[:, : len(matrix)])).max())
