"""Lemma 1: the set Sigma of the models Theta = [A B B~] that the data cannot rule out.

With the regressor w_i = [z_i; u_i; u_i kron z_i], sample i allows the models with

    |z_i+ - Theta w_i| <= radius_i,    radius_i = c_x |z_i| + c_u |u_i|.

That is the quadratic matrix inequality ``[I Theta] N_i [I Theta]' >= 0``.
"""

import numpy as np

import sosmodel as sm
from koopman_app.paper.samples import ABOVE_SHORT_SUM, TINY, exact_samples, norms, rounding_error
from sosmodel.support import Floats, Ints, Objects

_REWEIGHTINGS = 2000  # Each gains a fixed share, so these reach a set that is 1% from empty.


def data_matrices(radii: Objects, v: Objects, E: Objects) -> Objects:
    """``N_i = radius_i^2 E - v_i v_i'`` for each row v_i = [z_i+; -w_i], where E = diag(I, 0)."""
    return np.asarray(radii[:, None, None] ** 2 * E - v[:, :, None] * v[:, None, :])


def regressors(z: Floats, u: Floats) -> Floats:
    """The row w_i = [z_i; u_i; u_i kron z_i] of each sample."""
    return np.hstack([z, u, (u[:, :, None] * z[:, None, :]).reshape(len(z), -1)])


class Sigma:
    """The models that fit all samples, of which each successor may be off by `noise` more.

    The samples are taken at their double-precision values, and the `radii` are rounded up. The
    `informative` samples are those that are not at the equilibrium.
    """

    def __init__(
        self, z: Floats, u: Floats, z_next: Floats, c_x: float, c_u: float, noise: float = 0.0
    ) -> None:
        self.N, self.m = z.shape[1], u.shape[1]
        self.c_x, self.c_u, self.noise = c_x, c_u, noise
        self.regressors = regressors(z, u)
        self.successors = z_next
        radii = (np.column_stack([norms(z), norms(u)]) @ [c_x, c_u] + noise) * ABOVE_SHORT_SUM
        is_informative = self.regressors.any(axis=1)
        self.radii = np.maximum(radii, is_informative * TINY)
        self.informative = np.flatnonzero(is_informative)

    def vectors(self, rows: int) -> Floats:
        """The row v_i = [z_i+; -w_i] of each sample, with the first `rows` entries of z_i+."""
        return np.hstack([self.successors[:, :rows], -self.regressors])

    def M(self, tau: sm.PolyMatrix, samples: Ints, rows: int) -> sm.PolyMatrix:
        """``M = sum of tau_i N_i`` over some samples, exactly, for the model's first `rows`."""
        radii, v, denominator = exact_samples(self.radii[samples], self.vectors(rows)[samples])
        E = np.diag([1] * rows + [0] * self.regressors.shape[1]).astype(object)
        return sm.weighted_sum(tau / denominator**2, data_matrices(radii, v, E))

    def contains(self, model: Floats) -> bool:
        """Whether a model Theta is in the set, with room for the rounding in this test."""
        if model.shape != (self.successors.shape[1], self.regressors.shape[1]):
            return False
        with np.errstate(all="ignore"):
            residuals = norms(self.successors - self.regressors @ model.T)
            rounding = norms(rounding_error(self.regressors, self.successors, model))
            return bool(((residuals + rounding) * ABOVE_SHORT_SUM <= self.radii).all())

    def member(self) -> Floats:
        """A model in the set, by Lawson's reweighted least squares. Raises ModelError for none."""
        w, z_next = (side[self.informative] for side in (self.regressors, self.successors))
        radii = self.radii[self.informative, None]
        weights = np.ones_like(radii)
        for _ in range(_REWEIGHTINGS):
            scale = np.sqrt(weights) / radii
            model = np.linalg.lstsq(w * scale, z_next * scale)[0].T
            if self.contains(model):
                return np.asarray(model)
            weights *= norms(z_next - w @ model.T)[:, None] / radii
            weights /= max(weights.max(), TINY)
        raise sm.ModelError(
            "no model was found that fits the samples within c_x and c_u, and without one the "
            "theorem says nothing"
        )

    def boundary_model(self, member: Floats, direction: Floats) -> Floats:
        """The model at which the ray from a member along a direction leaves the set."""
        w = self.regressors[self.informative]
        residual = self.successors[self.informative] - w @ member.T
        change = w @ direction.T
        # For each sample, |residual - t change| = radius is the equation a t^2 - 2 b t = room.
        a = (change**2).sum(axis=1)
        b = (change * residual).sum(axis=1)
        room = np.maximum(self.radii[self.informative] ** 2 - (residual**2).sum(axis=1), 0)
        t = (b + np.sqrt(b**2 + a * room)) / a
        return np.asarray(member + t.min() * direction)
