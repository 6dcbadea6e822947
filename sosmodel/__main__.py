"""The sosmodel command."""

import argparse
import sys
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import sympy as sp

from sosmodel.check import run_command
from sosmodel.errors import ModelError
from sosmodel.polynomials.parsing import parse
from sosmodel.proving.answers import Minimum, Verdict, minimize, prove

_PROVED, _REFUTED, _BAD_INPUT, _UNDECIDED, _VACUOUS = range(5)
_EXIT_CODES = (
    "exit codes: 0 proved, 1 refuted, 2 bad input, 3 undecided, 4 the set is empty, 70 crashed, "
    "130 interrupted, 141 the output was closed"
)
_FUNCTIONS = {
    **{name: getattr(sp, name) for name in ("sqrt", "exp", "log", "sin", "cos", "tan", "atan")},
    **{name: getattr(sp, name.title()) for name in ("abs", "min", "max", "Abs", "Min", "Max")},
}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="sosmodel",
        description="Settle a claim or a minimum, with an exact proof.",
        epilog=_EXIT_CODES,
    )
    parser.add_argument("command", choices=("prove", "minimize"))
    parser.add_argument("text", help='such as "a + 1/a >= 2"; put brackets around a leading minus')
    parser.add_argument("--on", action="append", default=[], help='such as "a > 0, a + b = 1"')
    parser.add_argument("--time-limit", type=float, default=60, metavar="SECONDS")
    parser.add_argument("--save", type=Path, metavar="FILE", help="for python -m sosmodel.check")
    parser.add_argument("--explain", nargs="?", const="text", choices=("text", "latex"))
    return parser


def _answer(arguments: argparse.Namespace) -> Verdict | Minimum:
    subject, *on = (parse(text, functions=_FUNCTIONS) for text in (arguments.text, *arguments.on))
    if isinstance(subject, list) != (arguments.command == "prove"):
        raise ModelError("prove takes an inequality, and minimize a formula")
    return (prove if isinstance(subject, list) else minimize)(subject, on, arguments.time_limit)


def _exit_code(answer: Verdict | Minimum) -> int:
    if isinstance(answer, Minimum):
        return _VACUOUS if answer.vacuous else _UNDECIDED if answer.lower is None else _PROVED
    codes = {"proved": _PROVED, "refuted": _REFUTED, "vacuous": _VACUOUS, "undecided": _UNDECIDED}
    return codes[answer.status]


def _report(answer: Verdict | Minimum) -> Iterator[str]:
    if isinstance(answer, Verdict):
        point = answer.counterexample
        yield answer.status
    elif answer.vacuous:
        point = None
        yield "vacuous"
    else:
        point = answer.point
        yield "no bound was proved" if answer.lower is None else f"proved: at least {answer.lower}"
        yield "no point was found" if point is None else f"found: {answer.upper!r}"
    if point is not None:
        yield "at " + ", ".join(f"{x} = {value}" for x, value in point.items())
    if answer.reason:
        yield answer.reason


def _run(argv: Sequence[str] | None) -> int:
    arguments = _parser().parse_args(argv)
    try:
        answer = _answer(arguments)
    except ModelError as error:
        print(f"sosmodel: {error}", file=sys.stderr)
        return _BAD_INPUT
    code = _exit_code(answer)
    has_evidence = code != _UNDECIDED
    if arguments.save and has_evidence:  # First, so that no trouble with the output can lose it.
        try:
            answer.save(arguments.save)
        except OSError as error:
            print(f"sosmodel: {error}", file=sys.stderr)
            code = _BAD_INPUT
    print(*_report(answer), sep="\n")
    if arguments.explain and has_evidence:
        print(answer.explain(latex=arguments.explain == "latex"))
    return code


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit code."""
    digits = sys.get_int_max_str_digits()
    sys.set_int_max_str_digits(0)  # The parser has its own limit, and answers are printed whole.
    try:
        return run_command(partial(_run, argv))
    finally:
        sys.set_int_max_str_digits(digits)


if __name__ == "__main__":
    sys.exit(main())
