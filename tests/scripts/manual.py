"""The parts of the manual that are computed. Running this file writes them again: `make manual`.

A `python` block runs after the earlier ones of its page, and a `text` block right after it is what
it prints. In a `console` block, each line that starts with "$ " is a command, and the rest is its
output. A table of keys stands between two comments.
"""

import ast
import inspect
import io
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from contextlib import chdir, redirect_stdout
from itertools import pairwise
from pathlib import Path
from typing import get_args

import msgspec

from koopman_app.lab.results.schema import StoredResult, Table
from koopman_app.lab.spec.reading import keys, takes
from koopman_app.lab.spec.schema import Tables

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("C*.md")), *sorted(ROOT.glob("docs/**/*.md"))]
CODE = re.compile(r"```(python|console)\n(.*?)```\n(?:\n```text\n.*?```\n)?", re.DOTALL)
TABLE = re.compile(r"(<!-- keys of (.*?) -->\n).*?(<!-- end -->)", re.DOTALL)


def meanings(table):
    """The docstring of each field of a schema's table, on one line."""
    (definition,) = ast.parse(inspect.getsource(table)).body
    return {
        field.target.id: " ".join(words.value.value.split())
        for field, words in pairwise(definition.body)
        if isinstance(field, ast.AnnAssign)
    }


def spec_table():
    yield "| key | takes | meaning |\n|---|---|---|"
    for table in msgspec.structs.fields(Tables):
        for name, meaning in meanings(table.type).items():
            path = f"{table.name}.{name}"
            shown = f"**`{path}`**" if keys()[path].required else f"`{path}`"
            yield f"| {shown} | {takes(path)} | {meaning} |"


def result_table(table=StoredResult, prefix=""):
    if not prefix:
        yield "| key | meaning |\n|---|---|"
    for field in msgspec.structs.fields(table):
        yield f"| `{prefix}{field.name}` | {meanings(table)[field.name]} |"
        for option in get_args(field.type) or [field.type]:
            if isinstance(option, type) and issubclass(option, Table):
                yield from result_table(option, f"{prefix}{field.name}.")


TABLES = {"the spec": spec_table, "result.json": result_table}


def run_python(code, names):
    with redirect_stdout(io.StringIO()) as printed:
        exec(compile(code, "a page of the manual", "exec"), names)
    output = f"\n```text\n{printed.getvalue()}```\n" if printed.getvalue() else ""
    return f"```python\n{code}```\n{output}"


def run_console(session):
    text = ""
    for command in re.findall(r"^\$ (.*)", session, re.MULTILINE):
        program, *arguments = shlex.split(command, comments=True)
        program = Path(sys.executable).with_name(program)
        run = subprocess.run([program, *arguments], capture_output=True, encoding="utf-8")
        text += f"$ {command}\n{run.stdout}{run.stderr}".replace(os.sep, "/")
    return f"```console\n{text}```\n"


def computed(page):
    """The page's text with fresh output and tables. Its code writes to the working directory."""
    names = {}
    shutil.copytree(ROOT / "examples", "examples")

    def run(block):
        kind, code = block.groups()
        return run_python(code, names) if kind == "python" else run_console(code)

    def table(place):
        return "\n".join([place[1], *TABLES[place[2]](), "", place[3]])

    return TABLE.sub(table, CODE.sub(run, page.read_text(encoding="utf-8")))


if __name__ == "__main__":
    for page in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            page.write_text(computed(page), encoding="utf-8")
            for picture in Path().glob("*.png"):
                shutil.copy(picture, page.parent)
