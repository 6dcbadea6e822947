"""Exit codes and files: no mishap reads as a verdict, or costs a file."""

import os
import subprocess
import sys

import pytest
import sympy as sp

import sosmodel as sm
from sosmodel import __main__ as command
from sosmodel import check
from sosmodel.support import write_atomically

x = sp.Symbol("x")
posix_only = pytest.mark.skipif(os.name != "posix", reason="it needs pipes, links and modes")


@pytest.mark.parametrize(
    ("claim", "code"),
    [
        ("x^2 >= 1e-400", 1),
        ("\u03d5 >= \u03c6", 1),
        ("pi^2 >= 9", 0),
        ("max(x, 1) >= sqrt(abs(x)) or x < 0", 0),
        ("sin(x) != 0", 1),
        ("floor(x) <= x", 2),
        ("x^2 + 1 >= 0." + "9" * 5000, 0),
        ("(a+b+c+d)^200 >= 0", 2),
    ],
    ids=lambda value: ascii(value)[:20],
)
def test_the_exit_code_is_about_the_claim_as_written(claim, code):
    assert command.main(["prove", claim]) == code


@pytest.mark.parametrize("error", [ValueError, MemoryError])
def test_a_crash_is_no_verdict(error, monkeypatch, capsys):
    def crash(*_, **__):
        raise error("it crashed")

    monkeypatch.setattr(command, "prove", crash)
    monkeypatch.setattr(check, "establish", crash)
    assert command.main(["prove", "x >= 0"]) == check.main([__file__]) == 70
    assert "it crashed" in capsys.readouterr().err


def test_a_code_page_costs_neither_the_verdict_nor_the_file(tmp_path):
    words = ["prove", "α + 1/α >= 2", "--on", "α > 0", "--explain", "--save", tmp_path / "p.json"]
    legacy = os.environ | {"PYTHONIOENCODING": "cp1252"}
    run = subprocess.run(
        [sys.executable, "-m", "sosmodel", *words], env=legacy, capture_output=True
    )
    assert run.returncode == 0
    assert rb"\u03b1" in run.stdout
    assert check.main([str(tmp_path / "p.json")]) == 0


@posix_only
@pytest.mark.parametrize("buffering", [[], ["-u"]])
def test_a_closed_pipe_is_no_verdict(buffering, tmp_path):
    path, (reader, writer) = tmp_path / "p.json", os.pipe()
    os.close(reader)
    for words in (["sosmodel", "prove", "x^2 >= 0", "--save", path], ["sosmodel.check", path]):
        arguments = [sys.executable, *buffering, "-m", *words]
        run = subprocess.run(arguments, stdout=writer, stderr=subprocess.PIPE)
        assert (run.returncode, run.stderr) == (141, b"")
    os.close(writer)


def sdpa_writer():
    program = sm.Program([x])
    program.require_sos(x**2 + program.scalar("t"))
    return program.write_sdpa


@pytest.mark.parametrize(
    "writer", [lambda: sm.prove(x**2 >= 0).save, lambda: sm.certify(x**2 + 1).save, sdpa_writer]
)
def test_a_failed_write_leaves_the_old_file_and_nothing_else(writer, tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    write, path = writer(), tmp_path / "kept"
    path.write_text("the old one")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"No space.*kept"):
        write(path)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [
        ("kept", "the old one")
    ]


@posix_only
def test_a_write_keeps_links_permissions_and_devices(tmp_path):
    target, link = tmp_path / "target", tmp_path / "link"
    target.write_text("old")
    target.chmod(0o600)
    link.symlink_to(target)
    write_atomically(link, "new")
    assert (link.is_symlink(), target.read_text(), target.stat().st_mode & 0o777) == (
        True,
        "new",
        0o600,
    )
    os.mkfifo(pipe := tmp_path / "pipe")
    reader = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    write_atomically(pipe, "through")
    assert (os.read(reader, 99), pipe.is_fifo()) == (b"through", True)
    os.close(reader)


@pytest.mark.parametrize("name", [r"\input{a}", "a$b", "50%"])
def test_no_name_becomes_latex(name):
    s = sp.Symbol(name)
    for claim in (s**2 + 1 >= 2 * s, s**2 >= 1):
        assert name not in sm.prove(claim).explain(latex=True)
