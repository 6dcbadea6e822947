import csv
import json
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from unittest.mock import Mock

import psutil
import pytest

import koopman_app as ka
from koopman_app.lab.cli import main
from koopman_app.lab.studies import local_processes

pytestmark = pytest.mark.slow
COMMAND = [sys.executable, "-m", "koopman_app"]
STATED = Path(__file__).parents[4] / "examples/specs/stated_bounds.toml"
BAD = {
    "did you mean 'sampling_time'": ("sampling_time =", "sampling_tme ="),
    "belongs under [residual]": ("[design]", "[design]\nc_x = 1"),
    "did you mean 'state'": ('condition = "state"', 'condition = "stat"'),
    "unknown function '__import__'": ('"sin(x)"]', '"__import__(os)"]'),
    "Phi(0) = 0": ('"sin(x)"]', '"cos(x)"]'),
    "must start with the states": ('["x", "sin(x)"]', '["sin(x)", "x"]'),
    "outside the boxes": ("[[-2.5, 2.5]]", "[[-1, 1]]"),
    "strictly inside": ("[[-2.5, 2.5]]", "[[0, 2.5]]"),
    "c_x must be a number above 0": ("c_x = 0.00017", "c_x = -1"),
    "not a finite number": ("c_x = 0.00017", "c_x = nan"),
    "c_x is missing": ("c_x = 0.00017", ""),
    "strictly SOS": ("[design]", '[design]\ndenominator = "(z1 - 1)^2"'),
    "alpha must be a whole number from 1 to 6, got 500": ("[design]", "[design]\nalpha = 500"),
    "above the limit": ('"sin(x)"]', '"9**9**9*x"]'),
    "equations; the limit": (
        "[design]",
        "[design]\ndegree = 11\nalpha = 6\ndenominator = '1 + z2^12'",
    ),
    "cannot read": ("plant.csv", "missing.csv"),
    "line": ("[design]", "[design"),
}


@pytest.fixture
def spec(tmp_path):
    file = tmp_path / "plant.toml"
    file.write_text(STATED.read_text().replace('objective = "region"', 'objective = "feasible"'))
    assert main(["sample", str(file)]) == 0
    return file


def test_from_init_to_a_verified_export(tmp_path, capsys):
    spec, out = str(tmp_path / "plant.toml"), str(tmp_path / "out")
    assert main(["init", str(tmp_path)]) == main(["bounds", spec]) == 0
    assert main(["design", spec, "--out", out, "--time-limit", "600"]) == 0
    assert main(["verify", out]) == main(["export", out]) == 0
    printed = capsys.readouterr().out
    assert printed.count("ESTIMATED") == 3  # in the summary, the check and the C source
    assert "The state settles within" in printed
    assert (tmp_path / "out/result.png").read_bytes().startswith(b"\x89PNG")


def test_from_stated_bounds_to_a_verified_export(spec, tmp_path, capsys):
    out = str(tmp_path / "out")
    for arguments in (
        ["bounds", str(spec)],
        ["design", str(spec), "--out", out],
        ["verify", out],
        ["export", out],
    ):
        assert main(arguments) == 0
    printed = capsys.readouterr().out
    assert all(
        text in printed for text in ("estimates", "certified", "verified", "void controller(")
    )
    assert main(["init", str(tmp_path)]) == main(["sample", str(spec)]) == 2  # Neither overwrites.

    spec.write_text(spec.read_text().replace("c_u = 0.0002", "c_u = 1e-6"))
    assert main(["design", str(spec), "--out", out]) == main(["verify", out]) == 1
    assert os.listdir(out) == ["result.json"]
    assert json.loads((tmp_path / "out/result.json").read_text())["status"] == "inconsistent"


@pytest.mark.parametrize("message", BAD)
def test_bad_input_exits_2_and_keeps_the_earlier_result(message, spec, tmp_path, capsys):
    (earlier := tmp_path / "result.json").write_text("earlier")
    spec.write_text(spec.read_text().replace(*BAD[message]))
    assert main(["design", str(spec), "--out", str(tmp_path)]) == 2
    error = capsys.readouterr().err
    assert message in error
    assert error.count("\n") == 1
    assert earlier.read_text() == "earlier"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_spec_opens_however_it_was_saved(encoding, spec):
    source = ka.load_spec(spec).source
    spec.write_bytes(("# Prüfstand\n" + spec.read_text()).replace("\n", "\r\n").encode(encoding))
    assert ka.load_spec(spec).source == source


def test_help_and_version_import_no_numerics():
    for flag in ("--help", "--version"):
        run = subprocess.run(
            [sys.executable, "-X", "importtime", *COMMAND[1:], flag],
            capture_output=True,
            text=True,
            check=True,
        )
        assert "koopman-sos" in run.stdout
        assert "numpy" not in run.stderr


def test_a_no_break_space_in_a_spec_is_named(spec):
    spec.write_text(spec.read_text().replace(" = ", " =\xa0"), encoding="utf-8")
    with pytest.raises(ka.InputError, match="no-break space"):
        ka.load_spec(spec)


def table(folder):
    with (folder / "sweep.csv").open() as file:
        return list(csv.DictReader(file))


