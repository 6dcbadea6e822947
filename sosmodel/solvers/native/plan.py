"""The choice of a form for an SDP, by its predicted cost. Times are for one core."""

import math
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from sosmodel.arrays import Bools, triangle_size
from sosmodel.sdp.image import ImageForm, smaller_as_images, touched
from sosmodel.sdp.problem import SDP
from sosmodel.solvers.native.indefinite import WIDE, Coupling
from sosmodel.solvers.native.ordering import elimination_tree
from sosmodel.solvers.native.standard_form import (
    SPARSE_FROM,
    elimination_seconds,
    has_sparse_schur,
)

TYPICAL_STEPS = 20  # of an interior-point solve
_IN_A_SECOND = 1700  # dense equations, factorised at each of those steps
_OPERATIONS = 1.5e9  # in dense products, that can be done at each step within a second in all
_SPARSE_OPERATION = 30  # takes as long as this many dense ones
_SUMMING = 1.5e-7  # seconds for each entry of the Schur complement, over a whole solve
_PIVOTING = 2.5  # times as long as Cholesky's method: it ignores the symmetry
_BYTES_PER_SPARSE_ENTRY = 40.0  # of the Schur complement, with its indices and the factor's fill
_BYTES_PER_DENSE_ENTRY = 12.0  # a double, and its copy in single precision
_NOT_WORTH_A_CHOICE = 0.02  # seconds; comparing the forms takes about a fifth of that
# The kernel form is the more careful with dependent equations, so another must be this much faster.
_CLEAR_GAIN = 1.3


@dataclass(frozen=True, eq=False)
class Plan:
    """A form, and what a solve in it costs.

    Attributes
    ----------
    images
        The blocks in image form. With None there is none, and the free unknowns are eliminated.
    rows, is_sparse, bytes
        Of the Schur complement.
    factoring, summing, products
        Seconds to factorise it, to add its parts up, and to form those and eliminate unknowns.
    """

    images: Bools | None
    rows: int
    is_sparse: bool
    bytes: float
    factoring: float
    summing: float
    products: float = 0.0

    @property
    def seconds(self) -> float:
        """The time of all three."""
        return self.factoring + self.summing + self.products


_plans: WeakKeyDictionary[SDP, Plan] = WeakKeyDictionary()


def plan_for(sdp: SDP) -> Plan:
    """The cheapest form. It is kept for as long as the SDP is."""
    if (plan := _plans.get(sdp)) is None:
        plan = _plans[sdp] = _cheapest(sdp)
    return plan


def dense_plan(rows: int) -> Plan:
    """The kernel form with a dense Schur complement of this size."""
    entries = float(rows) ** 2
    return Plan(
        None, rows, False, _BYTES_PER_DENSE_ENTRY * entries, _factoring(rows), _SUMMING * entries
    )


def _cheapest(sdp: SDP) -> Plan:
    plan = dense_plan(len(sdp.b))
    if plan.seconds + elimination_seconds(sdp) < _NOT_WORTH_A_CHOICE or not len(sdp.cone.sizes):
        return plan
    choices = [smaller_as_images(sdp)]
    if choices[0].any() and not choices[0].all():
        choices.append(np.ones_like(choices[0]))
    if (is_wide := _wide(sdp) & choices[-1]).any():
        choices.append(choices[-1] & ~is_wide)
    if not (choices[0].any() or sdp.cone.free):
        choices.clear()
    best = min((_mixed(sdp, images) for images in choices), key=lambda p: p.seconds, default=None)
    to_beat = math.inf if best is None else _CLEAR_GAIN * best.seconds
    return _eliminating(sdp, to_beat) or best or plan


def _wide(sdp: SDP) -> Bools:
    """The small blocks that very many free unknowns enter, as in a bound on their sum."""
    unknowns = np.diff((touched(sdp.A, sdp.cone) @ (sdp.A[:, : sdp.cone.free] != 0)).indptr)
    return np.asarray((unknowns > WIDE) & (unknowns > triangle_size(sdp.cone.sizes)))


def _eliminating(sdp: SDP, to_beat: float) -> Plan | None:
    """The kernel form, unless it takes longer than so many seconds."""
    rows, free = len(sdp.b), sdp.A[:, : sdp.cone.free]
    products = _product_seconds(sdp) + elimination_seconds(sdp)
    if has_sparse_schur(sdp):
        # Eliminating a free unknown joins all the equations that it enters.
        sets = sparse.csr_array(sparse.vstack([touched(sdp.A, sdp.cone), free.T != 0]))
        if products + _SUMMING * _entries(sets) > to_beat:  # That spares ordering its rows.
            return None
        plan = replace(_sparse_plan(sets), products=products)
    else:
        mixed = max(int(np.count_nonzero(np.diff(free.indptr))) - sdp.cone.free, 0)
        mixing = 4.0 * rows * mixed * sdp.cone.free / _OPERATIONS
        plan = replace(dense_plan(rows), products=products + mixing)
    return plan if plan.seconds <= to_beat else None


def _mixed(sdp: SDP, images: Bools) -> Plan:
    form = ImageForm(sdp, images)
    rows = len(form.sdp.b)
    plans = [dense_plan(rows)]
    if rows > SPARSE_FROM:
        sets = touched(form.sdp.A, form.sdp.cone).astype(float)
        signs = np.where(np.arange(rows) < form.equations, 1.0, -1.0)
        plans.append(_sparse_plan(Coupling(form.skew, signs).widened(sets)))
    # A dense complement is summed in whole rows, and factorised in single precision.
    plan = plans[-1] if 2 * plans[-1].seconds < plans[0].seconds else plans[0]
    factoring = plan.factoring * (_PIVOTING if form.skew.nnz else 1)
    return replace(plan, images=images, factoring=factoring, products=_product_seconds(form.sdp))


def _sparse_plan(sets: sparse.csr_array) -> Plan:
    """For a Schur complement that is a sum of dense parts, each on one of these sets of rows."""
    lengths = np.diff(sets.indptr)
    tree = elimination_tree(sets[np.flatnonzero(lengths)].astype(float))
    fronts = [(len(p), len(rest)) for p, rest in zip(tree.pivots, tree.rests, strict=True)]
    factoring = sum(_factoring(pivots + rest) - _factoring(rest) for pivots, rest in fronts)
    memory = _BYTES_PER_SPARSE_ENTRY * _entries(sets)
    return Plan(None, sets.shape[1], True, memory, factoring, _SUMMING * _entries(sets))


def _entries(sets: sparse.csr_array) -> float:
    return float((np.diff(sets.indptr).astype(float) ** 2).sum())


def _factoring(rows: int) -> float:
    return (rows / _IN_A_SECOND) ** 3


def _product_seconds(sdp: SDP) -> float:
    """To form every ``W A_k W`` and its inner products, each densely or from A_k's entries."""
    cone, sizes = sdp.cone, sdp.cone.sizes.astype(float)
    rows = np.diff(touched(sdp.A, cone).indptr).astype(float)
    block = np.repeat(np.arange(len(sizes)), triangle_size(cone.sizes))
    columns = sdp.A.indices[sdp.A.indices >= cone.free] - cone.free
    entries = np.bincount(block[columns], minlength=len(sizes))
    congruences = 4 * sizes**2 * np.minimum(entries, rows * sizes)
    inner = rows * np.minimum(_SPARSE_OPERATION * entries, rows * sizes**2)
    return float((congruences + inner).sum() / _OPERATIONS)
