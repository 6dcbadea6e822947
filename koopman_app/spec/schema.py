"""The keys of a spec, with their types and meanings. The manual's table is made from this file.

A rule that ties several keys together is in the file that builds that part of a `Spec`.
"""

import math
from typing import Annotated, ClassVar, Literal, Self, TypeAlias

from msgspec import Meta, Struct

from koopman_app.spec import formulas

MAX_ALPHA = 6
MAX_CONTROLLER_DEGREE = 11


class Real(float):
    """A finite number in the open range `between`. It may be written as a formula, like "pi/2"."""

    between: ClassVar[tuple[float, float]] = (-math.inf, math.inf)

    @classmethod
    def read(cls, value: object) -> Self:
        """Convert a spec's value. Raises InputError for no number, and ValueError out of range."""
        number = formulas.constant(value)
        low, high = cls.between
        if not low < number < high:
            raise ValueError("it is out of range")
        return cls(number)


class Positive(Real):
    """A number above 0."""

    between = (0, math.inf)


class Size(Real):
    """A number that is not negative."""

    between = (-math.ulp(0.0), math.inf)


class Share(Real):
    """A number between 0 and 1."""

    between = (0, 1)


class AboveOne(Real):
    """A number above 1."""

    between = (1, math.inf)


class BelowTwo(Real):
    """A number between 0 and 2."""

    between = (0, 2)


class Sizes:
    """A list of `Size`s, or one that stands for all. `values` is the list or the one number."""

    def __init__(self, values: float | list[float]) -> None:
        self.values = values

    @classmethod
    def read(cls, value: object) -> Self:
        """Convert a spec's value, with the errors of `Real.read`."""
        return cls(list(map(Size.read, value)) if isinstance(value, list) else Size.read(value))


Texts: TypeAlias = Annotated[list[str], Meta(min_length=1)]
Box: TypeAlias = list[tuple[Real, Real]]
ConditionName: TypeAlias = Literal["global", "regional", "state"]
ObjectiveName: TypeAlias = Literal["feasible", "rate", "region"]

_NAMES = "a list of names"
_FORMULAS = "a list of formulas"
_FLAG = "true or false"
_COLUMN = "the name of a column"
_POSITIVE = "a number above 0"
_SHARE = "a number between 0 and 1"
_STATE_BOX = "one [low, high] for each state"
_STATE_SIZES = "one number of at least 0, or one for each state"


def _key(takes: str, meaning: str) -> Meta:
    """What a key takes, as error messages say it, and what it means, as the manual says it."""
    return Meta(title=takes, description=meaning)


class SystemTable(Struct, kw_only=True, frozen=True):
    """The table [system]."""

    states: Annotated[
        Texts, _key(_NAMES, "`E`, `gamma`, `lambda` and `θ` work, and a function's name does not")
    ]
    inputs: Annotated[Texts, _key(_NAMES, "as for the states")]
    lifting: Annotated[
        Texts | None,
        _key(
            _FORMULAS,
            "Φ, with the states first and each entry 0 at the equilibrium. Here a state's name "
            "means its deviation from the equilibrium. Required unless `residual.from_data` is set",
        ),
    ] = None
    sampling_time: Annotated[Positive, _key(_POSITIVE, "how long each input is held")]
    state_box: Annotated[Box, _key(_STATE_BOX, "the limits, with the equilibrium strictly inside")]
    input_box: Annotated[Box, _key("one [low, high] for each input", "as for the states")]
    state_equilibrium: Annotated[
        list[Real] | None,
        _key("one number for each state", "default 0; all but the lifting is in plant units"),
    ] = None
    input_equilibrium: Annotated[
        list[Real] | None, _key("one number for each input", "default 0")
    ] = None
    dynamics: Annotated[
        Texts | None,
        _key(
            _FORMULAS, "dx/dt; read by `sample`, `bounds`, plots and simulation, never by a design"
        ),
    ] = None


