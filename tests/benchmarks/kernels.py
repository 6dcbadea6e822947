"""One iteration's Schur complement on one core: our kernels, beside what they might have been."""

import timeit

import numpy as np
import qdldl
import sympy as sp
from cvxopt import cholmod, spmatrix
from quartic import quartic
from rosenbrock import rosenbrock
from scipy import linalg, sparse
from scipy.sparse.linalg import splu
from threadpoolctl import threadpool_limits

import sosmodel as sm
from sosmodel.polynomials.bases import exponents_of_degree
from sosmodel.solvers.native.standard_form import StandardForm


def seconds(work, repeat=5):
    return min(timeit.repeat(work, number=1, repeat=repeat))


def prepared(p, on=(), order=None, **options):
    program = sm.Program(sorted(p.free_symbols, key=str))
    program.require_sos(p - (bound := program.scalar("bound")), on, order)
    program.maximize(bound)
    form = StandardForm(program.compile(**options).sdp)
    return form, [np.eye(shape[1]) + np.full(shape, 0.1) for shape in form.blocks.shapes]


def dense(count):
    """At interpolation points every equation has rank one, and M is (V W V') squared entrywise."""
    form, weights = prepared(quartic(sp.symbols(f"x:{count}")))
    monomials, random = exponents_of_degree(count, 4), np.random.default_rng(0)
    points = np.cos(np.pi * random.random((len(monomials), count)))
    values = np.ones((len(points), len(monomials)))
    for coordinate, powers in zip(points.T, monomials.T, strict=True):
        values *= np.polynomial.chebyshev.chebvander(coordinate, 4)[:, powers]
    basis, root = values[:, : weights[0].shape[1]], np.linalg.cholesky(weights[0][0])

    def interpolated():
        half = basis @ root
        whole = half @ half.T
        return np.square(whole, out=whole)

    ours, theirs = seconds(lambda: form.schur(weights)), seconds(interpolated)
    matrix = form.schur(weights) + np.eye(len(points))
    factor = seconds(lambda: linalg.cho_factor(matrix.T, check_finite=False), 2)
    inverse = linalg.lapack.dgecon(linalg.lu_factor(values)[0], np.abs(values).sum(0).max())[0]
    print(
        f"{count} variables: assembly {ours:.3f} s, by interpolation {theirs:.3f} s at a condition "
        f"number of {1 / inverse:.0e}; Cholesky {factor:.3f} s",
        flush=True,
    )


def sparse_factors():
    """The libraries are timed from the finished sparse matrix, and we from the same parts."""
    form, weights = prepared(*rosenbrock(1000), 2, sparsity="term")
    fronts, shares = form.sparse_factor(weights), list(form._schur._shares(weights))
    parts = [share.reshape(-1, *share.shape[-2:]) for *_, share in shares]
    places = np.concatenate([form._schur._places(rows, cols) for rows, cols, _ in shares])
    size = len(form.b)
    whole = sparse.csc_array((np.concatenate(parts, axis=None), np.divmod(places, size)))
    upper = sparse.triu(whole := whole + 1e-9 * sparse.eye_array(size), format="csc")
    ldl, lower = qdldl.Solver(upper, upper=True), upper.T.tocoo()
    theirs = spmatrix(lower.data, lower.row.astype(int), lower.col.astype(int))
    symbolic, symmetric = cholmod.symbolic(theirs), {"SymmetricMode": True}
    for name, work in {
        "fronts, with the sum": lambda: fronts.factorise(parts.__getitem__),
        "CHOLMOD": lambda: cholmod.numeric(theirs, symbolic),
        "QDLDL": lambda: ldl.update(upper, upper=True),
        "SuperLU": lambda: splu(whole.tocsc(), "MMD_AT_PLUS_A", 0, options=symmetric),
    }.items():
        print(f"Rosenbrock, n = 1000, {name}: {seconds(work):.3f} s")


with threadpool_limits(1):
    for variables in (10, 14, 18):
        dense(variables)
    sparse_factors()
