"""Choosing the blocks of each constraint's certificate."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from sosmodel.arrays import Ints
from sosmodel.deadline import check_time
from sosmodel.reductions.chordal import chordal_decomposition
from sosmodel.reductions.correlative import correlative_sparsity
from sosmodel.reductions.custom import custom_step
from sosmodel.reductions.layout import Block, Keys, Layout, Support
from sosmodel.reductions.listed import listed_basis
from sosmodel.reductions.newton import newton_polytope
from sosmodel.reductions.quotient import quotient_ring
from sosmodel.reductions.symmetry import sign_symmetry
from sosmodel.reductions.term import term_sparsity
from sosmodel.statements.forms import BuiltIn
from sosmodel.statements.model import Constraint, Model
from sosmodel.statements.options import Passes

LayoutPass = Callable[[Layout], Layout]


def stages(
    model: Model, layouts: list[Layout], passes: Passes, keeping: Sequence[Ints] = ()
) -> Iterator[tuple[str, list[Layout]]]:
    """The layouts after each pass, by its name. The bases must keep these permutations."""
    quotient = partial(quotient_ring, completing=not passes.sparsity, keeping=keeping)
    built_in: dict[BuiltIn, tuple[str, LayoutPass]] = {
        "correlative": ("correlative sparsity", _unless_listed(correlative_sparsity)),
        "chordal": ("chordal decomposition", _unless_listed(chordal_decomposition)),
        "newton": ("Newton polytope", _unless_listed(newton_polytope)),
        "quotient": ("quotient ring", _unless_listed(quotient)),
        "term": ("term sparsity", partial(term_sparsity, sparse_order=passes.sparse_order)),
        "signs": ("sign symmetry", sign_symmetry),
    }

    def formed(layout: Layout, constraint: Constraint) -> Layout:
        if not constraint.form:
            return layout
        for step in constraint.form.steps:
            if callable(step):
                indeterminates = model.indeterminates
                layout = custom_step(
                    layout, step=step, constraint=constraint, symbols=indeterminates
                )
            elif layout.blocks:
                layout = built_in[step][1](layout)
        return layout

    for step in _chosen(passes):
        check_time()
        name, run = built_in[step]
        done = {
            first.pattern: run(first) if first.blocks and c.form is None else first
            for k, (first, c) in enumerate(zip(layouts, model.constraints, strict=True))
            if first.pattern == k
        }
        layouts = [_like(done[layout.pattern], layout) for layout in layouts]
        if step != "quotient" or any(layout.ideal for layout in layouts):
            yield name, layouts
    if passes.has_form:
        yield "the stated form", list(map(formed, layouts, model.constraints))


def _like(first: Layout, layout: Layout) -> Layout:
    """A layout with the blocks of the first of its pattern."""
    if first.blocks is layout.blocks and first.ideal is layout.ideal:
        return layout
    return replace(first, subject=layout.subject, factors=layout.factors)


def _chosen(passes: Passes) -> Iterator[BuiltIn]:
    """The form that the program's options stand for."""
    if passes.sparsity in ("correlative", "term"):
        yield "correlative"
    if passes.sparsity == "chordal":
        yield "chordal"
    if passes.newton:
        yield "newton"
    # These two relaxations depend on the very monomials, so other ones might weaken them.
    if passes.quotient and passes.sparsity != "term" and passes.cone == "sos":
        yield "quotient"
    if passes.sparsity == "term":
        yield "term"
    elif passes.symmetry:  # Term sparsity never pairs what symmetry would part.
        yield "signs"


def _unless_listed(run: LayoutPass) -> LayoutPass:
    """A pass that chooses a basis anew leaves the user's own alone."""
    return lambda layout: layout if layout.is_listed else run(layout)


def full_layouts(model: Model) -> list[Layout]:
    """Each constraint's Putinar certificate, with every monomial that its order or basis allows."""
    firsts: dict[Hashable, Layout] = {}
    layouts = []
    for index, constraint in enumerate(model.constraints):
        if (first := firsts.get(constraint.pattern)) is None:
            first = firsts[constraint.pattern] = _full_layout(model, constraint, index)
        pairs = zip(first.factors, constraint.domain.factors, strict=True)
        factors = tuple(support.with_terms(factor.terms) for support, factor in pairs)
        subject = first.subject.with_terms(constraint.upper)
        layouts.append(replace(first, subject=subject, factors=factors))
    return layouts


def _full_layout(model: Model, constraint: Constraint, index: int) -> Layout:
    size, domain = constraint.matrix.shape[0], constraint.domain
    subject = Support.of(constraint.upper, size, model.places)
    factors = tuple(Support.of(g.terms, g.shape[0], model.places) for g in domain.factors)
    keys = Keys(len(model.indeterminates), size)
    layout = Layout(subject, factors, (), keys, len(domain.products), pattern=index)
    if constraint.kind == "zero":
        return layout

    order = constraint.with_order().order or 0
    variables = np.unique(np.concatenate([part.variables for part in (subject, *factors)]))
    row_groups = (
        np.arange(size)[:, None] if constraint.kind == "entrywise" else np.arange(size)[None]
    )
    blocks = []
    for k, factor in enumerate(factors):
        if not len(factor.source):  # The normal form has used this condition up.
            continue
        free, spare = domain.is_equality(k), 2 * order - factor.degree
        degree = spare if free else spare // 2
        blocks += [Block(k, free, variables, degree, rows, factor.size) for rows in row_groups]
    if constraint.basis is None:
        return layout.with_blocks(blocks)
    return listed_basis(replace(layout, blocks=tuple(blocks)), constraint.basis)
