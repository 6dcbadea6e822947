"""An order of elimination for a sum of small dense matrices, by merging their index sets.

Each set is the equations that one block touches. Neighbouring sets merge in rounds. An equation
that only one set still holds is private, and a set with many of those becomes a front: they are
eliminated, and the rest goes on as a set of its own.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sosmodel.arrays import Bools, Floats, Ints, mixed
from sosmodel.deadline import check_time

_LEAST_PIVOTS = 64  # Below this, calling LAPACK costs more than the zeros that a front carries.
_HUB = 64  # An equation in more sets than this says nothing about which of them belong together.


@dataclass(frozen=True, eq=False)
class Tree:
    """Front k eliminates ``pivots[k]``, and hands ``rests[k]`` to the later front ``parents[k]``.

    Each given set is added to the front that `homes` names.
    """

    pivots: list[Ints]
    rests: list[Ints]
    parents: Ints
    homes: Ints


def elimination_tree(sets: sparse.csr_array) -> Tree:
    """The fronts for these rows, none of them empty. They eliminate every column that is in use."""
    pivots: list[Ints] = []
    rests: list[Ints] = []
    # For each given set and then each front's rest: its front once that is known, else its row.
    given = sets.shape[0]
    fronts, rows = np.full(given, -1), np.arange(given)
    while sets.nnz:
        check_time()
        label = np.unique(_merged(sets), return_inverse=True)[1]
        entries = sets.tocoo()
        shape = (int(label.max()) + 1, sets.shape[1])
        sets = sparse.csr_array((entries.data, (label[entries.row], entries.col)), shape)
        sizes, waiting = np.diff(sets.indptr), np.flatnonzero(fronts < 0)
        owner = np.repeat(np.arange(shape[0]), sizes)
        is_private = np.bincount(sets.indices)[sets.indices] == 1
        private = np.bincount(owner[is_private], minlength=shape[0])
        is_ready = (private >= np.maximum(_LEAST_PIVOTS, sizes / 3)) | (shape[0] == 1)

        ready = np.flatnonzero(is_ready)
        for k in ready.tolist():
            members = slice(sets.indptr[k], sets.indptr[k + 1])
            pivots.append(sets.indices[members][is_private[members]].astype(np.int64))
            rests.append(sets.indices[members][~is_private[members]].astype(np.int64))
        rows[waiting] = label[rows[waiting]]
        settled = waiting[is_ready[rows[waiting]]]
        fronts[settled] = len(pivots) - len(ready) + np.searchsorted(ready, rows[settled])
        is_left = ~is_ready | (private < sizes)
        fronts = np.append(fronts, np.where(is_left[ready], -1, 0))
        rows = np.append(rows, ready)
        rows[fronts < 0] = (np.cumsum(is_left) - 1)[rows[fronts < 0]]
        sets.data = 1.0 - (is_private & is_ready[owner])
        sets.eliminate_zeros()
        sets = sets[np.flatnonzero(is_left)]
    return Tree(pivots, rests, fronts[given:], fronts[:given])


def _merged(sets: sparse.csr_array) -> Ints:
    """For each set, the one that it joins in this round, or itself."""
    count, holders = sets.shape[0], np.bincount(sets.indices, minlength=sets.shape[1])
    is_shared = (holders > 1) & (holders <= _HUB)
    sizes, boundary = np.diff(sets.indptr), sets @ is_shared
    rank = np.argsort(np.lexsort((mixed(np.arange(count)), boundary)))
    near = sets[:, np.flatnonzero(is_shared)]
    # An equation counts once as shared, and again far more if the merger would make it private.
    scale = 2.0 * sizes.max()
    pairs = (near * (1 + scale * (holders[is_shared] == 2))).tocsr() @ near.T
    first, second = np.repeat(np.arange(count), np.diff(pairs.indptr)), pairs.indices
    freed, shared = np.divmod(pairs.data, scale)
    target = np.arange(count)

    # A set that lies mostly within a larger one joins it, while that stays about as large.
    missing = boundary[first] - shared
    fits = np.flatnonzero((rank[first] < rank[second]) & (4 * missing <= boundary[first]))
    fits = fits[_least(first[fits], missing[fits] * count - rank[second[fits]])]
    fits = fits[~np.isin(second[fits], first[fits])]
    fits = fits[np.argsort(second[fits], kind="stable")]
    hubs = sets @ (holders > _HUB)
    growth = (sizes - hubs)[first[fits]] - shared[fits]
    before = np.cumsum(growth) - growth
    before -= before[np.searchsorted(second[fits], second[fits])]
    fits = fits[before <= np.maximum(_LEAST_PIVOTS, sizes[second[fits]] / 4)]
    target[first[fits]] = second[fits]
    is_busy = np.isin(np.arange(count), [first[fits], second[fits]])

    # Two others merge if neither has a neighbour that would leave a smaller boundary.
    left = (boundary[first] + boundary[second] - shared - freed).astype(np.int64)
    tie = mixed(np.minimum(first, second) * count + np.maximum(first, second)) % 2**40
    others = np.flatnonzero(first != second)
    best = others[_least(first[others], (left << 40 | tie)[others])]
    choice = np.arange(count)
    choice[first[best]] = second[best]
    is_mutual = (choice[choice] == np.arange(count)) & ~is_busy & ~is_busy[choice]
    target[is_mutual] = np.minimum(choice, np.arange(count))[is_mutual]
    return _with_loners(target, choice == np.arange(count), sets, holders)


def _with_loners(target: Ints, is_alone: Bools, sets: sparse.csr_array, holders: Ints) -> Ints:
    """Sets without neighbours merge in pairs, where they can with one that has the same hub."""
    alone = np.flatnonzero(is_alone)
    names = np.where(holders > _HUB, mixed(np.arange(len(holders))), 0)
    hubs = np.maximum.reduceat(names[sets.indices], sets.indptr[:-1])
    alone = alone[np.lexsort((np.diff(sets.indptr)[alone], hubs[alone]))]
    target[alone[1::2]] = alone[:-1:2]
    return target


def _least(group: Ints, cost: Ints | Floats) -> Ints:
    """Where each of the sorted groups first has its least cost."""
    if not len(group):
        return group
    starts = np.flatnonzero(np.diff(group, prepend=-1))
    least = np.minimum.reduceat(cost, starts).repeat(np.diff(starts, append=len(group)))
    found = np.flatnonzero(cost == least)
    return found[np.diff(group[found], prepend=-1) > 0]
