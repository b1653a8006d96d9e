"""However a table is saved, it reads as the clean file does, or is refused with the cause."""

import bz2
import gzip
import io
import lzma
import zipfile

import numpy as np
import pytest

from reml.errors import ConfigError, DataError

CLEAN = "id,herd,sex,wwt\n007,Åby,M,55.1\n7,Bø,F,NA\n12,Åby,F,-3.25\n13,Bø,M,1200.5\n"
LINES = CLEAN.splitlines(keepends=True)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
SPACED = CLEAN.replace(",", "   ")
NAMES = ["id", "herd", "sex", "wwt"]


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def each_line(change, text=CLEAN):
    return "".join(change(line) + "\n" for line in text.splitlines())


def assert_clean(table):
    assert list(table.column("id").texts()) == ["007", "7", "12", "13"]
    assert list(table.column("herd").texts()) == ["Åby", "Bø", "Åby", "Bø"]
    assert list(table.column("sex").texts()) == ["M", "F", "F", "M"]
    np.testing.assert_array_equal(table.column("wwt").numbers(), [55.1, np.nan, -3.25, 1200.5])


VARIANTS = {
    "clean": CLEAN,
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "aligned": each_line(lambda line: "".join(f"{cell:>9}" for cell in line.split(","))),
    "aligned with tabs": CLEAN.replace(",", "\t").replace("Bø", "Bø\t"),
    "decimal commas": EUROPEAN,
    "decimal commas and spaces": EUROPEAN.replace(";", " "),
    "decimal commas in quotes": each_line(lambda line: '"' + line.replace(";", '","') + '"', EUROPEAN),
    "thousands": CLEAN.replace("1200.5", '"1,200.5"'),
    "european thousands": EUROPEAN.replace("1200", "1.200"),
    "spaced thousands": EUROPEAN.replace("1200", "1\u202f200"),
    "unicode minus": CLEAN.replace("-", "−"),
    "quotes": each_line(lambda line: '"' + line.replace(",", '","') + '"'),
    "single quotes": CLEAN.replace("Bø", "'Bø'"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line feed": CLEAN.strip(),
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows-1252": CLEAN.encode("cp1252"),
    "decomposed accents": CLEAN.replace("Å", "A\u030a", 1),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zip": zipped({"data.csv": CLEAN}),
    "sep line": "sep=;\n" + EUROPEAN,
    "title": "Weaning weights 2024\n\n" + CLEAN,
    "title with a comma": "Weaning weights, 2024\n" + CLEAN,
    "padded title": "Weaning weights,,,\nExported:,2024-01-05,,\n,,,\n" + CLEAN,
    "title above spaces": "Weaning weights of the lambs born in spring\n" + SPACED,
    "title as wide as the table": "Weaning weights of lambs\n" + SPACED,
    "commas in a note": each_line(lambda line: line + " a,b", SPACED).replace("wwt a,b", "wwt note"),
    "spaces in the header, tabs below": CLEAN.replace(",", "\t").replace("\t", " ", 3),
    "comments": "# id, herd and sex, as typed\n# by the office\n" + CLEAN,
    "many comments": "# a note\n" * 500 + CLEAN,
    "comment among records": "".join([*LINES[:2], "# 8,Bø,F,1\n", *LINES[2:]]),
    "empty rows": CLEAN.replace("\n", "\n\n,,,\n  \n"),
    "padding": CLEAN.replace(",", " ,\t"),
    "no-break padding": CLEAN.replace(",", "\u00a0,"),
    "trailing delimiters": each_line(lambda line: line + ",,"),
    "trailing delimiters below the header": LINES[0] + "".join(LINES[1:]).replace("\n", ",\n"),
    "trailing delimiter in the header": CLEAN.replace("wwt", "wwt,"),
    "empty first column": each_line(lambda line: "," + line),
    "upper-case header": LINES[0].upper() + "".join(LINES[1:]),
    "repeated header": "".join([*LINES[:3], "\ufeff" + LINES[0].upper(), *LINES[3:]]),
    "ruled": "".join([LINES[0], "--,----,---,---\n", *LINES[1:], "(4 rows)\n"]),
    "write.csv": "".join(f'"{i or ""}",{line}' for i, line in enumerate(LINES)),
    "write.table": "".join(f'"{i}" ' * (i > 0) + line.replace(",", " ") for i, line in enumerate(LINES)),
    "line break in a note": each_line(lambda line: line + "," + line[0]).replace("55.1,0", '55.1,"a\nb"'),
}


@pytest.mark.parametrize("header", [None, True])
@pytest.mark.parametrize("expected", [(), ("wwt",), NAMES])
@pytest.mark.parametrize("variant", VARIANTS)
def test_reads_as_the_clean_file(read, notes, variant, header, expected):
    assert_clean(read(VARIANTS[variant], header, expected))
    assert not notes.warnings


def test_a_header_may_be_a_comment(read):
    assert_clean(read("# " + SPACED, expected=NAMES))
    assert_clean(read("#" + CLEAN, expected=NAMES))


def test_a_guessed_encoding_is_reported_and_a_given_one_is_used(read, notes):
    assert read("id,herd\n1,Łódź\n".encode("cp1250"), encoding="cp1250").column("herd").texts()[0] == "Łódź"
    assert not notes.remarks
    read(CLEAN.encode("cp1252"))
    assert "cp1252" in notes.remarks[0]


def test_keys_that_describe_the_layout(read):
    assert_clean(read("".join(LINES[1:]), columns=NAMES))
    assert_clean(read("a,b,c,d\n" + "".join(LINES[1:]), columns=NAMES))
    assert_clean(read(CLEAN.replace(",", ":"), delimiter=":"))
    table = read("1,2,3,4\n\n" + CLEAN, skip=2)
    assert_clean(table)
    assert table.where(0) == "data.csv, line 4"
    fixed = "007ÅbyM  55.1\n  7Bø F      \n 12ÅbyF -3.25\n 13Bø M1200.5\n"
    assert_clean(read(fixed, widths=[3, 3, 1, 6], columns=NAMES))


def test_skipped_lines_are_counted(read, notes):
    assert read("a\nb\nsep=;\n" + EUROPEAN, skip=2).where(0) == "data.csv, line 5"
    read("a\nb\nc\n11\n222\n", skip=3, widths=[1, 1], columns=["x", "y"])
    assert "end of line 5" in notes.warnings[0]
    with pytest.raises(DataError, match="no rows"):
        read(CLEAN, skip=10**30)


def test_lines_are_those_of_the_file(read):
    table = read('Title\n\nid,y,note\n1,2,"a\nb"\n\n2,3,c\n3,4,d\n')
    assert [table.where(row)[-6:] for row in range(3)] == ["line 4", "line 7", "line 8"]
    taken = table.take(np.array([2, 0])).take(np.array([0]))
    assert (list(taken.records), taken.where(0), taken.column("y").numbers()[0]) == (
        [3],
        "data.csv, line 8",
        4,
    )


@pytest.mark.parametrize(
    ("text", "has_header", "rows"),
    [
        ("1 0 0\n2 0 0\n3 1 2\n", False, 3),
        ("A,0,0\nB,0,0\nC,A,B\n", False, 3),
        ("C,A,B\nA,0,0\nB,0,0\n", False, 3),
        ("C,A,B\nD,0,0\nE,0,0\n", False, 3),
        ("A,,\nB,,\nC,A,B\nD,A,B\nE,C,D\n", False, 5),
        ("Big Boy,,\nBella,,\nDaisy,Big Boy,Bella\nRex,Big Boy,Bella\n", False, 4),
        ("Daisy,Rex,Bella\nMolly,Duke,Rosie\n", False, 2),
        ("X9,S1,D1\nX8,S2,D2\n", False, 2),
        ("y1,y2,y3\n5,1,2\n6,1,2\n", True, 2),
        ("#1,0,0\n#2,0,0\n#3,#1,#2\n", False, 3),
        ("Pedigree\n1,0,0\n2,0,0\n3,1,2\n", False, 3),
        ("calf,bull,cow\nX9,S1,D1\nX8,S2,D2\n", True, 2),
        ("calf bull cow\n3 1 2\n", True, 1),
        ("ID,Sire,Dam\nDaisy,Rex,Bella\n", True, 1),
        (",1,2\n1,1.0,0.5\n2,0.5,1.0\n", True, 2),
        ("a b\na 1.0 0.5\nb 0.5 1.0\n", True, 2),
        ("11,12,13\n11,1,0,0\n12,0,1,0\n13,0,0,1\n", True, 3),
        ("id,11,12\n11,1,0\n12,0,1\n", True, 2),
        ("a,b\n1.0,0.5\n0.5,1.0\n", True, 2),
        ("a 1.0 0.5\nb 0.5 1.0\n", False, 2),
        ("1.0 0.5\n0.5 1.0\n", False, 2),
        ("id,m1,m2,m3\nA,0,1,2\nB,2,0,0\n", True, 2),
        ("Rex,5,6\n12,0,0\n13,5,6\n", False, 3),
        ("id,1,2,3\n7,0,1,2\n8,2,0,0\n", True, 2),
        ("Trial,2024\nid,y\n1,2\n2,3\n", True, 2),
        ("A,0,1,2\nB,2,0,0\n", False, 2),
    ],
)
def test_a_header_is_told_from_a_record(read, text, has_header, rows):
    table = read(text, expected=("id", "sire", "dam"))
    assert (table.has_header, len(table)) == (has_header, rows)
    assert has_header or table.names[:2] == ["1", "2"]


def test_one_column_with_decimal_commas(read):
    assert list(read("y\n1,5\n2,5\n3,25\n").column("y").numbers()) == [1.5, 2.5, 3.25]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("F,NA", "F"), "line 3 has 3 values separated by commas, but the header has 4"),
        (CLEAN.replace("55.1", "55,1"), "line 2 has 5 values"),
        ("id,y,z\n1,2.5,3\n2,2,5,\n3,2.5,\n", "line 3 has 4 values"),
        ("id,sex,y\n1,M,5,5\n2,F,6,1\n", "line 2 has 4 values"),
        (SPACED.replace("NA", ""), "line 3 .* give `widths`"),
        ('id,y,note\n1,2,"\n2,3,"\n3,4,x\n', "line 2: a quote opens here"),
        ("id\therd\ty\n1\tA B\n2\tC\t4\n3\tC\t5\n", "line 2 has 2 values separated by tabs"),
        ("", "no rows"),
        ("id,y\n", "no rows"),
        (b"\x89PNG\0\0\x01\x02\x03\x04", "not a text file"),
        (gzip.compress(CLEAN.encode())[:-9], "cannot be unpacked"),
        (zipped({"a.csv": "", "b.csv": ""}), "archive of 2 files"),
        (CLEAN.encode() + "14,Bø,M,1\n".encode("cp1252"), "line 6: this is not utf-8"),
    ],
)
def test_refusals_name_the_cause(read, content, message):
    with pytest.raises(DataError, match=message):
        read(content, header=True)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN + "#14,Bø,M,1\n", "line 6: read as records"),
        ("id herd y\n1 Herd A 5\n2 Herd B 6\n", "one value more than the header"),
    ],
)
def test_doubtful_lines_draw_a_warning(read, notes, text, message):
    read(text, header=True)
    assert message in notes.warnings[0]


