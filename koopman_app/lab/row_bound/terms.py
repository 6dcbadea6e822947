"""Choosing the regressors of each row of the model, and with them the lifting."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
import sympy as sp

import sosmodel as sm
from koopman_app.lab.data.arrays import ratio
from koopman_app.lab.spec.system import MAX_LIFTED_STATES, System
from sosmodel.support import Bools, Floats

_MOST_MONOMIALS = 130  # candidates in the states; choosing among more takes longer than the design
_HIGHEST_DEGREE = 7  # enough for a sine over a half turn
_EQUATIONS = 700  # the SDP that the terms lead to then solves in about a second
_GOOD_ENOUGH = 1e-3  # of a row's typical step
_SIGNIFICANT = 4.5  # standard errors
_WORTHWHILE = 0.08  # of the squared error
_PREFERENCE = 0.8  # a term's gain counts this much for each degree, and each monomial that it adds
_INDEPENDENT = 1e-7  # a candidate with less outside the span of the chosen ones adds only noise


@dataclass(frozen=True, eq=False)
class Candidates:
    """A `system` with every lifting entry on offer.

    For each of its regressors: the `entry` of the lifting in it or -1, its `degree`, and the
    monomials that it `needs` in the SOS basis.
    """

    system: System
    entry: list[int]
    degree: list[int]
    needs: list[frozenset[tuple[int, ...]]]


def candidates_for(system: System, is_stated: bool) -> Candidates:
    """The spec's lifting, or else the monomials up to a degree."""
    x, m = system.states.symbols, len(system.inputs)
    if not is_stated:
        fitting = (
            d for d in range(3, _HIGHEST_DEGREE + 1) if math.comb(len(x) + d, d) <= _MOST_MONOMIALS
        )
        lifting = sm.monomials(x, (1, max(fitting, default=2)))
        system = system.narrowed(system.box, tuple(lifting))
    count = len(system.lifting)
    powers = [np.eye(len(x), dtype=int)[0]] * count  # A stated lifting is taken whatever it costs.
    if not is_stated:
        powers = [
            np.array([entry.as_powers_dict().get(s, 0) for s in x], int) for entry in system.lifting
        ]
    # Z(x) has each monomial less its first state, and the input's gain has all of it.
    in_Z = [p - np.eye(len(x), dtype=int)[np.flatnonzero(p)[0]] for p in powers]
    factors = [*in_Z, *[0 * powers[0]] * m, *powers * m]
    needs = [frozenset(itertools.product(*(range(k + 1) for k in p))) for p in factors]
    entry = [*range(count), *[-1] * m, *list(range(count)) * m]
    return Candidates(system, entry, [1 + int(p.sum()) for p in factors], needs)


def lifting_of(candidates: Candidates, terms: Bools) -> tuple[tuple[sp.Expr, ...], Bools]:
    """The entries that these terms use, and which of all regressors that lifting has."""
    system, entry = candidates.system, np.array(candidates.entry)
    used = np.union1d(np.arange(len(system.states)), entry[terms.any(axis=0) & (entry >= 0)])
    return tuple(system.lifting[k] for k in used), np.isin(entry, [-1, *used])


def linear_terms(system: System) -> Bools:
    """For a system with no lifting: each row has every state and input, and no product."""
    is_linear = np.arange(len(system.regressor_names())) < len(system.names)
    return np.tile(is_linear, (system.measured, 1))


def choose_terms(
    candidates: Candidates, regressors: Floats, steps: Floats, weights: Floats, is_noisy: Bools
) -> Bools:
    """Stepwise regression of each state's step, beside a constant. The worst row chooses first."""
    table = np.column_stack([regressors, np.ones(len(steps)), steps]) * weights[:, None]
    table = ratio(table, np.linalg.norm(table, axis=0))
    gram, (count, size), n = table.T @ table, regressors.shape, steps.shape[1]
    rows = [_Row(gram, size + 1 + i, [size, i], count, bool(is_noisy[i])) for i in range(n)]
    inputs, preference = len(candidates.system.inputs), _PREFERENCE ** np.array(candidates.degree)
    while open_rows := [row for row in rows if row.is_open]:
        chosen = {k for row in rows for k in row.chosen[1:]}
        basis = frozenset().union(*(candidates.needs[k] for k in chosen))
        sizes = np.array([len(basis | needs) for needs in candidates.needs])
        equations = n * (n + 1) * sizes**2 / 6 + n * (2 * n + inputs) * sizes
        entries = {*range(n), -1, *(candidates.entry[k] for k in chosen)}
        allowed = (equations <= _EQUATIONS) | (sizes == len(basis))
        allowed &= np.isin(candidates.entry, list(entries)) | (len(entries) <= MAX_LIFTED_STATES)
        max(open_rows, key=lambda row: row.error).grow(
            allowed * preference * _PREFERENCE ** (sizes - len(basis))
        )
    terms = np.zeros((n, size), dtype=bool)
    for used, row in zip(terms, rows, strict=True):
        used[row.chosen[1:]] = True
    return terms


class _Row:
    """One regression. `chosen` starts with the constant and the row's own state, which stay."""

    def __init__(
        self, gram: Floats, target: int, chosen: list[int], count: int, is_noisy: bool
    ) -> None:
        self._gram, self._target, self._count, self._is_noisy = gram, target, count, is_noisy
        self.chosen = chosen
        self.error = 1.0
        self.is_open = True
        self._dropped = list[int]()

    def grow(self, preference: Floats) -> None:
        """Add the best term if it is worth it, and drop one that it makes needless."""
        gram = self._gram
        chosen = self.chosen
        size = len(preference)
        across = gram[chosen]
        shares = np.linalg.pinv(across[:, chosen], hermitian=True) @ across
        left = gram.diagonal() - (across * shares).sum(axis=0)
        self.error = max(float(left[self._target]), 0.0)
        related = gram[self._target] - across[:, self._target] @ shares
        gains = (related**2 * (left > _INDEPENDENT) / np.maximum(left, _INDEPENDENT))[:size]
        gains[self._dropped] = 0
        scores = gains * preference * (gains > self._threshold(self.error))
        self.is_open = (
            bool(scores.any()) and self.error > _GOOD_ENOUGH**2 and 8 * len(chosen) < self._count
        )
        if not self.is_open:
            return
        best = int(scores.argmax())
        chosen.append(best)
        self.error = max(self.error - float(gains[best]), 0.0)
        inverse = np.linalg.pinv(gram[np.ix_(chosen, chosen)], hermitian=True)
        losses = ((inverse @ gram[chosen, self._target]) ** 2 / inverse.diagonal())[2:-1]
        if len(losses) and losses.min() < max(self._threshold(self.error), _GOOD_ENOUGH**2 / 10):
            self._dropped.append(chosen.pop(2 + int(losses.argmin())))

    def _threshold(self, error: float) -> float:
        """Noise is not an error that a term could remove, so under it any clear gain counts."""
        return error * max(_SIGNIFICANT**2 / self._count, 0 if self._is_noisy else _WORTHWHILE)
