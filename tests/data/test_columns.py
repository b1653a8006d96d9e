"""Cells as numbers and as labels."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from reml.data import Column, match
from reml.data.checks import warn_of_case, warn_of_missing_codes
from reml.errors import ConfigError, DataError

NAN = np.nan


def spelt(column):
    labels = column.labels()
    return [None if code < 0 else labels.levels.tolist()[code] for code in labels.codes]


def test_numbers_are_correctly_rounded(column):
    rng = np.random.default_rng(1)
    values = rng.normal(size=500) * 10.0 ** rng.integers(-30, 30, 500)
    cells = [form.format(value) for value in values.tolist() for form in ("{!r}", "{:.4f}", "{:+.9E}")]
    assert_array_equal(column(*cells).numbers(), [float(cell) for cell in cells])


def test_missing_values(column):
    y = column("NA", "N/A", "NaN", ".", "*", "#N/A", "", "-99.0", "dead", "5", missing=[-99, "dead"])
    assert y.is_numeric
    assert_array_equal(y.numbers(), [NAN] * 9 + [5])
    assert list(y.missing()) == [True] * 9 + [False]
    assert spelt(y) == [None] * 9 + [5]
    assert y.labels().levels.dtype == np.int64


def test_missing_codes_by_column(read):
    table = read("a,b\n0,0\n1,1\n", missing={"B": 0})
    assert_array_equal(table.matrix(["a", "b"]), [[0, NAN], [1, 1]])
    with pytest.raises(ConfigError, match="no column 'c'"):
        read("a,b\n0,0\n", missing={"c": 0})


@pytest.mark.parametrize("cell", ["12..5", "dead", "inf", "1e999", "<0.5", '"1,5"', "1 2", "5-", "0x1F"])
def test_one_bad_cell_is_an_error_with_its_line(column, cell):
    y = column(1.5, 2.5, cell, 3.5)
    for ask in (y.numbers, lambda: y.is_numeric):
        with pytest.raises(DataError, match=f"data.csv, line 4: '{cell.strip(chr(34))}' in column 'y'"):
            ask()
    assert len(y.labels().levels) == 4
    assert y.take(np.array([0, 1, 3])).is_numeric


def test_text_is_told_from_spoilt_numbers(column):
    assert not column("M", "F", "M", "1").is_numeric
    assert not column(*(f"{i}A" for i in range(30))).is_numeric
    for cells in (["dead"] * 30 + list(range(20)), [f"{i}.5 kg" for i in range(30)]):
        with pytest.raises(DataError, match="not a number"):
            _ = column(*cells).is_numeric


@pytest.mark.parametrize(
    ("cells", "keys", "values"),
    [
        (["1.234", "2.5"], {}, [1.234, 2.5]),
        (["1,234", "2,5"], {"delimiter": ";"}, [1.234, 2.5]),
        (["1,234", "2"], {"delimiter": ";"}, [1.234, 2]),
        (["1.234", "2"], {"delimiter": ";", "decimal": ","}, [1234, 2]),
        (["1.234", "1.234.567"], {"delimiter": ";"}, [1234, 1234567]),
        (['"1,234"', '"2,000.5"'], {}, [1234, 2000.5]),
        (['"1,234"', "2"], {"decimal": "."}, [1234, 2]),
        (["1'234.5", "1.5D+02", "+.5", "5."], {}, [1234.5, 150, 0.5, 5]),
        (["TRUE", "FALSE"], {}, [1, 0]),
    ],
)
def test_spellings_of_numbers(column, cells, keys, values):
    assert_array_equal(column(*cells, **keys).numbers(), values)


@pytest.mark.parametrize(("cell", "delimiter"), [('"1,234"', ","), ("1.234", ";"), ("1,234", "\t")])
def test_a_mark_that_could_be_either_is_refused(column, cell, delimiter):
    with pytest.raises(DataError, match="line 2: .* `decimal"):
        column(cell, "987", delimiter=delimiter).numbers()


@pytest.mark.parametrize(
    ("cells", "levels"),
    [
        (["10", "9", "-1", "10"], [-1, 9, 10]),
        (["1234567890123457", "1234567890123456"], [1234567890123456, 1234567890123457]),
        (["1" * 24 + "2", "1" * 25, "5"], ["5", "1" * 25, "1" * 24 + "2"]),
        (["10", "007", "7"], ["7", "007", "10"]),
        (["10.5", "9.25"], ["9.25", "10.5"]),
        (["b", "10", "9", "1E5"], ["10", "1E5", "9", "b"]),
        (["=SUM(A1)", "<script>", '"say ""a, b"""'], ["<script>", "=SUM(A1)", 'say "a, b"']),
        (["13/01/2024", "02/02/2024", "30/12/2023"], ["30/12/2023", "13/01/2024", "02/02/2024"]),
    ],
)
def test_labels_are_sorted_and_as_typed(column, cells, levels):
    y = column(*cells)
    assert y.labels().levels.tolist() == levels
    assert y.labels().codes.dtype == np.int32
    assert list(map(str, spelt(y))) == list(y.texts())


def test_whole_numbers_written_as_floats(column, notes):
    assert spelt(column("7", "7.0", "1e+05", "0.0")) == [7, 7, 100000, 0]
    assert "7.0 as 7" in notes.remarks[0]
    assert spelt(column("7", "7.0", "8.0", "8.1")) == ["7", "7", "8.0", "8.1"]


