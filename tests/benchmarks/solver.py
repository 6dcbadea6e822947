"""The interior-point solver alone, against CSDP and SDPA, on the families of SDPLIB.

The instances are generated. Two of them, the partition and the assignment, have no point inside the
cone, which is where a solver may stall.
"""

import tempfile
import time
from itertools import combinations, product
from pathlib import Path

import numpy as np
from measure import in_turn
from peers import csdp, sdpa
from scipy import sparse

from sosmodel.arrays import triangle
from sosmodel.sdp.problem import SDP, Cone
from sosmodel.sdp.sdpa import sdpa_text
from sosmodel.solvers.native import NATIVE
from sosmodel.solvers.protocol import Settings


def one_block(cost, equations):
    """Minimise <cost, X>, where each equation is a matrix and the value of its product with X."""
    cone = Cone(0, np.array([len(cost)]))

    def packed(matrix):
        return (matrix + matrix.T)[triangle(len(cost))] / 2 * cone.multiplicity

    matrices, values = zip(*equations, strict=True)
    A = sparse.vstack([sparse.csr_array(packed(matrix)[None]) for matrix in matrices], "csr")
    return SDP(A, np.array(values, float), packed(cost), cone)


def entry(size, i, j):
    return np.outer(np.arange(size) == i, np.arange(size) == j) * 1.0


def graph(nodes, density):
    upper = np.triu(np.random.default_rng(0).random((nodes, nodes)) < density, 1)
    return (upper + upper.T) * 1.0


def cut(nodes, *, balanced=False):
    edges = graph(nodes, 0.05)
    laplacian = np.diag(edges.sum(axis=1)) - edges
    diagonal = [(entry(nodes, i, i), 1) for i in range(nodes)]
    if balanced:
        return one_block(laplacian / 4, [*diagonal, (np.ones_like(edges), 0)])
    return one_block(-laplacian / 4, diagonal)


def theta(nodes):
    edges = [(entry(nodes, i, j), 0) for i, j in np.argwhere(np.triu(graph(nodes, 0.1)))]
    return one_block(-np.ones((nodes, nodes)), [(np.eye(nodes), 1), *edges])


def assignment(items):
    flows, distances = np.random.default_rng(0).integers(0, 9, (2, items, items))
    size, places = items**2 + 1, 1 + np.arange(items**2).reshape(items, items)
    cost = np.pad(np.kron(flows + flows.T, distances + distances.T) * 1.0, (1, 0))
    equations = [(entry(size, 0, 0), 1)]
    equations += [(entry(size, k, k) - entry(size, 0, k), 0) for k in range(1, size)]
    for line in (*places, *places.T):
        equations += [(entry(size, i, j), 0) for i, j in combinations(line, 2)]
    for line in (*places, *places.T[1:]):
        equations.append((sum(entry(size, k, k) for k in line), 1))
    return one_block(cost, equations)


def small_quartic():
    """The Gram matrix of a quartic in three variables, with the least constant term."""
    basis = [m for m in product(range(3), repeat=3) if sum(m) <= 2]
    sums = np.array(basis)[:, None] + basis
    gram = np.random.default_rng(0).normal(size=(len(basis), len(basis)))
    _, *others = ((sums == m).all(axis=2) * 1.0 for m in np.unique(sums.reshape(-1, 3), axis=0))
    return one_block(entry(len(basis), 0, 0), [(A, (A * (gram @ gram.T)).sum()) for A in others])


def compare(name, sdp, file):
    file.write_text(sdpa_text(sdp, 1))
    stops = set()

    def ours():
        started = time.process_time()
        stops.add(NATIVE.solve(sdp, Settings(gap=1e-7)).stop.value)
        return time.process_time() - started

    own, *theirs = in_turn(ours, lambda: csdp(file), lambda: sdpa(file))
    print(
        f"{name}: {len(sdp.b)} equations, {own:.3f} s ({', '.join(stops)}); CSDP {theirs[0]:.3f} s,"
        f" SDPA {theirs[1]:.3f} s; we take {own / min(theirs):.1f} times the faster one's time",
        flush=True,
    )


if __name__ == "__main__":
    problems = {
        "a small quartic": small_quartic(),
        "max-cut, 250 nodes": cut(250),
        "theta, 100 nodes": theta(100),
        "partition, 124 nodes": cut(124, balanced=True),
        "assignment, 8 items": assignment(8),
    }
    with tempfile.TemporaryDirectory() as folder:
        for name, sdp in problems.items():
            compare(name, sdp, Path(folder, "problem.dat-s"))
