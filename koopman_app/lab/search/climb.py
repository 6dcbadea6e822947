"""Enlarging a set by moving the sides of its region, raising its degree, and leaning it."""

from collections.abc import Iterator
from dataclasses import replace

from koopman_app.lab.conditions.formulation import Plan
from koopman_app.lab.search import shapes
from koopman_app.lab.search.designer import Trial
from koopman_app.lab.search.explorer import Explorer
from koopman_app.lab.search.settings import SETTINGS
from koopman_app.lab.search.shapes import Move

# What a trial costs, in units of about a second: a fixed part, and one that grows with the SDP.
_FIXED_COST = 0.3
_COST_OF_CHEAP = 2.5
_COST_POWER = 1.5
_FEW_STATES = 4  # Beyond this, the budget grows as the cube of the number of states.


def climb(explorer: Explorer) -> None:
    """Try each move with shrinking steps, and repeat it for as long as the best set grows."""
    budget = SETTINGS.climb_budget * max(len(explorer.designer.sides) / _FEW_STATES, 1) ** 3
    hopeless = set()
    for step in SETTINGS.climb_steps:
        for number, move in enumerate(_moves(explorer, step)):
            gains = []
            while number not in hopeless and budget > 0 and explorer.best is not None:
                plan = move(explorer.best)
                if plan is None:
                    break
                # A set that fills so much of its region is held by that, and not by the plant.
                if plan.sides.mean(axis=1).prod() <= explorer.volume:
                    hopeless.add(number)
                    break
                if not _is_worth_trying(explorer, plan):
                    break
                budget -= _cost(explorer.equations(plan))
                before = explorer.volume
                found = explorer.maximise(plan, SETTINGS.climb_gain * before)
                gains.append(0.0 if found is None else found.volume / before)
                if gains[-1] <= SETTINGS.climb_gain:
                    break
            # So is a set that shrinks in step with its region.
            if gains and 0 < gains[0] < step**-SETTINGS.hopeless_power:
                hopeless.add(number)


def _moves(explorer: Explorer, step: float) -> Iterator[Move]:
    limits = explorer.designer.sides

    def with_higher_degree(found: Trial) -> Plan | None:
        degree = found.plan.degree + 1
        if degree not in explorer.gain_degrees:
            return None
        return replace(shapes.fitted(limits, step, found), degree=degree)

    if not explorer.is_full:
        yield from shapes.sizings(limits, step)
        yield with_higher_degree
    if not explorer.request.symmetric and explorer.request.objective == "region":
        yield from shapes.leanings(limits, step)


def _is_worth_trying(explorer: Explorer, plan: Plan) -> bool:
    """Whether a plan is new, and its SDP is small, or no larger than that of the best set."""
    if plan in explorer.tried or not explorer.can_set_up(plan):
        return False
    assert explorer.best is not None
    usual = explorer.equations(explorer.best.plan)
    return explorer.equations(plan) <= max(SETTINGS.climb_equations, usual)


def _cost(equations: int) -> float:
    size = equations / SETTINGS.cheap_equations
    return float(_FIXED_COST + _COST_OF_CHEAP * size**_COST_POWER)
