"""The model and the bound to design for, or what is wrong with the data."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from koopman_app.lab.data.dataset import Dataset
from koopman_app.lab.data.record import Record
from koopman_app.lab.row_bound.designer import RowDesigner
from koopman_app.lab.row_bound.diagnosis import excitation
from koopman_app.lab.row_bound.estimate import Estimator, Fit, Terms, Unsupported
from koopman_app.lab.row_bound.memory import delayed_rows, memories
from koopman_app.lab.row_bound.pushes import bursts_in_words, pushes
from koopman_app.lab.row_bound.regional_fits import RegionalFits
from koopman_app.lab.row_bound.stated import stated_fit
from koopman_app.lab.search.designer import Problem
from koopman_app.lab.search.refusal import Refusal, inconclusive
from koopman_app.lab.spec.residual import RowResidual
from koopman_app.lab.spec.spec import is_given
from koopman_app.lab.spec.system import System
from koopman_app.paper.samples import TINY, norms
from sosmodel.support import Floats

_ONE_SIDED = 0.02  # of a signal's span; with less on one side, the equilibrium is not surrounded
_BOX_SHARES = (1.0, 0.7, 0.5, 0.3, 0.15)  # of the states' span, until a bound is supported
_NEGLIGIBLE_SHIFT = 2e-4  # of the box; a smaller error of the equilibrium is left to the offset
_SHIFTS = 2  # Newton steps towards the model's equilibrium; the second is for curvature
_INPUTS_FIRST = 100  # An input's shift is this much cheaper than a state's, which the user chose.
_MEMORY_ROOM = 1e-8  # of its span, so that rounding on another machine leaves every sample inside
_WORTH_MEMORY = 0.7  # A larger memory must lower the floor to this share.
_PATIENCE = 2  # After so many memories in a row that do not, no larger one is tried.
# Terms are worth their time if a linear model misses by this share of a step, and they cut that.
_CURVED, _WORTH_TERMS = 0.01, 0.3


def row_designer(problem: Problem, stated: RowResidual) -> RowDesigner | Refusal:
    """The designer for a stated or an estimated bound, or why the data do not give one."""
    spec, data = problem.spec, problem.data
    if stated.weights is not None:
        fit = stated_fit(spec, data, stated)
        if isinstance(fit, Refusal):
            return fit
        return RowDesigner(problem, RegionalFits(fit, data, None))

    if lack := _one_sided(spec.system, _spans(data)) or excitation(spec.system, data):
        return inconclusive(lack)
    record = Record(spec.system, data)
    if spec.design.memory and not record.is_log:
        return inconclusive("design.memory needs a log, and these samples are none.")
    if record.is_log and spec.data.pushes == "skip":
        record = replace(record, pushes=pushes(record))
    best, reasons = None, ["No memory could be fitted. Record a longer run, with a rougher input."]
    idle = 0
    for candidate in _candidates(problem, record):
        try:
            designer = _estimated(problem, stated, candidate)
        except Unsupported as reason:
            reasons.append(str(reason))
            continue
        idle += 1
        if best is None or _is_better(designer, best):
            best, idle = designer, 0
        if (
            best.least_floor <= spec.design.floor
            or idle == _PATIENCE
            or problem.deadline.has_passed
        ):
            break
    return best or inconclusive(f"No residual bound could be estimated. {reasons[:2][-1]}")


def _candidates(problem: Problem, record: Record) -> Iterator[Record]:
    """The record for a static controller, and then with ever more memory."""
    wanted = problem.spec.design.memory
    may_remember = record.is_log and wanted is not False
    # A delay is no disturbance: its error grows with how fast the new controller moves the input.
    needs_memory = bool(wanted or (may_remember and len(delayed_rows(record))))
    if not needs_memory:
        yield record
    if may_remember:
        problem.deadline.progress("looking for a memory that predicts the samples")
        yield from memories(record, from_last_input=needs_memory)


def _is_better(designer: RowDesigner, other: RowDesigner) -> bool:
    """Compare two designers by their floors; if neither has one, by their predictions."""
    if np.isinf([designer.least_floor, other.least_floor]).all():
        return designer.fits.miss < _WORTH_MEMORY * other.fits.miss
    return designer.least_floor < _WORTH_MEMORY * other.least_floor


def _estimated(problem: Problem, stated: RowResidual, record: Record) -> RowDesigner:
    """The designer for the simplest terms that will do. Raises Unsupported if no bound is."""
    problem.deadline.progress("estimating the residual bound")
    richest: Terms = "stated" if is_given(problem.spec, "system.lifting") else "monomials"
    if record.system.memory is not None:
        record, fits = _at_rest(record, stated, "linear")
    elif richest == "stated" or not record.is_log:
        record, fits = _at_rest(record, stated, richest)
    else:
        record, fits = _linear_unless_curved(record, stated)
    notes = (*problem.data.notes, *_notes(problem.spec.system, record))
    return RowDesigner(replace(problem, data=replace(problem.data, notes=notes)), fits, record)


def _linear_unless_curved(record: Record, stated: RowResidual) -> tuple[Record, RegionalFits]:
    try:
        linear = _at_rest(record, stated, "linear")
    except Unsupported:
        return _at_rest(record, stated, "monomials")
    if linear[1].miss > _CURVED:
        with suppress(Unsupported):
            curved = _at_rest(record, stated, "monomials")
            if curved[1].miss < _WORTH_TERMS * linear[1].miss:
                return curved
    return linear


def _at_rest(record: Record, stated: RowResidual, terms: Terms) -> tuple[Record, RegionalFits]:
    """The record about the equilibrium of its own model, and the fits there."""
    for shifts_left in reversed(range(_SHIFTS + 1)):
        estimator = Estimator(record, stated, terms)
        fit = _widest_fit(estimator)
        rest = _equilibrium(fit) if shifts_left and stated.offset is None else None
        if rest is None:
            break
        record = replace(record, system=record.system.resting_at(rest))
    return record, RegionalFits(fit, record.seen, estimator)


def _widest_fit(estimator: Estimator) -> Fit:
    system, spans = estimator.record.system, _spans(estimator.record.usable)
    if lack := _one_sided(system, spans):
        raise Unsupported(lack)
    memory = slice(system.measured, len(system.states))
    spans[memory] = np.clip(spans[memory] * (1 + _MEMORY_ROOM), *system.states.box[-1])
    reasons = []
    for share in _BOX_SHARES:
        try:
            return estimator.fit(_narrowed(system, spans, share))
        except Unsupported as reason:
            reasons.append(reason)
    raise reasons[0]


def _spans(data: Dataset) -> Floats:
    points = np.hstack([data.x, data.u])
    return np.column_stack([points.min(axis=0), points.max(axis=0)])


def _one_sided(system: System, spans: Floats) -> str:
    """Name the first signal whose samples do not surround its equilibrium, if there is one."""
    for name, (low, high), centre in zip(system.names, spans, system.equilibrium, strict=True):
        if min(centre - low, high - centre) <= _ONE_SIDED * (high - low):
            return (
                f"The samples of {name} span [{low:.6g}, {high:.6g}], which does not surround its "
                f"equilibrium {centre:.6g}. Record both sides."
            )
    return ""


def _narrowed(system: System, spans: Floats, share: float) -> Floats:
    """The box of the samples, with the states drawn in to this share about the equilibrium."""
    box = spans.copy()
    if share < 1:
        n = len(system.states)
        centre = system.states.equilibrium[:, None]
        box[:n] = centre + share * (spans[:n] - centre)
    return box


def _equilibrium(fit: Fit) -> Floats | None:
    """The model's equilibrium nearest to the one that it was fitted about; None if that is it."""
    system = fit.bound.system
    n, units = len(system.states), np.diff(system.box)[:, 0]
    A, B = system.linearisation(fit.assumption.member)
    freedom = units * np.where(np.arange(len(units)) < n, 1, _INPUTS_FIRST)
    slopes = np.hstack([A - np.eye(n), B]) * freedom
    sizes: Floats = np.maximum(norms(slopes), TINY)
    drift = np.pad(fit.drift, (0, n - system.measured))
    shift = freedom * np.linalg.lstsq(slopes / sizes[:, None], -drift / sizes)[0]
    shift[system.measured : n] = 0  # A memory counts from the other signals' equilibrium.
    shift[np.abs(shift) < _NEGLIGIBLE_SHIFT * units] = 0
    return np.asarray(system.equilibrium + shift) if shift.any() else None


def _notes(stated: System, record: Record) -> Iterator[str]:
    moved = zip(stated.names, stated.equilibrium, record.system.rest, strict=True)
    if places := [f"{name} = {to:.6g} ({to - at:+.3g})" for name, at, to in moved if to != at]:
        yield (
            "the plant does not rest at the stated equilibrium; the controller holds the fitted "
            f"one, with {', '.join(places)}"
        )
    if record.pushes:
        yield (
            f"{bursts_in_words(record, record.pushes)}; they are not fitted, and nothing is "
            "claimed during such a push"
        )
