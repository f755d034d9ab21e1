"""runs.csv is a stored format."""

import math
import tempfile
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from csrecover import InputError
from csrecover.benchmark.runs import Run, append_run, read_runs, write_runs

# Written by the first release. Never edit it: every later one must open it.
FORMAT_1 = Path(__file__).with_name("runs-format-1.csv")
RUN = Run("s", "", "p", "m", 4, "-1", 1, 2, 3, 0.5, 0.25, "converged")


def test_format_1_opens():
    solved, raised, task = read_runs(FORMAT_1)
    assert solved.key == ("koorapetse2018", "2", "4.2", "dfpb1", 100, "-1")
    assert (solved.iterations, solved.evaluations, solved.nfev) == (33, 94, 127)
    assert (solved.residual, solved.seconds, solved.converged) == (9.32e-6, 0.0031, True)
    assert solved.history == ((1, 2.24), (9, 0.5), (127, 9.32e-6))
    assert (raised.method, raised.message) == ("=mine", 'ValueError: no, not "that"')
    assert math.isnan(raised.residual) and not raised.converged
    assert (task.quality, task.measure, task.time_limit) == (28.5, "PSNR (dB)", math.inf)


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(st.text("=+-@'\", \n\t1.aβ", max_size=6), st.floats(allow_nan=False), st.integers(0, 10**9))
def test_rows_survive_a_round_trip(text, number, count):
    run = replace(RUN, method=text, start=text, residual=number, quality=number, nfev=count)
    run = replace(run, history=((count, number),), others={"note": "=mine"})
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "runs.csv"
        write_runs(path, [run])
        append_run(path, replace(run, n=5))
        assert read_runs(path) == [run, replace(run, n=5)]


def test_a_name_is_never_a_spreadsheet_formula(tmp_path):
    write_runs(tmp_path / "runs.csv", [replace(RUN, method="=1+1")])
    assert ",'=1+1,4,-1," in (tmp_path / "runs.csv").read_text()


def test_a_row_cut_short_anywhere_is_dropped_and_a_whole_one_kept(tmp_path):
    path, whole = tmp_path / "runs.csv", b"".join(FORMAT_1.read_bytes().splitlines(True)[:3])
    for end in range(whole.rindex(b"koorapetse"), len(whole) + 1):
        path.write_bytes(whole[:end])
        assert len(read_runs(path)) == (2 if end >= len(whole) - 1 else 1)


def test_a_users_own_column_survives_under_a_name_that_we_now_use(tmp_path):
    path = tmp_path / "runs.csv"
    lines = FORMAT_1.read_text().splitlines()[:2]
    path.write_text(f"resets,settings,{lines[0]}\nmany,mine,{lines[1]}\n")
    write_runs(path, read_runs(path))
    assert path.read_text().endswith(",many,mine,1\n")


def test_the_later_of_two_rows_counts(tmp_path):
    write_runs(tmp_path / "runs.csv", [RUN, replace(RUN, nfev=99)])
    assert [run.nfev for run in read_runs(tmp_path / "runs.csv")] == [99]


def test_a_file_saved_by_a_spreadsheet_opens(tmp_path):
    (tmp_path / "runs.csv").write_bytes(
        b"\xef\xbb\xbfstatus,suite,table,problem,method,n,start,iterations,evaluations,nfev,"
        b"residual,seconds\r\nconverged,s,,p,m,4.0,-1,1,2,3,5.00E-01,0.25\r\n,,,,,,,,,,,\r\n"
    )
    assert read_runs(tmp_path / "runs.csv") == [RUN]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (",33,", ",many,", "row 2 .* 'many' as its iterations"),
        (",0.0031,", ",nan,", "seconds"),
        (",33,", ",", "21 cells"),
        ("9.32e-06,1\n", "9.32e-06,2\n", "format 2; upgrade"),
        (",nfev,", ",calls,", "no column 'nfev'"),
        (",", ";", "comma-separated"),
    ],
)
def test_a_damaged_file_gets_one_line(tmp_path, old, new, words):
    (tmp_path / "runs.csv").write_text(FORMAT_1.read_text().replace(old, new))
    with pytest.raises(InputError, match=words):
        read_runs(tmp_path / "runs.csv")
