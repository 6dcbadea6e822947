"""The blocks of an invariant Gram matrix, from its orbits of entries alone, in rational numbers.

The invariant matrices form an algebra. Let U span a subspace that this algebra maps into itself.
If it is a least one, it has one vector from each copy of one irreducible representation, and the
group means of ``U X U'`` with X PSD are all the invariant PSD matrices on those copies (Gatermann
and Parrilo, 2004). A larger one loses nothing, and only gives a larger block. That happens where
representations need irrational numbers: conjugate ones then share a block.
"""

from collections.abc import Iterator

import numpy as np
from flint import fmpq, fmpq_mat, fmpz_mat

from sosmodel.arrays import Ints, Objects
from sosmodel.deadline import check_time

_MOST_SPLITTERS = 40  # orbits that are tried for splitting a block; stopping only leaves it larger


def block_spans(orbits: Ints, signs: Ints) -> list[Objects]:
    """One U for each representation. Entries in one orbit agree up to their signs."""
    size, (orbits, count) = len(orbits), _renumbered(orbits)
    if count == size**2 and signs.all():
        return [np.eye(size, dtype=object)]
    spans: list[Objects] = []
    covered, seen = np.zeros(count, dtype=object), set()
    touched, members = np.unique(orbits.diagonal(), return_index=True, return_counts=True)[1:]
    for line in touched[np.argsort(members, kind="stable")]:
        module = _Module(orbits, signs, int(line))
        signature = module.vectors.tobytes()
        if signature in seen:
            continue
        seen.add(signature)
        # These modules span everything. So when none has anything left, nothing is lost.
        while (rest := module.orthogonal_to(covered)).ncols():
            check_time()
            span = module.spanned(module.least_within(rest))
            spans.append(span)
            square = fmpz_mat(span.tolist()) * fmpz_mat(span.T.tolist())
            sums = np.zeros(count, dtype=object)
            np.add.at(sums, orbits, np.array(square.tolist(), dtype=object) * signs.astype(object))
            covered += sums * fmpq(1) / np.bincount(orbits.ravel()).astype(object)
    return spans


class _Module:
    """One line's column of every invariant matrix. Its basis `vectors` are the orbits there."""

    def __init__(self, orbits: Ints, signs: Ints, line: int) -> None:
        self._orbits, self._signs, self._column = orbits, signs, signs[:, line]
        live = np.flatnonzero(self._column)
        self._rows = np.sort(live[np.unique(orbits[live, line], return_index=True)[1]])
        orbit = orbits[self._rows, line]
        self.vectors = (
            (orbits[:, [line]] == orbit) * self._column[:, None] * self._column[self._rows]
        )
        self._place = np.zeros(orbits.max() + 1, dtype=np.int64)
        self._place[orbit] = np.arange(len(orbit))
        self._sizes = np.abs(self.vectors).sum(axis=0)
        alike = np.flatnonzero(orbits.diagonal()[self._rows] == orbits[line, line])
        self._splitters = alike[np.argsort(self._sizes[alike], kind="stable")][:_MOST_SPLITTERS]

    def orthogonal_to(self, covered: Objects) -> fmpq_mat:
        """The kernel here of the invariant matrix with these entries."""
        rows = covered[self._orbits[self._rows]] * self._signs[self._rows].astype(object)
        return _kernel(fmpq_mat(rows.tolist()) * fmpq_mat(self.vectors.tolist()))

    def least_within(self, basis: fmpq_mat) -> fmpq_mat:
        """A part of a submodule that no rational eigenspace of a splitter cuts any further."""
        weights = fmpq_mat(np.diag(self._sizes).tolist())
        across = basis.transpose()
        overlaps = across * weights * basis
        for form in self._forms():
            operator = overlaps.solve(across * form * basis)
            factors = operator.minpoly().factor()[1]
            if len(factors) > 1:
                kernels = (_kernel(_at(factor.coeffs(), operator)) for factor, _ in factors)
                return self.least_within(basis * min(kernels, key=fmpq_mat.ncols))
        return basis

    def spanned(self, basis: fmpq_mat) -> Objects:
        """Integer columns in the rows. In echelon form, each keeps to one orbit of them."""
        echelon = np.array(basis.transpose().rref()[0].numer_denom()[0].tolist(), dtype=object)
        echelon = echelon.astype(object) // np.gcd.reduce(echelon.astype(object), axis=1)[:, None]
        whole = fmpz_mat(self.vectors.tolist()) * fmpz_mat(echelon.T.tolist())
        return np.array(whole.tolist(), dtype=object)

    def _forms(self) -> Iterator[fmpq_mat]:
        """Multiplication on the right, which commutes with the algebra, as symmetric forms."""
        for vector in self.vectors.T[self._splitters]:
            form, touched = np.zeros((len(self._rows),) * 2, dtype=np.int64), np.flatnonzero(vector)
            entries = np.ix_(self._rows, touched)
            places = self._place[self._orbits[entries]]
            values = self._signs[entries] * vector[touched] * self._column[self._rows][places]
            np.add.at(form, (entries[0] * 0 + np.arange(len(form))[:, None], places), values)
            form *= self._sizes[:, None]
            yield fmpq_mat((form + form.T).tolist())


def _renumbered(orbits: Ints) -> tuple[Ints, int]:
    distinct, index = np.unique(orbits, return_inverse=True)
    return index.reshape(orbits.shape), len(distinct)


def _kernel(matrix: fmpq_mat) -> fmpq_mat:
    columns, count = matrix.numer_denom()[0].nullspace()
    return fmpq_mat(columns.nrows(), count, [v for row in columns.tolist() for v in row[:count]])


def _at(coefficients: list[fmpq], matrix: fmpq_mat) -> fmpq_mat:
    """A polynomial, lowest coefficient first, at a square matrix."""
    value, identity = matrix * 0, fmpq_mat(np.eye(matrix.nrows(), dtype=int).tolist())
    for coefficient in reversed(coefficients):
        value = value * matrix + identity * coefficient
    return value
