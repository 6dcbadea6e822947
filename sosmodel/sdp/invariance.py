"""The symmetry pass. Lossless.

If a signed permutation of unknowns and equations leaves the SDP exactly as it is, the mean of a
solution's images is a solution too. So only invariant points are needed, and one equation of each
orbit. That is checked here on the exact numbers, whoever suggested the permutation.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from flint import fmpq

from sosmodel.arrays import (
    Floats,
    Ints,
    mixed,
    packing,
    positions,
    ranges,
    starts_of,
    triangle_size,
)
from sosmodel.exact import ExactMatrix, packed_congruence
from sosmodel.polynomials.balls import coefficient_floats
from sosmodel.reductions.irreducibles import block_spans
from sosmodel.reductions.layout import Layout
from sosmodel.reductions.permutations import Guess
from sosmodel.sdp.problem import Cone
from sosmodel.sdp.reduction import Reduction
from sosmodel.sdp.relaxation import Relaxation
from sosmodel.sdp.variable_blocks import runs_of
from sosmodel.statements.arguments import Parameters
from sosmodel.statements.groups import Permutation, signed_orbits

_EQUATIONS_LAST = 1e6  # above any signature, so that equations sort after inequalities


class Move(NamedTuple):
    """What a symmetry does to a reduction's equations, columns, and ordered pairs of rows."""

    equations: Permutation
    columns: Permutation
    pairs: Permutation


class Mover:
    """Turns permutations of indeterminates into checked moves. `reduction` has only been pruned."""

    def __init__(
        self, reduction: Reduction, relaxation: Relaxation, parameters: Parameters, units: Floats
    ) -> None:
        self._reduction, self._relaxation, self._parameters = reduction, relaxation, parameters
        self._runs, self._log_units = runs_of(relaxation), np.log2(units)
        self._starts = starts_of(np.array([len(run.tags) for run in self._runs]))
        self._fingerprints = relaxation.layouts[0].keys.of_variable
        # An item is a free unknown or a line, and the place of a line is its diagonal entry.
        whole, cone = relaxation.cone, reduction.sdp.cone
        places = np.append(np.arange(whole.free), np.flatnonzero(whole.diagonal))
        self._items = np.flatnonzero(np.isin(places, reduction.columns.row))
        self._pairs = _Pairs(cone)

    def move(self, guess: Guess) -> Move | None:
        """The move of the SDP under a permutation; None unless that is a symmetry."""
        if (equations := self._equations(guess)) is None:
            return None
        for along in (False,) if self._relaxation.passes.is_open else (True, False):
            items = self._moved_items(guess, along=along)
            moved = None if items is None else self._pairs.moved(items)
            if moved is not None and self._holds(equations, moved[0]):
                return Move(equations, *moved)
        return None

    def _equations(self, guess: Guess) -> Permutation | None:
        relaxation, targets, signs = self._relaxation, [], []
        for index, matching in enumerate(relaxation.matchings):
            permutation, first = guess.of(index), relaxation.first_equation[index]
            images = self._fingerprints[permutation.targets]
            found = positions(
                matching.keys, matching.keys + matching.measure(images - self._fingerprints)
            )
            targets.append(np.where(found < 0, -1, first + found))
            signs.append(1 - matching.measure(1 * (permutation.signs < 0)) % 2 * 2)
        return _among(self._reduction.equations, np.concatenate(targets), np.concatenate(signs))

    def _moved_items(self, guess: Guess, *, along: bool) -> Permutation | None:
        layouts = self._relaxation.layouts
        factors = [self._factors(layout, guess.of(k)) for k, layout in enumerate(layouts)]
        homes = defaultdict(list)
        for k, run in enumerate(self._runs):
            homes[run.owner, run.factor, mixed(run.keys(self._fingerprints)).sum()].append(k)
        targets, signs = [], []
        for run in self._runs:
            permutation = guess.of(run.owner if isinstance(run.owner, int) else None)
            keys = run.keys(self._fingerprints[permutation.targets])
            flips, factor = 1 - run.measure(1 * (permutation.signs < 0)) % 2 * 2, 0
            if isinstance(run.owner, int):
                factor = int(factors[run.owner].targets[run.factor])
                flips *= factors[run.owner].signs[run.factor]
            elif not along:
                keys, flips = run.keys(self._fingerprints), np.abs(flips)
            if not (home := homes[run.owner, factor, mixed(keys).sum()]):
                return None
            k = home.pop(0)
            order = np.argsort(self._runs[k].keys(self._fingerprints))
            targets.append(self._starts[k] + order[np.argsort(np.argsort(keys))])
            signs.append(flips)
        return _among(self._items, np.concatenate(targets), np.concatenate(signs))

    def _factors(self, layout: Layout, permutation: Permutation) -> Permutation:
        """Conditions are paired off by a random linear function of their scaled coefficients."""
        before, after = np.zeros((2, len(layout.factors)))
        for k, part in enumerate(layout.factors):
            values = coefficient_floats(part.terms, self._parameters)[part.source]
            values = values * np.exp2(part.measure(self._log_units)[part.monomial])
            values /= np.abs(values).max(initial=0) or 1
            flips = 1 - part.measure(1 * (permutation.signs < 0))[part.monomial] % 2 * 2
            original, moved = (
                mixed(part.measure(keys)[part.monomial] + part.row + part.col) / 2.0**63
                for keys in (self._fingerprints, self._fingerprints[permutation.targets])
            )
            before[k], after[k] = values @ original, values * flips @ moved
        free = np.isin(np.arange(len(before)), [b.factor for b in layout.blocks if b.free])
        old, new = (
            np.argsort(np.where(free, abs(v) + _EQUATIONS_LAST, v), kind="stable")
            for v in (before, after)
        )
        targets = old[np.argsort(new)]
        return Permutation(targets, np.where(free & (after * before[targets] < 0), -1, 1))

    def _holds(self, equations: Permutation, columns: Permutation) -> bool:
        table = self._reduction.exact.matrix
        (rows, row_signs), (cols, col_signs) = (
            (np.append(p.targets, len(p.targets)), np.append(p.signs, 1))
            for p in (equations, columns)
        )
        places = table.row * table.shape[1] + table.col  # They are in order.
        found = positions(places, rows[table.row] * table.shape[1] + cols[table.col])
        negated = row_signs[table.row] != col_signs[table.col]
        moved = table.value.copy()
        moved[negated] = -moved[negated]
        return bool((found >= 0).all() and (table.value[found] == moved).all())


