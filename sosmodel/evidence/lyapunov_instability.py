"""Infeasibility by Lyapunov's theorem, for SDPs whose rays are all irrational.

A saddle has no Lyapunov function, but each ray that shows it lies in the unstable subspace, which
as a rule has no rational vector. So the evidence is a whole family of rays, one for each symmetric
Z, whose slack is Z on one block and ``T(Z) = p U Z U' - q V Z V'`` on another.

If some P >= 0 had T*(P) < 0, the pencil would be stable, also with a larger q, and then T(W) >= 0
would imply W <= 0. A W that breaks this shows that there is no such P. By the theorem of the
alternative some Z >= 0 other than 0 then has T(Z) >= 0, and its ray refutes the SDP.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from flint import fmpq, fmpq_mat

from sosmodel.arrays import Ints, Objects, packing, triangle
from sosmodel.check import is_psd, require
from sosmodel.evidence.duality import ExactSDP, doubled
from sosmodel.exact import ExactMatrix, packed_congruence


@dataclass(frozen=True, eq=False)
class Pencil:
    """The map ``Z -> p U Z U' - q V Z V'``."""

    p: fmpq
    U: Objects
    q: fmpq
    V: Objects

    def packed(self, q: fmpq | None = None) -> Objects:
        """The map's matrix between packed upper triangles, with its own q or another."""
        grows, shrinks = (
            packed_congruence(ExactMatrix.of_dense(m)).dense() for m in (self.U, self.V)
        )
        return np.asarray(self.p * grows - (self.q if q is None else q) * shrinks)


@dataclass(frozen=True, eq=False)
class Instability:
    """`rays` maps packed Z to y. The slack is 0 but on these `block_rows` of some blocks.

    On the block `base` it is Z, on `image` it is T(Z), and on other blocks an entrywise multiple of
    either. A single line, and the gain, are at least ``<D, T(Z)>`` for their D in `weights`, by
    their place. `witness` is the packed W, for T with `witness_q`.
    """

    rays: Objects
    block_rows: Mapping[int, Ints]
    base: int
    image: int
    pencil: Pencil
    weights: Mapping[int, Objects]
    witness: Objects
    witness_q: fmpq


def family_slack(sdp: ExactSDP, rays: Objects) -> Objects:
    """Each entry of the slack matrices, and last the gain, as a linear function of packed Z."""
    equations = sdp.matrix.take(np.arange(len(rays)))
    slack = -(equations.T @ ExactMatrix.of_dense(rays)).dense()
    for places in sdp.blocks():
        slack[places[np.triu_indices(len(places), 1)]] /= 2
    return slack


def require_unstable(sdp: ExactSDP, evidence: Instability) -> None:
    """Raise NotProved unless the evidence shows that no point is feasible with positive margins."""
    require(sdp.error_bound is None, "the data are irrational")
    pencil = evidence.pencil
    slack = family_slack(sdp, evidence.rays)
    blocks = sdp.blocks()
    size, change = len(pencil.U), pencil.packed()
    require(pencil.p >= 0 and evidence.witness_q >= pencil.q >= 0, "the pencil has a wrong sign")
    moved = pencil.packed(evidence.witness_q) @ evidence.witness
    require(is_psd(moved[packing(size)].tolist()), "the witness does not grow")
    require(not is_psd((-evidence.witness)[packing(size)].tolist()), "the pencil may be stable")

    places = {
        k: blocks[k][np.ix_(rows, rows)][triangle(len(rows))]
        for k, rows in evidence.block_rows.items()
    }
    require(
        all(len(set(rows)) == len(rows) for rows in evidence.block_rows.values()),
        "a row is repeated",
    )
    elsewhere = np.setdiff1d(np.arange(len(slack) - 1), np.concatenate(list(places.values())))
    require(not slack[elsewhere].astype(bool).any(), "the slack is not zero elsewhere")
    identity = np.eye(len(change), dtype=object)
    require(np.array_equal(slack[places[evidence.base]], identity), "the base is not Z")
    require(np.array_equal(slack[places[evidence.image]], change), "the image is not T(Z)")

    positive = set()
    for group in [*places.values(), np.array([len(slack) - 1])]:
        if len(group) > 1:
            is_copy = any(_is_multiple(slack[group], other, size) for other in (identity, change))
            require(is_copy, "a block is not shown positive semidefinite")
            continue
        weight = evidence.weights[int(group[0])]
        rest = doubled((slack[group[0]] - weight @ change)[packing(size)])
        require(is_psd(doubled(weight[packing(size)])) and is_psd(rest), "a line may be negative")
        positive |= {int(group[0])} if fmpq_mat(rest).det() else set()
    is_strict = any(set(places.tolist()) <= positive for places in sdp.margin_places())
    require(len(slack) - 1 in positive or is_strict, "the rays gain nothing")


def _is_multiple(rows: Objects, other: Objects, size: int) -> bool:
    """Whether one map is another times a PSD matrix, entry by entry, which keeps it PSD (Schur)."""
    if rows.shape != other.shape or not other.astype(bool).any(axis=1).all():
        return False
    leading = np.arange(len(rows)), other.astype(bool).argmax(axis=1)
    ratios = rows[leading] / other[leading]
    return np.array_equal(rows, ratios[:, None] * other) and is_psd(ratios[packing(size)].tolist())