@pytest.mark.skipif(os.name != "posix", reason="sends a signal to a process group")
def test_an_interrupted_sweep_stops_cleanly_and_resumes(spec, tmp_path):
    arguments = [
        "sweep",
        str(spec),
        "--out",
        str(tmp_path),
        "--samples",
        "40",
        "--seeds",
        *"012345",
        "--workers",
        "1",
    ]
    with subprocess.Popen(
        [*COMMAND, *arguments], stderr=subprocess.PIPE, text=True, start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:  # fmt: skip
        while process.poll() is None and not list(tmp_path.glob("runs/*.json")):
            time.sleep(0.02)
        os.killpg(process.pid, signal.SIGINT)
        assert "Traceback" not in process.communicate()[1]
    assert process.returncode == 130
    finished = {file: file.stat().st_mtime_ns for file in tmp_path.glob("runs/*.json")}
    assert 0 < len(finished) < 6
    assert main(arguments) == 0
    assert [(row["seed"], row["status"]) for row in table(tmp_path)] == [
        (s, "certified") for s in "012345"
    ]
    assert all(file.stat().st_mtime_ns == stamp for file, stamp in finished.items())


def test_a_sweep_takes_any_executor_and_notices_changes(spec_of, tmp_path):
    spec, grid = (
        spec_of("bilinear", {"design.objective": "feasible"}),
        {"residual.c_u": [1e-6, 6e-4], "samples": [30]},
    )
    with ThreadPoolExecutor(1) as pool:
        rows = ka.sweep(spec, grid, tmp_path, executor=pool)
        assert [row["status"] for row in rows] == ["inconsistent", "certified"]
        rows = ka.sweep(spec.updated({"residual.c_x": 0.5}), grid, tmp_path, executor=pool)
        assert [row["status"] for row in rows] == ["infeasible"] * 2


def test_a_sweep_runs_on_a_local_dask_cluster(spec, tmp_path):
    pytest.importorskip("distributed")
    subprocess.run(
        [
            *COMMAND,
            "sweep",
            spec,
            "--out",
            tmp_path,
            "--c-u",
            "1e-6",
            "2e-4",
            "--dask",
            "--workers",
            "1",
        ],
        check=True,
    )
    assert [row["status"] for row in table(tmp_path)] == ["inconsistent", "certified"]


def test_a_sweep_runs_from_a_script_without_a_main_guard(spec, tmp_path):
    script = tmp_path / "study.py"
    script.write_text(
        "import koopman_app as ka\nprint('ran')\n"
        "ka.sweep(ka.load_spec('plant.toml'), {'samples': [40]}, '.')\n"
    )
    run = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, check=True)
    assert (run.stdout.split(), table(tmp_path)[0]["status"]) == ([b"ran"], "certified")


def test_a_sweep_loses_nothing_if_its_table_cannot_be_replaced(spec, tmp_path, capsys):
    (tmp_path / "sweep.csv").mkdir()
    command = ["sweep", str(spec), "--out", str(tmp_path), "--c-u", "1e-6", "2e-6"]
    assert main(command) == 2
    assert "sweep.csv" in capsys.readouterr().err
    assert len(list((tmp_path / "runs").iterdir())) == 2
    (tmp_path / "sweep.csv").rmdir()
    assert main(command) == 0
    assert (tmp_path / "sweep.csv").read_text().count("inconsistent") == 2


def test_workers_are_capped_where_the_platform_caps_them(monkeypatch):
    monkeypatch.setattr("loky.ProcessPoolExecutor", pool := Mock())
    for platform, expected in (("win32", 60), ("linux", 128)):
        monkeypatch.setattr(sys, "platform", platform)
        with local_processes(128):
            assert pool.call_args.args == (expected,)


def test_a_crash_is_not_a_missing_certificate(spec, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(ka, "design", Mock(side_effect=ValueError("it crashed")))
    assert main(["design", str(spec), "--out", str(tmp_path / "out"), "--no-plot"]) == 70
    assert "it crashed" in capsys.readouterr().err


def test_a_picture_that_cannot_be_replaced_does_not_fail_the_design(spec, tmp_path, capsys):
    (tmp_path / "out/result.png").mkdir(parents=True)
    assert main(["design", str(spec), "--out", str(tmp_path / "out")]) == 0
    assert "result.png could not be replaced" in " ".join(capsys.readouterr().out.split())
    assert ka.load_result(tmp_path / "out").status == "certified"


@pytest.mark.skipif(os.name != "posix", reason="it needs signals")
@pytest.mark.parametrize(("name", "code"), [("SIGTERM", 143), ("SIGKILL", -9)])
def test_no_worker_outlives_its_sweep(name, code, spec, tmp_path):
    words = ["sweep", spec, "--out", tmp_path / "out", "--workers", "1", "--seeds", *range(200)]
    command = [sys.executable, "-m", "koopman_app", *map(str, words)]
    sweep = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    while sweep.poll() is None and not any(tmp_path.glob("out/runs/*.json")):
        time.sleep(0.05)
    children = sweep.children(recursive=True)
    sweep.send_signal(getattr(signal, name))
    assert sweep.wait() == code
    assert children
    for child in children:
        with suppress(psutil.NoSuchProcess):
            for _ in range(1200):
                if child.status() == psutil.STATUS_ZOMBIE:
                    break
                time.sleep(0.05)
            assert child.status() == psutil.STATUS_ZOMBIE
