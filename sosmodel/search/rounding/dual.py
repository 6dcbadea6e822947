"""From a solver's dual vector to rational ones for the checker."""

from collections.abc import Iterator

import numpy as np
from flint import fmpq

from sosmodel.arrays import Floats, Objects
from sosmodel.exact import floats
from sosmodel.sdp.reduction import Reduction
from sosmodel.search.rounding.linear import correct
from sosmodel.tolerances import TOLERANCES


def dual_candidates(reduction: Reduction, y: Objects, *, ray: bool) -> Iterator[Objects]:
    """Vectors near y whose slack vanishes on the free unknowns, and on ever more of the block rows.

    A line must vanish where the primal can grow along it at no cost.
    """
    cone, last = reduction.sdp.cone, fmpq(0 if ray else 1)
    slack = _slack(reduction, y, ray)
    size = np.abs(floats(y)).max(initial=0) if ray else 1.0
    if cone.least_eigenvalue(slack) < -TOLERANCES.dual_feasibility * size:
        return
    tried = set()
    for level in (-np.inf, *TOLERANCES.vanishing):
        flat = slack[cone.diagonal] < level * size
        if int(flat.sum()) in tried:
            continue
        tried.add(int(flat.sum()))
        places = np.flatnonzero(
            np.append(np.ones(cone.free, bool), flat[cone.entry_rows[0]] | flat[cone.entry_rows[1]])
        )
        weights = np.append(-y, last)
        exact = correct(reduction.exact.coefficients(places).T, weights) if len(places) else weights
        if exact is not None:
            rounding = 10 * TOLERANCES.rounding * max(size, np.abs(floats(y)).max(initial=0))
            if cone.least_eigenvalue(_slack(reduction, -exact[:-1], ray)) > -rounding:
                yield -exact[:-1]


def _slack(reduction: Reduction, y: Objects, ray: bool) -> Floats:
    sdp = reduction.sdp
    return np.asarray((sdp.c * (not ray) - sdp.A.T @ floats(y)) / sdp.cone.multiplicity)