def _among(kept: Ints, targets: Ints, signs: Ints) -> Permutation | None:
    found = positions(kept, targets[kept])
    return (
        Permutation(found, signs[kept]) if (np.sort(found) == np.arange(len(kept))).all() else None
    )


class _Pairs:
    """The ordered pairs of rows within each block of a cone, row by row."""

    def __init__(self, cone: Cone) -> None:
        sizes, self._cone = cone.sizes, cone
        self._block = np.repeat(np.arange(len(sizes)), sizes)
        first_line, widths = starts_of(sizes)[self._block], sizes[self._block]
        self._first = np.repeat(np.arange(len(widths)), widths)
        self._second = ranges(first_line, widths)
        self._row_start = starts_of(widths) - first_line
        places = (start + packing(n).ravel() for start, n in zip(cone.starts, sizes, strict=True))
        self._column = np.concatenate([np.zeros(0, dtype=np.int64), *places])

    def moved(self, items: Permutation) -> tuple[Permutation, Permutation] | None:
        """What a permutation of free unknowns and rows does to columns and to pairs."""
        free, cone = self._cone.free, self._cone
        moved, signs = items.targets[free:] - free, items.signs[free:]
        first, second = moved[self._first], moved[self._second]
        if (moved < 0).any() or (self._block[first] != self._block[second]).any():
            return None
        pairs = Permutation(
            self._row_start[first] + second, signs[self._first] * signs[self._second]
        )
        targets, flips = (
            np.resize(v[:free] if free else 0, cone.dimension) for v in (items.targets, items.signs)
        )
        targets[self._column], flips[self._column] = self._column[pairs.targets], pairs.signs
        return Permutation(targets, flips), pairs


def invariant(reduction: Reduction, moves: Sequence[Move]) -> Reduction:
    """Reduce an SDP to one free unknown for each orbit, and one block for each representation."""
    cone, count = reduction.sdp.cone, len(reduction.equations)
    orbit, sign = signed_orbits([move.columns for move in moves], cone.dimension)
    collect = _collecting(np.append(orbit, orbit.max(initial=-1) + 1), np.append(sign, 1))
    free = _representatives(orbit[: cone.free], sign[: cone.free])
    parts, sizes = [collect.T.take(free).T], []

    pair_orbit, pair_sign = signed_orbits([m.pairs for m in moves], int((cone.sizes**2).sum()))
    blocks, seen = zip(cone.starts, starts_of(cone.sizes**2), cone.sizes, strict=True), set()
    for start, first, size in blocks:
        of_block = slice(first, first + size**2)
        label = pair_orbit[of_block].min()
        if label in seen:  # The group copies an earlier block here.
            continue
        seen.add(label)
        entries = collect.T.take(np.arange(start, start + triangle_size(size))).T
        for span in block_spans(
            *(v[of_block].reshape(size, size) for v in (pair_orbit, pair_sign))
        ):
            parts.append((entries @ packed_congruence(ExactMatrix.of_dense(span))).merged())
            sizes.append(span.shape[1])
    parts.append(collect.T.take(np.array([cone.dimension])).T)
    widths = np.array([part.shape[1] for part in parts])
    sums = ExactMatrix(
        np.concatenate([part.row for part in parts]),
        np.concatenate([part.col + at for part, at in zip(parts, starts_of(widths), strict=True)]),
        np.concatenate([part.value for part in parts]),
        (collect.shape[0], int(widths.sum())),
    )

    orbit, sign = signed_orbits([move.equations for move in moves], count)
    kept, own_equations = _representatives(orbit, sign), reduction.equations
    chosen = _collecting(orbit, sign * np.isin(np.arange(count), kept))
    spread = (_means(_collecting(orbit, sign)) @ chosen).within(
        own_equations, reduction.source.table.shape[0]
    )
    fewer = reduction.selected(np.isin(np.arange(count), kept), np.ones(cone.dimension, bool), cone)
    fewer = replace(fewer, dual_maps=(spread, *reduction.dual_maps))
    return fewer.substituted(_means(collect) @ sums, Cone(len(free), np.array(sizes, np.int64)))


def _representatives(orbit: Ints, sign: Ints) -> Ints:
    first = np.sort(np.unique(orbit, return_index=True)[1])
    return np.asarray(first[sign[first] != 0])


def _collecting(orbit: Ints, sign: Ints) -> ExactMatrix:
    """The signed sum over each orbit."""
    live = np.flatnonzero(sign)
    values = np.array([fmpq(-1), fmpq(1)], dtype=object)[1 * (sign[live] > 0)]
    return ExactMatrix(orbit[live], live, values, (int(orbit.max(initial=-1)) + 1, len(orbit)))


def _means(collect: ExactMatrix) -> ExactMatrix:
    """The map from sums over orbits to the invariant vector that has them."""
    shares = np.array([fmpq(1, int(size) or 1) for size in np.bincount(collect.row)], dtype=object)
    return replace(collect, value=collect.value * shares[collect.row]).T
