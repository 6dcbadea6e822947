"""Other polynomials in place of the powers of each indeterminate. Lossless and exact.

At a high degree, powers are too nearly dependent on a bounded set for doubles, and Chebyshev's
polynomials on its box are not. Plain multiples of the powers serve a symmetry that also scales.
Each change is triangular, so it stays invertible on any subset of the monomials.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache

import numpy as np
from flint import fmpq, fmpq_mat, fmpq_poly

from sosmodel.arrays import Bools, Floats, Ints, Objects, join, packing, positions
from sosmodel.deadline import check_time
from sosmodel.exact import ExactMatrix, block_diagonal, exact_zeros, packed_congruence
from sosmodel.local.extents import bounding_box
from sosmodel.polynomials.balls import coefficient_values
from sosmodel.polynomials.variables import Declaration
from sosmodel.presolve.frames import Frames
from sosmodel.reductions.layout import Support
from sosmodel.sdp.problem import SDP
from sosmodel.sdp.reduction import GivenSource, Reduction
from sosmodel.sdp.relaxation import Relaxation
from sosmodel.sdp.variable_blocks import VariableBlock, runs_of
from sosmodel.simple_fractions import simplest_within
from sosmodel.statements.arguments import Parameters

# In more than two indeterminates the change is dear, and waits until powers would fail.
_LEAST_DEGREES = {1: 14, 2: 14, 3: 18, 4: 18}
_INVERTED_IN_A_SECOND = 300  # degrees
_Owner = Declaration | int
_BOX_ERROR = 1e-5  # of its width; above the error of the local searches that find a box
_HALF_WIDTH = 0.6  # of a range: a little over half, so that rounding seldom shrinks it


@dataclass(frozen=True)
class _Family:
    """The polynomials in ``(x - middle) / reach``: Chebyshev's, or without a middle the powers."""

    reach: fmpq
    middle: fmpq | None = None


