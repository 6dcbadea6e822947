"""The certified controller: a function, formulas, and its closed loop with the plant."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from koopman_app.errors import InputError
from koopman_app.results.c_source import c_function
from koopman_app.rounding import at_least, at_most, contraction_text
from koopman_app.spec.formulas import Vectorised, to_text
from koopman_app.spec.spec import Spec
from sosmodel.support import Bools, Floats, Ints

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
class Controller:
    """The feedback ``u = K xi / d`` with the Lyapunov function ``V = xi' P xi``.

    xi is the state for the state condition and the lifted state otherwise, measured from the
    equilibrium. K is the sum of ``gains[k]`` times the monomial ``exponents[k]``, in the lifted
    state for the global condition and in the state otherwise. With a `lean` q, V is divided
    by ``(1 + q' xi)^2``, and its sets are ellipsoids off centre. These very floats are what is
    proved: on {V <= level}, x and u stay in their boxes and V+ <= max(contraction * V, floor).

    Examples
    --------
    >>> controller = result.controller
    >>> state = [0.1]
    >>> bool(controller.certifies(state)), bool(controller(state)[0] < 0)
    (True, True)
    """

    spec: Spec
    P: Floats
    exponents: Ints
    gains: Floats
    level: float
    contraction: float
    rho: float | None = None
    lean: Floats | None = None
    floor: float = 0.0

    def __call__(self, x: ArrayLike) -> Floats:
        """The inputs for states in the last axis, in plant units. It does not saturate."""
        return np.asarray(self.spec.system.inputs.equilibrium + self.of_lifted(self._lift(x)))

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
        return np.asarray(np.abs(self._sides).max(axis=1))

    @property
    def box(self) -> Floats:
        """A [low, high] for each state that holds the certified set."""
        return np.asarray(self.spec.system.states.equilibrium[:, None] + self._sides)

    @property
    def volume(self) -> float:
        """The certified set's volume; a Monte Carlo estimate if V is in the lifted state."""
        if len(self.P) == (n := len(self.spec.system.states)):
            _, shape = ellipsoid(self.level * np.linalg.inv(self.P), self.lean)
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

    def simulate(self, x0: ArrayLike, steps: int, *, tolerance: float = 1e-11) -> Trajectory:
        """The true plant under sample and hold (the paper's Theorem 2), from one or more states.

        Each step is integrated to about this relative `tolerance`.
        """
        system, start = self.spec.system, self._states(x0)
        states = [start.reshape(-1, start.shape[-1])]
        with np.errstate(all="ignore"):
            for _ in range(steps):
                states.append(system.step(states[-1], self(states[-1]), tolerance))
            x = np.array(states).reshape(steps + 1, *start.shape)
            return Trajectory(
                system.sampling_time * np.arange(steps + 1), x, self(x[:-1]), self.lyapunov(x)
            )

    @cached_property
    def formulas(self) -> tuple[str, ...]:
        """Each input as a formula in the state names, which SymPy can read."""
        system, z = self.spec.system, self._lifted_text
        factors = [
            "".join(f"*{z[k]}" + f"**{e}" * (e > 1) for k, e in enumerate(row) if e)
            for row in self.exponents.tolist()
        ]
        images = dict(zip(system.lifted_symbols, self._lifted, strict=True))
        denominator = self.spec.design.denominator.xreplace(images)
        texts = []
        for row, offset in enumerate(system.inputs.equilibrium.tolist()):
            text = _sum(
                self.gains[:, row].ravel(),
                [f"{factor}*{z[j]}" for factor in factors for j in range(len(self.P))],
            )
            text = text if denominator == 1 else f"({text})/({to_text(denominator)})"
            texts.append(f"{offset!r} + ({text})" if offset else text)
        return tuple(texts)

    @cached_property
    def lyapunov_formula(self) -> str:
        """V as a formula in the state names."""
        z, (i, j) = self._lifted_text, np.triu_indices(len(self.P))
        factors = [
            f"*{z[a]}**2" if a == b else f"*{z[a]}*{z[b]}" for a, b in zip(i, j, strict=True)
        ]
        text = _sum(np.where(i == j, 1, 2) * self.P[i, j], factors)
        if self.lean is None:
            return text
        scale = _sum(np.append(1.0, self.lean), ["", *(f"*{entry}" for entry in z[: len(self.P)])])
        return f"({text})/({scale})**2"

    def to_c(self, name: str = "controller") -> str:
        """One C99 function, ``void name(const double x[], double u[])``, that needs only math.h."""
        return c_function(self.spec, self.exponents, self.gains, self.level, name)

    def to_control(self, name: str = "controller") -> "control.NonlinearIOSystem":
        """A static python-control system from the states to the inputs, with the sampling time.

        Connect it to a discrete-time plant. python-control interpolates a continuous plant's
        inputs linearly between time points, and the certificate is about a held input.
        """
        try:
            import control
        except ImportError:
            raise InputError("this needs python-control; install the 'control' extra") from None
        system = self.spec.system
        return control.nlsys(
            None,
            lambda _time, _state, x, _parameters: self(x),
            inputs=list(system.states.names),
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
        centre, shape = ellipsoid(self.level * np.linalg.inv(self.P), self.lean)
        ends = centre[:, None] + np.sqrt(shape.diagonal())[:, None] * [-1, 1]
        return np.asarray(ends[: len(self.spec.system.states)])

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
        return [
            to_text(e) if e.is_Symbol or e.is_Function else f"({to_text(e)})" for e in self._lifted
        ]

    def _states(self, x: ArrayLike) -> Floats:
        array, n = np.asarray(x, dtype=float), len(self.spec.system.states)
        if array.shape[-1:] != (n,):
            if n > 1:
                raise InputError(
                    f"the last axis must hold the {n} states, got the shape {array.shape}"
                )
            return array[..., None]
        return array

    def _lift(self, x: ArrayLike) -> Floats:
        return self.spec.system.lift(self._states(x))


def ellipsoid(H: Floats, lean: ArrayLike | None) -> tuple[Floats, Floats]:
    """c and E for which ``x' H^-1 x <= (1 + lean' x)^2`` is ``(x - c)' E^-1 (x - c) <= 1``."""
    q = np.zeros(len(H)) if lean is None else np.asarray(lean)
    centre = H @ q / (rest := 1 - q @ H @ q)
    return centre, H / rest + np.outer(centre, centre)


def _sum(coefficients: Floats, factors: Sequence[str]) -> str:
    """Written by hand, since SymPy would round while multiplying floats into brackets."""
    pairs = zip(coefficients.tolist(), factors, strict=True)
    terms = [f"{'-' if c < 0 else '+'} {abs(c)!r}{factor}" for c, factor in pairs if c]
    text = " ".join(terms).removeprefix("+ ")
    return f"-{text[2:]}" if text.startswith("-") else text or "0"
