"""The spec: everything that a design is told."""

import json
import math
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

import numpy as np
import sympy as sp

import sosmodel as sm
from koopman_app.arrays import Floats
from koopman_app.errors import InputError
from koopman_app.files import PathLike, read_bytes, unicode_text
from koopman_app.spec import formulas
from koopman_app.spec.spec_fields import Section, Tables, check_keys, suggestion
from koopman_app.spec.system import Channel, System

MAX_ALPHA = 6
MAX_CONTROLLER_DEGREE = 11
MAX_LIFTED_STATES = 30
MAX_DENOMINATOR_MONOMIALS = 3000


@dataclass(frozen=True)
class DataSource:
    """Where the samples are, and how to read them."""

    files: tuple[Path, ...] = ()
    columns: Mapping[str, str] = field(default_factory=dict)
    time: str | None = None
    episode: str | None = None
    time_tolerance: float = 0.05
    outside: str = "error"
    decimal: str | None = None
    sheets: tuple[str, ...] = ()


@dataclass(frozen=True)
class Residual:
    """``|r| <= c_x |z| + c_u |u|`` on the lifted or the state rows; noise on the successors."""

    c_x: float
    c_u: float
    rows: str
    noise: float


@dataclass(frozen=True, eq=False)
class RowResidual:
    """``|r_i| <= |weights_i * (x, u)| + offset_i``, in deviations. None is to be estimated.

    Each recorded state is off by at most `sensor_noise`, and each successor by `noise` more.
    """

    weights: Floats | None
    offset: Floats | None
    sensor_noise: Floats
    noise: float


@dataclass(frozen=True, eq=False)
class Request:
    """The condition and the objective. `denominator` is in z1..zN; `contains` is a box.

    `floor` is the largest share of the level that a result's floor may have.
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


@dataclass(frozen=True, eq=False, repr=False)
class Spec:
    """A checked spec, from `load_spec` or `from_dict`. `source` is what it was made from.

    It has the paper's bound as `residual`, or else a bound for each row as `row_residual`.
    """

    system: System
    data: DataSource
    design: Request
    source: Tables
    folder: Path
    row_residual: RowResidual | None = None

    @classmethod
    def from_dict(cls, source: Tables, folder: PathLike = ".") -> Self:
        """The spec with the same tables and keys as the TOML file; data files are in `folder`."""
        check_keys(source)
        plain = json.loads(json.dumps(source, default=_plain))
        from_data = bool(Section(plain, "residual").get("from_data", bool, "true or false"))
        system = _system(Section(plain, "system"), from_data)
        rows = _row_residual(plain, system, from_data)
        request = _request(Section(plain, "design"), system, rows is not None)
        data = _data_source(Section(plain, "data"), system, Path(folder), from_data)
        spec = cls(system, data, request, plain, Path(folder), rows)
        _residual(plain, request, required=False)
        return spec

    @property
    def from_data(self) -> bool:
        """Whether the residual bound is to be estimated."""
        return self.row_residual is not None and self.row_residual.weights is None

    @property
    def residual(self) -> Residual:
        """The paper's bounds. Sampling and estimating bounds work without them."""
        if self.row_residual is not None:
            raise InputError(
                "this needs residual.c_x and c_u, and the spec has a bound for each row"
            )
        return _residual(self.source, self.design, required=True)

    @property
    def stated_residual(self) -> Residual:
        """Like `residual`, but with NaN for a bound that is not given."""
        return _residual(self.source, self.design, required=False)

    def updated(self, changes: Mapping[str, object]) -> Self:
        """A copy with keys such as ``"design.alpha"`` set, or removed where the value is None."""
        source = {section: dict(table) for section, table in self.source.items()}
        for path, value in changes.items():
            section, _, key = path.partition(".")
            source.setdefault(section, {})[key] = value
            if value is None:
                del source[section][key]
        return self.from_dict(source, self.folder)

    def __repr__(self) -> str:
        return f"Spec({self.source})"


def load_spec(path: PathLike) -> Spec:
    """Read a TOML spec. Raises InputError, naming the file and the key, for anything wrong."""
    path = Path(path)
    content = read_bytes(path)
    text = unicode_text(content)
    try:
        source = tomllib.loads(
            (content.decode("latin-1") if text is None else text)
            .replace("\r\n", "\n")
            .replace("\r", "\n")
        )
        # A legacy code page is harmless in comments. In a value it would have to be guessed.
        if text is None and not json.dumps(source, ensure_ascii=False, default=str).isascii():
            raise InputError("it has non-ASCII text in an unknown code page; save it as UTF-8")
        return Spec.from_dict(source, path.parent)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: {error}") from None


