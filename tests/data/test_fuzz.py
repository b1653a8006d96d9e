"""Damaged files raise only RemlError, and sound ones read as the csv module reads them."""

import csv
import io
import random
from contextlib import suppress

import pytest

from reml.data.checks import warn_of_case, warn_of_missing_codes
from reml.errors import RemlError
from tests.data.test_layouts import NAMES, VARIANTS, workbook

SEEDS = [text if isinstance(text, bytes) else text.encode() for text in VARIANTS.values()]
SEEDS += [workbook({"a": [NAMES, [1, "x", "M", 2.5]]}), b"a b\na 1 0\nb 0 1\n", b"1 0 0\n2 1 0\n", b"#\n"]
PIECES = [
    *(bytes([byte]) for byte in b",;\t \n\r\"'#.-e0\0\xff"),
    b"NA",
    b"1e999",
    b"9" * 70,
    b"1.2E+300",
    b"---",
]
KEYS = [{}] * 6 + [
    {"skip": 2},
    {"widths": [2, 3]},
    {"delimiter": " "},
    {"decimal": ","},
    {"missing": [7, "M"]},
]
KEYS += [{"columns": NAMES}, {"encoding": "utf-16"}]


def damaged(rng):
    content = bytearray(rng.choice(SEEDS))
    for _ in range(rng.randint(1, 8)):
        at = rng.randint(0, len(content))
        content[at : at + rng.choice([0, 0, 1, 5, 50])] = rng.choice([b"", *PIECES])
    return bytes(content)


@pytest.mark.filterwarnings("error")
def test_damaged_files(read, notes, rounds=800):
    rng, tables = random.Random(8), 0
    for _ in range(rounds):
        with suppress(RemlError):
            table = read(
                damaged(rng), rng.choice([None, True, False]), rng.choice([(), NAMES]), **rng.choice(KEYS)
            )
            tables += 1
            for column in table.columns:
                assert len(column.texts()) == len(column.missing()) == len(table)
                for check in (warn_of_case, warn_of_missing_codes, lambda column, _: column.is_numeric):
                    with suppress(RemlError):
                        check(column, notes)
            table.matrix(table.names)
    assert tables > rounds / 10


@pytest.mark.parametrize("delimiter", ",;\t")
def test_agrees_with_the_csv_module(read, delimiter):
    rng = random.Random(9)
    rows = [[f"x{''.join(rng.choices('ab1 é,;|' + chr(34), k=4))}y" for _ in NAMES] for _ in range(300)]
    buffer = io.StringIO()
    csv.writer(buffer, delimiter=delimiter).writerows([NAMES, *rows])
    table = read(buffer.getvalue(), header=True)
    assert [list(row) for row in zip(*(table.column(name).texts() for name in NAMES), strict=True)] == rows
