"""A finite group of symmetries, from the substitutions that generate it."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp
from flint import fmpq

from sosmodel.arrays import Ints, Objects
from sosmodel.errors import ModelError
from sosmodel.polynomials.conversion import Scalar, rational, sympy_rational
from sosmodel.polynomials.matrix import PolyMatrix, Relation, from_terms
from sosmodel.polynomials.variables import coordinates
from sosmodel.statements.model import Constraint, Model

Substitution = Mapping[sp.Symbol, Scalar]
_Images = dict[sp.Symbol, sp.Expr]
_Step = tuple[int, sp.Rational, sp.Rational]  # x goes to indeterminate k times a, plus b


@dataclass(frozen=True, eq=False)
class Permutation:
    """Item k goes to ``signs[k]`` times item ``targets[k]``."""

    targets: Ints
    signs: Ints


@dataclass(frozen=True, eq=False)
class Group:
    """A group whose `generators` permute the indeterminates, from `fixed` and in these `units`."""

    generators: tuple[Permutation, ...]
    fixed: Objects
    units: Objects

    def nearest_fixed(self, point: Objects) -> Objects:
        """The mean of a point's images, which every generator leaves in place."""
        orbit, sign = signed_orbits(self.generators, len(point))
        sums = np.full(len(point), fmpq(0), dtype=object)
        np.add.at(sums, orbit, (point - self.fixed) / self.units * sign.astype(object))
        shares = sign.astype(object) * self.units / np.bincount(orbit)[orbit].astype(object)
        return np.asarray(self.fixed + sums[orbit] * shares)


def signed_orbits(generators: Sequence[Permutation], count: int) -> tuple[Ints, Ints]:
    """Each item's orbit, and its sign there: 0 if the group takes the item to its negative."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components  # slow to import

    # Item k is the node k, and its negative the node count + k.
    label = np.arange(2 * count)
    for move in generators:
        image = move.targets + count * (move.signs < 0)
        ends = label, label[np.append(image, (image + count) % (2 * count))]
        graph = csr_array((np.ones(2 * count, dtype=bool), ends), (2 * count, 2 * count))
        label = connected_components(graph, directed=False)[1][label]
    direct, opposite = label[:count], label[count:]
    orbit = np.unique(np.minimum(direct, opposite), return_inverse=True)[1]
    return orbit, np.sign(opposite - direct).astype(np.int64)


def stated_group(model: Model, substitutions: Sequence[Substitution]) -> Group | None:
    """Raises ModelError for a substitution that changes the problem, or has no finite order."""
    usable = []
    for substitution in substitutions:
        images = _images(model, substitution)
        for constraint in model.constraints:
            if not _is_invariant(constraint, images):
                raise ModelError(
                    f"{dict(substitution)} is no symmetry: it changes {constraint.name!r}"
                )
        steps = [_step(model, images.get(x, x)) for x in model.indeterminates]
        if None in steps:
            warn_unused(substitution, "only permutations with rational scales and shifts are")
        elif len({step[0] for step in steps if step}) < len(steps):
            raise ModelError(f"the symmetry {dict(substitution)} is not invertible")
        else:
            usable.append([step for step in steps if step])
    return _normalised(usable) if usable else None


def warn_unused(what: object, why: str) -> None:
    """The answer does not depend on a symmetry, so one that cannot be used is no error."""
    warnings.warn(f"the symmetry {what} is not used to split blocks: {why}", stacklevel=2)


def _images(model: Model, substitution: Substitution) -> _Images:
    images: _Images = {}
    for symbol, image in substitution.items():
        if not (isinstance(symbol, sp.Expr) and set(coordinates(symbol)) <= model.places.keys()):
            raise ModelError(f"a symmetry replaces {symbol}, which is not an indeterminate")
        parts, real_coordinates = PolyMatrix(image).as_real_imag(), coordinates(symbol)
        is_ours = all(set(part.indeterminates) <= model.places.keys() for part in parts)
        if (
            not is_ours
            or any(p.terms.variable.any() for p in parts)
            or not (len(real_coordinates) == 2 or parts[1].is_zero)
        ):
            raise ModelError(f"a symmetry's image {image} is no real point of the indeterminates")
        images |= {
            x: part.to_sympy(exact=True) for x, part in zip(real_coordinates, parts, strict=False)
        }
    return images


def _step(model: Model, image: sp.Expr) -> _Step | None:
    shift, rest = image.as_coeff_Add(rational=True)
    scale, symbol = rest.as_coeff_Mul(rational=True)
    return (model.places[symbol], scale, shift) if symbol in model.places else None


def _is_invariant(constraint: Constraint, images: _Images) -> bool:
    """Whether a constraint's known terms and set stay. Unknown polynomials may change along."""
    matrix, conditions = constraint.matrix, constraint.domain.conditions
    known = from_terms(matrix.terms.take(matrix.terms.variable == 0), matrix.shape)
    is_odd = constraint.kind == "zero" and (known.subs(images) + known).is_zero
    if not (is_odd or (known.subs(images) - known).is_zero):
        return False
    before = {_up_to_scale(c, c.expression) for c in conditions}
    return all(_up_to_scale(c, c.expression.subs(images)) in before for c in conditions)


def _up_to_scale(condition: Relation, matrix: PolyMatrix) -> tuple[sp.ImmutableMatrix, bool]:
    entries = sp.ImmutableMatrix(matrix[:, :].to_sympy(exact=True))
    scale = max(abs(t.as_coeff_Mul()[0]) for e in entries for t in sp.Add.make_args(e))
    entries, is_equation = (entries / (scale or 1)).expand(), condition.sense == "=="
    return (
        -entries if is_equation and entries[0].could_extract_minus_sign() else entries
    ), is_equation


def _normalised(generators: list[list[_Step]]) -> Group:
    """A finite group has a fixed point, and units in which it only permutes and negates."""
    import networkx as nx  # slow to import

    count, graph = len(generators[0]), nx.Graph()
    graph.add_nodes_from(range(count))
    ratios = {}
    for steps in generators:
        for k, (target, scale, _) in enumerate(steps):
            graph.add_edge(k, target)
            ratios[target, k], ratios[k, target] = abs(scale), 1 / abs(scale)
    units, point = [sp.S.One] * count, sp.symbols(f"c:{count}")
    for start, end in nx.dfs_edges(graph):
        units[end] = units[start] * ratios[start, end]
    edges = [(k, *step) for steps in generators for k, step in enumerate(steps)]
    equations = [point[k] - a * point[target] - b for k, target, a, b in edges]
    solutions = sp.linsolve([*equations, 0], point)
    if not solutions or any(units[k] != abs(a) * units[target] for k, target, a, _ in edges):
        raise ModelError("the symmetries generate an infinite group")
    fixed = next(iter(solutions)).xreplace(dict.fromkeys(point, sp.S.Zero))
    permutations = tuple(
        Permutation(
            np.array([s[0] for s in images]), np.array([1 if s[1] > 0 else -1 for s in images])
        )
        for images in generators
    )
    return Group(permutations, *(np.array(list(map(rational, v)), object) for v in (fixed, units)))


def fixed_centre(
    group: Group, model: Model, centre: Mapping[sp.Symbol, sp.Rational]
) -> dict[sp.Symbol, sp.Rational]:
    """The centre nearest to this one that the group leaves in place."""
    point = np.array([rational(centre.get(x, 0)) for x in model.indeterminates], dtype=object)
    pairs = zip(model.indeterminates, group.nearest_fixed(point), strict=True)
    return {x: sympy_rational(value) for x, value in pairs if value}
