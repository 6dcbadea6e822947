import numpy as np
import pytest
from scipy.io import savemat

import koopman_app as ka

CLEAN = "x,u,x_next\n0.25,-1.5,0.125\n-0.5,2,0.001\n"
VALUES = [[0.25, -1.5, 0.125], [-0.5, 2, 0.001]]
SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "legacy title": ("Prüfstand 3, März\n\n" + CLEAN).replace("\n", "\r\n").encode("cp1252"),
    "old Mac lines": CLEAN.replace("\n", "\r").encode(),
    "decimal commas": ("sep=;\n" + CLEAN.replace(",", ";").replace(".", ",")).encode(),
    "quoted commas": b'x,u,x_next\n"0,25","-1,5","0,125"\n"-0,5",2,"1E-3"\n',
    "blank rows": CLEAN.replace("\n", "\n,,\n\n").encode(),
    "loose header": b" X Next ,note, U,X\n0.125,a,-1.5,0.25\n1e-3,,2,-.5\n",
    "numpy.savetxt": ("# " + CLEAN.replace(",", " ")).encode(),
    "units in the header": CLEAN.replace("x,u,x_next", "x [m],U (N m),x_next/m").encode(),
    "units between spaces": CLEAN.replace(",", " ").replace("x u", "x [m] u (V)").encode(),
    "a row of units": CLEAN.replace("next", "next\n[m],1,m").encode(),
    "joined files": CLEAN.replace("125\n", "125\n# run 2, warm\nx,u,x_next\n").encode(),
    "a total": (CLEAN + "Total,0.5,0.126\n").encode(),
    "cut off": (CLEAN + "0.3,1").encode(),
    "full-width digits": CLEAN.replace("0.25", "０．２５").encode(),
    "a sign that looks like Windows text": ("x−1,u\n" + CLEAN.replace("-", "−")).encode(),
    "typographic minus": CLEAN.replace("-", "−").encode(),
}
FAULTY = {
    r"row 2, column 2 \('u'\): the whole column is empty": "x,u,x_next\n0,,0\n",
    r"row 2, column 1 \('x'\): 'ca. 1' is not a number": CLEAN.replace("0.25", "ca. 1"),
    "infinite": CLEAN.replace("0.25", "inf"),
    "too large": CLEAN.replace("0.25", "1e999"),
    "'noon' is not a number or a time stamp": "time,x,u\n0,0,0\nnoon,0,0\n",
    "is not text": b"\x7fELF\x02\x01\0\x03x,u,x_next\n",
    "not a readable .xlsx": b"PK\x03\x04xl/",
    "row 2, column 4: the row has more cells": CLEAN.replace("0.25", "0,25"),
    "thousands separator": "x;u;x_next\n0;1,500;0\n",
    "with the decimal mark ','": "x;u;x_next\n0,5;0.5;0\n",
    "could both be 'u'": "x,u,u,x_next\n0,0,0,0\n",
    "no column 'u'": "x,v,x_next\n0,0,0\n",
    "no rows": "x,u,x_next\n",
    "nor a time column, and 'x_nxt \\+' may be one": "x,u,x_nxt +\n0,0,0\n0,0,0\n",
    "no two rows in succession": "x,u\n0,0\n",
    r"log.csv row 3: u = 20 is not in \[-3, 4\]": CLEAN.replace(",2,", ",20,"),
    "the time counts days": "time,x,u\n46000,0,0\n46000.00000011574,0,0\n",
    "typical step is 0.5": "time,x,u\n0,0,0\n0.5,0,0\n",
}


@pytest.fixture
def load(spec_of, tmp_path):
    def load(content, name="log.csv", **keys):
        if content is not None:
            (tmp_path / name).write_bytes(
                content if isinstance(content, bytes) else content.encode()
            )
        changes = {"data.file": str(tmp_path / name)} | {
            f"data.{key}": value for key, value in keys.items()
        }
        return ka.load_data(spec_of("bilinear", changes))

    return load


def rows(data):
    return np.hstack([data.x, data.u, data.x_next]).tolist()


@pytest.mark.parametrize("variant", SAVED)
def test_a_file_as_really_saved_gives_the_clean_values(variant, load):
    assert rows(load(SAVED[variant])) == VALUES


@pytest.mark.parametrize("message", FAULTY)
def test_a_fault_is_located(message, load):
    with pytest.raises(ka.InputError, match=message):
        load(FAULTY[message])


def test_another_code_page_is_asked_for_and_then_read(load):
    content = CLEAN.replace("x,u,x_next", "θ,ροπή,θ_next").encode("cp1253")
    columns = {"x": "θ", "u": "ροπή"}
    with pytest.raises(ka.InputError, match=r"no column 'θ'.*data\.encoding"):
        load(content, columns=columns)
    assert rows(load(content, columns=columns, encoding="cp1253")) == VALUES
    assert rows(load(content.decode("cp1253"), columns=columns)) == VALUES


