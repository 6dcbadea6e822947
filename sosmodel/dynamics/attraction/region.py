"""From a vector field to a proved region of attraction."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from copy import copy, deepcopy
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import sympy as sp
from flint import fmpq_mpoly

from sosmodel.deadline import Deadline
from sosmodel.dynamics.attraction.equilibrium import (
    Chart,
    Location,
    is_equilibrium,
    nearest_equilibrium,
)
from sosmodel.dynamics.attraction.extent import Extent
from sosmodel.dynamics.attraction.linearisation import of_linearisation, with_balanced_units
from sosmodel.dynamics.attraction.lyapunov import ProvedRegion
from sosmodel.dynamics.attraction.search import RegionSearch
from sosmodel.dynamics.attraction.shortening import Recollection, shortened
from sosmodel.dynamics.attraction.starts import Dynamics, ExactDynamics, PlantDynamics
from sosmodel.dynamics.flow import Flow, as_floats, at_origin
from sosmodel.dynamics.plants.plant import Plant, Ranges
from sosmodel.dynamics.sampling import points_meeting
from sosmodel.dynamics.system import Field, Reading, System
from sosmodel.errors import ModelError
from sosmodel.evidence.feasibility import WORK
from sosmodel.evidence.saving import Stored, checked_text, stored_attraction
from sosmodel.exact import rationals
from sosmodel.files import write_atomically
from sosmodel.goals.goal import Fact, degree_of, in_ring
from sosmodel.goals.guarded import guarded, is_accepted, why_ended
from sosmodel.modelling.notebook import markdown
from sosmodel.polynomials.bases import Symbols, as_symbols
from sosmodel.polynomials.conversion import sympy_rational
from sosmodel.polynomials.matrix import MatrixLike
from sosmodel.progress import status_line
from sosmodel.proving.reading.read_back import Misread
from sosmodel.rounding import at_most
from sosmodel.statements.arguments import require_between, require_whole

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MORE_DIGITS = 4  # are tried in all, to say how many would do
_SHOWN_DIGITS = 12  # of an equilibrium; enough to show how it differs from a trimmed point
# With more equations than this for a quadratic V, sines and quotients are enclosed on a box.
_MOST_EXACT_EQUATIONS = 2000


class _Evidence(NamedTuple):
    system: Reading
    stored: Stored
    extent: Extent
    recollection: Recollection
    read: Callable[[], tuple[Reading, Dynamics]]


@dataclass(frozen=True, eq=False, repr=False)
class Region:
    """The answer of `region_of_attraction`. It is true if it is `proved`.

    Attributes
    ----------
    proved
        Whether the checker accepted the claim: every solution that starts where
        ``lyapunov <= 1`` stays there, and tends to the `equilibrium`.
    lyapunov
        A SymPy expression in the states, with exact coefficients; None unless proved.
    shape, size
        The set where ``shape <= size`` is proved to be inside the region. The size is positive,
        and that set has a point.
    equilibrium
        The value of each state.
    floor
        0 if the field is exactly 0 at the `equilibrium`. Otherwise that point is a fraction
        next to the true one, and solutions tend to the tiny set where ``lyapunov <= floor``.
    reason
        How the search ended, and what was done about a field that is not 0 at `at`.

    Examples
    --------
    >>> region = sm.dynamics.region_of_attraction([x**3 - x], [x], shape=x**2)
    >>> region.proved, bool(0.99 < region.size < 1)
    (True, True)
    """

    proved: bool
    lyapunov: sp.Expr | None = None
    shape: sp.Expr | None = None
    size: sp.Rational | None = None
    equilibrium: dict[sp.Symbol, sp.Expr] | None = None
    floor: sp.Rational | None = None
    reason: str = ""
    _evidence: _Evidence | None = field(default=None, kw_only=True)

    @property
    def volume(self) -> float:
        """An estimate of the region's volume, from samples. Each angle counts for one turn."""
        return self._shown().extent.volume

    def plot(
        self, states: Symbols | None = None, *, axes: "Axes | None" = None, colour: str = "C0"
    ) -> "Axes":
        """Draw the slice through the equilibrium in two `states`, by default the first two.

        The grey lines follow the field's part in that plane. The picture goes on the `axes` or in
        a new figure, and the region has this `colour` of matplotlib's.
        """
        all_states = self._shown().system.states
        shown = all_states[:2] if states is None else as_symbols(states)
        if len(shown) != 2 or not set(shown) <= set(all_states):
            raise ModelError(f"plot takes two of the states {list(all_states)}, got {list(shown)}")
        return self._shown().extent.plot(shown, axes, colour)

    def rounded(self, *, digits: int = 3, time_limit: float = 60) -> "Region":
        """A slightly smaller region, whose `lyapunov` has coefficients of so many `digits`.

        They are those of the states' offsets from the equilibrium, and the claim is proved again
        within the `time_limit`. If it is not, the answer's reason says how many digits would do.

        >>> region = sm.dynamics.region_of_attraction([x**3 - 3 * x], [x], degree=2, shape=x**2)
        >>> region.rounded(digits=2).lyapunov
        17*x**2/50
        """
        require_whole("digits", digits, 1)
        require_between("time_limit", time_limit, 0)
        evidence, deadline = self._shown(), Deadline(time_limit)
        system, dynamics = evidence.read()
        start = evidence.recollection.start
        chart = replace(start.chart, system=system)
        region = evidence.recollection._replace(start=start._replace(chart=chart))
        reason = f"no proof was found with {digits} digits"
        for tried in range(digits, digits + _MORE_DIGITS):
            found = guarded(deadline, partial(shortened, dynamics, region, tried, deadline))
            if found is not None and tried > digits:
                return Region(False, reason=f"{reason}; {tried} would do")
            if found is not None:
                return _checked(dynamics, evidence.read, found, [f"rounded to {digits} digits"], [])
        return Region(False, reason=f"{reason}; {why_ended(deadline)}")

    def save(self, path: str | Path) -> None:
        """Write the field, the claim and its proof, for ``python -m sosmodel.check``."""
        write_atomically(path, checked_text(self._shown().stored))

    def __bool__(self) -> bool:
        return self.proved

    def __repr__(self) -> str:
        return f"<Region: {self._verdict()}{'' if self else f': {self.reason}'}>"

    def _repr_markdown_(self) -> str:
        return markdown(self._verdict(), self.reason, {"V": self.lyapunov} if self else {})

    def _verdict(self) -> str:
        if self.size is None:
            return "not proved"
        return f"proved, of size {at_most(float(self.size), 4):.4g}"

    def _shown(self) -> _Evidence:
        if self._evidence is None:
            raise ModelError(f"no region was proved: {self.reason}")
        return self._evidence


