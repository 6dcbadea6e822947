"""The stages of the search for degrees, a region and a contraction that both bounds share.

A search finds a first set on a list of regions, enlarges it by climbing, and then trades some of
its size for speed. Each kind of bound lists its own stages, and `run_stages` runs them.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

import sosmodel as sm
from koopman_app.lab.conditions.formulation import Plan
from koopman_app.lab.errors import InputError
from koopman_app.lab.search import shapes
from koopman_app.lab.search.designer import Designer, Trial, require_affordable
from koopman_app.lab.search.explorer import Explorer
from koopman_app.lab.search.refusal import OUT_OF_TIME, Refusal
from koopman_app.lab.search.settings import SETTINGS
from koopman_app.lab.search.speed import SpeedSearch
from koopman_app.lab.spec.request import Request
from sosmodel.support import Floats

Stage: TypeAlias = Callable[[Explorer], None]
"""It runs trials, whose outcomes the explorer keeps."""


def run_stages(designer: Designer, stages: Sequence[Stage]) -> Sequence[Trial] | Refusal:
    """Return solved trials, the best first, or why there is none.

    The later trials are there in case the proof of the first one fails.
    """
    explorer = Explorer(designer)
    explorer.deadline.run(lambda: [stage(explorer) for stage in stages])
    if explorer.solved:
        first, *faster = explorer.solved
        return [*faster[::-1][: SETTINGS.fallbacks], first]
    if explorer.deadline.has_passed:
        return OUT_OF_TIME
    return designer.explain(explorer.failures, explorer.slow)


def wants_only_speed(request: Request) -> bool:
    """Whether the objective is "rate" with design.contains, for which no size counts."""
    return request.objective == "rate" and request.contains is not None


def first_set(explorer: Explorer) -> None:
    """Find the largest set at the lowest degrees, and then at the highest that are still cheap."""
    if regions := regions_to_try(explorer):
        for degrees in cheap_degrees(explorer, regions[-1]):
            if not is_enough(explorer):
                largest_on(explorer, degrees, regions)


def fastest_holding(explorer: Explorer, costly_plans: Iterable[Plan] = ()) -> None:
    """Find the fastest contraction of any set that holds design.contains."""
    speed = SpeedSearch(explorer, SETTINGS.speed_tolerance_for_rate)
    if regions := regions_to_try(explorer):
        for degrees in cheap_degrees(explorer, regions[-1]):
            speed.accelerate([on_widths(degrees, region) for region in reversed(regions)])
    for plan in costly_plans:
        speed.accelerate([plan])
    start_lopsided(explorer)
    if explorer.best is not None:
        speed.accelerate([explorer.best.plan])


def speed_up(explorer: Explorer) -> None:
    """Find the fastest contraction at which a share of the best set is still certified."""
    if (best := explorer.best) is None or explorer.request.contraction is not None:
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


def is_enough(explorer: Explorer) -> bool:
    """Whether a larger set is not wanted, or cannot be had without a lean."""
    return explorer.is_full or (explorer.request.objective == "feasible" and bool(explorer.best))


def largest_on(explorer: Explorer, degrees: Plan, regions: Sequence[Floats]) -> bool:
    """Go down the regions for as long as the set grows. Return whether it beats the best so far."""
    before = explorer.best
    to_beat = SETTINGS.next_plan_gain * explorer.volume
    largest = 0.0
    for region in regions:
        if np.prod(region) <= max(to_beat, largest):
            break
        found = explorer.maximise(on_widths(degrees, region), to_beat)
        if found is not None and explorer.request.objective == "feasible":
            break
        if found is not None and found.volume > largest:
            largest = found.volume
        elif largest:
            break
    return explorer.best is not before


def start_lopsided(explorer: Explorer) -> None:
    """Try sets that lean as design.contains does, if no symmetric set holds that box."""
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


def regions_to_try(explorer: Explorer) -> list[Floats]:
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


def cheap_degrees(explorer: Explorer, region: Floats) -> list[Plan]:
    """The lowest degrees, and after them the highest that are still cheap, if those differ."""
    first = least_degrees(explorer.request)
    higher = [replace(first, degree=degree) for degree in reversed(explorer.gain_degrees)]
    if _equations(explorer, first, region) > SETTINGS.cheap_equations:
        first = replace(first, enclosure_degree=SETTINGS.coarse_enclosure)
        require_affordable(_equations(explorer, first, region))
        return [first]
    second = first_within(explorer, higher, region, SETTINGS.cheap_equations)
    return [first] if second in (None, first) else [first, second]


def first_within(
    explorer: Explorer, choices: Sequence[Plan], region: Floats, limit: int
) -> Plan | None:
    """The first of these degrees whose SDP has at most `limit` equations."""
    return next((plan for plan in choices if _equations(explorer, plan, region) <= limit), None)


def _equations(explorer: Explorer, degrees: Plan, region: Floats) -> int:
    try:
        return explorer.equations(on_widths(degrees, region))
    except sm.ModelError as error:
        raise InputError(f"system.lifting: {error}") from None


def on_widths(degrees: Plan, region: Floats) -> Plan:
    """The plan with these degrees on the symmetric region of these half-widths."""
    return replace(degrees, region=tuple(region.tolist()))
