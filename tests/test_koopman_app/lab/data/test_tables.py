"""Tables without a header or a time, a workbook's times, episodes, and limits on size."""

import io
import zipfile
from datetime import datetime

import numpy as np
import openpyxl
import pytest
from openpyxl.styles import Font

import koopman_app as ka

K = np.arange(40)
X, U = np.round(np.sin(K / 5), 4), np.round(np.cos(K / 3), 4)
BY_NUMBER = {"time": "[0]", "columns": {"x": "[1]", "u": "[2]"}}


def spec_of(period=0.1, **data):
    system = {"states": ["x"], "inputs": ["u"], "lifting": ["x"], "sampling_time": period}
    system |= {"state_box": [[-2, 2]], "input_box": [[-2, 2]]}
    return ka.Spec.from_dict({"system": system, "data": data, "residual": {"from_data": True}})


def assert_whole(data):
    assert np.array_equal(np.hstack([data.x, data.u, data.x_next]), np.c_[X[:-1], U[:-1], X[1:]])


def saved(path, rows, change=lambda _: None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    change(book.active)
    book.save(path / "log.xlsx")
    return path / "log.xlsx"


@pytest.mark.parametrize("above", ["", "# rig 3, run 7\n", "t x u\n"])
@pytest.mark.parametrize(("delimiter", "mark"), [(",", "."), (";", ","), ("\t", ","), ("  ", ".")])
def test_columns_by_number(above, delimiter, mark, tmp_path):
    lines = (delimiter.join(f"{v:.4f}".replace(".", mark) for v in r) for r in np.c_[K / 10, X, U])
    (tmp_path / "log.txt").write_text(above + "\n".join(lines) + "\n")
    assert_whole(ka.load_data(spec_of(**BY_NUMBER), tmp_path / "log.txt"))


def test_columns_by_number_in_a_workbook_and_beside_names(tmp_path):
    rows = np.c_[K / 10, X, U].tolist()
    assert_whole(ka.load_data(spec_of(**BY_NUMBER), saved(tmp_path, rows)))
    titled = saved(tmp_path, [["time", "?", "u"], *rows])
    assert_whole(ka.load_data(spec_of(columns={"x": "[1]"}), titled))


def test_a_log_without_a_time_is_paired_in_order_and_says_so():
    data = ka.load_data(spec_of(), {"x": X, "u": U})
    assert_whole(data)
    assert "no time column" in data.notes[0]


@pytest.mark.parametrize("between", ["\n", "x,u\n"])
def test_without_a_time_no_step_crosses_a_break(between, tmp_path):
    (tmp_path / "log.csv").write_text(f"x,u\n0.1,0\n0.2,0\n{between}0.7,0\n0.8,0\n")
    data = ka.load_data(spec_of(), tmp_path / "log.csv")
    assert np.c_[data.x, data.x_next].tolist() == [[0.1, 0.2], [0.7, 0.8]]
    assert "1 step(s) across a blank or skipped line" in data.notes[-1]


@pytest.mark.parametrize("rate", [10, 400, 8000])
@pytest.mark.parametrize(
    ("start", "style"),
    [(0.5, "hh:mm:ss.000"), (1 - 1e-8, "[h]:mm:ss"), (46_000 - 1e-8, "yyyy-mm-dd hh:mm:ss")],
)
def test_a_workbooks_times_pair_although_they_are_rounded(rate, start, style, tmp_path):
    def as_times(sheet):
        for cell in sheet["A"]:
            cell.number_format = style

    rows = [["time", "x", "u"], *np.c_[start + K / rate / 86_400, X, U].tolist()]
    assert_whole(ka.load_data(spec_of(1 / rate), saved(tmp_path, rows, as_times)))


def test_a_workbooks_dates_are_even_and_agree_with_text(tmp_path):
    times = [datetime(2026, 3, 1, 12, 0, k // 10, k % 10 * 100_000) for k in K.tolist()]
    times[20:] = [time.isoformat() for time in times[20:]]
    rows = [["time", "x", "u"], *zip(times, X.tolist(), U.tolist(), strict=True)]
    data = ka.load_data(spec_of(), saved(tmp_path, rows))
    assert_whole(data)
    assert not data.notes


def test_no_column_is_taken_for_episode_numbers_unless_that_is_stated():
    assert ka.from_episodes(np.c_[K // 10, X, U], 1).x.shape == (39, 2)


@pytest.mark.parametrize("labels", [0 * K, K // 10, K % 3, K // 2, np.sqrt(K).astype(int) + 0.5])
def test_true_episodes_are_kept_apart(labels):
    data = ka.from_episodes(np.c_[labels, X + 3 * labels, U], 1, episode_feature=True)
    assert len(data) == len(K) - len(set(labels))


def far_and_wide(sheet):
    sheet["XFD1048576"].font = Font(bold=True)
    sheet["XFD2"] = "a remark"
    sheet.merged_cells.add("F5:XFC1000000")


def test_a_workbook_costs_what_its_content_costs(tmp_path):
    rows = [["time", "x", "u"], *np.c_[K / 10, X, U].tolist()]
    assert_whole(ka.load_data(spec_of(), saved(tmp_path, rows, far_and_wide)))


def test_long_titles_and_a_wide_empty_table_cost_what_their_content_costs(tmp_path):
    header = "time,x,u,a" + " " * 100_000 + "b" + "," * 16_000
    lines = [f"{k / 10},{x},{u}" for k, x, u in zip(K, X, U, strict=True)]
    (tmp_path / "log.csv").write_text("\n".join([header, *lines, *["# more"] * 20_000, ""]))
    assert_whole(ka.load_data(spec_of(), tmp_path / "log.csv"))


def packed(name, content):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, content)
    return stream.getvalue()


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("log.csv", lambda: b"x,u,x_next" + b"," * 20_000, "limit of 16,384 cells"),
        (
            "log.xlsx",
            lambda: packed("xl/a.xml", b" " * 20_000_000),
            "the limit for it is 10,000,000",
        ),
    ],
)
def test_a_table_that_is_too_large_is_refused_by_its_limit(name, content, words, tmp_path):
    (tmp_path / name).write_bytes(content())
    with pytest.raises(ka.InputError, match=words):
        ka.load_data(spec_of(), tmp_path / name)


def test_a_file_that_is_too_large_is_not_read(tmp_path):
    with (tmp_path / "log.csv").open("wb") as file:
        file.truncate(900_000_000)
    with pytest.raises(ka.InputError, match="limit of 800,000,000 bytes"):
        ka.load_data(spec_of(), tmp_path / "log.csv")
