"""The values that a bisection tries."""

import math
from dataclasses import dataclass

_ZERO = 1e-15  # of the first bracket; an optimum of 0 has no relative accuracy, so it ends here


@dataclass(frozen=True)
class Probes:
    """Chooses the next value to try, for a bracket that began with this `width`."""

    width: float
    tolerance: float | None
    relative: float | None

    def between(self, good: float, bad: float) -> float | None:
        """A value strictly between the two, or None once they are near enough."""
        gap, (small, large) = abs(bad - good), sorted((good, bad), key=abs)
        if self.tolerance is not None and gap > self.tolerance:
            middle = (good + bad) / 2
        elif self.relative is None or gap <= max(self.relative * abs(large), _ZERO * self.width):
            return None
        elif min(good, bad) < 0 < max(good, bad):
            middle = 0.0
        else:  # Beside 0 it is the number of digits that is open, so that is what is halved.
            least = max(abs(small), _ZERO * self.width / 2)
            middle = math.copysign(math.sqrt(least) * math.sqrt(abs(large)), large)
        return middle if min(good, bad) < middle < max(good, bad) else None
