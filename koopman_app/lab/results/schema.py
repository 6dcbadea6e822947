"""The keys of result.json. Their types read and write it, and their docstrings are the manual's.

A key is left out of the file if it is UNSET, or has its default in a table that omits those. Every
format so far fits this one schema.
"""

import sys
from typing import Annotated, Literal, TypeAlias

from msgspec import UNSET, Meta, Struct, UnsetType

from koopman_app.lab.spec.schema import MAX_ALPHA, MAX_CONTROLLER_DEGREE
from koopman_app.lab.spec.system import MAX_LIFTED_STATES

FORMAT = 4  # the version that is written; every earlier one is read too

Number: TypeAlias = Annotated[float, Meta(ge=-sys.float_info.max, le=sys.float_info.max)]
Vector: TypeAlias = list[Number]
Matrix: TypeAlias = list[list[Number]]
Index: TypeAlias = Annotated[int, Meta(ge=0)]
Degree: TypeAlias = Annotated[int, Meta(ge=0, le=2 * MAX_ALPHA)]
Exponent: TypeAlias = Annotated[int, Meta(ge=0, le=MAX_CONTROLLER_DEGREE)]
Plain: TypeAlias = dict[str, object]
Status: TypeAlias = Literal["certified", "infeasible", "inconsistent", "inconclusive"]


class Table(Struct, kw_only=True, frozen=True, forbid_unknown_fields=True):
    """A JSON object. An unknown key is an error, since it would be a claim that nothing checks."""


class StoredData(Table, kw_only=True, frozen=True):
    """The key `data`."""

    x: Matrix
    """The states, one row for each sample."""
    u: Matrix
    """The held inputs."""
    x_next: Matrix
    """The states one sampling time later."""


class Support(Table, kw_only=True, frozen=True, omit_defaults=True):
    """What speaks for an estimated bound: the key `assumption.support`."""

    fitted: Index
    """How many samples the bound was fitted to."""
    held_out: Index
    """How many others it was widened for."""
    margin: Number
    """The least factor by which it was widened."""
    worst: Number
    """The largest share of it that a held-out sample uses."""
    judged: Index | None = None
    """How many samples in its box took no part in either. Format 2 has none."""
    exceeded: Index | None = None
    """How many of those exceeded it as it was `tried`. That is the estimate of its risk."""
    tried: Matrix | None = None
    """Each row's weights and offset before the bound was widened to hold for every sample. Up to
    format 3 it was not widened, so the samples that are counted in `exceeded` break it."""
    pushes: tuple[Index, ...] = ()
    """The samples that were left out as pushes from outside, from 0."""
    warm_up: Index = 0
    """How many samples were left out at the start of each run, while the memory settles."""


class StoredAssumption(Table, kw_only=True, frozen=True):
    """The key `assumption`."""

    estimated: bool
    """Whether the bound is estimated from the samples."""
    statement: str
    """The assumption in words."""
    support: Support | None
    """Null for a stated bound."""
    box: Matrix
    """Where it is assumed: [low, high] for each state and input."""
    lifting: Annotated[list[str], Meta(max_length=MAX_LIFTED_STATES)]
    """The lifting that the model uses."""
    terms: list[list[Literal[0, 1]]]
    """Which regressors each row uses."""
    weights: Matrix
    """As `residual.weights` in a spec."""
    offset: Vector
    """As `residual.offset` in a spec."""
    equilibrium: Vector | UnsetType = UNSET
    """If it was fitted: that of each measured state and input."""
    memory: Matrix | UnsetType = UNSET
    """The matrix that gives the next memory from the deviations of the states, the memory and the
    inputs. In the keys above, the memory follows the measured states, and has no rows."""


class StoredMemory(Table, kw_only=True, frozen=True):
    """An entry of the key `memory`."""

    start: Number
    """Its first value."""
    next: str
    """Its value one sample later: a formula in the states, the memory and the applied inputs."""


class StoredPlan(Table, kw_only=True, frozen=True, omit_defaults=True):
    """The key `proof.plan`."""

    degree: Degree
    """Of the gain L."""
    multiplier_degree: Degree
    """Of the multipliers."""
    enclosure_degree: Degree
    """Of the polynomials that enclose the lifting."""
    region: tuple[Number, ...] | None
    """How far each state may be above the equilibrium; null if global."""
    low: tuple[Number, ...] | None = None
    """Lopsided: how far it may be below."""
    lean: tuple[Number, ...] | None = None
    """Lopsided: q, where V is divided by (1 + qᵀx)²."""
    stretch: Number = 1.0
    """Lopsided: the step length that is proved."""


class StoredProof(Table, kw_only=True, frozen=True):
    """The key `proof`."""

    plan: StoredPlan
    """The degrees and the region."""
    P: Matrix
    """The matrix of V."""
    exponents: list[list[Exponent]]
    """The monomials of the gain."""
    gains: list[Matrix]
    """A matrix for each of those monomials."""
    member: Matrix
    """A model that fits the data."""
    samples: list[Index]
    """The samples that have multipliers, from 0."""
    transform: Matrix | None
    """The congruence of the decrease matrix, or null."""
    decrease: Plain
    """The certificate that V decreases."""
    limits: Plain
    """The certificate that V is positive and the boxes are kept."""
    contains: Plain | UnsetType = UNSET
    """The certificate for `design.contains`, unless corners decide it."""
    stretched: tuple[Number, Number] | UnsetType = UNSET
    """With a lean or a floor: the contraction and the excess that `decrease` is about."""
    caps: Matrix | UnsetType = UNSET
    """With stated `weights` or `offset`: a bound on each entry of a model that fits."""
    supports: list[list[list[Index]]] | UnsetType = UNSET
    """The samples that bound each of those entries. Without them, the bound is about `member`."""


class StoredResult(Table, kw_only=True, frozen=True):
    """The whole file."""

    format: Annotated[int, Meta(ge=1, le=FORMAT)]
    """The version of the format, which is 4."""
    status: Status
    """`certified`, `infeasible`, `inconsistent` or `inconclusive`."""
    reason: str | None = None
    """Without a certificate, the cause in words."""
    controller: list[str] | UnsetType = UNSET
    """A formula for each input, in the state names and plant units. A name that SymPy would misread
    is written `Symbol('E')`."""
    lyapunov: str | UnsetType = UNSET
    """The formula for V."""
    memory: dict[str, StoredMemory] | UnsetType = UNSET
    """The controller's [own states](logs.md#memory) by name, which both formulas may use. Left out
    for a static controller."""
    level: Number | UnsetType = UNSET
    """The [claims](guarantees.md#a-certified-controller) hold where V ≤ `level`."""
    contraction: Number | UnsetType = UNSET
    """V⁺ ≤ max(`contraction` · V, `floor`)."""
    rho: Number | UnsetType | None = UNSET
    """For the global condition, with H ⪰ I; else null."""
    floor: Number | UnsetType = UNSET
    """Left out if it is 0."""
    assumption: StoredAssumption | UnsetType = UNSET
    """With a bound for each row: what is taken for granted."""
    witness: Plain | None = None
    """The [evidence](guarantees.md#a-refusal) of a refusal."""
    notes: list[str]
    """What was left out of the data, and what was found in them."""
    solver: str | None = None
    """The back end that found the controller."""
    seconds: Number
    """How long the design took."""
    spec: Plain
    """The spec's tables."""
    data: StoredData
    """The samples that were used."""
    proof: StoredProof | UnsetType = UNSET
    """All else that `verify` needs."""
