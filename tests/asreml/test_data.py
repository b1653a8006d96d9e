"""Fields, transformations and files."""

import numpy as np
import pytest

import reml
from reml.data import load_records
from reml.notes import Notes
from reml.spec.load import load_config

NA = np.nan


def records(translation):
    """As a fit reads them from the written config."""
    return load_records(load_config(translation.write(overwrite=True)[0]).config, Notes())


def column(trial, fields, text, options="", name="d.dat"):
    trial.write(name, text)
    table = records(trial.whole(f"t; {fields}; {name} {options}; y ~ mu"))
    return table.column("y").numbers()


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ("a b; y !=a !-b !*2", [-2, 4, NA, -18]),
        ("y; b !TARGET y !/b", [0.5, NA, NA, NA]),
        ("a b; y !=b !/b", [1, 0, 1, 0]),
        ("y !M-9 !NA 7; b", [1, 2, 7, 7]),
        ("y !D<=0 !^0; b", [0, np.log(2)]),
        ("y !^2 !^-1; b", [1, 1 / 4, NA, 1 / 81]),
        ("y !DV -9; b", [1, 2, NA]),
        ("y !DV *; b", [1, 2, -9]),
        ("y !SET 5 6; b", [5, 6, NA, 0]),
        ("y !SUB 2 -9; b", [0, 1, NA, 2]),
        ("y !>1; b", [0, 1, NA, 0]),
        ("y !MOD 2; b", [1, 0, NA, -1]),
        ("y !REPLACE -9 4 !RESCALE -1 10 !MAX 5; b", [5, 10, NA, 30]),
        ("a !+100; b; y !=a", [101, 102, NA, 91]),
        ("a !V9=a !*3; b; y !=V9 !+a", [4, 8, NA, -36]),
        ("y; b !TARGET y !+b", [3, 2, NA, -9]),
        ("a b; y !=0 !DO 2 0 1 !+a !ENDDO !/2", [1.5, 1, NA, -4.5]),
        ("g !G 2 !DO !NA 0; y !=V1 !+V2", [3, 2, 3, -9]),
        ("a b; y !=V0 !D 2", [1, 3, 4]),
        ("a b; y !=b !>1 !SEQ", [1, 2, 3, 4]),
        ("a; b !I; y !=b", [1, 2, 3, 2]),
        ("y; b !I !D 2", [1, NA]),
        ("!CSKIP y", [2, 0, 3, 0]),
    ],
)
def test_transformations(trial, fields, expected):
    found = column(trial, fields, "1 2\n2 0\n* 3\n-9 0\n")
    assert found == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("a 1 10\nb 2 20\nc 3 NA\n", ""),
        ("title\nname x y\na 1 10 extra\n\nb,2,20 # comment\n! a remark\n'c c' 3 .\n", "!SKIP 2"),
        ("a 1\n10\nb\n2 20 // c 3 *\n", ""),
        ("a,1,10\nb,,20\nc,3\n", "!CSV"),
        ("a\t1\t10\nb\t\t20\nc\t3\t\n", ""),
        ("a1x100\nb2x200\nc3x\n", "!FORMAT(A1,I1,1X,F3.1)"),
        ("a 1 10\nb 2 2D1\nc 3 *\nthe end\n", "!RREC 3"),
        ("a 1 10\nd 0 5\nb 2 20\nc 3 *\n", "!FILTER x"),
        ("d 4 5\na 1 10\nb 2 20\nc 3 *\n", "!FILTER name !EXCLUDE 1"),
    ],
)
def test_free_format(trial, text, options):
    assert column(trial, "name !A; x y", text, options) == pytest.approx([10, 20, NA], nan_ok=True)


def test_a_regular_file_is_not_copied(trial):
    translation = trial.job("y ~ mu site")
    assert translation.config["data"] == {"file": trial.folder / "data.csv"}
    assert translation.write() == [trial.folder / "job.yaml"]