def test_summary_rows_are_left_out_with_a_warning(read, notes):
    assert len(read("class,y\naverage,1\npoor,2\ngood,4\naverage,3\n")) == 4
    assert_clean(read(CLEAN + "Total,,,1252.35\n,Mean,,417.45\n"))
    assert len(notes.warnings) == 2 and "line 6 starts with 'Total'" in notes.warnings[1]


def test_names(read, tmp_path):
    table = read("id,y,y,Age,AGE,wwt\n1,2,3,4,5,6\n")
    assert table.column("AGE").numbers()[0] == 5
    assert "WWT" in table and "wt" not in table
    for name in ("y", "age"):
        with pytest.raises(DataError, match="could be any of columns"):
            table.column(name)
    with pytest.raises(ConfigError, match="Did you mean 'wwt'"):
        table.column("wt")
    with pytest.raises(ConfigError, match="gives 2 names, but data.csv has 4"):
        read(CLEAN, columns=["a", "b"])
    with pytest.raises(ConfigError, match="`sheet` does not apply"):
        read(CLEAN, sheet="a")
    with pytest.raises(DataError, match="Did you mean 'data.csv'"):
        read(tmp_path / "dta.csv")


def workbook(sheets):
    """A minimal xlsx file."""
    office = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"

    def cell(value):
        if isinstance(value, str):
            return f'<c t="inlineStr"><is><t>{value}</t></is></c>'
        return "<c/>" if value is None else f"<c><v>{value}</v></c>"

    def links(kind, targets):
        listed = (
            f'<Relationship Id="r{i}" Type="{office}/{kind}" Target="{to}"/>' for i, to in enumerate(targets)
        )
        return f"<Relationships>{''.join(listed)}</Relationships>"

    titles = "".join(f'<sheet name="{name}" sheetId="{i + 1}" r:id="r{i}"/>' for i, name in enumerate(sheets))
    members = {
        "[Content_Types].xml": "<Types/>",
        "_rels/.rels": links("officeDocument", ["xl/workbook.xml"]),
        "xl/workbook.xml": f'<workbook xmlns:r="{office}"><sheets>{titles}</sheets></workbook>',
        "xl/_rels/workbook.xml.rels": links("worksheet", [f"worksheets/{i}.xml" for i in range(len(sheets))]),
    }
    for i, rows in enumerate(sheets.values()):
        body = "".join(f'<row r="{n}">{"".join(map(cell, row))}</row>' for n, row in enumerate(rows, 1))
        members[f"xl/worksheets/{i}.xml"] = f"<worksheet><sheetData>{body}</sheetData></worksheet>"
    return zipped(members)


