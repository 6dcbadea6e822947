"""Running a spec over a grid of settings, into one table that survives interruptions."""

import csv
import hashlib
import io
import itertools
import json
import os
import signal
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor, Future, as_completed
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path
from threading import Thread, current_thread, main_thread
from typing import TypeAlias

import loky
import numpy as np
import psutil
from threadpoolctl import threadpool_limits

import sosmodel as sm
from koopman_app.lab.data.dataset import Dataset
from koopman_app.lab.data.logs import load_data
from koopman_app.lab.data.sampling import sample
from koopman_app.lab.design import design
from koopman_app.lab.errors import InputError
from koopman_app.lab.files import PathLike, require_writable, write_file
from koopman_app.lab.spec.reading import PlainSpec
from koopman_app.lab.spec.spec import Spec, norm_bound_of

Row: TypeAlias = dict[str, object]
TABLE_NAME = "sweep.csv"
_OUTCOMES = ("status", "contraction", "rho", "level", "volume", "seconds", "reason")
_WATCH_EVERY = 0.5  # seconds
_MAX_WINDOWS_WORKERS = 60  # Windows waits on at most 63 handles at once, and the pool has three.


@dataclass(frozen=True, eq=False)
class _Run:
    """One design, as plain data that any worker can be sent."""

    settings: Row
    samples: int | None
    seed: int
    source: PlainSpec
    data: Dataset | None
    solver: str

    @property
    def key(self) -> str:
        """Changes with anything that could change the outcome."""
        digest = hashlib.sha256(
            json.dumps(
                [sm.__version__, self.settings, self.source, self.solver], sort_keys=True
            ).encode()
        )
        if self.data is not None:
            for array in (self.data.x, self.data.u, self.data.x_next):
                digest.update(array.tobytes())
        return digest.hexdigest()[:24]


def sweep(
    spec: Spec,
    grid: Mapping[str, Sequence[object]],
    folder: PathLike,
    *,
    executor: Executor | None = None,
    solver: str = "auto",
    progress: Callable[[int, int], None] | None = None,
) -> list[Row]:
    """Design for every combination of some settings, and write one table, sweep.csv.

    If that file cannot be replaced, as while a spreadsheet has it open, this raises InputError. The
    runs are kept, so the same call then only writes the table.

    Parameters
    ----------
    spec
        What all runs have in common.
    grid
        Values for spec keys such as "design.alpha", and for "samples" and "seed". With either of
        those two, each run simulates its own samples, or draws them from the data if the spec has
        no dynamics.
    folder
        Finished runs are kept here, so the same call resumes where it stopped.
    executor
        Where the runs go; by default to local processes.
    solver
        As in `design`.
    progress
        It is told (finished, total).

    Returns
    -------
    list of dict
        The table's rows.

    Examples
    --------
    >>> from concurrent.futures import ThreadPoolExecutor
    >>> with ThreadPoolExecutor(1) as pool:
    ...     rows = ka.sweep(spec, {"samples": [40]}, "study", executor=pool)
    >>> rows[0]["status"]
    'certified'
    """
    runs = list(_runs(spec, grid, solver))
    files = [Path(folder, "runs", f"{run.key}.json") for run in runs]
    outcomes = [_stored(file) for file in files]

    table, columns = Path(folder, TABLE_NAME), [*grid, *_OUTCOMES]
    require_writable(Path(folder))

    def report() -> list[Row]:
        rows = [
            run.settings | outcome for run, outcome in zip(runs, outcomes, strict=True) if outcome
        ]
        with suppress(InputError):  # It is tried again at the end.
            write_file(table, _table(columns, rows))
        if progress is not None:
            progress(len(rows), len(runs))
        return rows

    rows = report()
    with local_processes() if executor is None else nullcontext(executor) as pool:
        futures: dict[Future[Row], int] = {
            pool.submit(_execute, run): k for k, run in enumerate(runs) if not outcomes[k]
        }
        try:
            for future in as_completed(futures):
                outcomes[futures[future]] = future.result()
                write_file(files[futures[future]], json.dumps(future.result()))
                rows = report()
        finally:
            # loky fails the pending runs itself when it stops, and trips over cancelled ones.
            if not isinstance(pool, loky.ProcessPoolExecutor):
                for future in futures:
                    future.cancel()
    write_file(table, _table(columns, rows))
    return rows


