"""The SDP's unknowns as runs that are indexed by monomials, for changes of basis and symmetries."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sosmodel.arrays import Ints, mixed, triangle_size
from sosmodel.polynomials.powers import Weights
from sosmodel.polynomials.variables import Declaration
from sosmodel.sdp.relaxation import Relaxation


@dataclass(frozen=True, eq=False)
class VariableBlock:
    """Free unknowns, or the rows of one PSD block, from the column `start` on.

    Item k has the `exponents[k]` in `variables`, and `tags[k]` tells apart those that share them.
    The `owner` is a declaration, or the number of a constraint, whose `factor` it multiplies.
    """

    start: int
    is_free: bool
    variables: Ints
    exponents: Ints
    tags: Ints
    owner: Declaration | int
    factor: int = 0

    def measure(self, per_variable: Weights) -> Weights:
        """For each item, the sum over its monomial's factors of a value per indeterminate."""
        return np.asarray(self.exponents @ per_variable[self.variables])

    def keys(self, fingerprints: Ints) -> Ints:
        """One for each item, and additive in its monomial."""
        return self.measure(fingerprints) + mixed(self.tags)


def runs_of(relaxation: Relaxation) -> list[VariableBlock]:
    """All of them, in the order of their columns."""
    runs = [run for d in relaxation.model.declarations for run in _declared(relaxation, d)]
    for index, layout in enumerate(relaxation.layouts):
        for block, start in zip(layout.blocks, relaxation.block_starts[index], strict=True):
            basis = block.basis
            tags = basis.slots * layout.subject.size + basis.rows
            runs.append(
                VariableBlock(
                    start, block.free, block.variables, basis.exponents, tags, index, block.factor
                )
            )
    return sorted(runs, key=lambda run: run.start)


def _declared(relaxation: Relaxation, declaration: Declaration) -> Iterator[VariableBlock]:
    start = int(relaxation.columns_of(np.array(declaration.start)))
    variables = np.array([relaxation.model.places[x] for x in declaration.symbols], dtype=np.int64)
    basis = np.zeros((1, 0), dtype=np.int64) if declaration.basis is None else declaration.basis
    count = declaration.symmetric if declaration.cone else declaration.count
    monomial, tags = np.divmod(np.arange(count), count // len(basis))
    step = triangle_size(count) if declaration.cone else count
    for first in range(start, start + declaration.count, step):
        yield VariableBlock(
            first, not declaration.cone, variables, basis[monomial], tags, declaration
        )
