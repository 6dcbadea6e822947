"""A program as text and as LaTeX."""

from sosmodel.polynomials.matrix import PolyMatrix, matrix_latex
from sosmodel.statements.model import Constraint, Model

_TEXT = {"sos": "is SOS", "lmi": ">> 0", "entrywise": ">= 0", "zero": "== 0"}
_LATEX = {"sos": r"\text{ is SOS}", "lmi": r"\succeq 0", "entrywise": r"\geq 0", "zero": "= 0"}
_TEXT["strict"] = _LATEX["strict"] = "> 0"
_KINDS = {">=": "entrywise", ">": "strict", "==": "zero", ">>": "lmi"}
_MAX_SHOWN_TERMS = 60  # a larger constraint is shown by its size, to keep a program on one screen


def _brief(matrix: PolyMatrix) -> str:
    if len(matrix.terms) > _MAX_SHOWN_TERMS:
        return f"[{matrix.shape[0]} x {matrix.shape[1]}, degree {matrix.degree}]"
    return str(matrix[0, 0].to_sympy() if matrix.shape == (1, 1) else matrix.to_sympy().tolist())


def _conditions(constraint: Constraint) -> list[tuple[PolyMatrix, str]]:
    return [(c.expression, _KINDS[c.sense]) for c in constraint.domain.conditions]


def _goal(model: Model) -> tuple[str, PolyMatrix | None]:
    objective = model.objective
    if objective is None:
        return "find a feasible point", None
    if objective.log_det is not None:
        return "maximize log det", objective.log_det
    return "minimize" if objective.sense > 0 else "maximize", objective.expression


def program_text(model: Model) -> str:
    """One line for the unknowns, the objective and each constraint."""
    verb, subject = _goal(model)
    lines = [
        f"Program in {', '.join(map(str, model.indeterminates)) or 'no indeterminates'}",
        f"unknowns: {', '.join(d.name for d in model.declarations) or 'none'}",
        verb if subject is None else f"{verb} {_brief(subject)}",
    ]
    for constraint in model.constraints:
        where = ", ".join(f"{_brief(g)} {_TEXT[kind]}" for g, kind in _conditions(constraint))
        statement = f"{constraint.name}: {_brief(constraint.matrix)} {_TEXT[constraint.kind]}"
        lines.append(statement + (f" on {where}" if where else ""))
    return "\n  ".join(lines)


def program_latex(model: Model) -> str:
    """The objective and the constraints, aligned."""
    verb, subject = _goal(model)
    lines = [rf"\text{{{verb}}} \quad & {'' if subject is None else matrix_latex(subject)}"]
    for index, constraint in enumerate(model.constraints):
        where = r",\ ".join(
            f"{matrix_latex(g)} {_LATEX[kind]}" for g, kind in _conditions(constraint)
        )
        lead = "" if index else r"\text{subject to} \quad"
        statement = f"{lead} & {matrix_latex(constraint.matrix)} {_LATEX[constraint.kind]}"
        lines.append(statement + (rf" \text{{ on }} {where}" if where else ""))
    return r"\begin{aligned}" + r" \\ ".join(lines) + r"\end{aligned}"
