"""`reml pedigree`: check a pedigree, describe it, and write it out with its inbreeding and A-inverse."""

import argparse

from reml.cli.configs import add_set_argument
from reml.cli.console import path, say
from reml.genetics.pedigree import lineage_of
from reml.notes import Notes
from reml.report.pedigree_files import SUMMARY, pedigree_tables, summary_lines, write_files
from reml.spec.genetics import PedigreeSpec
from reml.spec.overrides import read_setting, with_value
from reml.spec.validation import validate


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=path, metavar="FILE", help="a pedigree: id, sire, dam")
    parser.add_argument("--out", type=path, metavar="DIR", help="where to write (default: FILE_results)")
    add_set_argument(parser, "an option of the `pedigree` key, such as third=mgs or 'groups=[g1, g2]'")


def run(args: argparse.Namespace) -> int:
    options = {"pedigree": {"file": args.file}}
    for key, value in map(read_setting, args.settings):
        options = with_value(options, ("pedigree", *key), value)
    notes = Notes()
    lineage = lineage_of(validate(PedigreeSpec, options["pedigree"]), notes)
    tables = pedigree_tables(lineage, notes)
    folder = args.out or args.file.with_name(f"{args.file.name.partition('.')[0]}_results")
    summary = "\n".join(summary_lines(lineage, notes)) + "\n"
    write_files(folder, tables, summary, args.file)
    say(f"{summary}\nWrote {', '.join(tables)} and {SUMMARY} to {folder}")
    return 0
