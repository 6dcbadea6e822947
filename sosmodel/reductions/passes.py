"""Choosing the blocks of each constraint's certificate."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from sosmodel.arrays import Ints
from sosmodel.reductions.chordal import chordal_decomposition
from sosmodel.reductions.correlative import correlative_sparsity
from sosmodel.reductions.layout import Block, Keys, Layout, Support
from sosmodel.reductions.listed import listed_basis
from sosmodel.reductions.newton import newton_polytope
from sosmodel.reductions.quotient import quotient_ring
from sosmodel.reductions.symmetry import sign_symmetry
from sosmodel.reductions.term import term_sparsity
from sosmodel.statements.model import Constraint, Model
from sosmodel.statements.options import Passes

LayoutPass = Callable[[Layout], Layout]


def layout_passes(passes: Passes, keeping: Sequence[Ints] = ()) -> Iterator[tuple[str, LayoutPass]]:
    """The chosen passes with their names, in order. The bases must keep these permutations."""
    if passes.sparsity in ("correlative", "term"):
        yield "correlative sparsity", _unless_listed(correlative_sparsity)
    if passes.sparsity == "chordal":
        yield "chordal decomposition", _unless_listed(chordal_decomposition)
    if passes.newton:
        yield "Newton polytope", _unless_listed(newton_polytope)
    if passes.quotient and not passes.depends_on_centre:
        run = partial(quotient_ring, completing=not passes.sparsity, keeping=keeping)
        yield "quotient ring", _unless_listed(run)
    if passes.sparsity == "term":
        yield "term sparsity", partial(term_sparsity, sparse_order=passes.sparse_order)
    elif passes.symmetry:  # Term sparsity never pairs what symmetry would part.
        yield "sign symmetry", sign_symmetry


def _unless_listed(run: LayoutPass) -> LayoutPass:
    """A pass that chooses a basis anew leaves the user's own alone."""
    return lambda layout: layout if layout.is_listed else run(layout)


def full_layouts(model: Model) -> list[Layout]:
    """Each constraint's Putinar certificate, with every monomial that its order or basis allows."""
    return [_full_layout(model, constraint) for constraint in model.constraints]


def _full_layout(model: Model, constraint: Constraint) -> Layout:
    size, domain = constraint.matrix.shape[0], constraint.domain
    subject = Support.of(constraint.upper, size, model.places)
    factors = tuple(Support.of(g.terms, g.shape[0], model.places) for g in domain.factors)
    keys = Keys(len(model.indeterminates), size)
    layout = Layout(subject, factors, (), keys, len(domain.products))
    if constraint.kind == "zero":
        return layout

    order = constraint.with_order().order or 0
    variables = np.unique(np.concatenate([part.variables for part in (subject, *factors)]))
    row_groups = (
        np.arange(size)[:, None] if constraint.kind == "entrywise" else np.arange(size)[None]
    )
    blocks = []
    for index, factor in enumerate(factors):
        if not len(factor.source):  # The normal form has used this condition up.
            continue
        free, spare = domain.is_equality(index), 2 * order - factor.degree
        degree = spare if free else spare // 2
        blocks += [Block(index, free, variables, degree, rows, factor.size) for rows in row_groups]
    if constraint.basis is None:
        return layout.with_blocks(blocks)
    return listed_basis(replace(layout, blocks=tuple(blocks)), constraint.basis)
