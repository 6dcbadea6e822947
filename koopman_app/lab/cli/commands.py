"""The commands of koopman-sos. Each takes its parsed arguments and returns an exit code."""

from argparse import Namespace
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from importlib import resources
from importlib.util import find_spec

import koopman_app as app
from koopman_app.lab.cli import SWEEP_FLAGS
from koopman_app.lab.cli.reports import bounds_report, refusal_claim, show, summary
from koopman_app.lab.data.sampling import closed_loop_log
from koopman_app.lab.errors import InputError
from koopman_app.lab.files import require_writable, write_file
from koopman_app.lab.results.result import lacks_evidence
from sosmodel.support import status_line

# The poor controller under which `init` records its pendulum, and how far it is stirred.
_INIT_GAIN, _INIT_SET_POINTS, _INIT_DITHER = (2.5, 0.15), (0.18, 0.0), 0.4


def run_init(arguments: Namespace) -> int:
    """Write the example spec and a log of its plant; never over existing files."""
    spec_file, data_file = arguments.path / "plant.toml", arguments.path / "plant.csv"
    for file in (spec_file, data_file):
        if file.exists():
            raise InputError(f"{file} exists already; name another folder")
    write_file(spec_file, resources.files("koopman_app.lab").joinpath("plant.toml").read_bytes())
    spec = app.load_spec(spec_file)
    write_file(data_file, closed_loop_log(spec.system, _INIT_GAIN, _INIT_SET_POINTS, _INIT_DITHER))
    show(f"wrote {spec_file} and {data_file}")
    show(f"next: koopman-sos design {spec_file} --out {arguments.path / 'result'}")
    return 0


def run_sample(arguments: Namespace) -> int:
    """Simulate samples into a CSV file."""
    spec, file = app.load_spec(arguments.path), arguments.out
    if file is None:
        if len(spec.data.files) != 1 or spec.data.files[0].exists():
            raise InputError(
                "name the file with --out: data.file is not a single file that is still to be "
                "written"
            )
        file = spec.data.files[0]
    if file.suffix.lower() in (".npy", ".npz", ".mat", ".xlsx", ".toml"):
        raise InputError(f"samples are written as CSV, which {file} is not")
    data = app.sample(spec, arguments.samples, arguments.seed)
    write_file(file, data.to_csv(spec.system))
    show(f"wrote {len(data):,} samples to {file}")
    return 0


def run_bounds(arguments: Namespace) -> int:
    """Print estimates of the residual bounds."""
    spec = app.load_spec(arguments.path)
    show(*bounds_report(spec, app.estimate_bounds(spec)))
    return 0


def run_design(arguments: Namespace) -> int:
    """Design, store and summarise; draw if matplotlib is there."""
    spec, picture = app.load_spec(arguments.path), arguments.out / "result.png"
    require_writable(arguments.out)
    with status_line(delay=0) as progress:
        result = app.design(
            spec, solver=arguments.solver, progress=progress, time_limit=arguments.time_limit
        )
    written = [result.save(arguments.out)]
    show(*summary(result))
    try:
        picture.unlink(missing_ok=True)  # It would show an earlier result.
        if result.controller is not None and not arguments.no_plot and find_spec("matplotlib"):
            from koopman_app.lab import plots

            write_file(picture, plots.png(plots.draw(result.controller, result.data)))
            written.append(picture)
    except (OSError, InputError) as error:  # As while a viewer has it open. The result stands.
        show(f"{picture} could not be replaced, so it does not show this result: {error}")
    show(f"wrote {' and '.join(map(str, written))}")
    return 0 if result.status == "certified" else 1


def run_verify(arguments: Namespace) -> int:
    """Check a stored verdict again, and for the global condition walk the paper's proof."""
    try:
        result = app.load_result(arguments.path)
        if result.status == "inconclusive" or lacks_evidence(result):
            result.verify(arguments.expect if result.status == "inconclusive" else result.status)
    except app.ProofFailure as failure:
        show(f"NOT verified: {failure}")
        return 1
    if result.controller is None:
        show(f"The refusal holds, checked exactly: {refusal_claim(result)}")
    if result.status != arguments.expect:
        show(f"It is {result.status}, not {arguments.expect}; see --expect.")
        return 1
    if result.controller is None:
        return 0
    show("verified: rebuilt from the stored spec and data, and proved in exact arithmetic")
    if result.assumption is not None:
        show(str(result.assumption))
    steps = app.check_theorem(result) if result.spec.design.condition == "global" else []
    if steps:
        show("The paper's proof at sampled points, with each step's worst relative margin:")
    for step in steps:
        show(f"  {step.name:<42}{step.margin:>10.2e}  {'holds' if step.holds else 'FAILS'}")
    if not all(step.holds for step in steps):
        show("A step fails. If it is the true plant's, that plant does not obey the stated bounds.")
        return 1
    return 0


def run_export(arguments: Namespace) -> int:
    """Write the C function of a stored controller."""
    try:
        source = app.load_controller(arguments.path).to_c(arguments.name)
    except app.ProofFailure as failure:
        raise InputError(f"{arguments.path} does not verify: {failure}") from None
    if arguments.out is None:
        print(source, end="")
    else:
        write_file(arguments.out, source)
    return 0


def run_sweep(arguments: Namespace) -> int:
    """Run a study with a progress bar."""
    from tqdm import tqdm

    values = {key: getattr(arguments, key) for _, key, _, _ in SWEEP_FLAGS}
    grid = {key: choices for key, choices in values.items() if choices}
    spec = app.load_spec(arguments.path)
    with (
        _executor(arguments.dask, arguments.workers) as executor,
        tqdm(unit="run", disable=None) as bar,
    ):

        def advance(finished: int, total: int) -> None:
            bar.total, bar.n = total, finished
            bar.refresh()

        rows = app.sweep(
            spec, grid, arguments.out, executor=executor, solver=arguments.solver, progress=advance
        )
    counts = ", ".join(
        f"{count} {status}" for status, count in Counter(row["status"] for row in rows).items()
    )
    show(f"{counts}; wrote {arguments.out / 'sweep.csv'}")
    return 0


@contextmanager
def _executor(dask: str | None, workers: int | None) -> Iterator[Executor]:
    from koopman_app.lab.studies import local_processes

    if workers is not None and workers < 1:
        raise InputError("--workers must be at least 1")
    if dask is None:
        with local_processes(workers) as pool:
            yield pool
        return
    if not find_spec("distributed"):
        raise InputError("--dask needs Dask; install the 'dask' extra")
    from distributed import Client
    from loky import cpu_count

    local = {
        "n_workers": workers or cpu_count(),
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    try:
        client = Client(**local) if dask == "local" else Client(dask)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach the Dask scheduler {dask}: {error}") from None
    with client:
        yield client.get_executor()
