"""Pushes from outside: short bursts of errors that the state and the input do not explain."""

import numpy as np

from koopman_app.lab.data.dataset import Dataset
from koopman_app.lab.data.lifted import whiten
from koopman_app.lab.data.record import Record
from koopman_app.lab.spec.spec import Spec
from koopman_app.paper.samples import TINY, norms
from sosmodel.support import Bools, Floats

_USUAL = 0.95  # of the samples; so at most the rest can be pushes
_OUTLIER = 4  # times the largest usual error; for Gaussian noise, that is 8 standard deviations
# A burst that begins further out than this share of the samples may be the plant's.
_ORDINARY = 0.9
_QUIET = 3  # samples in a row with usual errors end a burst
_ROUNDS = 3  # of fitting without the outliers, which pull the first fit towards them
_LEAST_ERROR = 1e-3  # of a state's largest usual step; a smaller push does no harm


def pushes(record: Record) -> tuple[int, ...]:
    """The numbers of the samples in bursts of large errors that begin at an ordinary point."""
    data = record.data
    table = np.column_stack([record.points, np.ones(len(data))])
    steps = data.x_next - data.x
    is_usual: Bools = np.ones(len(data), dtype=bool)
    least = _LEAST_ERROR * np.quantile(np.abs(steps), _USUAL, axis=0) + TINY
    for _ in range(_ROUNDS):
        fit = whiten(table[is_usual], steps[is_usual])
        errors: Floats = np.abs(steps - table @ fit.model.T)
        sizes = (errors / np.maximum(np.quantile(errors, _USUAL, axis=0), least)).max(axis=1)
        is_usual = sizes <= _OUTLIER
    distances = norms(table @ fit.rows.T)
    is_ordinary = distances <= np.quantile(distances, _ORDINARY)
    is_ordinary &= record.ages >= _QUIET  # What came before a run may still act at its start.
    raised = np.flatnonzero(sizes > 1)
    found: list[int] = []
    for burst in np.split(raised, 1 + np.flatnonzero(np.diff(raised) > _QUIET)):
        if not is_usual[burst].all() and is_ordinary[burst[0]]:
            found += range(burst[0], burst[-1] + 1)
    return tuple(found)


def bursts_in_words(record: Record, pushed: tuple[int, ...]) -> str:
    """How many of a record's samples look like pushes, and where the first burst begins."""
    starts = [k for k in pushed if k - 1 not in pushed]
    return (
        f"{len(pushed):,} sample(s) in {len(starts):,} burst(s) look like pushes from outside "
        f"(first: {record.data.origins[starts[0]]})"
    )


def advice_on_pushes(spec: Spec, data: Dataset) -> str:
    """Name the bursts that an estimated bound has to cover, and the key that leaves them out."""
    record = Record(spec.system, data)
    if not (spec.from_data and spec.data.pushes == "keep" and record.is_log):
        return ""
    if not (pushed := pushes(record)):
        return ""
    return (
        f"{bursts_in_words(record, pushed)}, and the bound has to cover them. If no claim is "
        'needed during such a push, state data.pushes = "skip"'
    )
