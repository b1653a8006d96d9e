"""Stacking, merging, deriving and filtering."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from reml.data import evaluate, load_records
from reml.errors import ConfigError, DataError
from reml.spec.config import Config
from reml.spec.load import load_config

RECORDS = "id,year,y\n1,2023,4\n2,2023,-1\n3,2024,9\n4,2024,NA\n"


@pytest.fixture
def load(write, notes):
    def load(data=None, **keys):
        data = write(RECORDS) if data is None else data
        return load_records(Config(data=data, response="y", **keys), notes, ["y"])

    return load


def test_stacked_files_may_differ_in_form_and_order(load, write):
    files = [
        write("id,y\n1,1.5\n", "a.csv"),
        write("Y;id\n2,5;x\n-9;1\n", "b.csv"),
        pd.DataFrame({"id": [7.0], "y": [3]}),
    ]
    table = load({"file": files, "missing": -9})
    assert_array_equal(table.column("y").numbers(), [1.5, 2.5, np.nan, 3])
    assert list(table.column("id").texts()) == ["1", "x", "1", "7"]
    assert [table.where(row) for row in (0, 2, 3)] == [
        "a.csv, line 2",
        "b.csv, line 3",
        "the data frame, row 1",
    ]
    assert list(load([files[0], files[2]]).column("id").labels().levels) == [1, 7]
    with pytest.raises(DataError, match="a.csv cannot be stacked with data.csv: it has no column year"):
        load([files[0], write(RECORDS)])


def test_a_file_with_no_header_needs_columns(load, write):
    path = write("1,M,4.5\n2,F,5.5\n")
    assert len(load({"file": path, "columns": ["id", "sex", "y"]})) == 2
    with pytest.raises(DataError, match="no header"):
        load(path)


def test_merge_is_a_left_join(load, write, notes):
    other = write("animal,sex,y\n3.0,F,0\n1.0,M,0\n9.0,M,0\n", "animals.csv")
    table = load(merge=[{"file": other, "by": {"id": "animal"}, "keep": "sex"}])
    assert table.names == ["id", "year", "y", "sex"]
    assert list(table.column("sex").texts()) == ["M", None, "F", None]
    assert list(table.take(np.array([2, 1])).column("sex").texts()) == ["F", None]
    assert "2 of 4 records have no row in animals.csv" in notes.warnings[0]
    with pytest.raises(ConfigError, match="have the column y") as caught:
        load(merge=[{"file": other, "by": {"id": "animal"}}])
    assert caught.value.key == ("merge", 0)


def test_merge_on_several_columns(load, write):
    other = write("year,id,x\n2024,1,5\n2023,1,6\n2023,2,7\n2024,3,oops\nNA,4,8\n", "x.csv")
    x = load(merge=[{"file": other, "by": ["id", "year"]}]).column("x")
    assert list(x.texts()) == ["6", "7", "oops", None]
    with pytest.raises(DataError, match="x.csv, line 5: 'oops'"):
        x.numbers()
    with pytest.raises(DataError, match="x.csv, line 2 and x.csv, line 3 both have id = 1"):
        load(merge=[{"file": other, "by": "id", "keep": "x"}])
    with pytest.raises(DataError, match="No record has a row"):
        load(merge=[{"file": other, "by": {"y": "id", "year": "x"}, "keep": []}])


def test_derive_then_filter(load):
    table = load(derive={"y": "2 * y", "z": "y + 1"}, filter="z > 0")
    assert list(table.records) == [1, 3]
    assert list(table.column("z").numbers()) == [9, 19]
    assert table.column("z").where(1) == "data.csv, line 4"


@pytest.mark.parametrize("condition", ["y > 0", "root > 1 and y > 0", "double > 0 and root > 1"])
def test_a_fault_in_a_removed_record_is_no_error(load, condition):
    table = load(derive={"root": "sqrt(y)", "double": "2 * y"}, filter=condition)
    assert list(table.column("root").numbers()) == [2, 3]


@pytest.mark.parametrize("condition", [None, "id > 1", "root > 1 and id > 1"])
def test_a_fault_in_a_kept_record_names_its_line(load, condition):
    with pytest.raises(DataError, match=r"data.csv, line 3: in 'sqrt\(y\)'"):
        load(derive={"root": "sqrt(y)"}, filter=condition)


def test_errors_name_their_key(load):
    for keys, key in [({"derive": {"z": "yaer + 1"}}, ("derive", "z")), ({"filter": "y > 99"}, ("filter",))]:
        with pytest.raises(ConfigError) as caught:
            load(**keys)
        assert caught.value.key == key


def test_a_file_stacked_twice_draws_a_warning(load, write, notes):
    assert len(load([write(RECORDS)] * 2)) == 8
    assert "data.csv is listed more than once" in notes.warnings[0]


@pytest.mark.parametrize(
    ("text", "is_factor"),
    [
        ("concat(id, year)", True),
        ('ifelse(y > 0, concat(id, ".", year), NA)', True),
        ("number(concat(id, year))", False),
        ('recode(y, -1, "NA")', False),
    ],
)
def test_joined_numbers_are_classes(load, text, is_factor):
    assert (load(derive={"z": text}).column("z").classes is not None) == is_factor


MIXED = "sire,y\n1,4\n2,5\nUK3,dead\n,7\n5,8\n"


@pytest.mark.parametrize(
    ("condition", "records"),
    [
        ('y != "dead"', [1, 2, 4, 5]),
        ('y != "dead" and y > 5', [4, 5]),
        ("not missing(sire)", [1, 2, 3, 5]),
        ('sire in ["UK3", 2]', [2, 3]),
        ('number(recode(y, "dead", NA)) > 5', [4, 5]),
        ('ifelse(missing(sire), "none", sire) == "none"', [4]),
    ],
)
def test_a_word_among_numbers_can_be_picked_out(load, write, condition, records):
    assert list(load(write(MIXED), filter=condition).records) == records


@pytest.mark.parametrize(
    "text", ["y + 1", "y == 4", "y in [4]", "ifelse(missing(y), 0, y)", "recode(y, 4, 0)"]
)
def test_a_word_among_numbers_is_an_error_where_numbers_are_meant(load, write, text):
    with pytest.raises(DataError, match="line 4: 'dead'"):
        _ = load(write(MIXED), derive={"z": text}).column("z").is_numeric


@pytest.mark.parametrize(("last", "keys"), [("5", {}), ("dead", {}), ("dead", {"decimal": ","})])
def test_thousands_are_never_read_again_as_decimals(load, write, last, keys):
    data = {"file": write(f"id;y\n1;1.234\n2;987\n3;{last}\n"), **keys}
    with pytest.raises(DataError, match="column 'y'"):
        load(data, derive={"z": "ifelse(id < 3, y, NA)"})


def test_a_dict_of_arrays_keeps_its_types(notes):
    arrays = {
        "y": np.ma.masked_equal([1.5, 0], 0),
        "herd": pd.Categorical([1, 2]),
        "pen": np.array(["1", "2"]),
        "born": np.array(["2024-01-31", "NaT"], "datetime64[ns]"),
    }
    table = load_records(load_config({"data": arrays, "response": "y"}).config, notes)
    assert_array_equal(table.column("y").numbers(), [1.5, np.nan])
    assert [column.classes for column in table.columns] == [None, (), (), None]
    assert list(table.column("born").texts()) == ["2024-01-31", None]


def test_evaluate_prefers_a_column(read):
    table = read("a,b,a-b,weight (kg)\n5,1,0,7\n")
    assert [evaluate(table, text).numbers()[0] for text in ("a-b", "a - b", "weight (kg)")] == [0, 4, 7]


def test_a_derived_mean_is_over_the_records_kept(load):
    assert list(load(derive={"z": "y - mean(y)"}, filter="y > 0").column("z").numbers()) == [-2.5, 2.5]


SEXES = "sex,herd,y\nM,1,4\nF,2,5\nC,2,6\n"


@pytest.mark.parametrize(
    ("keys", "level"),
    [
        ({"filter": 'sex != "m"'}, "m"),
        ({"filter": 'y > 0 and sex in ["F", "Male"]'}, "Male"),
        ({"derive": {"d": '"m" == sex'}}, "m"),
        ({"derive": {"d": "sex in [1, 2]"}}, "1"),
        ({"derive": {"d": 'herd == "01"'}}, "01"),
        ({"derive": {"d": 'recode(sex, "F", 1, "c", 2, 0)'}}, "c"),
        ({"derive": {"d": "concat(sex, herd)", "e": 'ifelse(d == "M_1", 1, 0)'}}, "M_1"),
    ],
)
def test_a_level_that_no_record_has_draws_a_warning(load, write, notes, keys, level):
    load(write(SEXES), **keys)
    assert notes.warnings[0].startswith(f"No record has '{level}' in column")


def test_levels_that_a_filter_removed_and_absent_numbers_draw_no_warning(load, write, notes):
    derive = {"d": 'sex == "C"', "e": "herd == 9", "f": 'recode(sex, "M", "ram", "other")'}
    load(write(SEXES), filter='sex != "C"', derive=derive)
    assert not notes.warnings


@pytest.mark.parametrize(
    "dates",
    [
        ["30DEC2023", "02JAN2024", "01FEB2024"],
        ["9 Aug 2023", "10 Sept 2023", "1 Oct 2023"],
        ["30/12/2023 9:00", "2/1/2024 9:00", "1/2/2024 9:00"],
        ["2023/9/30", "2023/10/2", "2024/1/1"],
    ],
)
def test_dates_that_days_reads_are_levels_in_the_same_order(load, write, dates):
    table = load(write("born,y\n" + "".join(f"{day},1\n" for day in reversed(dates))))
    assert list(table.column("born").labels().levels) == dates
    assert (np.diff(evaluate(table, "days(born)").numbers()) < 0).all()


@pytest.mark.parametrize(
    "dates", [["23-12-30", "24-01-05", "24-02-01"], ["30-12-23", "13-01-24", "01-02-24"]]
)
def test_a_year_of_two_digits_may_come_first_or_last(column, dates):
    assert list(column(*reversed(dates)).labels().levels) == dates