class DataTable(Struct, kw_only=True, frozen=True):
    """The table [data]."""

    file: Annotated[
        str | Texts | None, _key("a file name or a list of them", "relative to the spec")
    ] = None
    sheet: Annotated[
        str | Texts | None,
        _key("a sheet name or a list of them", "by default the one that has the columns"),
    ] = None
    columns: Annotated[
        dict[str, str] | None,
        _key(
            'a table of column names, such as {x = "position"}',
            'the column for a state, an input or `<state>_next`; `"[1]"` is its number from 0',
        ),
    ] = None
    time: Annotated[
        str | None,
        _key(_COLUMN, "by default `time`, `t`, `timestamp`, `datetime` or a DataFrame's index"),
    ] = None
    episode: Annotated[str | None, _key(_COLUMN, "by default `episode`")] = None
    time_tolerance: Annotated[
        BelowTwo | None,
        _key(
            "a number between 0 and 2",
            "the share by which a step may miss the sampling time; default 0.05",
        ),
    ] = None
    outside: Annotated[
        Literal["error", "skip"] | None,
        _key(
            '"error" or "skip"',
            "for samples outside the boxes; the default is to skip only with `residual.from_data`",
        ),
    ] = None
    noise: Annotated[
        Size | None,
        _key(
            "a number of at least 0",
            "a bound on the norm of the noise in each successor; default 0",
        ),
    ] = None
    sensor_noise: Annotated[
        Sizes | None,
        _key(_STATE_SIZES, "with a bound for each row: the most noise in any record of that state"),
    ] = None
    decimal: Annotated[
        Literal[".", ","] | None, _key('"." or ","', "the decimal mark, if the file does not tell")
    ] = None


class ResidualTable(Struct, kw_only=True, frozen=True):
    """The table [residual]."""

    from_data: Annotated[
        bool,
        _key(
            _FLAG,
            "estimate a bound for each row. A design needs this, `weights`, or `c_x` and `c_u`",
        ),
    ] = False
    weights: Annotated[
        list[list[Size]] | None,
        _key(
            "a row for each state, with a weight for each state and input",
            "a stated bound for each row; all weights are positive",
        ),
    ] = None
    offset: Annotated[
        Sizes | None,
        _key(_STATE_SIZES, "that bound's constant part; default 0, or estimated with `from_data`"),
    ] = None
    c_x: Annotated[
        Positive | None, _key(_POSITIVE, "the paper's bound; `sample` and `bounds` work without")
    ] = None
    c_u: Annotated[Positive | None, _key(_POSITIVE, "as `c_x`, for the input")] = None
    rows: Annotated[
        Literal["lifted", "state"] | None,
        _key(
            '"lifted" or "state"',
            'the rows that `c_x` and `c_u` bound; default `"lifted"`, and `"state"` needs the '
            "state condition",
        ),
    ] = None


class DesignTable(Struct, kw_only=True, frozen=True):
    """The table [design]."""

    condition: Annotated[
        ConditionName | None,
        _key(
            '"global", "regional" or "state"',
            'default `"global"`; a bound for each row has only `"state"`',
        ),
    ] = None
    objective: Annotated[
        ObjectiveName | None,
        _key(
            '"feasible", "rate" or "region"',
            'default `"feasible"`, and `"region"` with a bound for each row',
        ),
    ] = None
    alpha: Annotated[
        Annotated[int, Meta(ge=1, le=MAX_ALPHA)] | None,
        _key(
            f"a whole number from 1 to {MAX_ALPHA}",
            "the gain L has degree 2α − 1; for the global condition the default is 1",
        ),
    ] = None
    denominator: Annotated[
        str | int | float | None,
        _key(
            "a formula in z1, z2, ...",
            "strictly SOS, of degree at most 2α; by default 1, plus for the global condition "
            "every monomial of degree 2α",
        ),
    ] = None
    rho: Annotated[AboveOne | None, _key("a number above 1", "global: a fixed ρ")] = None
    degree: Annotated[
        Annotated[int, Meta(ge=0, le=MAX_CONTROLLER_DEGREE)] | None,
        _key(
            f"a whole number from 0 to {MAX_CONTROLLER_DEGREE}",
            "regional and state: the degree of L in x",
        ),
    ] = None
    contraction: Annotated[
        Share | None, _key(_SHARE, "regional and state: a fixed contraction")
    ] = None
    contains: Annotated[
        Box | None, _key(_STATE_BOX, "regional and state: a box that must be certified")
    ] = None
    symmetric: Annotated[
        bool | None,
        _key(
            _FLAG,
            "whether V must be quadratic; [by default](controller.md#choosing-a-condition) it "
            "follows the boxes",
        ),
    ] = None
    floor: Annotated[
        Share | None,
        _key(_SHARE, "the largest share of the level that a floor may have; default 0.04"),
    ] = None


class Tables(Struct, kw_only=True, frozen=True):
    """A whole spec, in which each value has the type and the range of its key."""

    system: SystemTable
    data: DataTable
    residual: ResidualTable
    design: DesignTable
