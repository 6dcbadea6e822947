"""From a model with products to a `BilinearSDP`, and from its points back to certificates.

The ordinary compiler does the work, with each product as one more free unknown.
"""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
from flint import fmpq
from scipy import sparse

from sosmodel.arrays import Bools, Floats, Ints, Objects
from sosmodel.bilinear.multipliers import ExplicitMultipliers
from sosmodel.bilinear.problem import BilinearSDP, Quadratics
from sosmodel.bilinear.subproblems import aliased, tangent, with_aliases
from sosmodel.evidence.certificate import Certificate
from sosmodel.exact import ExactMatrix, rationals
from sosmodel.polynomials.matrix import PolyMatrix, from_terms
from sosmodel.polynomials.terms import expand_families
from sosmodel.polynomials.unknowns import Values
from sosmodel.polynomials.variables import declarations_of, is_product, split_products
from sosmodel.presolve.frames import Frames
from sosmodel.presolve.signs import EvenUnknowns
from sosmodel.sdp.coefficients import Coefficients
from sosmodel.sdp.problem import Cone
from sosmodel.sdp.pruning import unforced
from sosmodel.sdp.relaxation import Relaxation
from sosmodel.search.rounding.linear import correct
from sosmodel.statements.arguments import Parameters
from sosmodel.statements.model import Model
from sosmodel.statements.options import Passes

_NOISE = 1e-9  # of a start's largest value; a solver leaves this much where a symmetry means 0


