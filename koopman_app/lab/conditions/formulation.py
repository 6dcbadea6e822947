"""A spec's condition under a plan: its indeterminates, its set, and its known polynomials."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
import sympy as sp

import sosmodel as sm
from koopman_app.lab.conditions.factoring import factor, factor_at
from koopman_app.lab.conditions.lopsided import leaning
from koopman_app.lab.conditions.regional import Multipliers, Rate, regional_blocks
from koopman_app.lab.errors import InputError
from koopman_app.lab.spec.spec import Spec, norm_bound_of
from koopman_app.paper import condition10
from koopman_app.paper.condition10 import Blocks
from sosmodel.support import Floats


@dataclass(frozen=True)
class Plan:
    """The degrees and the region of one program.

    Attributes
    ----------
    degree, multiplier_degree, enclosure_degree
        The degree of the gain L, of the multipliers, and of the polynomials that enclose the
        lifting. The global condition has no enclosure.
    region
        How far each state may be above the equilibrium. The global condition has none.
    low
        How far each state may be below it, for a lopsided set. By default it is `region`.
    lean, stretch
        The vector q and the step length a of `lopsided`, for a lopsided set.
    inputs
        The share of the input box that a search allows. A proof has it in its assumption's box.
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
    """The known polynomials of the regional or the state condition.

    Attributes
    ----------
    arguments
        The symbols that L and the multipliers are polynomials in.
    indeterminates
        The arguments, and the error terms of the lifting's enclosure.
    z, Z, d
        The lifted state, which is ``Z @ xi`` for the xi that V is quadratic in; the denominator.
    lifted
        The lifting as ``lifted @ x``, if there is a region.
    domain
        The set on which the condition must hold.
    """

    is_global: ClassVar[bool] = False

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
    def sides(self) -> Floats:
        """How far the certified set may reach below and above the equilibrium."""
        sides = self.spec.system.states.sides
        return sides if self.plan.region is None else np.minimum(self.plan.sides, sides)

    @property
    def q(self) -> sm.PolyMatrix:
        """The lean of `lopsided` as a column; 0 for a symmetric set."""
        return sm.PolyMatrix(self.plan.lean) if self.plan.lean else sm.zeros(self.size, 1)

    @property
    def T(self) -> sm.PolyMatrix:
        """``R / stretch`` of `lopsided`; the identity for a symmetric set."""
        if not self.plan.lean:
            return sm.eye(self.size)
        R = sm.eye(self.size) + sm.PolyMatrix(self.arguments) @ self.q.T
        return sm.PolyMatrix(R / sp.Rational(self.plan.stretch))

    @property
    def is_bordered(self) -> bool:
        """Whether only one block row and column of F vary, as with constant d and multipliers."""
        return bool(self.arguments) and not (self.plan.multiplier_degree or self.d.degree)

    def candidate(self) -> "Candidate":
        """Return a new program in the indeterminates, with H and L as its unknowns."""
        program = sm.Program(self.indeterminates)
        H = program.symmetric_matrix("H", self.size)
        return Candidate(self, program, H, self.gain(program))

    def gain(self, program: sm.Program, name: str = "L") -> sm.PolyMatrix:
        """Declare L."""
        shape = (len(self.spec.system.inputs), self.size)
        return program.polynomial_matrix(name, shape, self.plan.degree, symbols=self.arguments)

    def multipliers(self, program: sm.Program, count: int, suffix: str = "") -> Multipliers:
        """Declare g_x, g_u and a tau for each of `count` samples. Their names end in `suffix`."""
        degree, symbols = self.plan.multiplier_degree, self.arguments
        tau = program.sos_polynomials(f"tau{suffix}", count, degree, symbols=symbols)
        g_x = program.polynomial(f"g_x{suffix}", degree, symbols=symbols)
        g_u = program.polynomial(f"g_u{suffix}", degree, symbols=symbols)
        return Multipliers(tau, g_x * self.d, g_u * self.d)

    def blocks(
        self, H: sm.PolyMatrix, L: sm.PolyMatrix, M: sm.PolyMatrix, multipliers: Multipliers,
        rate: Rate,
    ) -> Blocks:  # fmt: skip
        """The matrix F under the paper's bound, where M is the sum of tau_i N_i."""
        bounds = norm_bound_of(self.spec)
        F = regional_blocks(
            H=H, L=L, M=M, g_x=multipliers.g_x, g_u=multipliers.g_u, contraction=rate.contraction,
            z=self.z, Z=self.Z, d=self.d, c_x=sp.Rational(bounds.c_x), c_u=sp.Rational(bounds.c_u),
        )  # fmt: skip
        return leaning(F, H=H, d=self.d, T=self.T) if self.plan.lean else F


class Candidate(NamedTuple):
    """The H and L of ``V = xi' H^-1 xi`` and ``u = L H^-1 xi / d``, and a program about them.

    In a design they are its unknowns, and in a proof they are constants.
    """

    formulation: Formulation
    program: sm.Program
    H: sm.PolyMatrix
    L: sm.PolyMatrix


