"""Which columns of a table are times, error bars or labels, and that they are copied as text."""

import csv
import warnings
from datetime import UTC, datetime, timedelta, timezone
from pathlib import Path

import numpy as np
import pytest
from dateutil.tz import gettz

from csrecover import InputError, QualityWarning
from csrecover.files.columns import without_axis_row
from csrecover.files.images import read_image, write_image
from csrecover.files.rows import doubt_if_several_series, errors_of, times_of

pytestmark = pytest.mark.filterwarnings("error")

RNG = np.random.default_rng(0)
COUNT = 40
DAYS = np.cumsum(RNG.integers(1, 9, COUNT))
SECONDS = 86_400 * DAYS + 60 * RNG.integers(0, 1440, COUNT)
MOMENTS = [datetime(2024, 1, 10, tzinfo=UTC) + timedelta(seconds=int(one)) for one in SECONDS]
MJD = (55_000 + SECONDS / 86_400).round(5)
LEVEL, OTHER = RNG.normal(15, 1, (2, COUNT)).round(4)
ERROR = RNG.uniform(0.01, 0.1, COUNT).round(4)
ROWS = np.arange(1, COUNT + 1)
DIALECTS = [
    (",", ".", "utf-8"),
    (";", ",", "cp1252"),
    ("\t", ",", "utf-16"),
    (" ", ".", "utf-8-sig"),
    (" ", ",", "utf-8"),
    ("|", ".", "utf-8"),
]


def saved(path, columns, delimiter=",", decimal=".", encoding="utf-8"):
    def spelt(cell):
        return cell if isinstance(cell, str) else str(cell).replace(".", decimal)

    rows = [list(map(spelt, row)) for row in zip(*columns.values(), strict=True)]
    with path.open("w", encoding=encoding, newline="") as file:
        csv.writer(file, delimiter=delimiter).writerows([list(columns), *rows])
    return rows


def signals_of(table):
    copied = {*table.metadata.coordinates, *table.metadata.error_bars}
    return np.delete(table.data.reshape(COUNT, -1), list(copied), 1).T


@pytest.mark.parametrize(
    ("form", "zone"),
    [
        *[(form, UTC) for form in ("%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d/%m/%y", "%Y/%m/%d")],
        *[(form, UTC) for form in ("%d-%b-%Y", "%b %d, %Y", "%d %B %Y", "%Y.%m.%d", "%Y%m%d")],
        *[(form, UTC) for form in ("%Y%m%dT%H%M%SZ", "%Y%m%d%H%M", "%m/%d/%Y %I:%M:%S %p")],
        ("%Y-%m-%dT%H:%M:%S.%f000Z", UTC),
        ("%a, %d %b %Y %H:%M:%S GMT", UTC),
        ("%Y-%m-%d %H:%M:%S %z", timezone(timedelta(hours=-3.5))),
        ("%Y-%m-%dT%H:%M%z", gettz("CET-1CEST,M3.5.0,M10.5.0/3")),
        ("%d.%m.%Y %H:%M %Z", gettz("CET-1CEST,M3.5.0,M10.5.0/3")),
        ("%Y-%m-%d %H:%M:%S %Z", gettz("EST5EDT,M3.2.0,M11.1.0")),
    ],
)
def test_dates_in_the_usual_spellings_give_the_times(form, zone, tmp_path):
    dates = [moment.astimezone(zone).strftime(form) for moment in MOMENTS]
    expected = SECONDS if "%M" in form else 86_400 * DAYS
    for dialect in DIALECTS:
        saved(tmp_path / "a.txt", {"id": ROWS, "Höhe": LEVEL, "date": dates}, *dialect)
        table = read_image(tmp_path / "a.txt")
        assert np.array_equal(times_of(table), expected - expected[0]), dialect
        assert np.array_equal(signals_of(table), [LEVEL]), dialect


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("date time level", "%Y-%m-%d %H:%M {}"),
        ("when level", "%d.%m.%Y %H:%M:%S {}"),
        ("date time level", "%d %b %Y %I:%M %p {}"),
        ("level;Datum;Zeit", "{};%d.%m.%Y;%H:%M"),
        ("year,month,day,hour,minute,level", "%Y,%m,%d,%H,%M,{}"),
        ("date,450", "%Y-%m-%d %H:%M,{}"),
    ],
)
def test_a_date_may_be_spread_over_columns(header, form, tmp_path):
    rows = [moment.strftime(form).format(x) for moment, x in zip(MOMENTS, LEVEL, strict=True)]
    (tmp_path / "a.txt").write_text("\n".join([header, *rows]))
    table = read_image(tmp_path / "a.txt")
    assert np.array_equal(times_of(table), SECONDS - SECONDS[0])
    assert np.array_equal(signals_of(table), [LEVEL])
    write_image(tmp_path / "b.txt", table)
    assert (tmp_path / "b.txt").read_text().replace('"', "").splitlines() == [header, *rows]


