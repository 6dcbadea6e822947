"""The stages of a search under the paper's bound."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from koopman_app.lab.conditions.formulation import Plan
from koopman_app.lab.norm_bound.designer import LemmaDesigner
from koopman_app.lab.norm_bound.diagnosis import data_refusal, pointwise_refusal
from koopman_app.lab.search import stages as shared
from koopman_app.lab.search.climb import climb
from koopman_app.lab.search.designer import Trial
from koopman_app.lab.search.explorer import Explorer
from koopman_app.lab.search.refusal import Refusal
from koopman_app.lab.search.settings import SETTINGS


def search(designer: LemmaDesigner) -> Sequence[Trial] | Refusal:
    """Return solved trials, the best first, or why there is none."""
    request, trials = designer.spec.design, designer.trials
    if refusal := data_refusal(trials.consistent) or pointwise_refusal(trials):
        return refusal
    stages: list[shared.Stage] = [shared.first_set, _set_of_costly_degrees, shared.start_lopsided]
    if shared.wants_only_speed(request):
        stages = [lambda explorer: shared.fastest_holding(explorer, _costly_plans(explorer))]
    elif request.objective != "feasible":
        stages += [climb, shared.speed_up]
    return shared.run_stages(designer, stages)


def _set_of_costly_degrees(explorer: Explorer) -> None:
    for plan in _costly_plans(explorer):
        explorer.maximise(plan, 0.0)


def _costly_plans(explorer: Explorer) -> Iterator[Plan]:
    """While nothing is solved, costly degrees get one try, on the region with the best chance."""
    request, regions = explorer.request, shared.regions_to_try(explorer)
    may_lean = request.contains is not None and not request.symmetric
    if may_lean or not regions:
        return
    region = regions[-1] if request.contains is None else regions[0]
    degrees = explorer.gain_degrees[::-1]
    enclosures = (SETTINGS.fine_enclosure, SETTINGS.coarse_enclosure)
    higher_gains = [replace(shared.least_degrees(request), degree=degree) for degree in degrees]
    varying = [Plan(d, SETTINGS.multiplier_degree, e) for d in degrees for e in enclosures]
    for choices in (higher_gains, varying):
        if explorer.solved:
            return
        plan = shared.first_within(explorer, choices, region, SETTINGS.rescue_equations)
        if plan is not None and plan not in shared.cheap_degrees(explorer, regions[-1]):
            yield shared.on_widths(plan, region)
