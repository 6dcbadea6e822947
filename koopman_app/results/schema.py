"""The keys of result.json, for reading, for writing and for the manual's table.

A key that is UNSET is left out of the file. Every format so far fits this one schema.
"""

import sys
from typing import Annotated, Literal, TypeAlias

from msgspec import UNSET, Meta, Struct, UnsetType

from koopman_app.spec.schema import MAX_ALPHA, MAX_CONTROLLER_DEGREE
from koopman_app.spec.system import MAX_LIFTED_STATES

FORMAT = 2

Number: TypeAlias = Annotated[float, Meta(ge=-sys.float_info.max, le=sys.float_info.max)]
Vector: TypeAlias = list[Number]
Matrix: TypeAlias = list[list[Number]]
Index: TypeAlias = Annotated[int, Meta(ge=0)]
Degree: TypeAlias = Annotated[int, Meta(ge=0, le=2 * MAX_ALPHA)]
Exponent: TypeAlias = Annotated[int, Meta(ge=0, le=MAX_CONTROLLER_DEGREE)]
Plain: TypeAlias = dict[str, object]
Status: TypeAlias = Literal["certified", "infeasible", "inconsistent", "inconclusive"]


def _means(words: str) -> Meta:
    return Meta(description=words)


class Table(Struct, kw_only=True, frozen=True, forbid_unknown_fields=True):
    """A JSON object. An unknown key is an error, since it would be a claim that nothing checks."""


class StoredData(Table, kw_only=True, frozen=True):
    """The key `data`."""

    x: Annotated[Matrix, _means("the states, one row for each sample")]
    u: Annotated[Matrix, _means("the held inputs")]
    x_next: Annotated[Matrix, _means("the states one sampling time later")]


class StoredSupport(Table, kw_only=True, frozen=True):
    """The key `assumption.support`."""

    fitted: Annotated[Index, _means("how many samples the bound was fitted to")]
    held_out: Annotated[Index, _means("how many others it was tried on")]
    margin: Annotated[Number, _means("the least factor by which it was widened")]
    worst: Annotated[Number, _means("the largest share of it that a held-out sample uses")]


class StoredAssumption(Table, kw_only=True, frozen=True):
    """The key `assumption`."""

    estimated: Annotated[bool, _means("whether the bound is estimated from the samples")]
    statement: Annotated[str, _means("the assumption in words")]
    support: Annotated[StoredSupport | None, _means("null for a stated bound")]
    box: Annotated[Matrix, _means("where it is assumed: [low, high] for each state and input")]
    lifting: Annotated[
        list[str],
        Meta(max_length=MAX_LIFTED_STATES, description="the lifting that the model uses"),
    ]
    terms: Annotated[list[list[Literal[0, 1]]], _means("which regressors each row uses")]
    weights: Annotated[Matrix, _means("as `residual.weights` in a spec")]
    offset: Annotated[Vector, _means("as `residual.offset` in a spec")]


class StoredPlan(Table, kw_only=True, frozen=True):
    """The key `proof.plan`."""

    degree: Annotated[Degree, _means("of the gain L")]
    multiplier_degree: Annotated[Degree, _means("of the multipliers")]
    enclosure_degree: Annotated[Degree, _means("of the polynomials that enclose the lifting")]
    region: Annotated[
        Vector | None, _means("how far each state may be above the equilibrium; null if global")
    ] = None
    low: Annotated[Vector | UnsetType | None, _means("lopsided: how far it may be below")] = UNSET
    lean: Annotated[
        Vector | UnsetType | None, _means("lopsided: q, where V is divided by (1 + qᵀx)²")
    ] = UNSET
    stretch: Annotated[Number | UnsetType, _means("lopsided: the step length that is proved")] = (
        UNSET
    )


class StoredProof(Table, kw_only=True, frozen=True):
    """The key `proof`."""

    plan: Annotated[StoredPlan, _means("the degrees and the region")]
    P: Annotated[Matrix, _means("the matrix of V")]
    exponents: Annotated[list[list[Exponent]], _means("the monomials of the gain")]
    gains: Annotated[list[Matrix], _means("a matrix for each of those monomials")]
    member: Annotated[Matrix, _means("a model that fits the data")]
    samples: Annotated[list[Index], _means("the samples that have multipliers, from 0")]
    transform: Annotated[Matrix | None, _means("the congruence of the decrease matrix, or null")]
    decrease: Annotated[Plain, _means("the certificate that V decreases")]
    limits: Annotated[Plain, _means("the certificate that V is positive and the boxes are kept")]
    contains: Annotated[
        Plain | UnsetType, _means("the certificate for `design.contains`, unless corners decide it")
    ] = UNSET
    stretched: Annotated[
        tuple[Number, Number] | UnsetType,
        _means("with a lean or a floor: the contraction and the excess that `decrease` is about"),
    ] = UNSET
    caps: Annotated[
        Matrix | UnsetType, _means("with a bound for each row: a bound on each entry of a model")
    ] = UNSET
    supports: Annotated[
        list[list[list[Index]]] | UnsetType,
        _means("with a bound for each row: the samples that bound each of those entries"),
    ] = UNSET


class StoredResult(Table, kw_only=True, frozen=True):
    """The whole file."""

    format: Annotated[int, Meta(ge=1, le=FORMAT, description=f"{FORMAT}")]
    status: Annotated[Status, _means("`certified`, `infeasible`, `inconsistent` or `inconclusive`")]
    reason: Annotated[str | None, _means("without a certificate, the cause in words")] = None
    controller: Annotated[
        list[str] | UnsetType,
        _means(
            "a formula for each input, in the state names and plant units. A name that SymPy "
            "would misread is written `Symbol('E')`"
        ),
    ] = UNSET
    lyapunov: Annotated[str | UnsetType, _means("the formula for V")] = UNSET
    level: Annotated[
        Number | UnsetType,
        _means("the [claims](guarantees.md#a-certified-controller) hold where V ≤ `level`"),
    ] = UNSET
    contraction: Annotated[Number | UnsetType, _means("V⁺ ≤ max(`contraction` · V, `floor`)")] = (
        UNSET
    )
    rho: Annotated[
        Number | UnsetType | None, _means("for the global condition, with H ⪰ I; else null")
    ] = UNSET
    floor: Annotated[Number | UnsetType, _means("left out if it is 0")] = UNSET
    assumption: Annotated[
        StoredAssumption | UnsetType, _means("with a bound for each row: what is taken for granted")
    ] = UNSET
    witness: Annotated[
        Plain | None, _means("the [evidence](guarantees.md#a-refusal) of a refusal")
    ] = None
    notes: Annotated[list[str], _means("what was left out of the data")]
    solver: Annotated[str | None, _means("the back end that found the controller")] = None
    seconds: Annotated[Number, _means("how long the design took")]
    spec: Annotated[Plain, _means("the spec's tables")]
    data: Annotated[StoredData, _means("the samples that were used")]
    proof: Annotated[StoredProof | UnsetType, _means("all else that `verify` needs")] = UNSET