def lifted_symbols(system: System) -> tuple[sp.Symbol, ...]:
    """z1..zN."""
    return tuple(sp.Symbol(f"z{k}") for k in range(1, len(system.lifting) + 1))


def _plain(value: object) -> object:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)


def _channel(section: Section, kind: str) -> Channel:
    names = section.given(f"{kind}s", section.texts(f"{kind}s"))
    with section.about(f"{kind}s"):
        for name in names:
            formulas.check_name(name)
    stated = section.array(f"{kind}_box", (len(names), 2), f"one [low, high] for each {kind}")
    box = section.given(f"{kind}_box", stated)
    equilibrium = section.array(f"{kind}_equilibrium", (len(names),), f"one number for each {kind}")
    equilibrium = np.zeros(len(names)) if equilibrium is None else equilibrium
    for name, (low, high), centre in zip(names, box, equilibrium, strict=True):
        if not low < centre < high:
            raise InputError(
                f"system.{kind}_box of {name} is [{low:g}, {high:g}], which must hold the "
                "equilibrium "
                f"{centre:g} strictly inside (see system.{kind}_equilibrium)"
            )
    return Channel(tuple(names), box, equilibrium)


def _system(section: Section, from_data: bool) -> System:
    states, inputs = _channel(section, "state"), _channel(section, "input")
    names = states.names + inputs.names
    columns = [*names, *(f"{name}_next" for name in states.names)]
    if repeated := [name for name in columns if columns.count(name) > 1]:
        raise InputError(
            f"the name {repeated[0]!r} is used twice among the states, inputs and successors"
        )
    default = states.symbols if from_data else None
    lifting = section.given("lifting", section.formulas("lifting", states.names) or default)
    if len(lifting) > MAX_LIFTED_STATES:
        raise InputError(
            f"system.lifting has {len(lifting)} entries; the limit is {MAX_LIFTED_STATES}"
        )
    sampling_time = section.given("sampling_time", section.number("sampling_time", 0))
    return System(states, inputs, lifting, sampling_time, section.formulas("dynamics", names))


def _data_source(section: Section, system: System, folder: Path, from_data: bool) -> DataSource:
    files = section.texts("file", or_one=True) or []
    columns = section.get("columns", dict, 'a table such as {x = "position"}') or {}
    known = [
        *system.states.names,
        *system.inputs.names,
        *(f"{x}_next" for x in system.states.names),
    ]
    for name, column in columns.items():
        if name not in known:
            raise InputError(
                f"data.columns maps {name!r}, which is no state or input; {suggestion(name, known)}"
            )
        if not isinstance(column, str):
            raise InputError(f"data.columns.{name} must be the name of a column, got {column!r}")
    tolerance = section.number("time_tolerance", 0, 2)
    return DataSource(
        tuple(folder / file for file in files),
        columns,
        section.get("time", str, "the name of a column"),
        section.get("episode", str, "the name of a column"),
        DataSource.time_tolerance if tolerance is None else tolerance,
        section.choice("outside", ("skip", "error") if from_data else ("error", "skip")),
        section.choice("decimal", (".", ",")) if "decimal" in section else None,
        tuple(section.texts("sheet", or_one=True) or ()),
    )


def _residual(source: Tables, request: Request, required: bool) -> Residual:
    section = Section(source, "residual")
    rows = section.choice("rows", ("lifted", "state"))
    if rows == "state" and request.condition != "state":
        raise InputError('residual.rows = "state" only works with design.condition = "state"')
    absent = None if required else math.nan
    c_x, c_u = (section.given(key, section.number(key, 0) or absent) for key in ("c_x", "c_u"))
    return Residual(
        c_x, c_u, rows, Section(source, "data").number("noise", 0, or_equal=True) or 0.0
    )


