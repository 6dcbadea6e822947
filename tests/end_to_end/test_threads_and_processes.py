"""Threads, other processes, limits on memory, and what we assume of other libraries."""

import multiprocessing
import pickle
import signal
import subprocess
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
import sympy as sp
from flint import arb_series, ctx
from threadpoolctl import threadpool_info

import sosmodel as sm
from sosmodel.memory import container_limits
from sosmodel.polynomials.balls import coefficients

pytestmark = pytest.mark.slow

x = sp.Symbol("x")
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")


def python(script, **options):
    return subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, **options)


def test_threads_leave_the_process_as_it_was():
    def work(k):
        enclosure = sm.enclose(sp.sin(k * x), {x: (-1, 1)})
        return enclosure.polynomial.xreplace({enclosure.errors[0]: 1}), sm.lower_bound(
            x**4 - k * x
        ).value

    def state():
        return (
            ctx.prec,
            ctx.cap,
            [p["num_threads"] for p in threadpool_info()],
            list(warnings.filters),
        )

    alone = list(map(work, range(20, 26)))
    before = state()
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(work, range(20, 26))) == alone
    assert state() == before


def test_a_series_that_was_cut_short_is_refused():
    with pytest.raises(sm.ModelError, match="cut a series to 3 terms"):
        coefficients(arb_series([0, 1], prec=3).sin(), 6)


def test_unknowns_keep_their_identity_in_another_process(tmp_path):
    there = (
        "import pickle, sympy, sosmodel as sm; x = sympy.Symbol('x'); p = sm.Program([x]);"
        "a, s = p.scalar('a'), p.sos_polynomial('s', 2);"
        "p.require([a >= 1, s == x**2 + a]);"
        "pickle.dump((p, a, s, p.solve(prove=False)), open('p', 'wb'))"
    )
    python(there, cwd=tmp_path, check=True)
    program, a, s, earlier = pickle.loads((tmp_path / "p").read_bytes())
    assert earlier.prove()[a] >= 1
    b = program.scalar("b")
    program.require(b <= -a)
    program.maximize(b)
    solution = program.solve()
    assert solution.value == pytest.approx(-1)
    assert solution[s] == x**2 + solution[a]


@posix
def test_a_forked_process_makes_unknowns_of_its_own():
    program = sm.Program()
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        theirs = pool.submit(program.scalar, "t").result()
    assert program.scalar("t") != theirs


@posix
@pytest.mark.parametrize("solver", ["native", "clarabel", "scs"])
def test_ctrl_c_stops_a_solver(solver):
    script = f"""
import signal, sympy, cvxpy, clarabel, sosmodel as sm
from sosmodel.solvers import BACKENDS
from sosmodel.solvers.protocol import Settings
signal.signal(signal.SIGINT, signal.default_int_handler)
v = sympy.symbols("v:7")
program = sm.Program(v)
t = program.scalar("t")
program.require_sos(sum(a**4 * 3**k - a * v[k - 1] * v[k - 2] + a for k, a in enumerate(v)) - t)
program.maximize(t)
sdp = program.compile().sdp
print(flush=True)
while True:
    BACKENDS["{solver}"].solve(sdp, Settings())
"""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", script], **options) as process:
        try:
            process.stdout.readline()
            time.sleep(0.3)
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=60)[1].endswith("KeyboardInterrupt\n")
        finally:
            process.kill()


@posix
def test_ulimit_counts_as_the_memory():
    script = (
        "import resource, sympy, sosmodel as sm;"
        "resource.setrlimit(resource.RLIMIT_AS, (2**31,) * 2);"
        "sm.monomials(sympy.symbols('v:20'), 9)"
    )
    assert "may use 2 GB" in python(script).stderr


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/jobs/7", {"jobs/memory.max": "1000", "jobs/7/memory.max": "max"}),
        ("5:cpu:/\n4:memory:/jobs/7", {"memory/jobs/7/memory.limit_in_bytes": "1000"}),
        ("4:memory:/outside", {"memory/memory.limit_in_bytes": "1000"}),
    ],
)
def test_a_containers_limit_is_read(membership, files, tmp_path):
    texts = {"proc/self/cgroup": membership} | {f"sys/fs/cgroup/{k}": v for k, v in files.items()}
    for name, text in texts.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert list(container_limits(tmp_path)) == [1000]


def test_exports_of_log_det_have_the_programs_value(tmp_path):
    import cvxpy as cp

    program = sm.Program()
    P = program.symmetric_matrix("P", 3)
    program.require(P << 4 * sm.eye(3))
    program.maximize(sm.log_det(P))
    bridge = program.to_cvxpy()
    assert cp.Problem(bridge.objective, bridge.constraints).solve("CLARABEL") == pytest.approx(
        np.log(64)
    )
    program.write_sdpa(file := tmp_path / "p.dat-s")
    formula = sp.sympify(file.read_text().splitlines()[0].partition("=")[2])
    # The file has the dual SDP, for which CSDP finds -4.
    assert float(formula.subs("optimum", -4)) == pytest.approx(np.log(64))


def test_an_empty_equation_is_not_exported(tmp_path):
    program = sm.Program([x])
    program.require_sos(x**2 + 1)
    program.require_sos(x**3 + 1)
    with pytest.raises(sm.ModelError, match="infeasible"):
        program.write_sdpa(tmp_path / "p.dat-s")
