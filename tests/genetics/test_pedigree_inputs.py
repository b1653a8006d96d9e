"""Pedigrees as users bring them."""

import argparse
import gzip
import re
import subprocess
import sys

import numpy as np
import pytest

from reml.cli import pedigree as command
from reml.errors import DataError, OutputError, RemlError
from reml.genetics.pedigree import Pedigree
from reml.notes import Notes
from tests.genetics.oracles import check, load, tabular

CLEAN = "id,sire,dam\n1,0,0\n2,0,0\n3,1,2\n4,1,0\n5,4,3\n6,5,2\n"
A = tabular([(-1, -1), (-1, -1), (0, 1), (0, -1), (3, 2), (4, 1)])


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        "6 5 2\n5 4 3\n4 1 0\n3 1 2\n",
        "born;Dam;ID;Sire\n2001;2;3;1\n2001;;4;1\n2002;3;5;4\n2003;2;6;5\n",
        "animal_id,mother,father,sex\n1,NA,*,M\n2,.,,F\n3,2,1,F\n4,000,1,M\n5,3,4,M\n6,2,5,F\n",
        "Herd book\n\nkalb\tstier\tkuh\n3\t1\t2\n4\t1\t0\n5\t4\t3\n6\t5\t2\n",
        "Calf No,Sex,Dam No,Sire No\n3,F,2,1\n4,M,0,1\n5,M,3,4\n6,F,2,5\n",
        CLEAN + "3,1,2\n0,0,0\n",
        CLEAN.replace("5,4,3", "5,4.0,3.0"),
        '"","id","sire","dam"\n"1",3,1,2\n"2",4,1,NA\n"3",5,4,3\n"4",6,5,2\n',
        gzip.compress(CLEAN.encode("utf-16")),
    ],
)
def test_as_the_clean_file(write, text):
    check(load(write(text)), A)


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("2 3 1\n0 4 1\n3 5 4\n2 6 5\n", ["dam", "id", "sire"]),
        ("3 1 2 x\n4 1 0 y\n5 4 3 x\n6 5 2 y\n", ["id", "sire", "dam"]),
        ("a,b,c,d\n9,2,3,1\n9,0,4,1\n9,3,5,4\n9,2,6,5\n", ["c", "d", "b"]),
        ("a,b,c,d\n9,2,3,1\n9,0,4,1\n9,3,5,4\n9,2,6,5\n", {"id": "c", "sire": 4, "dam": "b"}),
    ],
)
def test_columns(write, text, columns):
    check(load({"file": write(text), "columns": columns}), A)


def test_dam_before_sire_is_matched_by_name(write):
    found = load(write("id,dam,sire\n4,1,3\n5,2,3\n"))
    assert (found.summary["sires"], found.summary["dams"]) == (1, 2)


def test_a_first_animal_is_not_lost_as_a_header(write):
    assert list(Pedigree.read(write("Bess,0,0\n2,0,0\n3,2,4\n5,2,4\n")).labels) == [
        "4",
        "Bess",
        "2",
        "3",
        "5",
    ]


@pytest.mark.parametrize(
    "text", ["id,dam\n1,0\n2,1\n", "id,sire,dam\n1,,\n2,,1\n", "id,dam,sex\n1,0,2\n2,1,1\n"]
)
def test_only_dams_known(write, text):
    check(load(write(text)), np.array([[1, 0.5], [0.5, 1]]))


def test_labels_are_kept_as_typed(write):
    labels = Pedigree.read(write("id,sire,dam\n7,0,0\n007,0,0\n1234567890123456,7,007\n")).labels
    assert list(labels) == ["7", "007", "1234567890123456"]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("3,1,0\n", "'3' has parents 1 and 2 at pedigree.csv, line 4, but 1 and 0 at pedigree.csv, line 8"),
        ("7,7,0\n", "line 8: '7' is its own parent"),
        ("7,8,1\n8,1,9\n9,7,2\n", "'7' -> '8' -> '9' -> '7'"),
        ("NA,1,2\n", "line 8 has a parent, but its animal is missing"),
        ("1.23E+15,1,2\n", "rounded"),
    ],
)
def test_faults(write, lines, message):
    with pytest.raises(DataError, match=message):
        Pedigree.read(write(CLEAN + lines))


@pytest.mark.parametrize("header", ["id,sire,mgs", "id,sire,mgs_no", "bull,sire_code,MGS code"])
def test_a_grandsire_column_is_not_taken_for_dams(write, header):
    with pytest.raises(RemlError, match="third: mgs"):
        Pedigree.read(write(f"{header}\n3,1,2\n"))


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("dier,jaar,vader,moeder\n1,2001,0,0\n2,2002,1,0\n", "'jaar' as the sire.*order alone"),
        ("id,parent,year\n1,0,2001\n2,1,2002\n", "'year' as the dam.*order alone"),
        ("tag,name,sire,dam\n1,Ab,0,0\n2,Bo,0,0\n3,Cy,1,2\n", "parents are in 'tag' and not in 'name'"),
        ("dier,vader,moeder\n1,0,0\n2,1,0\n", "^$"),
        ("id,sire,dam,litter\n3,1,2,2\n4,1,2,2\n5,1,6,6\n6,1,0,1\n", "^$"),
    ],
)
def test_a_doubtful_choice_of_columns_draws_a_warning(write, text, warning):
    notes = Notes()
    load(write(text), notes=notes)
    assert re.search(warning, " ".join(notes.warnings))


