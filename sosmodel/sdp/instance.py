"""A normal form with numbers for its parameters: the SDP that a solver gets, and the way back."""

import time
from dataclasses import replace
from functools import cached_property

import numpy as np
import sympy as sp

from sosmodel.arrays import Bools, Floats, Ints, Objects, positions
from sosmodel.deadline import check_time
from sosmodel.evidence.certificate import Certificate
from sosmodel.exact import exact_zeros, floats, rationals
from sosmodel.polynomials.balls import merged_floats
from sosmodel.polynomials.terms import Terms
from sosmodel.polynomials.variables import is_coefficient
from sosmodel.presolve.frames import Frames
from sosmodel.presolve.normal_form import NormalForm
from sosmodel.reductions.layout import Layout
from sosmodel.reductions.permutations import Guess
from sosmodel.sdp.coefficients import Coefficients
from sosmodel.sdp.cones import dominant_cone
from sosmodel.sdp.gram import Matching
from sosmodel.sdp.invariance import Move, Mover, invariant
from sosmodel.sdp.pruning import prune, without_free, without_repeats
from sosmodel.sdp.rebasing import Rebasing
from sosmodel.sdp.reduction import Reduction
from sosmodel.sdp.relaxation import Relaxation
from sosmodel.sdp.scaling import Structure, scale, shrink_small_lines
from sosmodel.sdp.sizes import Sizes
from sosmodel.sdp.substitution import solve_linear
from sosmodel.statements.arguments import Parameters
from sosmodel.statements.groups import warn_unused

_ALIKE = 2  # Frames are rounded to powers of two, so a smaller change hardly moves them.


