"""Choosing the degrees, the region and the contraction, for all but the global condition.

The search finds a first set on a list of regions, enlarges it by climbing, and then trades some
of its size for speed.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

import sosmodel as sm
from koopman_app.conditions.formulation import Plan
from koopman_app.errors import InputError
from koopman_app.spec.request import Request
from koopman_app.synthesis import shapes
from koopman_app.synthesis.climb import climb
from koopman_app.synthesis.designer import Designer, Trial, require_affordable
from koopman_app.synthesis.explorer import Explorer
from koopman_app.synthesis.refusal import OUT_OF_TIME, Refusal
from koopman_app.synthesis.settings import SETTINGS
from koopman_app.synthesis.speed import SpeedSearch, balance
from sosmodel.support import Floats


def search_regions(designer: Designer) -> Sequence[Trial] | Refusal:
    """Return solved trials, the best first, or why there is none.

    The later trials are there in case the proof of the first one fails.
    """
    explorer = Explorer(designer)
    explorer.deadline.run(partial(_search, explorer))
    if explorer.solved:
        first, *faster = explorer.solved
        return [*faster[::-1][: SETTINGS.fallbacks], first]
    if explorer.deadline.has_passed:
        return OUT_OF_TIME
    return designer.explain(explorer.failures, explorer.slow)


def _search(explorer: Explorer) -> None:
    _reach_the_objective(explorer)
    if explorer.solved and (lower := explorer.designer.with_least_floor(explorer.solved[-1])):
        explorer.solved.append(lower)


def _reach_the_objective(explorer: Explorer) -> None:
    request = explorer.request
    if request.objective == "rate" and request.contains is not None:
        _fastest_holding(explorer)
        return
    _first_set(explorer)
    if explorer.best is None or request.objective == "feasible":
        return
    if not explorer.designer.has_fixed_region:
        climb(explorer)
    if request.contraction is None:
        _speed_up(explorer, explorer.best)


def _first_set(explorer: Explorer) -> None:
    """Try ever costlier degrees until one gives a set, and then narrower input limits."""
    regions = _regions(explorer)
    if regions:
        cheapest, *richer = _cheap_degrees(explorer, regions[-1])
        _largest_on(explorer, cheapest, regions)
        for degrees in richer:
            if not _is_enough(explorer):
                _largest_on(explorer, degrees, regions)
        for plan in _rescues(explorer, regions):
            explorer.maximise(plan, 0.0)
        if not _is_enough(explorer):
            _narrow_the_inputs(explorer, cheapest, regions)
    _start_lopsided(explorer)


def _fastest_holding(explorer: Explorer) -> None:
    """The objective "rate" with design.contains: any set that holds the box will do."""
    speed = SpeedSearch(explorer, SETTINGS.speed_tolerance_for_rate)
    regions = _regions(explorer)
    if regions:
        for degrees in _cheap_degrees(explorer, regions[-1]):
            speed.accelerate([_on(degrees, region) for region in reversed(regions)])
        for plan in _rescues(explorer, regions):
            speed.accelerate([plan])
    _start_lopsided(explorer)
    if explorer.best is not None:
        speed.accelerate([explorer.best.plan])


def _speed_up(explorer: Explorer, best: Trial) -> None:
    """Find the fastest contraction at which a share of the best set is still certified."""
    if explorer.request.objective == "region" and explorer.designer.weighs_speed:
        balance(explorer, best)
        return
    if explorer.request.objective == "region":
        speed = SpeedSearch(explorer, SETTINGS.speed_tolerance_for_region)
        speed.trade(best.plan, best.W, SETTINGS.radius_kept_for_region**2)
        return
    plans = [
        shapes.on_region(best.plan, best.plan.sides * share, explorer.designer.sides)
        for share in SETTINGS.rate_region_shares
    ]
    speed = SpeedSearch(explorer, SETTINGS.speed_tolerance_for_rate)
    speed.accelerate(plans, [SETTINGS.radius_kept_for_rate**2 * best.W])


def _is_enough(explorer: Explorer) -> bool:
    """Whether a larger set is not wanted, or cannot be had without a lean."""
    return explorer.is_full or (explorer.request.objective == "feasible" and bool(explorer.best))


def _largest_on(explorer: Explorer, degrees: Plan, regions: Sequence[Floats]) -> bool:
    """Go down the regions for as long as the set grows. Return whether it beats the best so far."""
    before = explorer.best
    to_beat = SETTINGS.next_plan_gain * explorer.volume
    largest = 0.0
    for region in regions:
        if np.prod(region) <= max(to_beat, largest):
            break
        found = explorer.maximise(_on(degrees, region), to_beat)
        if found is not None and explorer.request.objective == "feasible":
            break
        if found is not None and found.volume > largest:
            largest = found.volume
        elif largest:
            break
    return explorer.best is not before


def _narrow_the_inputs(explorer: Explorer, degrees: Plan, regions: Sequence[Floats]) -> None:
    for share in explorer.designer.input_shares():
        has_grown = _largest_on(explorer, replace(degrees, inputs=share), regions)
        if explorer.solved and not has_grown:
            return


def _start_lopsided(explorer: Explorer) -> None:
    """If no symmetric set holds design.contains, try sets that lean as that box does."""
    needed = _needed_sides(explorer)
    if explorer.solved or explorer.request.symmetric or needed is None:
        return
    half = needed.mean(axis=1)
    centre = (needed[:, 1] - needed[:, 0]) / 2
    shape = np.diag(len(half) * half**2)  # the smallest ellipsoid around the box
    for multiple in SETTINGS.lopsided_multiples:
        sides = multiple * half[:, None] + centre[:, None] * [-1, 1]
        for degree in explorer.gain_degrees:
            degrees = Plan(degree, 0, SETTINGS.fine_enclosure)
            plan = shapes.around(degrees, centre, shape, sides, explorer.designer.sides)
            if plan is None or plan in explorer.tried or not explorer.can_set_up(plan):
                continue
            if explorer.equations(plan) <= SETTINGS.rescue_equations and explorer.maximise(
                plan, 0.0
            ):
                return


def _needed_sides(explorer: Explorer) -> Floats | None:
    """How far design.contains reaches below and above the equilibrium; None without that box."""
    if explorer.request.contains is None:
        return None
    centre = explorer.designer.spec.system.states.equilibrium
    return np.asarray((explorer.request.contains - centre[:, None]) * [-1, 1])


def _regions(explorer: Explorer) -> list[Floats]:
    """The half-widths of the symmetric regions to try, the largest first."""
    reach = explorer.designer.sides.min(axis=1)
    needed = _needed_sides(explorer)
    if needed is None:
        return [reach * share for share in SETTINGS.region_shares]
    least = needed.max(axis=1)
    if not (least < reach).all():
        return []
    grown = (tuple(np.minimum(least * k, reach)) for k in SETTINGS.region_multiples)
    return [np.array(region) for region in dict.fromkeys(grown)]


def least_degrees(request: Request) -> Plan:
    """The lowest degrees that a request allows. Only a varying d needs varying multipliers."""
    degree = request.degree or 0
    varies = degree and request.denominator.free_symbols
    return Plan(degree, SETTINGS.multiplier_degree if varies else 0, SETTINGS.fine_enclosure)


def _cheap_degrees(explorer: Explorer, region: Floats) -> list[Plan]:
    """The lowest degrees, and after them the highest that are still cheap, if those differ."""
    first = least_degrees(explorer.request)
    higher = [replace(first, degree=degree) for degree in reversed(explorer.gain_degrees)]
    if _equations(explorer, first, region) > SETTINGS.cheap_equations:
        first = replace(first, enclosure_degree=SETTINGS.coarse_enclosure)
        require_affordable(_equations(explorer, first, region))
        return [first]
    second = _first_within(explorer, higher, region, SETTINGS.cheap_equations)
    return [first] if second in (None, first) else [first, second]


def _rescues(explorer: Explorer, regions: Sequence[Floats]) -> Iterator[Plan]:
    """While nothing is solved, costly degrees get one try, on the region with the best chance."""
    request = explorer.request
    may_lean = request.contains is not None and not request.symmetric
    if may_lean or not explorer.designer.has_multipliers:
        return
    region = regions[-1] if request.contains is None else regions[0]
    degrees = explorer.gain_degrees[::-1]
    enclosures = (SETTINGS.fine_enclosure, SETTINGS.coarse_enclosure)
    higher_gains = [replace(least_degrees(request), degree=degree) for degree in degrees]
    varying = [Plan(d, SETTINGS.multiplier_degree, e) for d in degrees for e in enclosures]
    for choices in (higher_gains, varying):
        if explorer.solved:
            return
        plan = _first_within(explorer, choices, region, SETTINGS.rescue_equations)
        if plan is not None and plan not in _cheap_degrees(explorer, regions[-1]):
            yield _on(plan, region)


def _first_within(
    explorer: Explorer, choices: Sequence[Plan], region: Floats, limit: int
) -> Plan | None:
    """The first of these degrees whose SDP has at most `limit` equations."""
    return next((plan for plan in choices if _equations(explorer, plan, region) <= limit), None)


def _equations(explorer: Explorer, degrees: Plan, region: Floats) -> int:
    try:
        return explorer.equations(_on(degrees, region))
    except sm.ModelError as error:
        raise InputError(f"system.lifting: {error}") from None


def _on(degrees: Plan, region: Floats) -> Plan:
    return replace(degrees, region=tuple(region.tolist()))
