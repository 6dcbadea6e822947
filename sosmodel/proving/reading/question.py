"""What the user asked of `prove` or `minimize`, beside the formula that the checker gets."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import sympy as sp

from sosmodel.drivers.certify import program_for
from sosmodel.errors import ModelError
from sosmodel.polynomials.matrix import MatrixLike, PolyMatrix, as_array
from sosmodel.proving.formula import Formula
from sosmodel.proving.reading.read_back import Translation
from sosmodel.proving.reading.reader import FormulaReader, TreeWriter, polynomials_in
from sosmodel.statements.domains import Statement, is_conjunction, statements


@dataclass(frozen=True, eq=False)
class Question:
    """A `claim` and its `conditions` as they were written, and the `formula` that they became.

    The conditions end with the signs that the symbols are assumed to have. The formula says what
    was written only where the `bases` of variable powers are positive.
    """

    claim: Statement
    conditions: tuple[Statement, ...]
    formula: Formula
    translation: Translation
    bases: tuple[sp.Expr, ...]


def claim_of(claim: Statement, on: Statement) -> Question:
    """Read any claim on any set. Raises ModelError, naming what cannot be stated."""
    reader, conditions = FormulaReader(), list(conjuncts(on))
    nodes = [reader.statement(statement) for statement in (claim, *conditions)]
    symbols = program_for(polynomials_in(tuple(nodes)), ()).indeterminates or (sp.Dummy("x"),)
    signs = assumed_signs(symbols)
    nodes += map(reader.statement, signs)
    writer = TreeWriter(symbols)
    trees = [writer.tree(node) for node in nodes]
    comparisons = [(written, writer.tree(node)) for written, node in reader.comparisons]
    pairs = [*comparisons, *zip((claim, *conditions, *signs), trees, strict=True)]
    return Question(
        claim,
        (*conditions, *signs),
        Formula(symbols, trees[0], tuple(trees[1:]), writer.leaves),
        Translation(symbols, writer.leaves, pairs),
        tuple(dict.fromkeys(reader.bases)),
    )


def function_of(p: MatrixLike, on: Statement) -> Question:
    """Read the claim that p is not negative, from which `Formula.at_least` makes bounds."""
    if not isinstance(p, PolyMatrix) and as_array(p).size == 1:
        p = as_array(p).flat[0]
    if isinstance(p, sp.Expr) and not p.is_Matrix:
        return claim_of(sp.Ge(p, 0, evaluate=False), on)
    if PolyMatrix(p).shape != (1, 1):
        raise ModelError("only a scalar is minimised here; for a matrix, see lower_bound")
    return claim_of(PolyMatrix(p) >= 0, on)


def conjuncts(on: Statement) -> Iterator[Statement]:
    """The statements that all hold on a set, from within its lists and conjunctions."""
    for statement in statements(on):
        if is_conjunction(statement) or isinstance(statement, list | tuple):
            yield from conjuncts(getattr(statement, "args", statement))
        elif statement is not sp.true:
            yield statement


def assumed_signs(symbols: Sequence[sp.Symbol]) -> list[sp.Rel]:
    """What the symbols' assumptions, such as ``positive=True``, say of their signs."""
    signs = [(x, sp.Gt if x.is_positive else sp.Ge) for x in symbols if x.is_nonnegative]
    signs += [(x, sp.Lt if x.is_negative else sp.Le) for x in symbols if x.is_nonpositive]
    return [relation(x, 0, evaluate=False) for x, relation in signs]
