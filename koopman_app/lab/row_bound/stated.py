"""The models that fit under a spec's own weights, or why there are none or too many."""

import numpy as np

from koopman_app.lab.conditions.row_bound import Polytopes, stated_bound
from koopman_app.lab.data.arrays import root_mean_square
from koopman_app.lab.data.dataset import Dataset
from koopman_app.lab.fitting.conflicts import FittingModels
from koopman_app.lab.results.assumption import Assumption
from koopman_app.lab.row_bound.diagnosis import excitation
from koopman_app.lab.row_bound.estimate import Fit
from koopman_app.lab.row_bound.hull import find_hull
from koopman_app.lab.search.refusal import Refusal, inconclusive
from koopman_app.lab.spec.residual import RowResidual
from koopman_app.lab.spec.spec import Spec
from sosmodel.support import Floats


def stated_fit(spec: Spec, data: Dataset, stated: RowResidual) -> Fit | Refusal:
    """Return the central model and a box around all that fit, or else a refusal."""
    bound = stated_bound(spec)
    polytopes = Polytopes(bound, data, stated, np.zeros(bound.terms.shape))
    if not polytopes.regressors.any():
        return inconclusive("No sample is away from the equilibrium, within the boxes.")
    for _ in range(2 if polytopes.is_noisy else 1):  # The radii then depend on the model's size.
        rows = [FittingModels(*polytopes.row(k)) for k in range(len(bound.terms))]
        member = np.vstack([row.best.model for row in rows])
        polytopes = Polytopes(bound, data, stated, np.abs(member))
    if not polytopes.contains(member):
        return _misfit(polytopes, member, rows)
    if (found := find_hull(bound, data, stated, member)) is None:
        lack = excitation(spec.system, data) or "Record more samples, or shorten the lifting."
        return inconclusive("The samples do not bound the models that fit.", lack)
    hull, box = found
    misses = root_mean_square(polytopes.errors(member))
    return Fit(Assumption(bound, None, member, hull), *box, 0 * misses, misses)


def _misfit(polytopes: Polytopes, best: Floats, rows: list[FittingModels]) -> Refusal:
    """The refusal that names the row in which even the `best` model is furthest from fitting."""
    with np.errstate(over="ignore"):
        ratios = (polytopes.errors(best) / polytopes.radii).max(axis=0)
    row = int(ratios.argmax())
    name = polytopes.system.names[row]
    advice = (
        f"Its bound would have to be {ratios[row]:.3g} times as large. Raise its weights, state "
        "residual.offset or data.sensor_noise, or use residual.from_data = true."
    )
    conflict = None if polytopes.is_noisy else rows[row].conflict()
    if conflict is None:
        return inconclusive(f"No model was found that fits the next {name}.", advice)
    return Refusal(
        "inconsistent",
        f"No model fits the next {name} within its bound (proved exactly). The conflict is among "
        f"{conflict.named(polytopes.data.origins)}. {advice}",
        {"row": name, **conflict.witness},
    )
