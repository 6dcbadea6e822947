"""The numbers of a relaxation at given parameters: in floats at once, and exactly on demand."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from sosmodel.arrays import Ints, Objects
from sosmodel.exact import ExactMatrix
from sosmodel.polynomials.balls import coefficient_floats, coefficient_values
from sosmodel.polynomials.variables import is_coefficient
from sosmodel.sdp.problem import SDP
from sosmodel.sdp.relaxation import Relaxation
from sosmodel.statements.arguments import Parameters

_NO_BOUND = 2**1000  # for a number whose error cannot be bounded


class Coefficients:
    """The `Source` of a relaxation's SDP. The floats of `sdp` have the signs of `table`.

    The exception is an irrational entry too near zero for its sign to be known. It is 0 in `sdp`,
    and its row is in `unsure_equations`.
    """

    def __init__(self, relaxation: Relaxation, parameters: Parameters) -> None:
        self._entries, self._parameters = relaxation.entries, parameters
        self.margins = relaxation.margins
        entries = self._entries
        values = [coefficient_floats(table, parameters) for table in entries.tables]
        data = np.concatenate([np.zeros(0), *values])[entries.source]
        data *= entries.weight.astype(float)
        table = sparse.csr_array((data, (entries.row, entries.col)), shape=entries.shape)
        if table.nnz < len(data):  # Entries that share a place may cancel, so they add exactly.
            places = entries.row * entries.shape[1] + entries.col
            _, group, counts = np.unique(places, return_inverse=True, return_counts=True)
            table.data[counts > 1] = 0
            table += self._matrix(self._values[0], np.flatnonzero(counts[group] > 1)).rounded
        self.unsure_equations: Ints = np.zeros(0, dtype=np.int64)
        if self.error_bound is not None:
            places = self.error_bound.rounded.nonzero()
            is_unsure = abs(table[places]) <= 2 * self.error_bound.rounded[places]
            self.unsure_equations, gone = places[0][is_unsure], places[1][is_unsure]
            table -= sparse.csr_array(
                ((table[places])[is_unsure], (self.unsure_equations, gone)), table.shape
            )
        table.eliminate_zeros()
        self.sdp = SDP.of(table, relaxation.cone)

    @cached_property
    def table(self) -> ExactMatrix:
        """``[[A, -b], [c', d]]`` in rationals."""
        return self._matrix(self._values[0], slice(None))

    @cached_property
    def error_bound(self) -> ExactMatrix | None:
        """Bounds on the errors of its irrational entries, if it has any."""
        if not any(is_coefficient(s) for table in self._entries.tables for s in table.symbols):
            return None
        errors = self._values[1]
        which = np.flatnonzero(errors.astype(bool)[self._entries.source])
        return abs(self._matrix(errors, which)) if len(which) else None

    @cached_property
    def _values(self) -> Sequence[Objects]:
        """The value of each coefficient behind the entries, and a bound on its error."""
        pairs = [coefficient_values(table, self._parameters) for table in self._entries.tables]
        none = np.zeros(0, dtype=object)
        values, errors = (np.concatenate([none, *(pair[k] for pair in pairs)]) for k in (0, 1))
        errors[np.equal(errors, None)] = _NO_BOUND  # type: ignore[call-overload]
        return values, errors

    def _matrix(self, coefficients: Objects, which: Ints | slice) -> ExactMatrix:
        entries = self._entries
        if entries.weight.dtype == object:
            values = coefficients[entries.source[which]] * entries.weight[which]
        else:  # There are only a few weights, so few products are needed.
            weights, kind = np.unique(entries.weight[which], return_inverse=True)
            multiples = np.outer(weights.astype(object), coefficients).ravel()
            values = multiples[kind * len(coefficients) + entries.source[which]]
        return ExactMatrix(entries.row[which], entries.col[which], values, entries.shape)
