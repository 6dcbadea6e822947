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
from koopman_app.inputs import formulas
from koopman_app.inputs.spec_fields import Section, Tables, check_keys, suggestion
from koopman_app.inputs.system import Channel, System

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
class Request:
    """The condition and the objective. `denominator` is in z1..zN; `contains` is a box."""

    condition: str
    objective: str
    alpha: int
    denominator: sp.Expr
    rho: float | None
    degree: int | None
    contraction: float | None
    contains: Floats | None


@dataclass(frozen=True, eq=False, repr=False)
class Spec:
    """A checked spec, from `load_spec` or `from_dict`. `source` is what it was made from."""

    system: System
    data: DataSource
    design: Request
    source: Tables
    folder: Path

    @classmethod
    def from_dict(cls, source: Tables, folder: PathLike = ".") -> Self:
        """The spec with the same tables and keys as the TOML file; data files are in `folder`."""
        check_keys(source)
        plain = json.loads(json.dumps(source, default=_plain))
        system = _system(Section(plain, "system"))
        request = _request(Section(plain, "design"), system)
        spec = cls(
            system,
            _data_source(Section(plain, "data"), system, Path(folder)),
            request,
            plain,
            Path(folder),
        )
        _residual(plain, request, required=False)
        return spec

    @property
    def residual(self) -> Residual:
        """The bounds. Sampling and estimating bounds work without them."""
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


def _system(section: Section) -> System:
    states, inputs = _channel(section, "state"), _channel(section, "input")
    names = states.names + inputs.names
    columns = [*names, *(f"{name}_next" for name in states.names)]
    if repeated := [name for name in columns if columns.count(name) > 1]:
        raise InputError(
            f"the name {repeated[0]!r} is used twice among the states, inputs and successors"
        )
    lifting = section.given("lifting", section.formulas("lifting", states.names))
    if len(lifting) > MAX_LIFTED_STATES:
        raise InputError(
            f"system.lifting has {len(lifting)} entries; the limit is {MAX_LIFTED_STATES}"
        )
    sampling_time = section.given("sampling_time", section.number("sampling_time", 0))
    return System(states, inputs, lifting, sampling_time, section.formulas("dynamics", names))


def _data_source(section: Section, system: System, folder: Path) -> DataSource:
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
        section.choice("outside", ("error", "skip")),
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


def _request(section: Section, system: System) -> Request:
    condition = section.choice("condition", ("global", "regional", "state"))
    objective = section.choice("objective", ("feasible", "rate", "region"))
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
    if contains is not None and not (
        (contains[:, 0] < contains[:, 1]).all()
        and (np.abs(contains - states.equilibrium[:, None]).max(axis=1) < states.reach).all()
    ):
        raise InputError(
            "design.contains needs low < high, and must stay nearer to the equilibrium than the "
            "nearer side of system.state_box: the certified set is symmetric about it"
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
