import itertools

import pytest


@pytest.fixture
def clock(monkeypatch):
    """Each reading takes a second, so a time limit counts steps. The list holds the last one."""
    now, ticks = [0], itertools.count(1)

    def read():
        now[0] = next(ticks)
        return now[0]

    monkeypatch.setattr("time.monotonic", read)
    return now