class GlobalFormulation(Formulation):
    """Condition (10) itself, whose multipliers and matrix are those of `paper.condition10`."""

    is_global = True

    def multipliers(self, program: sm.Program, count: int, suffix: str = "") -> Multipliers:
        """Declare tau and g. The paper's g is the case g_x = g_u = g / 2."""
        degree = self.plan.multiplier_degree
        tau, g = condition10.multipliers(program, self.arguments, count, degree)
        return Multipliers(tau, g / 2, g / 2)

    def blocks(
        self, H: sm.PolyMatrix, L: sm.PolyMatrix, M: sm.PolyMatrix, multipliers: Multipliers,
        rate: Rate,
    ) -> Blocks:  # fmt: skip
        """The matrix as printed. For a rate without rho, its last block row is left out."""
        bounds = norm_bound_of(self.spec)
        F = condition10.matrix(
            H=H, L=L, M=M, g=2 * multipliers.g_x, rho=0 if rate.rho is None else rate.rho,
            z=self.z, d=self.d, c_x=sp.Rational(bounds.c_x), c_u=sp.Rational(bounds.c_u),
        )  # fmt: skip
        return [row[:-1] for row in F[:-1]] if rate.rho is None else F


class _GlobalAtPoint(Formulation):
    """Condition (10) at one lifted state, with a contraction in place of rho."""

    def multipliers(self, program: sm.Program, count: int, suffix: str = "") -> Multipliers:
        tau = program.sos_polynomials(f"tau{suffix}", count, 0, symbols=())
        g = program.polynomial(f"g{suffix}", 0, symbols=())
        return Multipliers(tau, g / 2, g / 2)


def formulate(spec: Spec, plan: Plan) -> Formulation:
    """Set up the spec's condition under a plan.

    Raises InputError if the plan does not suit the spec, and ModelError if the lifting cannot be
    enclosed on the region.
    """
    _require_suitable(spec, plan)
    z = spec.system.lifted_symbols
    d = sm.PolyMatrix(spec.design.denominator)
    if spec.design.condition == "global":
        return GlobalFormulation(spec, plan, z, z, sm.PolyMatrix(z), sm.eye(len(z)), d)

    x, lifting = _renamed_lifting(spec)
    box = {symbol: (-low, high) for symbol, (low, high) in zip(x, plan.sides.tolist(), strict=True)}
    enclosure = sm.enclose(lifting, box, plan.enclosure_degree)
    lifted = factor(enclosure.polynomial, x, spec.system.lifting)
    return Formulation(
        spec,
        plan,
        arguments=x,
        indeterminates=x + enclosure.errors,
        z=lifted @ x,
        Z=lifted if spec.design.condition == "state" else sm.eye(len(z)),
        d=d.subs(dict(zip(z, enclosure.polynomial, strict=True))),
        lifted=lifted,
        domain=enclosure.domain,
    )


def at_point(spec: Spec, point: Sequence[sp.Rational] = ()) -> Formulation:
    """The condition at one value of its arguments, by default 0: an LMI that every degree needs.

    The denominator is positive, so it is divided out.
    """
    x, lifting = _renamed_lifting(spec)
    is_state = spec.design.condition == "state"
    Z = sm.eye(len(lifting))
    one = sm.PolyMatrix(1)
    if spec.design.condition == "global":
        z = sm.PolyMatrix(point) if any(point) else sm.zeros(len(lifting), 1)
        return _GlobalAtPoint(spec, Plan(0, 0), (), (), z, Z, one)
    if any(point):
        values = dict(zip(x, point, strict=True))
        z = sm.PolyMatrix(lifting.subs(values))
        Z = sm.PolyMatrix(factor_at(lifting, values)) if is_state else Z
    else:
        z = sm.zeros(len(lifting), 1)
        Z = sm.PolyMatrix(spec.system.jacobian) if is_state else Z
    return Formulation(spec, Plan(0, 0), (), (), z, Z, one)


def _require_suitable(spec: Spec, plan: Plan) -> None:
    if plan.lean and (spec.design.symmetric or not plan.stretch >= 1):
        raise InputError("a lean needs a stretch of at least 1, and a set that may be lopsided")
    if not plan.lean and plan.stretch != 1:
        raise InputError("a stretch needs a lean")
    if spec.design.condition == "global":
        if plan.region is not None:
            raise InputError("the global condition takes no region")
    elif len(plan.region or ()) != len(spec.system.states) or not plan.sides.min() > 0:
        raise InputError("a region is one positive half-width for each state")


def _renamed_lifting(spec: Spec) -> tuple[tuple[sp.Symbol, ...], sp.Matrix]:
    """Fresh symbols, and the lifting in them. No state's name can then clash with an unknown's."""
    states = spec.system.states.symbols
    x = tuple(sp.symbols(f"x1:{len(states) + 1}"))
    return x, sp.Matrix(spec.system.lifting).xreplace(dict(zip(states, x, strict=True)))
