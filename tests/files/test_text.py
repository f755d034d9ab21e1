import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from csrecover.errors import InputError
from csrecover.files.arrays import read_array, write_array
from csrecover.files.images import read_image, write_image

MATRIX = np.array([[1.5, -2.25, 1234.5], [0.125, 3, -4e-5], [7, 0.05, 9.75]])


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "t.csv").write_bytes(text.encode(encoding))
    return read_array(tmp_path / "t.csv")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("table", [MATRIX, MATRIX[:1], MATRIX.reshape(-1, 1)])
def test_every_spelling_reads_as_the_clean_file(tmp_path, encoding, table):
    marks = [",.", ";,", ";.", "\t.", "\t,", " .", " ,"]
    for (delimiter, decimal), ending, titled in itertools.product(
        marks, ["\n", "\r\n", "\r"], [False, True]
    ):
        lines = [delimiter.join(f"{v:g}".replace(".", decimal) for v in row) for row in table]
        if titled:
            names = delimiter.join(["Größe", "µm", "b2"][: table.shape[1]])
            lines = ["Run 5, café; 2024", "", names, *lines, "", ""]
        result = read(tmp_path, ending.join(lines), encoding)
        np.testing.assert_array_equal(result, table.squeeze(), err_msg=repr(lines))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1,2,3,\n,,,\n4,5,6,\n", [[1, 2, 3], [4, 5, 6]]),
        ('"1,234.5","2"\n"3","4"', [[1234.5, 2], [3, 4]]),
        ("1.234,5;2\n3;4", [[1234.5, 2], [3, 4]]),
        ("1\u202f234,5;−2\n3;4", [[1234.5, -2], [3, 4]]),
        ("sep=,\n1,5\n2,5", [[1, 5], [2, 5]]),
        ("1,2\n3,4\n", [[1, 2], [3, 4]]),
        ("1,0\n0,1\n-3,250\n", [[1, 0], [0, 1], [-3, 250]]),
        ("1,1200\n2,2400\n3,3600\n", [[1, 1200], [2, 2400], [3, 3600]]),
        ("1,5\n2,05\n", [1.5, 2.05]),
        ("sep=;\n1,5\n2,5", [1.5, 2.5]),
        ("a,b\n1,5\n2,5", [[1, 5], [2, 5]]),
        (",0,1\n0,5.5,6\n1,7,8", [[5.5, 6], [7, 8]]),
        ('"","V1"\n"1",5.5\n"2",6', [5.5, 6]),
        ("# note\n  1.0D+01   2\n  3   4\n", [[10, 2], [3, 4]]),
        ("1+2i,3\n-4.5i,(1-1j)", [[1 + 2j, 3], [-4.5j, 1 - 1j]]),
        ("1\n\n2\n\n3\n", [1, 2, 3]),
        ("１．５\n2.5\n", [1.5, 2.5]),
        ("NaN\n2\n", [np.nan, 2]),
    ],
)
def test_spreadsheet_habits(tmp_path, text, expected):
    np.testing.assert_array_equal(read(tmp_path, text), expected)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1,,3\n4,5,6", "line 1, column 2: the cell is empty"),
        ("1\t2\t\n4\t5\t6", "line 1, column 3: the cell is empty"),
        ("a,b,c\n1.5,2,\n4,5,", "line 2, column 3: the cell is empty"),
        ("1,2,3\n4,5.5", "line 2: 2 values"),
        ("1,5\n3\n2,5", "ambiguous, two columns"),
        ("Höhe\n1,5\n2,5", "ambiguous, two columns"),
        ("21,5\n21,7\n22,0\n9,8", "ambiguous, two columns"),
        ("-1,25\n2,5\n-3,75\n-1,5\n-2,25", "ambiguous, two columns"),
        ("1,41421\n-2,71828", "ambiguous, two columns"),
        ("1,234\t5\n6\t7", "ambiguous, a decimal or thousands"),
        ("0,1,2\n0.5,1.5,2.5", "ambiguous, column numbers"),
        ("1,5;2.5\n3;4", "another decimal mark"),
        ("#N/A\n2\n3", '"#N/A" is not a number'),
        ("about 1.5\n2\n3", '"about 1.5" is not a number'),
        ("x,2,3\n4,5,6", '"x" is not a number'),
        ("a,b\n2024-01-01,n/a\n2024-01-02,2.5", 'line 2, column 2: "n/a" is not a number'),
        ("a,b\n2024-01-01,\n2024-01-02,2.5", "line 2, column 2: the cell is empty"),
        ("a,b\n2024-01-01,1.5\n2024-01-02,2.5\nTotal,4", '"Total" is not a date'),
        ("a,b\n", "no rows of numbers"),
    ],
)
def test_doubtful_files_get_a_message(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)


