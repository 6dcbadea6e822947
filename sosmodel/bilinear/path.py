"""Following the central path of a program with products, in one run.

The path minimises ``f(u) + mu * (<D, x> - log det x)`` over the points that meet the equations.
Without the linear term, the barrier would reward whatever makes the Gram matrices grow, such as an
ever smaller set. Once the equations are met they stay met, so every later point can be proved.
"""

import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from sosmodel.arrays import Floats, Ints
from sosmodel.bilinear.first_point import FirstPoint
from sosmodel.bilinear.newton import Direction, NewtonSystem, Structure
from sosmodel.bilinear.problem import BilinearSDP
from sosmodel.solvers.native import batches

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Settings:
    """The tuning numbers. A step is a multiple of Newton's direction, so 1 is a full one."""

    damping: float = 1.0
    """The linear term's weight. At 1, a matrix that nothing else holds keeps its first size."""
    room: float = 0.1
    """A step leaves this share of the way to the cone's edge."""
    shrinking: float = 0.3
    """The factor of mu, once a point is centred. A bolder one loses more steps than it saves."""
    centred: float = 1.0
    """The mean square of a scaled Newton step, below which a point counts as centred."""
    well_centred: float = 0.3
    """The same for the last point, whose gap is to be trusted."""
    long_step: float = 0.5
    """After a shorter step the products still bend the path too much to shrink mu."""
    enough: float = 0.6
    """After a shorter step along the curve, the straight one is tried too."""
    stiffness: float = 100.0
    yielding: float = 0.4
    """On the way in, the user's values are held this stiffly, and each step this much less. They
    know more than the first multipliers, which would drag a stabilising gain anywhere."""
    hold: float = 3.0
    """The objective's most weight on the way in, against the barrier's, relative to its value."""
    lean: float = 2.0
    """The objective first pulls this many times harder than the barrier pulls against it."""
    winning: float = 1.2
    most_growth: float = 2.0
    """While it pulls this much harder, mu grows with it, by at most this factor in a step. A set
    may grow a hundredfold, and close to the cone's edge the products allow only short steps."""
    moved: float = 1e-3
    """An objective near 0 is measured against this share of what it has gained."""
    most_steps: int = 300
    """A search that still gains after so many is creeping, or has no optimum."""
    most_first_steps: int = 40
    """So many steps that miss the equations call for another start."""
    jammed: float = 0.01
    most_jams: int = 4
    """A shorter step is a jam. After so many, the path has stalled."""
    negligible: float = 1e-7
    collapsed: float = 1e-4
    """If no step is full before the residual is down to the first share, no point is strictly
    inside the cones. A diagonal entry that is then down to the second share has to be 0."""
    contraction: float = 0.7
    """A round that mends the bare equations leaves at most this much, or the step is too long."""
    caution: float = 1e-3
    """After a jam, all unknowns are held this stiffly, and ten times more after each further one.
    The curvature of a square is not in Newton's system, which may then ask for a huge step."""
    bare: float = 1e-9
    """An equation with no block is met to this share of its terms. Rounding mends the rest."""


_PATH = _Settings()
_LENGTHS = np.cumprod([1.0, *[0.8] * 8, *[0.5] * 8])  # of the steps that are tried, in turn
_TINY = 1e-300  # in place of the size of an equation whose terms are all 0
_POLISHING = 2  # rounds that move the equations' rounding errors into a point's matrices
_SINGLE_POLISHING = 5  # With a factor in single precision, each round gains fewer digits.


class Point(NamedTuple):
    """A point that meets the equations, with x packed and strictly inside its cone."""

    u: Floats
    x: Floats
    cost: float


class _Move(NamedTuple):
    """A step of some `length` along a curve: its end, its `merit`, and the curve's two terms."""

    merit: float
    length: float
    u: Floats
    x: Floats
    way: Direction
    bend: Direction | None


