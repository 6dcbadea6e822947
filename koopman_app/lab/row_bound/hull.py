"""The samples that bound each parameter of the models that fit, by linear programs."""

import numpy as np

from koopman_app.lab.conditions.row_bound import Hull, Polytopes, RowBound
from koopman_app.lab.data.dataset import Dataset
from koopman_app.lab.spec.residual import RowResidual
from sosmodel.support import Floats, Ints

_FACETS_A_TERM = 15  # the samples that a linear program starts with, for each parameter
_ROUNDS = 6  # of raising the caps; if they still grow then, the noise outweighs the samples
_CAP_ROOM = 1.3  # a cap on a parameter must hold with room, to survive the exact check
_WORST_CONDITION = 1e10  # beyond it, the samples do not decide the parameters in doubles


def find_hull(
    bound: RowBound, data: Dataset, stated: RowResidual, member: Floats
) -> tuple[Hull, tuple[Floats, Floats]] | None:
    """Return a hull of the models that fit, and the centre and half-widths that it shows.

    The result is None if the samples leave a parameter unbounded, or the noise outweighs them.
    """
    polytopes = Polytopes(bound, data, stated, np.abs(member))
    errors = polytopes.successors - polytopes.regressors @ member.T
    supports = []
    for terms, error, radii in zip(bound.terms, errors.T, polytopes.radii.T, strict=True):
        of_row = _supports(polytopes.regressors[:, terms] / radii[:, None], error / radii)
        if of_row is None:
            return None
        supports.append(of_row)
    for _ in range(_ROUNDS):
        if (box := polytopes.box(supports)) is not None:
            return Hull(polytopes.caps, supports), box
        polytopes = Polytopes(bound, data, stated, _needed_caps(polytopes, supports))
    return None


def _needed_caps(polytopes: Polytopes, supports: list[Ints]) -> Floats:
    """A little more than `Polytopes.extreme` asks for, as the radii will grow with them."""
    caps = polytopes.caps.copy()
    for row, (terms, of_row) in enumerate(zip(polytopes.bound.terms, supports, strict=True)):
        w = polytopes.regressors[:, terms][of_row]
        units = np.abs(w).max(axis=(0, 1))
        inverses = np.linalg.pinv(w / units)
        y = inverses[np.arange(len(of_row)), np.arange(len(of_row)) % terms.sum()]
        centre = np.abs((y * polytopes.successors[of_row, row]).sum(axis=1))
        spread = (np.abs(y) * polytopes.radii[of_row, row]).sum(axis=1)
        needed = (centre + _CAP_ROOM * spread).reshape(2, -1).max(axis=0) / units
        caps[row, terms] = np.maximum(caps[row, terms], needed)
    return caps


def _supports(normals: Floats, offsets: Floats) -> Ints | None:
    """The active samples at each extreme of ``|offsets - normals @ change| <= 1``."""
    import highspy  # slow to import

    size, units = normals.shape[1], np.abs(normals).max(axis=0, initial=0)
    if len(normals) < size or not units.all():
        return None
    white, triangle = np.linalg.qr(normals / units)
    if np.linalg.cond(triangle) > _WORST_CONDITION:
        return None
    # Far facets seldom matter, and leaving one out only loosens a bound.
    lengths = np.linalg.norm(white, axis=1)
    near = np.argsort((1 - np.abs(offsets)) / np.maximum(lengths, 1e-300))[: _FACETS_A_TERM * size]
    kept = np.union1d(near, np.argsort(-lengths)[: 5 * size])
    lp, columns = highspy.Highs(), np.arange(size, dtype=np.int32)
    lp.setOptionValue("output_flag", False)
    lp.setOptionValue("presolve", "off")
    lp.addVars(size, np.full(size, -np.inf), np.full(size, np.inf))
    lp.addRows(
        len(kept), offsets[kept] - 1, offsets[kept] + 1, len(kept) * size,
        size * np.arange(len(kept)), np.tile(columns, len(kept)),
        (white[kept] * np.sqrt(len(white))).ravel(),
    )  # fmt: skip
    found, directions = [], np.linalg.inv(triangle)
    for direction in (*directions, *-directions):
        lp.changeColsCost(size, columns, -direction / np.linalg.norm(direction))
        lp.run()
        basic = lp.getBasicVariables()[1]
        active = np.delete(kept, -1 - basic[basic < 0])
        if lp.getModelStatus() != highspy.HighsModelStatus.kOptimal or len(active) != size:
            return None
        found.append(active)
    return np.array(found)
