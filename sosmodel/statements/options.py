"""The choices that compiling and solving offer."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, Self, TypedDict, cast, get_args

import sympy as sp

from sosmodel.errors import ModelError
from sosmodel.polynomials.conversion import Scalar, as_expression
from sosmodel.polynomials.rounded import without_floats
from sosmodel.statements.arguments import require_choice, require_flag, require_whole
from sosmodel.statements.groups import Substitution

Sparsity = Literal["correlative", "term", "chordal"] | None
ConeName = Literal["sos", "sdsos", "dsos"]


class CompileOptions(TypedDict, total=False):
    """Keywords for `compile`, `solve` and the drivers.

    Attributes
    ----------
    newton, prune, quotient
        Lossless passes, all on by default. `quotient` works modulo a set's equations.
    symmetry
        By default, the sign changes and permutations that leave the problem as it is are found,
        and split its blocks. A list of substitutions, such as ``[{x: -y, y: x}]``, adds the group
        that they generate.
    scale
        The normal form, which is lossless too, and on by default.
    centre
        The point, as ``{x: value}``, about which monomials are taken, those of a stated basis
        too. By default the normal form chooses one for each constraint; ``{}`` keeps the origin.
    sparsity
        "correlative", "term" (correlative and term sparsity together) or "chordal" (for sparse
        matrices). Smaller blocks, but a bound may be weaker.
    sparse_order
        For "term": a higher one gives larger blocks, and as a rule a tighter bound.
    cone
        "sos", or the cheaper and weaker "sdsos" or "dsos".
    """

    newton: bool
    prune: bool
    quotient: bool
    symmetry: bool | Sequence[Substitution]
    scale: bool
    centre: Mapping[sp.Symbol, Scalar] | None
    sparse_order: int
    cone: ConeName
    sparsity: Sparsity


class SolveOptions(CompileOptions, total=False):
    """The keywords of `Program.solve`, which the drivers pass on."""

    solver: str
    tolerance: float | None
    time_limit: float | None
    prove: bool


def compile_options(options: SolveOptions) -> CompileOptions:
    """The keywords that are about compiling, and any unknown ones, which compiling refuses."""
    solving = SolveOptions.__optional_keys__ - CompileOptions.__optional_keys__
    return cast(
        CompileOptions, {key: value for key, value in options.items() if key not in solving}
    )


@dataclass(frozen=True)
class Passes:
    """`CompileOptions`, checked and with their defaults. The centre's values are rational.

    A program that `is_open` may get more constraints elsewhere, so its unknowns must stay free.
    It `has_form` if some constraint states its own.
    """

    newton: bool = True
    prune: bool = True
    symmetry: bool | Sequence[Substitution] = True
    scale: bool = True
    centre: Mapping[sp.Symbol, sp.Rational] | None = None
    sparsity: Sparsity = None
    sparse_order: int = 1
    cone: ConeName = "sos"
    quotient: bool = True
    is_open: bool = False
    has_form: bool = False

    def __post_init__(self) -> None:
        for name in ("newton", "prune", "quotient", "scale"):
            require_flag(name, getattr(self, name))
        if not isinstance(self.symmetry, list | tuple):
            if isinstance(self.symmetry, Mapping):
                raise ModelError("symmetry takes a list of substitutions; put this one in a list")
            require_flag("symmetry", self.symmetry)
        elif all(isinstance(substitution, Mapping) for substitution in self.symmetry):
            object.__setattr__(self, "symmetry", tuple(map(dict, self.symmetry)) or True)
        else:
            raise ModelError(
                f"a symmetry is a substitution like {{x: y, y: x}}; got {self.symmetry}"
            )
        require_choice("sparsity", self.sparsity, (None, "correlative", "term", "chordal"))
        require_choice("cone", self.cone, get_args(ConeName))
        require_whole("sparse_order", self.sparse_order, 1)
        if self.centre is not None:
            object.__setattr__(self, "centre", _exact_point(self.centre))

    @classmethod
    def of(cls, options: CompileOptions, *, is_open: bool, has_form: bool) -> Self:
        """The passes that these keywords choose."""
        known = sorted(CompileOptions.__optional_keys__)
        if unknown := [key for key in options if key not in known]:
            raise TypeError(f"unknown option {unknown[0]!r}; the passes are {', '.join(known)}")
        return cls(**options, is_open=is_open, has_form=has_form)

    @property
    def substitutions(self) -> Sequence[Substitution]:
        """The stated symmetries."""
        return self.symmetry if isinstance(self.symmetry, tuple) else ()

    @property
    def is_ours(self) -> bool:
        """Whether indeterminates may be mixed. A lossy pass is about the user's own monomials."""
        return self.scale and self.centre is None and not self.restriction

    @property
    def depends_on_centre(self) -> bool:
        """Whether another centre gives another relaxation, as with term sparsity and dominance."""
        return self.sparsity == "term" or self.cone != "sos" or self.has_form

    @property
    def restriction(self) -> str:
        """The choices that can lose tightness, in words; empty if there are none."""
        parts = [f"sparsity={self.sparsity!r}"] if self.sparsity else []
        parts += [f"sparse_order={self.sparse_order}"] if self.sparsity == "term" else []
        parts += ["the stated form"] if self.has_form else []
        return ", ".join(parts + ([f"cone={self.cone!r}"] if self.cone != "sos" else []))


def _exact_point(centre: Mapping[sp.Symbol, Scalar]) -> dict[sp.Symbol, sp.Rational]:
    if not isinstance(centre, Mapping):
        raise ModelError(f"centre maps indeterminates to numbers, got {centre!r}")
    values = {symbol: without_floats(as_expression(value)) for symbol, value in centre.items()}
    if odd := [value for value in values.values() if not (value.is_Rational or value.is_Float)]:
        raise ModelError(f"the centre takes rational numbers or floats, got {odd[0]}")
    return {symbol: sp.Rational(value) for symbol, value in values.items()}
