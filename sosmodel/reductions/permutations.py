"""Finding the permutations of indeterminates that leave a problem as it is.

Colours are refined until only like indeterminates share one, and a backtracking search then pairs
them off (McKay, Practical graph isomorphism, 1981). Colours are hashes, so these are guesses:
`sdp.invariance` checks each one exactly.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sosmodel.arrays import Ints, mixed
from sosmodel.deadline import check_time
from sosmodel.polynomials.variables import declaration_of
from sosmodel.reductions.layout import Layout, Support
from sosmodel.statements.groups import Permutation

_LEAST_BLOCK = 7  # a smaller Gram matrix is solved sooner than its symmetries are found
# A symmetry of one constraint is checked on the whole SDP, which pays only for its dearest ones.
_LEAST_BLOCK_ALONE, _MOST_ALONE = 20, 4
_MOST_INDETERMINATES = 200  # beyond this, the search for permutations costs more than it saves
_BUDGET = 2000  # refinements


class Guess(NamedTuple):
    """A permutation in all constraints, or in just the one with the number `within`."""

    permutation: Permutation
    within: int | None = None

    def of(self, constraint: int | None) -> Permutation:
        """What it does in one constraint; for None, to the unknown polynomials."""
        if constraint is None or self.within in (None, constraint):
            return self.permutation
        count = len(self.permutation.targets)
        return Permutation(np.arange(count), np.ones(count, dtype=np.int64))


def find_permutations(layouts: Sequence[Layout]) -> list[Guess]:
    """Generators of the whole problem's group, and of those of its largest constraints.

    Each constraint says "for all x" on its own, so the others need not share its symmetry.
    """
    sizes = [max((b.size for b in layout.blocks if not b.free), default=0) for layout in layouts]
    if max(sizes, default=0) < _LEAST_BLOCK:
        return []
    shared = _generators(layouts)
    guesses = list(map(Guess, shared))
    if sum(len(layout.subject.variables) > 0 for layout in layouts) < 2:
        return guesses
    for k in np.argsort(sizes)[::-1][:_MOST_ALONE].tolist():
        if sizes[k] >= max(_LEAST_BLOCK_ALONE, max(sizes) / 2):
            known = [permutation.targets.tolist() for permutation in shared]
            own = _generators([layouts[k]])
            guesses += [Guess(p, k) for p in own if p.targets.tolist() not in known]
    return guesses


def _generators(layouts: Sequence[Layout]) -> list[Permutation]:
    """Those of the group of these constraints, or of as much of it as the budget finds."""
    count = len(layouts[0].keys.of_variable)
    if not 1 < count <= _MOST_INDETERMINATES:
        return []
    if not _has_twins(layouts, count):
        return []
    search = _Search(layouts, count)
    found = search.generators(np.where(search.is_used, 0, np.arange(1, count + 1)))
    return [Permutation(targets, np.ones(count, dtype=np.int64)) for targets in _fewer(found)]


def _has_twins(layouts: Sequence[Layout], count: int) -> bool:
    """Whether two indeterminates have the same powers equally often: a cheap first test."""
    colours = np.zeros(count, dtype=np.int64)
    for part in (part for layout in layouts for part in (layout.subject, *layout.factors)):
        monomial, column, power = part.monomials.entries()
        uses = np.bincount(part.monomial, minlength=len(part.monomials))[monomial]
        np.add.at(colours, part.variables[column], mixed(power) * uses)
    used = colours[colours != 0]
    return len(np.unique(used)) < len(used)


class _Search:
    """Terms have a colour and belong to a polynomial. A set's conditions may trade places."""

    def __init__(self, layouts: Sequence[Layout], count: int) -> None:
        colours: list[Ints] = []
        owners: list[Ints] = []
        entries, self._left = [], _BUDGET
        for index, layout in enumerate(layouts):
            free = {block.factor for block in layout.blocks if block.free}
            for k, part in enumerate((layout.subject, *layout.factors[1:])):
                term, column, power = part.monomials[part.monomial].entries()
                first = sum(map(len, colours))
                entries.append([first + term, part.variables[column], power])
                kind = 3 * index + (k > 0) + (k in free)
                colours.append(mixed(_colours(part, signed=k not in free) + kind))
                owners.append(np.full(len(part.source), len(owners)))
        self._colour, self._owner, self._count = (
            *map(np.concatenate, (colours, owners)),
            len(owners),
        )
        self._term, self._variable, self._power = np.hstack(entries)
        self.is_used = np.bincount(self._variable, minlength=count) > 0

    def generators(self, colours: Ints) -> list[Ints]:
        """For the permutations that keep these colours: a stabiliser's, then one for each coset."""
        colours = self._refined(colours)
        cell = _first_cell(colours)
        if not len(cell):
            return []
        first, marked = cell[0], _marked(colours, cell[0])
        found, identity = self.generators(marked), np.arange(len(colours))
        for other in cell[1:]:
            check_time()
            if other in _orbit(first, found):
                continue
            swap = identity.copy()
            swap[[first, other]] = other, first
            targets = swap if self._holds(swap) else self._paired(marked, _marked(colours, other))
            found += [] if targets is None else [targets]
        return found

    def _paired(self, left: Ints, right: Ints) -> Ints | None:
        if self._left <= 0:
            return None
        left, right = self._refined(left), self._refined(right)
        if not np.array_equal(np.sort(left), np.sort(right)):
            return None
        cell = _first_cell(left)
        if not len(cell):
            targets = np.argsort(right)[np.argsort(np.argsort(left))]
            return targets if self._holds(targets) else None
        others = np.flatnonzero(right == left[cell[0]])
        tries = (self._paired(_marked(left, cell[0]), _marked(right, k)) for k in others)
        return next((targets for targets in tries if targets is not None), None)

    def _holds(self, targets: Ints) -> bool:
        names = np.arange(len(targets))
        return bool(self._terms(names).sum() == self._terms(names[targets]).sum())

    def _terms(self, colours: Ints) -> Ints:
        terms, sums = self._colour.copy(), np.zeros(self._count, dtype=np.int64)
        np.add.at(terms, self._term, mixed(mixed(colours)[self._variable] + self._power))
        terms = mixed(terms)
        np.add.at(sums, self._owner, terms)
        return mixed(terms + mixed(sums)[self._owner])

    def _refined(self, colours: Ints) -> Ints:
        """Split the classes of equal colour by their terms, until none splits any more."""
        self._left -= 1
        previous = 0
        while True:
            classes = len(np.unique(colours))
            if classes <= previous or classes == len(colours):
                return colours
            previous = classes
            terms = self._terms(colours)
            colours = mixed(colours)
            np.add.at(colours, self._variable, mixed(terms[self._term] + self._power))


