"""Which constraints a refusal rests on."""

import numpy as np

from sosmodel.arrays import Bools, Ints
from sosmodel.sdp.instance import Instance
from sosmodel.sdp.relaxation import Relaxation


def constraints_behind(instance: Instance, used: Bools) -> list[str]:
    """The names of the constraints behind a ray that has these equations of the reduced SDP.

    The passes use equations up: one constraint may force an unknown to 0, and then another cannot
    be met. So the constraints whose dropped equations share an unknown with the ray's count too,
    and so on from those. The others could be left out, and the program would stay infeasible.
    """
    relaxation, reduction = instance.relaxation, instance.reduction
    constraints, entries = relaxation.model.constraints, relaxation.entries
    if reduction.dual_maps:  # Equations have been mixed, so any of them may be behind a used one.
        return [constraint.name for constraint in constraints]
    count = int(relaxation.first_equation[-1])
    is_declared = np.append(relaxation.declared, False)[entries.col] & (entries.row < count)
    row, unknown = entries.row[is_declared], _tied(relaxation)[entries.col[is_declared]]
    owner = np.searchsorted(relaxation.first_equation, np.arange(count), side="right") - 1
    is_dropped = ~np.isin(np.arange(count), reduction.equations)

    involved = np.isin(np.arange(count), reduction.equations[used])
    if not used.any():  # A margin has been forced to 0.
        lost = np.setdiff1d(relaxation.margins, reduction.columns.row)
        involved[row[np.isin(unknown, lost)]] = True
    while True:
        # Within a constraint, its Gram matrices pass zeros on from one equation to another.
        grown = involved | (is_dropped & np.isin(owner, owner[involved]))
        sharing = row[np.isin(unknown, unknown[grown[row]])]
        grown[sharing[is_dropped[sharing]]] = True
        if (grown == involved).all():
            return [constraints[k].name for k in np.unique(owner[involved])]
        involved = grown


def _tied(relaxation: Relaxation) -> Ints:
    """For each column, one that stands for it. The entries of a PSD unknown count as one."""
    tied = np.arange(relaxation.cone.dimension)
    for declaration in (d for d in relaxation.model.declarations if d.cone and d.count):
        columns = relaxation.columns_of(declaration.numbers)
        tied[columns] = columns[0]
    return tied
