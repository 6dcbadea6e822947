"""The global, regional and state conditions: their indeterminates, sets and unknowns."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp

import sosmodel as sm
from koopman_app.arrays import Floats, Ints
from koopman_app.conditions.lopsided import leaning
from koopman_app.errors import InputError
from koopman_app.paper.condition10 import Blocks, Multipliers, Rate, decrease_blocks
from koopman_app.paper.lemma1 import Sigma
from koopman_app.spec.spec import Spec, lifted_symbols


@dataclass(frozen=True)
class Plan:
    """The degrees of L, the multipliers and the lifting's enclosure; the region's half-widths.

    The global condition has no region and no enclosure. For a lopsided set, the region reaches
    `low` below the equilibrium, and `lean` and `stretch` are q and a of `lopsided`. A search may
    allow only a share of the `inputs`; a proof has that in its assumption's box.
    """

    degree: int
    multiplier_degree: int
    enclosure_degree: int = 0
    region: tuple[float, ...] | None = None
    low: tuple[float, ...] | None = None
    lean: tuple[float, ...] | None = None
    stretch: float = 1.0
    inputs: float = 1.0

    @property
    def sides(self) -> Floats:
        """How far the region reaches below and above the equilibrium, for each state."""
        return np.column_stack([self.low or self.region or (), self.region or ()])


def printed_plan(spec: Spec) -> Plan:
    """The degrees of Theorem 1."""
    return Plan(2 * spec.design.alpha - 1, 2 * spec.design.alpha)


@dataclass(frozen=True, eq=False)
class Formulation:
    """The known polynomials of a condition.

    L and the multipliers are polynomials in `arguments`: z for the global condition, else x. The
    `indeterminates` add the enclosure's error terms. `lifted` is ``Phi(x)`` as ``lifted @ x``.
    """

    spec: Spec
    plan: Plan
    arguments: tuple[sp.Symbol, ...]
    indeterminates: tuple[sp.Symbol, ...]
    z: sm.PolyMatrix
    Z: sm.PolyMatrix
    d: sm.PolyMatrix
    lifted: sm.PolyMatrix | None = None
    domain: tuple[sp.Basic, ...] = ()

    @property
    def size(self) -> int:
        """The size of H."""
        return self.Z.shape[1]

    @property
    def is_global(self) -> bool:
        """Whether this is condition (10) as printed."""
        return self.spec.design.condition == "global" and bool(self.arguments)

    @property
    def sides(self) -> Floats:
        """How far the certified set may reach below and above the equilibrium."""
        sides = self.spec.system.states.sides
        return sides if self.plan.region is None else np.minimum(self.plan.sides, sides)

    @property
    def q(self) -> sm.PolyMatrix:
        """The lean, as a column."""
        return sm.PolyMatrix(self.plan.lean) if self.plan.lean else sm.zeros(self.size, 1)

    @property
    def T(self) -> sm.PolyMatrix:
        """``R / stretch`` of `lopsided`."""
        if not self.plan.lean:
            return sm.eye(self.size)
        R = sm.eye(self.size) + sm.PolyMatrix(self.arguments) @ self.q.T
        return sm.PolyMatrix(R / sp.Rational(self.plan.stretch))

    def gain(self, program: sm.Program, name: str = "L") -> sm.PolyMatrix:
        """Declare L."""
        shape = (len(self.spec.system.inputs), self.size)
        return program.polynomial_matrix(name, shape, self.plan.degree, symbols=self.arguments)

    def multipliers(self, program: sm.Program, count: int, suffix: str = "") -> Multipliers:
        """Declare tau, g_x and g_u."""
        degree, symbols = self.plan.multiplier_degree, self.arguments
        tau = program.sos_polynomials(f"tau{suffix}", count, degree, symbols=symbols)
        if self.spec.design.condition == "global":
            g = program.polynomial(f"g{suffix}", degree, symbols=symbols)
            if self.is_global:
                program.require_sos(g, strict=True, name="g")
            return Multipliers(tau, g / 2, g / 2)
        g_x = program.polynomial(f"g_x{suffix}", degree, symbols=symbols)
        g_u = program.polynomial(f"g_u{suffix}", degree, symbols=symbols)
        return Multipliers(tau, g_x * self.d, g_u * self.d)

    def blocks(
        self, sigma: Sigma, samples: Ints, H: sm.PolyMatrix, L: sm.PolyMatrix,
        multipliers: Multipliers, rate: Rate,
    ) -> Blocks:  # fmt: skip
        """The decrease matrix F on these samples, as printed."""
        c_x, c_u = sp.Rational(sigma.bounds.c_x), sp.Rational(sigma.bounds.c_u)
        N, denominator = sigma.matrices(samples, self.size)
        multipliers = multipliers._replace(tau=multipliers.tau / denominator)
        F = decrease_blocks(
            H=H, L=L, d=self.d, multipliers=multipliers, rate=rate,
            N=N, c_x=c_x, c_u=c_u, z=self.z, Z=self.Z,
        )  # fmt: skip
        return leaning(F, H=H, d=self.d, T=self.T) if self.plan.lean else F


def formulate(spec: Spec, plan: Plan) -> Formulation:
    """The spec's condition under a plan."""
    system, z = spec.system, lifted_symbols(spec.system)
    d, identity = sm.PolyMatrix(spec.design.denominator), sm.eye(len(z))
    if not (
        plan.stretch >= 1
        if plan.lean and not spec.design.symmetric
        else plan.stretch == 1 and not plan.lean
    ):
        raise InputError("a lean needs a stretch of at least 1, and a set that may be lopsided")
    if spec.design.condition == "global":
        if plan.region is not None:
            raise InputError("the global condition takes no region")
        return Formulation(spec, plan, z, z, sm.PolyMatrix(z), identity, d)
    if plan.region is None or len(plan.region) != len(system.states) or not plan.sides.min() > 0:
        raise InputError("a region is one positive half-width for each state")

    x, lifting = _renamed_lifting(spec)
    box = {symbol: (-low, high) for symbol, (low, high) in zip(x, plan.sides.tolist(), strict=True)}
    enclosure = sm.enclose(lifting, box, plan.enclosure_degree)
    lifted = factor(enclosure.polynomial, x, system.lifting)
    Z = lifted if spec.design.condition == "state" else identity
    d = d.subs(dict(zip(z, enclosure.polynomial, strict=True)))
    return Formulation(
        spec, plan, x, x + enclosure.errors, lifted @ x, Z, d, lifted, enclosure.domain
    )