@pytest.mark.parametrize(
    ("cells", "steps"),
    [
        (["23:58:00", "23:59:30", "00:00:30,5"], [90, 60.5]),
        (["2023-11-01", "2023-12-01", "2024-02-01"], [1, 2]),
        (["31.01.2024", "29.02.2024", "31.03.2024"], [1, 1]),
        (["Nov 2023", "Dec 2023", "Jan 2024"], [1, 1]),
        (["2024-02-28", "2024-02-30", "2024-03-01"], [np.nan] * 2),
    ],
)
def test_midnight_months_and_impossible_days(cells, steps, tmp_path):
    saved(tmp_path / "a.csv", {"when": cells, "x": LEVEL[:3]}, ";")
    np.testing.assert_array_equal(np.diff(times_of(read_image(tmp_path / "a.csv"))), steps)


@pytest.mark.parametrize(("form", "said"), [("%d/%m/%Y", "day, month"), ("%m/%d/%Y", "month, day")])
def test_day_or_month_is_said_to_be_a_guess(form, said, tmp_path):
    days = [1, 2, 5, 6, 7, 11]
    dates = [datetime(2024, 3, day).strftime(form) for day in days]
    saved(tmp_path / "a.csv", {"date": dates, "x": LEVEL[:6]})
    with pytest.warns(QualityWarning, match=f"could be either; they were read as {said}"):
        assert np.array_equal(times_of(read_image(tmp_path / "a.csv")) / 86_400 + 1, days)


SHUFFLED = RNG.permutation(MJD)


@pytest.mark.parametrize(
    ("columns", "times", "errors"),
    [
        ({"id": ROWS, "mjd": MJD, "mag": LEVEL, "magerr": ERROR}, MJD, ERROR),
        ({"mag": LEVEL, "e_mag": ERROR, "BJD_TDB": SHUFFLED}, SHUFFLED, ERROR),
        ({"flux err": ERROR, "flux": LEVEL, "Time (d)": MJD, "flag": ROWS % 3}, MJD, ERROR),
        ({"no": ROWS, "wavenumber": MJD, "counts": LEVEL}, MJD, None),
        ({"source_id": [2**60 + 1] * COUNT, "t": SHUFFLED, "T": LEVEL}, SHUFFLED, None),
        ({"": DAYS, "t": MJD, "t_err": OTHER, "y": LEVEL, "sigma": ERROR}, MJD, ERROR),
        ({"t": MJD, "y": LEVEL, "err_lo": ERROR, "err_hi": ERROR}, MJD, ERROR),
        ({"t": MJD, "note": [""] * COUNT, "y": LEVEL, "remark": [""] * COUNT}, MJD, None),
        ({"n": ROWS, "time": LEVEL}, ROWS, None),
        ({"depth": MJD, "response_time": LEVEL}, MJD, None),
    ],
)
def test_the_times_are_found_wherever_they_stand(columns, times, errors, tmp_path):
    for dialect in DIALECTS[:3]:
        saved(tmp_path / "a.csv", columns, *dialect)
        table = read_image(tmp_path / "a.csv")
        assert np.array_equal(times_of(table), times)
        assert np.array_equal(signals_of(table), [LEVEL])
        found = errors_of(table, table.data[0].tolist().index(LEVEL[0]))
        assert found is None if errors is None else np.allclose(found, errors)


