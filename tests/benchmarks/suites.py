"""`prove` or `minimize` beside a peer, on a suite. Usage: suites.py FILE [SECONDS [STRIDE]]

The file lists cases with `id`, `variables`, `expression`, `inequalities` and `equalities`. One with
a `feasible_value` is minimised, beside SCIP; any other is proved, beside triples. SymPy evaluates
the formulas, so give it only files that you trust.
"""

import json
import multiprocessing.connection
import sys
import time
from pathlib import Path
from statistics import median

import sympy as sp

import sosmodel as sm

GAP = 1e-3


def is_closed(lower, upper, case):
    best = min(case["feasible_value"], upper if upper is not None else float("inf"))
    return lower is not None and best - lower <= GAP * max(1, abs(best))


def ours(case, p, g, h, seconds):
    on = [e >= 0 for e in g] + [sp.Eq(e, 0) for e in h]
    if "feasible_value" in case:
        found = sm.minimize(p, on, seconds)
        return is_closed(found.lower, found.upper, case)
    return sm.prove(p >= 0, on, seconds).status != "undecided"


def triples(_case, p, g, h, _seconds):
    return peer.sum_of_squares(p, g, h) is not None


def scip(case, p, g, h, seconds):
    model, symbols = peer.Model(), sp.symbols(case["variables"])
    model.hideOutput()
    model.setParams({"limits/time": seconds, "limits/gap": GAP / 2})
    x, top = [model.addVar(lb=None) for _ in symbols], model.addVar(lb=None)

    def theirs(e):
        terms = sp.Poly(e, *symbols).terms()
        return peer.quicksum(
            float(c) * peer.quickprod(v**k for v, k in zip(x, m, strict=True) if k)
            for m, c in terms
        )

    model.addConss([theirs(p) <= top, *(theirs(e) >= 0 for e in g), *(theirs(e) == 0 for e in h)])
    model.setObjective(top)
    model.optimize()
    return is_closed(model.getDualbound(), model.getPrimalbound(), case)


def child(tool, case, seconds, pipe):
    names = {name: sp.Symbol(name) for name in case["variables"]}
    p, g, h = (
        sp.sympify(case[key], locals=names, rational=True)
        for key in ("expression", "inequalities", "equalities")
    )
    started = time.perf_counter()
    pipe.send((tool(case, p, g, h, seconds), time.perf_counter() - started))


def run(tool, case, seconds):
    """The time to settle the case in a process of its own, or None. All get the same grace."""
    receiver, sender = multiprocessing.Pipe(duplex=False)
    context = multiprocessing.get_context("fork")
    (process := context.Process(target=child, args=(tool, case, seconds, sender))).start()
    multiprocessing.connection.wait([receiver, process.sentinel], 1.5 * seconds + 2)
    is_settled, spent = receiver.recv() if receiver.poll() else (False, None)
    process.kill()
    process.join()
    return spent if is_settled else None


file, seconds, stride = [*sys.argv[1:], *["10", "1"][len(sys.argv) - 2 :]]
cases = json.loads(Path(file).read_text())[:: int(stride)]
other = scip if "feasible_value" in cases[0] else triples
peer = __import__("pyscipopt" if other is scip else "triples")
times = [[run(tool, case, float(seconds)) for tool in (ours, other)] for case in cases]
for tool, own in zip((ours, other), zip(*times, strict=True), strict=True):
    done = [spent for spent in own if spent is not None]
    left = [case["id"] for case, spent in zip(cases, own, strict=True) if spent is None]
    print(
        f"{tool.__name__}: {len(done)} of {len(cases)}, median {median(done or [0]):.2f} s", *left
    )
