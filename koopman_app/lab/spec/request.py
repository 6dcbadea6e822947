"""What a spec asks of the design: the condition, its degrees, and the objective."""

import math
from dataclasses import dataclass

import numpy as np
import sympy as sp

import sosmodel as sm
from koopman_app.lab.errors import InputError
from koopman_app.lab.spec import formulas
from koopman_app.lab.spec.reading import about, array_of, first_given
from koopman_app.lab.spec.schema import DesignTable, Tables
from koopman_app.lab.spec.system import System
from sosmodel.support import Floats, at_least

MAX_DENOMINATOR_MONOMIALS = 3000  # the SDP of a longer denominator would not fit in memory
SETTLED = 0.02  # of the root of V; the usual band for a settling time
_DECAY_DIGITS = 4  # of the decay for a settling time, so that every machine finds the same
_OFF_CENTRE = 0.01  # A box whose two sides differ by less than this share counts as centred.


@dataclass(frozen=True, eq=False)
class Request:
    """The table [design] of a spec, with its defaults filled in.

    `denominator` is a polynomial in z1..zN, and `contains` a box. `floor` is the largest share of
    the level that a result's floor may have. `weights` are those of LQR, on the states and then the
    inputs. A settling time is in `contraction`.
    """

    condition: str
    objective: str
    alpha: int
    denominator: sp.Expr
    rho: float | None
    degree: int | None
    contraction: float | None
    contains: Floats | None
    symmetric: bool = True
    floor: float = 1 / 25
    weights: Floats | None = None
    memory: bool | None = None


def request_of(tables: Tables, system: System, has_row_bound: bool) -> Request:
    """Build the request from a spec's tables. A bound for each row has other defaults."""
    table = tables.design
    condition = table.condition or ("state" if has_row_bound else "global")
    objective = table.objective or ("region" if has_row_bound else "feasible")
    if has_row_bound and condition != "state":
        raise InputError('design.condition is "state" with a bound for each row')
    _require_applicable(tables, condition, objective)

    degree = table.degree
    if degree is None and table.alpha is not None:
        degree = 2 * table.alpha - 1
    contains = None
    if table.contains is not None:
        contains = array_of("design.contains", table.contains, system.states.box.shape)

    if not _may_be_lopsided(system, condition):
        if table.symmetric is False:
            raise InputError('design.symmetric = false needs design.condition = "state"')
        symmetric = True
    elif table.symmetric is not None or has_row_bound:
        symmetric = bool(table.symmetric)
    elif contains is not None:
        symmetric = _is_centred(contains, system)
    else:
        symmetric = objective != "region" or _is_centred(system.states.box, system)
    if contains is not None:
        _require_room_for(contains, system, symmetric)

    return Request(
        condition=condition,
        objective=objective,
        alpha=table.alpha or 1,
        denominator=_denominator(table, system, condition),
        rho=table.rho,
        degree=degree,
        contraction=table.contraction or _contraction_for(table.settling_time, system),
        contains=contains,
        symmetric=symmetric,
        floor=table.floor or Request.floor,
        weights=_weights(tables, system, has_row_bound),
        memory=_memory(tables),
    )


def _contraction_for(settling_time: float | None, system: System) -> float | None:
    if settling_time is None:
        return None
    steps = settling_time / system.sampling_time
    decay = at_least(1 - SETTLED ** (2 / steps), _DECAY_DIGITS)
    if not 0 < 1 - decay < 1:
        raise InputError(f"design.settling_time is {steps:.3g} samples, which is out of reach")
    return 1 - decay


def _weights(tables: Tables, system: System, has_row_bound: bool) -> Floats | None:
    table = tables.design
    if (path := first_given(tables, "design.state_weights", "design.input_weights")) is None:
        return None
    if not has_row_bound:
        raise InputError(f"{path} needs residual.weights, or residual.from_data = true")
    if table.state_weights is None or table.input_weights is None or 0 in table.input_weights:
        raise InputError("LQR needs design.state_weights, and positive design.input_weights")
    if table.degree or table.alpha or table.symmetric is False:
        raise InputError("an LQR gain is constant, and its set is symmetric")
    of_states = array_of("design.state_weights", table.state_weights, (len(system.states),))
    of_inputs = array_of("design.input_weights", table.input_weights, (len(system.inputs),))
    return np.append(of_states, of_inputs)


def _memory(tables: Tables) -> bool | None:
    """Whether it is asked for. Keys that speak of the plant's whole state rule it out."""
    path = first_given(tables, "design.contains", "residual.offset")
    if path is None and tables.residual.from_data:
        return tables.design.memory
    if tables.design.memory:
        lack = f"does not go with {path}" if path else "needs residual.from_data = true"
        raise InputError(f"design.memory {lack}")
    return False


def _require_applicable(tables: Tables, condition: str, objective: str) -> None:
    foreign = ["design.rho"]
    if condition == "global":
        foreign = ["design.degree", "design.contraction", "design.settling_time", "design.contains"]
    if path := first_given(tables, *foreign):
        raise InputError(f"{path} does not apply to the {condition} condition")
    if tables.design.contraction and tables.design.settling_time:
        raise InputError("give either design.contraction or design.settling_time")
    rates = ("design.rho", "design.contraction", "design.settling_time")
    if objective == "rate" and (path := first_given(tables, *rates)):
        raise InputError(f'{path} fixes the rate, which objective = "rate" would optimise')


def _may_be_lopsided(system: System, condition: str) -> bool:
    """Whether V is a function of the state alone, on a region. Only then can its set lean."""
    is_lifted = len(system.lifting) > len(system.states)
    return condition == "state" or (condition == "regional" and not is_lifted)


def _is_centred(box: Floats, system: System) -> bool:
    low, high = box.T
    centre = system.states.equilibrium
    return np.allclose(centre - low, high - centre, rtol=_OFF_CENTRE, atol=0)


def _require_room_for(contains: Floats, system: System, symmetric: bool) -> None:
    states = system.states
    low, high = contains.T
    below, above = (states.reach, states.reach) if symmetric else states.sides.T
    fits = (low < high) & (states.equilibrium - low < below) & (high - states.equilibrium < above)
    if not fits.all():
        limit = "the system.state_box"
        if symmetric:
            limit = "the nearer side of system.state_box: the certified set is symmetric about it"
        raise InputError(
            "design.contains needs low < high, and must stay nearer to the equilibrium than "
            + limit
        )


def _denominator(table: DesignTable, system: System, condition: str) -> sp.Expr:
    if table.denominator is None and condition != "global":
        return sp.S.One
    z = system.lifted_symbols
    alpha = table.alpha or 1
    if math.comb(len(z) + 2 * alpha, len(z)) > MAX_DENOMINATOR_MONOMIALS:
        raise InputError(
            f"design.alpha = {alpha} with {len(z)} lifted states gives polynomials of more than "
            f"{MAX_DENOMINATOR_MONOMIALS:,} terms, which is the limit"
        )
    if table.denominator is None:
        return sp.Add(1, *sm.monomials(z, 2 * alpha, homogeneous=True))
    with about("design.denominator"):
        d = formulas.parse(str(table.denominator), [symbol.name for symbol in z])
        if not d.is_polynomial(*z) or formulas.degree_bound(d) > 2 * alpha:
            raise InputError(
                f"{table.denominator!r} must be a polynomial of degree at most "
                f"2 * alpha = {2 * alpha}"
            )
    return d
