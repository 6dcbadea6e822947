"""The plant as the design knows it: names, lifting and boxes, and perhaps its true dynamics."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import sympy as sp

from koopman_app.lab.errors import InputError
from koopman_app.lab.spec import formulas
from koopman_app.lab.spec.formulas import Vectorised
from koopman_app.lab.spec.reading import about, array_of, suggestion
from koopman_app.lab.spec.schema import Box, Tables
from koopman_app.paper import lemma1
from sosmodel.support import Floats

MAX_LIFTED_STATES = 30  # the condition's matrix grows with the square of this
# A step that has not settled with this many Runge-Kutta substeps counts if it is at least rough.
_MAX_SUBSTEPS = 4096
_ROUGH = 1e-6
_MEMORY_BOX = (-2.0, 2.0)  # A memory is scaled so that it reaches 1 in the log.


@dataclass(frozen=True, eq=False)
class Channel:
    """The states or the inputs: their names, box (one row each) and equilibrium."""

    names: tuple[str, ...]
    box: Floats
    equilibrium: Floats

    def __len__(self) -> int:
        return len(self.names)

    @property
    def symbols(self) -> tuple[sp.Symbol, ...]:
        """One SymPy symbol for each name."""
        return tuple(sp.Symbol(name) for name in self.names)

    @property
    def sides(self) -> Floats:
        """How far each signal may move below and above its equilibrium; never rounded up."""
        centre = self.equilibrium[:, None]
        distances: Floats = np.abs(self.box - centre)
        return np.where(centre == 0, distances, np.nextafter(distances, 0))

    @property
    def reach(self) -> Floats:
        """How far each signal may move from its equilibrium either way; never rounded up."""
        return np.asarray(self.sides.min(axis=1))

    def uniform(self, random: np.random.Generator, count: int) -> Floats:
        """Points drawn uniformly from the box."""
        return random.uniform(self.box[:, 0], self.box[:, 1], (count, len(self)))


@dataclass(frozen=True, eq=False)
class System:
    """A plant. The `lifting` is in deviations from the equilibrium, and all else in plant units.

    `periods` has one for each state that is an angle, by its number. With a `memory`, the last
    states are a controller's own, and that matrix times the deviations of all states and inputs is
    their next value. So a controller with memory is a static one for this larger plant.
    """

    states: Channel
    inputs: Channel
    lifting: tuple[sp.Expr, ...]
    sampling_time: float
    dynamics: tuple[sp.Expr, ...] | None = None
    periods: Mapping[int, float] = field(default_factory=dict)
    memory: Floats | None = None

    def __post_init__(self) -> None:
        x = self.states.symbols
        if self.lifting[: len(x)] != x:
            raise InputError(
                "system.lifting must start with the states, in order: "
                f"{', '.join(self.states.names)}"
            )
        for entry in self.lifting:
            value = entry.xreplace(dict.fromkeys(x, sp.S.Zero))
            if value != 0 and not value.equals(0):
                hint = f"subtract {value}" if value.is_finite else "it must be defined there"
                raise InputError(
                    f"system.lifting needs Phi(0) = 0, but {entry} is {value} at 0: {hint}"
                )
            if not entry.free_symbols or self.lifting.count(entry) > 1:
                raise InputError(
                    f"system.lifting has the entry {entry}, which is constant or repeated"
                )
        if self.dynamics is not None and len(self.dynamics) != len(x):
            raise InputError(f"system.dynamics needs one formula for each of the {len(x)} states")

    @cached_property
    def _lifting(self) -> Callable[[Floats], Floats]:
        return Vectorised(self.lifting, self.states.symbols)

    @cached_property
    def _dynamics(self) -> Callable[[Floats], Floats]:
        if self.dynamics is None:
            raise InputError("this needs the plant's equations, system.dynamics, in the spec")
        return Vectorised(self.dynamics, self.states.symbols + self.inputs.symbols)

    @cached_property
    def jacobian(self) -> sp.Matrix:
        """The lifting's Jacobian at the equilibrium."""
        x = [sp.Dummy(real=True) for _ in self.states.names]
        lifting = sp.Matrix(self.lifting).xreplace(dict(zip(self.states.symbols, x, strict=True)))
        jacobian = lifting.jacobian(x).subs(dict.fromkeys(x, 0))
        if not all(entry.is_real for entry in jacobian):
            raise InputError("system.lifting must be differentiable at the equilibrium")
        return jacobian

    @property
    def box(self) -> Floats:
        """One [low, high] for each state, and then for each input."""
        return np.vstack([self.states.box, self.inputs.box])

    @property
    def equilibrium(self) -> Floats:
        """The equilibrium of each state, and then of each input."""
        return np.concatenate([self.states.equilibrium, self.inputs.equilibrium])

    @property
    def names(self) -> tuple[str, ...]:
        """The name of each state, and then of each input."""
        return self.states.names + self.inputs.names

    @property
    def measured(self) -> int:
        """How many of the states are the plant's own, and no memory."""
        return len(self.states) - (0 if self.memory is None else len(self.memory))

    @property
    def rest(self) -> Floats:
        """The equilibrium without that of the memory."""
        return np.append(self.states.equilibrium[: self.measured], self.inputs.equilibrium)

    @property
    def column_names(self) -> tuple[str, ...]:
        """The columns of a table of samples: the states, the inputs, and each state's successor."""
        return self.names + tuple(f"{name}_next" for name in self.states.names)

    @property
    def lifted_symbols(self) -> tuple[sp.Symbol, ...]:
        """The symbols z1..zN, one for each entry of the lifting."""
        return tuple(sp.Symbol(f"z{k}") for k in range(1, len(self.lifting) + 1))

    def narrowed(self, box: Floats, lifting: tuple[sp.Expr, ...]) -> "System":
        """Return this plant with another lifting, on a `box` for its states and inputs."""
        n = len(self.states)
        states, inputs = replace(self.states, box=box[:n]), replace(self.inputs, box=box[n:])
        return replace(self, states=states, inputs=inputs, lifting=lifting)

    def resting_at(self, equilibrium: Floats) -> "System":
        """Return this plant about another `equilibrium` of its states and inputs."""
        n = len(self.states)
        states = replace(self.states, equilibrium=equilibrium[:n])
        inputs = replace(self.inputs, equilibrium=equilibrium[n:])
        return replace(self, states=states, inputs=inputs)

    def remembering(self, memory: Floats | None) -> "System":
        """Return this plant with the states of a `memory`, which rest at 0; and with no lifting."""
        if memory is None:
            return self
        prefix, count = "m", len(memory)
        while any(re.fullmatch(rf"{prefix}\d+", name) for name in self.names):
            prefix += "_"
        states = Channel(
            (*self.states.names, *(f"{prefix}{k + 1}" for k in range(count))),
            np.vstack([self.states.box, np.tile(_MEMORY_BOX, (count, 1))]),
            np.append(self.states.equilibrium, np.zeros(count)),
        )
        dynamics = self.dynamics and (*self.dynamics, *[sp.S.Zero] * count)
        return replace(
            self, states=states, lifting=states.symbols, dynamics=dynamics, memory=memory
        )

    def deviations(self, x: Floats, u: Floats) -> Floats:
        """States and inputs side by side in the last axis, less their equilibrium."""
        return np.concatenate([x, u], axis=-1) - self.equilibrium

    def next_memory(self, x: Floats, u: Floats) -> Floats:
        """The memory one sample later, for states and inputs in the last axis."""
        deviations = self.deviations(x, u)
        return deviations[..., :0] if self.memory is None else deviations @ self.memory.T

    def with_memory_rows(self, model: Floats) -> Floats:
        """A model's rows on `regressors`, and below them the exact ones of the memory."""
        if self.memory is None:
            return model
        bilinear_terms = model.shape[1] - len(self.names)
        return np.vstack([model, np.pad(self.memory, ((0, 0), (0, bilinear_terms)))])

    def wrapped(self, x: Floats, near: Floats) -> Floats:
        """The states, with each angle moved by whole turns to lie nearest to that of `near`."""
        x = x.copy()
        for k, period in self.periods.items():
            x[..., k] -= period * np.round((x[..., k] - near[..., k]) / period)
        return x

    def lift(self, x: Floats) -> Floats:
        """z = Phi(x) for states in the last axis."""
        return self._lifting(np.asarray(x, dtype=float) - self.states.equilibrium)

    def regressors(self, x: Floats, u: Floats) -> Floats:
        """The rows w = [z, u, u kron z]."""
        return lemma1.regressors(self.lift(x), u - self.inputs.equilibrium)

    def regressor_names(self) -> list[str]:
        """What each column of `regressors` is."""
        z = [f"({entry})" if entry.is_Add else str(entry) for entry in self.lifting]
        return [*z, *self.inputs.names, *(f"{u}*{entry}" for u in self.inputs.names for entry in z)]

    def linearisation(self, model: Floats) -> tuple[Floats, Floats]:
        """A and B of ``x+ = A x + B u`` at the equilibrium, for a model's rows on `regressors`."""
        model = self.with_memory_rows(model)
        lifted = len(self.lifting)
        A = model[:, :lifted] @ np.array(self.jacobian, dtype=float)
        return A, model[:, lifted : lifted + len(self.inputs)]

    def step(self, x: Floats, u: Floats, tolerance: float = 1e-11) -> Floats:
        """The true plant's state after one sampling interval under a held input.

        Runge-Kutta steps are halved until every row agrees to this share of its own size.
        SciPy's integrators control a mean error over all rows, and fail for all if one diverges.
        """
        substeps = 2
        coarse = self._integrate(x, u, 1)
        while True:
            fine = self._integrate(x, u, substeps)
            size = np.abs(np.hstack([x, fine])).max(axis=1, keepdims=True)
            with np.errstate(all="ignore"):
                change = np.abs(fine - coarse)
                is_settled = (change <= tolerance * size).all(axis=1)
            if (is_settled | ~np.isfinite(x).all(axis=1)).all():
                return fine
            if substeps == _MAX_SUBSTEPS:
                is_close = (change <= _ROUGH * size).all(axis=1, keepdims=True)
                return np.where(is_close, fine, np.nan)
            substeps *= 2
            coarse = fine

    def _integrate(self, x: Floats, u: Floats, substeps: int) -> Floats:
        h, memory = self.sampling_time / substeps, self.next_memory(x, u)
        with np.errstate(all="ignore"):
            for _ in range(substeps):
                a = self._dynamics(np.hstack([x, u]))
                b = self._dynamics(np.hstack([x + h / 2 * a, u]))
                c = self._dynamics(np.hstack([x + h / 2 * b, u]))
                x = x + h / 6 * (a + 2 * b + 2 * c + self._dynamics(np.hstack([x + h * c, u])))
        return np.hstack([x[:, : self.measured], memory])