def at_point(spec: Spec, point: Sequence[sp.Rational] = ()) -> Formulation:
    """The condition at one value of its arguments, by default 0: an LMI that every degree needs.

    The denominator is positive, so it can be divided out.
    """
    system, (x, lifting) = spec.system, _renamed_lifting(spec)
    Z = sm.eye(len(lifting))
    if not any(point):
        z = sm.zeros(len(lifting), 1)
        Z = sm.PolyMatrix(system.jacobian) if spec.design.condition == "state" else Z
    elif spec.design.condition == "global":
        z = sm.PolyMatrix(point)
    else:
        values = dict(zip(x, point, strict=True))
        z = sm.PolyMatrix(lifting.subs(values))
        if spec.design.condition == "state":
            Z = sm.PolyMatrix(_columns_at(lifting, values))
    return Formulation(spec, Plan(0, 0), (), (), z, Z, sm.PolyMatrix(1))


def factor(
    polynomials: sp.Matrix, x: Sequence[sp.Symbol], shown: Sequence[sp.Expr]
) -> sm.PolyMatrix:
    """Z with ``Z @ x == polynomials``: column k takes the terms whose first state is x_k."""
    columns, rest = _columns(polynomials, x)
    for entry, left_over in zip(shown, rest, strict=True):
        if left_over != 0:
            raise sm.ModelError(
                f"{entry} is not smooth enough at the equilibrium to be written as Z(x) x"
            )
    return sm.PolyMatrix(columns)


def _columns(entries: sp.Matrix, x: Sequence[sp.Symbol]) -> tuple[sp.Matrix, sp.Matrix]:
    columns = []
    for symbol in x:
        without = entries.subs(symbol, 0)
        columns.append(((entries - without) / symbol).expand())
        entries = without
    return sp.Matrix.hstack(*columns), entries


def _columns_at(lifting: sp.Matrix, values: dict[sp.Symbol, sp.Rational]) -> sp.Matrix:
    """A value that Z takes at this state under every enclosure."""
    mixed = [f for f in lifting.atoms(sp.Function, sp.Pow) if len(f.free_symbols) > 1]
    if not all(values.values()) or not all(f.is_polynomial() for f in mixed):
        raise InputError("here the value of Z(x) depends on the enclosure")
    return _columns(lifting, list(values))[0].subs(values)


def _renamed_lifting(spec: Spec) -> tuple[tuple[sp.Symbol, ...], sp.Matrix]:
    """In fresh symbols, so that no state's name can clash with that of an unknown."""
    states = spec.system.states.symbols
    x = tuple(sp.symbols(f"x1:{len(states) + 1}"))
    return x, sp.Matrix(spec.system.lifting).xreplace(dict(zip(states, x, strict=True)))