def _colours(part: Support, *, signed: bool) -> Ints:
    """The coefficients of one unknown polynomial are alike, since they may be permuted too."""
    unknowns = part.variable.copy()
    pending = unknowns > 0
    while pending.any():
        owner = declaration_of(int(unknowns[pending.argmax()]))
        is_owned = (unknowns >= owner.start) & (unknowns < owner.start + owner.count)
        unknowns[is_owned & bool(owner.symbols)] = owner.start
        pending &= ~is_owned
    values = part.terms.floats[part.source] * part.weight
    bits = (values if signed else np.abs(values)).view(np.int64)
    return mixed(mixed(mixed(bits) + unknowns) + part.row * part.size + part.col)


def _first_cell(colours: Ints) -> Ints:
    """The indeterminates with the least colour that is shared."""
    values, counts = np.unique(colours, return_counts=True)
    return np.flatnonzero(np.isin(colours, values[counts > 1][:1]))


def _marked(colours: Ints, which: int | np.integer) -> Ints:
    return np.where(np.arange(len(colours)) == which, mixed(colours), colours)


def _orbit(start: int, generators: Sequence[Ints]) -> set[int]:
    orbit, new = set[int](), {int(start)}
    while new:
        orbit |= new
        new = {int(targets[k]) for targets in generators for k in new} - orbit
    return orbit


def _fewer(generators: list[Ints]) -> list[Ints]:
    """Swaps that connect some indeterminates generate what one swap and one cycle do."""
    if len(generators) < 3:
        return generators
    import networkx as nx  # slow to import

    moved = [np.flatnonzero(targets != np.arange(len(targets))) for targets in generators]
    kept = [targets for targets, places in zip(generators, moved, strict=True) if len(places) > 2]
    swaps = nx.Graph([places.tolist() for places in moved if len(places) == 2])
    for members in map(sorted, nx.connected_components(swaps)):
        for cycle in {tuple(members[:2]), tuple(members)}:
            targets = np.arange(len(generators[0]))
            kept.append(targets)
            targets[list(cycle)] = np.roll(cycle, 1)
    return kept
