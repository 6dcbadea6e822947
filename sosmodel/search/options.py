"""The choices that compiling and solving offer."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, Literal, Self, TypedDict

from sosmodel.errors import ModelError
from sosmodel.solvers import solver_name

Sparsity = Literal["correlative", "term", "chordal"] | None
ConeName = Literal["sos", "sdsos", "dsos"]


class _PassOptions(TypedDict, total=False):
    newton: bool
    prune: bool
    symmetry: bool
    scale: bool
    centre: Mapping[Any, Any] | None
    sparse_order: int
    cone: ConeName


class CompileOptions(_PassOptions, total=False):
    """Keywords for `compile`, `solve` and the drivers.

    Attributes
    ----------
    newton, prune, symmetry, scale
        The lossless passes, all on by default.
    centre
        The point, as ``{x: value}``, about which monomials are taken. By default `scale` moves
        it where a problem lies far from the origin; ``{}`` keeps the origin.
    sparsity
        "correlative", "term" (correlative and term sparsity together) or "chordal" (for sparse
        matrices). Smaller blocks, but a bound may be weaker.
    sparse_order
        For "term": a higher one gives larger blocks, and as a rule a tighter bound.
    cone
        "sos", or the cheaper and weaker "sdsos" or "dsos".
    """

    sparsity: Sparsity


class BoundOptions(_PassOptions, total=False):
    """The keywords of `Program.solve` other than `sparsity`."""

    solver: str
    tolerance: float
    time_limit: float | None
    prove: bool


class SolveOptions(BoundOptions, CompileOptions, total=False):
    """The keywords of `Program.solve`, which the drivers pass on."""


@dataclass(frozen=True)
class Passes:
    """`CompileOptions`, checked and with their defaults."""

    newton: bool = True
    prune: bool = True
    symmetry: bool = True
    scale: bool = True
    centre: Mapping[Any, Any] | None = None
    sparsity: Sparsity = None
    sparse_order: int = 1
    cone: ConeName = "sos"

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> Self:
        """The passes that these keywords choose."""
        known = [field.name for field in fields(cls)]
        if unknown := [key for key in options if key not in known]:
            raise TypeError(f"unknown option {unknown[0]!r}; the passes are {', '.join(known)}")
        passes = cls(**options)
        if passes.sparsity not in (None, "correlative", "term", "chordal"):
            raise ModelError(
                f"sparsity is None, 'correlative', 'term' or 'chordal', got {passes.sparsity!r}"
            )
        if passes.cone not in ("sos", "sdsos", "dsos"):
            raise ModelError(f"cone is 'sos', 'sdsos' or 'dsos', got {passes.cone!r}")
        if not isinstance(passes.sparse_order, int) or passes.sparse_order < 1:
            raise ModelError(f"sparse_order is a whole number >= 1, got {passes.sparse_order!r}")
        if passes.centre is None:
            return passes
        if not isinstance(passes.centre, Mapping):
            raise ModelError(f"centre maps indeterminates to numbers, got {passes.centre!r}")
        return replace(passes, centre=dict(passes.centre))

    @property
    def may_move(self) -> bool:
        """Whether the centre is ours to choose. Term sparsity and dominance depend on it."""
        return self.scale and self.centre is None and self.sparsity != "term" and self.cone == "sos"

    @property
    def restriction(self) -> str:
        """The choices that can lose tightness, in words; empty if there are none."""
        parts = [f"sparsity={self.sparsity!r}"] if self.sparsity else []
        parts += [f"sparse_order={self.sparse_order}"] if self.sparsity == "term" else []
        return ", ".join(parts + ([f"cone={self.cone!r}"] if self.cone != "sos" else []))


@dataclass(frozen=True)
class Effort:
    """How to solve; see `Program.solve`."""

    solver: str = "auto"
    tolerance: float = 2e-7
    time_limit: float | None = None
    prove: bool = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "solver", solver_name(self.solver))
        if not 0 < self.tolerance < 1:
            raise ModelError(f"tolerance must lie between 0 and 1, got {self.tolerance!r}")
        if self.time_limit is not None and not self.time_limit > 0:
            raise ModelError(
                f"time_limit must be a positive number of seconds, got {self.time_limit!r}"
            )

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> Self:
        """The effort that these keywords choose; others are ignored."""
        return cls(
            **{part.name: options[part.name] for part in fields(cls) if part.name in options}
        )

    def after(self, seconds: float) -> Self:
        """The effort that is left when this much time has been spent."""
        if self.time_limit is None:
            return self
        return replace(self, time_limit=max(self.time_limit - seconds, 1e-3))
