"""The koopman-sos command. No numerics are imported until a command runs, so --help is instant."""

import argparse
import gc
import signal
import sys
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from koopman_app.lab.errors import InputError
from sosmodel import __version__
from sosmodel.check import run_command

_EXIT_CODES = (
    "exit codes: 0 done or certified, 1 no certificate, 2 bad input, 70 crashed, "
    "130 interrupted, 141 the output was closed, 143 terminated"
)
_INTERRUPTED = 130
# Each flag, with the key of `sweep` that it gives values to, their type, and its help.
SWEEP_FLAGS = (
    ("--alpha", "design.alpha", int, "values of design.alpha"),
    ("--degree", "design.degree", int, "values of design.degree"),
    ("--samples", "samples", int, "sample counts"),
    ("--c-x", "residual.c_x", float, "values of residual.c_x"),
    ("--c-u", "residual.c_u", float, "values of residual.c_u"),
    ("--seeds", "seed", int, "seeds for the samples"),
)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="koopman-sos",
        description="Design controllers from data, with a proof or an explained refusal.",
        epilog=_EXIT_CODES,
    )
    parser.add_argument("--version", action="version", version=f"koopman-sos {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str, subject: str, about: str) -> argparse.ArgumentParser:
        subparser = commands.add_parser(name, help=summary, description=summary, epilog=_EXIT_CODES)
        nargs = "?" if name == "init" else None
        subparser.add_argument(
            "path", type=Path, metavar=subject, help=about, nargs=nargs, default="."
        )
        return subparser

    new = "DIR", "where (default: here)"
    spec = "SPEC", "a TOML spec"
    stored = "DIR", "the folder that design wrote"
    command("init", "write a commented spec, with a log, to start from", *new)

    sample = command("sample", "simulate samples of the spec's dynamics", *spec)
    sample.add_argument("--samples", type=int, help="default: 200, or 4,000 with from_data")
    sample.add_argument("--seed", type=int, default=0)
    sample.add_argument(
        "--out",
        type=Path,
        metavar="FILE",
        help="a CSV file (default: the spec's data.file, if it does not exist yet)",
    )

    command("bounds", "estimate the residual bounds c_x and c_u", *spec)

    design = command("design", "design and prove a controller", *spec)
    design.add_argument(
        "--out", type=Path, required=True, metavar="DIR", help="where result.json goes"
    )
    design.add_argument(
        "--time-limit", type=float, metavar="SECONDS", help="then prove the best set so far"
    )
    design.add_argument("--no-plot", action="store_true", help="do not draw result.png")

    verify = command(
        "verify", "check a stored controller or refusal again, with no solver", *stored
    )
    verify.add_argument(
        "--expect",
        default="certified",
        choices=("certified", "infeasible", "inconsistent"),
        help="the verdict for which the exit code is 0 (default: certified)",
    )

    export = command("export", "write a stored controller as a C function", *stored)
    export.add_argument("--out", type=Path, metavar="FILE", help="default: standard output")
    export.add_argument("--name", default="controller", help="the function's name")

    sweep = command(
        "sweep", "design for a grid of settings, into one table; run it again to resume", *spec
    )
    sweep.add_argument(
        "--out", type=Path, required=True, metavar="DIR", help="where sweep.csv goes"
    )
    for flag, key, kind, about in SWEEP_FLAGS:
        sweep.add_argument(flag, dest=key, type=kind, nargs="+", metavar="N", help=about)
    sweep.add_argument("--workers", type=int, metavar="N", help="default: one for each core")
    sweep.add_argument(
        "--dask",
        nargs="?",
        const="local",
        metavar="ADDRESS",
        help="run on this Dask scheduler, or on a local cluster",
    )
    for solving in (design, sweep):
        solving.add_argument(
            "--solver",
            default="auto",
            type=str.lower,
            choices=("auto", "native", "matrix-free", "clarabel", "scs", "mosek"),
        )
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit code."""
    arguments = _parser().parse_args(argv)
    code = run_command(partial(_run, arguments))
    if code == _INTERRUPTED:
        print("koopman-sos: interrupted; finished results are intact", file=sys.stderr)
    return code


def _run(arguments: argparse.Namespace) -> int:
    from koopman_app.lab.cli import commands

    try:
        return int(getattr(commands, f"run_{arguments.command}")(arguments))
    except InputError as error:
        print(f"koopman-sos: {printable(str(error))}", file=sys.stderr)
        return 2


def printable(text: str) -> str:
    """The text with control characters escaped, so that a file cannot steer the terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def entry_point() -> int:
    """`main` for a process of its own."""
    # Imports create many objects that live to the end; scanning them only costs time.
    gc.set_threshold(200_000)
    # Leave as after Ctrl-C, so that workers are ended and no partial file stays.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))
    code = main()
    gc.freeze()
    return code