def region_of_attraction(
    field: Field,
    states: Symbols,
    *,
    at: Location | None = None,
    degree: int | None = None,
    shape: MatrixLike | None = None,
    discrete: bool = False,
    uncertain: Ranges | None = None,
    time_limit: float = 60,
) -> Region:
    """Prove that the solutions of ``x' = f(x)`` from a large set tend to an equilibrium.

    Parameters
    ----------
    field, states
        The rate of each state, in any units, and with any terms that `prove` takes. A state that
        occurs only in ``sin``, ``cos`` and ``tan`` of a quotient of polynomials is an angle.
    at
        The equilibrium, as a list or by state; by default the origin. If the field is only nearly
        0 there, the equilibrium next to it is taken, and the answer's `reason` says so.
    degree
        The even degree of the Lyapunov function: by default 4, or 2 for more than four variables.
        Lower degrees are tried first, and the best region is kept.
    shape
        A polynomial, of which the region is to hold as high a level as it can. By default it is
        the quadratic Lyapunov function whose region has the largest volume that is found.
    discrete
        Whether `field` is a map: the next state, and no rate.
    uncertain
        A range for each constant, as ``{mass: (1, 2)}``. The region then holds for all its values.
    time_limit
        Seconds after which the best region so far is proved. The call returns within 1.5 times
        that plus 2 s.

    Returns
    -------
    Region
        If it is `proved`, that was checked in exact arithmetic. A larger region may exist.

    Examples
    --------
    >>> field = [-y, x + (x**2 - 1) * y]
    >>> region = sm.dynamics.region_of_attraction(field, [x, y], degree=2, shape=x**2 + y**2)
    >>> region.proved, round(float(region.size), 2)
    (True, 1.52)
    """
    require_between("time_limit", time_limit, 0)
    if degree is not None:
        require_whole("degree", degree, 2)
        if degree % 2:
            raise ModelError(f"the degree of a Lyapunov function must be even, got {degree}")

    def search(deadline: Deadline) -> Region:
        ranges = {} if uncertain is None else uncertain
        system, dynamics = _read(field, states, shape, ranges, at, is_map=discrete)
        chart = Chart.at(system, at)
        # For `rounded`, with copies of what the user may change later.
        stated = (system.rates, system.states, copy(shape), deepcopy(ranges), chart.states)
        read = partial(_read, *stated, is_map=discrete)
        return _region(dynamics, read, chart, _shape_of(shape, chart), degree, deadline)

    with status_line() as show:
        deadline = Deadline(time_limit, show)
        try:
            region = guarded(deadline.overtime, partial(search, deadline))
        except Misread as fault:
            return Region(False, reason=str(fault))
    return Region(False, reason=why_ended(deadline)) if region is None else region


