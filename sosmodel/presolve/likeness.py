"""Sorting many constraints into a few classes, each of which can do with one frame."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence

import numpy as np

from sosmodel.arrays import Floats, unique_rows
from sosmodel.polynomials.variables import is_coefficient
from sosmodel.statements.model import Constraint

_NUMEROUS = 20  # constraints of one pattern; for fewer, a frame for each takes no time worth saving
_STEP_BITS = 1.5  # Sizes are rounded to powers of two, and a solver bears more than this.


def classes(constraints: Sequence[Constraint]) -> Iterator[list[Constraint]]:
    """Those in a class have one pattern and one set, and their terms balance at like sizes."""
    alike: dict[Hashable, list[Constraint]] = defaultdict(list)
    for constraint in constraints:
        numbers = (c.expression.terms.numbers for c in constraint.domain.conditions)
        alike[constraint.pattern, *numbers].append(constraint)
    for members in alike.values():
        if len(members) < _NUMEROUS or any(map(is_coefficient, members[0].upper.symbols)):
            yield from ([constraint] for constraint in members)
            continue
        label = unique_rows(np.round(_rough_sizes(members) / _STEP_BITS).astype(np.int64))[1]
        for chosen in range(label.max() + 1):
            yield [members[k] for k in np.flatnonzero(label == chosen)]


def _rough_sizes(members: Sequence[Constraint]) -> Floats:
    """For each, log2 of the sizes that make the terms of one unknown and entry most alike."""
    terms = members[0].upper
    group = unique_rows(np.column_stack([terms.variable, terms.row, terms.col]))[1]
    exponents = terms.exponents(terms.symbols)[terms.monomial].astype(float)
    sums = np.zeros((len(terms), len(terms.symbols)))
    np.add.at(sums, group, exponents)
    centred = exponents - sums[group] / np.bincount(group)[group, None]
    magnitudes = np.abs([constraint.upper.floats for constraint in members])
    logarithms = np.log2(np.maximum(magnitudes, np.finfo(float).smallest_subnormal))
    return np.asarray(-logarithms @ np.linalg.pinv(centred).T)