def system_of(tables: Tables) -> System:
    """Build the plant from a spec's tables."""
    table = tables.system
    states = _channel("state", table.states, table.state_box, table.state_equilibrium)
    inputs = _channel("input", table.inputs, table.input_box, table.input_equilibrium)
    names = states.names + inputs.names
    columns = [*names, *(f"{name}_next" for name in states.names)]
    if repeated := [name for name in columns if columns.count(name) > 1]:
        raise InputError(
            f"the name {repeated[0]!r} is used twice among the states, inputs and successors"
        )

    if table.lifting is None and not tables.residual.from_data:
        raise InputError("system.lifting is missing")
    lifting = _formulas("system.lifting", table.lifting, states.names) or states.symbols
    if len(lifting) > MAX_LIFTED_STATES:
        raise InputError(
            f"system.lifting has {len(lifting)} entries; the limit is {MAX_LIFTED_STATES}"
        )
    dynamics = _formulas("system.dynamics", table.dynamics, names)
    periods = _periods(table.periods or {}, states)
    return System(states, inputs, lifting, table.sampling_time, dynamics, periods)


def _periods(by_name: Mapping[str, float], states: Channel) -> dict[int, float]:
    for name, period in by_name.items():
        if name not in states.names:
            hint = suggestion(name, states.names)
            raise InputError(f"system.periods names {name!r}, which is no state; {hint}")
        if states.sides[states.names.index(name)].max() > period / 2:
            raise InputError(
                f"system.state_box of {name} must stay within half a period of its equilibrium"
            )
    return {states.names.index(name): period for name, period in by_name.items()}


def _channel(kind: str, names: list[str], limits: Box, rest: list[float] | None) -> Channel:
    with about(f"system.{kind}s"):
        for name in names:
            formulas.check_name(name)
    box = array_of(f"system.{kind}_box", limits, (len(names), 2))
    equilibrium: Floats = np.zeros(len(names))
    if rest is not None:
        equilibrium = array_of(f"system.{kind}_equilibrium", rest, (len(names),))
    for name, (low, high), centre in zip(names, box, equilibrium, strict=True):
        if not low < centre < high:
            raise InputError(
                f"system.{kind}_box of {name} is [{low:g}, {high:g}], which must hold the "
                f"equilibrium {centre:g} strictly inside (see system.{kind}_equilibrium)"
            )
    return Channel(tuple(names), box, equilibrium)


def _formulas(
    path: str, texts: list[str] | None, names: tuple[str, ...]
) -> tuple[sp.Expr, ...] | None:
    if texts is None:
        return None
    with about(path):
        return tuple(formulas.parse(text, names) for text in texts)
