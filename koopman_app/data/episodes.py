"""Telling a column of episode numbers from a signal that stands in its place."""

import numpy as np

from sosmodel.support import Floats

_JUMP = 3  # At a new episode, some signal moves this many times as far as in a typical step.
_SMOOTH = 0.3  # A signal is smooth if its typical step is below this share of its spread.
_MANY_CHANGES = 5  # a signal may jump to a new value a few times, and seldom this often


def why_no_episodes(labels: Floats, signals: Floats) -> str | None:
    """What shows that the labels are a signal; None if nothing does.

    Where a true label changes, the other signals jump. Where a quantised signal changes, they go
    on as before.
    """
    changes = labels[1:] != labels[:-1]
    steps = np.nan_to_num(np.abs(np.diff(signals, axis=0)))
    if changes.any() and not changes.all():
        across, within = np.median(steps[changes], axis=0), np.median(steps[~changes], axis=0)
        if ((within > 0) & (across > _JUMP * within)).any():
            return None
    if (labels != np.round(labels)).any():
        return "its values are not whole numbers"
    distinct, lengths = np.unique(labels, return_counts=True)
    is_in_blocks = changes.sum() < len(distinct)
    if _takes_turns(labels, len(distinct)) or (is_in_blocks and changes.sum() < _MANY_CHANGES):
        return None
    is_smooth = (np.median(steps, axis=0) < _SMOOTH * np.nan_to_num(signals).std(axis=0)).any()
    if not is_in_blocks and (is_smooth or not changes.all()):
        return "its values come back, and the other signals do not jump where it changes"
    if is_smooth and len(set(lengths[1:-1])) > 1:
        return "the other signals do not jump where it changes"
    return None


def _takes_turns(labels: Floats, count: int) -> bool:
    """Whether the episodes are interleaved row by row, until each ends."""
    order = np.argsort(labels, kind="stable")
    gaps = np.diff(order)[np.diff(labels[order]) == 0]
    return bool(count > 1 and len(set(labels[:count])) == count and (gaps <= count).all())
