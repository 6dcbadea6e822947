"""What a spec asks of the design: the condition, its degrees, and the objective."""

import math
from dataclasses import dataclass

import numpy as np
import sympy as sp

import sosmodel as sm
from koopman_app.errors import InputError
from koopman_app.spec import formulas
from koopman_app.spec.reading import about, array_of, first_given
from koopman_app.spec.schema import DesignTable, Tables
from koopman_app.spec.system import System
from sosmodel.support import Floats

MAX_DENOMINATOR_MONOMIALS = 3000  # the SDP of a longer denominator would not fit in memory
_OFF_CENTRE = 0.01  # A box whose two sides differ by less than this share counts as centred.


@dataclass(frozen=True, eq=False)
class Request:
    """The table [design] of a spec, with its defaults filled in.

    `denominator` is a polynomial in z1..zN, and `contains` a box. `floor` is the largest share of
    the level that a result's floor may have.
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
        contraction=table.contraction,
        contains=contains,
        symmetric=symmetric,
        floor=table.floor or Request.floor,
    )


def _require_applicable(tables: Tables, condition: str, objective: str) -> None:
    foreign = ["design.rho"]
    if condition == "global":
        foreign = ["design.degree", "design.contraction", "design.contains"]
    if path := first_given(tables, *foreign):
        raise InputError(f"{path} does not apply to the {condition} condition")
    if objective == "rate" and (path := first_given(tables, "design.rho", "design.contraction")):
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