def test_workbooks(read, notes):
    records = [
        ["007", "Åby", "M", 55.1],
        [7, "Bø", "F", None],
        [12, "Åby", "F", -3.25],
        [13, "Bø", "M", "1200.5"],
    ]
    ids = [["id", "y"], [1234567890123450, 1.234]]
    book = workbook({"Empty": [], "Lambs": [[], ["Weights"], NAMES, *records], "Ids": ids})
    table = read(book)
    assert_clean(table)
    assert table.where(0) == "data.csv, sheet 'Lambs', row 4"
    assert "'Lambs' was read" in notes.remarks[0]
    assert_clean(read(book, sheet=2))
    assert read(book, sheet="ids", decimal=",").column("y").numbers()[0] == 1.234
    with pytest.raises(DataError, match="rounded"):
        read(book, sheet="Ids").column("id").labels()
    with pytest.raises(ConfigError, match="Did you mean 'Lambs'"):
        read(book, sheet="Lamb")


@pytest.mark.parametrize("name", ["born", "birth date"])
def test_a_comma_between_digits_is_a_delimiter_under_a_header_with_commas(read, name):
    table = read(f"{name},y\n1 Oct 2023,5\n2 Oct 2023,7\n3 Nov 2023,6\n", header=True)
    assert table.names == [name, "y"]
    assert list(table.column("y").numbers()) == [5, 7, 6]


@pytest.mark.parametrize(
    "header", [",0,1,2,3,4", "id,1,2,3,4,5", "id,1:50,1:90,2:10,2:35,3:7", "id,1_5,1_9,2_1,2_3,3_7"]
)
@pytest.mark.parametrize("delimiter", ",\t ")
def test_markers_may_have_names_with_no_letters(read, header, delimiter):
    table = read(f"{header}\nAce,0,1,2,1,0\nBess,2,2,0,1,1\nCid,1,0,0,2,1\n".replace(",", delimiter))
    assert list(table.columns[0].texts()) == ["Ace", "Bess", "Cid"]
    assert table.names[1:] == header.split(",")[-5:]