def test_notes(write):
    notes = " ".join(Pedigree.read(write(CLEAN + "7,3,3\n8,-99,2\n8,-99,2\n")).notes)
    for said in ("both sire and dam: 3", "from selfing", "'-99' was taken as a real animal", "merged"):
        assert said in notes


def test_recorded_animals_that_are_absent(write):
    notes = Notes()
    found = load(write(CLEAN), recorded=[["3", "4", "X"], [0, 2, 3, 9]], notes=notes)
    check(found, np.pad(A - np.eye(6), (0, 2)) + np.eye(8), [1, 2, 3, 4, 5, 6, "X", 9])
    assert "1 of 3 recorded animals are not in pedigree.csv: X" in notes.warnings[0]
    assert found.summary["size"] == 8
    with pytest.raises(DataError, match="2 of 3 recorded animals"):
        load(write(CLEAN), recorded=[[1, 8, 9]])


def test_damaged_files_raise_only_our_errors(write):
    rng = np.random.default_rng(1)
    pieces = [*"0123456,,,\n\n\n; \t\"'#*-.", "NA", "g", "id", "dam", "1e+05", "7.0", "\0", "é", "9" * 25]
    options = [{}, {"groups": ["g"]}, {"groups": 1, "group_offset": 1}, {"selfing": "dam"}, {"inbred": True}]
    options += [{"x_linked": "3"}, {"columns": ["a", "b", "c"]}, {"missing": {"dam": [2]}}, {"third": "mgs"}]
    read = 0
    for _ in range(400):
        text = list(CLEAN[rng.choice([0, 12]) :])
        for at in rng.integers(len(text), size=rng.integers(1, 6)):
            text[at : at + rng.choice([0, 1, 1, 30])] = [rng.choice(pieces)]
        try:
            lineage = Pedigree.read(write("".join(text)), **options[rng.integers(len(options))])._lineage
        except RemlError:
            continue
        assert np.isfinite(lineage.relationship([], Notes()).precision.data).all()
        read += 1
    assert read > 30


def run(*arguments):
    parser = argparse.ArgumentParser()
    command.add_arguments(parser)
    return command.run(parser.parse_args(map(str, arguments)))


def test_the_command_writes_files_that_read_back(write, tmp_path, capsys):
    labels = ["=SUM(A1)", "007", "a b", "-5", "#5", "é"]
    lines = [[["0", *labels][int(cell)] for cell in line.split(",")] for line in CLEAN.split()[:0:-1]]
    assert run(write("id,sire,dam\n" + "\n".join(map(",".join, lines)))) == 0
    folder = tmp_path / "pedigree_results"
    assert "largest F                 0.1250" in capsys.readouterr().out
    assert "\n'=SUM(A1),0\n" in (folder / "inbreeding.csv").read_text("utf-8")
    check(load(folder / "sorted_pedigree.csv"), A, labels)
    check(load(matrix={"inverse": folder / "ainverse.csv"}), A, labels)


def test_the_command_keeps_groups_and_spares_its_input(write, tmp_path):
    run(write("1,g,0\n2,1,h\n"), "--out", tmp_path, "--set", "groups=[g, h]")
    written = tmp_path / "sorted_pedigree.csv"
    assert written.read_text().replace('"', "").split() == ["id,sire,dam,generation", "1,g,0,0", "2,1,h,1"]
    with pytest.raises(OutputError, match="would replace"):
        run(written, "--out", tmp_path)
    with pytest.raises(OutputError, match="Cannot write"):
        run(written, "--out", written)


def test_a_pedigree_loads_nothing_that_only_matrices_need():
    code = "import sys, reml.genetics.load; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    others = {
        f"reml.genetics.{name}" for name in ("dense", "genomic", "genotypes", "matrix_file", "single_step")
    }
    assert not others & set(loaded.split())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"groups": ["a", "b"], "sum_to_zero": ["a", "b"]}, r"^sum_to_zero: .* write \[\[a, b\]\]"),
        ({"founder_inbreeding": 2}, "^founder_inbreeding: "),
    ],
)
def test_a_wrong_option_of_read_is_named(options, message):
    with pytest.raises(RemlError, match=message):
        Pedigree.read("pedigree.csv", **options)


@pytest.mark.parametrize(
    "header", ["Zucht,Tier,Mutter,Vater", "orchard,tree,seed_parent,pollen_parent", "trial,name,female,male"]
)
def test_a_known_header_is_found_above_ids_that_are_words(tmp_path, header):
    path = tmp_path / "pedigree.csv"
    path.write_text(f"{header}\nN,Ace,0,0\nS,Bess,0,0\nE,Cid,Bess,Ace\nW,Duke,Bess,Cid\n")
    pedigree = Pedigree.read(path)
    assert dict(zip(pedigree.labels, pedigree.inbreeding, strict=True)) == {
        "Ace": 0,
        "Bess": 0,
        "Cid": 0,
        "Duke": 0.25,
    }


def test_parents_named_like_columns_are_not_a_header(tmp_path):
    path = tmp_path / "pedigree.csv"
    path.write_text("Cid,Ram,Mum\nRam,0,0\nMum,0,0\n")
    assert sorted(Pedigree.read(path).labels) == ["Cid", "Mum", "Ram"]