@pytest.mark.parametrize("top", ["# t,y,dy", "t,y,dy\n(s),mV,mV"])
def test_names_in_a_comment_or_above_units(top, tmp_path):
    rows = (f"{t},{y},{dy}\n" for t, y, dy in zip(ROWS, LEVEL, ERROR, strict=True))
    (tmp_path / "a.csv").write_text(text := f"{top}\n" + "".join(rows))
    table = read_image(tmp_path / "a.csv")
    assert np.array_equal(errors_of(table, 1), ERROR)
    write_image(tmp_path / "b.csv", table)
    assert (tmp_path / "b.csv").read_text() == text


@pytest.mark.parametrize(("delimiter", "decimal", "encoding"), DIALECTS)
def test_what_is_not_restored_keeps_its_text(delimiter, decimal, encoding, command):
    columns = {
        "id": [f"{row:04}" for row in ROWS],
        "site": ["Zürich; Nord"] * (COUNT - 1) + ["A12"],
        "time": [1_700_000_000_123_456_789 + 10**9 * int(row) for row in ROWS],
        "level": LEVEL,
        "gain": [f"2{decimal}500E+00"] * COUNT,
    }
    before = saved(Path("a.txt"), columns, delimiter, decimal, encoding)
    assert command("restore", "a.txt", "--noise", "0.3", "--workers", "1").status == 0
    with Path("a.restored.txt").open(encoding="utf-8") as file:
        names, *after = csv.reader(file, delimiter=delimiter)
    assert names == list(columns)
    assert np.array_equal(np.delete(after, 3, 1), np.delete(before, 3, 1))
    assert not np.array_equal(after, before)


def test_words_in_another_script_keep_their_bytes(tmp_path):
    text = "место;уровень\nМосква;1,5\nКазань;2,25\n".encode("cp1251")
    (tmp_path / "a.csv").write_bytes(text)
    write_image(tmp_path / "b.csv", read_image(tmp_path / "a.csv"))
    assert (tmp_path / "b.csv").read_bytes() == text


def test_a_label_is_never_written_as_a_formula(tmp_path):
    saved(tmp_path / "a.csv", {"note": ["=A1", "-", "ok", "+cmd|x"], "x": LEVEL[:4]})
    write_image(tmp_path / "b.csv", read_image(tmp_path / "a.csv"))
    notes = [line.split(",")[0] for line in (tmp_path / "b.csv").read_text().splitlines()]
    assert notes == ["note", "'=A1", "-", "ok", "'+cmd|x"]


@pytest.mark.parametrize("cell", ["12%", "1.5 V", "n/a"])
def test_a_column_of_failed_numbers_is_no_label(cell, tmp_path):
    saved(tmp_path / "a.csv", {"t": ROWS, "x": [cell] * COUNT})
    with pytest.raises(InputError, match="is not a number"):
        read_image(tmp_path / "a.csv")


@pytest.mark.parametrize("offset", [0, 5])
def test_interleaved_series_draw_a_warning(offset, tmp_path):
    bands = RNG.integers(0, 2, COUNT)
    columns = {"mjd": MJD, "band": ["gr"[band] for band in bands], "mag": LEVEL + offset * bands}
    saved(tmp_path / "a.csv", columns)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        doubt_if_several_series(read_image(tmp_path / "a.csv"))
    assert ['"band" seems to sort' in str(one.message) for one in caught] == [True] * bool(offset)


def test_a_row_of_wavelengths_above_a_matrix(rng):
    A = rng.normal(size=(5, 20))
    headed = np.vstack([900 + 2.5 * np.arange(20), A])
    assert without_axis_row("A.csv", A, 5) is A
    with pytest.warns(QualityWarning, match=r"first row \(900, 902.5, ...\)"):
        assert np.array_equal(without_axis_row("A.csv", headed, 5), A)
    with pytest.raises(InputError, match="if the first"):
        without_axis_row("A.csv", A, 4)