def test_included_and_merged_files(trial):
    trial.write("one.txt", "k y\n1 5\n2 6\n")
    trial.write("two.txt", "k x\n2 20\n3 30\n")
    text = "!INCLUDE one.txt !SKIP 1\n!INCLUDE two.txt !SKIP 1\n"
    assert column(trial, "k y", text).tolist() == [5, 6, 20, 30]
    job = "t; k x y; MERGE two.txt !KEEP !WITH one.txt !KEEP !TO both.txt; both.txt !SKIP 1; y ~ mu"
    table = records(trial.whole(job))
    assert table.matrix(["k", "x", "y"]) == pytest.approx(
        np.array([[2, 20, 6], [3, 30, NA], [1, NA, 5]]), nan_ok=True
    )


def test_dates(trial):
    assert column(trial, "y !DATE", "1/1/1900\n02-Feb-00\n").tolist() == [1, 36_557]


def test_the_order_of_levels(trial):
    trial.write("d.dat", "b 07 2 m x 1\na 3 1 f z 2\nc 7 2 f y 4\n")
    trial.write("order.txt", "z\ny\n")
    translation = trial.whole(
        "t; p !A !SORT; q !I; r !L low high; s !A !L f; u !A !L order.txt; y; d.dat; y ~ p q r s u"
    )
    assert translation.config["factors"] == [
        {"p": ["a", "b", "c"]},
        {"q": ["7", "3"]},
        {"r": ["low", "high"]},
        {"s": ["f", "m"]},
        {"u": ["z", "y", "x"]},
    ]
    assert records(translation).column("r").labels().codes.tolist() == [0, 1, 0]


def test_a_transformed_factor_keeps_its_labels(trial):
    trial.write("d.dat", "b 1\na 2\nc 4\n")
    labels = records(trial.whole("t; f !A !M 2; y; d.dat !MVINCLUDE; y ~ f")).column("f").labels()
    assert (labels.levels.tolist(), labels.codes.tolist()) == (["b", "c"], [0, -1, 1])


@pytest.mark.parametrize(
    ("fields", "text", "message"),
    [
        ("x y", "x y\n1 2\n", "d.dat, line 1: 'y' cannot be a value of y .job.as, line 2.*!SKIP"),
        ("x y", "1 2\n3\n", "d.dat, line 2: the file ends"),
        ("x *; y", "1.5 2\n", "d.dat, line 1: 1.5 is not one of the codes"),
        ("x; y !^0", "1 2\n1 -2\n", "job.as, line 3: d.dat, line 2"),
        ("x y; lag !=V4 !V4=x", "1 2\n", "line 3: V4 is used before it has a value"),
        ("x y !NORMAL 2", "1 2\n", "line 2: !NORMAL cannot be translated"),
        ("x !I !L low high; y", "1 2\n", "line 2: !L cannot rename"),
        ("x !A; y", "NULL 2\n", "would be read as missing"),
    ],
)
def test_faults(trial, fields, text, message):
    trial.write("d.dat", text)
    with pytest.raises(reml.RemlError, match=message):
        trial.whole(f"t; {fields}; d.dat; y ~ x")


def test_a_direct_run_takes_converted_tables_from_memory(trial):
    trial.write("p.txt", "".join(f"{row.id} {row.sire}\n{row.dam}\n" for row in trial.pedigree.itertuples()))
    trial.write("m.txt", "1 0.5\n2 3\n3 4\n")
    translation = trial.whole(
        "t; id !P; !CSKIP site !A; !CSKIP 6 y; n !=V0; p.txt; data.csv !SKIP 1; !MBF mbf(site) m.txt; "
        "y ~ mu n mbf(site) !r id"
    )
    direct = reml.fit(translation.config)
    assert not list(trial.folder.glob("job_*"))
    config, *copies = translation.write()
    assert [copy.name for copy in copies] == ["job_records.csv", "job_parents.csv", "job_mbf_site.csv"]
    assert reml.fit(config).loglik == pytest.approx(direct.loglik)


@pytest.mark.parametrize(
    ("fields", "options"),
    [("year !I; late !=year !>2000", ""), ("year !I !D 2", ""), ("year !I", "!FILTER year !SELECT 2")],
)
def test_codes_that_may_be_taken_for_values_are_noted(trial, fields, options):
    trial.write("d.dat", "1.5 2004\n2.5 1999\n4.0 2004\n")
    notes = trial.whole(f"t; y; {fields}; d.dat {options}; y ~ mu").notes
    assert any("!I makes that its code" in note for note in notes)
