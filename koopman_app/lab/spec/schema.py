"""The keys of a spec. Their types read and check it, and their docstrings are the manual's table.

A rule that ties several keys together is in the file that builds that part of a `Spec`.
"""

from typing import Annotated, Literal, TypeAlias

from msgspec import Meta, Struct

MAX_ALPHA = 6  # the SDP grows steeply with it, and a higher one is out of reach
MAX_CONTROLLER_DEGREE = 11  # 2 alpha - 1, for the highest alpha

# A title says what a key takes, in messages and in the manual. A float may be written as a formula.
Size: TypeAlias = Annotated[float, Meta(ge=0, title="a number of at least 0")]
Positive: TypeAlias = Annotated[float, Meta(gt=0, title="a number above 0")]
Share: TypeAlias = Annotated[float, Meta(gt=0, lt=1, title="a number between 0 and 1")]
BelowTwo: TypeAlias = Annotated[float, Meta(gt=0, lt=2, title="a number between 0 and 2")]
AboveOne: TypeAlias = Annotated[float, Meta(gt=1, title="a number above 1")]
Sizes: TypeAlias = Annotated[Size | list[Size], Meta(title="one size, or one for each state")]
Point: TypeAlias = Annotated[list[float], Meta(title="one number for each signal")]
Box: TypeAlias = Annotated[list[tuple[float, float]], Meta(title="one [low, high] for each signal")]
Weights: TypeAlias = Annotated[
    list[list[Size]], Meta(title="one row for each state, with a weight for each state and input")
]
Alpha: TypeAlias = Annotated[int, Meta(ge=1, le=MAX_ALPHA)]
Degree: TypeAlias = Annotated[int, Meta(ge=0, le=MAX_CONTROLLER_DEGREE)]
Flag: TypeAlias = Annotated[bool, Meta(title="true or false")]
Name: TypeAlias = Annotated[str, Meta(title="a name")]
Names: TypeAlias = Annotated[list[str], Meta(min_length=1, title="a list of names")]
NameOrNames: TypeAlias = Annotated[str | Names, Meta(title="a name or a list of them")]
Columns: TypeAlias = Annotated[dict[str, str], Meta(title='a table such as {x = "position"}')]
Periods: TypeAlias = Annotated[dict[str, Positive], Meta(title='a table such as {angle = "2*pi"}')]
Costs: TypeAlias = Annotated[list[Size], Meta(title="one weight for each signal")]
Formula: TypeAlias = Annotated[str | int | float, Meta(title="a formula")]
Formulas: TypeAlias = Annotated[list[str], Meta(min_length=1, title="a list of formulas")]


class SystemTable(Struct, kw_only=True, frozen=True):
    """The table [system]."""

    states: Names
    """The measured signals. Any name will do, such as `E` or `θ`, but that of a function."""
    inputs: Names
    """The signals that the controller sets."""
    lifting: Formulas | None = None
    """Φ, with the states first and each entry 0 at the equilibrium. Here a state's name means its
    deviation from the equilibrium. Required unless `residual.from_data` is set."""
    sampling_time: Positive
    """How long each input is held."""
    state_box: Box
    """The limits of the states, with the equilibrium strictly inside."""
    input_box: Box
    """The limits of the inputs, with the equilibrium strictly inside."""
    state_equilibrium: Point | None = None
    """The state to hold, in plant units; by default 0."""
    input_equilibrium: Point | None = None
    """The input that holds the plant there; by default 0."""
    periods: Periods | None = None
    """The period of each state that is an angle. Its samples and readings count modulo that."""
    dynamics: Formulas | None = None
    """dx/dt. It is read by `sample`, `bounds`, plots and simulation, and never by a design."""