def _read(
    field: Field,
    states: Symbols,
    shape: MatrixLike | None,
    uncertain: Ranges,
    at: Location | None,
    *,
    is_map: bool,
) -> tuple[Reading, Dynamics]:
    """As an exact system if it is one, unless its sines and quotients make that far too large."""
    exact = None
    if not (is_map or uncertain):
        with suppress(ModelError):  # The reading below takes more, and names any real fault.
            system = System(field, states, [shape])
            _shape_of(shape, Chart.at(system, at))
            exact = system, ExactDynamics(system)
    if exact is not None and not exact[1].is_too_large(_MOST_EXACT_EQUATIONS):
        return exact
    plant = Plant(field, states, uncertain, is_map=is_map)
    try:
        _shape_of(shape, Chart.at(plant, at))
    except ModelError:
        if exact is None:
            raise
        return exact
    return plant, PlantDynamics(plant)


def _shape_of(shape: MatrixLike | None, chart: Chart) -> fmpq_mpoly | None:
    if shape is None:
        return None
    p = in_ring(chart.system.polynomial(shape, "the shape"), chart.frame.ring)
    if degree_of(p) < 1:
        raise ModelError(f"the shape must depend on the states, got {shape}")
    return p


def _region(
    dynamics: Dynamics,
    read: Callable[[], tuple[Reading, Dynamics]],
    given: Chart,
    shape: fmpq_mpoly | None,
    degree: int | None,
    deadline: Deadline,
) -> Region:
    if (at_given := dynamics.near(given)) is None:
        raise ModelError(
            f"a denominator of the field is 0 at {_in_words(given)}, or the argument of a root or "
            "a logarithm is not positive there"
        )
    given = with_balanced_units(given, at_given, shape)
    chart = nearest_equilibrium(given, dynamics.near, dynamics.grid_bits)
    if chart is None or (flow := dynamics.near(chart)) is None:
        lack = "the map moves the point" if dynamics.is_map else "the field is not 0 at"
        reason = f"{lack} {_in_words(given)}, and no equilibrium was found near it"
        return Region(False, reason=reason)
    # With functions, only floats could tell that the given point is no equilibrium.
    is_same = (as_floats(given.coordinates) == as_floats(chart.coordinates)).all()
    is_given = is_equilibrium(given, at_given) or (is_same and isinstance(chart.system, Plant))
    notes = [] if is_given else [_what_was_done(chart, flow)]

    def unproved(*reasons: str) -> Region:
        return Region(False, equilibrium=chart.states, reason="; ".join([*notes, *reasons]))

    if isinstance(plant := chart.system, Plant):
        moving = plant.moving_constant(as_floats(chart.coordinates), as_floats(chart.units))
        if moving is not None:
            return unproved(
                f"the equilibrium seems to move with {moving}, so no one point attracts"
            )
    linear = of_linearisation(chart, flow, is_map=dynamics.is_map)
    if linear is None:
        return unproved("the linearisation seems to be unstable")
    if not (linear.is_strict or isinstance(dynamics, ExactDynamics)):
        return unproved(
            "the linearisation does not seem strictly stable, which this method needs for a map, "
            "and for a field with functions, pieces or uncertain constants"
        )
    found, said = RegionSearch(dynamics, shape, degree, deadline).run(linear)
    if found is None:
        flat = [] if linear.is_strict else ["the linearisation does not seem strictly stable"]
        return unproved(*flat, *said)
    return _checked(dynamics, read, found, notes, said)


