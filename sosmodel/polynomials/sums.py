"""Sums that are collected only when they are read, so that a long one takes linear time."""

from __future__ import annotations

from sosmodel.polynomials.terms import Terms, collect, concatenate

_MOST_PENDING = 256  # summands; each holds a few kB until they are collected


class PendingSum:
    """The sum of two, of which the first may be pending too. Python's `sum` makes such a chain."""

    __slots__ = ("_state", "length")

    def __init__(self, first: Terms | PendingSum, second: Terms | PendingSum) -> None:
        self.length: int = first.length + 1 if isinstance(first, PendingSum) else 2
        # It is replaced in one step, so that another thread never sees half of a change.
        self._state: Terms | tuple[Terms | PendingSum, Terms] = (first, terms_of(second))
        if self.length > _MOST_PENDING:
            self.collected()

    def collected(self) -> Terms:
        """The terms of the sum. They are kept, and the chain is let go."""
        state, parts = self._state, []
        while isinstance(state, tuple):
            earlier, added = state
            parts.append(added)
            state = earlier._state if isinstance(earlier, PendingSum) else earlier  # noqa: SLF001
        if parts:
            self._state = state = collect(concatenate([state, *parts[::-1]]))
            self.length = 1
        return state


def terms_of(held: Terms | PendingSum) -> Terms:
    """Collected terms."""
    return held.collected() if isinstance(held, PendingSum) else held
