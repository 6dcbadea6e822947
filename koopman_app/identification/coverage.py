"""Whether a closed loop stays where there are samples. An estimate says nothing elsewhere."""

import itertools
import math

import numpy as np

from koopman_app.data.dataset import Dataset
from koopman_app.results.controller import Controller
from koopman_app.spec.system import System
from sosmodel.support import Floats

_PROBES = 400  # states on the set's edge, and as many inside it
_SAMPLES_A_SIGNAL = 5  # a set with fewer samples for each state and input rests on no data
# A hole is a ball that would hold a share of evenly spread samples. For a pair of signals, many
# samples allow a finer test.
_FINEST, _COARSEST, _SAMPLES_A_HOLE = 0.02, 0.1, 100


def uncovered(controller: Controller, data: Dataset) -> str | None:
    """What to record, if some (x, u(x)) of the certified set is far from all samples.

    Distances count in the set's own size. All signals are tried together, and then each pair.
    """
    from scipy.spatial import KDTree  # slow to import

    system, box = controller.spec.system, controller.box
    centre, edge = system.states.equilibrium, controller.edge_points(_PROBES)
    x = np.vstack([edge, centre + (edge - centre) * np.linspace(0, 1, _PROBES)[:, None]])
    probes, samples = np.hstack([x, controller(x)]), np.hstack([data.x, data.u])
    if (count := controller.certifies(data.x).sum()) < _SAMPLES_A_SIGNAL * samples.shape[1]:
        where = place(system, system.equilibrium)
        return f"Only {count} samples lie in the set that was found. Record more near {where}."
    units = np.append(np.diff(box)[:, 0], np.diff(system.inputs.box)[:, 0]) / 2
    everything = range(len(units))
    for signals in map(list, (*itertools.combinations(everything, 2), everything)):
        size = len(signals)
        share = _COARSEST if size > 2 else np.clip(_SAMPLES_A_HOLE / count, _FINEST, _COARSEST)
        radius = 2 * (share * math.gamma(size / 2 + 1)) ** (1 / size) / math.sqrt(math.pi)
        tree = KDTree((samples / units)[:, signals])
        distances = tree.query((probes / units)[:, signals])[0]
        if distances.max() > radius:
            where = place(system, probes[distances.argmax()], signals)
            return f"The closed loop would pass {where}, and no sample is near. Record some there."
    return None


def place(system: System, point: Floats, signals: list[int] | None = None) -> str:
    """A point in the user's names and units."""
    shown = range(len(point)) if signals is None else signals
    return ", ".join(f"{system.names[k]} = {point[k] + 0:.6g}" for k in shown)
