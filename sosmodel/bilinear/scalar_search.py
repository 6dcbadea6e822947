"""The best value of one number at which a program is feasible, with no bracket to begin from."""

from collections.abc import Callable, Iterable, Iterator

from sosmodel.search.bisection_points import Probes

# Sizes to try, in the user's units. They are dense near 1, and reach any unit in a few steps.
_LARGER = tuple(2.0**bits for bits in (2, 4, 8, 12, 16, 24, 32, 48, 64))
_SMALLER = tuple(1 / size for size in _LARGER)


def feasible_values(
    works: Callable[[float], bool], first: float, relative: float
) -> Iterator[float]:
    """Yield ever higher values that work, until the next failure is within a `relative` distance.

    If all that is below a working value works too, the last one is the highest. The search begins
    at `first`, which is not 0. It tries 0 late, since a set may be a single point there.
    """
    good, bad = None, None

    def tried(values: Iterable[float], *, until: bool) -> Iterator[float]:
        """Try the values in turn until one has this outcome, and yield those that work."""
        nonlocal good, bad
        for value in values:
            outcome = works(value)
            if outcome:
                good = value
                yield value
            else:
                bad = value
            if outcome == until:
                return

    unit = abs(first)
    yield from tried([first], until=True)
    if first > 0 and good is None:
        yield from tried([-unit], until=True)
    if first < 0 and bad is None:
        yield from tried([unit], until=True)
    if bad is None:
        yield from tried((unit * size for size in _LARGER), until=False)
    elif good is None:
        yield from tried((-unit * size for size in _LARGER), until=True)
    elif good < 0 < bad:
        yield from tried([*(unit * size for size in _SMALLER), 0.0], until=True)
    if good is None or bad is None:
        return
    probes = Probes(abs(bad - good), None, relative)
    while (middle := probes.between(good, bad)) is not None:
        yield from tried([middle], until=True)
