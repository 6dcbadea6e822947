"""Time limits, on a clock that ticks each time it is read. Nothing here is timed."""

import logging
import threading
from concurrent.futures import Executor, Future

import numpy as np
import pytest
import sympy as sp

import sosmodel as sm
from sosmodel.deadline import check_time
from sosmodel.goals.guarded import guarded
from sosmodel.proving.polynomial.putinar import Relaxation
from sosmodel.solvers import BACKENDS

x, y, z = sp.symbols("x y z")
DISC = [x**2 + y**2 <= 2]


def test_a_share_ends_earlier_and_overtime_later(monkeypatch):
    monkeypatch.setattr("time.monotonic", lambda: 0.0)
    deadline = sm.Deadline(100)
    assert (deadline.share(0.25).left, deadline.time_limit) == (25, 100)
    assert 25 < deadline.share(0.25).overtime.left < 100 < deadline.overtime.left < 150
    assert sm.Deadline().share(0.5).time_limit is None


def test_work_is_left_only_where_it_asks(clock):
    def forever():
        while True:
            check_time()

    threads = threading.active_count()
    assert sm.Deadline(50).run(forever) is None
    assert sm.Deadline(50).run(lambda: [sm.Deadline(5).run(forever), "goes on"])[1] == "goes on"
    assert sm.Deadline(50).run(lambda: check_time(needed=60) or "begun") is None
    check_time(needed=1e9)  # Outside a run there is no limit.
    assert threading.active_count() == threads


CALLS = {
    "prove": lambda limit: sm.prove(x * y + 1 / (1 + x**2) >= -1, DISC, limit),
    "minimize": lambda limit: sm.minimize(x * y - z**2, [*DISC, z >= 0, z <= x + 1], limit),
    "a quotient": lambda limit: sm.minimize(x + 4 / x, [x > 0], limit),
    "lower_bound": lambda limit: sm.lower_bound(x * y**3 + 1 / (x + 3), DISC, time_limit=limit),
    "certify": lambda limit: sm.certify((x + y + z) ** 4 + 1, time_limit=limit),
}


@pytest.mark.parametrize("name", CALLS)
def test_a_call_ends_in_time_wherever_the_limit_falls_and_says_so(name, clock):
    answers = []
    for limit in (1, 30, 100, 300, 1000, 3000):
        started = clock[0]
        answers.append(CALLS[name](limit))
        assert clock[0] - started <= 1.5 * limit + 120  # Leaving takes a few readings too.
    for answer in answers:
        is_open = getattr(answer, "lower", 0) is None or not answer
        assert "time limit" in answer.reason or not is_open
    assert "time limit of 1 s" in answers[0].reason


def test_a_factorisation_that_is_too_long_is_not_begun(monkeypatch):
    monkeypatch.setattr(type(BACKENDS["native"]), "step_seconds", lambda *_: 1e6)
    monkeypatch.setattr(type(BACKENDS["native"]), "solve", lambda *_: pytest.fail("it was begun"))
    monkeypatch.setattr("sosmodel.search.effort.Effort.rounds", lambda *_, **__: 0)
    bound = sm.lower_bound(x**4 - x, solver="native", time_limit=600)
    assert bound.status == "inconclusive"
    assert "too long for the time limit" in bound.reason


class Busy(Executor):
    def __init__(self):
        self.futures = []

    def submit(self, *_):
        self.futures.append(Future())
        return self.futures[-1]


def test_an_executor_that_never_answers_is_not_waited_for():
    from sosmodel.proving.polynomial.branch_and_bound import Branching
    from sosmodel.proving.polynomial.putinar import task
    from sosmodel.proving.reading.question import function_of

    goal, executor = function_of(x * y, DISC).formula.cases[0].goal, Busy()
    search, tasks = Branching(goal, lambda: 0, 1.0, executor), [task(goal, Relaxation(1))] * 2
    assert not sm.Deadline(0.05).run(lambda: list(search._bounds(tasks, 1.0)))
    assert all(future.cancelled() for future in executor.futures)


def test_a_failing_method_is_logged_and_a_bug_is_raised(caplog):
    with caplog.at_level(logging.WARNING):
        assert guarded(sm.Deadline(), lambda: np.linalg.inv(np.zeros((2, 2)))) is None
    assert "LinAlgError" in caplog.text
    with pytest.raises(KeyError):
        guarded(sm.Deadline(), lambda: {}["absent"])


def test_all_rounds_of_a_lazy_solve_share_one_limit(clock):
    levels = np.linspace(1, 2, 50)

    def build(chosen):
        program = sm.Program()
        t, weights = program.scalar("t"), program.matrix("w", len(chosen), 1)
        program.require(weights >= 0)
        (bound,) = program.require(sm.psd(t - sm.PolyMatrix(levels[chosen]).T @ weights))
        program.minimize(t)
        return program, bound

    solution, _ = sm.solve_lazily(build, -levels[:, None, None], batch=1, time_limit=20)
    assert clock[0] < 150
    assert "time limit of 20 s" in solution.reason
