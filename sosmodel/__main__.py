"""The sosmodel command."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from sosmodel.errors import ModelError
from sosmodel.proving.answers import Minimum, Verdict, minimize, prove
from sosmodel.proving.parsing import parse


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="sosmodel",
        description="Settle an inequality or a minimum, with an exact proof.",
        epilog="exit codes: 0 proved, 1 refuted, 2 bad input, 3 undecided, 130 interrupted",
    )
    parser.add_argument("command", choices=("prove", "minimize"))
    parser.add_argument("text", help='such as "a + 1/a >= 2"; put brackets around a leading minus')
    parser.add_argument("--on", action="append", default=[], help='such as "a > 0, a + b = 1"')
    parser.add_argument("--time-limit", type=float, default=60, metavar="SECONDS")
    parser.add_argument("--save", type=Path, metavar="FILE", help="for python -m sosmodel.check")
    parser.add_argument("--explain", nargs="?", const="text", choices=("text", "latex"))
    return parser


def _answer(arguments: argparse.Namespace) -> Verdict | Minimum:
    subject, on = parse(arguments.text), list(map(parse, arguments.on))
    if isinstance(subject, list) != (arguments.command == "prove"):
        raise ModelError("prove takes an inequality, and minimize a formula")
    return (prove if isinstance(subject, list) else minimize)(subject, on, arguments.time_limit)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit code."""
    arguments = _parser().parse_args(argv)
    try:
        answer = _answer(arguments)
        if isinstance(answer, Verdict):
            code, point = {"proved": 0, "refuted": 1}.get(answer.status, 3), answer.counterexample
            print(answer.status)
        else:
            code, point = 3 * (answer.lower is None), answer.point
            print("no bound was proved" if code else f"proved: at least {answer.lower}")
            print("no point was found" if point is None else f"found: {answer.upper!r}")
        if point is not None:
            print("at", ", ".join(f"{x} = {value}" for x, value in point.items()))
        if arguments.explain and code != 3:
            print(answer.explain(latex=arguments.explain == "latex"))
        if arguments.save and code != 3:
            answer.save(arguments.save)
    except (ModelError, OSError) as error:
        print(f"sosmodel: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    return code


if __name__ == "__main__":
    sys.exit(main())