@pytest.mark.parametrize(
    "cell", ["1.23E+15", "1.23457E+11", '"1,23E+15"', "1.23457e+06", "12345678901234568.0"]
)
def test_rounded_ids_are_refused(column, cell):
    with pytest.raises(DataError, match="line 3: .* rounded"):
        column("5", cell).labels()


def objects(*labels):
    return np.array(labels, object)


def test_match(notes):
    assert list(match(np.array([5, 9, 1, 99]), np.array([9, 1, 7]), notes, "ids")) == [-1, 0, 1, -1]
    assert list(match(np.array([7, 8]), objects("007", "x", "7"), notes, "ids")) == [2, -1]
    assert list(match(np.array([7]), np.array([], int), notes, "ids")) == [-1]
    assert not notes.remarks and not notes.warnings
    assert list(match(objects("7.0", "1e+05", "x"), np.array([100000, 7]), notes, "ids")) == [1, 0, -1]
    assert list(match(np.array([7]), objects("x", "7.0"), notes, "ids")) == [1]
    assert "7.0 with 7" in notes.remarks[0]
    assert list(match(objects("7", "ab"), objects("007", "AB"), notes, "ids")) == [-1, -1]
    assert "7 and 007, ab and AB" in notes.warnings[0]
    with pytest.raises(DataError, match="'7.0' may or may not be '007' or '7'"):
        match(objects("7.0"), objects("007", "7"), notes, "ids")


def test_warning_of_missing_codes(column, notes):
    warn_of_missing_codes(column(*range(-150, 150)), notes)
    warn_of_missing_codes(column(5, -99, -99, missing=-99), notes)
    assert not notes.warnings
    warn_of_missing_codes(column(5, 6, -999, -999), notes)
    assert "`missing: [-999]`" in notes.warnings[0]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["M", "F", "m"], "'M' and 'm'"),
        (["2.5", "2.50"], "'2.5' and '2.50'"),
        (["1/2/24", "2/1/24"], "month first"),
    ],
)
def test_warning_of_like_levels(column, notes, cells, message):
    warn_of_case(column("M", "F", "a.b", "c.d"), notes)
    warn_of_case(column(*cells), notes)
    assert len(notes.warnings) == 1 and message in notes.warnings[0]


def test_computed_columns():
    assert spelt(Column.of("x", np.array([2.0, NAN, 1e6]))) == [2, None, 1000000]
    assert Column.of("x", np.array([10.0, 2.5])).labels().levels.tolist() == ["2.5", "10"]
    assert spelt(Column.of("x", objects("a", None, NAN, 7.0))) == ["a", None, None, "7"]
    with pytest.raises(DataError, match="row 2: .* rounded"):
        Column.of("x", np.array([1, 2.0**60])).labels()


COLUMNS = {
    "id": [12345678901234567, None, 3],
    "sex": ["M", None, "F"],
    "y": [1.5, None, 2.0],
    "born": [date(2024, 1, 31), None, date(2023, 5, 1)],
}


def pandas_frame():
    kinds = {"id": "Int64", "sex": "category", "y": "Float64", "born": "datetime64[ns]"}
    return pd.DataFrame({name: pd.Series(COLUMNS[name], dtype=kind) for name, kind in kinds.items()})


def polars_frame():
    polars = pytest.importorskip("polars")
    return polars.DataFrame(COLUMNS, schema_overrides={"sex": polars.Categorical})


@pytest.mark.parametrize(
    "make", [pandas_frame, lambda: pandas_frame().set_index("id"), polars_frame, COLUMNS.copy]
)
def test_frames(read, make):
    table = read(make())
    assert spelt(table.column("id")) == COLUMNS["id"]
    assert spelt(table.column("sex")) == COLUMNS["sex"]
    assert spelt(table.column("born")) == ["2024-01-31", None, "2023-05-01"]
    assert_array_equal(table.column("y").numbers(), [1.5, NAN, 2])
    assert table.where(2) == "the data frame, row 3"


@pytest.mark.parametrize("convert", [list, pd.Series, lambda ages: np.array(ages, "timedelta64[ns]")])
def test_a_duration_is_a_number_of_days(read, convert):
    ages = convert([timedelta(days=200), None, timedelta(hours=36)])
    assert_array_equal(read({"age": ages}).column("age").numbers(), [200, NAN, 1.5])


def test_a_missing_code_in_single_precision(read):
    y = read({"y": np.array([1.5, -99.9], "float32")}, missing=-99.9).column("y")
    assert_array_equal(y.numbers(), [1.5, NAN])
    assert spelt(y) == ["1.5", None]


@pytest.mark.parametrize("frame", [{"a": [1], "b": [1, 2]}, {"a": np.eye(2)}, {"a": 1}, {}, np.eye(2)])
def test_what_is_not_a_table(read, frame):
    with pytest.raises(DataError):
        read(frame)


def test_matrix(read):
    dosages = np.random.default_rng(2).choice([0, 1, 2, 9], (300, 400))
    names = [f"m{j}" for j in range(400)]
    text = "\n".join(" ".join(map(str, row)) for row in [names, *dosages.tolist()])
    table, expected = read(text, missing=9), np.where(dosages == 9, NAN, dosages)
    assert_array_equal(table.matrix(names), expected)
    assert_array_equal(table.take(np.array([5, 2])).matrix(["m7", "m3"]), expected[[5, 2]][:, [7, 3]])
    with pytest.raises(DataError, match="line 301: 'x' in column 'm399'"):
        read(text[:-1] + "x").matrix(names)