class CompiledProducts:
    """The `problem` of a model in its normal form, near a `start`.

    Its `places` are the columns of the `relaxation` that u stands for, and its `lines` those that x
    does. Equation k has the `bands[k]`, as there, and a monomial of size about 1.
    """

    def __init__(
        self, stated: Model, start: Values, frames: Frames, passes: Passes, parameters: Parameters
    ) -> None:
        self.multipliers, self._parameters = ExplicitMultipliers(stated), parameters
        model = self.multipliers.model
        odd = _odd_unknowns(model, start) if passes.symmetry is True else np.zeros(0, np.int64)
        self._model = model = _without(model, odd)
        numbers = np.unique(np.concatenate([matrix.terms.variable for matrix in model.matrices]))
        numbers = numbers[is_product(numbers)]
        products = sorted(declarations_of(numbers), key=lambda d: d.start)
        whole = replace(model, declarations=(*model.declarations, *products))
        self.relaxation = relaxation = Relaxation(whole, replace(passes, is_open=True))
        self._coefficients = Coefficients(relaxation, parameters)

        # Each column is a product of two, of which the second is as a rule the constant.
        one = relaxation.cone.dimension
        self._factors = np.array([np.arange(one + 1), np.full(one + 1, one)])
        sides = map(relaxation.columns_of, split_products(numbers))
        self._factors[:, relaxation.columns_of(numbers)] = list(sides)
        self._is_odd = self.marked(odd.tolist())
        self._frames, self._signs = frames, np.append(self.vector(_signs(model, start)), 0)
        self._zeros: Ints = np.zeros(0, dtype=np.int64)
        self._build()

    def leave_out(self, diagonal: Ints) -> None:
        """Go on with these diagonal entries of x at 0, and so with their rows and columns."""
        self._zeros = np.append(self._zeros, self.lines[diagonal])
        self._build()

    def _build(self) -> None:
        relaxation, cone = self.relaxation, self.relaxation.cone
        table = self._coefficients.sdp.table.tocoo()
        is_live = self._live(table)
        first, second = self._factors[:, table.col]
        kept = is_live[first] & is_live[second]
        row, first, second, value = table.row[kept], first[kept], second[kept], table.data[kept]
        self._rows = np.union1d(row, table.shape[0] - 1)
        row = self._rows.searchsorted(row)
        pairs = zip(relaxation.matchings, self._model.constraints, strict=True)
        levels = [matching.measure(self._frames.of[c.name].sizes) for matching, c in pairs]
        value = value * np.exp2(np.concatenate([*levels, [0]]).round())[self._rows[row]]
        self.bands = relaxation.bands[self._rows[:-1]]

        is_own = np.append(~relaxation.declared & (np.arange(cone.dimension) >= cone.free), False)
        in_x = is_own[first]
        self.places = np.setdiff1d([first[~in_x], second[~in_x]], cone.dimension)
        self.lines = cone.free + np.flatnonzero(is_live[cone.free : -1])
        copied = np.flatnonzero(self.places >= cone.free)
        ties = len(self._rows) - 1 + np.arange(len(copied))
        height, width = len(self._rows) + len(copied), len(self.places)
        A = sparse.csr_array(
            (
                np.append(value[in_x], np.ones(len(ties))),
                (
                    np.append(row[in_x], ties),
                    self.lines.searchsorted(np.append(first[in_x], self.places[copied])),
                ),
            ),
            shape=(height - 1, len(self.lines)),
        )
        functions = Quadratics(
            np.append(np.where(row == len(self._rows) - 1, height - 1, row)[~in_x], ties),
            np.append(self.places.searchsorted(first[~in_x]), copied),
            np.append(self.places.searchsorted(second[~in_x]), np.full(len(ties), width)),
            np.append(value[~in_x], -np.ones(len(ties))),
            (height, width),
        )
        block = np.repeat(np.arange(len(cone.sizes)), cone.sizes)
        sizes = np.bincount(block[is_live[:-1][cone.diagonal]], minlength=len(cone.sizes))
        self.problem = BilinearSDP(A, Cone(0, sizes[sizes > 0]), functions)

    def _live(self, table: sparse.coo_array) -> Bools:
        """The columns that pruning leaves. A product goes with either factor, and never alone.

        Near the start a free unknown keeps its sign. So with a positive level c, the multiplier of
        ``c - V`` is seen to vanish wherever that of ``1 - V`` would.
        """
        cone, signs, zeros = self.relaxation.cone, self._signs, self._zeros
        is_equation, is_constant = table.row < table.shape[0] - 1, table.col == cone.dimension
        is_zero = np.bincount(table.row[is_constant], minlength=table.shape[0]) == 0
        is_zero[self._coefficients.unsure_equations] = False
        first, second = self._factors[:, table.col]
        free, other = np.minimum(first, second), np.maximum(first, second)
        is_bilinear = second != cone.dimension
        is_signed = is_bilinear & (free < cone.free) & (signs[free] != 0)
        is_signed &= np.append(cone.diagonal, False)[other]
        col = np.where(is_signed, other, table.col)
        data = table.data * np.where(is_signed, signs[free], 1)
        is_live = np.ones(cone.dimension + 1, dtype=bool)
        while True:
            kept = is_equation & ~is_constant & is_live[first] & is_live[second]
            is_open = np.bincount(table.row[kept & is_bilinear & ~is_signed], None, len(is_zero))
            # Each entry that is left out gets an equation of its own.
            rows = np.append(table.row[kept], len(is_zero) + np.arange(len(zeros)))
            places = (rows, np.append(col[kept], zeros))
            shape = (len(is_zero) + len(zeros), cone.dimension)
            entries = sparse.coo_array((np.append(data[kept], np.ones(len(zeros))), places), shape)
            forcing = np.append(is_zero & (is_open == 0), np.ones(len(zeros), dtype=bool))
            live = np.append(unforced(entries, forcing, cone)[0], True)
            if (live | ~is_live).all():
                return is_live
            is_live &= live

    def vector(self, point: Values) -> Floats:
        """A value for each column of the relaxation; 0 for those that the point does not have."""
        values = np.zeros(self.relaxation.cone.dimension)
        numbers = np.fromiter(point, dtype=np.int64)
        values[self.relaxation.columns_of(numbers)] = list(map(float, point.values()))
        return values

    def marked(self, numbers: Collection[int]) -> Bools:
        """Which columns of the relaxation stand for these unknowns."""
        return self.vector(dict.fromkeys(numbers, fmpq(1))) > 0

    def point(self, u: Floats, x: Floats) -> Values:
        """The exact values of the unknowns, the multipliers among them."""
        numbers = np.concatenate([d.numbers for d in self._model.declarations])
        values = rationals(self._whole(u, x)[self.relaxation.columns_of(numbers)])
        return with_aliases(self._model, dict(zip(numbers.tolist(), values, strict=True)))

    def certificate(self, u: Floats, x: Floats, fixed: Collection[int]) -> Certificate | None:
        """The certificate of a point for the stated model, if that can be made exact enough.

        The `fixed` unknowns have a factor of each product. They stay, and so the equations that no
        Gram matrix absorbs are linear in the others.
        """
        whole = rationals(np.append(self._whole(u, x), 1))
        if aliases := list(aliased(self._model)):
            point = self.point(u, x)
            whole[self.relaxation.columns_of(np.array(aliases))] = [point[k] for k in aliases]
        exact = self._corrected(whole, self.marked(fixed))
        if exact is None:
            return None
        certificate = self.relaxation.certificate(exact[:-1])
        certificate = self.relaxation.completed(certificate, self._parameters)
        values = {d.name: certificate.values[d.name] for d in self._model.declarations}
        return self.multipliers.restore(replace(certificate, values=values))

    def _whole(self, u: Floats, x: Floats) -> Floats:
        values = np.zeros(self.relaxation.cone.dimension)
        values[self.lines] = x
        values[self.places] = u
        values[self._is_odd] = 0
        return values

    def _corrected(self, point: Objects, is_fixed: Bools) -> Objects | None:
        relaxation, entries = self.relaxation, self.relaxation.entries
        is_live = np.isin(np.arange(len(point)), [*self.places, *self.lines, len(point) - 1])
        is_home = np.append(relaxation.plain_columns, False) & is_live
        hard = np.setdiff1d(self._rows[:-1], entries.row[entries.direct & is_home[entries.col]])
        if not len(hard):
            return point
        table = self._coefficients.table.take(hard)
        table = table.only(is_live[self._factors[:, table.col]].all(axis=0))
        first, second = self._factors[:, table.col]
        stays = np.append(is_fixed, True)[second]
        moving: Ints = np.asarray(np.where(stays, first, second))
        held: Ints = np.asarray(np.where(stays, second, first))
        is_factor = np.isin(np.arange(len(point)), held)
        # A factor that is held is a constant in its linear terms too.
        value = table.value * point[held] * np.where(is_factor[moving], point[moving], 1)
        moving = np.where(is_factor[moving], len(point) - 1, moving)
        return correct(ExactMatrix(table.row, moving, value, table.shape), point)