def test_a_gap_in_a_column_is_never_silent(tmp_path):
    with pytest.warns(UserWarning, match="line 3: a blank line"):
        np.testing.assert_array_equal(read(tmp_path, "1\n2\n\n4\n"), [1, 2, 4])
    with pytest.raises(InputError, match="line 3: a blank line"):
        read_image(tmp_path / "t.csv")


@pytest.mark.parametrize("text", ["Zeit;Höhe\n1,5;2,25\n3,5;4,5\n5,5;6,5\n", "1.5,2.5,3.5\n"])
def test_a_table_is_written_back_as_it_came(tmp_path, text):
    (tmp_path / "in.csv").write_text(text, encoding="utf-8")
    write_image(tmp_path / "out.csv", read_image(tmp_path / "in.csv"))
    assert (tmp_path / "out.csv").read_text(encoding="utf-8") == text


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(
    array=arrays(float, array_shapes(max_dims=2, min_side=2, max_side=4)),
    suffix=st.sampled_from([".csv", ".tsv", ".txt"]),
)
def test_text_keeps_every_digit(tmp_path_factory, array, suffix):
    path = tmp_path_factory.mktemp("text") / f"a{suffix}"
    write_array(path, array)
    np.testing.assert_array_equal(read_array(path), array)


@pytest.mark.parametrize("heading", ["", "value\n"])
@pytest.mark.parametrize("slip", ["1O.5", "l2.5", "O.5", "1..5", "12.5x", "1OO.25", "12.3.45"])
def test_a_mistyped_first_value_is_no_heading(tmp_path, heading, slip):
    with pytest.raises(InputError, match="is not a number"):
        read(tmp_path, f"{heading}{slip}\n2.5\n3.5\n")


@pytest.mark.parametrize(
    "text", ["l05\n2\n3", "a\nv1.5\n2.5\n3.5", "1.5 2.5,3\n1.5,2,3\n4,5,6", "1.5volts\n2.5\n3.5"]
)
def test_a_heading_that_may_be_data_is_not_skipped_in_silence(tmp_path, text):
    with pytest.warns(UserWarning, match="was taken for a heading"):
        read(tmp_path, text)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("heading", ["O2", "x10", "A100", "PM2.5", "2024-01-31", "Run 12345"])
def test_ordinary_headings_pass_quietly(tmp_path, heading):
    np.testing.assert_array_equal(read(tmp_path, f"{heading}\n2.5\n3.5\n"), [2.5, 3.5])


NOISE = np.random.default_rng(0).normal(size=(30, 5))
UNEVEN = np.cumsum(1 + abs(NOISE[:, 4]))


@pytest.mark.parametrize(
    ("suffix", "table", "axes", "coordinates"),
    [
        (".csv", np.c_[UNEVEN, NOISE[:, 0]], "XC", (0,)),
        (".npy", np.c_[-UNEVEN, NOISE[:, 0]], "XC", (0,)),
        (".mat", np.c_[UNEVEN, NOISE[:, 0]].T, "CX", (0,)),
        (".csv", np.c_[UNEVEN, NOISE], "XC", (0,)),
        (".csv", np.c_[UNEVEN, UNEVEN**2], "XC", (0,)),
        (".csv", np.c_[np.arange(30), np.arange(30) / 7, NOISE[:, 0]], "XC", (0, 1)),
        (".csv", np.c_[NOISE[:, 0], UNEVEN], "XC", (1,)),
        (".csv", np.c_[np.r_[np.nan, UNEVEN[1:]], NOISE[:, 0]], "XC", (0,)),
        (".csv", NOISE[:, :2], "XC", ()),
        (".csv", np.add.outer(UNEVEN, np.arange(6)), "YX", ()),
        (".npy", NOISE[:, :2], "YX", ()),
    ],
)
def test_a_column_of_wavelengths_is_marked(tmp_path, suffix, table, axes, coordinates):
    write_array(tmp_path / f"a{suffix}", table)
    picture = read_image(tmp_path / f"a{suffix}")
    assert (picture.axes, picture.metadata.coordinates) == (axes, coordinates)


@pytest.mark.parametrize("moment", ["2024-01-0{}", "2024-01-01T10:0{}:00Z", "0{}.02.2024 9:30"])
def test_dates_are_written_back_as_they_came(tmp_path, moment):
    text = "when,level\n" + "".join(f"{moment.format(n)},{n}.25\n" for n in range(1, 6))
    (tmp_path / "in.csv").write_text(text)
    picture = read_image(tmp_path / "in.csv")
    np.testing.assert_array_equal(picture.data, np.arange(1, 6) + 0.25)
    write_image(tmp_path / "out.csv", picture)
    assert (tmp_path / "out.csv").read_text() == text
