"""Lemma 1: the set Sigma of the models that the data cannot rule out."""

from functools import cached_property

import numpy as np
from flint import fmpq

from koopman_app.arrays import (
    Floats,
    Ints,
    Rationals,
    exact,
    in_range,
    integers,
    norms,
    orthogonal_part,
    root_above,
)
from koopman_app.data.dataset import Dataset
from koopman_app.data.lifted import LiftedData, Whitening, whiten
from koopman_app.spec.spec import Spec

_ROUND_UP = 1 + 1e-14


class Sigma(LiftedData):
    """All Theta = [A B B~] with ``|z_i+ - Theta w_i| <= c_x |z_i| + c_u |u_i| + noise`` for all i.

    The lifted samples are taken at their double-precision values, and the radii are rounded up.
    """

    def __init__(self, spec: Spec, data: Dataset) -> None:
        self.bounds = bounds = spec.residual
        super().__init__(spec.system, data, bounds.rows)
        # A sample at rest at the equilibrium says nothing, unless it moves away.
        moving = self.regressors.any(axis=1)
        radii = (self.norms @ [bounds.c_x, bounds.c_u] + bounds.noise) * _ROUND_UP
        self.radii = np.maximum(radii, moving * np.finfo(float).tiny)
        self.informative = np.flatnonzero(moving)

    def vectors(self, rows: int) -> Floats:
        """The rows v_i = [z_i+; -w_i], with the first `rows` entries of each successor."""
        return np.hstack([self.successors[:, :rows], -self.regressors])

    def matrices(
        self, samples: Ints, rows: int, transform: Floats | None = None
    ) -> tuple[Rationals, int]:
        """``N_i = radius_i^2 diag(I, 0) - v_i v_i'``, or with a transform ``T N_i T'``.

        They are exact: integers, over the denominator that is returned with them. One whose
        entries would underflow comes multiplied by a power of two.
        """
        table, first = integers(
            in_range(np.column_stack([self.radii, self.vectors(rows)])[samples])
        )
        radii, v = np.hsplit(table, [1])
        T, second = integers(np.eye(v.shape[1]) if transform is None else transform)
        v, E = v @ T.T, T[:, :rows] @ T[:, :rows].T
        return radii[:, None] ** 2 * E - v[:, :, None] * v[:, None], (first * second) ** 2

    def ratios(self, model: Floats) -> Floats:
        """Each sample's residual under a model, as a share of its radius."""
        errors = norms(self.successors - self.regressors @ model.T)
        with np.errstate(all="ignore"):
            return np.where(errors > 0, errors / self.radii, 0)

    def contains(self, model: Floats) -> bool:
        """Whether the model is a member, with room for the rounding in this test."""
        if model.shape != (self.successors.shape[1], self.regressors.shape[1]):
            return False
        with np.errstate(all="ignore"):
            sizes = np.abs(self.successors) + np.abs(self.regressors) @ np.abs(model).T
            rounding = (model.shape[1] + 2) * np.finfo(float).eps * norms(sizes)
            errors = norms(self.successors - self.regressors @ model.T)
            return bool(((errors + rounding) * _ROUND_UP <= self.radii).all())

    @cached_property
    def whitening(self) -> Whitening:
        """The least-squares model and the whitening, with each sample weighted by 1 / radius."""
        return whiten(*per_radius(self))


def per_radius(sigma: Sigma) -> tuple[Floats, Floats]:
    """The informative regressors and successors, each over its radius and clipped at 1e200."""
    radii = sigma.radii[sigma.informative, None]
    w, z_next = sigma.regressors[sigma.informative], sigma.successors[sigma.informative]
    with np.errstate(over="ignore"):
        return np.clip(w / radii, -1e200, 1e200), np.clip(z_next / radii, -1e200, 1e200)


def shortfall(
    regressors: Floats, successors: Floats, radii: Floats, multipliers: Floats
) -> fmpq | float:
    """An exact lower bound on the factor that these samples' radii need, for a model to fit.

    If ``sum y_i w_i' = 0``, then ``sum y_i' z_i+`` is the same for all models, and a member keeps
    it within ``sum radius_i |y_i|``. The y_i are the multipliers, moved to make the first exact.
    """
    w, z_next = exact(regressors), exact(successors)
    # Powers of two near 1 / radius keep the move in proportion, and the numbers short.
    weights = np.array([fmpq(4) ** -e for e in np.frexp(radii)[1].tolist()])
    y = orthogonal_part(exact(multipliers).reshape(z_next.shape), w, weights)
    if (w.T @ y).any():
        return 0.0
    seen, allowed = (y * z_next).sum(), exact(radii) @ [root_above(y_i @ y_i) for y_i in y]
    return seen / allowed if allowed else (np.inf if seen else 0.0)