def _checked(
    dynamics: Dynamics,
    read: Callable[[], tuple[Reading, Dynamics]],
    found: ProvedRegion,
    notes: Sequence[str],
    said: Sequence[str],
) -> Region:
    """The checker's verdict, with the `notes` before and what the search `said` after its own."""
    chart, claim = found.start.chart, found.claim
    system, local_shape = chart.system, chart.frame.local(in_ring(claim.shape, chart.frame.ring))

    def unproved(*reasons: str) -> Region:
        return Region(False, equilibrium=chart.states, reason="; ".join([*notes, *reasons]))

    if not _has_content(found, local_shape):
        lack = "no set where the shape is below a positive size was found to fit inside a region"
        return unproved(lack, *said)
    if not is_accepted(partial(claim.require, found.proofs, WORK)):
        return unproved("the checker did not accept the proof")
    if claim.floor:
        chord = math.sqrt(claim.floor / min(claim.weights))
        radius = _rounded_up(2 * chord)  # An angle is less than twice its chord.
        notes = [*notes, f"solutions are proved to end within {radius:.0e} of `equilibrium`"]
    V, level = (
        system.in_states(chart.frame.expression(p, system.variables))
        for p in (found.V, local_shape)
    )
    with system.read_back() as both:  # What is handed out must be what was checked, too.
        for shown, checked in ((V, claim.V), (level, claim.shape)):
            both.require_values(shown, both.written.values(shown), both.read.polynomial(checked))
    stored = stored_attraction(claim, system.stored_names, found.proofs)
    extent, reason = Extent(found.start, dynamics.rates_at, found.V), "; ".join([*notes, *said])
    evidence = _Evidence(system, stored, extent, Recollection.of(found), read)
    size, floor = sympy_rational(claim.size), sympy_rational(claim.floor)
    return Region(True, V, level, size, chart.states, floor, reason, _evidence=evidence)


def _has_content(found: ProvedRegion, local_shape: fmpq_mpoly) -> bool:
    """Whether the size is positive, and the shape is below it at the equilibrium or at a sample."""
    room, count = found.claim.size - local_shape, local_shape.context().nvars()
    if found.claim.size <= 0 or at_origin(room) > 0:
        return bool(found.claim.size > 0)
    points = points_meeting([Fact(room, ">")], count, enough=1)
    return any(room(*rationals(point)) > 0 for point in points)


def _what_was_done(chart: Chart, flow: Flow) -> str:
    taken = "the equilibrium" if is_equilibrium(chart, flow) else "a point next to the equilibrium"
    return f"the field is not exactly 0 at the given point, so {taken} {_in_words(chart)} is taken"


def _in_words(chart: Chart) -> str:
    return chart.system.in_words(chart.states.values(), _SHOWN_DIGITS)


def _rounded_up(value: float) -> float:
    return float(10.0 ** math.ceil(math.log10(value)))
