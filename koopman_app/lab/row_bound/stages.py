"""The stages of a search under a bound for each row."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from koopman_app.lab.row_bound.designer import RowDesigner
from koopman_app.lab.search import stages as shared
from koopman_app.lab.search.climb import climb
from koopman_app.lab.search.designer import Trial
from koopman_app.lab.search.explorer import Explorer
from koopman_app.lab.search.goals import WithinLimits
from koopman_app.lab.search.refusal import Refusal
from koopman_app.lab.search.settings import SETTINGS
from koopman_app.lab.search.speed import best_decay


def search(designer: RowDesigner) -> Sequence[Trial] | Refusal:
    """Return solved trials, the best first, or why there is none."""
    if refusal := designer.refusal_for_the_floor():
        return refusal
    request = designer.spec.design
    stages: list[shared.Stage] = [
        shared.first_set,
        partial(_narrow_the_inputs, designer),
        shared.start_lopsided,
    ]
    if shared.wants_only_speed(request):
        stages = [shared.fastest_holding]
    elif request.objective != "feasible":
        is_balanced = request.objective == "region" and designer.weighs_speed
        stages += [] if designer.has_fixed_region else [climb]
        stages += [partial(_balance, designer) if is_balanced else shared.speed_up]
    return shared.run_stages(designer, [*stages, partial(_lower_the_floor, designer)])


def _narrow_the_inputs(designer: RowDesigner, explorer: Explorer) -> None:
    """Try narrower input limits, for as long as a row's bound rivals the effect of an input."""
    regions = shared.regions_to_try(explorer)
    if not regions or shared.is_enough(explorer):
        return
    cheapest = shared.cheap_degrees(explorer, regions[-1])[0]
    for share in designer.fits.input_shares():
        has_grown = shared.largest_on(explorer, replace(cheapest, inputs=share), regions)
        if explorer.solved and not has_grown:
            return


def _balance(designer: RowDesigner, explorer: Explorer) -> None:
    """Find the contraction and the floor at which the best set's plan is worth the most."""
    if (best := explorer.best) is None or explorer.request.contraction is not None:
        return
    decay, plan = 1 - explorer.slow, best.plan
    trials: dict[tuple[float | None, float], Trial] = {(None, decay): best}

    def worth(floor: float | None, decay: float) -> float:
        if (floor, decay) not in trials:
            goal = WithinLimits(explorer.contraction(decay), maximise=True, floor=floor)
            trials[floor, decay] = explorer.solve(plan, goal)
        if not (trial := trials[floor, decay]):
            return 0.0
        share = max(trial.floor, explorer.request.floor)
        return float(trial.volume * decay**SETTINGS.worth_of_speed / share**SETTINGS.cost_of_floor)

    most = 0.0
    for floor in (None, *designer.higher_floors()):
        decay = best_decay(partial(worth, floor), decay, SETTINGS.fastest_claimed_decay) or decay
        if worth(floor, decay) <= most:
            return
        most = worth(floor, decay)
        explorer.solved.append(trials[floor, decay])


def _lower_the_floor(designer: RowDesigner, explorer: Explorer) -> None:
    if explorer.solved and (lower := designer.with_least_floor(explorer.solved[-1])):
        explorer.solved.append(lower)