@pytest.mark.parametrize(
    ("keys", "words"), [({"encoding": "rot13"}, "no known code page"), ({"file": ""}, "is empty")]
)
def test_a_wrong_key_is_named(keys, words, load):
    with pytest.raises(ka.InputError, match=words):
        load(CLEAN, **keys)


@pytest.mark.parametrize("delimiter", [";", "\t"])
def test_a_column_of_grouped_thousands_follows_the_others_decimal_commas(delimiter, load):
    content = "x;u;x_next\n0,25;1;1.500\n-0,5;2;2.000\n".replace(";", delimiter)
    assert load(content).x_next.ravel().tolist() == [1500, 2000]


def test_a_long_log_keeps_every_digit_around_a_remark_and_a_dropout(load):
    x, u = np.random.default_rng(0).uniform(-0.4, 0.4, (2, 80_000)).tolist()
    lines = [f"{k / 100},{x[k]},{u[k]}" for k in range(len(x))]
    lines[70_000] = f"700.0,{x[70_000]},#DIV/0!"
    lines.insert(40_000, "# a pause, and then, on")
    data = load("\n".join(["time,x,u", *lines, ""]))
    assert np.array_equal(rows(data), np.delete(np.c_[x[:-1], u[:-1], x[1:]], 70_000, axis=0))
    assert data.origins[-1] == "log.csv row 80001"


def test_matlabs_hdf5_files_are_refused_with_the_way_out(load):
    header = b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM"
    with pytest.raises(ka.InputError, match="'-v7'"):
        load(header.ljust(512, b"\0") + b"\x89HDF\r\n\x1a\n", "log.mat")


def test_rows_are_never_paired_across_a_gap_or_an_episode(load):
    log = "t,run,pos,u\n0,a,.1,1\n0,b,.4,0\n.01,a,.2,2\n.0102,b,.5,0\n"
    log += ".05,a,.3,3\n.06,a,.35,0\n.07,c,0,0\n"
    data = load(log, episode="run", columns={"x": "pos"})
    assert rows(data) == [[0.1, 1, 0.2], [0.4, 0, 0.5], [0.3, 3, 0.35]]
    assert "1 of 4 steps are not paired" in data.notes[0]
    assert "uneven sampling" in data.notes[1]


def test_skipped_samples_are_reported(load):
    data = load(CLEAN.replace(",2,", ",20,"), outside="skip")
    assert (rows(data), data.notes) == (VALUES[:1], ("skipped 1 of 2 samples outside the boxes",))


def test_several_files_of_several_kinds(load, tmp_path):
    x, u, x_next = np.array(VALUES).T
    np.savez(tmp_path / "a.npz", x=x, u=u[:, None], x_next=x_next)
    savemat(tmp_path / "b.mat", {"x": x, "U": u, "x_next": x_next, "comment": "run 2"})
    assert (
        rows(load(CLEAN, file=[str(tmp_path / name) for name in ("a.npz", "b.mat", "log.csv")]))
        == VALUES * 3
    )


def test_matrices_and_structs_are_addressed_by_column(load, tmp_path):
    savemat(tmp_path / "b.mat", {"log": {"signals": np.array(VALUES * 2)}})
    columns = {name: f"log.signals[{k}]" for k, name in enumerate(["x", "u", "x_next"])}
    assert rows(load(None, "b.mat", columns=columns)) == VALUES * 2


def test_pickles_are_never_loaded(load, tmp_path):
    np.savez(tmp_path / "a.npz", x=np.array([{}], dtype=object))
    with pytest.raises(ka.InputError, match="numeric arrays"):
        load(None, "a.npz")


def test_data_frames_and_episode_matrices(spec_of):
    pandas = pytest.importorskip("pandas")
    matrix = np.array([[0, 0.1, 1], [0, 0.2, 2], [1, 0.3, 3], [1, 0.4, 4]])
    frame = pandas.DataFrame(matrix, columns=["episode", "x", "u"]).assign(time=np.arange(4) / 100)
    expected = [[0.1, 1, 0.2], [0.3, 3, 0.4]]
    assert (
        rows(ka.load_data(spec_of("bilinear"), frame))
        == rows(ka.from_episodes(matrix, 1, episode_feature=True))
        == expected
    )
    assert rows(ka.load_data(spec_of("bilinear"), frame.replace(0.2, np.nan))) == expected[1:]
    with pytest.raises(ka.InputError, match="row 2, column 'x'"):
        ka.load_data(spec_of("bilinear"), frame.replace(0.2, np.inf))
