"""Feasible points in extended precision, on the rational face that holds them."""

from collections.abc import Iterator

from sosmodel.sdp.reduction import Reduction
from sosmodel.search.effort import Effort
from sosmodel.search.rounding.faces import FaceWatcher, has_solutions
from sosmodel.solvers.extended import Round, rounds


def affordable_rounds(
    reduction: Reduction, effort: Effort, *, polishing: bool = False
) -> Iterator[Round]:
    """The rounds that the SDP's size allows."""
    if count := effort.rounds(reduction, polishing=polishing):
        yield from rounds(reduction.exact, count)


def feasibility_rounds(reduction: Reduction, effort: Effort) -> Iterator[tuple[Reduction, Round]]:
    """Rounds without the objective, each with the SDP that it is about: this one, or a face."""
    watcher, tried = FaceWatcher(), set()
    for found in affordable_rounds(reduction.without_objective(), effort):
        yield reduction, found
        if found.is_inside:
            return
        spans = watcher.face(found) if reduction.source.error_bound is None else None
        if spans is not None and (shape := tuple(span.shape[1] for span in spans)) not in tried:
            face = reduction.on_face(spans)
            if has_solutions(face):
                tried.add(shape)
                yield from feasibility_rounds(face, effort)