def _signs(model: Model, start: Values) -> Values:
    """The sign of each unknown at the start, or 0 if it may be noise."""
    signs: dict[int, fmpq] = {}
    for numbers in (d.numbers.tolist() for d in model.declarations if d.start in start):
        values = np.array([float(start[k]) for k in numbers])
        clear = np.sign(values) * (np.abs(values) > _NOISE * np.abs(values).max())
        signs |= dict(zip(numbers, map(fmpq, map(int, clear)), strict=True))
    return signs


def _odd_unknowns(model: Model, start: Values) -> Ints:
    """The unknowns that a change of signs negates, if it leaves the model and the start alike."""
    point = dict(_signs(model, start))
    for declaration in (d for d in model.declarations if d.start not in start):
        numbers, size = declaration.numbers.tolist(), declaration.symmetric
        # A multiplier begins as a diagonal matrix. That of an equation may have any terms.
        first = Cone(0, np.array([size])).diagonal if size else np.ones(len(numbers))
        point |= dict(zip(numbers, map(fmpq, map(int, first)), strict=True))
    odd = EvenUnknowns(tangent(model, point), enabled=True).odd
    return odd[:0] if any(point[k] for k in odd.tolist()) else odd


def _without(model: Model, unknowns: Ints) -> Model:
    """The model with these unknowns at 0."""

    def rest(matrix: PolyMatrix) -> PolyMatrix:
        terms = expand_families(matrix.terms)
        is_gone = np.asarray(np.isin(split_products(terms.variable), unknowns).any(axis=0))
        return from_terms(terms.take(~is_gone), matrix.shape, matrix.is_scalar)

    return model.mapped(rest) if len(unknowns) else model
