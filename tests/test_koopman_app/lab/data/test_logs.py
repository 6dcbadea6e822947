"""One run, as people log it. Each form must give the same samples."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

import koopman_app as ka

X, U = np.linspace(-0.4, 0.7, 12).round(3), np.cos(np.arange(12)).round(3)
LOG = pd.DataFrame({"time": np.arange(12) / 100, "x": X, "u": U})
SAMPLES = np.c_[X[:-1], U[:-1], X[1:]]
STEPS = pd.to_timedelta(np.arange(12) * 10, "ms")
CLOCK = pd.Timestamp("2031-10-26 00:59:59.950", tz="UTC") + STEPS  # Summer time ends within it.
LOCAL = CLOCK.tz_convert("Europe/Berlin")
TIMES = {
    "UTC": CLOCK.strftime("%Y-%m-%dT%H:%M:%S.%fZ"),
    "changing offsets": LOCAL.astype(str),
    "a clock": CLOCK.strftime("%H:%M:%S.%f"),
    "day first": CLOCK.strftime("%d.%m.%Y %H:%M:%S,%f"),
    "twelve hours": CLOCK.strftime("%m/%d/%y %I:%M:%S.%f %p"),
    "durations": STEPS.astype(str),
    "epoch seconds": 1.9e9 + LOG.time,
}
FRAMES = {
    "a time zone": LOG.assign(time=LOCAL),
    "durations": LOG.assign(time=STEPS),
    "a named index": LOG.assign(episode="a").set_index(["episode", "time"]),
    "an unnamed index": LOG[["x", "u"]].set_axis(CLOCK),
    "two header rows": LOG.set_axis(pd.MultiIndex.from_arrays([LOG.columns, list("smV")]), axis=1),
    "nullable": LOG.assign(u=[*U[:-1], None]).convert_dtypes(),
    "one input fewer": {"t": LOG.time.to_numpy(), "x": X, "u": U[:-1]},
    "milliseconds": {"time_ms": np.arange(12) * 10, "x": X, "u": U},
    "records": LOG.to_records(index=False),
    "a list": [LOG[:5], LOG[4:]],
}


@pytest.fixture
def read(spec_of):
    def read(*tables, **keys):
        spec = spec_of("bilinear", {f"data.{key}": value for key, value in keys.items()})
        data = ka.load_data(spec, *tables)
        return np.c_[data.x, data.u, data.x_next].tolist(), data.notes

    return read


@pytest.mark.parametrize("form", TIMES)
def test_time_stamps_in_a_file(form, read, tmp_path):
    LOG.assign(time=TIMES[form]).to_csv(tmp_path / "log.csv", index=False)
    assert read(tmp_path / "log.csv")[0] == SAMPLES.tolist()


@pytest.mark.parametrize("form", FRAMES)
def test_a_table_in_memory(form, read):
    assert read(FRAMES[form])[0] == SAMPLES.tolist()


def test_no_step_joins_two_dates_whose_order_is_unknown(read):
    stamps = ["01/03/2031 23:59:59.98", "01/03/2031 23:59:59.99", "02/03/2031 00:00:00.00"]
    assert read(LOG[:3].assign(time=stamps))[0] == SAMPLES[:1].tolist()


@pytest.mark.parametrize(("column", "lost"), [("x", [4, 5]), ("u", [5]), ("time", [4, 5])])
@pytest.mark.parametrize("mark", ["", "NaN", "#N/A", "#DIV/0!"])
def test_a_dropout_costs_only_the_steps_that_need_it(column, lost, mark, read, tmp_path):
    log = LOG.assign(**{column: LOG[column].mask(LOG.index == 5)})
    log.to_csv(tmp_path / "log.csv", index=False, na_rep=mark)
    samples, notes = read(tmp_path / "log.csv")
    assert samples == np.delete(SAMPLES, lost, axis=0).tolist()
    assert f"{len(lost)} of 11" in notes[0]


def test_masked_values_are_left_out_everywhere(read):
    x = np.ma.masked_array(np.where(np.arange(12) == 5, -999, X), np.arange(12) == 5)
    expected = np.delete(SAMPLES, [4, 5], axis=0).tolist()
    assert read({"time": LOG.time, "x": x, "u": U})[0] == expected
    for data in (
        ka.Dataset(x[:-1], U[:-1], x[1:]),
        ka.from_episodes(np.ma.column_stack([x, U]), 1, episode_feature=False),
    ):
        assert np.c_[data.x, data.u, data.x_next].tolist() == expected
        assert "2 of 11" in data.notes[0]


@pytest.mark.parametrize("kind", [list, np.array])
def test_several_trajectories(kind):
    run = np.c_[X, U]
    data = ka.from_episodes(kind([run[:6], run[6:]]), 1, episode_feature=False)
    assert np.c_[data.x, data.u, data.x_next].tolist() == np.delete(SAMPLES, 5, axis=0).tolist()
    with pytest.raises(ka.InputError, match="no episode has two rows"):
        ka.from_episodes([np.c_[X, X, U]], 1, episode_feature=True)


def test_a_workbook_with_a_title_and_several_sheets(read, tmp_path):
    file = tmp_path / "log.xlsx"
    with pd.ExcelWriter(file) as book:
        pd.DataFrame({"rig": [3]}).to_excel(book, sheet_name="about")
        stamped = LOG.assign(time=[dt.datetime(2031, 5, 6) + step for step in STEPS])
        stamped.to_excel(book, sheet_name="run 1", startrow=2, startcol=1, index=False)
    assert read(file)[0] == SAMPLES.tolist()
    with pd.ExcelWriter(file, mode="a") as book:
        LOG[:3].to_excel(book, sheet_name="run 2")
    with pytest.raises(ka.InputError, match="'run 1', 'run 2' all have these columns"):
        read(file)
    assert read(file, sheet="run 2")[0] == SAMPLES[:2].tolist()
    assert len(read(file, sheet=["run 1", "run 2"])[0]) == 13


def test_numpy_files(read, tmp_path):
    np.save(tmp_path / "plain.npy", LOG.to_numpy())
    np.savez(tmp_path / "noted.npz", time=LOG.time, X=X[:, None], u=U, note={"rig": 3})
    assert read(tmp_path / "noted.npz", columns={"x": "X[0]"})[0] == SAMPLES.tolist()
    named = read(tmp_path / "plain.npy", time="[0]", columns={"x": "[1]", "u": "[2]"})
    assert named[0] == SAMPLES.tolist()
    with pytest.raises(ka.InputError, match=r"among '\[0\]'.*data\.columns"):
        read(tmp_path / "plain.npy")