class Rebasing:
    """Chooses the polynomials. `units` are those of a stated group, which the choice must keep."""

    def __init__(
        self, relaxation: Relaxation, frames: Frames, parameters: Parameters, units: Objects | None
    ) -> None:
        self._relaxation, self._parameters, self._units = relaxation, parameters, units
        self._boxes = dict(_boxes(relaxation, frames, parameters))

    def sizes(self, constraint: int, before: Floats) -> Floats:
        """log2 of the size of each indeterminate's new polynomials."""
        after = before.copy()
        if not self._boxes and self._units is None:
            return after
        for k in range(len(before)):
            if (family := self._family(constraint, k)) is not None:
                after[k] = 0 if family.middle is not None else before[k] - math.log2(family.reach)
        return after

    def is_orthogonal(self, constraint: int) -> bool:
        """Whether the constraint gets Chebyshev's polynomials."""
        return constraint in self._boxes

    def apply(self, reduction: Reduction) -> Reduction:
        """Rewrite unknowns and equations, which have only been pruned, in the new basis."""
        if not self._boxes and self._units is None:
            return reduction
        source, relaxation = reduction.source, self._relaxation
        live = np.isin(np.arange(source.table.shape[1]), reduction.columns.row)
        kept = np.isin(np.arange(source.table.shape[0]), reduction.equations)
        runs = runs_of(relaxation)
        table = source.table
        error_bound = source.error_bound
        stages = [
            (self._mix(k, kept), self._change(k, runs, live))
            for k in range(len(relaxation.model.indeterminates))
            if any(self._family(run.owner, k) for run in runs)
        ]
        if self._units is not None:
            stages.append((ExactMatrix.identity(len(kept)), self._conditions(runs)))
        for mix, change in stages:
            check_time()
            table = (mix @ (table @ change).merged()).merged()
            error_bound = error_bound and (abs(mix) @ (error_bound @ abs(change)).merged()).merged()
        result = replace(
            reduction,
            source=GivenSource(table, error_bound, source.margins),
            primal_maps=tuple(change for _, change in reversed(stages)),
            dual_maps=tuple(mix.T for mix, _ in reversed(stages)),
        )
        return replace(result, sdp=SDP.of(result.exact.matrix.rounded, reduction.sdp.cone))

    def _family(self, owner: _Owner, k: int) -> _Family | None:
        unit = fmpq(1) if self._units is None else self._units[k]
        if owner not in self._boxes or np.isnan(box := self._boxes[owner][k] / float(unit)).any():
            return None if unit == 1 else _Family(unit)
        # Short numbers keep the certificate short, and like indeterminates alike.
        scale = Fraction(2) ** round(math.log2(np.ptp(box) * _HALF_WIDTH))
        reach, middle = (
            simplest_within(Fraction(value) / scale, _BOX_ERROR) * scale
            for value in (np.ptp(box) / 2, box.mean())
        )
        return _Family(*(unit * fmpq(v.numerator, v.denominator) for v in (reach, middle)))

    def _mix(self, k: int, kept: Bools) -> ExactMatrix:
        """The map from the coefficients of powers to those of the new polynomials."""
        relaxation, parts = self._relaxation, []
        for index, matching in enumerate(relaxation.matchings):
            axis, first = self._axis(k), relaxation.first_equation[index]
            of_constraint = kept[first : first + len(matching.keys)]
            parts.append(
                self._span(index, k, matching.keys, matching.measure(axis), of_constraint, _inverse)
            )
        return block_diagonal([*parts, ExactMatrix.identity(1)])

    def _change(self, k: int, runs: list[VariableBlock], live: Bools) -> ExactMatrix:
        """The map from the new unknowns to the old."""
        parts, fingerprints = [], self._relaxation.layouts[0].keys.of_variable
        for run in runs:
            count = len(run.tags)
            is_live = live[
                run.start + (np.arange(count) if run.is_free else packing(count).diagonal())
            ]
            powers = run.measure(self._axis(k))
            span = self._span(run.owner, k, run.keys(fingerprints), powers, is_live, _coefficients)
            parts.append(span if run.is_free else packed_congruence(span))
        return block_diagonal([*parts, ExactMatrix.identity(1)])

    def _axis(self, k: int) -> Ints:
        return np.eye(1, len(self._relaxation.model.indeterminates), k, dtype=np.int64).ravel()

    def _span(
        self, owner: _Owner, k: int, keys: Ints, powers: Ints, live: Bools,
        table_of: Callable[[_Family, int], ExactMatrix],
    ) -> ExactMatrix:  # fmt: skip
        """A table for indeterminate k, applied to the live ones of some monomials."""
        if (family := self._family(owner, k)) is None:
            return ExactMatrix.identity(len(keys))
        table, which = table_of(family, int(powers.max(initial=0))), np.flatnonzero(live)
        keys, powers, order = keys[which], powers[which], np.argsort(keys[which])
        item, entry = join(powers, table.col)
        step = (table.row - table.col)[entry] * self._relaxation.layouts[0].keys.of_variable[k]
        found = positions(keys[order], keys[item] + step)
        span = ExactMatrix(order[found], item, table.value[entry], (len(which), len(which)))
        return span.only(found >= 0).within(which, len(live))

    def _conditions(self, runs: list[VariableBlock]) -> ExactMatrix:
        """Multipliers for conditions of size 1, so that equal ones differ by no factor."""
        parts = []
        for run in runs:
            count = len(run.tags)
            part = ExactMatrix.identity(count if run.is_free else count * (count + 1) // 2)
            if isinstance(run.owner, int):
                size = self._size(self._relaxation.layouts[run.owner].factors[run.factor])
                part = replace(part, value=part.value / size)
            parts.append(part)
        return block_diagonal([*parts, ExactMatrix.identity(1)])

    def _size(self, factor: Support) -> fmpq:
        assert self._units is not None
        values = coefficient_values(factor.terms, self._parameters)[0][factor.source]
        units = np.array([math.prod(self._units[list(m)]) for m in factor.factors], dtype=object)
        return np.abs(values * units[factor.monomial]).max() or fmpq(1)


def _boxes(
    relaxation: Relaxation, frames: Frames, parameters: Parameters
) -> Iterator[tuple[_Owner, Floats]]:
    """For each constraint of high degree on a bounded set, and for its unknown polynomials."""
    model, passes = relaxation.model, relaxation.passes
    reached: dict[Declaration, list[Floats]] = {}

    def offsets(centre: Mapping[object, Fraction]) -> Floats:
        return np.array([[float(centre.get(x, 0))] for x in model.indeterminates])

    for index, constraint in enumerate(model.constraints):
        if not (passes.scale and passes.cone == "sos" and constraint.domain.conditions):
            continue
        blocks = [block for block in relaxation.layouts[index].blocks if not block.free]
        symbols = sorted(constraint.indeterminates, key=model.places.__getitem__)
        if all(2 * b.degree < _LEAST_DEGREES.get(len(symbols), math.inf) for b in blocks):
            continue
        box, frame = np.full((len(model.indeterminates), 2), np.nan), frames.of[constraint.name]
        places = [model.places[x] for x in symbols]
        with np.errstate(all="ignore"):
            box[places] = bounding_box(
                constraint, symbols, np.exp2(frame.sizes[places]), parameters
            )
        if np.isnan(box).all():
            continue
        yield index, box
        numbers = np.abs(constraint.matrix.terms.variable)
        for d in model.declarations:
            if d.symbols and ((d.start <= numbers) & (numbers < d.start + d.count)).any():
                reached.setdefault(d, []).append(
                    box + offsets(frame.centre) - offsets(frames.centre_of(d))
                )
    for declaration, boxes in reached.items():
        low, high = np.transpose(boxes, (2, 0, 1))
        yield declaration, np.column_stack([np.fmin.reduce(low), np.fmax.reduce(high)])


@lru_cache(maxsize=32)
def _coefficients(family: _Family, degree: int) -> ExactMatrix:
    """Column k has the coefficients of polynomial k."""
    t = fmpq_poly([-(family.middle or 0), 1]) / family.reach
    table, polynomials = exact_zeros((degree + 1, degree + 1)), [fmpq_poly(1), t]
    for k in range(degree + 1):
        check_time()
        before, last = polynomials[-2:]
        polynomials.append(t * last if family.middle is None else 2 * t * last - before)
        table[: k + 1, k] = polynomials[k].coeffs()
    return ExactMatrix.of_dense(table)


@lru_cache(maxsize=32)
def _inverse(family: _Family, degree: int) -> ExactMatrix:
    """Column k has x**k in the polynomials."""
    check_time((degree / _INVERTED_IN_A_SECOND) ** 4)
    inverse = fmpq_mat(_coefficients(family, degree).dense().tolist()).inv()
    return ExactMatrix.of_dense(np.array(inverse.tolist(), dtype=object))