class _Pulls(NamedTuple):
    """The directions of the barrier and of the objective, each with a weight of 1.

    The first raises the objective by its `drift`, and the second lowers it by its `gain`.
    """

    barrier: Direction
    objective: Direction
    drift: float
    gain: float


class Path:
    """One run. It `has_settled` once its `points` have ended at one that is as good as stationary.

    That is within a relative `tolerance` of the objective. If it finds no point, the diagonal
    entries of x that seem to have to be 0 are `collapsed`.
    """

    def __init__(self, problem: BilinearSDP, first: FirstPoint, tolerance: float) -> None:
        self._problem, self._tolerance = problem, tolerance
        self._structure = Structure(problem)
        self._blocks = blocks = self._structure.blocks
        self._u, self._x, self._is_stated = first.u, first.x[blocks.places], first.is_stated
        self._s = blocks.symmetric(map(np.linalg.inv, blocks.split(self._x)))
        usual = first.usual[blocks.places]
        self._damping = _PATH.damping * blocks.identity / np.where(usual > 0, usual, 1)
        self._mu, self._rank = 1.0, max(blocks.order, 1)
        self.collapsed: Ints = np.zeros(0, dtype=np.int64)
        self.has_settled = False
        self.steps = 0

    def points(self) -> Iterator[Point]:
        """The first point that meets the equations, and those after it."""
        try:
            if self._meet_equations():
                yield from self._descend()
        except np.linalg.LinAlgError as error:
            _log.debug("the path ends: %s", error)

    def _meet_equations(self) -> bool:
        """Newton's steps towards the centre, in which the objective keeps its value if it can."""
        size = abs(self._problem.cost(self._u))
        heaviest = _PATH.hold * self._rank / size if size else 0.0
        first, missed, jams = self._x, 1.0, 0
        for step in range(_PATH.most_first_steps):
            stiffness = _PATH.stiffness * _PATH.yielding**step
            pulls = self._factorised(stiffness * self._is_stated + _caution(jams))
            held = partial(self._held, pulls, heaviest)
            way = held(pulls.barrier.plus(self._mending(), 1))
            move = self._best_move(way, held(self._bend(way)), is_feasible=False)
            jams += move is None or (move.length < _PATH.jammed and stiffness < 1)
            if jams > _PATH.most_jams:
                return False
            if move is None:
                continue
            self._take(move)
            if move.length == 1 and self._meets_bare():
                return True
            missed *= 1 - move.length
            if 0 < missed < _PATH.negligible:
                is_gone = (self._x < _PATH.collapsed * first) & (self._blocks.identity > 0)
                self.collapsed = self._blocks.places[is_gone]
                return False
        return False

    def _held(self, pulls: _Pulls, heaviest: float, way: Direction) -> Direction:
        """A direction, with as much of the objective's as undoes what it loses."""
        if not pulls.gain > 0:
            return way
        weight = float(self._system.gradient @ way.u) / pulls.gain
        return way.plus(pulls.objective, min(max(weight, 0), heaviest))

    def _descend(self) -> Iterator[Point]:
        first_cost, length, jams = self._problem.cost(self._u), 1.0, 0
        pulls = self._factorised()
        yield from self._polished()
        if not pulls.gain > 0:
            self.has_settled = not self._system.gradient.any()
            return
        # So far the barrier had a weight of 1. Now it and the dual take on the objective's units.
        self._mu = math.sqrt(pulls.gain / self._rank)
        if pulls.drift > 0:
            self._mu = min(self._mu, pulls.gain / (_PATH.lean * pulls.drift))
        self._s = self._s * self._mu
        while self.steps < _PATH.most_steps:
            pulls = self._factorised(_caution(jams))
            yield from self._polished()
            cost = self._problem.cost(self._u)
            size = max(abs(cost), _PATH.moved * abs(cost - first_cost))
            least = self._tolerance * size / self._rank
            scaled = pulls.objective.plus(pulls.barrier, self._mu).x
            decrement = float(scaled @ scaled) / (self._mu * self._rank)
            promised = (pulls.gain - self._mu * pulls.drift) / self._rank
            is_centred = decrement < _PATH.centred and length > _PATH.long_step
            if is_centred and not jams and promised < self._mu + least:
                if self._mu * _PATH.shrinking < least and decrement < _PATH.well_centred:
                    self.has_settled = True
                    return
                self._mu = min(max(self._mu * _PATH.shrinking, least), self._mu)
            elif promised < 0 and self._mu > least:  # The barrier would undo what was gained.
                self._mu = max(pulls.gain / pulls.drift, self._mu * _PATH.shrinking)
            way = pulls.objective.plus(pulls.barrier, self._mu).plus(self._mending(), 1)
            move = self._best_move(way, self._bend(way), is_feasible=True)
            jams = jams + 1 if move is None or move.length < _PATH.jammed else 0
            if jams > _PATH.most_jams:
                return
            if move is None:
                continue
            length = min(move.length, self._take(move))
            _log.debug("cost %.6g, gap %.1e", cost, self._mu * self._rank)
            if cost < 0 and pulls.gain > _PATH.winning * self._mu * pulls.drift:
                growth = float(np.clip(self._problem.cost(self._u) / cost, 1, _PATH.most_growth))
                self._mu, self._s = self._mu * growth, self._s * growth

    def _factorised(self, held: Floats | float = 0.0) -> _Pulls:
        self.steps += 1
        self._system = system = NewtonSystem.at(self._structure, self._u, self._x, self._s, held)
        self._scaled_damping = system.scaling.scale_dual(self._damping)
        centring = self._blocks.identity / system.scaling.mean - self._scaled_damping
        met = np.zeros(self._structure.matrix.shape[0])
        barrier = system.solve(centring, met, 0 * self._u)
        objective = system.solve(0 * centring, met, system.gradient)
        drift, gain = system.gradient @ barrier.u, -system.gradient @ objective.u
        return _Pulls(barrier, objective, float(drift), float(gain))

    def _mending(self) -> Direction:
        """The least step that meets the equations."""
        return self._system.solve(0 * self._x, self._residual(self._x), 0 * self._u)

    def _residual(self, x: Floats) -> Floats:
        missed = self._structure.matrix @ x + self._problem.functions.at(self._u)[:-1]
        return np.asarray(-missed)

    def _meets_bare(self) -> bool:
        functions = self._problem.functions
        is_met = abs(functions.at(self._u)) <= _PATH.bare * functions.sizes_at(self._u)
        return bool(is_met[self._structure.bare].all())

    def _polished(self) -> Iterator[Point]:
        """The present point, if its matrices can take up what it misses of the equations."""
        x = self._x
        for _ in range(_SINGLE_POLISHING if self._structure.may_be_single else _POLISHING):
            x = x + self._system.scaling.unscale_primal(self._system.absorbed(self._residual(x)))
        if np.isfinite(x).all() and self._blocks.is_definite(x - _PATH.room * self._x):
            packed = np.zeros(self._problem.cone.dimension)
            packed[self._blocks.places] = x
            yield Point(self._u, packed, self._problem.cost(self._u))

    def _bend(self, way: Direction) -> Direction:
        """The second term of a curve: it solves for the products and for Mehrotra's term."""
        scaling = self._system.scaling
        dual = self._mu * self._blocks.identity / scaling.mean - scaling.point - way.x
        mehrotra = -self._blocks.symmetric_product(way.x, dual) / scaling.mean
        products = self._problem.functions.bend(way.u, way.u)[:-1]
        return self._system.solve(mehrotra, -products, 0 * way.u)

    def _best_move(self, way: Direction, bend: Direction, *, is_feasible: bool) -> _Move | None:
        """Along the curve, or along the line if that does better."""
        moves = [self._along(way, bend, is_feasible=is_feasible)]
        if moves[0] is None or moves[0].length < _PATH.enough:
            moves.append(self._along(way, None, is_feasible=is_feasible))
        return min(filter(None, moves), key=lambda move: move.merit, default=None)

    def _along(self, way: Direction, bend: Direction | None, *, is_feasible: bool) -> _Move | None:
        """The longest good step. What the products leave over goes into x, whatever its length."""
        system, functions = self._system, self._problem.functions
        centre = system.scaling.point
        if bend is None:
            u_terms, left = [way.u], {2: functions.bend(way.u, way.u)}
            x_terms = {1: way.x}
        else:
            u_terms = [way.u, bend.u]
            cross = functions.bend(way.u, bend.u) + functions.bend(bend.u, way.u)
            left = {3: cross, 4: functions.bend(bend.u, bend.u)}
            x_terms = {1: way.x, 2: bend.x}
        x_terms |= {power: system.absorbed(-rest[:-1]) for power, rest in left.items()}
        before = self._merit(self._u, centre, way)
        mended = 2 * abs(way.y @ self._residual(self._x))  # what undoing rounding errors may cost
        for length in _LENGTHS:
            x = centre + sum(length**power * term for power, term in x_terms.items())
            u = self._u + sum(length**power * term for power, term in enumerate(u_terms, 1))
            if self._structure.has_bare_products:
                u, x = self._retracted(u, x, 1 - length)
            if not (np.isfinite(x).all() and self._blocks.is_definite(x - _PATH.room * centre)):
                continue
            merit = self._merit(u, x, way) - before - length * mended if is_feasible else -length
            if merit < self._mu / 2:  # A step is primal and dual, so it may lose a little here.
                return _Move(merit, length, u, x, way, bend)
        return None

    def _retracted(self, u: Floats, scaled: Floats, left: float) -> tuple[Floats, Floats]:
        """A point nearby that misses the equations by only this share of the present residual.

        No matrix can take up what the products leave in a bare equation, so u has to move. The
        factors of the present point serve for that. If they do not, the point is NaN.
        """
        system, functions, bare = self._system, self._problem.functions, self._structure.bare
        allowed, last = left * self._residual(self._x), np.inf
        while True:
            made = self._structure.matrix @ system.scaling.unscale_primal(scaled)
            missed = -made - functions.at(u)[:-1] - allowed
            error = np.abs(missed[bare] / functions.sizes_at(u)[bare].clip(_TINY)).max()
            if not error < _PATH.contraction * last:
                return u, scaled * np.nan
            if error <= _PATH.bare / 2:
                return u, scaled
            step, last = system.solve(0 * scaled, missed, 0 * u), error
            u, scaled = u + step.u, scaled + step.x

    def _merit(self, u: Floats, scaled: Floats, way: Direction) -> float:
        """What the path minimises, with an exact penalty for the bare equations."""
        roots = (batches.cholesky(batch).diagonal(0, 1, 2) for batch in self._blocks.split(scaled))
        barrier = self._scaled_damping @ scaled - 2 * sum(np.log(root).sum() for root in roots)
        values, bare = self._problem.functions.at(u), self._structure.bare
        return float(values[-1] + self._mu * barrier + 2 * abs(way.y[bare]) @ abs(values[bare]))

    def _take(self, move: _Move) -> float:
        """Go there, and take the dual as far as it may go. Returns the length of its step."""
        scaling, adjoint = self._system.scaling, self._structure.adjoint
        self._u, self._x = move.u, scaling.unscale_primal(move.x)
        first = self._mu * self._damping - adjoint @ move.way.y - self._s
        second = 0 * first if move.bend is None else -adjoint @ move.bend.y
        for length in _LENGTHS:
            s = self._s + length * first + length**2 * second
            if self._blocks.is_definite(s - _PATH.room * self._s):
                self._s = s
                break
        _log.debug("%d: steps of %.2f and %.2f", self.steps, move.length, length)
        return float(length)


def _caution(jams: int) -> float:
    return _PATH.caution * 10.0 ** (jams - 1) if jams else 0.0