class Instance:
    """Runs the passes that read numbers, which give `reduction`. Compiling began at `started`."""

    def __init__(
        self,
        form: NormalForm,
        relaxation: Relaxation,
        frames: Frames,
        parameters: Parameters,
        started: float,
    ) -> None:
        self.form = form
        self.relaxation = relaxation
        self.frames = frames
        self.parameters = parameters
        self.sizes: list[Sizes] = []
        coefficients, passes = Coefficients(relaxation, parameters), relaxation.passes
        reduction = self._noted(
            "Gram parametrisation", Reduction.unchanged(coefficients.sdp, coefficients)
        )
        reduction = without_free(reduction, relaxation.columns_of(form.zeros))
        if passes.prune:
            reduction = prune(reduction, coefficients.unsure_equations)
        group = relaxation.group
        self._rebasing = Rebasing(relaxation, frames, parameters, group.units if group else None)
        reduction = self._symmetric(self._rebasing.apply(reduction))
        self.unsolved = reduction = self._scaled(reduction) if passes.cone == "sos" else reduction
        if passes.prune and passes.cone == "sos":
            error_bound = reduction.source.error_bound
            inexact = (
                np.zeros(0, dtype=np.int64) if error_bound is None else np.unique(error_bound.row)
            )
            solved = solve_linear(reduction, inexact)
            while solved.sdp.cone.free < reduction.sdp.cone.free:
                reduction = self._scaled(prune(solved, inexact))
                solved = solve_linear(reduction, inexact)
            reduction = without_repeats(reduction, inexact)
        if passes.prune:
            self._noted("pruning", reduction)
        reduction = replace(reduction, absorbing=self._absorbing(reduction))
        if passes.cone != "sos":  # Dominance depends on the scaling, so it comes first.
            chosen = reduction.marked(relaxation.gram_columns)[reduction.sdp.cone.starts]
            reduction = dominant_cone(reduction, chosen, scaled=passes.cone == "sdsos")
            reduction = self._noted(f"{passes.cone} cone", self._scaled(reduction))
        self.reduction = reduction
        self.finished = time.monotonic()
        self.seconds = self.finished - started

    def certificate(self, x: Objects, *, exact: bool) -> Certificate:
        """The user's certificate at a point of the unreduced SDP; see `NormalForm.restore`."""
        certificate = self.relaxation.completed(self.relaxation.certificate(x), self.parameters)
        return self.form.restore(certificate, self.parameters, exact=exact)

    def is_like(self, parameters: Parameters) -> bool:
        """Whether these frames suit other values of the parameters too.

        They do if no coefficient changes by much. Those are taken about the frames' centres, so a
        centre that should move shows as a large change in some low term.
        """
        for table, old in self._varying:
            new = merged_floats(table, parameters)
            if (np.abs(new - old) > (1 - 1 / _ALIKE) * np.maximum(np.abs(old), np.abs(new))).any():
                return False
        return True

    @cached_property
    def _varying(self) -> list[tuple[Terms, Floats]]:
        """The terms that may hold parameters, with their coefficients here."""
        tables = (t for t in self.relaxation.entries.tables if any(map(is_coefficient, t.symbols)))
        return [(table, merged_floats(table, self.parameters)) for table in tables]

    def dual(self, y: Floats, *, ray: bool, face: Reduction | None = None) -> Floats:
        """A dual point or ray of `reduction`, or of a face of it, for all equations.

        It is NaN where it says nothing.
        """
        reduction, earlier = face or self.reduction, self.unsolved
        full = np.full(self.relaxation.entries.shape[0], np.nan)
        full[reduction.equations] = y * reduction.row_scale / reduction.weight
        if earlier.sdp.cone.free != reduction.sdp.cone.free:
            full = self._completed(full, ray)
        for spread in reduction.dual_maps:
            full = spread.rounded @ full
        return full

    def exact_dual(self, y: Objects) -> tuple[Objects, Bools]:
        """An exact one, up to a positive factor, and where it is known."""
        reduction, count = self.reduction, self.relaxation.entries.shape[0]
        whole = exact_zeros(count)
        whole[reduction.equations] = y * rationals(reduction.row_scale)
        unknown = ~np.isin(np.arange(count), reduction.equations)
        for spread in reduction.dual_maps:
            whole, unknown = spread.apply(whole), abs(spread.rounded) @ unknown > 0
        return whole, ~unknown

    def layout_of(self, constraint: str) -> Layout:
        """The blocks of a constraint's certificate."""
        return self.relaxation.layouts[self._index(constraint)]

    def equations_of(self, constraint: str, variables: Ints, exponents: Ints) -> Ints:
        """For each row of exponents, the equation of each entry of a constraint; -1 for none."""
        relaxation, index = self.relaxation, self._index(constraint)
        keys = relaxation.layouts[index].keys
        monomials = (exponents @ keys.of_variable[variables])[..., None, None]
        wanted = monomials + keys.of_row[:, None] + keys.of_row
        found = positions(relaxation.matchings[index].keys, wanted)
        return np.where(found < 0, -1, relaxation.first_equation[index] + found)

    def degrees(self) -> Ints:
        """For each line of `reduction`, the highest degree of a monomial that it stands for."""
        cone, columns = self.relaxation.cone, self.reduction.columns
        stated = np.zeros(cone.dimension + 1, dtype=np.int64)
        stated[np.flatnonzero(cone.diagonal)] = self.relaxation.degrees
        degrees = np.zeros(columns.shape[1], dtype=np.int64)
        np.maximum.at(degrees, columns.col, stated[columns.row])
        return np.asarray(degrees[:-1][self.reduction.sdp.cone.diagonal])

    def describe(self, equation: int) -> str:
        """The term of a constraint that an equation of `reduction` matches, in words."""
        relaxation, equation = self.relaxation, int(self.reduction.equations[equation])
        index = int(np.searchsorted(relaxation.first_equation, equation, side="right")) - 1
        model, subject = relaxation.model, relaxation.layouts[index].subject
        name, matching = model.constraints[index].name, relaxation.matchings[index]
        local_row = np.array([equation - relaxation.first_equation[index]])
        offsets, (row, col) = self.form.offsets(name), sorted(matching.rows[local_row[0]])
        monomial = sp.Mul(*(offsets[k] for k in matching.monomials(local_row)[0]))
        what = "constant term" if monomial == 1 else f"coefficient of {monomial}"
        entry = f"entry ({row}, {col}) of " if subject.size > 1 else ""
        return f"the {what} in {entry}{name!r}"

    def _index(self, constraint: str) -> int:
        return [c.name for c in self.relaxation.model.constraints].index(constraint)

    def _completed(self, full: Floats, ray: bool) -> Floats:
        """Add the duals of the solved equations, which the free unknowns' costs fix."""
        earlier, free = self.unsolved, self.unsolved.sdp.cone.free
        known = full[earlier.equations] * earlier.weight / earlier.row_scale
        linear = np.diff(earlier.sdp.A[:, free:].indptr) == 0
        columns, solved = earlier.sdp.A[:, :free], np.flatnonzero(np.isnan(known) & linear)
        if np.diff(columns[np.flatnonzero(np.isnan(known) & ~linear)].indptr).any():
            return full
        costs = np.zeros(free) if ray else earlier.sdp.c[:free]
        rest = costs - columns.T @ np.nan_to_num(known)
        used = np.unique(columns[solved].indices)
        values = np.linalg.lstsq(columns[solved][:, used].toarray().T, rest[used])[0]
        full[earlier.equations[solved]] = values * earlier.row_scale[solved] / earlier.weight
        return full

    def _absorbing(self, reduction: Reduction) -> Bools:
        """The equations whose residual the checker can move into a Gram entry."""
        entries, homes = self.relaxation.entries, np.zeros(reduction.columns.shape[0], dtype=bool)
        homes[reduction.columns.row] = True
        homes &= np.append(self.relaxation.plain_columns, False)
        # In other polynomials, a small residual is huge beside the Gram matrix of the powers.
        counts = np.diff(self.relaxation.first_equation)
        is_plain = np.repeat(
            [not self._rebasing.is_orthogonal(k) for k in range(len(counts))], counts
        )
        has_home = np.isin(reduction.equations, entries.row[entries.direct & homes[entries.col]])
        return np.asarray(has_home & is_plain.astype(bool)[reduction.equations])

    def _symmetric(self, reduction: Reduction) -> Reduction:
        relaxation, group = self.relaxation, self.relaxation.group
        guesses = list(map(Guess, group.generators)) if group else relaxation.guesses
        moves: list[Move | None] = [None for _ in guesses]
        # Rounded irrational numbers cannot show that two coefficients are equal.
        is_usable = reduction.source.error_bound is None and relaxation.passes.cone == "sos"
        if guesses and is_usable and len(reduction.equations):
            count = len(relaxation.model.indeterminates)
            units = np.ones(count) if group is None else floats(group.units)
            moves = list(map(Mover(reduction, relaxation, self.parameters, units).move, guesses))
        if group and None in moves:
            why = "the data are irrational, or the unknowns, bases or cone do not share it"
            warn_unused(f"number {moves.index(None)}", why)
        if not (found := [move for move in moves if move is not None]):
            return reduction
        return self._noted("symmetry", invariant(reduction, found))

    def _noted(self, stage: str, reduction: Reduction) -> Reduction:
        check_time()
        cone = reduction.sdp.cone
        self.sizes.append(Sizes(stage, tuple(cone.sizes.tolist()), cone.free, len(reduction.sdp.b)))
        return reduction

    def _scaled(self, reduction: Reduction) -> Reduction:
        check_time()
        relaxation = self.relaxation
        if not relaxation.passes.scale:
            return reduction
        structure = Structure(relaxation.bands, self._levels, relaxation.declared)
        reduction = scale(reduction, structure)
        is_orthogonal = any(map(self._rebasing.is_orthogonal, range(len(relaxation.layouts))))
        return shrink_small_lines(reduction) if is_orthogonal else reduction

    @cached_property
    def _levels(self) -> Floats:
        """For each equation, log2 of the size of its monomial in its constraint's frame."""
        relaxation = self.relaxation
        levels: list[Floats] = [np.zeros(0)]
        known: dict[tuple[Matching, bytes], Floats] = {}
        for k, constraint in enumerate(relaxation.model.constraints):
            sizes = self._rebasing.sizes(k, self.frames.of[constraint.name].sizes)
            key = relaxation.matchings[k], sizes.tobytes()
            if key not in known:
                known[key] = relaxation.matchings[k].measure(sizes)
            levels.append(known[key])
        return np.concatenate(levels)