class DataTable(Struct, kw_only=True, frozen=True):
    """The table [data]."""

    file: NameOrNames | None = None
    """The file or files with the samples. Their names count from the spec's folder."""
    encoding: Name | None = None
    """The code page of a text file, such as `"cp1251"`. Unicode and `"cp1252"` need none."""
    sheet: NameOrNames | None = None
    """The sheet or sheets of a workbook; by default the one that has the columns."""
    columns: Columns | None = None
    """The column for a state, an input or `<state>_next`; `"[1]"` is its number from 0."""
    time: Name | None = None
    """The time's column; by default `time`, `t`, `timestamp`, `datetime` or a DataFrame's index."""
    episode: Name | None = None
    """The column that tells runs apart; by default `episode`."""
    time_tolerance: BelowTwo = 0.05
    """The share by which a step may miss the sampling time; by default 0.05."""
    outside: Literal["error", "skip"] | None = None
    """What to do with samples outside the boxes. By default only `from_data` skips them."""
    pushes: Literal["keep", "skip"] = "keep"
    """What to do with bursts of large errors in a log. By default the bound covers them. `"skip"`
    leaves them out as [pushes from outside](logs.md), of which nothing is then claimed."""
    noise: Size = 0.0
    """A bound on the norm of the noise in each successor; by default 0."""
    sensor_noise: Sizes | None = None
    """With a bound for each row: the most noise in any record of a state."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, if the file does not tell."""


class ResidualTable(Struct, kw_only=True, frozen=True):
    """The table [residual]."""

    from_data: Flag = False
    """Estimate a bound for each row. A design needs this, `weights`, or `c_x` and `c_u`."""
    weights: Weights | None = None
    """A stated bound for each row: a positive weight for each state, and then for each input."""
    offset: Sizes | None = None
    """That bound's constant part; by default 0, or estimated with `from_data`."""
    c_x: Positive | None = None
    """The factor of ‖z‖ in the paper's bound. `sample` and `bounds` work without it."""
    c_u: Positive | None = None
    """The factor of ‖u‖ in the paper's bound."""
    rows: Literal["lifted", "state"] | None = None
    """What `c_x` and `c_u` bound; by default `"lifted"`. `"state"` needs the state condition."""


class DesignTable(Struct, kw_only=True, frozen=True):
    """The table [design]."""

    condition: Literal["global", "regional", "state"] | None = None
    """[Which condition](controller.md#choosing-a-condition) is solved; by default `"global"`. A
    bound for each row has only `"state"`."""
    objective: Literal["feasible", "rate", "region"] | None = None
    """What is optimised. By default `"feasible"`, and `"region"` with a bound for each row."""
    alpha: Alpha | None = None
    """The gain L has degree 2α − 1. For the global condition the default is 1."""
    denominator: Formula | None = None
    """The controller's denominator d: strictly SOS in `z1`..`zN`, of degree at most 2α. By default
    it is 1, plus for the global condition every monomial of degree 2α."""
    rho: AboveOne | None = None
    """For the global condition: a fixed ρ."""
    degree: Degree | None = None
    """The degree of the gain L in x. Not for the global condition."""
    contraction: Share | None = None
    """The factor by which V must shrink in each step. Not for the global condition."""
    settling_time: Positive | None = None
    """In place of `contraction`: the time in which √V must fall to 2%, or to the floor."""
    state_weights: Costs | None = None
    """With a bound for each row: the gain is the model's LQR gain for these weights on the squared
    deviations."""
    input_weights: Costs | None = None
    """The positive weights of the inputs that go with them."""
    memory: Flag | None = None
    """With `from_data` and a log: whether the controller has [memory](logs.md#memory). By default
    it has one only where a static controller fails."""
    contains: Box | None = None
    """A box of states that must be certified. Not for the global condition."""
    symmetric: Flag | None = None
    """Whether V must be quadratic. [By default](controller.md#choosing-a-condition) it follows the
    boxes."""
    floor: Share | None = None
    """The largest share of the level that a floor may have. By default it is 0.04, and for a log
    with `from_data` as much as it takes."""


class Tables(Struct, kw_only=True, frozen=True):
    """A whole spec, in which each value has the type and the range of its key."""

    system: SystemTable
    data: DataTable
    residual: ResidualTable
    design: DesignTable
