"""Local descents from many starts, to find the low points of a function on a set."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from sosmodel.arrays import Floats
from sosmodel.local.descent import LocalProblem
from sosmodel.tolerances import TOLERANCES

_OFF_MIDDLE = 1e-3  # typical sizes; the middle itself is often a saddle
# Where a variable has no box, starts lie between a tenth and ten times this many typical sizes.
_REACH = 3
_DESCENTS = 16  # from random starts, and again from the dips along lines
# Up to the first number of variables, a thorough search is quick. Beyond the second, none is.
_FEW = 30
_MANY = 200
_LONE_START = 0.1  # typical sizes; a single descent stays near the middle


class MultiStart:
    """Descends on a problem whose variables count from a `middle`. Points here count from 0.

    `box` has a [low, high] for each variable, which may be infinite; by default all are. The
    starts are seeded, so the same problem gives the same points.
    """

    def __init__(
        self, problem: LocalProblem, middle: Floats | None = None, box: Floats | None = None
    ) -> None:
        self.problem = problem
        self.sizes = problem.sizes
        self.middle = np.zeros(len(self.sizes)) if middle is None else middle
        self._box = np.tile([-np.inf, np.inf], (len(self.sizes), 1)) if box is None else box
        self._random = np.random.default_rng(0)

    @property
    def size(self) -> float:
        """The sum of the sizes of the function's terms, at a typical point."""
        return self.problem.objective.magnitude(self.sizes) or 1.0

    def value(self, point: Floats) -> float:
        """The function at a point."""
        with np.errstate(all="ignore"):
            return self.problem.objective.value(point - self.middle)

    def is_below(self, point: Floats, share: float) -> bool:
        """Whether the function is at most this share of the size of its terms, near a point."""
        with np.errstate(all="ignore"):
            size = self.problem.objective.magnitude(np.abs(point - self.middle) + self.sizes)
            return self.value(point) <= share * size

    def seems_inside(self, point: Floats, slack: float) -> bool:
        """Whether no condition is missed by more than this share of the size of its terms."""
        with np.errstate(all="ignore"):
            return self.problem.violation(point - self.middle) <= slack

    def descend(self, start: Floats, inset: float = 0.0, fixed: int | None = None) -> Floats:
        """A local minimiser, `inset` inside the set and with one coordinate held if `fixed`."""
        return self.middle + self.problem.descend(start - self.middle, inset=inset, fixed=fixed)

    def starts(self) -> Iterator[Floats]:
        """The middle, and then without end random points of the box, at many scales."""
        count = len(self.sizes)
        low, high = self._box.T
        is_bounded = np.isfinite(high - low) & (high > low)
        yield self.middle + _OFF_MIDDLE * self.sizes * self._random.uniform(0, 1, count)
        while True:
            steps = self._random.uniform(-1, 1, count)
            reach = np.where(is_bounded, 1, _REACH * 10 ** self._random.uniform(-1, 1))
            point = self.middle + steps * reach * self.sizes
            mirrored = np.where(point < low, 2 * low - point, 2 * high - point)
            yield np.where((point < low) | (point > high), mirrored, point)

    def low_points(self) -> Iterator[Floats]:
        """Local minimisers from random starts, and then from the dips along lines.

        Some may be outside the set. With many variables, the search is cut down or left out.
        """
        count = len(self.sizes)
        if not count:
            yield self.middle
        elif count <= _FEW:
            yield from self._from_random_starts()
            yield from self.along_lines()
        elif count <= _MANY:
            offsets = _LONE_START * self.sizes * self._random.normal(size=count)
            yield self.descend(self.middle + offsets)

    def along_lines(self) -> Iterator[Floats]:
        """The furthest dips on lines parallel to the axes, each followed by its local minimiser.

        No start is near a minimum that lies many typical sizes away, but a line finds it.
        """
        if len(self.sizes) > _FEW:
            return
        _, first, *others = islice(self.starts(), _DESCENTS + 1)
        dips = [
            dip
            for base in (self.descend(first), *others)
            for axis in range(len(base))
            for dip in self.problem.objective.dips(base - self.middle, axis)
        ]
        dips.sort(key=lambda dip: -np.abs(dip / self.sizes).max())
        for dip in dips[:_DESCENTS]:
            yield self.middle + dip
            yield self.descend(self.middle + dip)

    def _from_random_starts(self) -> Iterator[Floats]:
        count = len(self.sizes)
        has_boundary = any(condition.sense != "==" for condition in self.problem.conditions)
        for k, start in enumerate(islice(self.starts(), _DESCENTS)):
            if k % 2 == 0:
                yield self.descend(start)
                continue
            # Holding one coordinate keeps a form from shrinking to its zero at the origin.
            if count > 1 and not has_boundary:
                start = self.descend(start, fixed=k // 2 % count)
                yield start
            yield self.descend(start, inset=TOLERANCES.rounding)
