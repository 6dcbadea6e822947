"""A program as text and as LaTeX, in the letters in which it was stated."""

from sosmodel.polynomials.latex import latex_text
from sosmodel.polynomials.matrix import PolyMatrix
from sosmodel.statements.formulas import FormulaWriter
from sosmodel.statements.model import Constraint, Model

_SENSES = {"lmi": ">>", "entrywise": ">=", "zero": "=="}
_IN_LATEX = {">>": r"\succeq", ">=": r"\geq", ">": ">", "==": "="}


def program_text(model: Model) -> str:
    """One line for the unknowns, the objective and each constraint."""
    verb, subject = _goal(model)
    lines = [
        f"Program in {', '.join(map(str, model.indeterminates)) or 'no indeterminates'}",
        f"unknowns: {', '.join(model.named) or 'none'}",
        verb if subject is None else f"{verb} {FormulaWriter(in_latex=False).matrix(subject)}",
        *(f"{c.name}: {_statement(c, in_latex=False)}" for c in _stated(model)),
    ]
    return "\n  ".join(lines)


def program_latex(model: Model) -> str:
    """The objective and the constraints, aligned."""
    verb, subject = _goal(model)
    goal = "" if subject is None else FormulaWriter(in_latex=True).matrix(subject)
    lines = [rf"\text{{{verb}}} \quad & {goal}"]
    for index, constraint in enumerate(_stated(model)):
        lead = "" if index else r"\text{subject to} \quad"
        lines.append(f"{lead} & {_statement(constraint, in_latex=True)}")
    return r"\begin{aligned}" + r" \\ ".join(lines) + r"\end{aligned}"


def _stated(model: Model) -> list[Constraint]:
    """The last constraints only say what the aliases stand for."""
    aliases = sum(bool(d.stands_for) for d in model.declarations)
    return list(model.constraints[: len(model.constraints) - aliases])


def _goal(model: Model) -> tuple[str, PolyMatrix | None]:
    objective = model.objective
    if objective is None:
        return "find a feasible point", None
    if objective.log_det is not None:
        return "maximize log det", objective.log_det
    return "minimize" if objective.sense > 0 else "maximize", objective.expression


def _statement(constraint: Constraint, *, in_latex: bool) -> str:
    writer = FormulaWriter(in_latex=in_latex)
    words = latex_text if in_latex else str

    def relation(difference: PolyMatrix, sense: str) -> str:
        return f" {_IN_LATEX[sense] if in_latex else sense} ".join(writer.sides(difference))

    if constraint.kind == "sos":
        how = " is strictly SOS" if constraint.margin else " is SOS"
        claim = writer.matrix(constraint.matrix) + words(how)
    else:
        claim = relation(constraint.matrix, ">" if constraint.margin else _SENSES[constraint.kind])
    conditions = [relation(c.expression, c.sense) for c in constraint.domain.conditions]
    return claim + (words(" on ") + words(", ").join(conditions) if conditions else "")
