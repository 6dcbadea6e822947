"""The certified controller: a function, formulas, and its closed loop with the plant."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from koopman_app.lab.errors import InputError
from koopman_app.lab.results.c_source import c_source
from koopman_app.lab.results.law import Law, weighted_text
from koopman_app.lab.spec.formulas import Vectorised, to_text
from sosmodel.support import Bools, Floats, at_least, at_most

if TYPE_CHECKING:
    import control

_VOLUME_POINTS = 100_000  # gives the volume to within about 1%
_INWARDS = 0.99  # one step from the box towards the set's edge


@dataclass(frozen=True, eq=False)
class Trajectory:
    """A sampled-data run. ``u[k]`` is held from ``t[k]`` to ``t[k + 1]``, and `V` is at each t."""

    t: Floats
    x: Floats
    u: Floats
    V: Floats


@dataclass(frozen=True, eq=False, repr=False)
class Controller(Law):
    """The feedback ``u = K xi / d`` with the Lyapunov function ``V = xi' P xi``.

    xi is the state for the state condition and the lifted state otherwise, measured from the
    equilibrium. K is the sum of ``gains[k]`` times the monomial ``exponents[k]``, in the lifted
    state for the global condition and in the state otherwise. With a `lean` q, V is divided
    by ``(1 + q' xi)^2``, and its sets are ellipsoids off centre. These very floats are what is
    proved: on {V <= level}, x and u stay in their boxes and V+ <= max(contraction * V, floor).

    `spec.system` has the equilibrium that was fitted, if any. A controller with `memory` has that
    as its last states: pass the measured states and then the memory, and `remember` gives the next
    memory. Under a bound for each row, `assumption` is what the proof takes for granted.

    Examples
    --------
    >>> controller = result.controller
    >>> state = [0.1]
    >>> bool(controller.certifies(state)), bool(controller(state)[0] < 0)
    (True, True)
    """

    def __call__(self, x: ArrayLike) -> Floats:
        """The inputs for states in the last axis, in plant units.

        They saturate at the input box, as the C source does, and rest at their equilibrium where
        the law has no value. In the certified set neither happens.
        """
        inputs = self.spec.system.inputs
        wanted = inputs.equilibrium + self.of_lifted(self._lift(x))
        return np.where(np.isnan(wanted), inputs.equilibrium, np.clip(wanted, *inputs.box.T))

    def remember(self, x: ArrayLike, u: ArrayLike) -> Floats:
        """The next memory, from the states with their memory and the inputs that were applied.

        It starts at 0. Call this in every sample, also while another controller is in charge.

        >>> result.controller.remember([0.1], [-0.3]).shape  # This one is static.
        (0,)
        """
        return self.spec.system.next_memory(self._states(x), np.asarray(u, dtype=float))

    def of_lifted(self, z: Floats) -> Floats:
        """``K xi / d`` for any lifted states, whether or not a state lifts to them."""
        monomials = np.prod(z[..., None, : self.exponents.shape[1]] ** self.exponents, axis=-1)
        numerator = np.einsum("...k,kij,...j->...i", monomials, self.gains, z[..., : len(self.P)])
        return np.asarray(numerator / self._denominator(z))

    def lyapunov(self, x: ArrayLike) -> Floats:
        """V for states in the last axis."""
        xi = self._lift(x)[..., : len(self.P)]
        V = np.einsum("...i,ij,...j->...", xi, self.P, xi)
        with np.errstate(divide="ignore"):
            return np.asarray(V if self.lean is None else V / (1 + xi @ self.lean) ** 2)

    def certifies(self, x: ArrayLike) -> Bools:
        """Whether each state lies in the certified set."""
        return self.lyapunov(x) <= self.level

    @property
    def extent(self) -> Floats:
        """Half-widths of a box around the equilibrium that holds the certified set."""
        return np.asarray(self._sides.max(axis=1))

    @property
    def box(self) -> Floats:
        """A [low, high] for each state that holds the certified set."""
        return np.asarray(self.spec.system.states.equilibrium[:, None] + self._sides * [-1, 1])

    @property
    def volume(self) -> float:
        """The certified set's volume; a Monte Carlo estimate if V is in the lifted state.

        With a memory, it is that of the measured states which some value of the memory certifies.
        """
        if len(self.P) == len(self.spec.system.states):
            n = self.spec.system.measured
            shape = ellipsoid(self.level * np.linalg.inv(self.P), self.lean)[1][:n, :n]
            return float(np.pi ** (n / 2) / math.gamma(n / 2 + 1) * np.sqrt(np.linalg.det(shape)))
        return len(self.points(_VOLUME_POINTS)) / _VOLUME_POINTS * float(np.prod(2 * self.extent))

    def points(self, count: int) -> Floats:
        """The certified ones among `count` seeded uniform points within `extent`."""
        offsets = np.random.default_rng(0).uniform(-1, 1, (count, len(self.extent))) * self.extent
        x = self.spec.system.states.equilibrium + offsets
        return np.asarray(x[self.certifies(x)])

    def edge_points(self, count: int) -> Floats:
        """Seeded certified states near the set's boundary, however thin the set is."""
        centre = self.spec.system.states.equilibrium
        offsets = np.random.default_rng(0).normal(size=(count, len(centre))) * self.extent
        offsets /= np.abs(offsets / self.extent).max(axis=1, keepdims=True)
        while (outside := ~self.certifies(centre + offsets)).any():
            offsets[outside] *= _INWARDS
        return np.asarray(centre + offsets)

    def simulate(
        self, x0: ArrayLike, steps: int, *, tolerance: float = 1e-11, on_model: bool = False
    ) -> Trajectory:
        """The true plant under sample and hold (the paper's Theorem 2), from one or more states.

        Each step is integrated to about this relative `tolerance`. With `on_model`, the model that
        was fitted to the samples stands for the plant, which needs no system.dynamics. If `x0` has
        only the measured states, a memory starts where V is least.
        """
        system, start = self.spec.system, self._states(with_best_memory(self, x0))
        step = self._model_step if on_model else partial(system.step, tolerance=tolerance)
        states = [start.reshape(-1, start.shape[-1])]
        with np.errstate(all="ignore"):
            for _ in range(steps):
                states.append(step(states[-1], self(states[-1])))
            x = np.array(states).reshape(steps + 1, *start.shape)
            return Trajectory(
                system.sampling_time * np.arange(steps + 1), x, self(x[:-1]), self.lyapunov(x)
            )

    @cached_property
    def formulas(self) -> tuple[str, ...]:
        """Each input as a formula in the state names, which SymPy can read."""
        system, z = self.spec.system, self._lifted_text
        terms = []
        for row in self.exponents.tolist():
            powers = [z[k] if e == 1 else f"{z[k]}**{e}" for k, e in enumerate(row) if e]
            terms += ["*".join([*powers, entry]) for entry in z[: len(self.P)]]
        images = dict(zip(system.lifted_symbols, self._lifted, strict=True))
        denominator = self.spec.design.denominator.xreplace(images)
        texts = []
        for row, offset in enumerate(system.inputs.equilibrium.tolist()):
            text = weighted_text(self.gains[:, row].ravel(), terms)
            text = text if denominator == 1 else f"({text})/({to_text(denominator)})"
            texts.append(f"{offset!r} + ({text})" if offset else text)
        return tuple(texts)

    @cached_property
    def memory(self) -> dict[str, str]:
        """For each state of the memory, by its name, the formula for its next value."""
        system = self.spec.system
        if system.memory is None:
            return {}
        inputs = zip(system.inputs.symbols, system.inputs.equilibrium, strict=True)
        signals = [*self._lifted_text, *(_factor(u - sp.Rational(at)) for u, at in inputs)]
        texts = (weighted_text(row, signals) for row in system.memory)
        return dict(zip(system.states.names[system.measured :], texts, strict=True))

    @cached_property
    def lyapunov_formula(self) -> str:
        """V as a formula in the state names."""
        z, (i, j) = self._lifted_text, np.triu_indices(len(self.P))
        factors = [f"{z[a]}**2" if a == b else f"{z[a]}*{z[b]}" for a, b in zip(i, j, strict=True)]
        text = weighted_text(np.where(i == j, 1, 2) * self.P[i, j], factors)
        if self.lean is None:
            return text
        scale = weighted_text(np.append(1.0, self.lean), ["", *z[: len(self.P)]])
        return f"({text})/({scale})**2"

    def to_c(self, name: str = "controller") -> str:
        """C99 source that needs only math.h. Its first comment says how to call it.

        ``name_step`` saturates, gives V, and reports a state outside the certified set and a
        prediction error beyond its bound. A static controller also has the plain function
        ``void name(const double x[], double u[])``, which saturates too.
        """
        return c_source(self, name)

    def to_control(self, name: str = "controller") -> "control.NonlinearIOSystem":
        """A python-control system from the measured states to the inputs, with the sampling time.

        Its states are the memory, if there is one.
        Connect it to a discrete-time plant. python-control interpolates a continuous plant's
        inputs linearly between time points, and the certificate is about a held input.
        """
        try:
            import control
        except ImportError:
            raise InputError("this needs python-control; install the 'control' extra") from None
        system = self.spec.system

        def output(_time: float, memory: Floats, x: Floats, _parameters: object) -> Floats:
            return self(np.append(x, memory))

        def update(time: float, memory: Floats, x: Floats, parameters: object) -> Floats:
            return self.remember(np.append(x, memory), output(time, memory, x, parameters))

        return control.nlsys(
            update if self.memory else None,
            output,
            states=list(self.memory) or None,
            inputs=list(system.states.names[: system.measured]),
            outputs=list(system.inputs.names),
            dt=system.sampling_time,
            name=name,
        )

    def __repr__(self) -> str:
        contraction = contraction_text(self.contraction)
        floor = f", floor {at_least(self.floor, 3):g}" if self.floor else ""
        return f"<Controller: level {at_most(self.level):g}, contraction {contraction}{floor}>"

    @cached_property
    def _sides(self) -> Floats:
        """How far the certified set may reach below and above the equilibrium, for each state."""
        sides = sides_of(*ellipsoid(self.level * np.linalg.inv(self.P), self.lean))
        return sides[: len(self.spec.system.states)]

    @cached_property
    def _denominator(self) -> Callable[[Floats], Floats]:
        return Vectorised([self.spec.design.denominator], self.spec.system.lifted_symbols)

    @cached_property
    def _lifted(self) -> list[sp.Expr]:
        states = self.spec.system.states
        shifts = {
            x: x - sp.Rational(at) for x, at in zip(states.symbols, states.equilibrium, strict=True)
        }
        return [entry.xreplace(shifts) for entry in self.spec.system.lifting]

    @cached_property
    def _lifted_text(self) -> list[str]:
        return list(map(_factor, self._lifted))

    def _model_step(self, x: Floats, u: Floats) -> Floats:
        if self.assumption is None or self.assumption.model is None:
            raise InputError("on_model needs residual.from_data, with no residual.offset")
        system = self.assumption.bound.system
        model = system.with_memory_rows(self.assumption.model)
        return np.asarray(system.states.equilibrium + system.regressors(x, u) @ model.T)

    def _states(self, x: ArrayLike) -> Floats:
        states, array = self.spec.system.states, np.asarray(x, dtype=float)
        if array.shape[-1:] != (len(states),):
            if len(states) > 1:
                raise InputError(
                    f"the last axis must hold the {len(states)} states {', '.join(states.names)}, "
                    f"got the shape {array.shape}"
                )
            array = array[..., None]
        return self.spec.system.wrapped(array, near=states.equilibrium)

    def _lift(self, x: ArrayLike) -> Floats:
        return self.spec.system.lift(self._states(x))


def contraction_text(contraction: float) -> str:
    """A contraction rounded up, with enough digits to tell it from 1."""
    roundings = (at_least(contraction, digits) for digits in range(8, 18))
    return repr(next((value for value in roundings if value < 1), contraction))


def with_best_memory(controller: Controller, x: ArrayLike) -> ArrayLike:
    """Measured states with the memory at which V is least. Whole states stay as they are."""
    system, P = controller.spec.system, controller.P
    given, n = np.atleast_1d(np.asarray(x, dtype=float)), system.measured
    if system.memory is None or given.shape[-1] != n:
        return x
    centre = system.states.equilibrium[:n]
    deviations = system.wrapped(given, near=centre) - centre
    return np.concatenate([given, deviations @ -np.linalg.solve(P[n:, n:], P[n:, :n]).T], axis=-1)


def ellipsoid(H: Floats, lean: ArrayLike | None) -> tuple[Floats, Floats]:
    """c and E for which ``x' H^-1 x <= (1 + lean' x)^2`` is ``(x - c)' E^-1 (x - c) <= 1``."""
    q = np.zeros(len(H)) if lean is None else np.asarray(lean)
    rest = 1 - q @ H @ q
    centre = H @ q / rest
    return centre, H / rest + np.outer(centre, centre)


def sides_of(centre: Floats, shape: Floats) -> Floats:
    """How far the `ellipsoid` with this c and E reaches below and above 0, on each axis."""
    return np.asarray(np.sqrt(shape.diagonal())[:, None] + centre[:, None] * [-1, 1])


def _factor(expression: sp.Expr) -> str:
    """Text that can be multiplied."""
    text = to_text(expression)
    return text if expression.is_Symbol or expression.is_Function else f"({text})"