def _row_residual(source: Tables, system: System, from_data: bool) -> RowResidual | None:
    section, data = Section(source, "residual"), Section(source, "data")
    design, n, each = Section(source, "design"), len(system.states), "one number for each state"
    rows = "a row for each state, with a weight for each state and input"
    weights = section.sizes("weights", (n, len(system.names)), rows)
    offset, noise = section.sizes("offset", (n,), each), data.sizes("sensor_noise", (n,), each)
    if weights is None and not from_data:
        for key, table in (
            ("residual.offset", section),
            ("data.sensor_noise", data),
            ("design.floor", design),
        ):
            if key.partition(".")[2] in table:
                raise InputError(f"{key} needs residual.weights, or residual.from_data = true")
        return None
    if weights is not None and (from_data or not weights.all()):
        raise InputError(
            "give either residual.weights or residual.from_data = true"
            if from_data
            else "residual.weights must be positive: no samples can support a weight of 0"
        )
    for key, table in (
        ("residual.c_x", section),
        ("residual.c_u", section),
        ("design.denominator", design),
    ):
        if key.partition(".")[2] in table:
            raise InputError(f"{key} does not go with a bound for each row")
    section.choice("rows", ("state",))
    return RowResidual(
        weights,
        np.zeros(n) if offset is None and not from_data else offset,
        np.zeros(n) if noise is None else noise,
        data.number("noise", 0, or_equal=True) or 0.0,
    )


def _request(section: Section, system: System, has_rows: bool) -> Request:
    conditions, objectives = ("global", "regional", "state"), ("feasible", "rate", "region")
    condition = section.choice("condition", ("state",) if has_rows else conditions)
    objective = section.choice("objective", objectives[::-1] if has_rows else objectives)
    for key in ("degree", "contraction", "contains") if condition == "global" else ("rho",):
        if key in section:
            raise InputError(f"design.{key} does not apply to the {condition} condition")
    for key in ("rho", "contraction"):
        if key in section and objective == "rate":
            raise InputError(
                f'design.{key} fixes the rate, which objective = "rate" would optimise'
            )
    alpha, degree = (
        section.integer("alpha", 1, MAX_ALPHA),
        section.integer("degree", 0, MAX_CONTROLLER_DEGREE),
    )
    if degree is None and alpha is not None:
        degree = 2 * alpha - 1
    states = system.states
    contains = section.array("contains", states.box.shape, "one [low, high] for each state")
    deciding = states.box if contains is None and objective == "region" else contains
    symmetric = _is_symmetric(section, system, condition, deciding, has_rows)
    if contains is not None:
        (low, high), centre = contains.T, states.equilibrium
        below, above = (states.reach,) * 2 if symmetric else states.sides.T
        if not ((low < high) & (centre - low < below) & (high - centre < above)).all():
            nearer = "nearer side of " * symmetric
            raise InputError(
                "design.contains needs low < high, and must stay nearer to the equilibrium than "
                f"the {nearer}system.state_box"
                + ": the certified set is symmetric about it"
                * symmetric
            )
    return Request(
        condition,
        objective,
        alpha or 1,
        _denominator(section, system, condition, alpha or 1),
        section.number("rho", 1),
        degree,
        section.number("contraction", 0, 1),
        contains,
        symmetric,
        section.number("floor", 0, 1) or Request.floor,
    )


def _is_symmetric(
    section: Section, system: System, condition: str, deciding: Floats | None, has_rows: bool
) -> bool:
    """By default the paper's bound gets an ellipsoid, unless the `deciding` box is off centre."""
    stated, centre = section.get("symmetric", bool, "true or false"), system.states.equilibrium
    if condition == "global" or (condition == "regional" and len(system.lifting) > len(centre)):
        if stated is False:
            raise InputError('design.symmetric = false needs design.condition = "state"')
        return True
    if stated is not None or has_rows:
        return bool(stated)
    return deciding is None or np.allclose(
        centre - deciding[:, 0], deciding[:, 1] - centre, 0.01, 0
    )


def _denominator(section: Section, system: System, condition: str, alpha: int) -> sp.Expr:
    z = lifted_symbols(system)
    text = section.get("denominator", object, "a formula in z1, z2, ...")
    if text is None and condition != "global":
        return sp.S.One
    if math.comb(len(z) + 2 * alpha, len(z)) > MAX_DENOMINATOR_MONOMIALS:
        raise InputError(
            f"design.alpha = {alpha} with {len(z)} lifted states gives polynomials of more than "
            f"{MAX_DENOMINATOR_MONOMIALS:,} terms, which is the limit"
        )
    if text is None:
        return sp.Add(1, *sm.monomials(z, 2 * alpha, homogeneous=True))
    with section.about("denominator"):
        d = formulas.parse(str(text), [symbol.name for symbol in z])
        if not d.is_polynomial(*z) or formulas.degree_bound(d) > 2 * alpha:
            raise InputError(
                f"{text!r} must be a polynomial of degree at most 2 * alpha = {2 * alpha}"
            )
    return d