@contextmanager
def local_processes(workers: int | None = None) -> Iterator[Executor]:
    """A process pool that stops at once when it is left by an interruption or an error.

    Unlike those of the standard library, loky's workers do not run the caller's script again.
    """
    count = workers or loky.cpu_count()
    count = min(count, _MAX_WINDOWS_WORKERS) if sys.platform == "win32" else count
    pool = loky.ProcessPoolExecutor(count, initializer=_start_worker, initargs=(os.getpid(),))
    try:
        yield pool
    finally:
        pool.shutdown(kill_workers=True)


def _start_worker(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end with the parent even if that is killed."""

    def watch() -> None:
        with suppress(psutil.NoSuchProcess):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(_WATCH_EVERY)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    Thread(target=watch, daemon=True).start()


def _runs(spec: Spec, grid: Mapping[str, Sequence[object]], solver: str) -> Iterator[_Run]:
    if empty := [key for key, values in grid.items() if not len(values)]:
        raise InputError(f"the sweep has no value for {empty[0]}")
    resampled = "samples" in grid or "seed" in grid
    data = None if resampled and spec.system.dynamics is not None else load_data(spec)
    for values in itertools.product(
        *(np.array(values, dtype=object).tolist() for values in grid.values())
    ):
        settings = {
            key: v.item() if isinstance(v, np.generic) else v
            for key, v in zip(grid, values, strict=True)
        }
        varied = spec.updated(
            {key: v for key, v in settings.items() if key not in ("samples", "seed")}
        )
        if varied.bound is None:
            norm_bound_of(varied)  # It names what is missing, before any run starts.
        limit = np.inf if data is None else len(data)
        count, seed = settings.get("samples"), settings.get("seed", 0)
        is_whole = isinstance(count, int | None) and isinstance(seed, int)
        if not (is_whole and (count is None or 1 <= count <= limit) and seed >= 0):
            raise InputError(f"a run needs 1 to {limit} samples and a seed >= 0, got {settings}")
        yield _Run(settings, count, seed, varied.source, data, solver)


def _execute(run: _Run) -> Row:
    spec, data = Spec.from_dict(run.source), run.data
    try:
        if data is None:
            data = sample(spec, run.samples, run.seed)
        elif run.samples is not None:
            random = np.random.default_rng(run.seed)
            data = data.take(np.sort(random.choice(len(data), run.samples, replace=False)))
        # The runs already fill the cores. The limit belongs to the process, so no thread sets it.
        with threadpool_limits(1) if current_thread() is main_thread() else nullcontext():
            result = design(spec, data, solver=run.solver)
    except InputError as error:
        return dict.fromkeys(_OUTCOMES) | {"status": "refused", "reason": f"Bad input: {error}"}
    outcome: Row = dict.fromkeys(_OUTCOMES) | {
        "status": result.status,
        "seconds": round(result.seconds, 2),
        "reason": result.reason,
    }
    if (controller := result.controller) is not None:
        outcome |= {
            "contraction": controller.contraction,
            "rho": controller.rho,
            "level": controller.level,
            "volume": float(f"{controller.volume:.3g}"),
        }
    return outcome


def _stored(file: Path) -> Row | None:
    """An earlier run's outcome. A missing or damaged file only means running it again."""
    try:
        outcome = json.loads(file.read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return None
    return outcome if isinstance(outcome, dict) and set(outcome) == set(_OUTCOMES) else None


def _table(columns: list[str], rows: list[Row]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    for row in rows:
        # A spreadsheet would run text that starts like a formula.
        writer.writerow(
            f"'{v}" if isinstance(v, str) and v.startswith(("=", "+", "-", "@")) else v
            for v in map(row.get, columns)
        )
    return text.getvalue()
