"""Pictures of sets and certificates. This needs matplotlib, the 'plot' extra."""

from collections.abc import Mapping, Sequence

import networkx as nx
import numpy as np
import sympy as sp
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sosmodel.arrays import Floats
from sosmodel.errors import ModelError
from sosmodel.modelling.solution import Solution
from sosmodel.polynomials.hermitian import as_real_symmetric
from sosmodel.polynomials.matrix import MatrixLike, PolyMatrix
from sosmodel.statements.domains import Statement, as_domain
from sosmodel.statements.model import Constraint

_POINTS, _MOST_LABELS = 241, 30


def sublevel_set(
    p: MatrixLike,
    box: Mapping[sp.Symbol, tuple[float, float]],
    level: float = 0,
    *,
    on: Statement = (),
    axes: Axes | None = None,
    colour: str = "C0",
) -> Axes:
    """Shade {p <= level} over a box in two symbols. It is drawn from a grid, and proves nothing.

    Parameters
    ----------
    p, level
        Substitute values for other symbols first.
    box
        ``{x: (low, high), y: (low, high)}``.
    on
        Only the part within this set is shaded, and the set's edge is dashed.
    axes, colour
        Where to draw, by default in a new figure; and in which of matplotlib's colours.

    Examples
    --------
    >>> sublevel_set(x**2 + y**4, {x: (-2, 2), y: (-2, 2)}, level=1).get_xlabel()
    'x'
    """
    polynomial, symbols = PolyMatrix(p), list(box)
    if polynomial.shape != (1, 1) or len(symbols) != 2:
        raise ModelError("sublevel_set takes a scalar, and a (low, high) for each of two symbols")
    ends = np.array([list(map(float, box[x])) for x in symbols])
    grid = np.meshgrid(*(np.linspace(low, high, _POINTS) for low, high in ends))
    # About the box's middle, terms do not cancel beyond what floats resolve.
    middle = dict(zip(symbols, ends.mean(axis=1), strict=True))
    offsets = {x: values - middle[x] for x, values in zip(symbols, grid, strict=True)}

    def least(matrix: PolyMatrix) -> Floats:
        moved = matrix.subs({x: x + c for x, c in middle.items()})
        return np.asarray(np.linalg.eigvalsh(moved[:, :].evaluate(offsets))[..., 0])

    axes, inside = axes or new_axes(), least(as_real_symmetric(level - polynomial, "p"))
    for condition in as_domain(on, polynomial, symbols).conditions:
        values = least(condition.expression)
        if values.min() < 0 < values.max():
            axes.contour(*grid, values, [0], colors="0.4", linestyles="--", linewidths=1)
        if condition.sense != "==":
            inside = np.minimum(inside, values * np.abs(inside).max() / (np.abs(values).max() or 1))
    shade(axes, symbols, grid, inside, colour)
    return axes


def shade(
    axes: Axes, symbols: Sequence[sp.Symbol], grid: Sequence[Floats], inside: Floats, colour: str
) -> None:
    """Shade the points of a grid in two symbols at which `inside` is positive."""
    if inside.max() > 0:
        axes.contourf(*grid, inside, [0, inside.max()], colors=colour, alpha=0.3)
    if inside.min() < 0 < inside.max():
        axes.contour(*grid, inside, [0], colors=colour, linewidths=1.5)
    across, up = ((values.min(), values.max()) for values in grid)
    axes.set(xlim=across, ylim=up, xlabel=_text(symbols[0]), ylabel=_text(symbols[1]))


def gram_blocks(
    solution: Solution, constraint: Constraint | None = None, *, axes: Axes | None = None
) -> Axes:
    """Show a Gram matrix, scaled to a unit diagonal and sorted into its blocks.

    It is the matrix that the `solution` has for this `constraint`, by default its first. The
    picture goes on the `axes`, or in a new figure.

    Examples
    --------
    >>> axes = gram_blocks(sm.certify(x**4 + y**4 + 1))
    """
    exact, basis = solution.gram(constraint)
    gram = np.array(exact, dtype=float).reshape(exact.shape)
    roots = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1))
    blocks = list(map(sorted, nx.connected_components(nx.from_numpy_array(gram != 0))))
    order, axes = [line for block in blocks for line in block], axes or new_axes()
    if order:
        scaled = (gram / roots / roots[:, None])[np.ix_(order, order)]
        axes.imshow(np.ma.masked_equal(scaled, 0), cmap="coolwarm", vmin=-1, vmax=1)
    shown = order if len(order) <= _MOST_LABELS else []
    labels = [_text(sum(basis.row(line))) for line in shown]
    axes.set_xticks(range(len(shown)), labels, rotation=90)
    axes.set_yticks(range(len(shown)), labels)
    axes.set_title(f"Gram matrix of size {len(order)}, in {len(blocks)} blocks")
    return axes


def new_axes() -> Axes:
    """Axes in a figure of their own, which pyplot does not keep alive."""
    return Figure(figsize=(5, 4), layout="constrained").subplots()


def _text(expression: sp.Expr) -> str:
    """Between dollar signs, matplotlib would read a name as a formula."""
    return str(expression).replace("$", r"\$")
