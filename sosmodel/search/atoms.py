"""The points of a measure, from its moments (Henrion and Lasserre, 2005).

Where a moment matrix is flat, its atoms are the joint eigenvalues of the multiplication matrices.
Rank decisions in floats are fallible, so they only nominate points.
"""

from collections.abc import Callable, Iterator

import numpy as np
import sympy as sp

from sosmodel.arrays import Floats, Ints
from sosmodel.polynomials.bases import exponents_of_degree, monomial_count
from sosmodel.search.moments import Dual

_NOISE = 1e-9  # of the largest eigenvalue; the solver gives no smaller one
_MAX_TABLE = 5000  # Extraction takes time in the square of (basis size * indeterminates).
_RANK_GAP = 10.0  # an eigenvalue this many times the next one may be the last of the rank
_MATCHED = 1e-3  # relative; atoms are known only to about the root of a solver's accuracy


def flat_atoms(moments: Callable[[Ints], Floats], count: int, order: int) -> Iterator[Floats]:
    """For each truncation that looks flat, a row for each of its atoms."""
    for degree in range(1, order + 1):
        if monomial_count(count, degree) * count > _MAX_TABLE:
            break
        basis, steps = exponents_of_degree(count, degree), np.eye(count, dtype=np.int16)
        pairs = basis[:, None] + basis
        values, vectors = np.linalg.eigh(moments(pairs))
        values, vectors = values[::-1], vectors[:, ::-1]
        # Full rank counts too: a truncation can have exactly as many rows as there are atoms.
        following = np.maximum(np.abs(np.append(values[1:], 0)), _NOISE * abs(values[0]))
        drops = np.maximum(values, 0) / following
        for rank in (k + 1 for k in np.argsort(-drops)[:4] if drops[k] > _RANK_GAP):
            whiten = vectors[:, :rank] / np.sqrt(values[:rank])
            multiplications = np.array(
                [whiten.T @ moments(pairs + step) @ whiten for step in steps]
            )
            mix = np.tensordot(np.random.default_rng(0).uniform(1, 2, count), multiplications, 1)
            joint = np.linalg.eigh(mix)[1]
            yield np.einsum("ik,vij,jk->kv", joint, multiplications, joint)


class ScaledMoments:
    """A dual's moments for one constraint, in coordinates in which its `symbols` are about 1."""

    def __init__(self, dual: Dual, name: str) -> None:
        self._dual, self._name, model = dual, name, dual.instance.form.centred
        (constraint,) = (c for c in model.constraints if c.name == name)
        self.order = constraint.with_order().order or 0
        self.symbols = sorted(constraint.indeterminates, key=model.places.__getitem__)
        self._places = np.array([model.places[x] for x in self.symbols], dtype=np.int64)
        self.sizes = np.exp2(dual.instance.frames.of[name].sizes[self._places])

    def __call__(self, exponents: Ints, window: slice = slice(None)) -> Floats:
        """For exponents of some of the symbols. What symmetry or sparsity left out counts as 0."""
        matrices = self._dual.moments(self._name, self._places[window], exponents)
        values = np.nan_to_num(np.trace(matrices, axis1=-2, axis2=-1))
        return np.asarray(values / np.exp2(exponents @ np.log2(self.sizes[window])))

    def stated(self, point: Floats) -> dict[sp.Symbol, float]:
        """A point of the normal form, in the user's indeterminates."""
        form = self._dual.instance.form
        values = dict.fromkeys(form.model.indeterminates, sp.S.Zero)
        values |= dict(zip(self.symbols, map(sp.Rational, point), strict=True))
        return {x: float(value) for x, value in form.outward(self._name, values).items()}

    def candidates(self) -> Iterator[Floats]:
        """Sets of atoms in the scaled coordinates: the mean alone, and then `flat_atoms`."""
        count = len(self.symbols)
        mass, *first = self(exponents_of_degree(count, 1))
        if mass > 0:
            yield np.array([first]) @ exponents_of_degree(count, 1)[1:] / mass
            yield from flat_atoms(self, count, self.order)


def measure_of(dual: Dual, name: str) -> list[tuple[float, dict[sp.Symbol, float]]] | None:
    """The fewest weighted points that have a constraint's moments; None if none are found."""
    from scipy.optimize import nnls  # slow to import

    moments = ScaledMoments(dual, name)
    # The highest moments may hold what escapes to infinity, and are left out if there are others.
    exponents = exponents_of_degree(len(moments.symbols), max(2 * moments.order - 1, 2))
    wanted = moments(exponents)
    for atoms in sorted(moments.candidates(), key=len):
        weights, error = nnls((atoms[:, None] ** exponents).prod(axis=2).T, wanted)
        if error <= _MATCHED * np.linalg.norm(wanted):
            points = (moments.stated(atom * moments.sizes) for atom in atoms)
            pairs = [(float(w), point) for w, point in zip(weights, points, strict=True) if w]
            return sorted(pairs, key=lambda pair: tuple(pair[1].values()))
    return None
